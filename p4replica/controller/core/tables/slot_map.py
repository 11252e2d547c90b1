"""Which state each slot of a switch holds, and which states have been removed.

Every switch keeps its own slot map, so switches need not agree on slots, and those that were apart cannot clash.
A state that is removed and added again has a new life. Lives are told apart by when they began, and a removal ends
all that began before it, also on a switch that hears of it only later.
"""

import zlib
from collections import Counter
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace
from itertools import product
from typing import NamedTuple

from p4replica.kinds import kinds
from p4replica.p4.program import constant
from p4replica.topologies.model import State

MOST_REMOVALS = 25
"""This many removals fit into a note. They are forgotten whenever all switches are within reach."""

_TIME_BITS = 48
_REMOVAL_BITS = 81
_ENTRY_BITS = 97
_WRITTEN = 1 << 2047
_ROW_CELLS = 8192
"""A state has as many rows as fit in this many pieces, and a large one has the few that its replicas need."""
_FEWEST_ROWS = 13
_UNION_ROWS = 2
"""A union has only its own lane, behind the row of the base."""

Times = Mapping[int, int]
"""Milliseconds since the Unix epoch, by a state's identity."""


def pieces_of(state: State) -> int:
    """The number of pieces that a switch keeps of a state's value. One sync frame carries one piece."""
    return kinds()[state.kind].stored_pieces(state.parameters)


def rows_of(state: State) -> int:
    """The number of register rows that a switch has for a state's lanes, and for a tree's sums."""
    if kinds()[state.kind].union:
        return _UNION_ROWS
    return max(_FEWEST_ROWS, min(_ROW_CELLS // pieces_of(state), constant("MAX_ROWS")))


def lanes_of(state: State) -> int:
    """The number of lanes that a switch can keep of a state, the base included."""
    return min(constant("MAX_LANES"), rows_of(state))


def identity_of(state: State) -> int:
    """A checksum that stays the same for as long as the state's count keeps its meaning.

    It is never 0, which stands for an empty slot.
    """
    return _identity(state.kind, kinds()[state.kind].pieces(state.parameters), state.name)


def _identity(kind: str, pieces: int, name: str) -> int:
    return zlib.crc32(f"{kind} {pieces} {name}".encode(errors="backslashreplace")) or 1


class SlotEntry(NamedTuple):
    """The state that has one slot of a switch."""

    identity: int
    born: int
    """When the state's life began, in milliseconds since the Unix epoch."""
    holds: bool = False
    """Whether the slot may hold lanes. It is set before any is written, and cleared after they are emptied."""
    pieces: int = 0

    def kind_if_named(self, name: str) -> str | None:
        """The kind of the entry's state if that has this name, and otherwise None. Only the checksum can tell."""
        # Some kinds have each of their pieces stored twice.
        for kind, pieces in product(kinds(), (self.pieces, self.pieces // 2)):
            if self.identity == _identity(kind, pieces, name):
                return kind
        return None


@dataclass(frozen=True)
class SlotMap:
    """One switch's record of the state in each of its slots, and of the states that were removed."""

    entries: Mapping[int, SlotEntry] = field(default_factory=dict)
    """The entry of each slot that is in use."""
    removed: Times = field(default_factory=dict)
    """When each removed state was last removed."""

    @property
    def slots(self) -> dict[int, int]:
        """The slot of each state that has not been removed, by its identity."""
        oldest_first = sorted(self.entries.items(), key=lambda item: item[1].born)
        return {
            entry.identity: slot for slot, entry in oldest_first if entry.born > self.removed.get(entry.identity, 0)
        }

    @property
    def holding_slots(self) -> list[int]:
        """The slots that may hold lanes."""
        return [slot for slot, entry in self.entries.items() if entry.holds]

    def holding(self, slot: int, holds: bool) -> "SlotMap":
        """The same map, with one slot marked as holding lanes or as empty."""
        return replace(self, entries={**self.entries, slot: self.entries[slot]._replace(holds=holds)})

    def with_removed_emptied(self, *, keep_entries: bool) -> "SlotMap":
        """The same map, with the slots of removed states empty.

        An entry that is kept stops its slot from being used again while stale routes may still name it.
        """
        live = set(self.slots.values())
        entries = {}
        for slot, entry in self.entries.items():
            if slot in live:
                entries[slot] = entry
            elif keep_entries:
                entries[slot] = entry._replace(holds=False)
        return replace(self, entries=entries)

    def notes(self) -> tuple[int, int]:
        """The entries and the removals, as the two notes in which the switch keeps them. The first is never 0."""
        removals = [SlotEntry(*item) for item in sorted(self.removed.items())]
        return _pack(self.entries, _ENTRY_BITS) | _WRITTEN, _pack(dict(enumerate(removals)), _REMOVAL_BITS)

    @classmethod
    def from_notes(cls, entries: int, removals: int) -> "SlotMap":
        """Decode the two notes that `notes` gives."""
        ended = _unpack(removals, _REMOVAL_BITS).values()
        return cls(_unpack(entries & ~_WRITTEN, _ENTRY_BITS), {entry.identity: entry.born for entry in ended})


def _pack(entries: Mapping[int, SlotEntry], width: int) -> int:
    """From its highest bits down, an entry is the pieces, the identity, the time, and one bit for `holds`."""
    note = 0
    for at, entry in entries.items():
        bits = entry.pieces << 32 | entry.identity
        bits = bits << _TIME_BITS | entry.born
        bits = bits << 1 | int(entry.holds)
        note += bits << (at * width)
    return note


def _unpack(note: int, width: int) -> dict[int, SlotEntry]:
    entries = {}
    for at in range(MOST_REMOVALS):
        bits = (note >> (at * width)) % (1 << width)
        if bits:
            rest, born = divmod(bits >> 1, 1 << _TIME_BITS)
            pieces, identity = divmod(rest, 1 << 32)
            entries[at] = SlotEntry(identity, born, bool(bits & 1), pieces)
    return entries


def _latest(times: Iterable[tuple[int, int]]) -> dict[int, int]:
    return dict(sorted(times, key=lambda item: item[1]))


def removals(slot_maps: Iterable[SlotMap]) -> dict[int, int]:
    """When each state was last removed, as far as any of these switches knows."""
    return _latest(item for slot_map in slot_maps for item in slot_map.removed.items())


def lives(slot_maps: Collection[SlotMap]) -> dict[int, int]:
    """When each state began that no switch knows to be removed. Lives that began apart go on as one."""
    removed = removals(slot_maps)
    born = _latest((entry.identity, entry.born) for slot_map in slot_maps for entry in slot_map.entries.values())
    return {identity: time for identity, time in born.items() if time > removed.get(identity, 0)}


def assign_slots(
    states: Iterable[State],
    kept: Collection[int],
    slot_maps: Mapping[str, SlotMap],
    running: Mapping[str, Collection[int]],
    now: int,
) -> tuple[dict[str, SlotMap], list[str]]:
    """Give each state a slot in every switch, and mark all other states as removed but the `kept`.

    It returns the new slot maps, and the names of the states that must wait. A state waits if some switch has no slot
    for it but those where replicas are still `running`.
    """
    wanted = {identity_of(state): state for state in states}
    removed = removals(slot_maps.values())
    alive = lives(slot_maps.values())
    # Times go by what is known as well as by the clock, which may have stepped back.
    for identity, born in alive.items():
        if identity not in wanted and identity not in kept:
            removed[identity] = max(now, born)
    assigned = {switch: replace(slot_map, removed=removed) for switch, slot_map in slot_maps.items()}
    waiting = []
    for identity, state in wanted.items():
        slots = _slots_for(identity, assigned, running)
        if slots is None:
            waiting.append(state.name)
            continue
        born = alive.get(identity) or max(now, removed.get(identity, 0) + 1)
        for switch, slot_map in assigned.items():
            assigned[switch] = _with_state(slot_map, slots[switch], state, born)
    return {switch: _with_latest_removals(slot_map) for switch, slot_map in assigned.items()}, waiting


def _with_state(slot_map: SlotMap, slot: int, state: State, born: int) -> SlotMap:
    identity = identity_of(state)
    holds = identity in slot_map.slots and slot_map.entries[slot].holds
    if holds and kinds()[state.kind].windowed and slot_map.entries[slot].pieces != pieces_of(state):
        # An upgrade has left this copy in its old layout, since neither a table entry nor the scenario gave its kind.
        holds = False
    return replace(slot_map, entries={**slot_map.entries, slot: SlotEntry(identity, born, holds, pieces_of(state))})


def _with_latest_removals(slot_map: SlotMap) -> SlotMap:
    """Forget the oldest removals, if there are more than a note holds."""
    if len(slot_map.removed) <= MOST_REMOVALS:
        return slot_map
    latest = dict(sorted(slot_map.removed.items(), key=lambda item: item[1])[-MOST_REMOVALS:])
    live = slot_map.slots.values()
    # The entry of a removal that is forgotten must go with it, or its state would come to life.
    entries = {slot: entry for slot, entry in slot_map.entries.items() if slot in live or entry.identity in latest}
    return SlotMap(entries, latest)


def _slots_for(
    identity: int, slot_maps: Mapping[str, SlotMap], running: Mapping[str, Collection[int]]
) -> dict[str, int] | None:
    """A state's slot in each switch, or None if some switch has no free one."""
    order = _preferred_slots(identity, slot_maps.values())
    chosen = {}
    for switch, slot_map in slot_maps.items():
        slots = slot_map.slots
        free = [slot for slot in order if slot not in slots.values() and slot not in running[switch]]
        if identity in slots:
            chosen[switch] = slots[identity]
        elif free:
            chosen[switch] = free[0]
        else:
            return None
    return chosen


def _preferred_slots(identity: int, slot_maps: Collection[SlotMap]) -> list[int]:
    """All slots, best first. Where it can, a state has the same slot everywhere, and one that no other has had."""
    own = Counter(slot_map.slots.get(identity) for slot_map in slot_maps)
    used = Counter(slot for slot_map in slot_maps for slot in slot_map.entries)
    return sorted(range(constant("MAX_STATES")), key=lambda slot: (-own[slot], used[slot]))
