"""The statements and tests of a parsed policy, with its names resolved to numbers."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

FLAGS = ("fin", "syn", "rst", "ack")
WIDTHS = {
    "src": 32,
    "dst": 32,
    "proto": 8,
    "sport": 16,
    "dport": 16,
    "length": 16,
    "ttl": 8,
    "dscp": 6,
    "icmp_type": 8,
    **dict.fromkeys(FLAGS, 1),
}
"""The fields of a packet that a policy can test, and the width of each in bits."""
RARE_FIELDS = ("ttl", "dscp", "icmp_type")
"""A switch looks these up only for a policy that tests one. A host, a group or a state may have such a name too."""
KEY_FIELDS = tuple(field for field in WIDTHS if field not in FLAGS)
LONGEST_KEY = 5
HIGHEST_READING = 2**32 - 1
PROTOCOLS = {"tcp": 6, "udp": 17, "icmp": 1}
CALLS = ("drop", "accept", "alarm")

Ranges = tuple[tuple[int, int], ...]
"""Ranges of values, each given by its first and its last. They are sorted, and do not touch each other."""


def merged(ranges: Iterable[tuple[int, int]], highest: int, lowest: int = 0) -> Ranges:
    """Cut ranges down to the values from `lowest` to `highest`, sort them, and join those that touch."""
    joined: list[tuple[int, int]] = []
    for low, high in sorted((max(low, lowest), min(high, highest)) for low, high in ranges):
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
    """The test that a state's count or value for a key lies from `low` to `high`. A set reads 1 for a member."""

    spot: Spot
    state: str
    key: tuple[str, ...]
    low: int
    high: int
    keeps: bool = False
    """Whether the packet keeps the reading for the next test. A diagram makes a SumIn of this and the factors."""
    factor: int = 1
    kept_factor: int = 0
    """What is tested is the reading times `factor`, plus the reading that was kept times this."""
    less_field: str | None = None
    """A field that is taken from the reading first. With it, a test for 0 is one that a map holds that field."""

    @property
    def fields(self) -> tuple[str, ...]:
        """The fields on which it depends."""
        return (*self.key, self.less_field) if self.less_field else self.key


class Term(NamedTuple):
    """A state's count for a key, times a factor."""

    spot: Spot
    state: str
    key: tuple[str, ...]
    factor: int = 1


@dataclass(frozen=True)
class SumIn:
    """The test that the sum of two terms lies in one of some ranges. With a factor below 0, it is a difference."""

    first: Term
    second: Term
    ranges: Ranges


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


Test = FieldIn | ReadingIn | SumIn | Not | Joined


def count_in(count: Term, ranges: Iterable[tuple[int, int]]) -> Test:
    """Return the test that a count lies in one of some ranges, as one read of its state for each range."""
    possible = merged(ranges, HIGHEST_READING) or [(1, 0)]
    return Joined(False, tuple(ReadingIn(count.spot, count.state, count.key, low, high) for low, high in possible))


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
    value: int | str | None = None
    """For a map, the number or the field that the key gets instead. To delete a key is to give it 0."""
    is_address: bool = False
    """Whether that value is an address."""

    @property
    def fields(self) -> tuple[str, ...]:
        """The fields on which it depends, as far as a fragment could falsify them."""
        return (*self.key, self.value) if isinstance(self.value, str) else self.key


Statement = If | Call | Write
