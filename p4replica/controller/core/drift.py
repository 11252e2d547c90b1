"""Notice when the measured traffic has left the traffic that the plan was made for. Pure."""

from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import replace

from p4replica.controller.core.rules import Match, flow_match, unnamed_flows
from p4replica.controller.core.settings import Solving
from p4replica.controller.core.wiring import HostPort, flow_ends
from p4replica.errors import NoPlanError
from p4replica.planner.freshness import UnmetTargetError
from p4replica.planner.plan import Plan
from p4replica.topologies.model import Scenario

# The damping: this many samples in a row must have drifted, so a burst moves nothing.
SAMPLES = 3
# Below this total demand, or this share of the planned one, the network is idle, which says nothing of its traffic.
IDLE_DEMAND = 0.5
IDLE_SHARE = 0.1

Hits = Mapping[tuple[str, Match], int]
"""Packets so far, by first switch and route."""


class DriftWatch:
    """Watches the traffic under one plan."""

    def __init__(self, plan: Plan, hosts: Sequence[HostPort], unit_rate: float, share: float) -> None:
        self.plan = plan
        self._unit_rate, self._share = unit_rate, share
        self._flows = (*plan.scenario.flows, *unnamed_flows(plan, hosts))
        self._routes = [(ends.src.switch, flow_match(ends)) if ends else None for ends in flow_ends(self._flows, hosts)]
        self._expected = [flow.demand for flow in self._flows]
        self._idle = min(IDLE_DEMAND, IDLE_SHARE * sum(self._expected)) or IDLE_DEMAND
        self._samples: deque[tuple[float, Hits]] = deque(maxlen=SAMPLES + 1)

    def observe(self, now: float, hits: Hits) -> Scenario | None:
        """Take a sample. If the traffic has drifted and stayed so, return the scenario with the measured demands."""
        self._samples.append((now, hits))
        if len(self._samples) <= SAMPLES or not all(self._has_drifted(index) for index in range(SAMPLES)):
            return None
        # The first of the samples may have caught the change halfway.
        self._expected, _ = self._demands(1, SAMPLES)
        named = len(self.plan.scenario.flows)
        flows = (replace(flow, demand=demand) for flow, demand in zip(self._flows, self._expected, strict=True))
        return replace(self.plan.scenario, flows=tuple(f for index, f in enumerate(flows) if index < named or f.demand))

    def better_plan(self, measured: Scenario, solving: Solving) -> tuple[Plan, float] | None:
        """A plan for the measured traffic and the share of the load that it saves, if that is worth a change."""
        best = solving(measured)
        try:
            staying = replace(solving, solver="search", place=self.plan.replicas)(measured)
        except (NoPlanError, UnmetTargetError):
            return best, 1.0
        saving = 1 - best.value / staying.value if staying.value else 0.0
        return (best, saving) if saving > self._share else None

    def _demands(self, first: int, last: int) -> tuple[list[float], float]:
        """Each flow's demand between two samples, and the demand that one frame makes."""
        (start, before), (end, after) = self._samples[first], self._samples[last]
        frame = 1 / ((end - start) * self._unit_rate)
        # A flow that has no route now, or whose switch has restarted, cannot be measured.
        return [
            round((after[route] - before[route]) * frame, 6)
            if route and route in before and after.get(route, -1) >= before[route]
            else expected
            for route, expected in zip(self._routes, self._expected, strict=True)
        ], frame

    def _has_drifted(self, index: int) -> bool:
        demands, frame = self._demands(index, index + 1)
        (_, before), (_, after) = self._samples[index], self._samples[index + 1]
        if sum(max(0, packets - before.get(route, packets)) for route, packets in after.items()) * frame < self._idle:
            return False
        moved = sum(max(0, abs(now - then) - frame) for now, then in zip(demands, self._expected, strict=True))
        return moved > self._share * max(sum(demands), sum(self._expected))
