"""Which state each slot of a switch holds, and which states have been removed.

Every switch keeps a roster of its own, so switches need not agree on slots, and those that were apart cannot clash.
A state that is removed and added again has a new life. Lives are told apart by when they began, and a removal ends
all that began before it, also on a switch that hears of it only later.
"""

import zlib
from collections import Counter
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from p4replica.kinds import kinds
from p4replica.p4.program import constant
from p4replica.topologies.model import State

MOST_REMOVALS = 25
"""As many as a note holds. They are forgotten whenever all switches are within reach."""

_TIME_BITS, _REMOVAL_BITS, _LABEL_BITS = 48, 81, 97
_WRITTEN = 1 << 2047

Times = Mapping[int, int]
"""Milliseconds since the Unix epoch, by a state's identity."""


def pieces_of(state: State) -> int:
    return kinds()[state.kind].pieces(state.parameters)


def rows_of(state: State) -> int:
    """How many a switch has for its lanes, and for a tree's sums."""
    return constant("SLOT_LANES") // max(pieces_of(state), constant("LEAST_WIDTH"))


def lanes_of(state: State) -> int:
    """How many a switch can keep of it, the base included."""
    return min(constant("MAX_LANES"), rows_of(state))


def identity_of(state: State) -> int:
    """Stays the same for as long as the state's count keeps its meaning. Never 0, which is an empty slot's."""
    return zlib.crc32(f"{state.kind} {pieces_of(state)} {state.name}".encode(errors="backslashreplace")) or 1


class SlotEntry(NamedTuple):
    identity: int
    born: int
    holds: bool = False
    """Set before anything is written to the slot's lanes, and cleared after they are emptied."""
    pieces: int = 0


@dataclass(frozen=True)
class SlotMap:
    labels: Mapping[int, SlotEntry] = field(default_factory=dict)
    """By slot."""
    removed: Times = field(default_factory=dict)

    @property
    def slots(self) -> dict[int, int]:
        """The slot of each state that has not been removed, by its identity."""
        oldest_first = sorted(self.labels.items(), key=lambda item: item[1].born)
        return {x.identity: slot for slot, x in oldest_first if x.born > self.removed.get(x.identity, 0)}

    def holding(self, slot: int, holds: bool) -> "SlotMap":
        return replace(self, labels={**self.labels, slot: self.labels[slot]._replace(holds=holds)})

    def with_the_removed(self, *, labelled: bool) -> "SlotMap":
        """With their slots empty. A label keeps a slot from being used again while stale routes may still name it."""
        live = set(self.slots.values())
        kept = {slot: label for slot, label in self.labels.items() if labelled or slot in live}
        return replace(self, labels={s: x._replace(holds=x.holds and s in live) for s, x in kept.items()})

    def notes(self) -> tuple[int, int]:
        """The labels and the removals, as the switch keeps them. The first is never 0."""
        removals = [SlotEntry(*item) for item in sorted(self.removed.items())]
        return _pack(self.labels, _LABEL_BITS) | _WRITTEN, _pack(dict(enumerate(removals)), _REMOVAL_BITS)

    @classmethod
    def from_notes(cls, labels: int, removals: int) -> "SlotMap":
        ended = _unpack(removals, _REMOVAL_BITS).values()
        return cls(_unpack(labels & ~_WRITTEN, _LABEL_BITS), {entry.identity: entry.born for entry in ended})


def _pack(entries: Mapping[int, SlotEntry], width: int) -> int:
    return sum(
        (((x.pieces << 32 | x.identity) << _TIME_BITS | x.born) << 1 | x.holds) << at * width
        for at, x in entries.items()
    )


def _unpack(note: int, width: int) -> dict[int, SlotEntry]:
    labels = {}
    for at in range(MOST_REMOVALS):
        if bits := note >> at * width & (1 << width) - 1:
            name, born = divmod(bits >> 1, 1 << _TIME_BITS)
            labels[at] = SlotEntry(name & 0xFFFFFFFF, born, bool(bits & 1), name >> 32)
    return labels


def _latest(times: Iterable[tuple[int, int]]) -> dict[int, int]:
    return dict(sorted(times, key=lambda item: item[1]))


def removals(slot_maps: Iterable[SlotMap]) -> dict[int, int]:
    return _latest(item for slot_map in slot_maps for item in slot_map.removed.items())


def lives(slot_maps: Collection[SlotMap]) -> dict[int, int]:
    """When each state began that no switch knows to be removed. Lives that began apart go on as one."""
    removed = removals(slot_maps)
    born = _latest((label.identity, label.born) for slot_map in slot_maps for label in slot_map.labels.values())
    return {identity: time for identity, time in born.items() if time > removed.get(identity, 0)}


def assign_slots(
    states: Iterable[State],
    kept: Collection[int],
    slot_maps: Mapping[str, SlotMap],
    running: Mapping[str, Collection[int]],
    now: int,
) -> tuple[dict[str, SlotMap], list[str]]:
    """The rosters with a slot for each state, and all others removed but the `kept`; and the states that must wait.

    A state waits if some switch has no slot for it but those where replicas are still `running`.
    """
    wanted = {identity_of(state): state for state in states}
    removed, born = removals(slot_maps.values()), lives(slot_maps.values())
    # By what is known as well as by the clock, which may have stepped back.
    removed |= {x: max(now, time) for x, time in born.items() if x not in wanted and x not in kept}
    born = {x: born.get(x) or max(now, removed.get(x, 0) + 1) for x in wanted}
    assigned = {switch: replace(slot_map, removed=removed) for switch, slot_map in slot_maps.items()}
    waiting = []
    for identity, state in wanted.items():
        slots = _slots_for(identity, assigned, running)
        if slots is None:
            waiting.append(state.name)
            continue
        for switch, slot_map in assigned.items():
            holds = identity in slot_map.slots and slot_map.labels[slots[switch]].holds
            label = SlotEntry(identity, born[identity], holds, pieces_of(state))
            assigned[switch] = SlotMap({**slot_map.labels, slots[switch]: label}, removed)
    if len(removed) > MOST_REMOVALS:
        latest = dict(sorted(removed.items(), key=lambda item: item[1])[-MOST_REMOVALS:])
        # The label of a removal that is forgotten must go with it, or it would come to life.
        for switch, slot_map in assigned.items():
            live = slot_map.slots.values()
            assigned[switch] = SlotMap(
                {s: x for s, x in slot_map.labels.items() if s in live or x.identity in latest}, latest
            )
    return assigned, waiting


def _slots_for(
    identity: int, slot_maps: Mapping[str, SlotMap], running: Mapping[str, Collection[int]]
) -> dict[str, int] | None:
    """Where it can, a state has the same slot everywhere, and one that no other has had."""
    held = {switch: slot_map.slots for switch, slot_map in slot_maps.items()}
    own = Counter(slots[identity] for slots in held.values() if identity in slots)
    used = Counter(slot for slot_map in slot_maps.values() for slot in slot_map.labels)
    order = sorted(range(constant("MAX_STATES")), key=lambda slot: (-own[slot], used[slot]))
    chosen = {}
    for switch, slots in held.items():
        free = (slot for slot in order if slot not in slots.values() and slot not in running[switch])
        if (slot := slots[identity] if identity in slots else next(free, None)) is None:
            return None
        chosen[switch] = slot
    return chosen
