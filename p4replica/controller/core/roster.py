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


class Label(NamedTuple):
    identity: int
    born: int
    holds: bool = False
    """Set before anything is written to the slot's lanes, and cleared after they are emptied."""
    pieces: int = 0


@dataclass(frozen=True)
class Roster:
    labels: Mapping[int, Label] = field(default_factory=dict)
    """By slot."""
    removed: Times = field(default_factory=dict)

    @property
    def slots(self) -> dict[int, int]:
        """The slot of each state that has not been removed, by its identity."""
        oldest_first = sorted(self.labels.items(), key=lambda item: item[1].born)
        return {x.identity: slot for slot, x in oldest_first if x.born > self.removed.get(x.identity, 0)}

    def holding(self, slot: int, holds: bool) -> "Roster":
        return replace(self, labels={**self.labels, slot: self.labels[slot]._replace(holds=holds)})

    def with_the_removed(self, *, labelled: bool) -> "Roster":
        """With their slots empty. A label keeps a slot from being used again while stale routes may still name it."""
        live = set(self.slots.values())
        kept = {slot: label for slot, label in self.labels.items() if labelled or slot in live}
        return replace(self, labels={s: x._replace(holds=x.holds and s in live) for s, x in kept.items()})

    def notes(self) -> tuple[int, int]:
        """The labels and the removals, as the switch keeps them. The first is never 0."""
        removals = [Label(*item) for item in sorted(self.removed.items())]
        return _pack(self.labels, _LABEL_BITS) | _WRITTEN, _pack(dict(enumerate(removals)), _REMOVAL_BITS)

    @classmethod
    def from_notes(cls, labels: int, removals: int) -> "Roster":
        ended = _unpack(removals, _REMOVAL_BITS).values()
        return cls(_unpack(labels & ~_WRITTEN, _LABEL_BITS), {entry.identity: entry.born for entry in ended})


def _pack(entries: Mapping[int, Label], width: int) -> int:
    return sum(
        (((x.pieces << 32 | x.identity) << _TIME_BITS | x.born) << 1 | x.holds) << at * width
        for at, x in entries.items()
    )


def _unpack(note: int, width: int) -> dict[int, Label]:
    labels = {}
    for at in range(MOST_REMOVALS):
        if bits := note >> at * width & (1 << width) - 1:
            name, born = divmod(bits >> 1, 1 << _TIME_BITS)
            labels[at] = Label(name & 0xFFFFFFFF, born, bool(bits & 1), name >> 32)
    return labels


def _latest(times: Iterable[tuple[int, int]]) -> dict[int, int]:
    return dict(sorted(times, key=lambda item: item[1]))


def removals(rosters: Iterable[Roster]) -> dict[int, int]:
    return _latest(item for roster in rosters for item in roster.removed.items())


def lives(rosters: Collection[Roster]) -> dict[int, int]:
    """When each state began that no switch knows to be removed. Lives that began apart go on as one."""
    removed = removals(rosters)
    born = _latest((label.identity, label.born) for roster in rosters for label in roster.labels.values())
    return {identity: time for identity, time in born.items() if time > removed.get(identity, 0)}


def enrol(
    states: Iterable[State],
    kept: Collection[int],
    rosters: Mapping[str, Roster],
    running: Mapping[str, Collection[int]],
    now: int,
) -> tuple[dict[str, Roster], list[str]]:
    """The rosters with a slot for each state, and all others removed but the `kept`; and the states that must wait.

    A state waits if some switch has no slot for it but those where replicas are still `running`.
    """
    wanted = {identity_of(state): state for state in states}
    removed, born = removals(rosters.values()), lives(rosters.values())
    # By what is known as well as by the clock, which may have stepped back.
    removed |= {x: max(now, time) for x, time in born.items() if x not in wanted and x not in kept}
    born = {x: born.get(x) or max(now, removed.get(x, 0) + 1) for x in wanted}
    enrolled = {switch: replace(roster, removed=removed) for switch, roster in rosters.items()}
    waiting = []
    for identity, state in wanted.items():
        slots = _slots_for(identity, enrolled, running)
        if slots is None:
            waiting.append(state.name)
            continue
        for switch, roster in enrolled.items():
            holds = identity in roster.slots and roster.labels[slots[switch]].holds
            label = Label(identity, born[identity], holds, pieces_of(state))
            enrolled[switch] = Roster({**roster.labels, slots[switch]: label}, removed)
    if len(removed) > MOST_REMOVALS:
        latest = dict(sorted(removed.items(), key=lambda item: item[1])[-MOST_REMOVALS:])
        # The label of a removal that is forgotten must go with it, or it would come to life.
        for switch, roster in enrolled.items():
            live = roster.slots.values()
            enrolled[switch] = Roster(
                {s: x for s, x in roster.labels.items() if s in live or x.identity in latest}, latest
            )
    return enrolled, waiting


def _slots_for(
    identity: int, rosters: Mapping[str, Roster], running: Mapping[str, Collection[int]]
) -> dict[str, int] | None:
    """Where it can, a state has the same slot everywhere, and one that no other has had."""
    held = {switch: roster.slots for switch, roster in rosters.items()}
    own = Counter(slots[identity] for slots in held.values() if identity in slots)
    used = Counter(slot for roster in rosters.values() for slot in roster.labels)
    order = sorted(range(constant("MAX_STATES")), key=lambda slot: (-own[slot], used[slot]))
    chosen = {}
    for switch, slots in held.items():
        free = (slot for slot in order if slot not in slots.values() and slot not in running[switch])
        if (slot := slots[identity] if identity in slots else next(free, None)) is None:
            return None
        chosen[switch] = slot
    return chosen
