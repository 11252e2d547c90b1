"""Carry over a state whose copies merge by union. Each switch has one lane of it, which holds all that it knows."""

from collections.abc import Collection, Sequence

from p4replica.controller.core.io.switch import Switch
from p4replica.controller.core.migration.handover import Handover
from p4replica.controller.core.migration.lanes import OWN, Lane, Union, numbers_in


class UnionHandover(Handover):
    """A union can be taken any number of times, so there is nothing to seal or to fold."""

    async def _merge(self, targets: Collection[Switch], *, closing: bool) -> None:
        assert self._kind.union
        known = []
        for at in self._pieces:
            held = [lane.cells for copy in self._copies.values() for lane in copy[at].lanes.values()]
            known.append(self._kind.union(self._state.parameters, held))

        async def raise_own_lane(switch: Switch) -> None:
            writer = self._writers[switch]
            number = numbers_in(self._copies[switch])[writer]
            await self._write_lanes(switch, {(at, writer): Lane(number, OWN, cells) for at, cells in enumerate(known)})

        await self._each(targets, raise_own_lane)

    def _unattributed(self, unions: Sequence[Union]) -> list[int]:
        return [0] * len(unions)

    def _is_crowded(self) -> bool:
        return False

    async def _fold(self) -> None:
        return
