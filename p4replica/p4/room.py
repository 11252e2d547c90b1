"""The sizes of the registers that all states share. They are set in the compiled program, so that needs no p4c."""

import json
from functools import cache, lru_cache
from typing import NamedTuple

from p4replica.p4.program import PIPELINE, constant

_BY_PIECE = (
    "totals",
    "known_lanes",
    "piece_windows",
    "listings",
    "held_pieces",
    "queued_as",
    "trees",
    "snapshots",
    "lanes_surplus",
    "tree_surplus",
    "unattributed",
)
_RINGS = ("changed_pieces", "queue")
_BY_ROW = ("lanes", "rows")


class Room(NamedTuple):
    """Numbers of register cells: those that a switch has, or those that a state needs."""

    pieces: int
    rows: int
    """One for each piece of each row."""
    notes: int

    def plus(self, other: "Room") -> "Room":
        """The room for both."""
        return Room(self.pieces + other.pieces, self.rows + other.rows, self.notes + other.notes)


COMPILED_ROOM = Room(constant("ROOM_PIECES"), constant("ROOM_ROWS"), constant("ROOM_NOTES"))


def register_sizes(room: Room) -> dict[str, int]:
    """The size of each register that depends on the room, by name."""
    sizes = dict.fromkeys(_BY_PIECE, room.pieces)
    sizes |= dict.fromkeys(_RINGS, constant("RING_CELLS_PER_PIECE") * room.pieces)
    sizes |= dict.fromkeys(_BY_ROW, room.rows)
    sizes["notes"] = room.notes
    return sizes


def register_bytes(room: Room, bytes_per_cell: int, copies: int) -> int:
    """The memory of those registers in a switch that keeps so many bytes for each cell, and copies of its bits."""
    widths = _register_widths()
    return sum(size * (bytes_per_cell + copies * widths[name] // 8) for name, size in register_sizes(room).items())


@cache
def _register_widths() -> dict[str, int]:
    registers = json.loads(PIPELINE.read_bytes())["register_arrays"]
    return {register["name"]: register["bitwidth"] for register in registers}


@lru_cache(maxsize=16)
def sized_pipeline(room: Room) -> bytes:
    """The compiled program's JSON, with registers of these sizes."""
    pipeline = json.loads(PIPELINE.read_bytes())
    sizes = register_sizes(room)
    for register in pipeline["register_arrays"]:
        register["size"] = sizes.get(register["name"], register["size"])
    return json.dumps(pipeline, separators=(",", ":")).encode()
