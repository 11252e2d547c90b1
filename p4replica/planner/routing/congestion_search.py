"""Local search over placements when routes matter: under capacities, or for the least load on the busiest link."""

import random
from collections.abc import Iterator
from heapq import heappop, heappush

import numpy as np

from p4replica.planner.model.graph import Array
from p4replica.planner.model.placement_costs import beats, total_cost
from p4replica.planner.model.plan import TOLERANCE
from p4replica.planner.model.problem import Problem, Sites, Walks
from p4replica.planner.model.time_budget import Budget
from p4replica.planner.placement.local_search import replica_count, with_state
from p4replica.planner.routing.cut_bounds import Cuts
from p4replica.planner.routing.rip_up import Effort, Routing

_STEPS = 8_000_000
_PATIENCE = 400
"""Placements that may be tried in vain since the last improvement."""
_NEAR_MISSES = 12
_MOST_NEIGHBOURS = 48


class _Fitting:
    """Holds the best plan so far. While `lowering`, a better plan is one with less on its busiest link."""

    def __init__(self, problem: Problem, cuts: Cuts, effort: Effort, patience: int) -> None:
        self.problem, self.cuts, self.effort, self.patience = problem, cuts, effort, patience
        self.sites: Sites = ()
        self.walks: Walks | None = None
        self.limits: Array = problem.graph.capacity
        self.lowering = problem.objective == "congestion"
        self.bound = 0.0
        self._switches = sorted({switch for allowed in problem.allowed for switch in allowed})
        self._totals: dict[Sites, float] = {}

    @property
    def done(self) -> bool:
        if self.walks is None:
            return self.effort.budget.spent
        value = self.walks.max_link if self.lowering else self.walks.total
        return self.effort.spent or value <= self.bound * (1 + TOLERANCE)

    def relaxed_total(self, sites: Sites) -> float:
        if sites not in self._totals:
            self._totals[sites] = total_cost(self.problem, sites)
            self.effort.steps -= 15 + len(self.problem.demand) // 50
        return self._totals[sites]

    def _could_win(self, sites: Sites, total: float) -> bool:
        if self.lowering or self.walks is None:
            return total < np.inf
        return beats(total, replica_count(sites), self.walks.total, replica_count(self.sites))

    def attempt(self, sites: Sites, patience: int, start: Walks | None = None, gently: bool = False) -> float:
        """Route a placement, keep it if it is the best so far, and return by how much it misses the limits."""
        routing = Routing(self.problem, sites, self.effort, start)
        if overload := routing.fit(self.limits, patience, gently):
            return overload
        if self.lowering:
            self.lower(routing)
        else:
            routing.shorten(2 * patience)
            if self._could_win(sites, routing.total):
                self.sites, self.walks = sites, routing.result()
        return 0.0

    def lower(self, routing: Routing) -> None:
        """Keep a routing that fits, and press its busiest link down, in smaller steps after each failure."""
        capacity, share = self.problem.graph.capacity, 0.5
        self.sites, self.walks = routing.sites, routing.result()
        while True:
            busiest = self.walks.max_link
            least = max(self.problem.link_step, 1e-6 * busiest)
            self.limits = np.minimum(capacity, max(0, busiest - least))
            if self.done or share < 0.01:
                return
            step = max(least, share * (busiest - self.bound))
            if routing.fit(np.minimum(capacity, max(0, busiest - step)), 8):
                share = share / 3 if step > least else 0
            if routing.max_link < busiest - least / 2 and (np.array(routing.load) <= capacity * (1 + TOLERANCE)).all():
                self.walks = routing.result()

    def explore(self, starts: list[Sites]) -> None:
        """Try placements from two queues in turn: the least load if routes were free, and next to a near miss."""
        cheap = sorted((self.relaxed_total(sites), sites) for sites in starts)
        near: list[tuple[int, float, float, Sites]] = []
        misses: list[tuple[int, float, Sites]] = []
        tried: set[Sites] = set()
        admits, idle, turn, era = self.cuts.screen(self.limits), 0.0, 0, 0
        while (cheap or near) and idle < self.patience and not self.done and not self.effort.spent:
            turn += 1
            sites = heappop(near)[-1] if near and (turn % 3 or not cheap) else heappop(cheap)[-1]
            if sites in tried or not self._could_win(sites, self.relaxed_total(sites)):
                continue
            tried.add(sites)
            before, overload = self.walks, None
            if admits(sites):
                overload = self.attempt(sites, 6)
            idle += 0.1 if overload is None else 1
            if self.walks is not before:
                # Overloads under other limits do not compare, so the newer ones go first.
                admits, idle, era = self.cuts.screen(self.limits), 0, era - self.lowering
            if overload is not None:
                misses.append((era, overload, sites))
            for other in self._neighbours(sites):
                if self.done:
                    return
                if other not in tried:
                    heappush(cheap, (self.relaxed_total(other), other))
                    if overload is not None:
                        heappush(near, (era, overload, self.relaxed_total(other), other))
        hopeful = [sites for *_, sites in sorted(misses) if self._could_win(sites, self.relaxed_total(sites))]
        for sites in hopeful[: self.patience * _NEAR_MISSES // _PATIENCE + 1] * 2:
            if not self.done and self._could_win(sites, self.relaxed_total(sites)):
                self.attempt(sites, 40)

    def _neighbours(self, sites: Sites) -> list[Sites]:
        admits, free = self.problem.admits, self.problem.free
        found = [other for other in dict.fromkeys(self._moves(sites)) if all(admits(s, other[s]) for s in free)]
        return self.effort.random.sample(found, min(len(found), _MOST_NEIGHBOURS))

    def _moves(self, sites: Sites) -> Iterator[Sites]:
        problem, graph = self.problem, self.problem.graph
        anywhere = self.effort.random.sample(self._switches, min(len(self._switches), 9))
        for state in problem.free:
            held = set(sites[state])
            options = [held - {old} for old in held if len(held) > 1]
            options += [held | {new} for new in anywhere if len(held) < problem.most[state]]
            options += [held - {old} | {new} for old in held for new in (*graph.neighbours[old][:16], *anywhere[:3])]
            yield from (with_state(sites, state, tuple(sorted(replicas))) for replicas in options)
        # States of one chain gain from sharing a switch, so they also move together.
        for old in {switch for state in problem.free for switch in sites[state]} if len(problem.free) > 1 else ():
            for new in graph.neighbours[old][:16]:
                yield tuple(
                    problem.fixed.get(state) or tuple(sorted({new if switch == old else switch for switch in replicas}))
                    for state, replicas in enumerate(sites)
                )


def fit_sites(
    problem: Problem,
    cuts: Cuts,
    starts: list[Sites],
    bounds: tuple[float, float],
    budget: Budget,
    seed: int,
    effort: float,
    walks: Walks | None = None,
) -> tuple[Sites, Walks] | None:
    """The best plan found that fits the capacities.

    `bounds` are on the total and on the busiest link. `walks` are known to fit for the first of `starts`.
    """
    steps = int(effort * _STEPS)
    fitting = _Fitting(problem, cuts, Effort(budget, random.Random(seed), steps), int(effort * _PATIENCE))
    if fitting.lowering:
        fitting.bound, fitting.effort.budget = bounds[1], budget.share(0.8)
    else:
        fitting.bound = bounds[0]
    fitting.attempt(starts[0], 20, walks)
    if not fitting.done:
        fitting.explore(starts)
    if fitting.walks is None:
        return None
    if fitting.lowering:
        fitting.lowering, fitting.bound = False, bounds[0]
        fitting.limits = np.minimum(problem.graph.capacity, fitting.walks.max_link)
        fitting.effort.budget, fitting.effort.steps = budget, steps // 2
        if not fitting.done:
            fitting.attempt(fitting.sites, 15, gently=True)
        if not fitting.done:
            fitting.attempt(fitting.sites, 40, fitting.walks)
        fitting.explore([*starts, fitting.sites])
    return fitting.sites, fitting.walks
