"""Read replicas, and carry their values over when a state's membership changes."""

from collections.abc import Collection, Mapping, Sequence
from itertools import zip_longest

from p4replica.controller.core.lanes import CLOCK_RANGE, identity_of, pieces_of
from p4replica.controller.core.messages import Answer, Request, join_cells, split_cells
from p4replica.controller.core.switch import Switch
from p4replica.controller.core.tasks import Tasks
from p4replica.kinds import kinds
from p4replica.p4.program import constant
from p4replica.topologies.model import State


def reading_requests(state: State, slot: int) -> list[Request]:
    return [Request("OP_READ_TOTAL", slot, piece) for piece in range(pieces_of(state))]


def reading(state: State, answers: Sequence[Answer]) -> int:
    """The network-wide value as one replica knows it."""
    return sum(sum(split_cells(answer.cells)[: kinds()[state.kind].tally_cells]) for answer in answers)


async def level(
    tasks: Tasks, state: State, slot: int, sources: Collection[Switch], targets: Collection[Switch]
) -> set[int]:
    """Raise every lane of the targets to the most that any source or target knows. Return the lanes in use."""

    async def read(switch: Switch) -> dict[tuple[int, int], int]:
        pieces = range(pieces_of(state))
        opened = await switch.ask([Request("OP_OPEN", slot, piece, identity=identity_of(state)) for piece in pieces])
        places = [(piece, lane) for piece in pieces for lane in opened[piece].lanes]
        answers = await switch.ask([Request("OP_READ_LANE", slot, *place) for place in places])
        return {place: answer.cells for place, answer in zip(places, answers, strict=True)}

    held = await tasks.each([*sources, *targets], read)
    most: dict[tuple[int, int], int] = {}
    for lanes in held.values():
        for place, cells in lanes.items():
            most[place] = join_cells(map(max, zip_longest(*map(split_cells, (cells, most.get(place, 0))), fillvalue=0)))

    async def write(switch: Switch) -> None:
        behind = {place: cells for place, cells in most.items() if held[switch].get(place) != cells}
        await switch.ask([Request("OP_MERGE_LANE", slot, *place, cells=cells) for place, cells in behind.items()])

    await tasks.each(targets, write)
    return {lane for _, lane in most}


async def copy_notes(
    tasks: Tasks, state: State, slot: int, donor: tuple[Switch, int] | None, newcomers: Collection[Switch]
) -> Mapping[str, int]:
    """Give new replicas the notes of a running one (its switch and clock offset), or blank ones.

    Notes hold times, so the result is, for each newcomer, the offset that sets its clock to the donor's.
    """
    places = [(piece, note) for piece in range(pieces_of(state)) for note in range(kinds()[state.kind].notes)]
    notes, offsets = [0] * len(places), {switch.name: 0 for switch in newcomers}
    if donor and places and newcomers:
        lead = donor[1] + await _clock_lead(tasks, donor[0], slot)
        offsets = {switch.name: (lead - await _clock_lead(tasks, switch, slot)) % CLOCK_RANGE for switch in newcomers}
        # The donor goes on working meanwhile. A kind can rely on a note being no older than those numbered below it.
        notes = [answer.cells for answer in await donor[0].ask([Request("OP_READ_NOTE", slot, *at) for at in places])]
    writes = [Request("OP_WRITE_NOTE", slot, *at, cells=note) for at, note in zip(places, notes, strict=True)]
    await tasks.each(newcomers, lambda switch: switch.ask(writes))
    return offsets


async def empty(switch: Switch, slot: int) -> None:
    """Forget a state that has left the scenario, so that a later one of the same name starts at 0."""
    await switch.ask([Request("OP_OPEN", slot, piece) for piece in range(constant("MAX_PIECES"))])


async def _clock_lead(tasks: Tasks, switch: Switch, slot: int) -> int:
    """Microseconds by which the switch's clock is ahead of ours, from the quickest of a few round trips."""
    trips = []
    for _ in range(3):
        sent = tasks.now
        clock = (await switch.ask([Request("OP_READ_TOTAL", slot, 0)]))[0].clock
        seconds = tasks.now - sent
        trips.append((seconds, clock - round((sent + seconds / 2) * 1e6)))
    return min(trips)[1]
