"""Compare what the switches did to a run's packets with what the policy's reference interpreter does. Pure.

The interpreter stands for one big switch that holds every state, so the differences are what replication cost.
"""

import heapq
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any

from p4replica.controller.core.io.policy_counters import PolicyTally
from p4replica.emulation.traffic.generator import FrameLog, Stream
from p4replica.emulation.traffic.packets import packet_of
from p4replica.kinds import kinds
from p4replica.planner.model.freshness import sync_round
from p4replica.planner.model.plan import Plan
from p4replica.policy.interpreter import Interpreter

AlarmTimes = Mapping[tuple[int, str, str], float]
"""When each alarm was first raised, by its line of the policy, its source and its destination."""


@dataclass(frozen=True)
class AlarmDelay:
    """The first alarm of a line for two hosts. Times are seconds after the traffic started, and None for never."""

    line: int
    source: str
    destination: str
    due: float | None
    """When one big switch would have raised it."""
    raised: float | None
    """When the controller received it."""
    late: float | None


@dataclass(frozen=True)
class Verdicts:
    """What a policy did to the packets of a run, beside what one big switch would have done."""

    tally: PolicyTally
    drops: Mapping[str, Mapping[int, int]]
    """The packets that the policy dropped, by switch and by the number of links that they had yet to cross."""
    packets: int
    wrongly_delivered: int
    wrongly_dropped: int
    """The packets that one big switch would have delivered, and that did not arrive."""
    alarms: tuple[AlarmDelay, ...]
    unmodelled: tuple[str, ...]
    """States whose kind has no model, and which the reference takes to drop nothing."""
    due: tuple[int, ...]
    """For each flow, the packets that one big switch would have delivered."""

    @property
    def different(self) -> int:
        """The number of packets that got another verdict than on one big switch."""
        return self.wrongly_delivered + self.wrongly_dropped

    def to_json(self) -> dict[str, Any]:
        """The entry `policy` of the document that `emulate --json` prints."""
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
    """Put a run's packets through the reference interpreter in the order in which they were sent, and compare.

    `started` is in wall-clock time. `clock_offsets` has the seconds by which each state's clock is ahead of that, so
    that the interpreter's windows end when those of the switches do.
    """
    scenario = plan.scenario
    assert scenario.policy
    states = {state.name: (state.parameters, sync_round(state, unit_rate)) for state in scenario.states}
    reference = Interpreter(scenario.policy, states, clock_offsets)

    def timed(index: int) -> Iterator[tuple[float, int, int]]:
        return ((seconds, index, number) for number, seconds in enumerate(sent[index][1].sent_at))

    outcomes: Counter[tuple[bool, bool]] = Counter()
    passed = [0] * len(sent)
    due: dict[tuple[int, str, str], float] = {}
    for seconds, index, number in heapq.merge(*map(timed, range(len(sent)))):
        stream, frame_log = sent[index]
        verdict = reference.judge(packet_of(scenario.flows[index], stream.ends, number), started + seconds)
        outcomes[verdict.delivered, bool(frame_log.arrived[number])] += 1
        if verdict.delivered:
            passed[index] += 1
        for line in verdict.alarms:
            due.setdefault((line, stream.ends.src.name, stream.ends.dst.name), round(seconds, 4))
    return Verdicts(
        tally=tally,
        drops=drops,
        packets=outcomes.total(),
        wrongly_delivered=outcomes[False, True],
        wrongly_dropped=outcomes[True, False],
        alarms=tuple(_alarm_delays(due, raised, started)),
        unmodelled=tuple(_unmodelled_states(plan)),
        due=tuple(passed),
    )


def _alarm_delays(due: AlarmTimes, raised: AlarmTimes, started: float) -> Iterator[AlarmDelay]:
    """`due` is in seconds after `started`, and `raised` in wall-clock time."""
    for alarm in {**due, **raised}:
        due_at = due.get(alarm)
        raised_at = round(raised[alarm] - started, 4) if alarm in raised else None
        late = None if due_at is None or raised_at is None else round(raised_at - due_at, 4)
        yield AlarmDelay(*alarm, due_at, raised_at, late)


def _unmodelled_states(plan: Plan) -> Iterator[str]:
    for state in plan.scenario.states:
        kind = kinds()[state.kind]
        if not kind.keyed and not kind.model:
            yield state.name
