"""All copies of one state that are within reach, and what they know together."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping

from p4replica.controller.core.io.bulk_work import BulkWork
from p4replica.controller.core.io.switch import Switch
from p4replica.controller.core.io.tasks import Tasks
from p4replica.controller.core.migration.arithmetic import Arithmetic
from p4replica.controller.core.migration.lanes import SEALED, Piece, Union, union
from p4replica.controller.core.migration.registers import Copy
from p4replica.controller.core.migration.unattributed import LowerBound, unattributed_counts


class Copies(Mapping[Switch, Copy]):
    """The copy of each switch that holds one. Only the first reading is whole, and later ones take what has changed."""

    def __init__(self, tasks: Tasks, bulk: BulkWork, arithmetic: Arithmetic) -> None:
        self.unsettled: set[int] = set()
        """The pieces in which the copies may differ."""
        self.lower_bounds: dict[int, dict[Switch, LowerBound]] = {}
        """By piece, the bounds of the switches whose reading is not just the sum of their lanes."""
        self.recovered: dict[int, Piece] = {}
        """Pieces of a lane of the controller's own making, which count as one more copy."""
        self._tasks = tasks
        self._bulk = bulk
        self._arithmetic = arithmetic
        self._copies: dict[Switch, Copy] = {}

    def __getitem__(self, switch: Switch) -> Copy:
        return self._copies[switch]

    def __iter__(self) -> Iterator[Switch]:
        return iter(self._copies)

    def __len__(self) -> int:
        return len(self._copies)

    @property
    def held(self) -> list[int]:
        """The pieces that any copy holds."""
        return sorted({at for copy in self.values() for at in copy.pieces})

    @property
    def writers(self) -> set[int]:
        """The writers of the lanes that any copy has."""
        return {writer for copy in self.values() for writer in copy.lanes}

    async def add(self, slots: Mapping[Switch, int]) -> None:
        """Take in the copies in these slots, and read which lanes they have."""
        self._copies |= {switch: Copy(switch, slot, self._bulk) for switch, slot in slots.items()}
        await self._tasks.each(slots, lambda switch: self[switch].read_writers())

    def keep_only(self, switches: Collection[Switch]) -> None:
        """Leave out all other copies, which have been emptied."""
        self._copies = {switch: self[switch] for switch in switches}

    async def read_lanes(self) -> dict[Switch, set[int]]:
        """Bring the lanes' cells up to date, and return the pieces that have changed in each switch."""
        changed = await self._tasks.each(self, lambda switch: self[switch].read_changes())
        self.unsettled.update(*changed.values())
        return changed

    async def read(self) -> None:
        """Bring the lanes' cells up to date, and work out the lower bounds afresh."""
        await self.read_lanes()
        self.lower_bounds = {}
        self.recovered = {}
        doubtful = sorted({at for copy in self.values() for at in copy.beyond_lanes})
        self.unsettled.update(doubtful)
        async for batch in self._bulk.batches(doubtful):
            await self._read_lower_bounds(batch)

    def union(self, at: int) -> Union:
        """All that the copies' lanes know of a piece."""
        pieces = [copy.pieces[at] for copy in self._copies.values() if at in copy.pieces]
        if at in self.recovered:
            pieces.append(self.recovered[at])
        return union(pieces, self._arithmetic)

    def unattributed(self, at: int, known: Union) -> int:
        """What some replica's reading of a piece holds beyond the lanes that are `known`."""
        return unattributed_counts(self.lower_bounds.get(at, {}).values(), known, self._arithmetic)

    async def _read_lower_bounds(self, pieces: Collection[int]) -> None:
        """Readings come before lanes. What they hold beyond the lanes can then only be of lanes out of reach."""

        async def read_readings(switch: Switch) -> dict[int, int]:
            return await self[switch].read_readings([at for at in pieces if at in self[switch].beyond_lanes])

        readings = await self._tasks.each(self, read_readings)
        await self._tasks.each(self, lambda switch: self[switch].read_pieces(pieces))
        bounds: defaultdict[int, dict[Switch, LowerBound]] = defaultdict(dict)
        for switch, copy in self.items():
            unsealed = {writer for writer, lane in copy.lanes.items() if lane.marks != SEALED}
            for at, reading in readings[switch].items():
                bounds[at][switch] = LowerBound.of(reading, copy.pieces[at], unsealed, self._arithmetic)
        self.lower_bounds |= bounds
