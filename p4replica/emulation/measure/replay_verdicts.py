"""Compare the fate of each replayed packet with the verdict that `judge` gives it."""

import heapq
from collections import Counter
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from ipaddress import IPv4Address
from typing import Any

from p4replica.controller.core.io.policy_counters import PolicyTally
from p4replica.emulation.measure.replay_setup import ReplaySetup
from p4replica.emulation.measure.verdicts import Comparison
from p4replica.emulation.traffic.replay import ReplayLog
from p4replica.judging import BigSwitch
from p4replica.topologies.addresses import addressed_hosts

MOST_SOURCES = 100


@dataclass(frozen=True)
class SourceDifference:
    """The packets of one source address that got another verdict than on one big switch."""

    source: str
    packets: int
    """All that it sent."""
    wrongly_delivered: int
    wrongly_dropped: int
    first_packet: int
    """The number in the file of the first that differed."""


@dataclass(frozen=True)
class ReplayResult:
    """How a replay went, beside what one big switch does with the same packets at the capture's own times."""

    setup: ReplaySetup
    late: int
    worst_lag: float
    packets: int
    wrongly_delivered: int
    wrongly_dropped: int
    sources: int
    different_sources: int
    differences: tuple[SourceDifference, ...]
    """The sources with the most packets that differed, up to `MOST_SOURCES`."""
    reference: PolicyTally
    """The packets that take each branch and statement on one big switch."""
    keys: Mapping[str, int]
    """The most keys that each keyed state holds at once on one big switch."""

    @property
    def different(self) -> int:
        """The number of packets that got another verdict than on one big switch."""
        return self.wrongly_delivered + self.wrongly_dropped

    def to_json(self) -> dict[str, Any]:
        """The entry `replay` of the document that `emulate --json` prints."""
        return {
            "speed": self.setup.playback.speed,
            "segmented": self.setup.survey.segmented,
            "late": self.late,
            "worst_lag": round(self.worst_lag, 4),
            "different": self.different,
            "wrongly_delivered": self.wrongly_delivered,
            "wrongly_dropped": self.wrongly_dropped,
            "sources": self.sources,
            "different_sources": self.different_sources,
            "differences": [asdict(difference) for difference in self.differences],
            "taken": self.reference.to_json()["taken"],
            "keys": dict(self.keys),
        }


class _BySource:
    """Counts the packets of each source address, and those of them that got another verdict."""

    def __init__(self) -> None:
        self.packets: Counter[int] = Counter()
        self.first_different: dict[int, int] = {}
        self._delivered: Counter[int] = Counter()
        self._dropped: Counter[int] = Counter()

    def add(self, source: int, number: int, is_due: bool, has_arrived: bool) -> None:
        self.packets[source] += 1
        if is_due != has_arrived:
            self.first_different.setdefault(source, number)
            (self._delivered if has_arrived else self._dropped)[source] += 1

    def most_different(self) -> tuple[SourceDifference, ...]:
        different = self._delivered + self._dropped
        return tuple(map(self._difference, heapq.nlargest(MOST_SOURCES, self.first_different, different.__getitem__)))

    def _difference(self, source: int) -> SourceDifference:
        counts = self.packets[source], self._delivered[source], self._dropped[source]
        return SourceDifference(str(IPv4Address(source)), *counts, self.first_different[source])


def compare_replay(setup: ReplaySetup, replay_log: ReplayLog) -> tuple[Comparison, ReplayResult]:
    """Read the capture once more, and put the packets that were replayed through one big switch."""
    scenario = setup.plan.scenario
    switch = BigSwitch(scenario, setup.unit_rate)
    comparison = Comparison(len(setup.plan.flows))
    by_source = _BySource()
    host_names = {int(host.ip): host.name for host in addressed_hosts(scenario.network)}
    # The log is the shorter if the hosts gave up.
    for arrived, (flow, packet, number) in zip(replay_log.arrived, setup.playback.packets("comparing"), strict=False):
        verdict = switch.judge(packet)
        comparison.add(flow, verdict.delivered, bool(arrived))
        by_source.add(packet.src, number, verdict.delivered, bool(arrived))
        for line in verdict.alarms:
            source, destination = (host_names.get(end) or str(IPv4Address(end)) for end in (packet.src, packet.dst))
            comparison.add_alarm(line, source, destination, packet.seconds / setup.playback.speed)
    result = ReplayResult(
        setup=setup,
        late=replay_log.late,
        worst_lag=replay_log.worst_lag,
        packets=comparison.packets,
        wrongly_delivered=comparison.wrongly_delivered,
        wrongly_dropped=comparison.wrongly_dropped,
        sources=len(by_source.packets),
        different_sources=len(by_source.first_different),
        differences=by_source.most_different(),
        reference=switch.tally(),
        keys=switch.interpreter.most_keys(),
    )
    return comparison, result
