"""Share out a switch's registers among its states. p4/replica/regions.p4 is the switch's side of this.

A slot that holds anything keeps its region. When a new state finds no room beside those, the switch must load its
program again with larger registers.
"""

from collections.abc import Collection, Iterable, Mapping
from typing import NamedTuple

from p4replica.controller.core.tables.slot_map import SlotMap, identity_of, pieces_of, rows_of
from p4replica.kinds import kinds
from p4replica.p4.room import COMPILED_ROOM, Room
from p4replica.topologies.model import State

_RESERVED = Room(pieces=1, rows=1, notes=4)
"""The first cell of each register takes stale frames, and the controller has the next three notes."""


class Shape(NamedTuple):
    """What a state needs of the registers."""

    pieces: int = 0
    rows: int = 0
    notes: int = 0
    """For each piece, as are the rows."""

    @property
    def room(self) -> Room:
        """The cells that it takes."""
        return Room(self.pieces, self.pieces * self.rows, self.pieces * self.notes)

    def covering(self, other: "Shape") -> "Shape":
        """The smallest shape that is as large as both."""
        return Shape(*map(max, self, other))


class Region(NamedTuple):
    """A slot's part of the registers."""

    shape: Shape
    start: Room
    """The cells that come before it."""

    @property
    def end(self) -> Room:
        """The cells up to and including its own."""
        return self.start.plus(self.shape.room)


NO_REGION = Region(Shape(), Room(0, 0, 0))


def shape_of(state: State) -> Shape:
    """The shape that a state of a scenario needs."""
    return Shape(pieces_of(state), rows_of(state), kinds()[state.kind].notes)


def room_for(shapes: Iterable[Shape]) -> Room:
    """The room to load a program with: these shapes, and as much again as was compiled in, for later reloads."""
    room = COMPILED_ROOM
    for shape in shapes:
        room = room.plus(shape.room)
    return room


def regions_in_turn(shapes: Mapping[int, Shape]) -> dict[int, Region]:
    """Lay these slots' shapes one behind the other, in registers that are still empty."""
    regions = {}
    start = _RESERVED
    for slot, shape in shapes.items():
        regions[slot] = Region(shape, start)
        start = regions[slot].end
    return regions


def _free_region(shape: Shape, taken: Collection[Region], leaving: Collection[Region], room: Room) -> Region | None:
    """Find a gap for a shape in each register, or return None if one of them has no such gap.

    It keeps as far as it can from the regions that are `leaving`, so that the space which those free is in one run.
    """
    start = []
    for pool, cells in enumerate(shape.room):
        positions = _positions_for(cells, pool, taken, room)
        if not positions:
            return None
        distances = [sum(abs(position - region.start[pool]) for region in leaving) for position in positions]
        start.append(positions[distances.index(max(distances))])
    return Region(shape, Room(*start))


def _positions_for(cells: int, pool: int, taken: Collection[Region], room: Room) -> list[int]:
    """Where so many cells can start in one register: at either end of each gap that is long enough."""
    spans = sorted((region.start[pool], region.end[pool]) for region in taken if region.shape.room[pool])
    positions = []
    gap_start = _RESERVED[pool]
    for begin, end in [*spans, (room[pool], room[pool])]:
        if gap_start + cells <= begin:
            positions += [gap_start, begin - cells]
        gap_start = end
    return positions


def place_states(
    states: Iterable[State], slot_map: SlotMap, regions: Mapping[int, Region], room: Room
) -> dict[int, Region] | None:
    """Give each state a region in one switch, by its identity, or return None if the switch has too little room.

    `regions` are those that its slots have now.
    """
    # A slot that is being emptied loses its region just before the slot map says so.
    fixed = {slot: regions[slot] for slot in slot_map.holding_slots if regions[slot] != NO_REGION}
    # The largest go first, so that a small state does not take part of the only gap that fits a large one.
    largest_first = sorted(states, key=pieces_of, reverse=True)
    staying = {slot_map.slots.get(identity_of(state)) for state in largest_first}
    leaving = [region for slot, region in fixed.items() if slot not in staying]
    placed: dict[int, Region] = {}
    for state in largest_first:
        shape = shape_of(state)
        slot = slot_map.slots.get(identity_of(state))
        taken = [*fixed.values(), *placed.values()]
        region = fixed[slot] if slot in fixed else _free_region(shape, taken, leaving, room)
        if not region or region.shape.covering(shape) != region.shape:
            return None
        placed[identity_of(state)] = region
    return placed
