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
        self.costs = costs
        self.replicas = replicas
        # For each flow, keep the length of its walk through its best replica, and through its second best.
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
        """Return how the data cost changes on adding each switch, and on then dropping each replica.

        The second array is indexed [switch, replica].
        """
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
        """Return the most promising set after one drop, or one addition of or move to one of the `switches`."""
        costs = self.costs
        adds, moves = self._data_changes(switches)
        apart = costs.graph.distance.take(self.replicas, axis=0) * (2 * costs.rate / costs.scale)
        own_sync = apart.take(self.replicas, axis=1).sum(axis=1)
        apart = apart.take(switches, axis=1)
        adds = adds + apart.sum(axis=0)
        if not self.costs.rate:
            adds += TOLERANCE
        moves = moves + adds[:, None] - apart.T - own_sync
        if self.costs.least > 1:
            # A move onto another replica is a drop.
            moves[(switches[:, None] == self.replicas).any(axis=1)] = np.inf
        new, old = divmod(int(moves.argmin()), len(self.replicas))
        change = moves[new, old]
        result = {*self.replicas[:old], *self.replicas[old + 1 :], int(switches[new])}
        if len(self.replicas) < self.costs.most and adds.min() <= change:
            change = adds.min()
            result = {*self.replicas, int(switches[adds.argmin()])}
        if len(self.replicas) > self.costs.least:
            drops = self._drop_changes() - own_sync
            old = int(drops.argmin())
            if drops[old] <= min(change, 0) + 1e-6 * own_sync[old]:
                return self.replicas[:old] + self.replicas[old + 1 :]
        return tuple(sorted(result)) if change < 0 else None

    def _promising_sets(self, switches: Array) -> list[Replicas]:
        """Return the sets one move away that may be better, best first, under any kind of sync."""
        costs = self.costs
        sync = costs.sync
        tree_excess = sync.excess_delay(self.replicas) if self.total < np.inf else 0.0
        tries = _TIMED_TRIES if sync.timing else 1
        found = []
        for sets, data_changes in self._candidate_sets(switches):
            totals = self._data + data_changes.astype(float) * costs.scale + sync.least_costs(sets, tree_excess)
            # Fewer replicas win a tie, and single precision may hide one.
            margin = 1e-6 if sets.shape[1] < len(self.replicas) else -TOLERANCE
            for row in np.argsort(totals, kind="stable")[:tries]:
                if totals[row] < self.total * (1 + margin):
                    found.append((totals[row], tuple(sorted(sets[row].tolist()))))
        return [replicas for _, replicas in sorted(found)]

    def _candidate_sets(self, switches: Array) -> Iterator[tuple[Array, Array]]:
        """Yield the drops, the moves and the additions, each as rows of replicas with the change in their data cost.

        There are too many moves and additions to price their sync, so a guess at the tree picks among them.
        """
        costs = self.costs
        held = np.array(self.replicas)
        count = len(held)
        without_one = np.array([np.delete(held, place) for place in range(count)])
        if count > costs.least:
            yield without_one, self._drop_changes()
        switches = np.setdiff1d(switches, held)
        if not len(switches):
            return
        adds, moves = self._data_changes(switches)
        moves = moves + adds[:, None]
        most = max(_PRICED_SETS, BLOCK_CELLS // count**2)
        rate = 2 * max(costs.sync.least_rates.values()) / costs.scale
        apart = costs.graph.distance.take(held, axis=0).astype(float)
        guess = moves
        if count > 1:
            # The newcomer joins its nearest replica that stays, and the one that leaves saves its shortest edge.
            nearest, second = np.partition(apart, 1, axis=0)[:2]
            joining = np.where(apart[:, switches] == nearest[switches], second[switches], nearest[switches])
            guess = moves + rate * (joining.T - second[held])
        new, old = np.divmod(np.argsort(guess, axis=None, kind="stable")[:most], count)
        yield np.column_stack([without_one[old], switches[new]]), moves[new, old]
        if count < costs.most:
            new = np.argsort(adds + rate * apart.min(axis=0)[switches], kind="stable")[:most]
            yield np.column_stack([np.tile(held, (len(new), 1)), switches[new]]), adds[new]

    def improved(self, switches: Array) -> "_Position | None":
        """Return a better position that is one move away and gains no switch but one of these, if one is found."""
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
    position = _Position(costs, replicas)
    turn = 0
    idle = 0
    while idle < len(blocks) and not budget.spent:
        better = None
        if not idle:
            if position.replicas in seen:
                break
            seen.add(position.replicas)
            better = _step_to_neighbour(position, budget)
        if better is None:
            better = position.improved(blocks[turn % len(blocks)])
            turn += 1
        if better is None:
            idle += 1
        else:
            position = better
            idle = 0
    return position.replicas


def _step_to_neighbour(position: _Position, budget: Budget) -> _Position | None:
    """On a large network, first try the replicas' neighbours: most good moves go there, and they are few to price."""
    if position.costs.cells <= BLOCK_CELLS // 2:
        return None
    neighbours = position.costs.graph.neighbours
    near = np.array(sorted({switch for replica in position.replicas for switch in neighbours[replica]}), dtype=np.intp)
    for block in position.costs.blocks(position.costs.allowed_of(near)):
        if budget.spent:
            break
        better = position.improved(block)
        if better:
            return better
    return None
