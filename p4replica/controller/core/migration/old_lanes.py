"""Read the lanes of a switch whose program has format 1 or 2. Those list no pieces, so every piece is read."""

import hashlib

from p4replica.controller.core.io.messages import Answer, Request
from p4replica.controller.core.io.switch import Switch
from p4replica.controller.core.migration.backup import UNATTRIBUTED, SavedLane
from p4replica.controller.core.migration.lanes import BASE, MARKS, SEALED
from p4replica.controller.core.tables.replica_rules import replicas_in
from p4replica.controller.core.tables.slot_map import SlotEntry, SlotMap

_FORMAT_1_PIECES = 16


def format_1_slot_map(switch: Switch) -> SlotMap:
    """Format 1 kept no slot map, so this makes one from the replicas in the tables."""
    running = replicas_in(switch.rules).items()
    return SlotMap({slot: SlotEntry(identity, 1, True, _FORMAT_1_PIECES) for slot, identity in running})


async def read_old_lanes(switch: Switch, slot: int, entry: SlotEntry, program_format: int) -> list[SavedLane]:
    """Read a slot until two readings agree, since a packet may still have been on its way round the switch."""
    read = _read_format_1 if program_format == 1 else _read_format_2
    before = None
    lanes = await read(switch, slot, entry)
    while lanes != before:
        before = lanes
        lanes = await read(switch, slot, entry)
    return lanes


async def _read_format_1(switch: Switch, slot: int, entry: SlotEntry) -> list[SavedLane]:
    found = await _read_known_lanes(switch, slot, entry.pieces)
    return [
        SavedLane(slot, piece, number + 1, _writer_for(entry.identity, slot, number), answer.cells)
        for (piece, number), answer in found.items()
    ]


def _writer_for(identity: int, slot: int, number: int) -> int:
    """The lanes of format 1 had only numbers. Every switch must come to the same writer for the same lane."""
    digest = hashlib.sha256(f"{identity} {slot} {number}".encode()).digest()
    return int.from_bytes(digest[:8], "big") & ~MARKS | SEALED


async def _read_format_2(switch: Switch, slot: int, entry: SlotEntry) -> list[SavedLane]:
    found = await _read_known_lanes(switch, slot, entry.pieces)
    lanes = [SavedLane(slot, piece, number, answer.writer, answer.cells) for (piece, number), answer in found.items()]
    requests = [Request("OP_READ_UNATTRIBUTED", slot, piece, pieces=entry.pieces) for piece in range(entry.pieces)]
    for piece, answer in enumerate(await switch.ask(requests)):
        if answer.cells:
            lanes.append(SavedLane(slot, piece, UNATTRIBUTED, 0, answer.cells))
    return lanes


async def _read_known_lanes(switch: Switch, slot: int, pieces: int) -> dict[tuple[int, int], Answer]:
    """Every lane that a switch knows, by piece and number."""
    firsts = await switch.ask([Request("OP_READ_LANE", slot, piece, BASE, pieces=pieces) for piece in range(pieces)])
    found = {(piece, BASE): first for piece, first in enumerate(firsts) if BASE in first.lanes}
    places = [(piece, number) for piece, first in enumerate(firsts) for number in first.lanes if number != BASE]
    answers = await switch.ask([Request("OP_READ_LANE", slot, *place, pieces=pieces) for place in places])
    return found | dict(zip(places, answers, strict=True))
