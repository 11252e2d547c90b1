"""Branch and bound over how many replicas of one state lie in each region of the network, when walks are shortest.

The Lagrangian bound alone cannot see sync, since a mixture of tight clusters serves the flows as well as a set that is
spread out. Once replicas are held to regions, the distances between regions bound their sync. The node with the lowest
bound is taken first, so the bound of the whole rises steadily, and the search can stop at any time.
"""

from collections.abc import Generator, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from heapq import heappop, heappush
from itertools import count

import numpy as np

from p4replica.planner.model.graph import Array
from p4replica.planner.model.placement_costs import Incumbent, StateCosts
from p4replica.planner.model.spanning_trees import tree_lengths
from p4replica.planner.model.time_budget import Budget
from p4replica.planner.placement.lagrangian import Detours, Point, Relaxation

_STEPS_A_VISIT = 10
_WORTH_ANOTHER_VISIT = 0.6
"""A node is split unless its last visit gained this share of what it still lacks."""
_MEMORY = 0.9
"""How much of the direction of one step is kept for the next: the volume algorithm of Barahona and Anbil."""
CELLS_A_STEP = 50_000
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
    over_tree: bool
    direction: Array | None = None
    usage: Array | None = None
    """By switch: how often the relaxation has chosen it of late."""
    pace: float = 1.0


def root_steps(costs: StateCosts) -> int:
    """How many steps come before the first split."""
    return min(60, 8 + len(costs.allowed) // 4)


def _between(distance: Array, regions: list[Array]) -> Array:
    """[region, region]: the least distance between them."""
    if len(regions) == 1:
        return np.zeros((1, 1))
    switches, starts = np.concatenate(regions), np.cumsum([0, *map(len, regions[:-1])])
    apart = distance.take(switches, axis=0).take(switches, axis=1)
    return np.minimum.reduceat(np.minimum.reduceat(apart, starts, axis=0), starts, axis=1)


class Regions:
    """Improves `best`, and raises `bound` toward it."""

    def __init__(self, costs: StateCosts, best: Incumbent, budget: Budget) -> None:
        self.costs, self.best, self.detours = costs, best, Detours(costs, budget)
        self._inner = costs.graph.least_pair_distance(np.arange(costs.most + 1))
        self.floor = np.inf
        """The least that any set which was reached might cost over other sync routes."""
        self._budget = budget
        self._heap: list[tuple[float, int, _Node]] = []
        self._stack: list[_Node] = []
        self._serial = count()
        if costs.least == 1:
            best.offer((int(costs.allowed[costs.alone().argmin()]),))
        prices = self.detours.rows(np.array(best.replicas)).min(axis=0) / 2
        roots = [
            _Node(0.0, [costs.allowed], [number], prices, over_tree)
            for over_tree in costs.sync.rates
            for number in range(max(2, costs.least), costs.most + 1)
        ]
        self._roots = [replace(root, bound=self._fixed(root)[0]) for root in roots]

    def _fixed(self, node: _Node) -> tuple[float, float]:
        """What a node's Relaxation starts from, and its rate."""
        sync, graph = self.costs.sync, self.costs.graph
        delay = _between(sync.timing.quickest.distance, node.regions).max() if sync.timing else 0.0
        if (rate := float(sync.rate(node.over_tree, max(delay, sync.least_delay)))) == np.inf:
            return np.inf, 0.0
        if not node.over_tree:
            return self.detours.base + rate * self._inner[node.counts].sum(), rate
        # Some of a tree's edges join the regions, and each of the others is at least a link.
        length = tree_lengths(_between(graph.distance, node.regions)[None])[0]
        return self.detours.base + 2 * rate * (length + (sum(node.counts) - len(node.counts)) * graph.cost.min()), 0.0

    @property
    def bound(self) -> float:
        nodes = [*self._roots, *self._stack, *(node for _, _, node in self._heap[:1])]
        return float(min([self.best.total, self.floor, *(node.bound for node in nodes)]))

    def steps(self) -> Iterator[int]:
        """Work until the best set is proven, and say after each step how many cells it took."""
        if self._roots:
            yield from self._raise_roots()
        while self._roots:
            self._open(self._roots.pop())
        while self._heap or self._stack:
            # A node stays open during its visit, which may never be finished.
            if not self._stack:
                self._stack.append(heappop(self._heap)[-1])
            node = self._stack[-1]
            heirs = (yield from self._visit(node)) if node.bound < self.best.wanted(sum(node.counts)) else []
            self._stack.pop()
            for heir in heirs:
                self._open(heir)

    def _raise_roots(self) -> Iterator[int]:
        """Prices for the whole network bound every number of replicas. Plain subgradient steps raise the lowest."""
        costs, detours, counts = self.costs, self.detours, np.array([root.counts[0] for root in self._roots])
        relaxation, earn = Relaxation(costs, [costs.allowed], [costs.most], 0.0), detours.estimate(costs.allowed)
        fixed = np.array([root.bound for root in self._roots])

        def bounds(point: Point) -> Array:
            sums = np.cumsum(point.net[point.picks])[counts - 1]
            return np.asarray(fixed + point.paid + sums)

        def keep(point: Point) -> None:
            self._roots = [
                replace(root, bound=bound, prices=point.prices) if bound > root.bound else root
                for root, bound in zip(self._roots, bounds(point).tolist(), strict=True)
            ]

        prices = best_prices = self._roots[0].prices
        # Steps on a sample prove nothing until all flows are priced, which needs time too.
        highest, pace, stepping = -np.inf, 1.0, self._budget.share(0.4)
        for _ in range(root_steps(costs)):
            point = relaxation.at(prices, earn)
            lowest, picks = (now := bounds(point)).min(), point.picks[: counts[now.argmin()]]
            if lowest > highest:
                highest, best_prices = lowest, prices
            else:
                pace *= 0.8
            if not detours.sampled:
                keep(point)
            yield self._cells(costs.allowed)
            slope = self._slope(costs.allowed[picks], prices)
            steepness = float(slope**2 @ detours.weights) * costs.scale
            if lowest >= self.best.total or not steepness or (detours.sampled and stepping.spent):
                break
            prices = np.maximum(0, prices + np.float32(pace * (self.best.total - lowest) / steepness) * slope)
        if detours.sampled:
            keep(relaxation.at(best_prices, detours.exact(costs.allowed)))
            yield costs.cells

    def _cells(self, switches: Array) -> int:
        return len(switches) * self.detours.held_flows + CELLS_A_STEP

    def _slope(self, replicas: Array, prices: Array) -> Array:
        """A flow's price should rise if no replica undercuts it, and fall if several do."""
        return np.asarray(1 - (self.detours.rows(replicas) < prices).sum(axis=0, dtype=np.float32))

    def _open(self, node: _Node) -> None:
        if len(self._heap) * len(node.prices) > _KEPT_PRICES:
            self._stack.append(node)
        else:
            heappush(self._heap, (node.bound, next(self._serial), node))

    def _visit(self, node: _Node) -> Generator[int, None, list[_Node]]:
        """Raise a node's bound by subgradient steps, and return the nodes that take its place."""
        detours, best, scale = self.detours, self.best, self.costs.scale
        fixed, rate = self._fixed(node)
        if fixed == np.inf:
            return []
        relaxation = Relaxation(self.costs, node.regions, node.counts, fixed, rate)
        switches, earn = relaxation.switches, detours.estimate(relaxation.switches)
        usage = np.zeros(self.costs.graph.size, np.float32) if node.usage is None else node.usage.copy()
        wanted, pace, direction = best.wanted(sum(node.counts)), node.pace, node.direction
        first = top = trial = relaxation.at(node.prices, earn)
        for steps_left in reversed(range(_STEPS_A_VISIT * (3 if detours.sampled else 1) + 1)):
            slope = self._slope(switches[trial.picks], trial.prices)
            direction = slope if direction is None else direction
            if trial.value > top.value:
                top, pace = trial, min(2.0, 1.2 * pace) if (slope * direction) @ detours.weights >= 0 else pace
            elif trial is not first:
                pace *= 0.8
            direction = _MEMORY * direction + (1 - _MEMORY) * slope
            usage *= _MEMORY
            usage[switches[trial.picks]] += 1 - _MEMORY
            yield self._cells(switches)
            ascent = np.where((top.prices > 0) | (direction > 0), direction, 0)
            steepness = float(ascent**2 @ detours.weights) * scale
            if not steps_left or top.value >= wanted or steepness <= 1e-9 * scale:
                break
            aim = best.total + 0.001 * (best.total - detours.base) + best.step
            length = np.float32(pace * (aim - top.value) / steepness)
            trial = relaxation.at(np.maximum(0, top.prices + length * ascent), earn)
        rising = top.value - first.value > _WORTH_ANOTHER_VISIT * abs(best.total - top.value)
        if detours.sampled:
            top = relaxation.at(top.prices, detours.exact(switches))
            yield len(switches) * len(top.prices)
        picked = tuple(switches[top.picks].tolist())
        if top.value < wanted or self.costs.sync.is_plain:
            best.offer(picked)
        if len(switches) == len(top.picks) and self.costs.sync.timing:
            self.floor = min(self.floor, self.costs.data(picked) + self.costs.sync.least_cost(picked))
        if top.value >= wanted or len(switches) == len(top.picks):
            return []
        regions = relaxation.hopeful(top, wanted)
        node = _Node(
            max(node.bound, top.value), regions, node.counts, top.prices, node.over_tree, direction, usage, pace
        )
        if rising or not len(top.picks) < sum(map(len, node.regions)) <= _MOST_SWITCHES_TO_SPLIT:
            return [replace(node, pace=max(pace, 0.01))]
        return list(self._split(replace(node, pace=max(pace, 0.3)), usage))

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
