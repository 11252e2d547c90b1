"""Bring a switch to this release's program, with every count that it holds.

Loading a program empties a switch. So its counts go into the very config that is loaded, as a backup, and are then
unpacked from there. At no moment are they only in a controller, which may die.
"""

import hashlib
from collections.abc import Sequence

from p4replica.controller.core.io.environment import SwitchError
from p4replica.controller.core.io.messages import Request
from p4replica.controller.core.io.steady_time import SteadyTime
from p4replica.controller.core.io.switch import Switch
from p4replica.controller.core.migration.backup import UNATTRIBUTED, Backup, SavedClock, SavedLane
from p4replica.controller.core.migration.format_2 import convert_windows
from p4replica.controller.core.migration.lanes import BASE, MARKS, SEALED
from p4replica.controller.core.migration.registers import read_lanes, read_unattributed
from p4replica.controller.core.migration.window_clocks import WindowClock, read_clock, write_clock
from p4replica.controller.core.tables.replica_rules import replicas_in
from p4replica.controller.core.tables.slot_map import SlotEntry, SlotMap
from p4replica.p4.program import PROGRAM_FORMAT
from p4replica.topologies.model import State

_FORMAT_1_PIECES = 16
_OPS = {BASE: "OP_FOLD", UNATTRIBUTED: "OP_WRITE_UNATTRIBUTED"}


async def bring_up(switch: Switch, time: SteadyTime, states: Sequence[State]) -> str:
    """Load the program unless it runs, claim the switch, and say how it was found. `states` are the scenario's."""
    found = await switch.call(switch.channel.inspect)
    if found.format and found.format > PROGRAM_FORMAT:
        raise SwitchError(f"{switch.name}: it runs a later release's program, so upgrade this controller")
    backup = None
    if not found.is_ours:
        backup = await _pack(switch, found.format, time, states) if found.format else None
        await switch.call(switch.channel.load_program, backup)
        switch.forget()
    await switch.claim()
    if not await switch.read_slot_map():
        if found.is_ours:
            backup = await switch.call(switch.channel.read_backup)
        await _unpack(switch, Backup.from_text(backup), time)
    await switch.set_ports()
    if found.is_ours:
        return "still running"
    return "upgraded" if found.format else "empty"


async def _pack(switch: Switch, program_format: int, time: SteadyTime, states: Sequence[State]) -> str | None:
    """Stop the switch from counting, and return a backup of its slot map and lanes."""
    # With no port to take frames from, it counts nothing more. Its replicas' entries stay, for whoever tries next.
    await switch.set_rules({}, ("ports",))
    if program_format == 1:
        held = replicas_in(switch.rules).items()
        slot_map = SlotMap({slot: SlotEntry(identity, 1, True, _FORMAT_1_PIECES) for slot, identity in held})
    else:
        await switch.claim()
        if not await switch.read_slot_map():
            return await switch.call(switch.channel.read_backup)
        slot_map = switch.slot_map
    # Read until two readings agree, since a packet may still have been on its way round the switch.
    before = None
    lanes = await _read(switch, slot_map, program_format)
    while lanes != before:
        before = lanes
        lanes = await _read(switch, slot_map, program_format)
    backup = Backup(slot_map, lanes)
    if program_format == 2:
        await convert_windows(switch, backup, time, states)
    elif program_format > 2:
        backup.clocks = await _read_clocks(switch, slot_map, time)
    return backup.to_text()


async def _read_clocks(switch: Switch, slot_map: SlotMap, time: SteadyTime) -> dict[int, SavedClock]:
    clocks = {}
    for slot in slot_map.entries:
        clock = await read_clock(switch, slot, time)
        if clock.is_set:
            clocks[slot] = SavedClock(clock.numbering, clock.lasting)
    return clocks


async def _read(switch: Switch, slot_map: SlotMap, program_format: int) -> list[SavedLane]:
    lanes = []
    for slot, entry in slot_map.entries.items():
        found = await read_lanes(switch, slot, entry.pieces) if entry.holds else {}
        for (piece, number), answer in found.items():
            if program_format == 1:
                lanes.append(
                    SavedLane(slot, piece, number + 1, _writer_for(entry.identity, slot, number), answer.cells)
                )
            else:
                lanes.append(SavedLane(slot, piece, number, answer.writer, answer.cells))
        if found and program_format > 1:
            unattributed = (await read_unattributed(switch, slot, entry.pieces)).unattributed
            lanes += [SavedLane(slot, at, UNATTRIBUTED, 0, cells) for at, cells in enumerate(unattributed) if cells]
    return lanes


def _writer_for(identity: int, slot: int, number: int) -> int:
    """The lanes of format 1 had only numbers. Every switch must come to the same writer for the same lane."""
    digest = hashlib.sha256(f"{identity} {slot} {number}".encode()).digest()
    return int.from_bytes(digest[:8], "big") & ~MARKS | SEALED


async def _unpack(switch: Switch, backup: Backup, time: SteadyTime) -> None:
    """Write a backup into the registers. The slot map comes last, since it is the sign that this is done."""
    for slot, saved in backup.clocks.items():
        # The windows go on as if the switch had run meanwhile, and never go back.
        unset = await read_clock(switch, slot, time)
        now = max(unset.numbering.time, saved.numbering.time)
        numbering = saved.numbering._replace(position=saved.numbering.at(now))
        await write_clock(switch, slot, WindowClock(True, numbering, 0, saved.lasting, unset.switch_time))
    requests = []
    for lane in backup.lanes:
        op = _OPS.get(lane.number, "OP_WRITE_LANE")
        pieces = backup.slot_map.entries[lane.slot].pieces
        requests.append(Request(op, lane.slot, lane.piece, max(lane.number, 0), lane.writer, lane.cells, pieces))
    await switch.ask(requests)
    await switch.set_slot_map(backup.slot_map)
