"""Compare what the switches did to a run's packets with what the policy's reference interpreter does. Pure.

The interpreter stands for one big switch that holds every state, so the differences are what replication cost.
"""

import heapq
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any

from p4replica.controller.core.io.policy_counters import PolicyTally
from p4replica.emulation.traffic.generator import FrameLog, Stream
from p4replica.emulation.traffic.packets import packet_of
from p4replica.judging import unmodelled_states
from p4replica.planner.model.freshness import sync_round
from p4replica.planner.model.plan import Plan
from p4replica.policy.interpreter import Interpreter

AlarmTimes = Mapping[tuple[int, str, str], float]
"""The seconds after the start at which each alarm first came, by its line, its source and its destination."""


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


class Comparison:
    """Collects, packet by packet, what one big switch does and what the network did."""

    def __init__(self, flows: int) -> None:
        self.packets = 0
        self.wrongly_delivered = 0
        self.wrongly_dropped = 0
        self._due = [0] * flows
        self._alarms_due: dict[tuple[int, str, str], float] = {}

    def add(self, flow: int, is_due: bool, has_arrived: bool) -> None:
        """Note whether one big switch delivers a packet of this flow, and whether the network did."""
        self.packets += 1
        self._due[flow] += is_due
        self.wrongly_delivered += has_arrived and not is_due
        self.wrongly_dropped += is_due and not has_arrived

    def add_alarm(self, line: int, source: str, destination: str, seconds: float) -> None:
        """Note that one big switch raises an alarm so many seconds after the start."""
        self._alarms_due.setdefault((line, source, destination), round(seconds, 4))

    def verdicts(
        self, plan: Plan, raised: AlarmTimes, tally: PolicyTally, drops: Mapping[str, Mapping[int, int]]
    ) -> Verdicts:
        """Set this beside what the switches counted, and the alarms that the controller received."""
        return Verdicts(
            tally=tally,
            drops=drops,
            packets=self.packets,
            wrongly_delivered=self.wrongly_delivered,
            wrongly_dropped=self.wrongly_dropped,
            alarms=tuple(_alarm_delays(self._alarms_due, raised)),
            unmodelled=tuple(unmodelled_states(plan.scenario)),
            due=tuple(self._due),
        )


def compare_streams(
    plan: Plan,
    unit_rate: float,
    sent: Sequence[tuple[Stream, FrameLog]],
    started: float,
    clock_offsets: Mapping[str, float],
) -> Comparison:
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

    comparison = Comparison(len(sent))
    for seconds, index, number in heapq.merge(*map(timed, range(len(sent)))):
        stream, frame_log = sent[index]
        verdict = reference.judge(packet_of(scenario.flows[index], stream.ends, number), started + seconds)
        comparison.add(index, verdict.delivered, bool(frame_log.arrived[number]))
        for line in verdict.alarms:
            comparison.add_alarm(line, stream.ends.src.name, stream.ends.dst.name, seconds)
    return comparison


def _alarm_delays(due: AlarmTimes, raised: AlarmTimes) -> Iterator[AlarmDelay]:
    for alarm in {**due, **raised}:
        due_at = due.get(alarm)
        raised_at = round(raised[alarm], 4) if alarm in raised else None
        late = None if due_at is None or raised_at is None else round(raised_at - due_at, 4)
        yield AlarmDelay(*alarm, due_at, raised_at, late)
