"""Prepare the measured replay of a capture under a plan."""

import os
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from p4replica.captures.frames import is_capture
from p4replica.controller.core.config.wiring import FlowEnds, HostPort, flow_ends
from p4replica.controller.core.tables.rules import unnamed_routes
from p4replica.emulation.network.layout import lay_out
from p4replica.emulation.traffic.generator import Stream
from p4replica.emulation.traffic.playback import HostPair, Playback, Survey, survey
from p4replica.emulation.traffic.run_length import LONGEST_DURATION
from p4replica.emulation.traffic.speed import sped_up
from p4replica.errors import InputError
from p4replica.planner.model.freshness import unit_rate_of
from p4replica.planner.model.plan import Plan
from p4replica.planner.retiming import retimed
from p4replica.topologies.captured import UsedPackets
from p4replica.topologies.crossing import slowest_crossing
from p4replica.topologies.model import Capture


@dataclass(frozen=True)
class ReplaySetup:
    """A capture that is ready to be replayed. `set_up_replay` makes one."""

    plan: Plan
    """As at the capture's own pace. It has a flow for every two hosts between which the capture has packets."""
    unit_rate: float
    """Likewise at the capture's own pace."""
    playback: Playback
    survey: Survey

    @property
    def seconds(self) -> float:
        """How long the replay takes."""
        return self.survey.capture.seconds / self.playback.speed

    def sped_up_plan(self) -> Plan:
        """The plan that the switches run, whose states keep up with the replay's speed."""
        return replace(self.plan, scenario=sped_up(self.plan.scenario, self.playback.speed, self.unit_rate))

    def streams(self) -> list[Stream]:
        """A stream for each of the plan's flows, with the frames that the capture has for it."""
        frames = dict(self.survey.frames)
        return [Stream(ends, 0, self.seconds, frames.pop(_pair_of(ends), 0)) for ends in self.playback.ends]


def capture_in(traffic: object) -> Path | None:
    """Return the file that a --traffic names, if that is a packet capture."""
    path = Path(os.path.expanduser(traffic)) if isinstance(traffic, str | Path) else None
    return path if path and is_capture(path) else None


def with_capture(plan: Plan, path: Path) -> Plan:
    """Give a finished plan a capture to replay. No address is dealt out, since the plan has its own prefixes."""
    used = UsedPackets(plan.scenario.network, path, "counting the packets of")
    for _ in used:
        pass
    return replace(plan, scenario=replace(plan.scenario, capture=used.counted(Capture(path))))


def set_up_replay(plan: Plan, speed: float, duration: float | None, unit_rate: float | None) -> ReplaySetup:
    """Count what the capture of the plan's scenario sends, and check that the plan can carry it."""
    network = plan.scenario.network
    capture = plan.scenario.capture
    assert capture
    seconds = min(capture.seconds, duration or capture.seconds) / speed
    if seconds > LONGEST_DURATION:
        raise InputError(
            f"{capture.path}: its replay would take {seconds:,.0f} s, and a run lasts at most "
            f"{LONGEST_DURATION:,}; raise --speed, or cut it short with --duration"
        )
    found = survey(network, capture, duration)
    hosts = lay_out(network).hosts
    unit_rate = unit_rate or unit_rate_of(plan.scenario)
    plan = _with_missing_flows(retimed(plan, unit_rate), hosts, found.frames)
    ends = tuple(filter(None, flow_ends(plan.scenario.flows, hosts)))
    _refuse_split_pairs(ends, found)
    longest_delay = plan.longest_walk * slowest_crossing(network)
    playback = Playback(network, capture.path.absolute(), ends, speed, duration, longest_delay)
    return ReplaySetup(plan, unit_rate, playback, found)


def _pair_of(ends: FlowEnds) -> HostPair:
    return ends.src.name, ends.dst.name


def _with_missing_flows(plan: Plan, hosts: Sequence[HostPort], pairs: Collection[HostPair]) -> Plan:
    """A plan that was made for other traffic gets flows of no demand, on the walks that the controller gives them."""
    missing = set(pairs) - {_pair_of(ends) for ends in flow_ends(plan.scenario.flows, hosts) if ends}
    if not missing:
        return plan
    added = [route for route in unnamed_routes(plan, hosts) if (route.flow.src_host, route.flow.dst_host) in missing]
    scenario = replace(plan.scenario, flows=(*plan.scenario.flows, *(route.flow for route in added)))
    return replace(plan, scenario=scenario, flows=(*plan.flows, *added))


def _refuse_split_pairs(all_ends: Sequence[FlowEnds], found: Survey) -> None:
    for ends in all_ends:
        if not ends.first and _pair_of(ends) in found.frames:
            raise InputError(
                f"the plan routes the packets from {ends.src.name} to {ends.dst.name} by protocol or port, and a "
                f"replay is measured by hosts; make a plan with --traffic {found.capture.path}"
            )
