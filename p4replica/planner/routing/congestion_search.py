"""Local search over placements when routes matter: under capacities, or for the least load on the busiest link."""

import random
from collections.abc import Iterator
from dataclasses import dataclass, field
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
"""The search ends when this many placements have been tried in vain since the last improvement."""
_NEAR_MISSES = 12
_MOST_NEIGHBOURS = 48


@dataclass
class _Queues:
    """The placements that wait to be tried, in two heaps."""

    cheapest: list[tuple[float, Sites]]
    """These come in the order of their cost on shortest walks."""
    near_misses: list[tuple[int, float, float, Sites]] = field(default_factory=list)
    """These are neighbours of placements that were routed, and come in the order of those placements' overloads."""
    turn: int = 0

    def __bool__(self) -> bool:
        return bool(self.cheapest or self.near_misses)

    def pop(self) -> Sites:
        """Take two placements that are next to a near miss for each cheap one."""
        self.turn += 1
        if self.near_misses and (self.turn % 3 != 0 or not self.cheapest):
            return heappop(self.near_misses)[-1]
        return heappop(self.cheapest)[-1]


class _CongestionSearch:
    """A search that holds the best plan so far.

    While `lowering` is set, the better plan is the one with less on its busiest link. Otherwise it is the cheaper one.
    """

    def __init__(self, problem: Problem, cuts: Cuts, effort: Effort, patience: int) -> None:
        self.problem = problem
        self.cuts = cuts
        self.effort = effort
        self.patience = patience
        self.sites: Sites = ()
        self.walks: Walks | None = None
        self.limits: Array = problem.graph.capacity
        self.lowering = problem.objective == "congestion"
        self.bound = 0.0
        self._switches = sorted({switch for allowed in problem.allowed for switch in allowed})
        self._totals: dict[Sites, float] = {}

    @property
    def done(self) -> bool:
        """Whether the plan meets the bound or the effort is spent. Without a plan, only the clock counts."""
        if self.walks is None:
            return self.effort.budget.spent
        value = self.walks.max_link if self.lowering else self.walks.total
        return self.effort.spent or value <= self.bound * (1 + TOLERANCE)

    def relaxed_total(self, sites: Sites) -> float:
        """Return the cost of a placement on shortest walks, which no routing of it can beat."""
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
        overload = routing.fit(self.limits, patience, gently)
        if overload:
            return overload
        if self.lowering:
            self.lower(routing)
        else:
            routing.shorten(2 * patience)
            if self._could_win(sites, routing.total):
                self.sites = sites
                self.walks = routing.result()
        return 0.0

    def lower(self, routing: Routing) -> None:
        """Keep a routing that fits, and press its busiest link down, in smaller steps after each failure."""
        capacity = self.problem.graph.capacity
        share = 0.5
        self.sites = routing.sites
        self.walks = routing.result()
        while True:
            busiest = self.walks.max_link
            least_step = max(self.problem.link_step, 1e-6 * busiest)
            self.limits = np.minimum(capacity, max(0, busiest - least_step))
            if self.done or share < 0.01:
                return
            step = max(least_step, share * (busiest - self.bound))
            overload = routing.fit(np.minimum(capacity, max(0, busiest - step)), 8)
            if overload:
                share = share / 3 if step > least_step else 0
            # Even a failed step may have brought the busiest link down a little.
            is_lower = routing.max_link < busiest - least_step / 2
            if is_lower and (np.array(routing.load) <= capacity * (1 + TOLERANCE)).all():
                self.walks = routing.result()

    def explore(self, starts: list[Sites]) -> None:
        """Try placements, starting from these and going on to their neighbours, until that has long been in vain."""
        queues = _Queues(sorted((self.relaxed_total(sites), sites) for sites in starts))
        tried: set[Sites] = set()
        misses: list[tuple[int, float, Sites]] = []
        may_fit = self.cuts.screen(self.limits)
        idle = 0.0
        # Overloads under different limits cannot be compared. This falls with the limits, so newer ones sort first.
        epoch = 0
        while queues and self._may_go_on(idle):
            sites = queues.pop()
            if sites in tried or not self._is_promising(sites):
                continue
            tried.add(sites)
            best_before = self.walks
            if may_fit(sites):
                overload = self.attempt(sites, 6)
                idle += 1
            else:
                overload = None
                idle += 0.1
            if self.walks is not best_before:
                may_fit = self.cuts.screen(self.limits)
                idle = 0
                if self.lowering:
                    epoch -= 1
            if overload is not None:
                misses.append((epoch, overload, sites))
            for other in self._neighbours(sites):
                if self.done:
                    return
                if other not in tried:
                    self._enqueue(queues, other, epoch, overload)
        self._retry([sites for _, _, sites in sorted(misses)])

    def _may_go_on(self, idle: float) -> bool:
        return idle < self.patience and not self.done and not self.effort.spent

    def _is_promising(self, sites: Sites) -> bool:
        """Whether the placement would beat the best plan if all its walks could be shortest."""
        return self._could_win(sites, self.relaxed_total(sites))

    def _enqueue(self, queues: _Queues, sites: Sites, epoch: int, overload: float | None) -> None:
        """Queue the neighbour of a placement that had this overload, or None if it was not worth routing."""
        total = self.relaxed_total(sites)
        heappush(queues.cheapest, (total, sites))
        if overload is not None:
            heappush(queues.near_misses, (epoch, overload, total, sites))

    def _retry(self, misses: list[Sites]) -> None:
        """Route the first few of these placements twice more, with more patience."""
        promising = [sites for sites in misses if self._is_promising(sites)]
        count = self.patience * _NEAR_MISSES // _PATIENCE + 1
        for sites in promising[:count] * 2:
            if not self.done and self._is_promising(sites):
                self.attempt(sites, 40)

    def _neighbours(self, sites: Sites) -> list[Sites]:
        """Draw some of the allowed placements that are one move away."""
        problem = self.problem
        moves = dict.fromkeys(self._moves(sites))
        allowed = [other for other in moves if all(problem.admits(state, other[state]) for state in problem.free)]
        return self.effort.random.sample(allowed, min(len(allowed), _MOST_NEIGHBOURS))

    def _moves(self, sites: Sites) -> Iterator[Sites]:
        anywhere = self.effort.random.sample(self._switches, min(len(self._switches), 9))
        for state in self.problem.free:
            for replicas in self._moves_of_state(state, set(sites[state]), anywhere):
                yield with_state(sites, state, tuple(sorted(replicas)))
        if len(self.problem.free) > 1:
            yield from self._joint_moves(sites)

    def _moves_of_state(self, state: int, held: set[int], anywhere: list[int]) -> Iterator[set[int]]:
        """Drop a replica, add one, or move one to a neighbour or to a switch that was drawn at random."""
        if len(held) > 1:
            for old in held:
                yield held - {old}
        if len(held) < self.problem.most[state]:
            for new in anywhere:
                yield held | {new}
        for old in held:
            for new in (*self.problem.graph.neighbours[old][:16], *anywhere[:3]):
                yield held - {old} | {new}

    def _joint_moves(self, sites: Sites) -> Iterator[Sites]:
        """Move all replicas of one switch to a neighbour, since the states of a chain gain from sharing a switch."""
        problem = self.problem
        occupied = {switch for state in problem.free for switch in sites[state]}
        for old in occupied:
            for new in problem.graph.neighbours[old][:16]:
                moved = ({new if switch == old else switch for switch in replicas} for replicas in sites)
                yield tuple(problem.fixed.get(state) or tuple(sorted(held)) for state, held in enumerate(moved))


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
    """Search for the best plan that fits the capacities, and return None if no plan was found.

    `bounds` are lower bounds on the total cost and on the load of the busiest link. If `walks` are given, they are
    known to fit for the first of `starts`.
    """
    total_bound, congestion_bound = bounds
    steps = int(effort * _STEPS)
    search = _CongestionSearch(problem, cuts, Effort(budget, random.Random(seed), steps), int(effort * _PATIENCE))
    if search.lowering:
        search.bound = congestion_bound
        search.effort.budget = budget.share(0.8)
    else:
        search.bound = total_bound
    search.attempt(starts[0], 20, walks)
    if not search.done:
        search.explore(starts)
    if search.walks is None:
        return None
    if search.lowering:
        # Among the plans with no more on their busiest link, now look for the least total.
        search.lowering = False
        search.bound = total_bound
        search.limits = np.minimum(problem.graph.capacity, search.walks.max_link)
        search.effort.budget = budget
        search.effort.steps = steps // 2
        if not search.done:
            search.attempt(search.sites, 15, gently=True)
        if not search.done:
            search.attempt(search.sites, 40, search.walks)
        search.explore([*starts, search.sites])
    return search.sites, search.walks
