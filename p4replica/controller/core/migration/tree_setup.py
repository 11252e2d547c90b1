"""Give the replicas of a state a new tree.

A sum of sums is no lane: it cannot be taken apart, or be merged with a sum from another tree. So a tree is never
changed. A new one is planted on a *stock*, the whole value as the lanes then give it, and its sums carry only what has
been added since. Frames of any other tree still bring their sender's lane, and their sums are ignored.
"""

from collections.abc import Collection, Sequence

from p4replica.controller.core.io.environment import Environment
from p4replica.controller.core.io.messages import Request
from p4replica.controller.core.io.switch import Switch
from p4replica.controller.core.migration.lanes import BASE, MARKS
from p4replica.controller.core.tables.replica_rules import TreeMembership
from p4replica.controller.core.tables.slot_map import rows_of
from p4replica.kinds import kinds
from p4replica.p4.program import constant
from p4replica.topologies.model import State


class TreeSetup:
    def __init__(self, environment: Environment, state: State) -> None:
        self._environment, self._state, self._kind = environment, state, kinds()[state.kind]
        self._tree = constant("TREE_OF_UNIONS") if self._kind.union else environment.unique() & ~MARKS
        self._roots: dict[Switch, list[Request]] = {}
        self._rows: dict[Switch, list[Request]] = {}
        self._branches: dict[str, TreeMembership] = {}

    def add(
        self,
        switch: Switch,
        slot: int,
        snapshot: Sequence[int],
        own: Sequence[int],
        neighbours: Sequence[str],
        taken: Collection[int],
    ) -> None:
        """`own` is its lane's part of the stock. Sums get the last rows that no lane has `taken`, if any."""
        tree, summing = self._tree if neighbours else 0, neighbours and not self._kind.union
        free = (row for row in reversed(range(rows_of(self._state))) if row != BASE and row not in taken)
        rows = dict(zip(neighbours, free, strict=False)) if summing else {}
        self._roots[switch] = [
            Request("OP_JOIN_TREE", slot, piece, 0, tree, cells - own[piece] if summing else 0)
            for piece, cells in enumerate(snapshot)
        ]
        self._rows[switch] = [
            Request("OP_ADD_NEIGHBOUR", slot, piece, row, tree, cells)
            for row in rows.values()
            for piece, cells in enumerate(snapshot)
        ]
        if summing:
            self._branches[switch.name] = TreeMembership(tree, rows)

    async def install(self) -> dict[str, TreeMembership]:
        """No route may name the tree before this is done."""
        await self._environment.tasks.each(
            self._roots, lambda switch: switch.ask(self._roots[switch] + self._rows[switch])
        )
        return self._branches

    async def resend(self) -> None:
        """Once routes name the tree, have a keyed state send first the pieces that have changed since its stock."""
        again = {switch: rows[: len(self._roots[switch])] for switch, rows in self._rows.items() if self._kind.keyed}
        await self._environment.tasks.each(again, lambda switch: switch.ask(again[switch]))
