"""Improve the replicas of one state by adding, dropping and moving one at a time, until nothing helps."""

import numpy as np

from p4replica.planner.budget import Budget
from p4replica.planner.costs import BLOCK_CELLS, Replicas, StateCosts, beats
from p4replica.planner.graph import Array
from p4replica.planner.plan import TOLERANCE


class _Position:
    """A set of replicas, with what it takes to price every move from it in one pass over a block of switches."""

    def __init__(self, costs: StateCosts, replicas: Replicas) -> None:
        self.costs, self.replicas = costs, replicas
        rows = costs.rows(replicas)
        if len(replicas) == 1:
            self._best, self._second = rows[0], np.full_like(rows[0], np.inf)
        else:
            self._best, self._second = np.minimum(rows[0], rows[1]), np.maximum(rows[0], rows[1])
        for row in rows[2:]:
            np.minimum(self._second, np.maximum(self._best, row), out=self._second)
            np.minimum(self._best, row, out=self._best)
        # Single precision only ranks the moves; the chosen one is costed again in full.
        self._weights = costs.weights
        self._served = ((rows == self._best) * self._weights).T
        self._apart = costs.graph.distance.take(replicas, axis=0) * (2 * costs.rate / costs.scale)
        self._own_sync = self._apart.take(replicas, axis=1).sum(axis=1)
        self.total = float(self._best @ costs.demand + self._own_sync.sum() / 2 * costs.scale)

    def best_move(self, switches: Array) -> Replicas | None:
        """The most promising of all drops, and all additions of and moves to one of `switches`."""
        rows = self.costs.rows(switches)
        with_new = np.minimum(rows, self._best)
        # What a flow loses when its own replica leaves, given the newcomer.
        np.minimum(rows, self._second, out=rows)
        rows -= with_new
        with_new -= self._best
        apart = self._apart.take(switches, axis=1)
        adds = with_new @ self._weights + apart.sum(axis=0)
        if not self.costs.rate:
            adds += TOLERANCE
        moves = rows @ self._served + adds[:, None] - apart.T - self._own_sync
        if self.costs.least > 1:
            # A move onto another replica is a drop.
            moves[(switches[:, None] == self.replicas).any(axis=1)] = np.inf
        new, old = divmod(int(moves.argmin()), len(self.replicas))
        change, result = moves[new, old], {*self.replicas[:old], *self.replicas[old + 1 :], int(switches[new])}
        if len(self.replicas) < self.costs.most and adds.min() <= change:
            change, result = adds.min(), {*self.replicas, int(switches[adds.argmin()])}
        if len(self.replicas) > self.costs.least:
            drops = (self._second - self._best) @ self._served - self._own_sync
            old = int(drops.argmin())
            if drops[old] <= min(change, 0) + 1e-6 * self._own_sync[old]:
                return self.replicas[:old] + self.replicas[old + 1 :]
        return tuple(sorted(result)) if change < 0 else None

    def improved(self, switches: Array) -> "_Position | None":
        move = self.best_move(switches)
        if move is None:
            return None
        after = _Position(self.costs, move)
        return after if beats(after.total, len(move), self.total, len(self.replicas)) else None


def descend(
    costs: StateCosts, replicas: Replicas, candidates: Array, budget: Budget, seen: set[Replicas] | None = None
) -> Replicas:
    """Try `candidates` block by block, taking each block's best move, until a whole round brings nothing.

    It also stops on reaching a set in `seen`, from which an earlier descent has gone on already.
    """
    seen = set() if seen is None else seen
    blocks = list(costs.blocks(costs.allowed_of(candidates))) or [np.array(replicas)]
    position, turn, idle = _Position(costs, replicas), 0, 0
    while idle < len(blocks) and not budget.spent:
        if not idle:
            if position.replicas in seen:
                break
            seen.add(position.replicas)
        # Most good moves are to a neighbour, and those are cheap to price on a large network.
        better = _step_aside(position, budget) if not idle and costs.cells > BLOCK_CELLS // 2 else None
        if better is None:
            better, turn = position.improved(blocks[turn % len(blocks)]), turn + 1
        position, idle = (position, idle + 1) if better is None else (better, 0)
    return position.replicas


def _step_aside(position: _Position, budget: Budget) -> _Position | None:
    neighbours = position.costs.graph.neighbours
    near = np.array(sorted({switch for replica in position.replicas for switch in neighbours[replica]}), dtype=np.intp)
    for block in position.costs.blocks(position.costs.allowed_of(near)):
        if budget.spent:
            break
        if better := position.improved(block):
            return better
    return None
