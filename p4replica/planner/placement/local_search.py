"""Search for a good placement when walks are shortest, by iterated local search.

A *descent* moves one replica at a time until no move helps. A *kick* then replaces some replicas of the best placement
at random, and the search descends again from there.
"""

import math
import random
from dataclasses import replace

import numpy as np

from p4replica.planner.model.graph import Array
from p4replica.planner.model.placement_costs import Replicas, StateCosts, beats, total_cost
from p4replica.planner.model.plan import TOLERANCE
from p4replica.planner.model.problem import Chain, Problem, Sites
from p4replica.planner.model.sync_costs import Sync
from p4replica.planner.model.time_budget import Budget
from p4replica.planner.placement.descent import descend

_WORK_CELLS = 8_000_000
"""The kicks may cover this many switch-by-flow cells. Counting work and not time keeps a seed's plan the same."""
_CANDIDATES = 128
"""After a kick, a replica may jump to this many switches, drawn at random. From there it walks."""
_SAMPLED_FLOWS = 4000
_KICKED = 5
"""Where sync may go over a tree, one kick moves at most this many replicas."""


def replica_count(sites: Sites) -> int:
    """Count the replicas of all states together."""
    return sum(map(len, sites))


def with_state(sites: Sites, state: int, replicas: Replicas) -> Sites:
    """Return the placement with other replicas for one state."""
    return (*sites[:state], replicas, *sites[state + 1 :])


def central_sites(problem: Problem) -> Sites:
    """Return a placement to start from: each state on as few switches as it may have, near the flows' ends."""
    size = problem.graph.size
    ends = np.zeros(size)
    for part in problem.traffic:
        if part.chain:
            ends += np.bincount(part.src, part.demand, size) + np.bincount(part.dst, part.demand, size)
    away = np.einsum("ij,j->i", problem.graph.distance, ends)
    sites = (problem.admitted(state, [at[away[at].argmin()]]) for state, at in enumerate(problem.allowed))
    return tuple(
        problem.tightest[state] if problem.syncs[state].cost(replicas) == math.inf else replicas
        for state, replicas in enumerate(sites)
    )


def _chain_partners(state: int, chains: list[Chain], states: list[int]) -> list[int]:
    """Return the other `states` that share a chain with this one, so that their place changes what it costs."""
    partners: set[int] = set()
    for chain in chains:
        if state in chain:
            partners.update(chain)
    return sorted(partners.intersection(states) - {state})


class _Search:
    """Iterated local search over the free states that have traffic or must have several replicas."""

    def __init__(self, problem: Problem, budget: Budget, seed: int) -> None:
        self.problem = problem
        self.budget = budget
        self.random = random.Random(seed)
        chains = [part.chain for part in problem.traffic]
        with_traffic = set().union(*chains)
        self.states = [state for state in problem.free if problem.least[state] > 1 or state in with_traffic]
        self._partners = {state: _chain_partners(state, chains, self.states) for state in self.states}
        self._switches = sorted({switch for state in self.states for switch in problem.allowed[state]})
        # A tree's replicas are many and hardly bear on each other, so a kick moves only a few that lie together.
        self._widest = _KICKED if any(True in problem.syncs[state].rates for state in self.states) else math.inf
        self._costs: dict[int, tuple[Sites, StateCosts, set[Replicas]]] = {}

    def _candidates(self, everywhere: bool = False) -> Array:
        size = len(self._switches)
        if size <= _CANDIDATES:
            return np.array(self._switches)
        return np.array(self.random.sample(self._switches, size if everywhere else _CANDIDATES))

    def _merged_costs(self, states: list[int], sites: Sites) -> StateCosts:
        """Return the costs of one state that stands for several on the same switches.

        No move of a single state finds such placements. The sync rate is drawn at random, so that the merged state is
        tried with more replicas and with fewer.
        """
        merged = [
            replace(part, chain=tuple(dict.fromkeys(states[0] if state in states else state for state in part.chain)))
            for part in self.problem.traffic
        ]
        costs = StateCosts(self.problem, states[0], sites, merged)
        factor = self.random.uniform(0, 1.2) * sum(self.problem.rates[state] for state in states)
        rates = costs.sync.least_rates
        own = self.problem.rates[states[0]]
        costs.sync = Sync(costs.graph, {tree: factor * (rate / own if own else 1) for tree, rate in rates.items()})
        costs.most = max(self.problem.most[state] for state in states)
        return costs

    def settle(self, sites: Sites, everywhere: bool = False) -> Sites:
        """Descend state by state, until none of them moves. Only with `everywhere` is every switch tried."""
        candidates = self._candidates(everywhere)
        waiting = self.random.sample(self.states, len(self.states))
        while waiting and not self.budget.spent:
            state = waiting.pop(0)
            context = tuple(sites[other] for other in self._partners[state])
            if state not in self._costs or self._costs[state][0] != context:
                self._costs[state] = context, StateCosts(self.problem, state, sites), set()
            _, costs, seen = self._costs[state]
            replicas = descend(costs, sites[state], candidates, self.budget, None if everywhere else seen)
            if replicas != sites[state]:
                sites = with_state(sites, state, replicas)
                waiting += [other for other in self._partners[state] if other not in waiting]
        return sites

    def improve(self, best: Sites, effort: float) -> Sites:
        """Kick the best placement and descend again, until that has long brought nothing."""
        problem = self.problem
        if not self.states:
            return best
        best = self.settle(best)
        totals = {best: total_cost(problem, best)}
        patience = effort * min(18 + problem.graph.size // 6, 50) * min(len(self.states) ** 3, 12)
        kicks = self._affordable_kicks(best, effort)
        idle = 0
        while kicks and idle < patience and not self.budget.spent:
            if self._is_unbeatable(best, totals[best]):
                break
            kicks -= 1
            idle += 1
            sites = self.settle(self.kick(best))
            if sites not in totals:
                totals[sites] = total_cost(problem, sites)
            if beats(totals[sites], replica_count(sites), totals[best], replica_count(best)):
                idle = 0
            # An equally good placement is taken too, so that the search drifts across ties.
            if not beats(totals[best], replica_count(best), totals[sites], replica_count(sites)):
                best = sites
        return best

    def _affordable_kicks(self, sites: Sites, effort: float) -> int:
        problem = self.problem
        if problem.most == [1]:
            return 0
        visits = sum(len(part.demand) * len(part.chain) for part in problem.traffic)
        # With more replicas a descent takes more steps, and each step costs more.
        replicas = min(max(map(len, sites)), self._widest)
        cells = min(problem.graph.size, _CANDIDATES) * max(1, visits) * max(1, (replicas / 3) ** 2)
        return int(effort * _WORK_CELLS / cells)

    def _is_unbeatable(self, sites: Sites, total: float) -> bool:
        """Whether the placement costs no more than shortest paths do, with the fewest replicas allowed."""
        problem = self.problem
        return total <= problem.shortest_total * (1 + TOLERANCE) and replica_count(sites) == sum(problem.least)

    def kick(self, sites: Sites) -> Sites:
        """Replace some replicas at random. States of one chain gain from sharing switches, so often move as one."""
        choose = self.random
        first = choose.choice(self.states)
        moved = [first]
        if choose.random() < 0.7:
            moved += self._partners[first]
        held = sorted({switch for state in moved for switch in sites[state]})
        leaving, arriving = self._draw_exchange(moved, held)
        if len(moved) > 1 and choose.random() < 0.5:
            together = descend(
                self._merged_costs(moved, sites), tuple(sorted(arriving)), self._candidates(), self.budget
            )
            leaving = held
            arriving = choose.sample(together, len(together))
        for state in moved:
            wanted = [*(switch for switch in sites[state] if switch not in leaving), *arriving]
            sites = with_state(sites, state, self.problem.admitted(state, wanted))
        return sites

    def _draw_exchange(self, moved: list[int], held: list[int]) -> tuple[list[int], list[int]]:
        """Draw the switches among `held` that the moved states leave, and about as many at which they arrive."""
        choose = self.random
        allowed = self.problem.allowed[moved[0]]
        if len(held) > self._widest:
            centre = choose.choice(allowed)
            from_centre = self.problem.graph.distance[centre].__getitem__
            leaving = sorted(held, key=from_centre)[: choose.randint(1, _KICKED)]
            nearby = (len(leaving) + 2) * len(allowed) // len(held)
            allowed = sorted(allowed, key=from_centre)[:nearby] or allowed
        else:
            leaving = choose.sample(held, choose.randint(1, len(held)))
        room = min(len(allowed), max(self.problem.most[state] for state in moved))
        growth = choose.choice((-1, 0, 0, 1, 2))
        arriving = choose.sample(allowed, max(1, min(room, len(leaving) + growth)))
        return leaving, arriving


def search_sites(problem: Problem, budget: Budget, seed: int, effort: float = 1.0, start: Sites | None = None) -> Sites:
    """Return the cheapest placement found, ignoring capacities. With an `effort` of 0 there are no kicks."""
    search = _Search(problem, budget, seed)
    best = start or central_sites(problem)
    if not search.states:
        return best
    if problem.merged_flows > 2 * _SAMPLED_FLOWS:
        # A sample of the flows leads to the right neighbourhood at a fraction of the cost.
        best = _Search(problem.sampled(_SAMPLED_FLOWS, seed), budget.share(0.4), seed).improve(best, effort)
    else:
        best = search.improve(best, effort)
    return search.settle(best, everywhere=True)
