"""Raise some copies of a state to all that any copy holds, and seal the lanes that no replica is to write.

A late sync frame then cannot reach one survivor and not the others. One that came first shows when its lane has been
sealed, and takes another pass.
"""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from functools import partial

from p4replica.controller.core.io.bulk_work import BulkWork
from p4replica.controller.core.io.environment import Environment
from p4replica.controller.core.io.switch import Switch
from p4replica.controller.core.migration.arithmetic import arithmetic_of
from p4replica.controller.core.migration.copies import Copies
from p4replica.controller.core.migration.lanes import BASE, OWN, SEALED, Lane, Piece, Union, draw_name
from p4replica.controller.core.migration.registers import Copy
from p4replica.controller.core.tables.slot_map import lanes_of, pieces_of
from p4replica.errors import RunError
from p4replica.kinds import kinds
from p4replica.topologies.model import State


def lane_numbers(state: State, copy: Copy, writers: Iterable[int]) -> dict[int, int]:
    """Where a switch keeps each writer's lane, with a free place for each that it lacks."""
    numbers = copy.numbers
    new = [writer for writer in dict.fromkeys(writers) if writer not in numbers]
    free = sorted(set(range(lanes_of(state))) - {BASE, *numbers.values()})
    if len(new) > len(free):
        raise RunError(f"state {state.name!r} has too few lanes for so many replicas: lower its size")
    return numbers | dict(zip(new, free, strict=False))


@dataclass(frozen=True)
class Merge:
    """One merge of the copies, as they were last read, into the `targets`."""

    environment: Environment
    bulk: BulkWork
    state: State
    copies: Copies
    writers: Mapping[Switch, int]
    """The writer of each replica that counts, or is about to."""
    targets: Collection[Switch]
    closing: bool
    """Whether every switch is within reach. If not, a retired replica's own lane stays open for its next turn."""

    async def run(self) -> None:
        """Carry it out."""
        copies = self.copies
        if self.closing:
            copies.unsettled.update(copies.held)
        await self._spread()
        has_sealed = await self.environment.tasks.each(copies, self._set_marks)
        if any(has_sealed.values()):
            await copies.read_lanes()
            await self._spread()
        if self.closing and self.targets and await self._recover():
            await self._spread()
        async for batch in self.bulk.batches(list(copies.lower_bounds)):
            unattributed = {at: copies.unattributed(at, copies.union(at)) for at in batch}
            await self.environment.tasks.each(self.targets, partial(self._write_unattributed, unattributed))

    async def _spread(self) -> None:
        """Make one pass over the pieces in which the copies may differ."""
        each = self.environment.tasks.each
        pieces = sorted(self.copies.unsettled) if self._is_keyed else range(pieces_of(self.state))
        # Unattributed counts shrink before lanes open or grow, so that nothing is in both.
        async for batch in self.bulk.batches(list(self.copies.lower_bounds)):
            await each(self.copies, partial(self._shrink_unattributed, self._unions(batch)))
        await each(self.targets, self._open_writers_lanes)
        async for batch in self.bulk.batches(pieces):
            await each(self.copies if self.closing else self.targets, partial(self._raise, self._unions(batch)))
        if self.targets:
            self.copies.unsettled.clear()

    @property
    def _is_keyed(self) -> bool:
        return kinds()[self.state.kind].keyed

    def _unions(self, pieces: Iterable[int]) -> dict[int, Union]:
        return {at: self.copies.union(at) for at in pieces}

    async def _write_unattributed(self, unattributed: Mapping[int, int], switch: Switch) -> None:
        await self.copies[switch].write_unattributed(unattributed)

    async def _shrink_unattributed(self, unions: Mapping[int, Union], switch: Switch) -> None:
        arithmetic = arithmetic_of(kinds()[self.state.kind])
        remaining = {}
        for at, known in unions.items():
            bound = self.copies.lower_bounds[at].get(switch)
            if bound and self.copies[switch].pieces[at].unattributed:
                remaining[at] = bound.still_unattributed(known, arithmetic)
        await self.copies[switch].write_unattributed(remaining)

    async def _open_writers_lanes(self, switch: Switch) -> None:
        await self._set_lanes(switch, self.writers.values())

    async def _raise(self, unions: Mapping[int, Union], switch: Switch) -> None:
        """Repeat in one switch the folds that it has missed, and if it is a target, raise its lanes."""
        copy = self.copies[switch]
        await copy.fold([fold for at, known in unions.items() for fold in _missed_folds(at, copy, known)])
        if switch in self.targets:
            wanted = self._lanes_to_have(unions)
            await self._set_lanes(switch, sorted({writer for _, writer in wanted} - copy.lanes.keys()))
            await copy.raise_lanes(wanted)

    def _lanes_to_have(self, unions: Mapping[int, Union]) -> dict[tuple[int, int], int]:
        """The cells of every lane that holds anything, by piece and writer."""
        lanes: dict[tuple[int, int], int] = {}
        for at, known in unions.items():
            if not self._is_keyed:
                # Such a kind hears only of what a lane gains after its first copy, so even an empty lane needs one.
                lanes |= {(at, writer): 0 for writer in self.writers.values()}
            lanes |= {(at, writer): cells for writer, cells in known.lanes.items() if cells}
        return lanes

    async def _set_marks(self, switch: Switch) -> bool:
        """Give all lanes of a switch the marks that they are to have, and say whether that has sealed any."""
        copy = self.copies[switch]
        unsealed = [writer for writer, lane in copy.lanes.items() if lane.marks != SEALED]
        await self._set_lanes(switch, list(copy.lanes))
        return any(copy.lanes[writer].marks == SEALED for writer in unsealed)

    async def _set_lanes(self, switch: Switch, writers: Collection[int]) -> None:
        """Have these writers' lanes in a switch, with the marks that they are to have there."""
        copy = self.copies[switch]
        numbers = lane_numbers(self.state, copy, writers)
        if switch in self.writers:
            # Its peers' lanes have no mark, so that their sync frames can raise them.
            marks = dict.fromkeys(self.writers.values(), 0)
            marks[self.writers[switch]] = OWN
        else:
            marks = {} if self.closing else dict.fromkeys(copy.open_writers, OWN)
        await copy.set_lanes({writer: Lane(numbers[writer], marks.get(writer, SEALED)) for writer in writers})

    async def _recover(self) -> bool:
        """Make a lane of the unattributed counts, and say whether there were any and it has found room.

        With every switch within reach, they can only be of lanes that died with their switches.
        """
        copies = self.copies
        unattributed: dict[int, int] = {}
        async for batch in self.bulk.batches(list(copies.lower_bounds)):
            unattributed |= {at: copies.unattributed(at, copies.union(at)) for at in batch}
        if not any(unattributed.values()) or len(copies.writers) + 1 >= lanes_of(self.state):
            return False
        writer = draw_name(self.environment)
        copies.recovered = {at: Piece(lanes={writer: cells}) for at, cells in unattributed.items() if cells}
        copies.unsettled.update(copies.recovered)
        return True


def _missed_folds(at: int, copy: Copy, known: Union) -> list[tuple[int, int, int]]:
    """The folds that other copies of a piece have had and this one has not."""
    piece = copy.pieces.get(at) or Piece()
    missed = [writer for writer in known.folded if writer in piece.lanes]
    if not missed and piece.base != known.base:
        # It does not have the folded lane, and needs only the base.
        missed = list(known.folded)[:1]
    return [(at, writer, known.base) for writer in missed]
