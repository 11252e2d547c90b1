"""Bring a switch to this release's program, with every count that it holds.

Loading a program empties a switch. So its counts go into the very config that is loaded, as a parcel, and are then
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
"""Slot, piece, number or _UNATTRIBUTED, writer with its marks, and cells."""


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
    return "still running" if found.is_ours else "upgraded" if found.format else "empty"


async def _pack(switch: Switch, program_format: int) -> str | None:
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
    # Until two readings agree, since a packet may still have been on its way round the switch.
    before, lanes = None, await _read(switch, slot_map, program_format)
    while lanes != before:
        before, lanes = lanes, await _read(switch, slot_map, program_format)
    return json.dumps({"roster": slot_map.notes(), "lanes": lanes})


async def _read(switch: Switch, slot_map: SlotMap, program_format: int) -> _Lanes:
    lanes: _Lanes = []
    for slot, label in slot_map.labels.items():
        found = await read_lanes(switch, slot, label.pieces) if label.holds else {}
        for (piece, number), answer in found.items():
            if program_format == 1:
                lanes.append((slot, piece, number + 1, _writer_for(label.identity, slot, number), answer.cells))
            else:
                lanes.append((slot, piece, number, answer.writer, answer.cells))
        unattributed = (await read_unattributed(switch, slot, label.pieces))[0] if found and program_format > 1 else []
        lanes += [(slot, piece, _UNATTRIBUTED, 0, cells) for piece, cells in enumerate(unattributed) if cells]
    return lanes


def _writer_for(identity: int, slot: int, number: int) -> int:
    """The lanes of format 1 had only numbers. Every switch must come to the same writer for the same lane."""
    digest = hashlib.sha256(f"{identity} {slot} {number}".encode()).digest()
    return int.from_bytes(digest[:8], "big") & ~MARKS | SEALED


async def _unpack(switch: Switch, backup: str | None) -> None:
    """The roster comes last, since it is the sign that this is done."""
    contents: dict[str, Any] = json.loads(backup) if backup else {"roster": (0, 0), "lanes": []}
    slot_map = SlotMap.from_notes(*contents["roster"])
    await switch.ask(
        [
            Request(
                _OPS.get(row, "OP_WRITE_LANE"), slot, piece, max(row, 0), writer, cells, slot_map.labels[slot].pieces
            )
            for slot, piece, row, writer, cells in contents["lanes"]
        ]
    )
    await switch.set_slot_map(slot_map)
