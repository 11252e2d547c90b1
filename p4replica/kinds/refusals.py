"""Estimate how many keys a full piece has refused, from the marks that refusals.p4 has them leave."""

import math

_ROWS = 4
_LEVELS = 20
_LOWEST_MARK = 1920

MARKS = ((1 << _ROWS * _LEVELS) - 1) << _LOWEST_MARK
"""The bits of a piece that are marks."""


def _expected_marks(keys: int) -> float:
    """How many marks so many refused keys leave, on average."""
    chances = [2 ** -(level + 1) / _ROWS for level in range(_LEVELS)]
    return _ROWS * sum(1 - (1 - chance) ** keys for chance in chances)


def refused_keys(piece: int) -> int:
    """The number of keys that would leave as many marks as the piece has."""
    marks = (piece & MARKS).bit_count()
    keys = marks
    while _expected_marks(keys) < min(marks, _ROWS * _LEVELS - 1) - 0.5:
        keys = math.ceil(keys * 1.05)
    return keys
