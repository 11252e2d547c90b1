"""Where a switch's registers keep each piece and lane, as p4/replica/regions.p4 and registers.p4 lay them out."""

from functools import lru_cache
from typing import NamedTuple

from bench.simulation.programs import Program
from p4replica.controller.core.tables.slot_map import SlotEntry, SlotMap
from p4replica.p4.program import constant

_SLOT_MAP_NOTE = 1


class Place(NamedTuple):
    """One piece in one switch."""

    slot: int
    piece: int


class _Region(NamedTuple):
    width: int
    first_piece: int
    first_row: int


def _region(program: Program, slot: int) -> _Region:
    cell = program.registers["regions"].get(slot, 0)
    return _Region(cell % 2**16, (cell >> 16) % 2**32, (cell >> 48) % 2**32)


def piece_cell(program: Program, register: str, place: Place) -> int:
    """What a register that has a cell for each piece holds of this one."""
    region = _region(program, place.slot)
    return program.registers[register].get(region.first_piece + place.piece, 0) if place.piece < region.width else 0


def row_cell(program: Program, register: str, place: Place, row: int) -> int:
    """What `lanes` or `rows` holds of one row of a piece. A lane that has not been written holds 0."""
    if not piece_cell(program, "known_lanes", place) >> row & 1:
        return 0
    region = _region(program, place.slot)
    return program.registers[register].get(region.first_row + row * region.width + place.piece, 0)


def writer_of(program: Program, slot: int, lane: int) -> int:
    """The writer of a lane, with its marks."""
    return program.registers["writers"].get(slot * constant("MAX_ROWS") + lane, 0)


def place_at(program: Program, index: int) -> Place | None:
    """The piece that has this index in the registers, or None if no slot that may hold anything has it."""
    for slot in slot_map_in(program).holding_slots:
        region = _region(program, slot)
        if 0 <= index - region.first_piece < region.width:
            return Place(slot, index - region.first_piece)
    return None


def written_places(program: Program, slot: int) -> list[Place]:
    """The pieces of a slot whose reading has ever been written."""
    region = _region(program, slot)
    pieces = (index - region.first_piece for index in program.registers["totals"])
    return [Place(slot, piece) for piece in pieces if 0 <= piece < region.width]


def has_slot_map(program: Program) -> bool:
    """Whether a controller has finished bringing the program up."""
    return bool(program.registers["notes"].get(_SLOT_MAP_NOTE))


def slot_map_in(program: Program) -> SlotMap:
    """The entries of the switch's slot map."""
    return _decoded(program.registers["notes"].get(_SLOT_MAP_NOTE, 0))


def slot_entry(program: Program, slot: int) -> SlotEntry:
    """The entry of a slot that is in use."""
    return slot_map_in(program).entries[slot]


@lru_cache(maxsize=64)
def _decoded(note: int) -> SlotMap:
    return SlotMap.from_notes(note, 0)
