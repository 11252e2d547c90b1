"""Carry over what a kind keeps beside its lanes, such as a rate limit's bucket or a heavy hitter's window."""

from collections.abc import Collection, Mapping

from p4replica.controller.core.io.messages import Request
from p4replica.controller.core.io.switch import Switch
from p4replica.controller.core.io.tasks import Tasks
from p4replica.controller.core.migration.arithmetic import Arithmetic
from p4replica.controller.core.tables.slot_map import pieces_of
from p4replica.kinds import kinds
from p4replica.kinds.windows import CLOCK_RANGE
from p4replica.topologies.model import State


async def copy_notes(
    tasks: Tasks, state: State, slots: Mapping[Switch, int], clocks: Mapping[Switch, int], newcomers: Collection[Switch]
) -> dict[Switch, int]:
    """Give new replicas the notes of a running one, or blank ones.

    `clocks` has what each running replica adds to its switch's steady clock, and the result has that for the newcomers.
    Notes hold times, so a newcomer's time goes on from where they were copied, as its lanes do.
    """
    places = [(piece, note) for piece in range(pieces_of(state)) for note in range(kinds()[state.kind].notes)]
    notes = [0] * len(places)
    notes_time = 0
    if clocks and newcomers and places:
        donor = next(iter(clocks))
        # The donor goes on working meanwhile. A kind can rely on a note being no older than those below it.
        answers = await donor.ask([Request("OP_READ_NOTE", slots[donor], *place) for place in places])
        notes = [answer.cells for answer in answers]
        notes_time = answers[-1].clock + clocks[donor]

    async def write_notes(switch: Switch) -> int:
        slot = slots[switch]
        writes = [Request("OP_WRITE_NOTE", slot, *place, cells=note) for place, note in zip(places, notes, strict=True)]
        *_, last = await switch.ask([*writes, Request("OP_READ_TOTAL", slot)])
        return (notes_time - last.clock) % CLOCK_RANGE

    return await tasks.each(newcomers, write_notes)


async def compare_reports(
    tasks: Tasks, state: State, slots: Mapping[Switch, int], running: Collection[Switch], replicas: Collection[Switch]
) -> None:
    """Ask the kind at each running replica for its report, and tell all replicas the most of each cell."""

    async def tell(switch: Switch, reports: list[int]) -> list[int]:
        requests = [Request("OP_COMPARE", slots[switch], piece, cells=cells) for piece, cells in enumerate(reports)]
        return [answer.cells for answer in await switch.ask(requests)]

    heard = await tasks.each(running, lambda switch: tell(switch, [0] * pieces_of(state)))
    most = [Arithmetic().most(reports) for reports in zip(*heard.values(), strict=True)]
    await tasks.each(replicas, lambda switch: tell(switch, most))
