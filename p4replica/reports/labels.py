"""Set a picture's labels so that none covers another. Everything here is in typographic points."""

from collections.abc import Iterable, Iterator

import numpy as np

from p4replica.planner.model.graph import Array

_DIRECTIONS = np.array([(1, 1), (-1, 1), (1, -1), (-1, -1), (0, 1), (0, -1), (1, 0), (-1, 0)])


class Page:
    """Keeps the boxes of a picture that marks and labels have taken so far."""

    def __init__(self) -> None:
        self._centres = np.zeros((0, 2))
        self._sizes = np.zeros((0, 2))

    def take(self, centre: Array, size: Array) -> None:
        """Reserve a box, whether it is free or not."""
        self._centres = np.vstack([self._centres, centre])
        self._sizes = np.vstack([self._sizes, size])

    def place(self, centres: Iterable[Array], size: Array) -> Array | None:
        """Take the first of these places where a box of this size is free, if there is one."""
        for centre in centres:
            if (2 * abs(self._centres - centre) >= self._sizes + size).any(axis=1).all():
                self.take(centre, size)
                return centre
        return None


def around(point: Array, clearance: float, size: Array) -> Iterator[Array]:
    """Places for a box next to a mark, the nearest first."""
    for extra in (0, 3, 7, 12, 18):
        yield from point + _DIRECTIONS * (size / 2 + clearance + extra)


def along(start: Array, end: Array, first: float, size: Array) -> Iterator[Array]:
    """Places for a box on a line, outward from the share `first` of its length, and then by its middle."""
    for share in sorted(first + np.arange(-12, 13) / 25, key=lambda share: abs(share - first)):
        if 0.15 < share < 0.85:
            yield start + share * (end - start)
    for reach in (0.5, 0.8):
        yield from (start + end) / 2 + reach * _DIRECTIONS * size
