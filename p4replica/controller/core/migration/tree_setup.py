"""Give the replicas of a state a new tree.

On a tree, a replica receives one sum for everything behind each neighbour. Such a sum cannot be taken apart, or be
merged with a sum from another tree. So a tree is never changed.

A new tree starts from a *snapshot*, the whole value as the lanes then give it, and its sums carry only what has
been added since. Frames of any other tree still bring their sender's lane, and their sums are ignored.
"""

from collections.abc import Awaitable, Collection, Sequence

from p4replica.controller.core.io.environment import Environment
from p4replica.controller.core.io.messages import Request
from p4replica.controller.core.io.switch import Switch
from p4replica.controller.core.migration.arithmetic import arithmetic_of
from p4replica.controller.core.migration.lanes import BASE, MARKS
from p4replica.controller.core.tables.replica_rules import TreeMembership
from p4replica.controller.core.tables.slot_map import rows_of
from p4replica.kinds import kinds
from p4replica.p4.program import constant
from p4replica.topologies.model import State


class TreeSetup:
    """The register requests that put the replicas of one state into a new tree."""

    def __init__(self, environment: Environment, state: State) -> None:
        self._environment = environment
        self._state = state
        self._kind = kinds()[state.kind]
        self._tree = constant("TREE_OF_UNIONS") if self._kind.union else environment.unique() & ~MARKS
        self._joins: dict[Switch, list[Request]] = {}
        self._neighbours: dict[Switch, list[Request]] = {}
        self._memberships: dict[str, TreeMembership] = {}

    def add(
        self,
        switch: Switch,
        slot: int,
        snapshot: Sequence[int],
        own: Sequence[int],
        neighbours: Sequence[str],
        taken: Collection[int],
    ) -> None:
        """Prepare one replica's requests. One without `neighbours` leaves the tree that it is in.

        `own` is its lane's part of the snapshot, and `taken` are the rows that its lanes use.
        """
        tree = self._tree if neighbours else 0
        rows: dict[str, int] = {}
        of_others = [0] * len(snapshot)
        # A union needs no sums, since its one lane holds all that the replica knows.
        if neighbours and not self._kind.union:
            rows = self._rows_for(neighbours, taken)
            of_others = list(map(arithmetic_of(self._kind).excess, snapshot, own))
            self._memberships[switch.name] = TreeMembership(tree, rows)
        self._joins[switch] = [
            Request("OP_JOIN_TREE", slot, piece, 0, tree, cells) for piece, cells in enumerate(of_others)
        ]
        self._neighbours[switch] = [
            Request("OP_ADD_NEIGHBOUR", slot, piece, row, tree, cells)
            for row in rows.values()
            for piece, cells in enumerate(snapshot)
        ]

    async def install(self) -> dict[str, TreeMembership]:
        """Send the requests, and return each replica's membership. No route may name the tree before this is done."""
        await self._environment.tasks.each(
            self._joins, lambda switch: switch.ask(self._joins[switch] + self._neighbours[switch])
        )
        return self._memberships

    async def resend(self) -> None:
        """Once routes name the tree, have a keyed state first send the pieces that have changed since the snapshot."""

        def add_first_neighbour_again(switch: Switch) -> Awaitable[object]:
            pieces = len(self._joins[switch])
            return switch.ask(self._neighbours[switch][:pieces])

        if self._kind.keyed:
            await self._environment.tasks.each(self._neighbours, add_first_neighbour_again)

    def _rows_for(self, neighbours: Sequence[str], taken: Collection[int]) -> dict[str, int]:
        """Give each neighbour's sums one of the last rows that no lane has taken, for as long as any is left."""
        free = (row for row in reversed(range(rows_of(self._state))) if row != BASE and row not in taken)
        return dict(zip(neighbours, free, strict=False))
