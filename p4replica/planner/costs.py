"""What a placement costs when every walk is a shortest one. Chains are followed by dynamic programming."""

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from p4replica.planner.graph import Array
from p4replica.planner.problem import Problem, Sites, Traffic

BLOCK_CELLS = 120_000
"""Switch-by-flow tables are handled in blocks of about this size, which stay in the processor's cache."""
_KEPT_CELLS = 30_000_000


def hops_through(distance: Array, ends: Array, stops: Sequence[Sequence[int]], targets: Sequence[int] | Array) -> Array:
    """[target, end]: the fewest hops from each of `ends`, through one switch of each stop in turn, to each target."""
    if not stops:
        return distance.take(targets, axis=0).take(ends, axis=1)
    so_far = hops_through(distance, ends, stops[:-1], stops[-1])
    # Two distances fit the table's narrow type, and a longer sum may not.
    onward = distance.take(stops[-1], axis=0).take(targets, axis=1).astype(np.int32)
    hops: Array = onward[0][:, None] + so_far[0]
    for step, before in zip(onward[1:], so_far[1:], strict=True):
        np.minimum(hops, step[:, None] + before, out=hops)
    return hops


def _hops_via(distance: Array, traffic: Traffic, sites: Sites, position: int, switches: Sequence[int] | Array) -> Array:
    """[switch, flow]: the length of each flow's walk if that switch serves this position of its chain."""
    stops = [sites[state] for state in traffic.chain]
    before = hops_through(distance, traffic.src, stops[:position], switches)
    return np.asarray(before + hops_through(distance, traffic.dst, stops[:position:-1], switches))


def _walk_hops(distance: Array, traffic: Traffic, sites: Sites, chain: Sequence[int]) -> Array:
    """The length of each flow's shortest walk through these states."""
    if not chain:
        return np.asarray(distance[traffic.src, traffic.dst])
    stops = [sites[state] for state in chain]
    hops = hops_through(distance, traffic.src, stops[:-1], stops[-1])
    hops += hops_through(distance, traffic.dst, [], stops[-1])
    return np.asarray(hops.min(axis=0))


def sync_hops(distance: Array, replicas: Sequence[int]) -> int:
    """Hops summed over all ordered pairs."""
    return int(distance.take(replicas, axis=0).take(replicas, axis=1).sum())


def total_load(problem: Problem, sites: Sites, parts: list[Traffic] | None = None) -> float:
    """All the sync, and the data of these parts of the traffic, or of all of it."""
    distance = problem.graph.distance
    total = sum(rate * sync_hops(distance, replicas) for rate, replicas in zip(problem.rates, sites, strict=True))
    for traffic in problem.traffic if parts is None else parts:
        total += float(_walk_hops(distance, traffic, sites, traffic.chain) @ traffic.demand)
    return total


class StateCosts:
    """The load that depends on where one state is, while the other states stay at `sites`.

    A flow's walk is then as long as the least of its entries in the rows of the replicas: facility location.
    """

    def __init__(self, problem: Problem, state: int, sites: Sites, traffic: list[Traffic] | None = None) -> None:
        self.graph = problem.graph
        self.rate = problem.rates[state]
        self.most = problem.most[state]
        self._state, self._sites = state, sites
        self._traffic = [part for part in (problem.traffic if traffic is None else traffic) if state in part.chain]
        self.demand: Array = np.concatenate([part.demand for part in self._traffic] or [np.zeros(0)])
        self.cells = self.graph.size * len(self.demand)
        self._kept = self.cells * len(problem.most) <= _KEPT_CELLS
        self.scale = float(self.demand.max(initial=0)) or 1.0
        self.weights: Array = (self.demand / self.scale).astype(np.float32)
        """The demands over `scale`, in the precision of the rows."""

    @cached_property
    def _table(self) -> Array:
        return np.concatenate([self._compute(block) for block in self.blocks()])

    def _compute(self, switches: Sequence[int] | Array) -> Array:
        parts = [
            _hops_via(self.graph.distance, part, self._sites, part.chain.index(self._state), switches)
            for part in self._traffic
        ]
        return np.concatenate(parts or [np.zeros((len(switches), 0))], axis=1, dtype=np.float32, casting="unsafe")

    def rows(self, switches: Sequence[int] | Array) -> Array:
        """[switch, flow]: the hops of each flow through each of these switches. Whole numbers, as floats for BLAS."""
        return self._table.take(switches, axis=0) if self._kept else self._compute(switches)

    def blocks(self, switches: Array | None = None) -> Iterator[Array]:
        """These switches, or all, in groups whose rows are small enough to hold."""
        switches = np.arange(self.graph.size) if switches is None else switches
        step = max(1, BLOCK_CELLS // max(1, len(self.demand)))
        return (switches[start : start + step] for start in range(0, len(switches), step))

    def total(self, replicas: Sequence[int]) -> float:
        data = float(self.rows(replicas).min(axis=0) @ self.demand)
        return data + self.rate * sync_hops(self.graph.distance, replicas)

    def shortest(self) -> Array:
        """Each flow's hops if this state were everywhere."""
        return np.concatenate(
            [
                _walk_hops(self.graph.distance, part, self._sites, [s for s in part.chain if s != self._state])
                for part in self._traffic
            ]
        ).astype(float)

    def alone(self) -> Array:
        """The total with one replica, for each switch."""
        if any(len(part.chain) > 1 for part in self._traffic):
            return np.concatenate([self.rows(block) @ self.demand for block in self.blocks()])
        # Without chains only the demand that starts or ends at each switch matters, however many flows there are.
        ends = np.zeros(self.graph.size)
        for part in self._traffic:
            ends += np.bincount(part.src, part.demand, len(ends)) + np.bincount(part.dst, part.demand, len(ends))
        totals: Array = np.einsum("ij,j->i", self.graph.distance, ends)
        return totals
