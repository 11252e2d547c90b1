"""Branch and bound over how many replicas of one state lie in each region of the network, when walks are shortest.

The bound is Lagrangian: every flow pays a price for its detour, and every replica earns back what it undercuts those
prices by. That alone cannot see sync, since a mixture of tight clusters serves the flows as well as a set that is
spread out. Once replicas are held to regions, the distances between regions bound their sync. The node with the lowest
bound is taken first, so the bound of the whole rises steadily, and the search can stop at any time.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from heapq import heappop, heappush
from itertools import count, pairwise

import numpy as np

from p4replica.planner.budget import Budget
from p4replica.planner.costs import Incumbent, StateCosts
from p4replica.planner.detours import Detours
from p4replica.planner.graph import Array

_ROUNDING = 1e-5
"""The share by which a sum in single precision may be off. Every bound is lowered by it."""
_STEPS_A_VISIT = 10
_WORTH_ANOTHER_VISIT = 0.6
"""A node is split unless its last visit gained this share of what it still lacks."""
_MEMORY = 0.9
"""How much of the direction of one step is kept for the next: the volume algorithm of Barahona and Anbil."""
_CELLS_A_STEP = 50_000
"""What a step costs beside its table, in cells."""
_MOST_SWITCHES_TO_SPLIT = 2500
_MOST_SIDES = 1500
_SIDES_SCORED = 8
_KEPT_PRICES = 40_000_000
"""Beyond these in the open nodes, the search goes depth first."""


@dataclass(frozen=True)
class _Node:
    """The sets that have `counts` replicas in each of some disjoint regions."""

    bound: float
    regions: list[Array]
    counts: list[int]
    prices: Array
    direction: Array | None = None
    usage: Array | None = None
    """By switch: how often the relaxation has chosen it of late."""
    pace: float = 1.0


class Regions:
    def __init__(self, costs: StateCosts, best: Incumbent, budget: Budget) -> None:
        self.costs, self.best, self.budget, self.detours = costs, best, budget, Detours(costs)
        self._inner = costs.rate * costs.graph.least_pair_distance(np.arange(costs.most + 1))
        self._by_count: Array = self.detours.base + self._inner
        """A bound for each number of replicas."""
        self._heap: list[tuple[float, int, _Node]] = []
        self._stack: list[_Node] = []
        self._serial = count()
        prices = self.detours.rows(np.array(best.replicas)).min(axis=0) / 2
        if costs.least == 1:
            best.offer((int(costs.allowed[costs.alone().argmin()]),))
        for number in range(max(2, costs.least), costs.most + 1):
            self._open(_Node(self._by_count[number], [costs.allowed], [number], prices))

    @property
    def bound(self) -> float:
        nodes = [node for _, _, node in self._heap[:1]] + self._stack
        return min([self.best.total, *(node.bound for node in nodes)])

    def steps(self) -> Iterator[int]:
        """Work until the best set is proven, and say after each step how many cells it took."""
        while self._heap or self._stack:
            # A node stays open during its visit, which may never be finished.
            if not self._stack:
                self._stack.append(heappop(self._heap)[-1])
            node = self._stack[-1]
            known = self._by_count[sum(node.counts)]
            if node.bound >= self.best.wanted(sum(node.counts)):
                heirs = []
            elif node.bound < known:
                heirs = [replace(node, bound=known)]
            else:
                heirs = []
                yield from self._visit(node, heirs)
            self._stack.pop()
            for heir in heirs:
                self._open(heir)

    def _open(self, node: _Node) -> None:
        if len(self._heap) * len(node.prices) > _KEPT_PRICES:
            self._stack.append(node)
        else:
            heappush(self._heap, (node.bound, next(self._serial), node))

    def _visit(self, node: _Node, heirs: list[_Node]) -> Iterator[int]:
        """Raise a node's bound by subgradient steps, and put into `heirs` the nodes that take its place."""
        weights, scale, best = self.detours.weights, self.costs.scale, self.best
        switches, counts = np.concatenate(node.regions), np.array(node.counts)
        starts = np.cumsum([0, *map(len, node.regions)])
        region = np.repeat(np.arange(len(counts)), np.diff(starts))
        firsts = np.flatnonzero(np.arange(len(switches)) - starts[region] < counts[region])
        sync, fixed = self._sync(switches, starts, region, counts), self.detours.base + self._inner[counts].sum()
        earn = self.detours.earnings(switches, self.budget)
        usage = np.zeros(self.costs.graph.size, np.float32) if node.usage is None else node.usage.copy()
        prices, direction, pace, values = node.prices, node.direction, node.pace, [-np.inf]
        trial = prices
        for step in range(_STEPS_A_VISIT + 1):
            trial_net = sync - earn(trial)
            trial_picks = np.lexsort((trial_net, region))[firsts]
            paid = float(trial @ weights) * scale
            paid -= paid * _ROUNDING * (len(firsts) + 1)
            value = fixed + paid + float(trial_net[trial_picks].sum())
            slope = 1 - (self.detours.rows(switches[trial_picks]) < trial).sum(axis=0, dtype=np.float32)
            direction = slope if direction is None else direction
            if value > values[-1]:
                pace = min(2.0, 1.2 * pace) if step and (slope * direction) @ weights >= 0 else pace
                prices, net, picks = trial, trial_net, trial_picks
                values.append(value)
                self._stack[-1] = node = replace(node, bound=max(node.bound, value))
            else:
                pace *= 0.8
            if len(counts) == 1 and len(switches) == len(self.costs.allowed):
                least = self.detours.base + self._inner + paid + np.cumsum([0, *np.sort(trial_net)[: self.costs.most]])
                np.maximum(self._by_count, least, out=self._by_count)
            direction = _MEMORY * direction + (1 - _MEMORY) * slope
            usage *= _MEMORY
            usage[switches[trial_picks]] += 1 - _MEMORY
            yield len(switches) * len(prices) + _CELLS_A_STEP
            ascent = np.where((prices > 0) | (direction > 0), direction, 0)
            steepness = float(ascent**2 @ weights) * scale
            if node.bound >= best.wanted(len(picks)) or steepness < 1e-9 * scale:
                break
            aim = best.total + 0.001 * (best.total - self.detours.base) + best.step
            trial = np.maximum(0, prices + np.float32(pace * (aim - values[-1]) / steepness) * ascent)
        best.offer(tuple(switches[picks].tolist()))
        if node.bound >= best.wanted(len(picks)) or len(switches) == len(picks):
            return
        # A switch is dropped if the bound would be too high with it in place of its region's worst pick.
        worst = np.maximum.reduceat(net[picks], np.cumsum(counts) - counts)
        hopeful = values[-1] + net - worst[region] < best.wanted(len(picks))
        hopeful[picks] = True
        regions = [switches[start:end][hopeful[start:end]] for start, end in pairwise(starts)]
        node = _Node(node.bound, regions, node.counts, prices, direction, usage, pace)
        rising = values[-1] - values[1] > _WORTH_ANOTHER_VISIT * (best.total - values[-1])
        if rising or not len(picks) < hopeful.sum() <= _MOST_SWITCHES_TO_SPLIT:
            heirs.append(node)
        else:
            heirs += self._split(replace(node, pace=max(pace, 0.3)), usage)

    def _sync(self, switches: Array, starts: Array, region: Array, counts: Array) -> Array:
        """By switch: its part of a bound on the sync with the other regions.

        One end of a pair takes its distance to the other's region, and the other end the least that this leaves. The
        two never add up to more than their distance. Each end gets the mean of both roles.
        """
        if len(counts) == 1:
            return np.zeros(len(switches))
        apart = self.costs.graph.distance.take(switches, axis=0).take(switches, axis=1)
        nearest = np.array([apart[start:end].min(axis=0) for start, end in pairwise(starts)])
        left = apart - np.repeat(nearest.T, np.diff(starts), axis=1)
        parts = nearest + np.array([left[start:end].min(axis=0) for start, end in pairwise(starts)])
        parts[region, np.arange(len(switches))] = 0
        return np.asarray(self.costs.rate * (1 - 1e-12) * (counts @ parts))

    @cached_property
    def _sides(self) -> Array:
        return np.array(list(self.costs.graph.sides(_MOST_SIDES)), dtype=np.float32).reshape(-1, self.costs.graph.size)

    def _split(self, node: _Node, usage: Array) -> Iterator[_Node]:
        """Halve the region whose replicas are most spread out, and share them between the halves in every way."""
        options = [
            (*self._halving(switches, usage, number), place)
            for place, (switches, number) in enumerate(zip(node.regions, node.counts, strict=True))
            if len(switches) > number
        ]
        _, side, place = max(options, key=lambda option: option[0])
        halves, number = (node.regions[place][side], node.regions[place][~side]), node.counts[place]
        others = [pair for at, pair in enumerate(zip(node.regions, node.counts, strict=True)) if at != place]
        for first in range(max(0, number - len(halves[1])), min(number, len(halves[0])) + 1):
            pairs = [*others, *(pair for pair in zip(halves, (first, number - first), strict=True) if pair[1])]
            yield replace(node, regions=[region for region, _ in pairs], counts=[held for _, held in pairs])

    def _halving(self, switches: Array, usage: Array, number: int) -> tuple[float, Array]:
        """The side that parts the most distance between likely replicas, and that distance."""
        mass = usage[switches] + 0.05 / len(switches)
        mass *= number / mass.sum()
        sides = self._sides.take(switches, axis=1)
        sides = sides[np.argsort(abs(sides @ mass - number / 2), kind="stable")[:_SIDES_SCORED]]
        sides = np.vstack([sides, np.arange(len(switches)) == mass.argmax()])
        apart = self.costs.graph.distance.take(switches, axis=0).take(switches, axis=1).astype(np.float32)
        scores = ((sides * mass) @ apart * (1 - sides)) @ mass
        scores[sides.min(axis=1) == sides.max(axis=1)] = -1
        return float(scores.max()), sides[scores.argmax()] > 0
