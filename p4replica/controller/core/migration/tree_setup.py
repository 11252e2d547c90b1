"""Give the replicas of a state a new tree.

On a tree, a replica receives one sum for everything behind each neighbour. Such a sum cannot be taken apart, or be
merged with a sum from another tree. So a tree is never changed.

A new tree starts from a *snapshot*, the whole value as the lanes then give it, and its sums carry only what has
been added since. Frames of any other tree still bring their sender's lane, and their sums are ignored.
"""

from collections.abc import Mapping, Sequence
from functools import partial

from p4replica.controller.core.io.bulk_work import BulkWork
from p4replica.controller.core.io.environment import Environment
from p4replica.controller.core.io.messages import Request
from p4replica.controller.core.io.switch import Switch
from p4replica.controller.core.migration.arithmetic import arithmetic_of
from p4replica.controller.core.migration.copies import Copies
from p4replica.controller.core.migration.lanes import BASE, Union, draw_name
from p4replica.controller.core.tables.replica_rules import TreeMembership
from p4replica.controller.core.tables.slot_map import rows_of
from p4replica.kinds import kinds
from p4replica.p4.program import constant
from p4replica.topologies.model import State


class TreeSetup:
    """Puts the replicas of one state into a new tree, on all that their copies are known to hold."""

    def __init__(
        self, environment: Environment, bulk: BulkWork, state: State, copies: Copies, writers: Mapping[Switch, int]
    ) -> None:
        self._each = environment.tasks.each
        self._bulk = bulk
        self._state = state
        self._kind = kinds()[state.kind]
        self._copies = copies
        self._writers = writers
        self._tree = constant("TREE_OF_UNIONS") if self._kind.union else draw_name(environment)
        self._memberships: dict[Switch, TreeMembership] = {}
        self._snapshot: dict[int, int] = {}

    async def install(self, neighbours: Mapping[str, Sequence[str]]) -> dict[str, TreeMembership]:
        """Set the tree up, and return each replica's membership. No route may name the tree before this is done.

        A replica without `neighbours` leaves the tree that it is in.
        """
        # A union needs no sums, since its one lane holds all that the replica knows.
        for switch in () if self._kind.union else self._writers:
            if switch.name in neighbours:
                self._memberships[switch] = TreeMembership(self._tree, self._rows_for(switch, neighbours[switch.name]))
        await self._each(self._writers, lambda switch: self._set_tree(switch, switch.name in neighbours))
        async for batch in self._bulk.batches(self._copies.held if self._memberships else ()):
            unions = {at: self._copies.union(at) for at in batch}
            self._snapshot |= {at: self._value_of(at, known) for at, known in unions.items()}
            await self._each(self._memberships, partial(self._join, unions))
        return {switch.name: membership for switch, membership in self._memberships.items()}

    async def resend(self) -> None:
        """Once routes name the tree, have a keyed state first send the pieces that have changed since the snapshot."""
        if self._kind.keyed and self._memberships:
            changed = await self._copies.read_lanes()
            await self._each(self._memberships, lambda switch: self._queue(switch, sorted(changed[switch])))

    def _value_of(self, at: int, known: Union) -> int:
        return arithmetic_of(self._kind).add([known.total, self._copies.unattributed(at, known)])

    def _rows_for(self, switch: Switch, neighbours: Sequence[str]) -> dict[str, int]:
        """Give each neighbour's sums one of the last rows that no lane has taken, for as long as any is left."""
        taken = {BASE, *self._copies[switch].numbers.values()}
        free = (row for row in reversed(range(rows_of(self._state))) if row not in taken)
        return dict(zip(neighbours, free, strict=False))

    async def _set_tree(self, switch: Switch, is_in_tree: bool) -> None:
        copy = self._copies[switch]
        if not is_in_tree and not copy.in_tree:
            return
        copy.in_tree = is_in_tree
        requests = [Request("OP_SET_TREE", copy.slot, writer=self._tree if is_in_tree else 0)]
        if switch in self._memberships:
            writer = self._tree + constant("ROW_OF_SUMS")
            rows = self._memberships[switch].rows.values()
            requests += [Request("OP_SET_WRITER", copy.slot, lane=row, writer=writer) for row in rows]
        await switch.ask(requests)

    async def _join(self, unions: Mapping[int, Union], switch: Switch) -> None:
        slot = self._copies[switch].slot
        requests = []
        for at, known in unions.items():
            own = known.lanes.get(self._writers[switch], 0)
            of_others = arithmetic_of(self._kind).excess(self._snapshot[at], own)
            requests += [Request("OP_JOIN_TREE", slot, at, cells=of_others), self._snapshot_request(slot, at)]
        await switch.ask(requests)

    async def _queue(self, switch: Switch, pieces: Sequence[int]) -> None:
        """A switch queues a piece when it is given a snapshot that the piece has outgrown."""
        async for batch in self._bulk.batches(pieces):
            await switch.ask([self._snapshot_request(self._copies[switch].slot, at) for at in batch])

    def _snapshot_request(self, slot: int, at: int) -> Request:
        return Request("OP_WRITE_SNAPSHOT", slot, at, cells=self._snapshot.get(at, 0))
