"""A count for each key, by a count-min sketch. Its reading is the number of packets that have added to any."""

import math
from collections.abc import Sequence

from p4replica.kinds.description import Kind, Parameter, Parameters
from p4replica.kinds.windows import WINDOW, piece_of, window_at

# The shape of a piece, as counts.p4 lays it out.
TALLY_BITS = 64
COUNT_BITS = 32
ROWS = 5
COLUMNS = 12
KEYS_PER_PAIR = 3
MOST_PAIRS = 16383

HIGHEST_COUNT = 10**9
"""A cell stops a little above this."""


def _pairs(parameters: Parameters) -> int:
    """At the largest sizes, a pair has up to 2% more keys, since a frame cannot number more pieces."""
    return min(math.ceil(int(parameters["size"]) / KEYS_PER_PAIR), MOST_PAIRS)


def _keys_in_pair(even: int, odd: int) -> float:
    """Estimate the keys from the share of cells that are still 0. With none left, the estimate is a lower bound."""
    sketch = (even | odd) >> TALLY_BITS
    cells = ROWS * COLUMNS
    empty = sum((sketch >> cell * COUNT_BITS) % 2**COUNT_BITS == 0 for cell in range(cells))
    return math.log(max(empty, 0.5) / cells, 1 - 1 / COLUMNS)


def _keys_held(parameters: Parameters, pieces: Sequence[int]) -> float:
    return sum(map(_keys_in_pair, pieces[0::2], pieces[1::2]))


def _locate(parameters: Parameters, key: int, now: int) -> tuple[int, int]:
    return piece_of(key, _pairs(parameters), window_at(parameters, now)), 0


KIND = Kind(
    name="counts",
    control="CountKeys",
    parameters=(Parameter("size", "keys to make room for", default=250, least=1, most=50_000, whole=True), WINDOW),
    pieces=_pairs,
    keyed=True,
    windowed=True,
    keys_held=_keys_held,
    locate=_locate,
)
