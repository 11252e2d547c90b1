"""What an upgrade saves of a switch, as the text that is loaded together with the new program."""

import json
from dataclasses import dataclass, field
from typing import NamedTuple

from p4replica.controller.core.migration.window_clocks import Numbering
from p4replica.controller.core.tables.slot_map import SlotMap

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

    def to_text(self) -> str:
        """Encode it as JSON."""
        return json.dumps({_SLOT_MAP_KEY: self.slot_map.notes(), "lanes": self.lanes, "clocks": self.clocks})

    @classmethod
    def from_text(cls, text: str | None) -> "Backup":
        """Decode a backup of this release or an earlier one. No text is an empty backup."""
        if not text:
            return cls()
        saved = json.loads(text)
        clocks = {
            int(slot): SavedClock(Numbering(*numbering), lasting)
            for slot, (numbering, lasting) in saved.get("clocks", {}).items()
        }
        return cls(SlotMap.from_notes(*saved[_SLOT_MAP_KEY]), [SavedLane(*lane) for lane in saved["lanes"]], clocks)
