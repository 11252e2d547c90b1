"""Carry over a state whose copies merge by union. Each switch has one lane of it, which holds all that it knows."""

from collections.abc import Collection, Sequence

from p4replica.controller.core.io.switch import Switch
from p4replica.controller.core.migration import registers
from p4replica.controller.core.migration.handover import Handover
from p4replica.controller.core.migration.lanes import OWN, Lane, Union, numbers_in
from p4replica.kinds import kinds


class UnionHandover(Handover):
    """A union can be taken any number of times, so there is nothing to seal or to fold."""

    async def _level(self, targets: Collection[Switch], *, closing: bool) -> None:
        union, copies = kinds()[self._state.kind].union, self._copies.values()
        assert union
        known = [
            union(self._state.parameters, [lane.cells for copy in copies for lane in copy[at].lanes.values()])
            for at in self._pieces
        ]

        async def level(switch: Switch) -> None:
            copy, writer = self._copies[switch], self._writers[switch]
            number = numbers_in(copy)[writer]
            lanes = {(at, writer): Lane(number, OWN, cells) for at, cells in enumerate(known)}
            changes = {(at, w): lane for (at, w), lane in lanes.items() if lane != copy[at].lanes.get(w)}
            await registers.write_lanes(switch, self._slots[switch], copy, changes)

        await self._each(targets, level)

    def _unattributed(self, unions: Sequence[Union]) -> list[int]:
        return [0] * len(unions)

    def _is_crowded(self) -> bool:
        return False

    async def _fold(self) -> None:
        return
