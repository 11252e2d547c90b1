"""How long the packets that one replica counted took to be in every replica's reading. Pure."""

from collections.abc import Iterable
from dataclasses import dataclass

from p4replica.planner.model.freshness import target_seconds
from p4replica.planner.model.plan import Plan

NOISE_SECONDS = 0.05
"""By how much the machine's scheduling may stretch a target."""


def targets_of(plan: Plan) -> dict[str, float | None]:
    return {state.name: target_seconds(plan.scenario, state) for state in plan.scenario.states}


@dataclass(frozen=True)
class Staleness:
    """Of one state, in seconds."""

    mean: float | None = None
    worst: float | None = None
    """A packet that some replica still lacked when the traffic ended counts with its time until then."""
    unmeasured: str | None = None
    """Why there is no mean."""

    def misses(self, target: float | None) -> bool:
        return target is not None and self.worst is not None and self.worst > target + NOISE_SECONDS


class Ages:
    """Those of the packets that have reached every replica."""

    def __init__(self) -> None:
        self._packets, self._total, self._worst = 0, 0.0, 0.0

    def add(self, seconds: float) -> None:
        self._packets += 1
        self._total += seconds
        self._worst = max(self._worst, seconds)

    def staleness(self, waiting: Iterable[float], target: float | None) -> Staleness:
        """`waiting` has the ages of the others at the end. Those below the mean tell nothing, and are left out."""
        if self._packets:
            older = [age for age in waiting if age > self._total / self._packets]
            mean = (self._total + sum(older)) / (self._packets + len(older))
            return Staleness(round(mean, 6), round(max([self._worst, *older]), 6))
        if (longest := max(waiting, default=None)) is None:
            return Staleness(unmeasured="no packet changed it")
        why = "no packet had reached every replica when the traffic ended"
        at_least = Staleness(worst=round(longest, 6), unmeasured=why)
        return at_least if at_least.misses(target) else Staleness(unmeasured=why)
