"""Sample the traffic matrix from the routes' counters, at a cost that grows with the routes in use, not with all."""

from collections.abc import Collection, Sequence
from dataclasses import replace

from p4replica.controller.core.drift import DriftWatch
from p4replica.controller.core.intents import Intent
from p4replica.controller.core.outside import Outside
from p4replica.controller.core.rollout import Deployment
from p4replica.controller.core.room import check_plan
from p4replica.controller.core.rules import DATA_TABLES, Match
from p4replica.controller.core.settings import Settings
from p4replica.controller.core.switch import Switch
from p4replica.controller.core.wiring import SwitchAccess, all_hosts

SAMPLE_SECONDS = 1.0
# Sampling takes at most this share of the controller's time.
SAMPLING_SHARE = 0.2
LONGEST_SAMPLE_SECONDS = 30.0
SOLVER_SECONDS = 2.0
# Counters are not read in one instant, so a few packets may be in one and not yet in another.
SLACK_PACKETS = 3


class _SwitchSampler:
    """Reads the routes that were in use, and all of them when more packets have begun here than those explain."""

    def __init__(self, switch: Switch, version: int) -> None:
        self._switch, self._began = switch, ("began", version)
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
        self._hits, self._unexplained = hits, counts[self._began] - sum(hits.values())
        return hits


class TrafficFollower:
    def __init__(self, outside: Outside, settings: Settings, switches: Sequence[SwitchAccess]) -> None:
        self.seconds = SAMPLE_SECONDS
        """Until the next sample is due."""
        self._outside, self._settings, self._switches = outside, settings, switches
        self._watch: DriftWatch | None = None
        self._sampled: Deployment | None = None
        self._samplers: dict[Switch, _SwitchSampler] = {}

    async def better_intent(self, intent: Intent, deployment: Deployment, joined: Collection[Switch]) -> Intent | None:
        """Take a sample, and propose a plan for the measured traffic if that is worth a change."""
        tasks, settings = self._outside.tasks, self._settings
        if self._sampled is not deployment:
            self._sampled, self._samplers = deployment, {s: _SwitchSampler(s, deployment.version) for s in joined}
        start = tasks.now
        by_switch = await tasks.those_that_succeed(self._samplers, lambda switch: self._samplers[switch].sample())
        end = tasks.now
        self.seconds = min(max(SAMPLE_SECONDS, (end - start) / SAMPLING_SHARE), LONGEST_SAMPLE_SECONDS)

        def propose() -> Intent | None:
            if self._watch is None or self._watch.plan is not intent.plan:
                self._watch = DriftWatch(
                    intent.plan, all_hosts(self._switches), settings.unit_rate, settings.drift or 0
                )
            hits = {(switch.name, match): n for switch, counts in by_switch.items() for match, n in counts.items()}
            measured = self._watch.observe((start + end) / 2, hits)
            solving = replace(
                intent.solving, time_limit=min(intent.solving.time_limit or SOLVER_SECONDS, SOLVER_SECONDS)
            )
            if not (better := measured and self._watch.better_plan(measured, solving)):
                return None
            check_plan(better[0], self._switches)
            reason = f"the traffic has drifted, and this saves {better[1]:.0%}"
            return replace(intent, plan=better[0], reason=reason, audit=False)

        return await self._outside.perform(propose)
