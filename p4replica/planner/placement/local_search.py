"""Local search over placements when walks are shortest: descend, kick the best placement, and descend again."""

import math
import random
from dataclasses import replace

import numpy as np

from p4replica.planner.model.graph import Array
from p4replica.planner.model.placement_costs import Replicas, StateCosts, beats, total_cost
from p4replica.planner.model.plan import TOLERANCE
from p4replica.planner.model.problem import Problem, Sites
from p4replica.planner.model.sync_costs import Sync
from p4replica.planner.model.time_budget import Budget
from p4replica.planner.placement.descent import descend

_WORK_CELLS = 8_000_000
"""Switch-by-flow cells that the kicks may cover together. Counting work, not time, keeps a seed's plan the same."""
_CANDIDATES = 128
"""After a kick, a replica may jump to this many switches, drawn at random. From there it walks."""
_SAMPLED_FLOWS = 4000
_KICKED = 5


def replica_count(sites: Sites) -> int:
    return sum(map(len, sites))


def with_state(sites: Sites, state: int, replicas: Replicas) -> Sites:
    return (*sites[:state], replicas, *sites[state + 1 :])


def central_sites(problem: Problem) -> Sites:
    """Every free state on as few switches as it may have, nearest to the traffic's ends: a plan to start from."""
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


class _Search:
    def __init__(self, problem: Problem, budget: Budget, seed: int) -> None:
        self.problem, self.budget, self.random = problem, budget, random.Random(seed)
        chains = [part.chain for part in problem.traffic]
        self.states = [
            state for state in problem.free if problem.least[state] > 1 or any(state in chain for chain in chains)
        ]
        # The free states whose place changes what this one's costs.
        self._partners = {
            state: sorted({other for chain in chains if state in chain for other in chain} & {*self.states} - {state})
            for state in self.states
        }
        self._switches = sorted({switch for state in self.states for switch in problem.allowed[state]})
        # A tree's replicas are many and hardly bear on each other, so a kick moves only a few that lie together.
        self._widest = _KICKED if any(True in problem.syncs[state].rates for state in self.states) else math.inf
        self._costs: dict[int, tuple[Sites, StateCosts, set[Replicas]]] = {}

    def _candidates(self, everywhere: bool = False) -> Array:
        size = len(self._switches)
        if size <= _CANDIDATES:
            return np.array(self._switches)
        return np.array(self.random.sample(self._switches, size if everywhere else _CANDIDATES))

    def _as_one(self, states: list[int], sites: Sites) -> StateCosts:
        """The costs of one state that stands for several on the same switches. No move of a single state finds those.

        Its sync rate is drawn at random, so that it is tried with more replicas and with fewer.
        """
        merged = [
            replace(part, chain=tuple(dict.fromkeys(states[0] if state in states else state for state in part.chain)))
            for part in self.problem.traffic
        ]
        costs = StateCosts(self.problem, states[0], sites, merged)
        factor = self.random.uniform(0, 1.2) * sum(self.problem.rates[state] for state in states)
        rates, own = costs.sync.least_rates, self.problem.rates[states[0]]
        costs.sync = Sync(costs.graph, {tree: factor * (rate / own if own else 1) for tree, rate in rates.items()})
        costs.most = max(self.problem.most[state] for state in states)
        return costs

    def settle(self, sites: Sites, everywhere: bool = False) -> Sites:
        """Descend state by state, until none of them moves."""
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
        """Kick and settle until that has long brought nothing."""
        problem, size = self.problem, self.problem.graph.size
        if not self.states:
            return best
        best = self.settle(best)
        totals = {best: total_cost(problem, best)}
        visits = sum(len(part.demand) * len(part.chain) for part in problem.traffic)
        patience = effort * min(18 + size // 6, 50) * min(len(self.states) ** 3, 12)
        # With more replicas a descent takes more steps, and each step costs more.
        cells = min(size, _CANDIDATES) * max(1, visits) * max(1, (min(max(map(len, best)), self._widest) / 3) ** 2)
        kicks, idle = 0 if problem.most == [1] else int(effort * _WORK_CELLS / cells), 0
        while kicks and idle < patience and not self.budget.spent:
            if totals[best] <= problem.shortest_total * (1 + TOLERANCE) and replica_count(best) == sum(problem.least):
                break
            kicks, idle = kicks - 1, idle + 1
            sites = self.settle(self.kick(best))
            if sites not in totals:
                totals[sites] = total_cost(problem, sites)
            if beats(totals[sites], replica_count(sites), totals[best], replica_count(best)):
                idle = 0
            if not beats(totals[best], replica_count(best), totals[sites], replica_count(sites)):
                best = sites
        return best

    def kick(self, sites: Sites) -> Sites:
        """Replace some replicas at random. States of one chain gain from sharing switches, so often move as one."""
        choose = self.random
        first = choose.choice(self.states)
        moved = [first, *(self._partners[first] if choose.random() < 0.7 else ())]
        held = sorted({switch for state in moved for switch in sites[state]})
        allowed = self.problem.allowed[first]
        if len(held) > self._widest:
            away = self.problem.graph.distance[choose.choice(allowed)].__getitem__
            leaving = sorted(held, key=away)[: choose.randint(1, _KICKED)]
            allowed = sorted(allowed, key=away)[: (len(leaving) + 2) * len(allowed) // len(held)] or allowed
        else:
            leaving = choose.sample(held, choose.randint(1, len(held)))
        room = min(len(allowed), max(self.problem.most[state] for state in moved))
        arriving = choose.sample(allowed, max(1, min(room, len(leaving) + choose.choice((-1, 0, 0, 1, 2)))))
        if len(moved) > 1 and choose.random() < 0.5:
            together = descend(self._as_one(moved, sites), tuple(sorted(arriving)), self._candidates(), self.budget)
            leaving, arriving = held, choose.sample(together, len(together))
        for state in moved:
            wanted = [*(switch for switch in sites[state] if switch not in leaving), *arriving]
            sites = with_state(sites, state, self.problem.admitted(state, wanted))
        return sites


def search_sites(problem: Problem, budget: Budget, seed: int, effort: float = 1.0, start: Sites | None = None) -> Sites:
    """The best placement found for the least total cost, capacities aside. With no effort, it is one descent."""
    search, best = _Search(problem, budget, seed), start or central_sites(problem)
    if not search.states:
        return best
    if problem.merged_flows > 2 * _SAMPLED_FLOWS:
        # A sample of the flows leads to the right neighbourhood at a fraction of the cost.
        best = _Search(problem.sampled(_SAMPLED_FLOWS, seed), budget.share(0.4), seed).improve(best, effort)
    else:
        best = search.improve(best, effort)
    return search.settle(best, everywhere=True)
