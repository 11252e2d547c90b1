"""Fit the walks of one placement under a limit on each link, by ripping up and rerouting.

A link that stays overloaded grows dearer round by round, until the walks that have a way round it take that.
"""

import random
from dataclasses import dataclass
from heapq import heappop, heappush
from itertools import filterfalse, pairwise
from operator import mul

import numpy as np

from p4replica.planner.model.graph import Array
from p4replica.planner.model.placement_costs import cost_through
from p4replica.planner.model.plan import TOLERANCE
from p4replica.planner.model.problem import Problem, Sites, Walks
from p4replica.planner.model.time_budget import Budget
from p4replica.planner.routing.build_plan import leg_path, nearest_replicas

Arcs = tuple[int, ...]

_FORBIDDEN = 1e6
_KEPT_ESTIMATES = 2_000_000


@dataclass
class Effort:
    """Shared by the routings of one search. Counting work, not time, keeps a seed's plan the same."""

    budget: Budget
    random: random.Random
    steps: int
    """How many more switches the path searches may visit."""

    @property
    def spent(self) -> bool:
        return self.steps <= 0 or self.budget.spent


class Routing:
    """A walk for every flow, and then for every sync stream. They start as `start` has them, else as the shortest."""

    def __init__(self, problem: Problem, sites: Sites, effort: Effort, start: Walks | None = None) -> None:
        self.problem, self.sites, self._effort = problem, sites, effort
        graph, held = problem.graph, {switch for replicas in sites for switch in replicas}
        streams = [problem.streams(state, replicas, start) for state, replicas in enumerate(sites)]
        self._trees = frozenset(state for state, own in enumerate(streams) if own.over_tree)
        self._pairs = [(state, *pair) for state, own in enumerate(streams) for pair in own.paths]
        self._demand: list[float] = problem.demand.tolist() + [streams[state].rate for state, _, _ in self._pairs]
        numbered = list(enumerate(self._pairs, len(problem.demand)))
        self._timed = {number: pair for number, pair in numbered if problem.syncs[pair[0]].timing}
        """The streams whose rate depends on their way."""
        self.walks: list[Arcs] = [()] * len(self._demand)
        legs: dict[tuple[int, int], Arcs] = {}
        flows = nearest_replicas(problem, sites)
        syncs = enumerate(((src, dst) for _, src, dst in self._pairs), len(problem.demand))
        for journeys in (flows, syncs):
            for number, stops in journeys:
                for leg in pairwise(stops):
                    if leg not in legs:
                        legs[leg] = tuple([graph.arc[ends] for ends in pairwise(leg_path(graph, held, *leg))])
                    self.walks[number] += legs[leg]
        self._shortest = list(self.walks)
        self.load: list[float] = [0.0] * len(graph.tail)
        for walk, demand in zip(self.walks, self._demand, strict=True):
            for arc in walk:
                self.load[arc] += demand
        effort.steps -= 100 + 5 * len(self.walks)
        self._head: list[int] = graph.head.tolist()
        # Prices are in units of the mean link.
        self._unit = float(graph.cost.mean()) if graph.cost.any() else 1.0
        self._cost: list[float] = (graph.cost / self._unit).tolist()
        self._estimates: dict[tuple[int, Sites], list[float]] = {}
        self._limit: list[float] = []
        self._price: list[float] = []
        laid = [
            (number, streams[pair[0]].paths[pair[1:]]) for number, pair in numbered if start or number in self._timed
        ]
        for number, path in (*(start.flows.items() if start else ()), *laid):
            self._move(number, tuple([graph.arc[ends] for ends in pairwise(path)]))

    @property
    def total(self) -> float:
        return sum(map(mul, self.load, self._cost)) * self._unit

    @property
    def max_link(self) -> float:
        return max(self.load, default=0.0)

    def result(self) -> Walks:
        flows = len(self.problem.demand)
        changed = {
            number: self._path(number)
            for number, walk in enumerate(self.walks)
            if walk is not self._shortest[number] or number >= flows
        }
        sync = {pair: changed.pop(number) for number, pair in enumerate(self._pairs, flows)}
        return Walks(changed, sync, np.array(self.load), self.total, self._trees)

    def _path(self, number: int) -> list[int]:
        return [self._journey(number)[0], *(self._head[arc] for arc in self.walks[number])]

    def fit(self, limits: Array, patience: int, gently: bool = False) -> float:
        """Reroute until the limits hold, and return 0. Or else give up, and return the least overload seen.

        It gives up after `patience` rounds that lower nothing, and then leaves the walks as they were at that least.
        `gently` takes more rounds, and makes shorter detours: the walks with a cheap way round leave first.
        """
        self._limit = (limits * (1 + TOLERANCE)).tolist()
        pace = 0.1 if gently else 1.0
        if not (overload := self._negotiate(patience, pace)) or not self._timed:
            return overload
        before = list(self.walks)
        self._negotiate(patience, pace, timed_too=True)
        self._retime(before)
        return self._negotiate(patience, pace)

    def _retime(self, before: list[Arcs]) -> None:
        """Give the streams the rates that their new ways need, or their old ways if no rate would do."""
        for state in {state for state, _, _ in self._timed.values()}:
            own = {number: pair[1:] for number, pair in self._timed.items() if pair[0] == state}
            paths = {ends: self._path(number) for number, ends in own.items()}
            rate = self.problem.syncs[state].along(state in self._trees, paths).rate
            for number in own:
                walk, demand = (self.walks[number], rate) if rate < np.inf else (before[number], self._demand[number])
                self._move(number, ())
                self._demand[number] = demand
                self._move(number, walk)

    def _negotiate(self, patience: int, pace: float = 1.0, timed_too: bool = False) -> float:
        load, limit = self.load, self._limit
        self._price = [pace] * len(load)
        least, idle, kept = np.inf, 0, (self.walks, load)
        while over := {arc for arc, amount in enumerate(load) if amount > limit[arc]}:
            overload = sum(load[arc] - limit[arc] for arc in over)
            idle += 1
            if overload < least * (1 - 1e-6):
                least, idle, kept = overload, 0, (list(self.walks), list(load))
            if idle >= patience or self._effort.spent:
                self.walks, self.load = kept
                return float(least)
            for arc in over:
                self._price[arc] += pace + 0.2 * self._price[arc]
            crossing = [number for number, walk in enumerate(self.walks) if not over.isdisjoint(walk)]
            self._effort.random.shuffle(crossing)
            self._effort.steps -= 1 + len(self.walks) // 4
            for number in crossing if timed_too else filterfalse(self._timed.__contains__, crossing):
                if self._demand[number] and any(load[arc] > limit[arc] for arc in self.walks[number]):
                    self._reroute(number)
                    if self._effort.spent:
                        break
        return 0.0

    def shorten(self, kicks: int) -> None:
        """Lower the total of walks that fit: take up slack, and let a detoured walk push others out of its way."""
        self._take_up_slack()
        for _ in range(kicks):
            detoured = self._detoured()
            if not detoured or self._effort.spent:
                return
            before, total = (list(self.walks), list(self.load)), self.total
            for number in self._effort.random.sample(detoured, min(len(detoured), self._effort.random.randint(1, 2))):
                self._price = [0.1] * len(self.load)
                self._reroute(number)
            fits = not self._negotiate(4)
            if fits:
                self._take_up_slack()
            if not fits or self.total > total * (1 + TOLERANCE):
                self.walks, self.load = before

    def _detoured(self) -> list[int]:
        pairs = enumerate(zip(self.walks, self._shortest, strict=True))
        longer = (number for number, (walk, shortest) in pairs if walk is not shortest and self._longer(walk, shortest))
        return [number for number in longer if number not in self._timed]

    def _longer(self, walk: Arcs, other: Arcs) -> bool:
        if self.problem.graph.in_hops:
            return len(walk) > len(other)
        cost = self._cost.__getitem__
        return sum(map(cost, walk)) > sum(map(cost, other)) * (1 + TOLERANCE)

    def _take_up_slack(self) -> None:
        self._price, shorter = [_FORBIDDEN] * len(self.load), True
        while shorter:
            shorter = False
            for number in self._detoured():
                if self._effort.spent:
                    return
                old = self.walks[number]
                self._reroute(number)
                # A walk that crosses a link twice can overload it unforeseen.
                new = self.walks[number]
                if self._longer(new, old) or any(self.load[arc] > self._limit[arc] for arc in new):
                    self._move(number, old)
                shorter |= self._longer(old, self.walks[number])

    def _move(self, number: int, walk: Arcs) -> None:
        demand, load = self._demand[number], self.load
        for arc in self.walks[number]:
            # What rounding leaves of a load that has gone must not count against a limit of 0.
            load[arc] = load[arc] - demand if load[arc] > demand * (1 + 1e-12) else 0.0
        for arc in walk:
            load[arc] += demand
        self.walks[number] = walk

    def _journey(self, number: int) -> tuple[int, int, Sites]:
        problem = self.problem
        if number < len(problem.demand):
            return int(problem.src[number]), int(problem.dst[number]), problem.stops(number, self.sites)
        _, src, dst = self._pairs[number - len(problem.demand)]
        return src, dst, ()

    def _cost_left(self, dst: int, stops: Sites) -> list[float]:
        """By stage of the chain and then by switch, the least cost that remains."""
        if (dst, stops) not in self._estimates:
            graph = self.problem.graph
            if len(self._estimates) * graph.size > _KEPT_ESTIMATES:
                self._estimates.clear()
            everywhere = np.arange(graph.size)
            left = [cost_through(graph.distance, everywhere, stops[stage:], [dst]) for stage in range(len(stops) + 1)]
            self._estimates[dst, stops] = (np.concatenate(left, axis=None) / self._unit).tolist()
        return self._estimates[dst, stops]

    def _reroute(self, number: int) -> None:
        """Give one walk its cheapest way, by A* over (stage of the chain, switch)."""
        self._move(number, ())
        (src, dst, stops), demand = self._journey(number), self._demand[number]
        size, arcs_from, head = self.problem.graph.size, self.problem.graph.arcs_from, self._head
        load, limit, price, noise = self.load, self._limit, self._price, self._effort.random.random
        left, ahead = self._cost_left(dst, stops), [*stops, ()]
        length, blur = self._cost, 0.001 if self.problem.graph.in_hops else 1e-6
        goal = len(stops) * size + dst
        came: dict[int, tuple[int, int]] = {}
        costs, heap = {src: 0.0}, [(0.0, 0.0, src, -1, -1)]
        while goal not in came:
            _, cost, node, parent, arc = heappop(heap)
            if node in came:
                continue
            came[node] = parent, arc
            stage, switch = divmod(node, size)
            if switch in ahead[stage]:
                heappush(heap, (0.0, cost, node + size, node, -1))
                continue
            for arc in arcs_from[switch]:
                onward = node - switch + head[arc]
                if onward in came:
                    continue
                # The noise breaks ties at random. The estimate is raised to match, so that the search stays narrow.
                after = cost + length[arc] * (1 + blur * noise())
                if (excess := load[arc] + demand - limit[arc]) > 0:
                    share = 1.0 if excess > demand else 0.25 + 0.75 * excess / demand
                    after += _FORBIDDEN if demand > limit[arc] else price[arc] * share
                if after < costs.get(onward, after + 1):
                    costs[onward] = after
                    heappush(heap, (after + (1 + blur) * left[onward], after, onward, node, arc))
        self._effort.steps -= 5 + len(came)
        walk, node = [], goal
        while node != src:
            node, arc = came[node]
            if arc >= 0:
                walk.append(arc)
        self._move(number, tuple(reversed(walk)))
