"""What replication cost a policy: a run's packets, put through the reference interpreter. Pure."""

import heapq
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any

from p4replica.controller.core.io.policy_counters import PolicyTally
from p4replica.controller.core.tables.replica_rules import sync_round
from p4replica.emulation.traffic.generator import FrameLog, Stream
from p4replica.emulation.traffic.packets import packet_of
from p4replica.kinds import kinds
from p4replica.planner.model.plan import Plan
from p4replica.policy.interpreter import Interpreter

AlarmTimes = Mapping[tuple[int, str, str], float]
"""When each was first raised, by line, source and destination."""


@dataclass(frozen=True)
class AlarmDelay:
    """The first alarm of a line for two hosts. Times are seconds after the traffic started, and None for never."""

    line: int
    source: str
    destination: str
    due: float | None
    """On one big switch."""
    raised: float | None
    """When the controller had it."""
    late: float | None


@dataclass(frozen=True)
class Verdicts:
    tally: PolicyTally
    drops: Mapping[str, Mapping[int, int]]
    """By switch, and by the links that they had yet to cross."""
    packets: int
    wrongly_delivered: int
    wrongly_dropped: int
    """Those that one big switch would have delivered, and that did not arrive."""
    alarms: tuple[AlarmDelay, ...]
    unmodelled: tuple[str, ...]
    """States whose kind has no model, and which the reference takes to drop nothing."""
    due: tuple[int, ...]
    """For each flow, the packets that one big switch would have delivered."""

    @property
    def different(self) -> int:
        return self.wrongly_delivered + self.wrongly_dropped

    def to_json(self) -> dict[str, Any]:
        return {
            **self.tally.to_json(),
            "packets": self.packets,
            "different": self.different,
            "wrongly_delivered": self.wrongly_delivered,
            "wrongly_dropped": self.wrongly_dropped,
            "alarms": [asdict(alarm) for alarm in self.alarms],
            "unmodelled": list(self.unmodelled),
            "due": list(self.due),
        }


def compare(
    plan: Plan,
    unit_rate: float,
    sent: Sequence[tuple[Stream, FrameLog]],
    started: float,
    clock_offsets: Mapping[str, float],
    raised: AlarmTimes,
    tally: PolicyTally,
    drops: Mapping[str, Mapping[int, int]],
) -> Verdicts:
    """The reference takes the packets in the order in which they were sent.

    `started` is in wall-clock time. With the `clock_offsets` of the states' clocks, its windows end when theirs do.
    """
    scenario = plan.scenario
    assert scenario.policy
    reference = Interpreter(
        scenario.policy, {s.name: (s.parameters, sync_round(s, unit_rate)) for s in scenario.states}, clock_offsets
    )

    def timed(index: int) -> Iterator[tuple[float, int, int]]:
        return ((seconds, index, number) for number, seconds in enumerate(sent[index][1].sent_at))

    outcomes: Counter[tuple[bool, bool]] = Counter()
    passed = [0] * len(sent)
    due: dict[tuple[int, str, str], float] = {}
    for seconds, index, number in heapq.merge(*map(timed, range(len(sent)))):
        stream, fates = sent[index]
        verdict = reference.judge(packet_of(scenario.flows[index], stream.ends, number), started + seconds)
        outcomes[verdict.delivered, bool(fates.arrived[number])] += 1
        passed[index] += verdict.delivered
        for line in verdict.alarms:
            due.setdefault((line, stream.ends.src.name, stream.ends.dst.name), round(seconds, 4))
    alarms = []
    for alarm in {**due, **raised}:
        then, now = due.get(alarm), round(raised[alarm] - started, 4) if alarm in raised else None
        alarms.append(AlarmDelay(*alarm, then, now, None if then is None or now is None else round(now - then, 4)))
    unmodelled = tuple(s.name for s in scenario.states if not kinds()[s.kind].keyed and not kinds()[s.kind].model)
    return Verdicts(
        tally,
        drops,
        outcomes.total(),
        outcomes[False, True],
        outcomes[True, False],
        tuple(alarms),
        unmodelled,
        tuple(passed),
    )
