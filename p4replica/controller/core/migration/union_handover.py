"""Carry over a state whose copies merge by union. Each switch has one lane of it, which holds all that it knows."""

from collections.abc import Collection, Mapping
from functools import partial

from p4replica.controller.core.io.switch import Switch
from p4replica.controller.core.migration.handover import Handover


class UnionHandover(Handover):
    """A union can be taken any number of times, so there is nothing to seal or to fold."""

    async def _merge(self, targets: Collection[Switch], *, closing: bool) -> None:
        async for batch in self._bulk.batches(sorted(self._copies.unsettled)):
            await self._each(targets, partial(self._raise_own_lane, {at: self._union(at) for at in batch}))
        self._copies.unsettled.clear()

    def _union(self, at: int) -> int:
        assert self._kind.union
        pieces = [copy.pieces[at] for copy in self._copies.values() if at in copy.pieces]
        return self._kind.union(self._state.parameters, [cells for piece in pieces for cells in piece.lanes.values()])

    async def _raise_own_lane(self, known: Mapping[int, int], switch: Switch) -> None:
        writer = self._writers[switch]
        await self._copies[switch].raise_lanes({(at, writer): cells for at, cells in known.items() if cells})

    def _is_crowded(self) -> bool:
        return False

    async def _fold(self) -> None:
        return
