"""Sample the traffic matrix from the routes' counters, at a cost that grows with the routes in use, not with all."""

from collections.abc import Iterable

from p4replica.controller.core.drift import Hits
from p4replica.controller.core.rollout import Deployment
from p4replica.controller.core.rules import DATA_TABLES, Match
from p4replica.controller.core.switch import Switch
from p4replica.controller.core.tasks import Tasks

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


class TrafficSampler:
    """For one deployment."""

    def __init__(self, deployment: Deployment, switches: Iterable[Switch]) -> None:
        self.deployment = deployment
        self._samplers = {switch: _SwitchSampler(switch, deployment.version) for switch in switches}

    async def sample(self, tasks: Tasks) -> Hits:
        by_switch = await tasks.those_that_succeed(self._samplers, lambda switch: self._samplers[switch].sample())
        return {(switch.name, match): packets for switch, hits in by_switch.items() for match, packets in hits.items()}
