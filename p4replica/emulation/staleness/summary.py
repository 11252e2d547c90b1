"""How long the packets that one replica counted took to be in every replica's reading. Pure."""

from collections.abc import Iterable
from dataclasses import dataclass

from p4replica.planner.model.freshness import target_seconds
from p4replica.planner.model.plan import Plan

NOISE_SECONDS = 0.05
"""By how much the machine's scheduling may stretch a target."""


def targets_of(plan: Plan) -> dict[str, float | None]:
    """The staleness in seconds that each state should keep, or None for one that has no target."""
    return {state.name: target_seconds(plan.scenario, state) for state in plan.scenario.states}


@dataclass(frozen=True)
class Staleness:
    """The seconds that it took until a packet which one replica of a state had counted was known to all."""

    mean: float | None = None
    worst: float | None = None
    """A packet that some replica still lacked when the traffic ended counts with its time until then."""
    unmeasured: str | None = None
    """Why there is no mean."""

    def misses(self, target: float | None) -> bool:
        """Whether the worst staleness exceeds a target by more than the machine's scheduling explains."""
        return target is not None and self.worst is not None and self.worst > target + NOISE_SECONDS


class Ages:
    """Sums up how old packets were when they had reached every replica."""

    def __init__(self) -> None:
        self._packets = 0
        self._total = 0.0
        self._worst = 0.0

    def add(self, seconds: float) -> None:
        """Record one packet that took so long to reach every replica."""
        self._packets += 1
        self._total += seconds
        self._worst = max(self._worst, seconds)

    def staleness(self, waiting: Iterable[float], target: float | None) -> Staleness:
        """Sum up, given the ages at the end of the run of the packets that were still `waiting` to reach a replica.

        Of those, the ones below the mean tell nothing, and are left out.
        """
        if self._packets:
            older = [age for age in waiting if age > self._total / self._packets]
            mean = (self._total + sum(older)) / (self._packets + len(older))
            return Staleness(round(mean, 6), round(max([self._worst, *older]), 6))
        longest = max(waiting, default=None)
        if longest is None:
            return Staleness(unmeasured="no packet changed it")
        why = "no packet had reached every replica when the traffic ended"
        at_least = Staleness(worst=round(longest, 6), unmeasured=why)
        return at_least if at_least.misses(target) else Staleness(unmeasured=why)
