"""A decision diagram as the entries of policy.p4's tables, less what differs from switch to switch."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

from p4replica.p4.program import constant
from p4replica.policy.chains import classes_of
from p4replica.policy.diagram import DELIVER, IS_FRAGMENT, Diagram
from p4replica.policy.packet_sets import Classes
from p4replica.policy.statements import FLAGS, WIDTHS, FieldIn, Ranges, ReadingIn, Spot, Write

FIRST_NODE = 1
# Fewer entries at a node mean more passes through the switch for some packets.
_ENTRIES_AT_A_NODE = (32, 8, 2)


class TooLargeError(Exception):
    """Says which limit is passed, and what would do instead."""


class Decision(NamedTuple):
    """Takes the packets at a node whose tests are as `passed` says, in the bits of `made`."""

    node: int
    passed: int
    made: int
    to: int
    state: str | None
    """The one that the packets then wait for."""
    end: int
    """One of the diagram's ends. DELIVER also where they go on."""
    spots: tuple[Spot, ...]


class Operation(NamedTuple):
    node: int
    does: ReadingIn | Write
    yes: int
    no: int


@dataclass(frozen=True)
class Tables:
    """Nodes are numbered as policy.p4 has them, without the bank."""

    tests: Mapping[str, Mapping[tuple[int, int], int]]
    """By field, and by the value and length of a prefix: a bit for each test that it passes."""
    decisions: tuple[Decision, ...]
    operations: tuple[Operation, ...]


def most_entries() -> int:
    """Of one table. A reload has two policies in it."""
    return constant("POLICY_ENTRIES") // 2 - 48


def tables_of(diagram: Diagram) -> tuple[Tables, Classes]:
    """The classes come after the limits on tests, which bound the time that they take."""
    tests = dict.fromkeys(
        n.does for n in diagram.nodes if isinstance(n.does, FieldIn) and WIDTHS.get(n.does.field, 1) > 1
    )
    if len(tests) > (most := constant("MAX_TESTS") - constant("FLAG_TESTS")):
        raise TooLargeError(
            f"it makes {len(tests):,} different tests of fields, and switches have room for {most}; "
            "join them into groups and tuples"
        )
    bits = {test: 1 << number for number, test in enumerate(tests, constant("FLAG_TESTS"))}
    prefixes = {field: _prefix_table(field, bits) for field, width in WIDTHS.items() if width > 1}
    classes = classes_of(diagram)
    for entries in _ENTRIES_AT_A_NODE:
        if found := _Cutter(diagram, classes, bits, entries).cut():
            return Tables(prefixes, *found), classes
    raise TooLargeError(
        f"its decisions take more than the {most_entries():,} table entries that a switch has for them; "
        "use fewer branches, alarms and operations on states"
    )


def _prefixes(ranges: Ranges, width: int) -> Iterator[tuple[int, int]]:
    for first, high in ranges:
        low = first
        while low <= high:
            free = min((low & -low or 1 << width).bit_length(), (high - low + 1).bit_length()) - 1
            yield low, width - free
            low += 1 << free


def _prefix_table(field: str, bits: Mapping[FieldIn, int]) -> dict[tuple[int, int], int]:
    """Only the longest prefix matches, so each has the bits of those that hold it."""
    width, own = WIDTHS[field], defaultdict[tuple[int, int], int](int)
    for test, bit in bits.items():
        for prefix in _prefixes(test.ranges, width) if test.field == field else ():
            own[prefix] |= bit
        if len(own) > most_entries():
            raise TooLargeError(
                f"its tests of {field} take more than the {most_entries():,} table entries of a field; "
                "use prefixes and ranges in place of single values"
            )
    table = dict(own)
    for value, length in table:
        for shorter in range(length):
            table[value, length] |= own.get((value >> width - shorter << width - shorter, shorter), 0)
    return table


@dataclass(frozen=True)
class _Path:
    known: Mapping[str, int]
    """The classes that each field may still be in."""
    passed: int = 0
    made: int = 0
    spots: tuple[Spot, ...] = ()


class _Cutter:
    """Cuts the diagram into stretches that one lookup each can take a packet through."""

    def __init__(self, diagram: Diagram, classes: Classes, bits: Mapping[FieldIn, int], entries: int) -> None:
        self._nodes, self._classes, self._bits, self._entries = diagram.nodes, classes, bits, entries
        self._deciding = {diagram.first: FIRST_NODE}
        self._to_do = [diagram.first]
        self._operations: dict[int, Operation] = {}

    def cut(self) -> tuple[tuple[Decision, ...], tuple[Operation, ...]] | None:
        """None if there is no room."""
        decisions: list[Decision] = []
        for start in self._to_do:
            for at, path in self._paths(start):
                does, to, state = self._nodes[at].does, 0, None
                if isinstance(does, ReadingIn | Write):
                    to, state = self._waiting_at(at, does), does.state
                elif does:
                    to = self._deciding_at(at)
                end = DELIVER if does else at
                decisions.append(Decision(self._deciding[start], path.passed, path.made, to, state, end, path.spots))
            nodes = 2 * max(len(self._deciding), len(self._operations) + 1)
            if len(decisions) > most_entries() or nodes > 2 ** constant("NODE_BITS"):
                return None
        return tuple(decisions), tuple(self._operations.values())

    def _deciding_at(self, at: int) -> int:
        if at not in self._deciding:
            self._deciding[at] = 2 * len(self._deciding) + 1
            self._to_do.append(at)
        return self._deciding[at]

    def _waiting_at(self, at: int, does: ReadingIn | Write) -> int:
        if at not in self._operations:
            yes, no = self._deciding_at(self._nodes[at].yes), self._deciding_at(self._nodes[at].no)
            self._operations[at] = Operation(2 * len(self._operations) + 2, does, yes, no)
        return self._operations[at].node

    def _paths(self, start: int) -> list[tuple[int, _Path]]:
        """All go forward together, in the order of the text, so that those that are cut short end at few nodes."""
        going, ended, count = {start: [_Path(self._classes.every)]}, list[tuple[int, _Path]](), 1
        while going:
            paths = going.pop(at := max(going))
            ways = [self._ways(at, path) for path in paths]
            if (more := sum(len(each) > 1 for each in ways)) and count + more > self._entries:
                return [*ended, *((to, path) for to, rest in {at: paths, **going}.items() for path in rest)]
            count += more
            for path, each in zip(paths, ways, strict=True):
                ended += [] if each else [(at, path)]
                for to, further in each:
                    going.setdefault(to, []).append(further)
        return ended

    def _ways(self, at: int, path: _Path) -> list[tuple[int, _Path]]:
        node = self._nodes[at]
        if isinstance(node.does, Spot):
            second_alarm = node.does.word == "alarm" and any(spot.word == "alarm" for spot in path.spots)
            return [] if second_alarm else [(node.yes, replace(path, spots=(*path.spots, node.does)))]
        if not isinstance(test := node.does, FieldIn):
            return []
        possible, passing = path.known[test.field], self._classes.passing[test]
        if not possible & passing or not possible & ~passing:
            return [(node.yes if possible & passing else node.no, path)]
        # A flag's bit is the flag itself, whatever the test asks of it.
        is_flag = test not in self._bits
        bit = 1 << (*FLAGS, IS_FRAGMENT.field).index(test.field) if is_flag else self._bits[test]
        if_yes = 0 if is_flag and test.ranges == ((0, 0),) else bit
        return [
            (to, _Path({**path.known, test.field: left}, path.passed | passed, path.made | bit, path.spots))
            for to, left, passed in (
                (node.yes, possible & passing, if_yes),
                (node.no, possible & ~passing, if_yes ^ bit),
            )
        ]
