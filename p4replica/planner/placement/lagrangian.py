"""Bound the cost of one state's replicas from below, by Lagrangian relaxation.

A flow's *detour* is how much longer its walk gets by passing a replica. The relaxation drops the rule that a flow uses
exactly one replica, and gives each flow a price instead. Every flow pays its price, and every replica earns back the
amounts by which its detours undercut those prices. Whatever the prices are, a set of replicas costs at least what the
flows pay, less what the set earns, plus its sync.

`Detours` works out the earnings, which is the inner loop. `Relaxation` picks the cheapest set that has a given number
of replicas in each of some disjoint regions, and so gives the bound. `branch_on_regions` looks for prices that raise
it.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from p4replica.planner.model.graph import Array
from p4replica.planner.model.placement_costs import BLOCK_CELLS, StateCosts
from p4replica.planner.model.time_budget import Budget

_KEPT_CELLS = 30_000_000
_SAMPLED_FLOWS = 10_000
_ROUNDING = 1e-5
"""The share by which a sum in single precision may be off. Every bound is lowered by it."""

Earn = Callable[[Array], tuple[float, Array]]
"""Takes a price for each flow, and returns what all flows pay and what each of some switches earns."""


class Detours:
    """The table of each flow's detour through each switch, in single precision.

    Where flows are very many, only a sample of them is held, and a pass over all is worked out as it goes.
    """

    def __init__(self, costs: StateCosts, budget: Budget) -> None:
        self._costs = costs
        self._budget = budget
        self._shortest = costs.shortest()
        self.base = float(self._shortest @ costs.demand)
        """The cost of all flows without any detour."""
        self.weights: Array = (costs.demand / costs.scale).astype(np.float32)
        size = costs.graph.size
        flows = len(costs.demand)
        self.sampled = flows > 3 * _SAMPLED_FLOWS and size * _SAMPLED_FLOWS <= _KEPT_CELLS
        self._held = np.arange(flows)
        self._held_weights = self.weights
        if self.sampled:
            share = costs.demand.sum() / _SAMPLED_FLOWS
            draws = np.floor(costs.demand / share + np.random.default_rng(0).random(flows))
            self._held = np.flatnonzero(draws)
            self._held_weights = (draws[self._held] * share / costs.scale).astype(np.float32)
        self.held_flows = len(self._held)
        self._table: Array | None = None
        if self.sampled or size * flows <= _KEPT_CELLS:
            self._table = np.empty((size, len(self._held)), np.float32)
            for block, detours in self._columns(np.arange(size), self._held):
                self._table[:, np.searchsorted(self._held, block)] = detours.T

    def rows(self, switches: Array) -> Array:
        """Return the detours of all flows through these switches, indexed [switch, flow]."""
        if self._table is None or self.sampled:
            return np.asarray(self._costs.rows(switches) - self._shortest, dtype=np.float32)
        return self._table.take(switches, axis=0)

    def estimate(self, switches: Array) -> Earn:
        """Return a quick function for the earnings of these switches. It is exact unless the flows are `sampled`."""
        if self._table is None:
            return self.exact(switches)
        scale = self._costs.scale
        weights = self._held_weights
        step = max(1, BLOCK_CELLS // max(1, len(self._held)))
        blocks = [self._table.take(switches[start : start + step], axis=0) for start in range(0, len(switches), step)]

        def earn(prices: Array) -> tuple[float, Array]:
            self._budget.check()
            prices = prices.take(self._held) if self.sampled else prices
            paid = prices @ weights
            left = np.concatenate([np.minimum(block, prices) @ weights for block in blocks])
            return float(paid) * scale, (paid - left).astype(float) * scale

        return earn

    def exact(self, switches: Array) -> Earn:
        """Return a function for the earnings of these switches that goes through all flows."""

        def earn(prices: Array) -> tuple[float, Array]:
            paid = 0.0
            left = np.zeros(len(switches))
            # Nothing undercuts a price of 0.
            for flows, detours in self._columns(switches, np.flatnonzero(prices)):
                price = prices[flows]
                weights = self.weights[flows]
                paid += float(weights @ price)
                left += weights @ np.minimum(detours, price[:, None], out=detours)
            return paid * self._costs.scale, (paid - left) * self._costs.scale

        return earn

    def _columns(self, switches: Array, flows: Array) -> Iterator[tuple[Array, Array]]:
        for block, lengths in self._costs.columns(switches, flows):
            self._budget.check()
            lengths -= self._shortest[block, None].astype(lengths.dtype)
            yield block, lengths.astype(np.float32)


@dataclass(frozen=True)
class Point:
    """The relaxation's solution at some prices. `value` is the bound, and `paid` is what the flows pay."""

    prices: Array
    value: float
    paid: float
    net: Array
    """For each of the relaxation's `switches`, its sync less its earnings."""
    picks: Array
    """The places among `switches` of the replicas that give the bound, region by region."""


class Relaxation:
    """The bound on all sets that have `counts` replicas in the `regions`.

    `fixed` is what every such set costs: the shortest walks, and a bound on sync. In a mesh that is the sync within
    each region, and each pair of replicas in different regions adds `rate` times its distance.
    """

    def __init__(
        self, costs: StateCosts, regions: list[Array], counts: list[int], fixed: float, rate: float = 0.0
    ) -> None:
        self.switches = np.concatenate(regions)
        self._counts = np.array(counts)
        self._fixed = fixed
        self._starts = np.cumsum([0, *map(len, regions)])
        self._region = np.repeat(np.arange(len(regions)), np.diff(self._starts))
        ranks = np.arange(len(self.switches)) - self._starts[self._region]
        self._firsts = np.flatnonzero(ranks < self._counts[self._region])
        self._rounding = _ROUNDING * (costs.most + 1)
        self._sync = rate * self._apart(costs.graph.distance) if len(regions) > 1 and rate else 0.0

    def _apart(self, distance: Array) -> Array:
        """Return each switch's part of a bound on the distances to and from the replicas of other regions.

        One end of a pair takes its distance to the other's region, and the other end the least that this leaves. The
        two never add up to more than their distance. Each end has each role in one direction.
        """
        apart = distance.take(self.switches, axis=0).take(self.switches, axis=1)
        nearest = np.array([apart[start:end].min(axis=0) for start, end in pairwise(self._starts)])
        apart -= np.repeat(nearest.T, np.diff(self._starts), axis=1)
        parts = nearest + np.array([apart[start:end].min(axis=0) for start, end in pairwise(self._starts)])
        parts[self._region, np.arange(len(self.switches))] = 0
        return np.asarray(self._counts @ parts)

    def at(self, prices: Array, earn: Earn) -> Point:
        """Solve the relaxation at these prices: in each region, pick the switches with the lowest net cost."""
        paid, earnings = earn(prices)
        paid = paid * (1 - self._rounding)
        net = self._sync - earnings
        picks = np.lexsort((net, self._region))[self._firsts]
        return Point(prices, self._fixed + paid + float(net[picks].sum()), paid, net, picks)

    def pruned_regions(self, point: Point, wanted: float) -> list[Array]:
        """Return the regions without the switches that would lift the bound to `wanted` in place of the worst pick."""
        worst = np.maximum.reduceat(point.net[point.picks], np.cumsum(self._counts) - self._counts)
        kept = point.value + point.net - worst[self._region] < wanted
        kept[point.picks] = True
        return [self.switches[start:end][kept[start:end]] for start, end in pairwise(self._starts)]
