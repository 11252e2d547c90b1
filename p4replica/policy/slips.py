"""Find the places where a policy is valid, but cannot mean what it says."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from typing import NamedTuple

from p4replica.policy.arrivals import possible_packets
from p4replica.policy.diagram import Diagram
from p4replica.policy.packet_sets import ALL, NONE, Classes, PacketSets, TooIntricateError
from p4replica.policy.statements import (
    Branch,
    Call,
    FieldIn,
    If,
    Joined,
    Not,
    ReadingIn,
    Spot,
    Statement,
    SumIn,
    Test,
    Write,
)

_TYPES = {"src": "address", "dst": "address", "sport": "port", "dport": "port"}
"""Any other field has a type of its own."""
_MOST_VALUES_TRIED = 16
_MOST_TESTS_RECALLED = 8

_Reading = tuple[str, tuple[str, ...]]
"""A state, and the fields of a key."""


class Slip(NamedTuple):
    """A place in a policy's text, and what is wrong there."""

    spot: Spot
    problem: str


def slips_in(statements: Sequence[Statement], diagram: Diagram, classes: Classes) -> list[Slip]:
    """Return the slips in the order of the text. Where tests combine in too many ways, some may be missed."""
    follower = _Follower(PacketSets(classes))
    with suppress(TooIntricateError):
        follower.block(statements, possible_packets(follower.sets), [])
    return sorted({*follower.slips, *_fruitless_reads(diagram)}, key=lambda slip: slip.spot[:2])


def _fruitless_reads(diagram: Diagram) -> Iterator[Slip]:
    """Yield the reads and deletions that look for other keys or values than any that are written."""
    steps = [node.does for node in reversed(diagram.nodes)]
    written = defaultdict(list)
    for step in steps:
        if isinstance(step, Write) and step.value != 0:
            written[step.state].append(step)
    for step in steps:
        if isinstance(step, ReadingIn) and not written[step.state]:
            yield Slip(step.spot, f"{step.state} is read but never written, so it is always empty")
        elif isinstance(step, ReadingIn) or (isinstance(step, Write) and step.value == 0):
            yield from _mismatches(step, written[step.state])


def _mismatches(step: ReadingIn | Write, writes: Sequence[Write]) -> Iterator[Slip]:
    keys = [write.key for write in writes]
    if keys and _types_of(step.key) not in map(_types_of, keys):
        others = " and ".join(dict.fromkeys(map(_spelled, keys)))
        yield Slip(step.spot, f"{_spelled(step.key)} is never found in {step.state}, whose keys are {others}")
    elif isinstance(step, ReadingIn) and not _may_find_its_value(step, writes):
        yield Slip(step.spot, f"{step.state} is never given a value that this test looks for")


def _may_find_its_value(read: ReadingIn, writes: Sequence[Write]) -> bool:
    """A map whose keys are given only numbers holds just those, and 0."""
    numbers = [write.value for write in writes if isinstance(write.value, int)]
    if read.less_field or read.low > read.high or len(numbers) < len(writes):
        return True
    return any(read.low <= number <= read.high for number in (0, *numbers))


def _types_of(key: tuple[str, ...]) -> list[str]:
    return [_TYPES.get(field, field) for field in key]


def _spelled(key: tuple[str, ...]) -> str:
    return f"({', '.join(key)})"


class _Follower:
    """Sends the set of all packets through the statements, and notes where none of them arrives."""

    def __init__(self, sets: PacketSets) -> None:
        self.sets = sets
        self.slips: list[Slip] = []

    def block(self, statements: Sequence[Statement], packets: int, passed: Sequence[Test]) -> int:
        """Return those of the packets that can come out at the end of the statements.

        The packets have `passed` some tests on their way here, and have not written to those tests' states since.
        """
        for statement in statements:
            if packets == NONE:
                spot = statement.branches[0].spot if isinstance(statement, If) else statement.spot
                self.slips.append(Slip(spot, "this statement is never reached, since the policy has ended before it"))
                break
            if isinstance(statement, If):
                packets = self._branches(statement.branches, packets, passed)
            elif isinstance(statement, Call) and statement.spot.word != "alarm":
                packets = NONE
            written = set(_states_written_by(statement))
            passed = [test for test in passed if written.isdisjoint(read.state for read in _reads_in(test))]
        return packets

    def _branches(self, branches: Sequence[Branch], packets: int, passed: Sequence[Test]) -> int:
        sets = self.sets
        onward = NONE
        for branch in branches:
            if packets == NONE:
                self.slips.append(
                    Slip(branch.spot, "this branch is never reached, since those above take every packet")
                )
                break
            taking = sets.both(packets, self._passing_after(passed, branch.test)) if branch.test else packets
            if taking == NONE:
                self.slips.append(Slip(branch.spot, "this test is never true of a packet that comes here"))
            else:
                passed_within = [*passed, branch.test] if branch.test else passed
                onward = sets.either(onward, self.block(branch.body, taking, passed_within[-_MOST_TESTS_RECALLED:]))
            if not branch.test:
                return onward
            packets = sets.both(packets, self._passing(Not(branch.test)))
            passed = [*passed, Not(branch.test)][-_MOST_TESTS_RECALLED:]
        return sets.either(onward, packets)

    def _passing_after(self, passed: Sequence[Test], test: Test) -> int:
        """Return the packets that can pass a test, given what the earlier tests have found of the same keys."""
        passing = self._passing(test)
        readings = _telling_values(test).keys()
        for earlier in passed:
            if not readings.isdisjoint(_telling_values(earlier)):
                passing = self.sets.both(passing, self._passing(Joined(True, (earlier, test))))
        return passing

    def _passing(self, test: Test) -> int:
        """Return the packets that can pass a test. A state may give any answer, but only one for each key."""
        passing = self._with_result(test, True, {})
        for reading, values in _telling_values(test).items():
            if len(values) <= _MOST_VALUES_TRIED:
                with_any_value = NONE
                for value in values:
                    with_any_value = self.sets.either(with_any_value, self._with_result(test, True, {reading: value}))
                passing = self.sets.both(passing, with_any_value)
        return passing

    def _with_result(self, test: Test, result: bool, known: Mapping[_Reading, int]) -> int:
        """Return the packets for which a test can have this result, if the `known` readings have these values."""
        match test:
            case FieldIn():
                return self.sets.where(test, result)
            case Not(inner):
                return self._with_result(inner, not result, known)
            case Joined(needs_all, tests):
                combine, packets = (self.sets.both, ALL) if needs_all == result else (self.sets.either, NONE)
                for inner in tests:
                    packets = combine(packets, self._with_result(inner, result, known))
                return packets
            case SumIn(_, _, ranges):
                return ALL if ranges or not result else NONE
        value = None if test.less_field else known.get((test.state, test.key))
        return ALL if value is None or (test.low <= value <= test.high) == result else NONE


def _telling_values(test: Test) -> dict[_Reading, set[int]]:
    """For each reading that a test makes, return values that between them give it every result that it can have."""
    values: defaultdict[_Reading, set[int]] = defaultdict(set)
    for read in _reads_in(test):
        values[read.state, read.key] |= {0, read.low, read.high + 1}
    return values


def _reads_in(test: Test) -> Iterator[ReadingIn]:
    match test:
        case ReadingIn():
            yield test
        case Not(inner):
            yield from _reads_in(inner)
        case Joined(_, tests):
            for inner in tests:
                yield from _reads_in(inner)


def _states_written_by(statement: Statement) -> Iterator[str]:
    match statement:
        case Write():
            yield statement.state
        case If(branches):
            for branch in branches:
                for inner in branch.body:
                    yield from _states_written_by(inner)
