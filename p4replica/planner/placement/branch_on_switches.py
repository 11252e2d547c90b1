"""Branch and bound over the replicas of one state, when walks are shortest.

What a further replica gains, the data that it saves less the sync that it adds, only shrinks as the set grows. So a
candidate that gains nothing can be dropped for good, and the best gains that are left bound a branch. A set that is
still too small must grow even at a loss, so there a bonus keeps all gains positive. The tree is walked depth first in
batches of nodes, so that the time goes into NumPy's loops and not into Python's.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from p4replica.planner.model.graph import Array
from p4replica.planner.model.placement_costs import BLOCK_CELLS, Incumbent, StateCosts
from p4replica.planner.model.time_budget import Budget

_BATCH_CELLS = 40_000


@dataclass(frozen=True)
class _Nodes:
    """Nodes of one depth, a row each. A node stands for the sets that hold its replicas and some of its candidates.

    Switches are numbered among the allowed ones.
    """

    replicas: Array
    detours: Array
    """For each flow, the cost beyond its shortest walk, through the best of the replicas."""
    sync: Array
    """The cost of the sync among the replicas."""
    apart: Array
    """For each switch, the sum of its distances to the replicas."""
    candidates: Array
    """For each switch, whether it may be added."""


class _Tree:
    """The branch-and-bound tree of one state.

    To keep loads exact, they are counted from the cost of the shortest walks up, and in whole steps where they have
    one.
    """

    def __init__(self, costs: StateCosts, best: Incumbent, budget: Budget) -> None:
        self.costs = costs
        self.best = best
        self.budget = budget
        self.work = 0
        """The cells that were handled since this was last reset."""
        graph = costs.graph
        allowed = costs.allowed
        self.batch = max(1, _BATCH_CELLS // len(allowed))
        self.unit = best.step or 1.0
        # Where lengths are small multiples of one step, they are held as integers of the narrowest type.
        whole = bool(graph.step and 2 * graph.distance.max(initial=0).item() < 2**16 * graph.step)
        hop = graph.step if whole else 1.0
        longest = 2 * float(graph.distance.max()) / hop
        kind = np.min_scalar_type(round(longest)) if whole else np.dtype(float)

        def in_steps(lengths: Array) -> Array:
            return (np.rint(lengths / hop) if whole and not graph.in_hops else lengths).astype(kind)

        self.distance = in_steps(graph.distance.take(allowed, axis=0).take(allowed, axis=1))
        shortest = costs.shortest()
        self.base = float(shortest @ costs.demand)
        self.detours = np.empty((len(allowed), len(shortest)), kind)
        for block in costs.blocks(np.arange(len(allowed))):
            self._spend(0)
            self.detours[block] = in_steps(costs.rows(allowed[block]) - shortest)
        self._set_weights(hop, longest, whole)

    def _set_weights(self, hop: float, longest: float, whole: bool) -> None:
        """Express the demands and the sync rate in units, for lengths that are counted in steps of `hop`."""
        costs = self.costs
        graph = costs.graph
        weights = costs.demand * hop / self.unit
        rate = 2 * costs.rate * hop / self.unit
        # Single precision is twice as fast, and exact for whole numbers up to 2^24.
        exact = self.best.step and whole and longest * (weights.sum() + 2 * rate * costs.most**2) < 2**24
        self.weights: Array = weights.round().astype(np.float32) if exact else weights
        self.rate = np.float32(round(rate)) if exact else np.float64(rate)
        self.inner = self.rate / 2 * graph.least_pair_distance(np.arange(costs.most + 1)) / hop
        """For each number of replicas, a lower bound on the sync among them."""
        self.counted = self.rate * (2 if graph.in_hops else float(graph.cost.min()) / hop)
        """The most that `inner` counts for any one pair."""
        margin = 1 if exact else longest * weights.max(initial=0) or 1
        self.bonus = float(self.rate * longest * costs.least + margin)
        """This exceeds the sync that any further replica adds to a set that is still too small."""

    def _spend(self, cells: int) -> None:
        self.work += cells
        self.budget.check()

    def _wanted(self, counts: Iterable[int]) -> Array:
        wanted = [self.best.wanted(count) if count >= self.costs.least else -np.inf for count in counts]
        return np.asarray((np.array(wanted) - self.base) / self.unit)

    def roots(self) -> Iterator[_Nodes]:
        """Yield a node for each first replica. Its candidates are the switches that would do worse alone."""
        order = np.argsort(self.costs.alone(), kind="stable")
        rank = np.argsort(order)
        if self.costs.least == 1:
            self.best.offer((int(self.costs.allowed[order[0]]),))
        self.batch = max(1, min(self.batch, 32 * BLOCK_CELLS // max(1, len(self.weights))))
        for start in range(0, len(order), self.batch):
            first = order[start : start + self.batch]
            apart = self.distance[first].astype(self.weights.dtype)
            yield _Nodes(first[:, None], self.detours[first], np.zeros(len(first)), apart, rank > rank[first, None])

    def _gains(self, nodes: _Nodes, data: Array, bonus: float) -> Array:
        """Return what each candidate would gain if it were the only one added, or 0, indexed [node, switch]."""
        cells = np.flatnonzero(nodes.candidates)
        node = cells // len(self.detours)
        switch = cells - node * len(self.detours)
        after = np.empty(len(cells), self.weights.dtype)
        step = max(1, BLOCK_CELLS // max(1, len(self.weights)))
        for start in range(0, len(cells), step):
            part = slice(start, start + step)
            detours = nodes.detours.take(node[part], axis=0)
            np.minimum(detours, self.detours.take(switch[part], axis=0), out=detours)
            np.matmul(detours.astype(after.dtype), self.weights, out=after[part])
            self._spend(detours.size)
        gains = np.zeros_like(nodes.apart)
        gains.ravel()[cells] = np.maximum(0, data.take(node) + bonus - after - self.rate * nodes.apart.take(cells))
        self._spend(gains.size)
        return gains

    def children(self, nodes: _Nodes) -> Iterator[_Nodes]:
        """Offer the best set with one more replica, and branch wherever several more could beat the best known."""
        size = nodes.replicas.shape[1]
        data = nodes.detours.astype(self.weights.dtype) @ self.weights
        bonus = self.bonus if size < self.costs.least else 0.0
        gains = self._gains(nodes, data, bonus)
        total = data + nodes.sync
        most_gain = gains.max(axis=1)
        after = np.where(most_gain > 0, total - most_gain + bonus, np.inf)
        lowest = int(after.argmin())
        if after[lowest] < self._wanted([size + 1])[0]:
            self.best.offer(tuple(self.costs.allowed[[*nodes.replicas[lowest], gains[lowest].argmax()]].tolist()))
        more = np.arange(2, self.costs.most - size + 1)
        # [node, count]: what that many more replicas must gain, each taken alone, to pay for syncing with each other.
        needed = total[:, None] - self._wanted(size + more) + self.inner[more] + bonus * more
        alive = np.flatnonzero((most_gain[:, None] * more > needed).any(axis=1) & (most_gain > 0))
        if not len(alive):
            return
        least = _least_gains(-np.sort(-gains[alive], axis=1), needed[alive])
        can_win = (least < np.inf).any(axis=1)
        yield from self._branch(nodes, gains, alive[can_win], least[can_win])

    def _branch(self, nodes: _Nodes, gains: Array, alive: Array, least: Array) -> Iterator[_Nodes]:
        """Yield, in batches, a child of the `alive` nodes for each place at which `least` is finite."""
        order = np.argsort(-gains[alive], axis=1, kind="stable")
        parents, places = np.nonzero(least < np.inf)
        for start in range(0, len(parents), self.batch):
            parent = parents[start : start + self.batch]
            place = places[start : start + self.batch]
            node = alive[parent]
            new = order[parent, place]
            gain = gains.take(node, axis=0)
            own = gains[node, new][:, None]
            hops = self.distance.take(new, axis=0)
            # A child keeps only the candidates that come after its new replica, so that no set is met twice.
            later = (gain < own) | ((gain == own) & (np.arange(gain.shape[1]) > new[:, None]))
            gain -= self.rate * hops
            # `least` already counts some sync between the two.
            worth = np.maximum(0, least[parent, place] - self.counted)[:, None]
            yield _Nodes(
                np.column_stack([nodes.replicas[node], new]),
                np.minimum(nodes.detours.take(node, axis=0), self.detours.take(new, axis=0)),
                nodes.sync[node] + self.rate * nodes.apart[node, new],
                nodes.apart.take(node, axis=0) + hops,
                later & (gain > worth),
            )


def _least_gains(ranked: Array, needed: Array) -> Array:
    """Return what any later candidate must gain to be of use, once the one at each place is added.

    `ranked` holds each node's gains in falling order. The result is indexed [node, place], and is infinite where the
    branch cannot win.
    """
    width = np.count_nonzero(ranked.any(axis=0))
    least = np.full((len(ranked), width), np.inf)
    ahead = ranked[:, :width].astype(float)
    for further in range(1, min(width, needed.shape[1] + 1)):
        last = ranked[:, further:width]
        places = slice(0, width - further)
        short = np.maximum(0, needed[:, further - 1, None] - ahead[:, places])
        np.minimum(least[:, places], short, out=least[:, places], where=last > short)
        ahead[:, places] += last
    return least


def gain_steps(costs: StateCosts, best: Incumbent, budget: Budget) -> Iterator[int]:
    """Improve `best` until it is proven, and say after each step how many cells it took. Raises OutOfTimeError."""
    if costs.most == 1 or (costs.least == 1 and not costs.cells):
        best.offer((int(costs.allowed[costs.alone().argmin()]),))
        return
    tree = _Tree(costs, best, budget)
    open_nodes = [tree.roots()]
    while open_nodes:
        nodes = next(open_nodes[-1], None)
        if nodes:
            open_nodes.append(tree.children(nodes))
        else:
            open_nodes.pop()
        yield tree.work
        tree.work = 0
