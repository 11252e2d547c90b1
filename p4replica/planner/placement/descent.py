"""Improve the replicas of one state by adding, dropping and moving one at a time, until nothing helps."""

from collections.abc import Iterator

import numpy as np

from p4replica.planner.model.graph import Array
from p4replica.planner.model.placement_costs import BLOCK_CELLS, Replicas, StateCosts, beats
from p4replica.planner.model.plan import TOLERANCE
from p4replica.planner.model.time_budget import Budget

_PRICED_SETS = 64
_TIMED_TRIES = 6
"""Where delays raise the rate, a set's price is only a guess, so several are tried."""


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
        self._data = float(self._best @ costs.demand)
        self.total = self._data + costs.sync.cost(replicas)

    def _data_changes(self, switches: Array) -> tuple[Array, Array]:
        """By switch, what adding it changes, and [switch, replica], what dropping that replica then changes."""
        rows = self.costs.rows(switches)
        with_new = np.minimum(rows, self._best)
        # What a flow loses when its own replica leaves, given the newcomer.
        np.minimum(rows, self._second, out=rows)
        rows -= with_new
        with_new -= self._best
        return with_new @ self._weights, rows @ self._served

    def _drop_changes(self) -> Array:
        return np.asarray((self._second - self._best) @ self._served)

    def _best_mesh_move(self, switches: Array) -> Replicas | None:
        """The most promising of all drops, and all additions of and moves to one of `switches`."""
        costs, (adds, moves) = self.costs, self._data_changes(switches)
        apart = costs.graph.distance.take(self.replicas, axis=0) * (2 * costs.rate / costs.scale)
        apart, own_sync = apart.take(switches, axis=1), apart.take(self.replicas, axis=1).sum(axis=1)
        adds = adds + apart.sum(axis=0)
        if not self.costs.rate:
            adds += TOLERANCE
        moves = moves + adds[:, None] - apart.T - own_sync
        if self.costs.least > 1:
            # A move onto another replica is a drop.
            moves[(switches[:, None] == self.replicas).any(axis=1)] = np.inf
        new, old = divmod(int(moves.argmin()), len(self.replicas))
        change, result = moves[new, old], {*self.replicas[:old], *self.replicas[old + 1 :], int(switches[new])}
        if len(self.replicas) < self.costs.most and adds.min() <= change:
            change, result = adds.min(), {*self.replicas, int(switches[adds.argmin()])}
        if len(self.replicas) > self.costs.least:
            drops = self._drop_changes() - own_sync
            old = int(drops.argmin())
            if drops[old] <= min(change, 0) + 1e-6 * own_sync[old]:
                return self.replicas[:old] + self.replicas[old + 1 :]
        return tuple(sorted(result)) if change < 0 else None

    def _promising_sets(self, switches: Array) -> Iterator[Replicas]:
        """The same for any sync, best first. Moves are too many to price, so a guess at the tree picks among them."""
        costs, held, sync = self.costs, np.array(self.replicas), self.costs.sync
        count, switches = len(held), np.setdiff1d(switches, held)
        others = np.array([np.delete(held, place) for place in range(count)])
        groups = [(others, self._drop_changes())] if count > costs.least else []
        if len(switches):
            adds, moves = self._data_changes(switches)
            moves, most = moves + adds[:, None], max(_PRICED_SETS, BLOCK_CELLS // count**2)
            guess, rate = moves, 2 * max(sync.least_rates.values()) / costs.scale
            apart = costs.graph.distance.take(held, axis=0).astype(float)
            if count > 1:
                nearest, second = np.partition(apart, 1, axis=0)[:2]
                joining = np.where(apart[:, switches] == nearest[switches], second[switches], nearest[switches])
                guess = moves + rate * (joining.T - second[held])
            new, old = np.divmod(np.argsort(guess, axis=None, kind="stable")[:most], count)
            groups.append((np.column_stack([others[old], switches[new]]), moves[new, old]))
            if count < costs.most:
                new = np.argsort(adds + rate * apart.min(axis=0)[switches], kind="stable")[:most]
                groups.append((np.column_stack([np.tile(held, (len(new), 1)), switches[new]]), adds[new]))
        slower = sync.excess_delay(self.replicas) if self.total < np.inf else 0.0
        found = []
        for sets, changes in groups:
            totals = self._data + changes.astype(float) * costs.scale + sync.least_costs(sets, slower)
            for row in np.argsort(totals, kind="stable")[: _TIMED_TRIES if sync.timing else 1]:
                # Fewer replicas win a tie, and single precision may hide one.
                if totals[row] < self.total * (1 + (1e-6 if sets.shape[1] < count else -TOLERANCE)):
                    found.append((totals[row], tuple(sorted(sets[row].tolist()))))
        return (replicas for _, replicas in sorted(found))

    def improved(self, switches: Array) -> "_Position | None":
        plain = self.costs.sync.is_plain
        for move in filter(None, [self._best_mesh_move(switches)] if plain else self._promising_sets(switches)):
            after = _Position(self.costs, move)
            if beats(after.total, len(move), self.total, len(self.replicas)):
                return after
        return None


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
