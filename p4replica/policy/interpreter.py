"""Run a policy as a single switch with exact counts would. Tests and reports compare the network with this."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from p4replica.kinds import kinds
from p4replica.kinds.description import Parameters
from p4replica.kinds.windows import window_at
from p4replica.policy.policy import Policy
from p4replica.policy.statements import Call, FieldIn, If, Joined, Not, ReadingIn, Spot, Statement, Test, Write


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


class Verdict(NamedTuple):
    """What a policy did with one packet."""

    delivered: bool
    alarms: tuple[int, ...]
    """The line of each alarm() that the packet reached."""


@dataclass
class _Addition:
    """How much was added for one key in one window, and when the first of it was added."""

    microseconds: int
    amount: int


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
        self._clock_offsets = {name: round(seconds * 1e6) for name, seconds in (clock_offsets or {}).items()}
        self._statements = policy.compile().statements
        self._kinds = dict(policy.states)
        self._parameters = {name: parameters for name, (parameters, _) in states.items()}
        self._models = {}
        for name, kind in policy.states:
            model = kinds()[kind].model
            if model:
                self._models[name] = model(*states[name])
        self._added: defaultdict[tuple[str, tuple[int, ...]], list[_Addition]] = defaultdict(list)

    def judge(self, packet: Packet, seconds: float = 0.0) -> Verdict:
        """Run the policy on a packet. `seconds` is the time since the Unix epoch, by which windows begin and end."""
        self._packet = packet
        self._seconds = seconds
        self._alarms: list[int] = []
        delivered = self._run(self._statements)
        return Verdict(delivered, tuple(self._alarms))

    def read(self, state: str, key: tuple[int, ...], seconds: float = 0.0) -> int:
        """Return a key's count in the current window and the one before it. A set reads 1 for a member."""
        total = sum(each.amount for each in self._added.get((state, key), ()) if self._age(state, each, seconds) <= 1)
        return min(total, 1) if self._kinds[state] == "set" else total

    def _run(self, statements: Sequence[Statement]) -> bool:
        """Run statements until one drops the packet, and return whether the packet goes on."""
        return all(self._do(statement) for statement in statements)

    def _do(self, statement: Statement) -> bool:
        """Run one statement, and return whether the packet goes on."""
        if isinstance(statement, If):
            return self._take_branch(statement)
        self.taken[statement.spot] += 1
        match statement:
            case Call(Spot(word="drop")):
                return False
            case Call(spot):
                self._alarms.append(spot.line)
            case Write(_, state, ()):
                is_dropped = state in self._models and self._models[state](self._seconds, self._packet.dst)
                return not is_dropped
            case Write(_, state, key, adds_length):
                self._add(state, self._values(key), self._packet.length if adds_length else 1)
        return True

    def _take_branch(self, statement: If) -> bool:
        for branch in statement.branches:
            if branch.test is None or self._holds(branch.test):
                self.taken[branch.spot] += 1
                return self._run(branch.body)
        return True

    def _add(self, state: str, key: tuple[int, ...], amount: int) -> None:
        additions = self._added[state, key]
        if not additions or self._age(state, additions[-1], self._seconds) != 0:
            # A new window has begun. Of the earlier ones, only the last can still be read.
            del additions[:-1]
            additions.append(_Addition(round(self._seconds * 1e6), 0))
        additions[-1].amount += amount

    def _holds(self, test: Test) -> bool:
        match test:
            case FieldIn(field, ranges):
                return any(low <= getattr(self._packet, field) <= high for low, high in ranges)
            case ReadingIn(_, state, key, low, high):
                return low <= self.read(state, self._values(key), self._seconds) <= high
            case Not(inner):
                return not self._holds(inner)
            case Joined(needs_all, tests):
                return (all if needs_all else any)(self._holds(inner) for inner in tests)

    def _values(self, key: tuple[str, ...]) -> tuple[int, ...]:
        return tuple(getattr(self._packet, field) for field in key)

    def _age(self, state: str, addition: _Addition, seconds: float) -> int:
        """Return how many of the state's windows have begun since an addition."""
        offset = self._clock_offsets.get(state, 0)
        parameters = self._parameters[state]
        now = window_at(parameters, round(seconds * 1e6) + offset)
        return max(now - window_at(parameters, addition.microseconds + offset), 0)
