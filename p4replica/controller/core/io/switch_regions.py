"""The sizes of one switch's registers, and the region that each slot has of them."""

from collections.abc import Awaitable, Callable, Collection, Iterable, Mapping, Sequence

from p4replica.controller.core.io.bulk_work import BulkWork
from p4replica.controller.core.io.messages import LAST_HELD, Answer, Request, join_cells, split_cells
from p4replica.controller.core.io.slot_records import records_in, region_request
from p4replica.controller.core.tables.regions import NO_REGION, Region, place_states, room_for, shape_of
from p4replica.controller.core.tables.slot_map import SlotMap, identity_of
from p4replica.p4.program import constant
from p4replica.p4.room import Room
from p4replica.topologies.model import State

_SLOTS = range(constant("MAX_STATES"))
_ROOM_NOTE = Request("OP_READ_NOTE", slot=constant("MAX_STATES"), lane=2)
"""P4 cannot tell a register's size, so the controller that loads the program notes it behind the slot map."""


class SwitchRegions:
    """What the controller knows of them, as last read and with every write since."""

    def __init__(self, ask: Callable[[Sequence[Request]], Awaitable[list[Answer]]], bulk: BulkWork) -> None:
        self._ask = ask
        self._bulk = bulk
        self._room: Room | None = None
        self._by_slot: dict[int, Region] = {}

    def forget(self) -> None:
        """Have them read again before they are next used."""
        self._room = None

    async def read(self) -> None:
        """Read them, unless they are known."""
        if self._room is None:
            note, *answers = await self._ask([_ROOM_NOTE, *(Request("OP_READ_SLOT", slot) for slot in _SLOTS)])
            self._by_slot = {slot: records_in(answer).region for slot, answer in zip(_SLOTS, answers, strict=True)}
            self._room = Room(*split_cells(note.cells))

    async def note_room(self, room: Room) -> None:
        """Leave a note of the sizes with which the program has just been loaded."""
        await self._ask([_ROOM_NOTE._replace(op="OP_WRITE_NOTE", cells=join_cells(room))])
        self.forget()
        await self.read()

    def find_room(self, states: Iterable[State], slot_map: SlotMap) -> dict[int, Region] | None:
        """A region for each state, by its identity, or None if the registers are too small."""
        assert self._room
        return place_states(states, slot_map, self._by_slot, self._room)

    def room_needed(self, states: Collection[State], slot_map: SlotMap) -> Room:
        """The registers for these states, and for all others that the switch holds until the plan has changed."""
        staying = {slot_map.slots.get(identity_of(state)) for state in states}
        others = [self._by_slot[slot].shape for slot in slot_map.holding_slots if slot not in staying]
        return room_for([*map(shape_of, states), *others])

    async def write(self, wanted: Mapping[int, Region]) -> None:
        """Give these slots these regions. A slot whose region changes must be empty."""
        changes = {slot: region for slot, region in wanted.items() if region != self._by_slot[slot]}
        room = self._room
        # If a request fails, only the switch can say what it holds.
        self.forget()
        await self._ask([region_request(slot, region) for slot, region in changes.items()])
        self._by_slot |= changes
        self._room = room

    async def empty(self, slot: int) -> None:
        """Empty a slot's pieces, close its lanes, and take its region away."""
        while True:
            (answer,) = await self._ask([Request("OP_READ_SLOT", slot)])
            records = records_in(answer)
            if not records.held and not records.lanes:
                break
            async for batch in self._bulk.batches(range(records.held)):
                await self._ask([Request("OP_EMPTY", slot, listed=LAST_HELD)] * len(batch))
            # Until its lane is closed, a late sync frame may write a piece again. That shows in the next reading.
            await self._ask([Request("OP_SET_WRITER", slot, lane=number) for number in records.lanes])
        await self.write({slot: NO_REGION})
