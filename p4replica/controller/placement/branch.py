"""Branch and bound over the replicas of one state, when walks are shortest.

What a further replica gains, the data that it saves less the sync that it adds, only shrinks as the set grows. So a
candidate that gains nothing can be dropped for good, and the gains that are left bound a branch. Two things tighten
that bound: replicas that are added together must sync with each other, and they partly save the same hops.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from p4replica.controller.placement.budget import Budget
from p4replica.controller.placement.costs import BLOCK_CELLS, StateCosts
from p4replica.controller.placement.descent import Replicas, beats
from p4replica.controller.placement.graph import Array
from p4replica.controller.placement.plan import TOLERANCE

_MOST_CELLS = 250_000_000
"""The switch-by-flow cells that the tables of all the open nodes may hold together."""
_MOST_PAIRED = 1500


@dataclass(frozen=True)
class _Node:
    """The sets that consist of `replicas` and some of `candidates`."""

    replicas: Replicas
    total: float
    candidates: Array
    gains: Array
    """What each candidate would gain if it were the only one added."""
    savings: Array
    """[candidate, flow]: the hops that it would save, for the flows that can still save any."""
    weights: Array


class _Tree:
    def __init__(self, costs: StateCosts, start: Replicas, step: float, budget: Budget) -> None:
        self.costs, self.step, self.budget = costs, step, budget
        self.distance, self.most = costs.graph.distance, costs.most
        self.best, self.least = start, np.inf
        self.offer(start)

    def offer(self, replicas: Replicas) -> None:
        total = self.costs.total(replicas)
        if beats(total, len(replicas), self.least, len(self.best)):
            self.best, self.least = tuple(sorted(replicas)), total
            margin = TOLERANCE * total
            # By size: a set is of interest only if its total is under this.
            self.wanted = np.full(self.most + 1, total - max(self.step - margin, margin))
            self.wanted[: len(replicas)] = total + margin

    def roots(self) -> Iterator[_Node]:
        """A node for each first replica. Its candidates are the switches that would do worse alone."""
        alone = self.costs.alone()
        order = np.argsort(alone, kind="stable")
        self.offer((int(order[0]),))
        hops = np.concatenate([self.costs.rows(block).astype(np.int32) for block in self.costs.blocks(order)])
        # Only the hops beyond each flow's shortest walk matter, and those mostly fit a byte.
        hops -= hops.min(axis=0)
        hops = hops.astype(np.min_scalar_type(int(hops.max(initial=0))))
        weights = self._weights(float(alone.max()))
        for first, switch in enumerate(order[:-1].tolist()):
            flows = np.flatnonzero(hops[first])
            own = hops[first, flows]
            savings = own - np.minimum(hops[first + 1 :].take(flows, axis=1), own)
            others = order[first + 1 :]
            gains = _weigh(savings, weights[flows]) - 2 * self.costs.rate * self.distance[switch, others]
            yield _Node((switch,), float(alone[switch]), others, gains, savings, weights[flows])

    def _weights(self, largest_sum: float) -> Array:
        """Single precision is twice as fast, and exact while every sum is a small multiple of a power of two."""
        quarters = self.costs.demand * 4
        exact = largest_sum * 4 < 2**24 and (quarters == np.round(quarters)).all()
        return self.costs.demand.astype(np.float32 if exact else np.float64)

    def children(self, node: _Node) -> Iterator[_Node]:
        """Offer the best set with one more replica, and branch wherever more could beat the best known."""
        size = len(node.replicas)
        order = np.argsort(-node.gains, kind="stable")[: np.count_nonzero(node.gains > 0)]
        if not len(order):
            return
        gains = node.gains[order]
        if node.total - gains[0] < self.wanted[size + 1]:
            self.offer((*node.replicas, int(node.candidates[order[0]])))
        more = np.arange(2, min(self.most - size, len(order)) + 1)
        # What 2, 3, ... more replicas must gain, each taken alone, given that each pair is at least a hop apart.
        needed = node.total - self.wanted[size + more] + self.costs.rate * more * (more - 1)
        sums = np.cumsum(gains[: len(more) + 1])
        possible = sums[1:] > needed
        if not possible.any():
            return
        order = order[: np.count_nonzero(gains > (needed - sums[:-1])[possible].min())]
        gains, candidates, more = gains[: len(order)], node.candidates[order], more[possible]
        flows = np.flatnonzero(node.savings[order].any(axis=0))
        savings, weights = node.savings[order].take(flows, axis=1), node.weights[flows]
        yield from self._branch(_Node(node.replicas, node.total, candidates, gains, savings, weights), more)

    def _branch(self, node: _Node, more: Array) -> Iterator[_Node]:
        """Each child adds one candidate, and keeps only those after it. Candidates come by falling gain."""
        size, count, rate = len(node.replicas), len(node.candidates), self.costs.rate
        more = more[more <= count]
        if not len(more):
            return
        needed = node.total - self.wanted[size + more]
        inner = rate * more * (more - 1)
        sums = np.concatenate([[0], np.cumsum(node.gains), np.full(more[-1], -np.inf)])
        firsts = np.arange(count)[:, None]
        leaders = np.count_nonzero((sums[firsts + more] - sums[firsts] - inner > needed).any(axis=1))
        paired = more[-1] > 2 and count <= _MOST_PAIRED
        rows = count if paired else leaders
        for start in range(0, leaders, rows if paired else 64):
            block = slice(start, rows if paired else min(rows, start + 64))
            shared = self._overlap(node, block)
            if self.budget.spent:
                return
            sync = 2 * rate * self.distance.take(node.candidates[block], axis=0).take(node.candidates, axis=1)
            # [i, j]: what j would gain after i.
            after = np.where(np.arange(count) > firsts[block], node.gains - shared - sync, 0)
            best = np.cumsum(-np.sort(-after, axis=1)[:, : more[-1] - 1], axis=1)
            bounds = node.gains[block, None] + best[:, more - 2] - rate * (more - 1) * (more - 2)
            if paired:
                for column in np.flatnonzero((bounds > needed).any(axis=0) & (more > 2)):
                    together = _gain_together(node.gains, shared, sync, more[column])
                    np.minimum(bounds[:, column], together, out=bounds[:, column])
            for row in np.flatnonzero((bounds > needed).any(axis=1)).tolist():
                first, kept = start + row, np.flatnonzero(after[row] > 0)
                savings = node.savings[kept]
                savings -= np.minimum(savings, node.savings[first])
                replicas = (*node.replicas, int(node.candidates[first]))
                total = node.total - node.gains[first]
                yield _Node(replicas, total, node.candidates[kept], after[row, kept], savings, node.weights)

    def _overlap(self, node: _Node, rows: slice) -> Array:
        """[i, j]: the load that both i and j would save, for j after i."""
        savings = node.savings
        shared = np.zeros((rows.stop - rows.start, len(savings)))
        step = max(1, min(16, BLOCK_CELLS // max(1, savings.size))) if len(savings) * savings.size > 50_000 else 64
        for start in range(rows.start, rows.stop, step):
            if self.budget.spent:
                break
            stop = min(start + step, rows.stop)
            both = np.minimum(savings[start:stop, None], savings[start:]).reshape(-1, savings.shape[1])
            shared[start - rows.start : stop - rows.start, start:] = _weigh(both, node.weights).reshape(
                stop - start, -1
            )
        return shared


def _weigh(hops: Array, weights: Array) -> Array:
    step = max(1, BLOCK_CELLS // max(1, len(weights)))
    sums = np.empty(len(hops))
    for start in range(0, len(hops), step):
        sums[start : start + step] = hops[start : start + step].astype(weights.dtype) @ weights
    return sums


def _gain_together(gains: Array, shared: Array, sync: Array, count: int) -> Array:
    """For each candidate, the most that it and `count` - 1 later ones can gain.

    The largest of k savings is at most their sum less 2/k of the smaller of each pair (Kwerel's bound on a union).
    That makes the gain a sum over pairs, and each member can at best have its own best partners (Gilmore and Lawler).
    """
    shared = np.triu(shared, 1)
    pairs = (gains[:, None] + gains) / (count - 1) - (shared + shared.T) * (2 / count) - sync
    np.fill_diagonal(pairs, -np.inf)
    partners = np.partition(pairs, -(count - 2), axis=1)[:, -(count - 2) :].sum(axis=1)
    pairs += partners / 2
    pairs[np.tri(len(gains), dtype=bool)] = -np.inf
    bound: Array = np.partition(pairs, -(count - 1), axis=1)[:, -(count - 1) :].sum(axis=1)
    return bound


def branch_and_bound(costs: StateCosts, start: Replicas, step: float, budget: Budget) -> tuple[Replicas, bool]:
    """The best replicas found, no worse than `start`, and whether they are proven best. Totals are multiples of `step`."""
    if costs.most == 1:
        return (int(costs.alone().argmin()),), True
    if budget.spent or costs.cells * min(costs.most + 4, 12) > _MOST_CELLS:
        return start, False
    tree = _Tree(costs, start, step, budget)
    open_nodes = [tree.roots()]
    while open_nodes and not budget.spent:
        if node := next(open_nodes[-1], None):
            open_nodes.append(tree.children(node))
        else:
            open_nodes.pop()
    return tree.best, not open_nodes
