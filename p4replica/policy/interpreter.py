"""What one big switch does with a policy, by exact dictionaries. Tests and reports take it as the reference."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from p4replica.kinds import kinds
from p4replica.kinds.description import Parameters
from p4replica.kinds.windows import windows_since
from p4replica.policy.policy import Policy
from p4replica.policy.statements import Call, FieldIn, If, Joined, Not, ReadingIn, Spot, Statement, Test, Write


class Packet(NamedTuple):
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
    delivered: bool
    alarms: tuple[int, ...]
    """Their lines."""


@dataclass
class _Addition:
    microseconds: int
    amount: int


class Interpreter:
    def __init__(
        self, policy: Policy, states: Mapping[str, tuple[Parameters, float]], leads: Mapping[str, float] | None = None
    ) -> None:
        """`states` has each one's parameters and sync round, and `leads` how far its clock is ahead, in seconds."""
        self._leads = {name: round(seconds * 1e6) for name, seconds in (leads or {}).items()}
        self.taken: Counter[Spot] = Counter()
        self._statements, self._kinds = policy.compile().statements, dict(policy.states)
        self._parameters = {name: parameters for name, (parameters, _) in states.items()}
        self._models = {name: model(*states[name]) for name, kind in policy.states if (model := kinds()[kind].model)}
        self._added: defaultdict[tuple[str, tuple[int, ...]], list[_Addition]] = defaultdict(list)

    def judge(self, packet: Packet, seconds: float = 0.0) -> Verdict:
        """`seconds` is the time since the Unix epoch, by which windows begin and end."""
        self._packet, self._seconds, self._alarms = packet, seconds, list[int]()
        return Verdict(self._run(self._statements), tuple(self._alarms))

    def read(self, state: str, key: tuple[int, ...], seconds: float = 0.0) -> int:
        """A key's count. A set reads 1 for a member."""
        total = sum(each.amount for each in self._added.get((state, key), ()) if self._age(state, each, seconds) <= 1)
        return min(total, 1) if self._kinds[state] == "set" else total

    def _run(self, statements: Sequence[Statement]) -> bool:
        """Whether the packet goes on."""
        return all(self._do(statement) for statement in statements)

    def _do(self, statement: Statement) -> bool:
        if isinstance(statement, If):
            branch = next((each for each in statement.branches if not each.test or self._holds(each.test)), None)
            self.taken.update([branch.spot] if branch else [])
            return self._run(branch.body if branch else ())
        self.taken[statement.spot] += 1
        match statement:
            case Call(Spot(word="drop")):
                return False
            case Call(spot):
                self._alarms.append(spot.line)
            case Write(_, state, ()):
                return not (state in self._models and self._models[state](self._seconds, self._packet.dst))
            case Write(_, state, key, adds_length):
                additions = self._added[state, self._values(key)]
                if not additions or self._age(state, additions[-1], self._seconds):
                    additions[:] = *additions[-1:], _Addition(round(self._seconds * 1e6), 0)
                additions[-1].amount += self._packet.length if adds_length else 1
        return True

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
        lead = self._leads.get(state, 0)
        return windows_since(addition.microseconds + lead, round(seconds * 1e6) + lead, self._parameters[state])
