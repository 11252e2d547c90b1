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
from p4replica.planner.model.placement_costs import Incumbent, Replicas, StateCosts
from p4replica.planner.model.spanning_trees import tree_lengths
from p4replica.planner.model.time_budget import Budget
from p4replica.planner.placement.lagrangian import Detours, Point, Relaxation

_STEPS_A_VISIT = 10
_WORTH_ANOTHER_VISIT = 0.6
"""A node is split unless its last visit gained this share of what it still lacks."""
_MEMORY = 0.9
"""How much of the direction of one step is kept for the next: the volume algorithm of Barahona and Anbil."""
CELLS_A_STEP = 50_000
"""The fixed work of one step, counted as if it were this many cells of the switch-by-flow table."""
_MOST_SWITCHES_TO_SPLIT = 2500
_MOST_SIDES = 1500
_SIDES_SCORED = 8
_KEPT_PRICES = 40_000_000
"""Once the open nodes hold this many prices, the search goes depth first to save memory."""


@dataclass(frozen=True)
class _Node:
    """A node of the search, which stands for the sets that have `counts` replicas in some disjoint `regions`."""

    bound: float
    regions: list[Array]
    counts: list[int]
    prices: Array
    over_tree: bool
    direction: Array | None = None
    usage: Array | None = None
    """For each switch, how often the relaxation has chosen it of late."""
    pace: float = 1.0
    """The factor on the length of the next subgradient step."""


@dataclass(frozen=True)
class _Ascent:
    """Where a node's subgradient steps began, the highest point that they reached, and how they would go on."""

    first: Point
    top: Point
    direction: Array | None
    usage: Array
    pace: float


def root_steps(costs: StateCosts) -> int:
    """Return how many subgradient steps come before the first split."""
    return min(60, 8 + len(costs.allowed) // 4)


def _between(distance: Array, regions: list[Array]) -> Array:
    """Return the least distance between every two regions, indexed [region, region]."""
    if len(regions) == 1:
        return np.zeros((1, 1))
    switches = np.concatenate(regions)
    starts = np.cumsum([0, *map(len, regions[:-1])])
    apart = distance.take(switches, axis=0).take(switches, axis=1)
    return np.minimum.reduceat(np.minimum.reduceat(apart, starts, axis=0), starts, axis=1)


class Regions:
    """The search by regions for one state. It improves `best`, and raises `bound` toward it."""

    def __init__(self, costs: StateCosts, best: Incumbent, budget: Budget) -> None:
        self.costs = costs
        self.best = best
        self.detours = Detours(costs, budget)
        self._least_pair_distance = costs.graph.least_pair_distance(np.arange(costs.most + 1))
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
        self._roots = [replace(root, bound=self._fixed_cost(root)[0]) for root in roots]

    def _fixed_cost(self, node: _Node) -> tuple[float, float]:
        """Return the `fixed` cost and the `rate` for a node's Relaxation.

        The cost is infinite if the delays between the node's regions miss the state's target.
        """
        sync = self.costs.sync
        graph = self.costs.graph
        delay = _between(sync.timing.quickest.distance, node.regions).max() if sync.timing else 0.0
        rate = float(sync.rate(node.over_tree, max(delay, sync.least_delay)))
        if rate == np.inf:
            return np.inf, 0.0
        if not node.over_tree:
            return self.detours.base + rate * self._least_pair_distance[node.counts].sum(), rate
        # Some of a tree's edges join the regions, and each of the others is at least a link.
        length = tree_lengths(_between(graph.distance, node.regions)[None])[0]
        inner_edges = sum(node.counts) - len(node.counts)
        return self.detours.base + 2 * rate * (length + inner_edges * graph.cost.min()), 0.0

    @property
    def bound(self) -> float:
        """A proven lower bound on the state's cost: the lowest of the open nodes' bounds and the best total."""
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
            children = (yield from self._visit(node)) if node.bound < self.best.wanted(sum(node.counts)) else []
            self._stack.pop()
            for child in children:
                self._open(child)

    def _raise_roots(self) -> Iterator[int]:
        """Prices for the whole network bound every number of replicas. Plain subgradient steps raise the lowest."""
        costs = self.costs
        detours = self.detours
        counts = np.array([root.counts[0] for root in self._roots])
        fixed = np.array([root.bound for root in self._roots])
        relaxation = Relaxation(costs, [costs.allowed], [costs.most], 0.0)
        earn = detours.estimate(costs.allowed)

        def bounds_at(point: Point) -> Array:
            sums = np.cumsum(point.net[point.picks])[counts - 1]
            return np.asarray(fixed + point.paid + sums)

        prices = best_prices = self._roots[0].prices
        highest = -np.inf
        pace = 1.0
        # Steps on a sample prove nothing until all flows are priced, which needs time too.
        step_budget = self._budget.share(0.4)
        for _ in range(root_steps(costs)):
            point = relaxation.at(prices, earn)
            bounds = bounds_at(point)
            lowest = bounds.min()
            picks = point.picks[: counts[bounds.argmin()]]
            if lowest > highest:
                highest = lowest
                best_prices = prices
            else:
                pace *= 0.8
            if not detours.sampled:
                self._update_roots(bounds, prices)
            yield self._cells(costs.allowed)
            slope = self._slope(costs.allowed[picks], prices)
            steepness = self._steepness(slope)
            out_of_time = detours.sampled and step_budget.spent
            if lowest >= self.best.total or not steepness or out_of_time:
                break
            prices = np.maximum(0, prices + np.float32(pace * (self.best.total - lowest) / steepness) * slope)
        if detours.sampled:
            point = relaxation.at(best_prices, detours.exact(costs.allowed))
            self._update_roots(bounds_at(point), best_prices)
            yield costs.cells

    def _update_roots(self, bounds: Array, prices: Array) -> None:
        """Give these prices to the roots whose bounds they raise."""
        self._roots = [
            replace(root, bound=bound, prices=prices) if bound > root.bound else root
            for root, bound in zip(self._roots, bounds.tolist(), strict=True)
        ]

    def _steepness(self, slope: Array) -> float:
        return float(slope**2 @ self.detours.weights) * self.costs.scale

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
        """Raise a node's bound, and return the nodes that take its place: none, itself again, or its parts."""
        fixed, rate = self._fixed_cost(node)
        if fixed == np.inf:
            return []
        relaxation = Relaxation(self.costs, node.regions, node.counts, fixed, rate)
        switches = relaxation.switches
        wanted = self.best.wanted(sum(node.counts))
        ascent = yield from self._ascend(node, relaxation, wanted)
        top = ascent.top
        rising = top.value - ascent.first.value > _WORTH_ANOTHER_VISIT * abs(self.best.total - top.value)
        if self.detours.sampled:
            top = relaxation.at(top.prices, self.detours.exact(switches))
            yield len(switches) * len(top.prices)

        picked = tuple(switches[top.picks].tolist())
        if top.value < wanted or self.costs.sync.is_plain:
            self.best.offer(picked)
        if len(switches) == len(picked):
            self._close_leaf(picked)
            return []
        if top.value >= wanted:
            return []

        regions = relaxation.pruned_regions(top, wanted)
        bound = max(node.bound, top.value)
        node = _Node(bound, regions, node.counts, top.prices, node.over_tree, ascent.direction, ascent.usage)
        can_split = len(picked) < sum(map(len, regions)) <= _MOST_SWITCHES_TO_SPLIT
        if rising or not can_split:
            return [replace(node, pace=max(ascent.pace, 0.01))]
        return list(self._split(replace(node, pace=max(ascent.pace, 0.3)), ascent.usage))

    def _close_leaf(self, replicas: Replicas) -> None:
        """Note what a node's only set might cost over better sync routes than are known, where delays matter."""
        if self.costs.sync.timing:
            self.floor = min(self.floor, self.costs.data(replicas) + self.costs.sync.least_cost(replicas))

    def _ascend(self, node: _Node, relaxation: Relaxation, wanted: float) -> Generator[int, None, _Ascent]:
        """Take subgradient steps from the node's prices, until they are used up or the bound reaches `wanted`."""
        detours = self.detours
        switches = relaxation.switches
        earn = detours.estimate(switches)
        usage = np.zeros(self.costs.graph.size, np.float32) if node.usage is None else node.usage.copy()
        pace = node.pace
        direction = node.direction
        first = top = trial = relaxation.at(node.prices, earn)
        steps = _STEPS_A_VISIT * (3 if detours.sampled else 1)
        for steps_left in reversed(range(steps + 1)):
            slope = self._slope(switches[trial.picks], trial.prices)
            if direction is None:
                direction = slope
            if trial.value > top.value:
                top = trial
                if (slope * direction) @ detours.weights >= 0:
                    pace = min(2.0, 1.2 * pace)
            elif trial is not first:
                pace *= 0.8
            direction = _MEMORY * direction + (1 - _MEMORY) * slope
            usage *= _MEMORY
            usage[switches[trial.picks]] += 1 - _MEMORY
            yield self._cells(switches)
            if not steps_left or top.value >= wanted:
                break
            prices = self._next_prices(top, direction, pace)
            if prices is None:
                break
            trial = relaxation.at(prices, earn)
        return _Ascent(first, top, direction, usage, pace)

    def _next_prices(self, top: Point, direction: Array, pace: float) -> Array | None:
        """Step from the best prices toward a bound just above the best total. Return None where there is no slope."""
        # A price of 0 cannot fall.
        uphill = np.where((top.prices > 0) | (direction > 0), direction, 0)
        steepness = self._steepness(uphill)
        if steepness <= 1e-9 * self.costs.scale:
            return None
        best = self.best
        aim = best.total + 0.001 * (best.total - self.detours.base) + best.step
        length = np.float32(pace * (aim - top.value) / steepness)
        return np.asarray(np.maximum(0, top.prices + length * uphill))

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
        halves = node.regions[place][side], node.regions[place][~side]
        number = node.counts[place]
        others = [pair for at, pair in enumerate(zip(node.regions, node.counts, strict=True)) if at != place]
        for first in range(max(0, number - len(halves[1])), min(number, len(halves[0])) + 1):
            shares = zip(halves, (first, number - first), strict=True)
            pairs = others + [(half, held) for half, held in shares if held]
            yield replace(node, regions=[region for region, _ in pairs], counts=[held for _, held in pairs])

    def _halving(self, switches: Array, usage: Array, number: int) -> tuple[float, Array]:
        """Choose the cut of a region that parts the most distance between likely replicas.

        Return that distance, and a mask of the switches on one side.
        """
        mass = usage[switches] + 0.05 / len(switches)
        mass *= number / mass.sum()
        sides = self._sides.take(switches, axis=1)
        sides = sides[np.argsort(abs(sides @ mass - number / 2), kind="stable")[:_SIDES_SCORED]]
        sides = np.vstack([sides, np.arange(len(switches)) == mass.argmax()])
        apart = self.costs.graph.distance.take(switches, axis=0).take(switches, axis=1).astype(np.float32)
        scores = ((sides * mass) @ apart * (1 - sides)) @ mass
        scores[sides.min(axis=1) == sides.max(axis=1)] = -1
        return float(scores.max()), sides[scores.argmax()] > 0
