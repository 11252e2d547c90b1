"""What a placement costs when every walk is a shortest one. Chains are followed by dynamic programming."""

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from p4replica.planner.model.graph import Array
from p4replica.planner.model.plan import TOLERANCE
from p4replica.planner.model.problem import Problem, Sites, Traffic

Replicas = tuple[int, ...]

BLOCK_CELLS = 120_000
"""Switch-by-flow tables are handled in blocks of about this size, which stay in the processor's cache."""
_KEPT_CELLS = 30_000_000


def beats(total: float, count: int, other_total: float, other_count: int) -> bool:
    """Less cost wins, and at equal cost fewer replicas."""
    margin = TOLERANCE * min(total, other_total)
    return total < other_total - margin or (total <= other_total + margin and count < other_count)


def cost_through(distance: Array, ends: Array, stops: Sequence[Sequence[int]], targets: Sequence[int] | Array) -> Array:
    """[target, end]: the least cost from each of `ends`, through one switch of each stop in turn, to each target."""
    if not stops:
        return distance.take(targets, axis=0).take(ends, axis=1)
    so_far = cost_through(distance, ends, stops[:-1], stops[-1])
    # Two distances fit the table's narrow type, and a longer sum may not.
    onward = distance.take(stops[-1], axis=0).take(targets, axis=1).astype(np.promote_types(distance.dtype, np.int32))
    costs: Array = onward[0][:, None] + so_far[0]
    for step, before in zip(onward[1:], so_far[1:], strict=True):
        np.minimum(costs, step[:, None] + before, out=costs)
    return costs


def _cost_via(distance: Array, traffic: Traffic, sites: Sites, position: int, switches: Sequence[int] | Array) -> Array:
    """[switch, flow]: the length of each flow's walk if that switch serves this position of its chain."""
    stops = [sites[state] for state in traffic.chain]
    before = cost_through(distance, traffic.src, stops[:position], switches)
    return np.asarray(before + cost_through(distance, traffic.dst, stops[:position:-1], switches))


def _walk_costs(distance: Array, traffic: Traffic, sites: Sites, chain: Sequence[int]) -> Array:
    """The length of each flow's shortest walk through these states."""
    if not chain:
        return np.asarray(distance[traffic.src, traffic.dst])
    stops = [sites[state] for state in chain]
    costs = cost_through(distance, traffic.src, stops[:-1], stops[-1])
    costs += cost_through(distance, traffic.dst, [], stops[-1])
    return np.asarray(costs.min(axis=0))


def total_cost(problem: Problem, sites: Sites, parts: list[Traffic] | None = None) -> float:
    """All the sync, and the data of these parts of the traffic, or of all of it."""
    distance = problem.graph.distance
    total = sum(sync.cost(replicas) for sync, replicas in zip(problem.syncs, sites, strict=True))
    for traffic in problem.traffic if parts is None else parts:
        total += float(_walk_costs(distance, traffic, sites, traffic.chain) @ traffic.demand)
    return total


class StateCosts:
    """The cost that depends on where one state is, while the other states stay at `sites`.

    A flow's walk is then as long as the least of its entries in the rows of the replicas: facility location.
    """

    def __init__(self, problem: Problem, state: int, sites: Sites, traffic: list[Traffic] | None = None) -> None:
        self.graph = problem.graph
        self.sync = problem.syncs[state]
        self.least, self.most = problem.least[state], problem.most[state]
        self.allowed: Array = np.array(problem.allowed[state], dtype=np.intp)
        self._state, self._sites = state, sites
        self._traffic = [part for part in (problem.traffic if traffic is None else traffic) if state in part.chain]
        self.demand: Array = np.concatenate([part.demand for part in self._traffic] or [np.zeros(0)])
        self.cells = len(self.allowed) * len(self.demand)
        self._kept = self.graph.size * len(self.demand) * len(problem.most) <= _KEPT_CELLS
        self.scale = float(self.demand.max(initial=0)) or 1.0
        # Single precision is twice as fast, and exact for hops.
        self.weights: Array = (self.demand / self.scale).astype(np.float32 if self.graph.in_hops else np.float64)
        """The demands over `scale`, in the precision of the rows."""

    @cached_property
    def _table(self) -> Array:
        return np.concatenate([self._compute(block) for block in self.blocks(np.arange(self.graph.size))])

    def _compute(self, switches: Sequence[int] | Array) -> Array:
        parts = [
            _cost_via(self.graph.distance, part, self._sites, part.chain.index(self._state), switches)
            for part in self._traffic
        ]
        parts = parts or [np.zeros((len(switches), 0))]
        return np.concatenate(parts, axis=1, dtype=self.weights.dtype, casting="unsafe")

    def rows(self, switches: Sequence[int] | Array) -> Array:
        """[switch, flow]: the length of each flow's walk through each of these switches, as floats for BLAS."""
        return self._table.take(switches, axis=0) if self._kept else self._compute(switches)

    def columns(self, switches: Array, flows: Array) -> Iterator[tuple[Array, Array]]:
        """Some of `flows`, which rise, and their [flow, switch], block by block. For many flows this beats `rows`."""
        first, step = 0, max(1, BLOCK_CELLS // len(switches))
        for part in self._traffic:
            position, stops = part.chain.index(self._state), [self._sites[state] for state in part.chain]
            before = self._from_everywhere(stops[:position], switches)
            after = self._from_everywhere(stops[:position:-1], switches) if len(stops) > 1 else before
            own = flows[(flows >= first) & (flows < first + len(part.demand))]
            for start in range(0, len(own), step):
                block = own[start : start + step]
                yield block, before.take(part.src[block - first], axis=0) + after.take(part.dst[block - first], axis=0)
            first += len(part.demand)

    def _from_everywhere(self, stops: Sequence[Replicas], switches: Array) -> Array:
        distance, everywhere = self.graph.distance, np.arange(self.graph.size)
        if stops:
            return np.ascontiguousarray(cost_through(distance, everywhere, stops, switches).T)
        return distance if np.array_equal(switches, everywhere) else distance.take(switches, axis=1)

    def allowed_of(self, switches: Array) -> Array:
        return switches if len(self.allowed) == self.graph.size else switches[np.isin(switches, self.allowed)]

    def blocks(self, switches: Array | None = None) -> Iterator[Array]:
        """These switches, or all that are allowed, in groups whose rows are small enough to hold."""
        switches = self.allowed if switches is None else switches
        step = max(1, BLOCK_CELLS // max(1, len(self.demand)))
        return (switches[start : start + step] for start in range(0, len(switches), step))

    @property
    def rate(self) -> float:
        """Of a plain sync."""
        return self.sync.rates[False]

    def data(self, replicas: Sequence[int]) -> float:
        return float(self.rows(replicas).min(axis=0) @ self.demand)

    def total(self, replicas: Sequence[int]) -> float:
        return self.data(replicas) + self.sync.cost(replicas)

    def shortest(self) -> Array:
        """The length of each flow's walk if this state were everywhere."""
        return np.concatenate(
            [
                _walk_costs(self.graph.distance, part, self._sites, [s for s in part.chain if s != self._state])
                for part in self._traffic
            ]
            or [np.zeros(0)]
        ).astype(float)

    def alone(self) -> Array:
        """The total with one replica, for each allowed switch."""
        if any(len(part.chain) > 1 for part in self._traffic):
            return np.concatenate([self.rows(block) @ self.demand for block in self.blocks()])
        # Without chains only the demand that starts or ends at each switch matters, however many flows there are.
        ends = np.zeros(self.graph.size)
        for part in self._traffic:
            ends += np.bincount(part.src, part.demand, len(ends)) + np.bincount(part.dst, part.demand, len(ends))
        totals: Array = np.einsum("ij,j->i", self.graph.distance, ends)
        return totals.take(self.allowed)


class Incumbent:
    """The best replicas known of one state. Totals are multiples of `step`, unless that is 0."""

    def __init__(self, costs: StateCosts, replicas: Replicas, step: float) -> None:
        self._costs, self.step = costs, step
        self.replicas, self.total = replicas, costs.total(replicas)

    def offer(self, replicas: Replicas) -> None:
        total = self._costs.total(replicas)
        if beats(total, len(replicas), self.total, len(self.replicas)):
            self.replicas, self.total = tuple(sorted(replicas)), total

    def wanted(self, count: int) -> float:
        """What a set of so many replicas must cost less than. Only a smaller set wins a tie."""
        margin = TOLERANCE * self.total
        if count < len(self.replicas):
            return self.total + max(margin, 1e-300)
        return self.total - max(self.step - margin, margin)
