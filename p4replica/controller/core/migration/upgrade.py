"""Bring a switch to this release's program, with every count that it holds.

Loading a program empties a switch. So its counts go into the very config that is loaded, as a backup, and are then
unpacked from there. At no moment are they only in a controller, which may die.
"""

import hashlib
import json
from typing import Any

from p4replica.controller.core.io.environment import SwitchError
from p4replica.controller.core.io.messages import Request
from p4replica.controller.core.io.switch import Switch
from p4replica.controller.core.migration.lanes import BASE, MARKS, SEALED
from p4replica.controller.core.migration.registers import read_lanes, read_unattributed
from p4replica.controller.core.tables.replica_rules import replicas_in
from p4replica.controller.core.tables.slot_map import SlotEntry, SlotMap
from p4replica.p4.program import PROGRAM_FORMAT

_FORMAT_1_PIECES = 16
_UNATTRIBUTED = -1
_OPS = {BASE: "OP_FOLD", _UNATTRIBUTED: "OP_WRITE_UNATTRIBUTED"}

_Lanes = list[tuple[int, int, int, int, int]]
"""Each item is a slot, a piece, a lane's number or _UNATTRIBUTED, the writer with its marks, and the cells."""

_SLOT_MAP_KEY = "roster"
"""The key of the slot map in a backup. Released controllers read and write it under this name."""


async def bring_up(switch: Switch) -> str:
    """Load the program unless it runs, claim the switch, and say how it was found."""
    found = await switch.call(switch.channel.inspect)
    if found.format and found.format > PROGRAM_FORMAT:
        raise SwitchError(f"{switch.name}: it runs a later release's program, so upgrade this controller")
    backup = None
    if not found.is_ours:
        backup = await _pack(switch, found.format) if found.format else None
        await switch.call(switch.channel.load_program, backup)
        switch.forget()
    await switch.claim()
    if not await switch.read_slot_map():
        await _unpack(switch, await switch.call(switch.channel.read_backup) if found.is_ours else backup)
    await switch.set_ports()
    if found.is_ours:
        return "still running"
    return "upgraded" if found.format else "empty"


async def _pack(switch: Switch, program_format: int) -> str | None:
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
    return json.dumps({_SLOT_MAP_KEY: slot_map.notes(), "lanes": lanes})


async def _read(switch: Switch, slot_map: SlotMap, program_format: int) -> _Lanes:
    lanes: _Lanes = []
    for slot, entry in slot_map.entries.items():
        found = await read_lanes(switch, slot, entry.pieces) if entry.holds else {}
        for (piece, number), answer in found.items():
            if program_format == 1:
                lanes.append((slot, piece, number + 1, _writer_for(entry.identity, slot, number), answer.cells))
            else:
                lanes.append((slot, piece, number, answer.writer, answer.cells))
        if found and program_format > 1:
            unattributed = (await read_unattributed(switch, slot, entry.pieces)).unattributed
            lanes += [(slot, piece, _UNATTRIBUTED, 0, cells) for piece, cells in enumerate(unattributed) if cells]
    return lanes


def _writer_for(identity: int, slot: int, number: int) -> int:
    """The lanes of format 1 had only numbers. Every switch must come to the same writer for the same lane."""
    digest = hashlib.sha256(f"{identity} {slot} {number}".encode()).digest()
    return int.from_bytes(digest[:8], "big") & ~MARKS | SEALED


async def _unpack(switch: Switch, backup: str | None) -> None:
    """Write a backup into the registers. The slot map comes last, since it is the sign that this is done."""
    contents: dict[str, Any] = json.loads(backup) if backup else {_SLOT_MAP_KEY: (0, 0), "lanes": []}
    slot_map = SlotMap.from_notes(*contents[_SLOT_MAP_KEY])
    requests = []
    for slot, piece, number, writer, cells in contents["lanes"]:
        op = _OPS.get(number, "OP_WRITE_LANE")
        requests.append(Request(op, slot, piece, max(number, 0), writer, cells, slot_map.entries[slot].pieces))
    await switch.ask(requests)
    await switch.set_slot_map(slot_map)
