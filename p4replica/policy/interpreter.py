"""Run a policy as a single switch with exact counts would. Tests and reports compare the network with this.

Each statement and test is turned into a small function once, so that a capture of millions of packets is soon judged.
"""

from bisect import bisect_right
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from operator import itemgetter
from typing import NamedTuple

from p4replica.kinds import kinds
from p4replica.kinds.description import Model, Parameters
from p4replica.kinds.windows import window_at
from p4replica.policy.policy import Policy
from p4replica.policy.statements import (
    PROTOCOLS,
    Call,
    FieldIn,
    If,
    Joined,
    Not,
    Ranges,
    ReadingIn,
    Spot,
    Statement,
    SumIn,
    Term,
    Test,
    Write,
)


class Packet(NamedTuple):
    """The fields of a packet that a policy can test. A field that the packet lacks is 0."""

    src: int
    dst: int
    proto: int
    sport: int = 0
    dport: int = 0
    length: int = 20
    syn: int = 0
    ack: int = 0
    fin: int = 0
    rst: int = 0
    ttl: int = 64
    dscp: int = 0
    icmp_type: int = 0


class Verdict(NamedTuple):
    """What a policy did with one packet."""

    delivered: bool
    alarms: tuple[int, ...]
    """The line of each alarm() that the packet reached."""


_Check = Callable[[Packet], bool]
"""A test, which says whether a packet passes, or a statement, which says whether the packet goes on."""

_Key = int | tuple[int, ...]
"""The values of a key's fields. A single one stands alone."""


class _UnjudgedError(Exception):
    """A fragment has come to a use of its length, which its sender chose, or of an ICMP type, which it may lack."""


class _KeyedState:
    """The exact contents of a keyed state: what was written in the latest window, and in the one before it."""

    def __init__(self, parameters: Parameters, kind: str, clock_offset: float) -> None:
        self.most_keys = 0
        self._parameters = parameters
        self._kind = kind
        self._offset_microseconds = round(clock_offset * 1e6)
        self._window = 0
        self._latest: dict[_Key, int] = {}
        self._before: dict[_Key, int] = {}
        self._keys = 0

    def read(self, key: _Key, seconds: float) -> int:
        age = self._age(seconds)
        latest = self._latest.get(key) if age <= 1 else None
        before = self._before.get(key, 0) if age <= 0 else 0
        if self._kind == "map":
            return before if latest is None else latest
        total = (latest or 0) + before
        return min(total, 1) if self._kind == "set" else total

    def add(self, key: _Key, amount: int, seconds: float) -> None:
        self._make_room(key, seconds)
        self._latest[key] = self._latest.get(key, 0) + amount

    def assign(self, key: _Key, value: int, seconds: float) -> None:
        """As in a switch, a deleted key keeps its place until it expires. Without a window it gives it up."""
        if value or self._parameters["window"]:
            self._make_room(key, seconds)
            self._latest[key] = value
        elif self._latest.pop(key, None):
            self._keys -= 1

    def _make_room(self, key: _Key, seconds: float) -> None:
        """Begin a new window if that is due, and count the key if it is new."""
        age = self._age(seconds)
        if age > 0:
            self._window += age
            self._before = self._latest if age == 1 else {}
            self._latest = {}
            self._keys = len(self._before)
        if key not in self._latest and key not in self._before:
            self._keys += 1
            self.most_keys = max(self.most_keys, self._keys)

    def _age(self, seconds: float) -> int:
        """Return how many windows have begun since the latest addition."""
        return window_at(self._parameters, round(seconds * 1e6) + self._offset_microseconds) - self._window


class Interpreter:
    """Judges packets one after another, and keeps the states that they add to."""

    def __init__(
        self,
        policy: Policy,
        states: Mapping[str, tuple[Parameters, float]],
        clock_offsets: Mapping[str, float] | None = None,
    ) -> None:
        """`states` gives each state's parameters and the seconds that one round of its sync takes.

        `clock_offsets` says by how many seconds each state's clock is ahead, which shifts the ends of its windows.
        """
        self.taken: Counter[Spot] = Counter()
        """How many packets have reached each place in the policy."""
        self.unjudged = 0
        """How many fragments were dropped at a use of their length or their ICMP type."""
        self._keyed: dict[str, _KeyedState] = {}
        self._models: dict[str, Model] = {}
        for name, kind_name in policy.states:
            kind = kinds()[kind_name]
            parameters, sync_round = states[name]
            if kind.keyed:
                self._keyed[name] = _KeyedState(parameters, kind_name, (clock_offsets or {}).get(name, 0))
            elif kind.model:
                self._models[name] = kind.model(parameters, sync_round)
        self._run = self._block(policy.compile().statements)

    def judge(self, packet: Packet, seconds: float = 0.0, is_fragment: bool = False) -> Verdict:
        """Run the policy on a packet. `seconds` is the time by which windows begin and end."""
        self._seconds = seconds
        self._is_fragment = is_fragment
        self._alarms: tuple[int, ...] = ()
        self._is_accepted = False
        try:
            delivered = self._run(packet) or self._is_accepted
        except _UnjudgedError:
            self.unjudged += 1
            delivered = False
        return Verdict(delivered, self._alarms)

    def read(self, state: str, key: tuple[int, ...], seconds: float = 0.0) -> int:
        """Return a key's count in the current window and the one before it. A set reads 1 for a member."""
        return self._keyed[state].read(key[0] if len(key) == 1 else key, seconds)

    def most_keys(self) -> dict[str, int]:
        """Return, for each keyed state, the most keys that it has held at once."""
        return {name: state.most_keys for name, state in self._keyed.items()}

    def _block(self, statements: Sequence[Statement]) -> _Check:
        return _all_of([self._statement(statement) for statement in statements])

    def _statement(self, statement: Statement) -> _Check:
        match statement:
            case If():
                return self._if(statement)
            case Call(Spot(word="drop")):
                return self._counted(statement.spot, lambda packet: False)
            case Call(Spot(word="accept")):
                return self._counted(statement.spot, self._accept)
            case Call(spot):
                return self._counted(spot, lambda packet: self._alarm(spot.line))
            case Write(spot, state, ()):
                drops = self._models.get(state, lambda seconds, destination: False)
                return self._counted(spot, lambda packet: not drops(self._seconds, packet.dst))
        write = self._addition(statement) if statement.value is None else self._assignment(statement, statement.value)
        return self._unless_fragment(statement.fields, self._counted(statement.spot, write))

    def _counted(self, spot: Spot, action: _Check) -> _Check:
        def run(packet: Packet) -> bool:
            self.taken[spot] += 1
            return action(packet)

        return run

    def _if(self, statement: If) -> _Check:
        branches = [
            (self._test(branch.test) if branch.test else None, self._counted(branch.spot, self._block(branch.body)))
            for branch in statement.branches
        ]

        def run(packet: Packet) -> bool:
            for passes, body in branches:
                if passes is None or passes(packet):
                    return body(packet)
            return True

        return run

    def _accept(self, packet: Packet) -> bool:
        self._is_accepted = True
        return False

    def _alarm(self, line: int) -> bool:
        self._alarms += (line,)
        return True

    def _addition(self, write: Write) -> _Check:
        state = self._keyed[write.state]
        key_of = _key_getter(write.key)

        def run(packet: Packet) -> bool:
            state.add(key_of(packet), packet.length if write.adds_length else 1, self._seconds)
            return True

        return run

    def _assignment(self, write: Write, value: int | str) -> _Check:
        state = self._keyed[write.state]
        key_of = _key_getter(write.key)
        value_of = _value_getter(value)

        def run(packet: Packet) -> bool:
            state.assign(key_of(packet), value_of(packet), self._seconds)
            return True

        return run

    def _test(self, test: Test) -> _Check:
        match test:
            case FieldIn(field):
                return self._unless_fragment((field,), _field_test(test))
            case ReadingIn():
                return self._unless_fragment(test.fields, self._reading_test(test))
            case SumIn(first, second):
                return self._unless_fragment((*first.key, *second.key), self._sum_test(test))
            case Not(inner):
                passes = self._test(inner)
                return lambda packet: not passes(packet)
            case Joined(needs_all, tests):
                return (_all_of if needs_all else _any_of)([self._test(inner) for inner in tests])

    def _reading_test(self, test: ReadingIn) -> _Check:
        state = self._keyed[test.state]
        key_of = _key_getter(test.key)
        low, high = test.low, test.high
        if test.less_field is None:
            return lambda packet: low <= state.read(key_of(packet), self._seconds) <= high
        field_of = _value_getter(test.less_field)
        return lambda packet: low <= state.read(key_of(packet), self._seconds) - field_of(packet) <= high

    def _sum_test(self, test: SumIn) -> _Check:
        first = self._term(test.first)
        second = self._term(test.second)
        edges = _edges_of(test.ranges)
        return lambda packet: bisect_right(edges, first(packet) + second(packet)) % 2 == 1

    def _term(self, term: Term) -> Callable[[Packet], int]:
        state = self._keyed[term.state]
        key_of = _key_getter(term.key)
        return lambda packet: term.factor * state.read(key_of(packet), self._seconds)

    def _unless_fragment(self, fields: Sequence[str], passes: _Check) -> _Check:
        """Guard a test or a statement that uses these fields against the fragments that it cannot judge."""
        uses_length = "length" in fields
        if not uses_length and "icmp_type" not in fields:
            return passes

        def check(packet: Packet) -> bool:
            if self._is_fragment and (uses_length or packet.proto == PROTOCOLS["icmp"]):
                raise _UnjudgedError
            return passes(packet)

        return check


def _key_getter(fields: tuple[str, ...]) -> Callable[[Packet], _Key]:
    return itemgetter(*map(Packet._fields.index, fields))


def _value_getter(value: int | str) -> Callable[[Packet], int]:
    """Return a function that gives this number, or the packet's field of this name."""
    if isinstance(value, str):
        return itemgetter(Packet._fields.index(value))
    return lambda packet: value


def _edges_of(ranges: Ranges) -> list[int]:
    """A value lies in one of the ranges if an odd number of these edges are at or below it."""
    return [edge for low, high in ranges for edge in (low, high + 1)]


def _field_test(test: FieldIn) -> _Check:
    index = Packet._fields.index(test.field)
    edges = _edges_of(test.ranges)
    return lambda packet: bisect_right(edges, packet[index]) % 2 == 1


def _all_of(checks: Sequence[_Check]) -> _Check:
    def check_all(packet: Packet) -> bool:
        for check in checks:  # noqa: SIM110, since all() over a generator takes twice as long
            if not check(packet):
                return False
        return True

    return checks[0] if len(checks) == 1 else check_all


def _any_of(checks: Sequence[_Check]) -> _Check:
    def check_any(packet: Packet) -> bool:
        for check in checks:  # noqa: SIM110
            if check(packet):
                return True
        return False

    return checks[0] if len(checks) == 1 else check_any
