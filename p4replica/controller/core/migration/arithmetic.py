"""How the controller compares, adds and subtracts the pieces of a state."""

from collections.abc import Iterable, Sequence

from p4replica.kinds import counts
from p4replica.kinds.description import Kind
from p4replica.kinds.windows import window_of, with_window, without_window
from p4replica.p4.program import constant

_TALLY = (1 << counts.TALLY_BITS) - 1


class Arithmetic:
    """For a state whose cells only grow."""

    _cell_widths: Sequence[int] = (constant("CELL_BITS"),) * 32

    def progress(self, piece: int) -> int:
        """A number that is higher for a later copy of one lane, and equal for copies that are as far on."""
        return piece

    def newest(self, copies: Iterable[int]) -> int:
        """The latest of several copies of one lane, or 0 of none."""
        return max(copies, default=0)

    def add(self, pieces: Iterable[int]) -> int:
        """The sum, cell by cell."""
        return sum(pieces)

    def excess(self, piece: int, other: int) -> int:
        """By how much each cell is above the other's, or 0 where it is not."""
        excess = 0
        shift = 0
        for width in self._cell_widths if piece else ():
            cell = (piece >> shift) % (1 << width)
            other_cell = (other >> shift) % (1 << width)
            excess |= max(cell - other_cell, 0) << shift
            shift += width
        return excess

    def most(self, pieces: Iterable[int]) -> int:
        """The largest of each cell."""
        most = 0
        for piece in pieces:
            most = self.add([most, self.excess(piece, most)])
        return most


class WindowedArithmetic(Arithmetic):
    """For a `counts`, whose pieces may have been read in different windows.

    Beside a piece of a later window, all that is left of a piece is its tally of additions.
    """

    _cell_widths = (counts.TALLY_BITS, *(counts.COUNT_BITS,) * (counts.ROWS * counts.COLUMNS))

    def progress(self, piece: int) -> int:
        """The tally, since the other cells fall when their window expires."""
        return piece & _TALLY

    def newest(self, copies: Iterable[int]) -> int:
        """Copies with one tally may differ: some have expired, or an upgrade gave each its own switch's counts."""
        distinct = set(copies)
        highest = max(map(self.progress, distinct), default=0)
        latest = [copy for copy in distinct if self.progress(copy) == highest]
        return latest[0] if len(latest) == 1 else self.most(latest)

    def add(self, pieces: Iterable[int]) -> int:
        """The sum in the latest of their windows."""
        window, cells = _in_latest_window(list(pieces))
        return _piece(sum(cells), window)

    def excess(self, piece: int, other: int) -> int:
        """The excess in the later of their windows."""
        window, (cells, other_cells) = _in_latest_window([piece, other])
        return _piece(super().excess(cells, other_cells), window)


def arithmetic_of(kind: Kind) -> Arithmetic:
    """The arithmetic that suits a kind's pieces."""
    return WindowedArithmetic() if kind.windowed else Arithmetic()


def lasting_bits(kind: Kind) -> int:
    """A mask of the bits of a windowed kind's pieces that never expire. A union has no tally."""
    return 0 if kind.union else _TALLY


def _in_latest_window(pieces: Sequence[int]) -> tuple[int, list[int]]:
    """The latest of the pieces' windows, and the cells that each has in it."""
    latest = max(map(window_of, pieces), default=0)
    return latest, [without_window(piece) if window_of(piece) == latest else piece & _TALLY for piece in pieces]


def _piece(cells: int, window: int) -> int:
    """As in a switch's answers, cells have a window only if they hold anything that can expire."""
    return with_window(cells, window) if cells > _TALLY else cells
