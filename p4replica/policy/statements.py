"""The statements and tests of a parsed policy, with its names resolved to numbers."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

KEY_FIELDS = ("src", "dst", "proto", "sport", "dport")
FLAGS = ("fin", "syn", "rst", "ack")
WIDTHS = {"src": 32, "dst": 32, "proto": 8, "sport": 16, "dport": 16, "length": 16, **dict.fromkeys(FLAGS, 1)}
"""The fields of a packet that a policy can test, and the width of each in bits."""
PROTOCOLS = {"tcp": 6, "udp": 17, "icmp": 1}
CALLS = ("drop", "accept", "alarm")

Ranges = tuple[tuple[int, int], ...]
"""Ranges of values, each given by its first and its last. They are sorted, and do not touch each other."""


def merged(ranges: Iterable[tuple[int, int]], highest: int) -> Ranges:
    """Cut ranges down to the values from 0 to `highest`, sort them, and join those that touch."""
    joined: list[tuple[int, int]] = []
    for low, high in sorted((max(low, 0), min(high, highest)) for low, high in ranges):
        if low > high:
            continue
        if joined and low <= joined[-1][1] + 1:
            joined[-1] = joined[-1][0], max(high, joined[-1][1])
        else:
            joined.append((low, high))
    return tuple(joined)


class Spot(NamedTuple):
    """A place in a policy's text, counted from 1, with a word for what happens there, such as "if" or "drop"."""

    line: int
    column: int
    word: str
    state: str | None = None


@dataclass(frozen=True)
class FieldIn:
    """The test that a field of the packet lies in one of some ranges."""

    field: str
    ranges: Ranges


@dataclass(frozen=True)
class ReadingIn:
    """The test that a state's count for a key lies from `low` to `high`. A set reads 1 for a member."""

    spot: Spot
    state: str
    key: tuple[str, ...]
    low: int
    high: int


@dataclass(frozen=True)
class Not:
    """The test that another test fails."""

    test: "Test"


@dataclass(frozen=True)
class Joined:
    """Tests joined by `and` if `needs_all` is set, and otherwise by `or`.

    They are made from the left, and only until the result is known.
    """

    needs_all: bool
    tests: tuple["Test", ...]


Test = FieldIn | ReadingIn | Not | Joined


@dataclass(frozen=True)
class Branch:
    """An `if`, `elif` or `else`, with the statements under it."""

    spot: Spot
    test: Test | None
    """None for `else`."""
    body: tuple["Statement", ...]


@dataclass(frozen=True)
class If:
    """A whole `if` statement. A packet takes the first branch whose test it passes."""

    branches: tuple[Branch, ...]


@dataclass(frozen=True)
class Call:
    """A call of `drop()`, `accept()` or `alarm()`. The spot's word says which."""

    spot: Spot


@dataclass(frozen=True)
class Write:
    """Adds 1, or the packet's length, to a state's count for a key. Without a key, it is `STATE.apply()`."""

    spot: Spot
    state: str
    key: tuple[str, ...] = ()
    adds_length: bool = False


Statement = If | Call | Write
