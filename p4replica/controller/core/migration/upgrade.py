"""Bring a switch to this release's program, with registers that are large enough and with every count that it holds.

Loading a program empties a switch. So its counts go into the very config that is loaded, as a backup, and are then
unpacked from there. At no moment are they only in a controller, which may die.
"""

from collections.abc import Sequence
from enum import Enum

from p4replica.controller.core.io.bulk_work import BulkWork
from p4replica.controller.core.io.environment import SwitchError
from p4replica.controller.core.io.messages import Request
from p4replica.controller.core.io.steady_time import SteadyTime
from p4replica.controller.core.io.switch import Switch
from p4replica.controller.core.migration.backup import UNATTRIBUTED, Backup, SavedClock, SavedLane
from p4replica.controller.core.migration.format_2 import convert_windows
from p4replica.controller.core.migration.lanes import BASE, MARKS, SEALED
from p4replica.controller.core.migration.old_lanes import format_1_slot_map, read_old_lanes
from p4replica.controller.core.migration.registers import Copy
from p4replica.controller.core.migration.window_clocks import WindowClock, read_clock, write_clock
from p4replica.controller.core.tables.regions import regions_in_turn
from p4replica.p4.program import PROGRAM_FORMAT
from p4replica.topologies.model import State


class Arrival(Enum):
    """How a switch was found, or what had to be done to it."""

    RUNNING = "still running"
    EMPTY = "empty"
    UPGRADED = "upgraded"
    ENLARGED = "enlarged"


class Upgrade:
    """Brings up one switch for a scenario's states."""

    def __init__(self, switch: Switch, bulk: BulkWork, time: SteadyTime, states: Sequence[State]) -> None:
        self._switch = switch
        self._bulk = bulk
        self._time = time
        self._states = states

    async def bring_up(self, *, enlarge: bool) -> Arrival:
        """Load the program unless it runs, and claim the switch. With `enlarge`, load it anew in any case."""
        switch = self._switch
        found = await switch.call(switch.channel.inspect)
        if found.format and found.format > PROGRAM_FORMAT:
            raise SwitchError(f"{switch.name}: it runs a later release's program, so upgrade this controller")
        if found.is_ours and not enlarge:
            await switch.claim()
            await self._hear_network_time()
            if not await switch.read_slot_map():
                await self._unpack(await self._read_backup())
        else:
            await self._load(await self._pack(found.format) if found.format else Backup())
        await switch.set_ports()
        if found.is_ours:
            return Arrival.ENLARGED if enlarge else Arrival.RUNNING
        return Arrival.UPGRADED if found.format else Arrival.EMPTY

    async def _hear_network_time(self) -> None:
        (answer,) = await self._switch.ask([Request("OP_READ_NETWORK_TIME", slot=0)])
        if answer.writer:
            self._time.hear_network_time(answer.writer)

    async def _load(self, backup: Backup) -> None:
        switch = self._switch
        backup.make_room(self._states)
        await switch.call(lambda: switch.channel.load_program(backup.room, backup.to_text()))
        switch.forget()
        await switch.claim()
        if not await switch.read_slot_map():
            await self._unpack(backup)

    async def _read_backup(self) -> Backup:
        return Backup.from_text(await self._switch.call(self._switch.channel.read_backup))

    async def _pack(self, program_format: int) -> Backup:
        """Stop the switch from counting, and return a backup of its slot map and lanes."""
        switch = self._switch
        # With no port to take frames from, it counts nothing more. Its replicas' entries stay, for whoever tries next.
        await switch.set_rules({}, ("ports",))
        if program_format == 1:
            backup = Backup(format_1_slot_map(switch))
        else:
            await switch.claim()
            if not await switch.read_slot_map():
                return await self._read_backup()
            backup = Backup(switch.slot_map)
        if program_format == PROGRAM_FORMAT:
            await self._hear_network_time()
        for slot in backup.slot_map.holding_slots:
            if program_format == PROGRAM_FORMAT:
                await self._pack_slot(slot, backup)
            else:
                backup.lanes += await read_old_lanes(switch, slot, backup.slot_map.entries[slot], program_format)
        if program_format == 2:
            await convert_windows(switch, backup, self._time, self._states)
        return backup

    async def _pack_slot(self, slot: int, backup: Backup) -> None:
        copy = Copy(self._switch, slot, self._bulk)
        await copy.read_writers()
        # A packet may still have been on its way round the switch.
        while await copy.read_changes():
            continue
        await copy.read_readings(copy.beyond_lanes)
        backup.lanes += _saved_lanes(copy)
        clock = await read_clock(self._switch, slot, self._time)
        if clock.is_set:
            backup.clocks[slot] = SavedClock(clock.numbering, clock.lasting)

    async def _unpack(self, backup: Backup) -> None:
        """Write a backup into the registers. The slot map comes last, since it is the sign that this is done."""
        switch = self._switch
        await switch.regions.note_room(backup.room)
        await switch.regions.write(regions_in_turn(backup.shapes))
        for slot, saved in backup.clocks.items():
            await self._unpack_clock(slot, saved)
        await switch.ask(_writer_requests(backup.lanes))
        async for batch in self._bulk.batches(backup.lanes):
            await switch.ask([_cells_request(lane) for lane in batch if lane.cells or lane.number == BASE])
        await switch.set_slot_map(backup.slot_map)

    async def _unpack_clock(self, slot: int, saved: SavedClock) -> None:
        """The windows go on as if the switch had run meanwhile, and never go back."""
        unset = await read_clock(self._switch, slot, self._time)
        now = max(unset.numbering.time, saved.numbering.time)
        numbering = saved.numbering._replace(position=saved.numbering.at(now))
        await write_clock(self._switch, slot, WindowClock(True, numbering, 0, saved.lasting, unset.switch_time))


def _saved_lanes(copy: Copy) -> list[SavedLane]:
    """Each lane stands once without cells, so that one which has counted nothing is not lost."""
    writers = {writer: writer | lane.marks for writer, lane in copy.lanes.items()}
    saved = [SavedLane(copy.slot, 0, lane.number, writers[writer], 0) for writer, lane in copy.lanes.items()]
    for at, piece in copy.pieces.items():
        if piece.last_folded:
            saved.append(SavedLane(copy.slot, at, BASE, piece.last_folded | SEALED, piece.base))
        for writer in piece.lanes.keys() & writers:
            saved.append(SavedLane(copy.slot, at, copy.lanes[writer].number, writers[writer], piece.lanes[writer]))
        if piece.unattributed:
            saved.append(SavedLane(copy.slot, at, UNATTRIBUTED, 0, piece.unattributed))
    return saved


def _writer_requests(lanes: Sequence[SavedLane]) -> list[Request]:
    """Format 2 marked each piece by itself. A lane that is sealed in one of them is sealed."""
    writers: dict[tuple[int, int], int] = {}
    for lane in lanes:
        if lane.number > BASE:
            writers[lane.slot, lane.number] = max(lane.writer, writers.get((lane.slot, lane.number), 0))
    return [Request("OP_SET_WRITER", slot, lane=number, writer=writer) for (slot, number), writer in writers.items()]


def _cells_request(lane: SavedLane) -> Request:
    if lane.number == UNATTRIBUTED:
        return Request("OP_WRITE_UNATTRIBUTED", lane.slot, lane.piece, cells=lane.cells)
    if lane.number == BASE:
        return Request("OP_FOLD", lane.slot, lane.piece, BASE, lane.writer, lane.cells)
    return Request("OP_WRITE_LANE", lane.slot, lane.piece, lane.number, lane.writer & ~MARKS, lane.cells)
