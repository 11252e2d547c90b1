"""What a tree's sums have told of lanes that are out of reach.

On a tree, a lane reaches only its writer's neighbours. If they all go out of reach with it, what it has counted is left
only in the readings. So whatever a reading holds beyond all lanes within reach is kept as *unattributed counts*. They
are added to the lanes, and shrink by as much as the lanes that they may stand for grow. So they are gone when those
lanes are back.
"""

from collections.abc import Collection, Iterable
from dataclasses import dataclass

from p4replica.controller.core.migration.arithmetic import Arithmetic
from p4replica.controller.core.migration.lanes import Piece, Union


@dataclass(frozen=True)
class LowerBound:
    """What one switch could tell of a piece before any lane was read. The true value is at least as much."""

    reading: int
    closed: int
    """Its unattributed counts, plus the base and the sealed lanes that they were worked out against."""
    open_lanes: Collection[int]
    """The writers for which its unattributed counts do not stand."""

    @classmethod
    def of(cls, reading: int, piece: Piece, open_lanes: Collection[int], arithmetic: Arithmetic) -> "LowerBound":
        """The bound that follows from a switch's reading of a piece, its copy of that, and its unsealed writers."""
        sealed = [cells for writer, cells in piece.lanes.items() if writer not in open_lanes]
        closed = arithmetic.add([piece.unattributed, piece.base, *sealed])
        return cls(reading, closed, open_lanes)

    def still_unattributed(self, known: Union, arithmetic: Arithmetic) -> int:
        """What is left of its own unattributed counts once its lanes are raised to those `known`."""
        floor = arithmetic.add([self.closed, *(known.lanes.get(writer, 0) for writer in self.open_lanes)])
        return arithmetic.excess(floor, known.total)


def unattributed_counts(lower_bounds: Iterable[LowerBound], known: Union, arithmetic: Arithmetic) -> int:
    """In each cell, the most that any of them has beyond the lanes that are `known`."""
    excesses = []
    for bound in lower_bounds:
        excesses.append(bound.still_unattributed(known, arithmetic))
        excesses.append(arithmetic.excess(bound.reading, known.total))
    return arithmetic.most(excesses)
