"""What a tree's sums have told of lanes that are out of reach.

On a tree, a lane reaches only its writer's neighbours. If they all go out of reach with it, what it has counted is left
only in the readings. So whatever a reading holds beyond all lanes within reach is kept as *unattributed counts*. They
are added to the lanes, and shrink by as much as the lanes that they may stand for grow. So they are gone when those
lanes are back.
"""

from collections.abc import Collection, Iterable
from dataclasses import dataclass

from p4replica.controller.core.migration.lanes import SEALED, Piece, Union
from p4replica.p4.program import constant

_CELL_BITS = constant("CELL_BITS")
_CELLS = (_CELL_BITS,) * 32
_KEYED_CELLS = (_CELL_BITS, *(_CELL_BITS // 2,) * 60, _CELL_BITS)


@dataclass(frozen=True)
class LowerBound:
    """What one switch could tell of a piece before any lane was read. The true value is at least as much."""

    reading: int
    closed: int
    """Its unattributed counts, plus the base and the sealed lanes that they were worked out against."""
    open_lanes: Collection[int]
    """The writers for which its unattributed counts do not stand."""

    @classmethod
    def of(cls, reading: int, piece: Piece) -> "LowerBound":
        """The bound that follows from a switch's reading of a piece, and from its copy of that piece."""
        sealed = {writer: lane.cells for writer, lane in piece.lanes.items() if lane.marks == SEALED}
        return cls(reading, piece.unattributed + piece.base + sum(sealed.values()), piece.lanes.keys() - sealed)

    def still_unattributed(self, known: Union, keyed: bool) -> int:
        """What is left of its own unattributed counts once its lanes are raised to those `known`."""
        floor = self.closed + sum(known.lanes.get(writer, 0) for writer in self.open_lanes)
        return _excess(floor, known.total, keyed)


def unattributed_counts(lower_bounds: Iterable[LowerBound], known: Union, keyed: bool) -> int:
    """In each cell, the most that any of them has beyond the lanes that are `known`."""
    most = 0
    for bound in lower_bounds:
        for cells in (bound.still_unattributed(known, keyed), _excess(bound.reading, known.total, keyed)):
            most += _excess(cells, most, keyed)
    return most


def _excess(cells: int, other: int, keyed: bool) -> int:
    """By how much each cell is above the other's. It goes by the difference, since a keyed kind's cells may carry."""
    if not cells:
        return 0
    difference = cells - other
    excess = shift = 0
    for bits in _KEYED_CELLS if keyed else _CELLS:
        half = 1 << (bits - 1)
        # This is the lowest cell of the difference, read as a signed number.
        cell = (difference + half) % (1 << bits) - half
        excess |= max(cell, 0) << shift
        difference = (difference - cell) >> bits
        shift += bits
    return excess
