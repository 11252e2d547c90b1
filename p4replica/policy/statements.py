"""What a policy says, once its names are resolved."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

KEY_FIELDS = ("src", "dst", "proto", "sport", "dport")
FLAGS = ("fin", "syn", "rst", "ack")
WIDTHS = {"src": 32, "dst": 32, "proto": 8, "sport": 16, "dport": 16, "length": 16, **dict.fromkeys(FLAGS, 1)}
"""The fields of a packet, with their bits."""
PROTOCOLS = {"tcp": 6, "udp": 17, "icmp": 1}

Ranges = tuple[tuple[int, int], ...]
"""Each from its first value to its last, in order and apart."""


def merged(ranges: Iterable[tuple[int, int]], highest: int) -> Ranges:
    """The values of any of them, from 0 to `highest`."""
    joined: list[tuple[int, int]] = []
    for low, high in sorted((max(low, 0), min(high, highest)) for low, high in ranges):
        if low <= high and joined and low <= joined[-1][1] + 1:
            joined[-1] = joined[-1][0], max(high, joined[-1][1])
        elif low <= high:
            joined.append((low, high))
    return tuple(joined)


class Spot(NamedTuple):
    """A place in the text, counted from 1, and the word for what happens there."""

    line: int
    column: int
    word: str
    state: str | None = None


@dataclass(frozen=True)
class FieldIn:
    field: str
    ranges: Ranges


@dataclass(frozen=True)
class ReadingIn:
    """A key's count lies in a range. A set reads 1 for a member."""

    spot: Spot
    state: str
    key: tuple[str, ...]
    low: int
    high: int


@dataclass(frozen=True)
class Not:
    test: "Test"


@dataclass(frozen=True)
class Joined:
    """`and` if it needs all, and otherwise `or`. Tests are made from the left, and only until the result is known."""

    needs_all: bool
    tests: tuple["Test", ...]


Test = FieldIn | ReadingIn | Not | Joined


@dataclass(frozen=True)
class Branch:
    spot: Spot
    test: Test | None
    """None for `else`."""
    body: tuple["Statement", ...]


@dataclass(frozen=True)
class If:
    branches: tuple[Branch, ...]


@dataclass(frozen=True)
class Call:
    """`drop()` or `alarm()`, by the spot's word."""

    spot: Spot


@dataclass(frozen=True)
class Write:
    """Adds 1 or the packet's length for a key or, with no key, applies a state."""

    spot: Spot
    state: str
    key: tuple[str, ...] = ()
    adds_length: bool = False


Statement = If | Call | Write
