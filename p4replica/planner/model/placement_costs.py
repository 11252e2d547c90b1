"""What a placement costs when every walk is a shortest one. Chains are followed by dynamic programming."""

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from p4replica.planner.model.graph import Array
from p4replica.planner.model.plan import TOLERANCE
from p4replica.planner.model.problem import Problem, Sites, Traffic

Replicas = tuple[int, ...]
"""The numbers of the switches that hold one state."""

BLOCK_CELLS = 120_000
"""Switch-by-flow tables are handled in blocks of about this size, which stay in the processor's cache."""
_KEPT_CELLS = 30_000_000


def beats(total: float, count: int, other_total: float, other_count: int) -> bool:
    """Whether one placement is better than another: it costs less, or as much with fewer replicas."""
    margin = TOLERANCE * min(total, other_total)
    return total < other_total - margin or (total <= other_total + margin and count < other_count)


def cost_through(distance: Array, ends: Array, stops: Sequence[Sequence[int]], targets: Sequence[int] | Array) -> Array:
    """Return the least cost from each of `ends`, through one switch of each stop in turn, to each target.

    The table is indexed [target, end].
    """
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
    """Return the length of each flow's walk if each switch serves this position of its chain, as [switch, flow]."""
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
    """Return the cost of all sync, plus that of the data of these `parts` of the traffic, or of all of it."""
    distance = problem.graph.distance
    total = sum(sync.cost(replicas) for sync, replicas in zip(problem.syncs, sites, strict=True))
    for traffic in problem.traffic if parts is None else parts:
        total += float(_walk_costs(distance, traffic, sites, traffic.chain) @ traffic.demand)
    return total


class StateCosts:
    """The cost that depends on where one state is, while the other states stay at `sites`.

    This is a facility location problem. A table has a row for each switch, with the length of each flow's walk if it
    uses a replica there. A flow pays the least of its entries in the rows of the replicas.
    """

    def __init__(self, problem: Problem, state: int, sites: Sites, traffic: list[Traffic] | None = None) -> None:
        self.graph = problem.graph
        self.sync = problem.syncs[state]
        self.least = problem.least[state]
        self.most = problem.most[state]
        self.allowed: Array = np.array(problem.allowed[state], dtype=np.intp)
        self._state = state
        self._sites = sites
        self._traffic = [part for part in (problem.traffic if traffic is None else traffic) if state in part.chain]
        self.demand: Array = np.concatenate([part.demand for part in self._traffic] or [np.zeros(0)])
        self.cells = len(self.allowed) * len(self.demand)
        """The size of the switch-by-flow table. The searches measure their work in such cells."""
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
        """Return the table's rows for these switches, indexed [switch, flow], as floats for the sake of BLAS."""
        return self._table.take(switches, axis=0) if self._kept else self._compute(switches)

    def columns(self, switches: Array, flows: Array) -> Iterator[tuple[Array, Array]]:
        """Yield the table block by block, as some of the `flows` and their entries [flow, switch].

        `flows` must be in rising order. For many flows this is faster than `rows`.
        """
        step = max(1, BLOCK_CELLS // len(switches))
        first = 0
        for part in self._traffic:
            position = part.chain.index(self._state)
            stops = [self._sites[state] for state in part.chain]
            before = self._from_everywhere(stops[:position], switches)
            after = self._from_everywhere(stops[:position:-1], switches) if len(stops) > 1 else before
            own = flows[(flows >= first) & (flows < first + len(part.demand))]
            for start in range(0, len(own), step):
                block = own[start : start + step]
                yield block, before.take(part.src[block - first], axis=0) + after.take(part.dst[block - first], axis=0)
            first += len(part.demand)

    def _from_everywhere(self, stops: Sequence[Replicas], switches: Array) -> Array:
        distance = self.graph.distance
        everywhere = np.arange(self.graph.size)
        if stops:
            return np.ascontiguousarray(cost_through(distance, everywhere, stops, switches).T)
        return distance if np.array_equal(switches, everywhere) else distance.take(switches, axis=1)

    def allowed_of(self, switches: Array) -> Array:
        """Return those of the switches that may hold the state."""
        return switches if len(self.allowed) == self.graph.size else switches[np.isin(switches, self.allowed)]

    def blocks(self, switches: Array | None = None) -> Iterator[Array]:
        """Split these switches, or all that are allowed, into groups whose rows are small enough to hold."""
        switches = self.allowed if switches is None else switches
        step = max(1, BLOCK_CELLS // max(1, len(self.demand)))
        return (switches[start : start + step] for start in range(0, len(switches), step))

    @property
    def rate(self) -> float:
        """The sync rate of the state's mesh, on links without delay."""
        return self.sync.rates[False]

    def data(self, replicas: Sequence[int]) -> float:
        """Return the cost of the flows that pass the state, when each uses its best replica."""
        return float(self.rows(replicas).min(axis=0) @ self.demand)

    def total(self, replicas: Sequence[int]) -> float:
        """Return the cost of those flows and of the state's sync together."""
        return self.data(replicas) + self.sync.cost(replicas)

    def shortest(self) -> Array:
        """Return the length that each flow's walk would have if this state were on every switch."""
        lengths = []
        for part in self._traffic:
            other_states = [state for state in part.chain if state != self._state]
            lengths.append(_walk_costs(self.graph.distance, part, self._sites, other_states))
        return np.concatenate(lengths or [np.zeros(0)]).astype(float)

    def alone(self) -> Array:
        """Return, for each allowed switch, the total if it held the only replica."""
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
        self._costs = costs
        self.step = step
        self.replicas = replicas
        self.total = costs.total(replicas)

    def offer(self, replicas: Replicas) -> None:
        """Keep these replicas if they are better than the best so far."""
        total = self._costs.total(replicas)
        if beats(total, len(replicas), self.total, len(self.replicas)):
            self.replicas = tuple(sorted(replicas))
            self.total = total

    def wanted(self, count: int) -> float:
        """Return what a set of `count` replicas must cost less than, to be better. Only a smaller set wins a tie."""
        margin = TOLERANCE * self.total
        if count < len(self.replicas):
            return self.total + max(margin, 1e-300)
        return self.total - max(self.step - margin, margin)
