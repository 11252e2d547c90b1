"""The windows of `counts`, `set` and `map`, as p4/replica/windows.p4 keeps them.

Their pieces come in pairs, for the even and the odd windows. Outside a switch, a piece's top bits number its window.
"""

from p4replica.kinds.description import Parameter, Parameters
from p4replica.kinds.hashing import key_hash, place

CLOCK_RANGE = 2**48
"""A switch's microseconds wrap at this number."""

WINDOW = Parameter(
    "window", "seconds for which an addition lasts at least", default=0, least=0.01, most=1e7, is_time=True
)
"""The default stands for none."""

FIRST_WINDOW = 2
"""The number of the one window of a state that has none. It leaves a number for the window before it."""

_WINDOW_SHIFT = 2000


def windows_per_microsecond(parameters: Parameters) -> int:
    """The rate of a state's windows, times 2^64, since P4 cannot divide. It is 0 for a state without a window."""
    if not parameters["window"]:
        return 0
    return round(2**64 / (float(parameters["window"]) * 1e6))


def window_at(parameters: Parameters, microseconds: int) -> int:
    """The number of the window that runs at a time on the state's clock."""
    if not parameters["window"]:
        return FIRST_WINDOW
    return microseconds * windows_per_microsecond(parameters) >> 64


def piece_of(key: int, pairs: int, window: int) -> int:
    """The piece in which a packed key is kept during a window."""
    return 2 * place(key_hash(key), pairs) + window % 2


def window_of(piece: int) -> int:
    """The number of a piece's window, or 0 if it holds nothing that can expire."""
    return piece >> _WINDOW_SHIFT


def without_window(piece: int) -> int:
    """A piece's cells alone."""
    return piece % (1 << _WINDOW_SHIFT)


def with_window(cells: int, window: int) -> int:
    """A piece with these cells that belongs to this window."""
    return window << _WINDOW_SHIFT | cells
