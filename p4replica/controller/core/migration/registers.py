"""Read and write one switch's copy of a state."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from p4replica.controller.core.io.messages import Answer, Request, split_cells
from p4replica.controller.core.io.switch import Switch
from p4replica.controller.core.migration.lanes import BASE, MARKS, SEALED, Copy, Lane, Piece
from p4replica.controller.core.tables.slot_map import pieces_of
from p4replica.kinds import kinds
from p4replica.topologies.model import State


class BeyondLanes(NamedTuple):
    """What a switch knows of a state apart from its lanes."""

    unattributed: list[int]
    """The unattributed counts, by piece."""
    readings: list[int] | None
    """The reading of each piece, or None if no reading can hold more than the lanes."""
    in_tree: bool


def reading_requests(state: State, slot: int) -> list[Request]:
    """The requests whose answers `reading` turns into a value."""
    return [Request("OP_READ_TOTAL", slot, piece) for piece in range(pieces_of(state))]


def reading(state: State, answers: Sequence[Answer]) -> int | None:
    """The network-wide value as one replica knows it, or None if the replica has been retired and emptied."""
    if not all(answer.lanes for answer in answers):
        return None
    kind = kinds()[state.kind]
    if kind.reading:
        # In place of a writer, a total comes with the replica's time.
        return kind.reading(state.parameters, [answer.cells for answer in answers], answers[-1].writer)
    return sum(sum(split_cells(answer.cells)[: kind.tally_cells]) for answer in answers)


def keys_held(state: State, answers: Sequence[Answer]) -> float | None:
    """An estimate of the keys that a replica holds or was offered in its last two windows.

    It is None for a kind that has no keys, and for a replica that has been retired and emptied.
    """
    estimate = kinds()[state.kind].keys_held
    if not estimate or not all(answer.lanes for answer in answers):
        return None
    return estimate(state.parameters, [answer.cells for answer in answers])


async def read_lanes(switch: Switch, slot: int, pieces: int) -> dict[tuple[int, int], Answer]:
    """Every lane that a switch knows, by piece and number."""
    firsts = await switch.ask([Request("OP_READ_LANE", slot, piece, 0, pieces=pieces) for piece in range(pieces)])
    found = {(piece, 0): first for piece, first in enumerate(firsts) if 0 in first.lanes}
    places = [(piece, number) for piece, first in enumerate(firsts) for number in first.lanes if number]
    answers = await switch.ask([Request("OP_READ_LANE", slot, *place, pieces=pieces) for place in places])
    return found | dict(zip(places, answers, strict=True))


async def read_copy(switch: Switch, slot: int, pieces: int) -> Copy:
    """Read the base and the lanes of every piece. The unattributed counts are left at 0."""
    copy = [Piece() for _ in range(pieces)]
    for (index, number), answer in (await read_lanes(switch, slot, pieces)).items():
        piece = copy[index]
        writer = answer.writer & ~MARKS
        if number == BASE:
            piece.base = answer.cells
            piece.last_folded = writer
        else:
            piece.lanes[writer] = Lane(number, answer.writer & MARKS, answer.cells)
    return copy


async def write_lanes(switch: Switch, slot: int, copy: Copy, lanes: Mapping[tuple[int, int], Lane]) -> None:
    """Mark and raise lanes, by piece and writer. The copy gets what they then hold, which may be more."""
    requests = [
        Request("OP_WRITE_LANE", slot, index, lane.number, writer | lane.marks, lane.cells, len(copy))
        for (index, writer), lane in lanes.items()
    ]
    for ((index, writer), lane), answer in zip(lanes.items(), await switch.ask(requests), strict=True):
        copy[index].lanes[writer] = lane._replace(cells=answer.cells)


async def fold(switch: Switch, slot: int, copy: Copy, folds: Sequence[tuple[int, int, int]]) -> None:
    """Fold lanes into the base, in the switch and in `copy`. Each fold is a piece, a writer, and the new base."""
    requests = []
    for index, writer, base in folds:
        piece = copy[index]
        piece.base = base
        piece.last_folded = writer
        lane = piece.lanes.pop(writer, None)
        number = lane.number if lane else BASE
        requests.append(Request("OP_FOLD", slot, index, number, writer | SEALED, base, len(copy)))
    await switch.ask(requests)


async def read_unattributed(switch: Switch, slot: int, pieces: int) -> BeyondLanes:
    """Read a switch's unattributed counts, and its readings too if they may hold more than its lanes."""
    answers = await switch.ask([Request("OP_READ_UNATTRIBUTED", slot, at, pieces=pieces) for at in range(pieces)])
    unattributed = [answer.cells for answer in answers]
    in_tree = any(answer.writer > 1 for answer in answers)
    if not any(answer.writer or answer.cells for answer in answers):
        return BeyondLanes(unattributed, None, in_tree)
    totals = await switch.ask([Request("OP_READ_TOTAL", slot, piece) for piece in range(pieces)])
    return BeyondLanes(unattributed, [answer.cells for answer in totals], in_tree)


async def write_unattributed(switch: Switch, slot: int, copy: Copy, unattributed: Sequence[int]) -> None:
    """Set the unattributed counts of the pieces where they differ, in the switch and in `copy`."""
    changed = [index for index, piece in enumerate(copy) if piece.unattributed != unattributed[index]]
    await switch.ask(
        [Request("OP_WRITE_UNATTRIBUTED", slot, at, cells=unattributed[at], pieces=len(copy)) for at in changed]
    )
    for index in changed:
        copy[index].unattributed = unattributed[index]
