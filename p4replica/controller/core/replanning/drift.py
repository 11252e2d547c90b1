"""Follow the traffic: notice when it has left the demands that the plan was made for, and propose a better plan.

`TrafficFollower` samples the routes' counters, at a cost that grows with the routes in use and not with all routes. It
hands the samples to a `DriftWatch`, which does no I/O, and decides whether the traffic has drifted.
"""

from collections import deque
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from functools import partial

from p4replica.controller.core.config.settings import Settings, Solving
from p4replica.controller.core.config.wiring import HostPort, SwitchAccess, all_hosts, flow_ends, readdressed
from p4replica.controller.core.io.environment import Environment
from p4replica.controller.core.io.switch import Switch
from p4replica.controller.core.migration.deployment import Deployment
from p4replica.controller.core.replanning.intents import Intent
from p4replica.controller.core.tables.limits import check_plan
from p4replica.controller.core.tables.rules import DATA_TABLES, Match, flow_match, unnamed_flows
from p4replica.errors import NoPlanError
from p4replica.planner.model.freshness import UnmetTargetError
from p4replica.planner.model.plan import Plan
from p4replica.topologies.model import Scenario

SAMPLE_SECONDS = 1.0
# Sampling takes at most this share of the controller's time.
SAMPLING_SHARE = 0.2
LONGEST_SAMPLE_SECONDS = 30.0
SOLVER_SECONDS = 2.0
# Counters are not read in one instant, so a few packets may be in one and not yet in another.
SLACK_PACKETS = 3
# This many samples in a row must have drifted, so a burst moves nothing.
SAMPLES = 3
# Below this total demand, or this share of the planned one, the network is idle, which says nothing of its traffic.
IDLE_DEMAND = 0.5
IDLE_SHARE = 0.1

Hits = Mapping[tuple[str, Match], int]
"""The packets that each route has carried so far, by its first switch and its entry there."""


class DriftWatch:
    """Compares samples of the routes' counters with the demands of one plan."""

    def __init__(self, plan: Plan, hosts: Sequence[HostPort], unit_rate: float, share: float) -> None:
        self.plan = plan
        self._unit_rate = unit_rate
        self._share = share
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
        # A flow that the scenario does not name is added only if it has traffic.
        kept = tuple(flow for index, flow in enumerate(flows) if index < named or flow.demand)
        return replace(self.plan.scenario, flows=kept)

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
        start, before = self._samples[first]
        end, after = self._samples[last]
        frame = 1 / ((end - start) * self._unit_rate)
        demands = []
        for route, expected in zip(self._routes, self._expected, strict=True):
            if route and route in before and after.get(route, -1) >= before[route]:
                demands.append(round((after[route] - before[route]) * frame, 6))
            else:
                # A flow that has no route now, or whose switch has restarted, cannot be measured.
                demands.append(expected)
        return demands, frame

    def _has_drifted(self, index: int) -> bool:
        demands, frame = self._demands(index, index + 1)
        _, before = self._samples[index]
        _, after = self._samples[index + 1]
        new_packets = sum(max(0, packets - before.get(route, packets)) for route, packets in after.items())
        if new_packets * frame < self._idle:
            return False
        moved = sum(max(0, abs(now - then) - frame) for now, then in zip(demands, self._expected, strict=True))
        return moved > self._share * max(sum(demands), sum(self._expected))


class _SwitchSampler:
    """Reads the routes that were in use, and all of them when more packets have begun here than those explain."""

    def __init__(self, switch: Switch, version: int) -> None:
        self._switch = switch
        self._began = ("began", version)
        self._hits: dict[Match, int] = {}
        self._in_use: list[Match] = []
        self._unexplained: int | None = None

    async def sample(self) -> dict[Match, int]:
        if self._unexplained is not None:
            hits, counts = await self._switch.call(self._switch.channel.hits, self._in_use, [self._began])
            if counts[self._began] - sum({**self._hits, **hits}.values()) <= self._unexplained + SLACK_PACKETS:
                self._hits.update(hits)
                return self._hits
        hits, counts = await self._switch.call(self._switch.channel.hits, DATA_TABLES, [self._began])
        self._in_use = [match for match, packets in hits.items() if packets != self._hits.get(match, 0)]
        self._hits = hits
        self._unexplained = counts[self._began] - sum(hits.values())
        return hits


class TrafficFollower:
    """Samples the traffic of the running plan, and proposes another plan when that would save enough load."""

    def __init__(self, environment: Environment, settings: Settings, switches: Sequence[SwitchAccess]) -> None:
        self.seconds = SAMPLE_SECONDS
        """The time until the next sample is due."""
        self._environment = environment
        self._settings = settings
        self._switches = switches
        self._watch: DriftWatch | None = None
        self._sampled: Deployment | None = None
        self._samplers: dict[Switch, _SwitchSampler] = {}

    async def better_intent(self, intent: Intent, deployment: Deployment, joined: Collection[Switch]) -> Intent | None:
        """Take a sample, and propose a plan for the measured traffic if that is worth a change."""
        tasks = self._environment.tasks
        if self._sampled is not deployment:
            self._sampled = deployment
            self._samplers = {switch: _SwitchSampler(switch, deployment.version) for switch in joined}
        start = tasks.now
        by_switch = await tasks.those_that_succeed(self._samplers, lambda switch: self._samplers[switch].sample())
        end = tasks.now
        self.seconds = min(max(SAMPLE_SECONDS, (end - start) / SAMPLING_SHARE), LONGEST_SAMPLE_SECONDS)
        return await self._environment.perform(partial(self._propose, intent, (start + end) / 2, by_switch))

    def _propose(self, intent: Intent, now: float, by_switch: Mapping[Switch, Mapping[Match, int]]) -> Intent | None:
        """Judge a sample. This may call the solver, so it runs outside the core's own steps."""
        settings = self._settings
        if self._watch is None or self._watch.plan is not intent.plan:
            hosts = readdressed(all_hosts(self._switches), intent.scenario.network)
            self._watch = DriftWatch(intent.plan, hosts, settings.unit_rate, settings.drift or 0)
        hits = {
            (switch.name, match): packets for switch, counts in by_switch.items() for match, packets in counts.items()
        }
        measured = self._watch.observe(now, hits)
        if not measured:
            return None
        time_limit = min(intent.solving.time_limit or SOLVER_SECONDS, SOLVER_SECONDS)
        better = self._watch.better_plan(measured, replace(intent.solving, time_limit=time_limit))
        if not better:
            return None
        plan, saving = better
        check_plan(plan, self._switches)
        return replace(intent, plan=plan, reason=f"the traffic has drifted, and this saves {saving:.0%}", audit=False)
