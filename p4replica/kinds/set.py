"""A set of keys, by a Bloom filter. Its reading is an estimate of the number of members."""

import math
from collections.abc import Sequence
from functools import reduce
from operator import or_

from p4replica.kinds.description import Kind, Parameter, Parameters
from p4replica.kinds.hashing import key_hash, place
from p4replica.kinds.windows import CLOCK_RANGE, WINDOW, since, windows_per_microsecond, windows_since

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


def _locate(parameters: Parameters, key: int, now: int) -> tuple[int, int]:
    hashed, now = key_hash(key), now % CLOCK_RANGE
    window = (CLOCK_RANGE + now) * windows_per_microsecond(parameters) >> 64
    bits = sum(1 << row * ROW_BITS + (hashed >> 7 * row) % ROW_BITS for row in range(ROWS))
    return 2 * place(hashed, _pairs(parameters)) + window % 2, now << TIME_SHIFT | bits


def _holds(parameters: Parameters, piece: int, addition: int) -> bool:
    """An addition that has expired by the piece's time is lacked by none."""
    then, now = piece >> TIME_SHIFT, addition >> TIME_SHIFT
    if piece and windows_since(now, then, parameters) > 1:
        return True
    return not _live_bits(parameters, [addition], now) & ~_live_bits(parameters, [piece], now)


KIND = Kind(
    name="set",
    control="KeepKeys",
    parameters=(Parameter("size", "keys to make room for", default=2000, least=1, most=14000, whole=True), WINDOW),
    arguments=lambda parameters, sync_round: (windows_per_microsecond(parameters), _pairs(parameters)),
    pieces=lambda parameters: 2 * _pairs(parameters),
    keyed=True,
    union=_union,
    reading=_members,
    locate=_locate,
    holds=_holds,
)
