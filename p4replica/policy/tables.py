"""Turn a decision diagram into entries for the tables of p4/ingress/policy.p4.

A switch first looks up each field of a packet, which gives one bit for each test that the packet passes. One ternary
match on those bits and on the packet's node, a Decision, then takes it past many tests at once. Reading or writing a
state is an Operation. The controller adds whatever differs from switch to switch.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

from p4replica.p4.program import constant
from p4replica.policy.arrivals import classes_of
from p4replica.policy.diagram import DELIVER, IS_FRAGMENT, Diagram, Node
from p4replica.policy.packet_sets import Classes
from p4replica.policy.statements import FLAGS, WIDTHS, FieldIn, Ranges, ReadingIn, Spot, Write

FIRST_NODE = 1
# The limits to try in turn until the tables fit. With fewer entries at a node, some packets recirculate more often.
_ENTRIES_AT_A_NODE = (32, 8, 2)


class TooLargeError(Exception):
    """A policy does not fit the switches. The message says which limit is passed, and what would do instead."""


class Decision(NamedTuple):
    """A ternary entry. It matches the packets at `node` whose test bits equal `passed` under the mask `made`."""

    node: int
    passed: int
    made: int
    to: int
    """The node that the packets go to, or 0 if the policy is done with them."""
    state: str | None
    """The state that the packets must visit next, if `to` is an operation."""
    end: int
    """The end of the diagram that the packets reach. It is DELIVER also where they go on to another node."""
    spots: tuple[Spot, ...]
    """The places in the policy's text that the packets pass on the way."""


class Operation(NamedTuple):
    """An entry that reads or writes a state for the packets at `node`, and sends them on to `yes` or `no`."""

    node: int
    does: ReadingIn | Write
    yes: int
    no: int


@dataclass(frozen=True)
class Tables:
    """All entries of one policy.

    Nodes are numbered as in p4/ingress/policy.p4, but without the policy id in their upper bits. A node with decisions
    has an odd number, and one with an operation has an even number.
    """

    tests: Mapping[str, Mapping[tuple[int, int], int]]
    """For each field, a table from prefixes, as value and length, to a bit for each test that the prefix passes."""
    decisions: tuple[Decision, ...]
    operations: tuple[Operation, ...]


def most_entries() -> int:
    """Return how many entries a policy may have in one table. During a reload, the table holds two policies."""
    return constant("POLICY_ENTRIES") // 2 - 48


def tables_of(diagram: Diagram) -> tuple[Tables, Classes]:
    """Return a diagram's table entries, and the classes of field values that its tests tell apart.

    Raises TooLargeError if the entries do not fit a switch.
    """
    bits = _test_bits(diagram)
    prefixes = {field: _prefix_table(field, bits) for field, width in WIDTHS.items() if width > 1}
    # The limits on tests have now been checked, and they bound the time that finding the classes takes.
    classes = classes_of(diagram)
    for entries in _ENTRIES_AT_A_NODE:
        found = _Cutter(diagram, classes, bits, entries).cut()
        if found:
            return Tables(prefixes, *found), classes
    raise TooLargeError(
        f"its decisions take more than the {most_entries():,} table entries that a switch has for them; "
        "use fewer branches, alarms and operations on states"
    )


def _test_bits(diagram: Diagram) -> dict[FieldIn, int]:
    """Give each distinct test of a field a bit of its own. Tests of flags need none: the flags are the lowest bits."""
    field_tests = [node.does for node in diagram.nodes if isinstance(node.does, FieldIn)]
    tests = dict.fromkeys(test for test in field_tests if WIDTHS.get(test.field, 1) > 1)
    most = constant("MAX_TESTS") - constant("FLAG_TESTS")
    if len(tests) > most:
        raise TooLargeError(
            f"it makes {len(tests):,} different tests of fields, and switches have room for {most}; "
            "join them into groups and tuples"
        )
    return {test: 1 << number for number, test in enumerate(tests, constant("FLAG_TESTS"))}


def _prefixes(ranges: Ranges, width: int) -> Iterator[tuple[int, int]]:
    """Cover ranges of a field with the fewest prefixes, each given as its value and its length."""
    for first, high in ranges:
        low = first
        while low <= high:
            # A prefix stands for a power of two of values. That must divide `low`, and must not reach beyond `high`.
            alignment = low & -low if low else 1 << width
            free_bits = min(alignment, high - low + 1).bit_length() - 1
            yield low, width - free_bits
            low += 1 << free_bits


def _prefix_table(field: str, bits: Mapping[FieldIn, int]) -> dict[tuple[int, int], int]:
    """Build one field's table. Only the longest prefix matches, so each also has the bits of those that contain it."""
    width = WIDTHS[field]
    own: defaultdict[tuple[int, int], int] = defaultdict(int)
    for test, bit in bits.items():
        if test.field != field:
            continue
        for prefix in _prefixes(test.ranges, width):
            own[prefix] |= bit
        if len(own) > most_entries():
            raise TooLargeError(
                f"its tests of {field} take more than the {most_entries():,} table entries of a field; "
                "use prefixes and ranges in place of single values"
            )
    table = dict(own)
    for value, length in table:
        for shorter in range(length):
            free_bits = width - shorter
            table[value, length] |= own.get((value >> free_bits << free_bits, shorter), 0)
    return table


@dataclass(frozen=True)
class _Path:
    """One way through the diagram's tests so far, which will become one Decision."""

    known: Mapping[str, int]
    """The classes that each field may still be in."""
    passed: int = 0
    made: int = 0
    spots: tuple[Spot, ...] = ()


_Way = tuple[int, _Path]
"""A node of the diagram, and the path that has led to it."""


class _Cutter:
    """Cuts the diagram into stretches, each of which a packet crosses in one lookup.

    A stretch has at most `entries` paths. Here `at` is always a node's number in the diagram, not in the switch.
    """

    def __init__(self, diagram: Diagram, classes: Classes, bits: Mapping[FieldIn, int], entries: int) -> None:
        self._nodes = diagram.nodes
        self._classes = classes
        self._bits = bits
        self._entries = entries
        self._deciding = {diagram.first: FIRST_NODE}
        self._to_do = [diagram.first]
        self._operations: dict[int, Operation] = {}

    def cut(self) -> tuple[tuple[Decision, ...], tuple[Operation, ...]] | None:
        """Return the entries, or None if a switch has no room for them."""
        decisions: list[Decision] = []
        # The list grows during the loop, as decisions lead to new stretches.
        for start in self._to_do:
            for at, path in self._paths(start):
                decisions.append(self._decision(self._deciding[start], path, at))
            nodes = 2 * max(len(self._deciding), len(self._operations) + 1)
            if len(decisions) > most_entries() or nodes > 2 ** constant("NODE_BITS"):
                return None
        return tuple(decisions), tuple(self._operations.values())

    def _decision(self, node: int, path: _Path, at: int) -> Decision:
        """Make the entry that takes packets from the switch's `node` along a path that stops at `at`."""
        does = self._nodes[at].does
        if does is None:
            return Decision(node, path.passed, path.made, 0, None, at, path.spots)
        if isinstance(does, ReadingIn | Write):
            return Decision(node, path.passed, path.made, self._waiting_at(at, does), does.state, DELIVER, path.spots)
        return Decision(node, path.passed, path.made, self._deciding_at(at), None, DELIVER, path.spots)

    def _deciding_at(self, at: int) -> int:
        """Return the switch's number for the stretch that starts at `at`, and queue the stretch if it is new."""
        if at not in self._deciding:
            self._deciding[at] = 2 * len(self._deciding) + 1
            self._to_do.append(at)
        return self._deciding[at]

    def _waiting_at(self, at: int, does: ReadingIn | Write) -> int:
        """Return the switch's number for the operation at `at`, where packets wait until they reach its state."""
        if at not in self._operations:
            yes = self._deciding_at(self._nodes[at].yes)
            no = self._deciding_at(self._nodes[at].no)
            self._operations[at] = Operation(2 * len(self._operations) + 2, does, yes, no)
        return self._operations[at].node

    def _paths(self, start: int) -> list[_Way]:
        """Follow all paths from a node, until each has stopped or the next test would make too many of them.

        They go forward together, in the order of the text, so that those that are cut short stop at few nodes.
        """
        going = {start: [_Path(self._classes.every)]}
        stopped: list[_Way] = []
        count = 1
        while going:
            at = max(going)
            paths = going.pop(at)
            ways = [self._ways(at, path) for path in paths]
            forks = sum(1 for onward in ways if len(onward) > 1)
            count += forks
            if forks and count > self._entries:
                return stopped + _flattened({at: paths, **going})
            for path, onward in zip(paths, ways, strict=True):
                if not onward:
                    stopped.append((at, path))
                for to, further in onward:
                    going.setdefault(to, []).append(further)
        return stopped

    def _ways(self, at: int, path: _Path) -> list[_Way]:
        """Return the ways on from a node within the same lookup. There are none at an end or at a state."""
        node = self._nodes[at]
        if isinstance(node.does, FieldIn):
            return self._ways_past_test(node, node.does, path)
        if not isinstance(node.does, Spot):
            return []
        # One entry can raise only one alarm.
        if node.does.word == "alarm" and any(spot.word == "alarm" for spot in path.spots):
            return []
        return [(node.yes, replace(path, spots=(*path.spots, node.does)))]

    def _ways_past_test(self, node: Node, test: FieldIn, path: _Path) -> list[_Way]:
        """Fork a path at a test, unless the tests before it have already settled the result."""
        passing = path.known[test.field] & self._classes.passing[test]
        failing = path.known[test.field] & ~passing
        if not passing:
            return [(node.no, path)]
        if not failing:
            return [(node.yes, path)]
        bit, if_passed = self._bit_of(test)

        def narrowed(classes: int, value: int) -> _Path:
            return _Path({**path.known, test.field: classes}, path.passed | value, path.made | bit, path.spots)

        return [(node.yes, narrowed(passing, if_passed)), (node.no, narrowed(failing, if_passed ^ bit))]

    def _bit_of(self, test: FieldIn) -> tuple[int, int]:
        """Return the mask of the bit that tells a test's result, and the value under that mask if the test passes."""
        if test in self._bits:
            return self._bits[test], self._bits[test]
        # A flag's bit is the flag itself, whatever the test asks of it.
        bit = 1 << (*FLAGS, IS_FRAGMENT.field).index(test.field)
        return bit, 0 if test.ranges == ((0, 0),) else bit


def _flattened(paths_at: Mapping[int, list[_Path]]) -> list[_Way]:
    return [(at, path) for at, paths in paths_at.items() for path in paths]
