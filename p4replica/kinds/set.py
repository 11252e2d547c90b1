"""A set of keys, by a Bloom filter. Its reading is an estimate of the number of members."""

import math
from collections.abc import Sequence
from operator import or_

from p4replica.kinds.description import Kind, Parameter, Parameters
from p4replica.kinds.hashing import key_hash
from p4replica.kinds.refusals import refused_keys
from p4replica.kinds.windows import WINDOW, piece_of, window_at, window_of, with_window

# The shape of a piece, as set.p4 lays it out.
ROWS = 15
ROW_BITS = 128
FILTER_BITS = ROWS * ROW_BITS
FILTER = (1 << FILTER_BITS) - 1
MOST_BITS = 1344
KEYS_PER_PAIR = 80


def _pairs(parameters: Parameters) -> int:
    return math.ceil(int(parameters["size"]) / KEYS_PER_PAIR)


def _union(parameters: Parameters, copies: Sequence[int]) -> int:
    """Merge the copies of the latest window, the fullest first. As in a switch, one that would overfill is left out."""
    latest = max(map(window_of, copies), default=0)
    current = [copy for copy in copies if window_of(copy) == latest]
    merged = 0
    for copy in sorted(current, key=int.bit_count, reverse=True):
        overfills = ((merged | copy) & FILTER).bit_count() > MOST_BITS
        merged |= copy & ~FILTER if merged and overfills else copy
    return merged


def _members_of_pair(pair: int) -> float:
    """Estimate the members from the share of bits that are still clear."""
    clear = max(FILTER_BITS - (pair & FILTER).bit_count(), 1)
    return math.log(clear / FILTER_BITS, 1 - 1 / ROW_BITS)


def _joined_pairs(pieces: Sequence[int]) -> list[int]:
    return list(map(or_, pieces[0::2], pieces[1::2]))


def _members(parameters: Parameters, pieces: Sequence[int], now: int) -> int:
    return round(sum(map(_members_of_pair, _joined_pairs(pieces))))


def _keys_held(parameters: Parameters, pieces: Sequence[int]) -> float:
    return sum(_members_of_pair(pair) + refused_keys(pair) for pair in _joined_pairs(pieces))


def _locate(parameters: Parameters, key: int, now: int) -> tuple[int, int]:
    hashed = key_hash(key)
    window = window_at(parameters, now)
    bits = 0
    for row in range(ROWS):
        column = (hashed >> 7 * row) % ROW_BITS
        bits |= 1 << row * ROW_BITS + column
    return piece_of(key, _pairs(parameters), window), with_window(bits, window)


def _holds(parameters: Parameters, piece: int, addition: int) -> bool:
    """A piece that has gone on to a later window lacks nothing of an earlier one."""
    if window_of(piece) != window_of(addition):
        return window_of(piece) > window_of(addition)
    return not addition & ~piece


KIND = Kind(
    name="set",
    control="KeepKeys",
    parameters=(Parameter("size", "keys to make room for", default=2000, least=1, most=1_000_000, whole=True), WINDOW),
    pieces=lambda parameters: 2 * _pairs(parameters),
    keyed=True,
    windowed=True,
    keys_held=_keys_held,
    union=_union,
    reading=_members,
    locate=_locate,
    holds=_holds,
)
