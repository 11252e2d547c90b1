"""Fit the walks of one placement under a limit on each link, by ripping up and rerouting.

This is negotiated congestion routing. A link that stays overloaded grows dearer round by round, until the walks that
have a way round it take that way.
"""

import random
from collections.abc import Iterator
from dataclasses import dataclass
from heapq import heappop, heappush
from itertools import chain, pairwise
from operator import mul

import numpy as np

from p4replica.planner.model.graph import Array, Graph
from p4replica.planner.model.placement_costs import cost_through
from p4replica.planner.model.plan import TOLERANCE
from p4replica.planner.model.problem import Problem, Sites, Walks, replica_switches
from p4replica.planner.model.sync_costs import Streams
from p4replica.planner.model.time_budget import Budget
from p4replica.planner.routing.build_plan import leg_path, nearest_replicas

Arcs = tuple[int, ...]
"""A walk, as the directed links that it crosses."""

_FORBIDDEN = 1e6
"""A price that keeps a walk off a link unless there is no other way."""
_KEPT_ESTIMATES = 2_000_000


@dataclass
class Effort:
    """The work and the random numbers that the routings of one search share.

    Work is counted in steps and not in seconds, so that a seed gives the same plan on every machine.
    """

    budget: Budget
    random: random.Random
    steps: int
    """How many more switches the path searches may visit."""

    @property
    def spent(self) -> bool:
        """Whether the steps or the time have run out."""
        return self.steps <= 0 or self.budget.spent


def _arcs_of(graph: Graph, path: list[int]) -> Arcs:
    return tuple([graph.arc[ends] for ends in pairwise(path)])


def _traced_back(came_from: dict[int, tuple[int, int]], src: int, goal: int) -> Arcs:
    """Read the walk that a search has found, from each node's parent and the arc between them."""
    walk = []
    node = goal
    while node != src:
        node, arc = came_from[node]
        # Passing a state moves to the next stage without crossing a link.
        if arc >= 0:
            walk.append(arc)
    return tuple(reversed(walk))


class Routing:
    """The walks of one placement, and the load that they put on each directed link.

    Walks are numbered: first one for every flow, and then one for every sync stream. Each begins as `start` has it, or
    else as a shortest walk.
    """

    def __init__(self, problem: Problem, sites: Sites, effort: Effort, start: Walks | None = None) -> None:
        self.problem = problem
        self.sites = sites
        self._effort = effort
        graph = problem.graph
        self._head: list[int] = graph.head.tolist()
        # Costs and prices are in units of the mean link's cost.
        self._unit = float(graph.cost.mean()) if graph.cost.any() else 1.0
        self._cost: list[float] = (graph.cost / self._unit).tolist()
        self._estimates: dict[tuple[int, Sites], list[float]] = {}
        self._limit: list[float] = []
        self._price: list[float] = []

        syncs = [problem.streams(state, replicas, start) for state, replicas in enumerate(sites)]
        self._trees = frozenset(state for state, sync in enumerate(syncs) if sync.over_tree)
        self._streams: dict[int, tuple[int, int, int]] = {}
        """The (state, from, to) of each sync stream, by the number of its walk."""
        self._timed: dict[int, tuple[int, int, int]] = {}
        """Those of the streams whose rate depends on the delay of their path."""
        self._demand: list[float] = problem.demand.tolist()
        self._add_streams(syncs)

        self._shortest = self._shortest_walks()
        self.walks = list(self._shortest)
        self.load = self._summed_loads()
        effort.steps -= 100 + 5 * len(self.walks)
        for number, path in self._given_paths(syncs, start):
            self._move(number, _arcs_of(graph, path))

    def _add_streams(self, syncs: list[Streams]) -> None:
        """Number the sync streams after the flows."""
        for state, sync in enumerate(syncs):
            for src, dst in sync.paths:
                number = len(self._demand)
                self._demand.append(sync.rate_between((src, dst)))
                self._streams[number] = state, src, dst
                if self.problem.syncs[state].timing:
                    self._timed[number] = state, src, dst

    def _shortest_walks(self) -> list[Arcs]:
        graph = self.problem.graph
        replicas = replica_switches(self.sites)
        stream_stops = ((number, (src, dst)) for number, (_, src, dst) in self._streams.items())
        walks: list[Arcs] = [()] * len(self._demand)
        legs: dict[tuple[int, int], Arcs] = {}
        for number, stops in chain(nearest_replicas(self.problem, self.sites), stream_stops):
            for leg in pairwise(stops):
                if leg not in legs:
                    legs[leg] = _arcs_of(graph, leg_path(graph, replicas, *leg))
                walks[number] += legs[leg]
        return walks

    def _summed_loads(self) -> list[float]:
        load = [0.0] * len(self._head)
        for walk, demand in zip(self.walks, self._demand, strict=True):
            for arc in walk:
                load[arc] += demand
        return load

    def _given_paths(self, syncs: list[Streams], start: Walks | None) -> Iterator[tuple[int, list[int]]]:
        """Yield the paths that replace shortest ones: those of `start`, and those that a sync rate was chosen for."""
        if start:
            yield from start.flows.items()
        for number, (state, src, dst) in self._streams.items():
            if start or number in self._timed:
                yield number, syncs[state].paths[src, dst]

    @property
    def total(self) -> float:
        """The sum over all links of load times cost."""
        return sum(map(mul, self.load, self._cost)) * self._unit

    @property
    def max_link(self) -> float:
        """The load on the busiest directed link."""
        return max(self.load, default=0.0)

    def result(self) -> Walks:
        """Return the paths of all sync streams, and of the flows that have left their shortest walks."""
        flows = {
            number: self._path(number)
            for number in range(len(self.problem.demand))
            if self.walks[number] is not self._shortest[number]
        }
        sync = {stream: self._path(number) for number, stream in self._streams.items()}
        return Walks(flows, sync, np.array(self.load), self.total, self._trees)

    def _path(self, number: int) -> list[int]:
        return [self._journey(number)[0], *(self._head[arc] for arc in self.walks[number])]

    def fit(self, limits: Array, patience: int, gently: bool = False) -> float:
        """Reroute until the limits hold, and return 0. Or else give up, and return the least overload seen.

        It gives up after `patience` rounds that lower nothing, and then leaves the walks as they were at that least.
        `gently` takes more rounds, and makes shorter detours: the walks with a cheap way round leave first.
        """
        self._limit = (limits * (1 + TOLERANCE)).tolist()
        pace = 0.1 if gently else 1.0
        overload = self._negotiate(patience, pace)
        if not overload or not self._timed:
            return overload
        # Only now do the streams move whose rate depends on their path, since a detour raises their load.
        before = list(self.walks)
        self._negotiate(patience, pace, timed_too=True)
        self._retime(before)
        return self._negotiate(patience, pace)

    def _retime(self, before: list[Arcs]) -> None:
        """Give the streams the rates that their new ways need, or their old ways if no rate would do."""
        for state in {state for state, _, _ in self._timed.values()}:
            own = {number: pair[1:] for number, pair in self._timed.items() if pair[0] == state}
            paths = {ends: self._path(number) for number, ends in own.items()}
            streams = self.problem.syncs[state].along(state in self._trees, paths)
            for number, ends in own.items():
                walk = self.walks[number] if streams.rate < np.inf else before[number]
                self._move(number, ())
                if streams.rate < np.inf:
                    self._demand[number] = streams.rate_between(ends)
                self._move(number, walk)

    def _negotiate(self, patience: int, pace: float = 1.0, timed_too: bool = False) -> float:
        """Raise the prices of overloaded links and reroute, round by round. The result is as for `fit`."""
        load, limit = self.load, self._limit
        self._price = [pace] * len(load)
        least_overload = np.inf
        best = self.walks, load
        idle_rounds = 0
        while overloaded := {arc for arc, amount in enumerate(load) if amount > limit[arc]}:
            overload = sum(load[arc] - limit[arc] for arc in overloaded)
            idle_rounds += 1
            if overload < least_overload * (1 - 1e-6):
                least_overload = overload
                best = list(self.walks), list(load)
                idle_rounds = 0
            if idle_rounds >= patience or self._effort.spent:
                self.walks, self.load = best
                return float(least_overload)
            for arc in overloaded:
                self._price[arc] += pace + 0.2 * self._price[arc]
            self._reroute_crossing(overloaded, timed_too)
        return 0.0

    def _reroute_crossing(self, overloaded: set[int], timed_too: bool) -> None:
        """Reroute the walks on these links in random order, each only if it still crosses an overloaded one."""
        load, limit = self.load, self._limit
        crossing = [number for number, walk in enumerate(self.walks) if not overloaded.isdisjoint(walk)]
        self._effort.random.shuffle(crossing)
        self._effort.steps -= 1 + len(self.walks) // 4
        for number in crossing:
            if number in self._timed and not timed_too:
                continue
            if self._demand[number] and any(load[arc] > limit[arc] for arc in self.walks[number]):
                self._reroute(number)
                if self._effort.spent:
                    break

    def shorten(self, kicks: int) -> None:
        """Lower the total cost of walks that already fit.

        Detoured walks first use what capacity is spare. Then, `kicks` times, one or two of them push other walks out of
        their way, and the change is kept unless it is for the worse.
        """
        self._use_spare_capacity()
        for _ in range(kicks):
            detoured = self._detoured()
            if not detoured or self._effort.spent:
                return
            before = list(self.walks), list(self.load)
            total = self.total
            count = min(len(detoured), self._effort.random.randint(1, 2))
            for number in self._effort.random.sample(detoured, count):
                self._price = [0.1] * len(self.load)
                self._reroute(number)
            fits = not self._negotiate(4)
            if fits:
                self._use_spare_capacity()
            if not fits or self.total > total * (1 + TOLERANCE):
                self.walks, self.load = before

    def _detoured(self) -> list[int]:
        """Return the numbers of the walks that are longer than their shortest, and free to move."""
        pairs = enumerate(zip(self.walks, self._shortest, strict=True))
        longer = (number for number, (walk, shortest) in pairs if walk is not shortest and self._longer(walk, shortest))
        return [number for number in longer if number not in self._timed]

    def _longer(self, walk: Arcs, other: Arcs) -> bool:
        if self.problem.graph.in_hops:
            return len(walk) > len(other)
        cost = self._cost.__getitem__
        return sum(map(cost, walk)) > sum(map(cost, other)) * (1 + TOLERANCE)

    def _use_spare_capacity(self) -> None:
        """Shorten detoured walks over links that have room, until none can be shortened."""
        self._price = [_FORBIDDEN] * len(self.load)
        shorter = True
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
        """Replace a walk, and update the loads."""
        demand = self._demand[number]
        load = self.load
        for arc in self.walks[number]:
            # What rounding leaves of a load that has gone must not count against a limit of 0.
            load[arc] = load[arc] - demand if load[arc] > demand * (1 + 1e-12) else 0.0
        for arc in walk:
            load[arc] += demand
        self.walks[number] = walk

    def _journey(self, number: int) -> tuple[int, int, Sites]:
        """Return a walk's source, its destination, and the replicas that it may use for each state of its chain."""
        problem = self.problem
        if number < len(problem.demand):
            return int(problem.src[number]), int(problem.dst[number]), problem.stops(number, self.sites)
        _, src, dst = self._streams[number]
        return src, dst, ()

    def _cost_left(self, dst: int, stops: Sites) -> list[float]:
        """Return the least cost from each node of the A* search to its goal, on an empty network."""
        if (dst, stops) not in self._estimates:
            graph = self.problem.graph
            if len(self._estimates) * graph.size > _KEPT_ESTIMATES:
                self._estimates.clear()
            everywhere = np.arange(graph.size)
            left = [cost_through(graph.distance, everywhere, stops[stage:], [dst]) for stage in range(len(stops) + 1)]
            self._estimates[dst, stops] = (np.concatenate(left, axis=None) / self._unit).tolist()
        return self._estimates[dst, stops]

    def _reroute(self, number: int) -> None:
        """Take one walk off the network, and put it back on its cheapest way at the present prices."""
        self._move(number, ())
        self._move(number, self._cheapest_walk(*self._journey(number), self._demand[number]))

    def _cheapest_walk(self, src: int, dst: int, stops: Sites, demand: float) -> Arcs:
        """Search by A*. A node is `stage * size + switch`, where the stage is the number of states passed so far."""
        # This is the planner's hottest loop, so all that it reads is held in local variables.
        graph = self.problem.graph
        size = graph.size
        arcs_from = graph.arcs_from
        head = self._head
        length = self._cost
        load = self.load
        limit = self._limit
        price = self._price
        draw = self._effort.random.random
        noise = 0.001 if graph.in_hops else 1e-6
        cost_left = self._cost_left(dst, stops)
        next_replicas = [*stops, ()]

        goal = len(stops) * size + dst
        came_from: dict[int, tuple[int, int]] = {}
        costs = {src: 0.0}
        heap = [(0.0, 0.0, src, -1, -1)]
        while goal not in came_from:
            _, cost, node, parent, arc = heappop(heap)
            if node in came_from:
                continue
            came_from[node] = parent, arc
            stage, switch = divmod(node, size)
            if switch in next_replicas[stage]:
                heappush(heap, (0.0, cost, node + size, node, -1))
                continue
            for arc in arcs_from[switch]:
                onward = node - switch + head[arc]
                if onward in came_from:
                    continue
                # The noise breaks ties at random. The estimate is raised to match, so that the search stays narrow.
                after = cost + length[arc] * (1 + noise * draw())
                excess = load[arc] + demand - limit[arc]
                if excess > 0:
                    share = 1.0 if excess > demand else 0.25 + 0.75 * excess / demand
                    after += _FORBIDDEN if demand > limit[arc] else price[arc] * share
                if after < costs.get(onward, after + 1):
                    costs[onward] = after
                    heappush(heap, (after + (1 + noise) * cost_left[onward], after, onward, node, arc))
        self._effort.steps -= 5 + len(came_from)
        return _traced_back(came_from, src, goal)
