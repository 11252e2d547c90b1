"""What is saved of a switch before its program is loaded anew, as the text that is loaded together with it."""

import base64
import json
import zlib
from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass, field
from typing import NamedTuple

from p4replica.controller.core.migration.window_clocks import Numbering
from p4replica.controller.core.tables.regions import Shape, room_for, shape_of
from p4replica.controller.core.tables.slot_map import SlotMap, identity_of
from p4replica.p4.room import COMPILED_ROOM, Room
from p4replica.topologies.model import State

UNATTRIBUTED = -1
"""Stands in place of a lane's number, for a piece's unattributed counts."""

_SLOT_MAP_KEY = "roster"
"""Released controllers write the slot map under this name."""


class SavedLane(NamedTuple):
    """One piece of one lane."""

    slot: int
    piece: int
    number: int
    writer: int
    """With its marks."""
    cells: int


class SavedClock(NamedTuple):
    """How a slot numbered its windows, and the bits of its pieces that never expire."""

    numbering: Numbering
    lasting: int


@dataclass
class Backup:
    """All that a switch holds of its states."""

    slot_map: SlotMap = field(default_factory=SlotMap)
    lanes: list[SavedLane] = field(default_factory=list)
    clocks: dict[int, SavedClock] = field(default_factory=dict)
    """By slot."""
    shapes: dict[int, Shape] = field(default_factory=dict)
    """What each slot that holds anything needs of the new registers."""
    room: Room = COMPILED_ROOM
    """The sizes of those registers."""

    def make_room(self, states: Collection[State]) -> None:
        """Set `shapes` and `room`, so that the new registers can take all that is saved, and these states."""
        needed = {identity_of(state): shape_of(state) for state in states}
        live_slots = self.slot_map.slots.values()
        rows: Counter[int] = Counter()
        for lane in self.lanes:
            rows[lane.slot] = max(rows[lane.slot], lane.number + 1)
        self.shapes = {}
        for slot in self.slot_map.holding_slots:
            entry = self.slot_map.entries[slot]
            of_state = needed.pop(entry.identity, Shape()) if slot in live_slots else Shape()
            self.shapes[slot] = Shape(entry.pieces, rows[slot]).covering(of_state)
        self.room = room_for([*self.shapes.values(), *needed.values()])

    def to_text(self) -> str:
        """Encode it as compressed JSON. Cells are mostly 0, which compresses well only in hexadecimal."""
        lanes = [(*lane[:-1], hex(lane.cells)) for lane in self.lanes]
        saved = {"lanes": lanes, "clocks": self.clocks, "shapes": self.shapes, "room": self.room}
        text = json.dumps({_SLOT_MAP_KEY: self.slot_map.notes(), **saved})
        return base64.b64encode(zlib.compress(text.encode(), level=1)).decode()

    @classmethod
    def from_text(cls, text: str | None) -> "Backup":
        """Decode a backup of this release or an earlier one. No text is an empty backup."""
        if not text:
            return cls()
        is_of_earlier_release = text.startswith("{")
        saved = json.loads(text if is_of_earlier_release else zlib.decompress(base64.b64decode(text)))
        lanes = [SavedLane._make([*place, int(str(cells), base=0)]) for *place, cells in saved["lanes"]]
        clocks = {
            int(slot): SavedClock(Numbering(*numbering), lasting)
            for slot, (numbering, lasting) in saved.get("clocks", {}).items()
        }
        return cls(
            slot_map=SlotMap.from_notes(*saved[_SLOT_MAP_KEY]),
            lanes=lanes,
            clocks=clocks,
            shapes={int(slot): Shape(*shape) for slot, shape in saved.get("shapes", {}).items()},
            room=Room(*saved.get("room", COMPILED_ROOM)),
        )
