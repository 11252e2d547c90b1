"""The Lagrangian bound on the sets of replicas that have a given number in each of some disjoint regions.

Every flow pays a price for its detour, and every replica earns back what it undercuts those prices by. For any prices,
a set costs at least the prices, less its earnings, plus its sync.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from p4replica.planner.costs import StateCosts
from p4replica.planner.detours import Earn
from p4replica.planner.graph import Array

_ROUNDING = 1e-5
"""The share by which a sum in single precision may be off. Every bound is lowered by it."""


@dataclass(frozen=True)
class Point:
    """The bound at some prices."""

    prices: Array
    value: float
    paid: float
    net: Array
    """By place in `switches`: sync less earnings."""
    picks: Array
    """The places that give the bound, region by region."""


class Relaxation:
    """`fixed` is what every such set costs: the shortest walks, and a bound on sync.

    In a mesh that is the sync within each region, and each pair of replicas in different regions adds `rate`.
    """

    def __init__(
        self, costs: StateCosts, regions: list[Array], counts: list[int], fixed: float, rate: float = 0.0
    ) -> None:
        self.switches, self._counts, self._fixed = np.concatenate(regions), np.array(counts), fixed
        self._starts = np.cumsum([0, *map(len, regions)])
        self._region = np.repeat(np.arange(len(regions)), np.diff(self._starts))
        ranks = np.arange(len(self.switches)) - self._starts[self._region]
        self._firsts = np.flatnonzero(ranks < self._counts[self._region])
        self._rounding = _ROUNDING * (costs.most + 1)
        self._sync = rate * self._apart(costs.graph.distance) if len(regions) > 1 and rate else 0.0

    def _apart(self, distance: Array) -> Array:
        """By switch: its part of a bound on the distances to and from the replicas of other regions.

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
        paid, earnings = earn(prices)
        paid, net = paid * (1 - self._rounding), self._sync - earnings
        picks = np.lexsort((net, self._region))[self._firsts]
        return Point(prices, self._fixed + paid + float(net[picks].sum()), paid, net, picks)

    def hopeful(self, point: Point, wanted: float) -> list[Array]:
        """The regions without the switches that would lift the bound to `wanted` in place of the worst pick."""
        worst = np.maximum.reduceat(point.net[point.picks], np.cumsum(self._counts) - self._counts)
        kept = point.value + point.net - worst[self._region] < wanted
        kept[point.picks] = True
        return [self.switches[start:end][kept[start:end]] for start, end in pairwise(self._starts)]
