"""A set of keys, by a Bloom filter. Its reading is an estimate of the number of members."""

import math
from collections.abc import Sequence
from functools import reduce
from operator import or_

from p4replica.kinds.description import Kind, Parameter, Parameters
from p4replica.kinds.windows import WINDOW, since, windows_per_microsecond, windows_since

# The shape of a piece, as set.p4 lays it out.
ROWS, ROW_BITS, TIME_SHIFT = 15, 128, 2000
KEYS_PER_PAIR = 80


def _pairs(parameters: Parameters) -> int:
    return math.ceil(int(parameters["size"]) / KEYS_PER_PAIR)


def _live_bits(parameters: Parameters, pieces: Sequence[int], now: int) -> int:
    live = (piece for piece in pieces if windows_since(piece >> TIME_SHIFT, now, parameters) <= 1)
    return reduce(or_, live, 0) & (1 << ROWS * ROW_BITS) - 1


def _union(parameters: Parameters, copies: Sequence[int]) -> int:
    times = [copy >> TIME_SHIFT for copy in copies if copy]
    latest = reduce(lambda one, other: other if since(one, other) else one, times) if times else 0
    return latest << TIME_SHIFT | _live_bits(parameters, copies, latest)


def _members(parameters: Parameters, pieces: Sequence[int], now: int) -> int:
    """From the share of each pair's bits that are still clear."""
    filled = (_live_bits(parameters, pieces[at : at + 2], now).bit_count() for at in range(0, len(pieces), 2))
    clear = (max(ROWS * ROW_BITS - bits, 1) / (ROWS * ROW_BITS) for bits in filled)
    return round(sum(math.log(share, 1 - 1 / ROW_BITS) for share in clear))


KIND = Kind(
    name="set",
    control="KeepKeys",
    parameters=(Parameter("size", "keys to make room for", default=2000, least=1, most=14000, whole=True), WINDOW),
    arguments=lambda parameters, sync_round: (windows_per_microsecond(parameters), _pairs(parameters)),
    pieces=lambda parameters: 2 * _pairs(parameters),
    keyed=True,
    union=_union,
    reading=_members,
)
