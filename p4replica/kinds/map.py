"""A value for each key, by a hash table in which the later write wins. Its reading is the keys that have a value."""

import math
from collections.abc import Iterable, Iterator, Sequence
from functools import reduce
from operator import or_
from typing import NamedTuple

from p4replica.kinds.description import Kind, Parameter, Parameters
from p4replica.kinds.hashing import key_hash
from p4replica.kinds.refusals import MARKS, refused_keys
from p4replica.kinds.windows import WINDOW, piece_of, window_at, window_of, with_window

# The shape of a piece, as map.p4 lays it out.
PLACES = 19
ENTRY_BITS = 101
KEYS_PER_PAIR = 7
"""With so many on average, about 1 key in 100,000 finds all its places taken."""


class Entry(NamedTuple):
    """One write. Of two for the same key, the larger wins."""

    fingerprint: int
    time: int
    value: int


def entries_in(piece: int) -> Iterator[Entry]:
    """The entries of a piece, in the order in which they came."""
    for place in range(PLACES):
        bits = (piece >> place * ENTRY_BITS) % 2**ENTRY_BITS
        if bits:
            yield Entry(bits >> 80, (bits >> 32) % 2**48, bits % 2**32)


def fingerprint_of(key: int) -> int:
    """What stands for a packed key in its entries."""
    return 1 << 20 | (key_hash(key) >> 40) % 2**20


def _cells_of(entries: Sequence[Entry]) -> int:
    cells = 0
    for place, entry in enumerate(entries, PLACES - len(entries)):
        bits = entry.fingerprint << 80 | entry.time << 32 | entry.value
        cells |= bits << place * ENTRY_BITS
    return cells


def _latest_entries(pieces: Iterable[int]) -> list[Entry]:
    """The entry that wins for each key."""
    latest: dict[int, Entry] = {}
    for piece in pieces:
        for entry in entries_in(piece):
            latest[entry.fingerprint] = max(entry, latest.get(entry.fingerprint, entry))
    return list(latest.values())


def _pairs(parameters: Parameters) -> int:
    return math.ceil(int(parameters["size"]) / KEYS_PER_PAIR)


def _union(parameters: Parameters, copies: Sequence[int]) -> int:
    """Merge the copies of the latest window. If not all keys fit, deleted ones go first, and then the latest."""
    window = max(map(window_of, copies), default=0)
    current = [copy for copy in copies if window_of(copy) == window]
    entries = _latest_entries(current)
    with_value = sorted((entry for entry in entries if entry.value), key=lambda entry: entry.time)
    deleted = sorted((entry for entry in entries if not entry.value), key=lambda entry: -entry.time)
    kept = sorted([*with_value, *deleted][:PLACES], key=lambda entry: entry.time)
    marks = reduce(or_, current, 0) & MARKS
    return with_window(marks | _cells_of(kept), window)


def _by_pair(pieces: Sequence[int]) -> Iterator[tuple[int, int]]:
    return zip(pieces[0::2], pieces[1::2], strict=True)


def _keys_with_value(parameters: Parameters, pieces: Sequence[int], now: int = 0) -> int:
    return sum(bool(entry.value) for pair in _by_pair(pieces) for entry in _latest_entries(pair))


def _keys_held(parameters: Parameters, pieces: Sequence[int]) -> float:
    """With a window, a deleted key keeps its place until it expires."""
    refused = sum(refused_keys(even | odd) for even, odd in _by_pair(pieces))
    if parameters["window"]:
        return refused + sum(len(_latest_entries(pair)) for pair in _by_pair(pieces))
    return refused + _keys_with_value(parameters, pieces)


def _locate(parameters: Parameters, key: int, now: int) -> tuple[int, int]:
    window = window_at(parameters, now)
    cells = _cells_of([Entry(fingerprint_of(key), time=0, value=0)])
    return piece_of(key, _pairs(parameters), window), with_window(cells, window)


def _holds(parameters: Parameters, piece: int, addition: int) -> bool:
    """Any entry for the key will do, so the staleness that is measured is that of a key's first write in a window."""
    if window_of(piece) != window_of(addition):
        return window_of(piece) > window_of(addition)
    (added,) = entries_in(addition)
    return any(entry.fingerprint == added.fingerprint for entry in entries_in(piece))


KIND = Kind(
    name="map",
    control="MapKeys",
    parameters=(Parameter("size", "keys to make room for", default=1000, least=1, most=50_000, whole=True), WINDOW),
    arguments=lambda parameters, sync_round: (int(not parameters["window"]),),
    pieces=lambda parameters: 2 * _pairs(parameters),
    keyed=True,
    windowed=True,
    keys_held=_keys_held,
    union=_union,
    reading=_keys_with_value,
    locate=_locate,
    holds=_holds,
)
