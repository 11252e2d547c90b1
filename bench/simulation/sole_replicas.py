"""The promise that a state with one replica reads as on one big switch, also while that replica moves."""

from bench.simulation.broken import Broken


class SoleReplicas:
    """Knows since when each state has had one replica in every plan, on a whole network without a fault.

    Whether a plan change moves the only replica or adds a second is known once it is complete. So a reading that lacks
    an addition is kept until then, and is a fault only if the state still has one replica.
    """

    def __init__(self) -> None:
        self.since: dict[int, float] = {}
        """When the first of those plans was complete, by the state's identity."""
        self._shortfalls: dict[int, str] = {}

    def fell_short(self, identity: int, account: str) -> None:
        """Note a reading that lacked an addition made `since` then."""
        self._shortfalls.setdefault(identity, account)

    def plan_completed(self, sole: set[int], now: float) -> None:
        """Note a plan for the whole network, in which the states with these identities have one replica."""
        for identity in sole & self._shortfalls.keys():
            raise Broken(self._shortfalls[identity])
        self.since = {identity: self.since.get(identity, now) for identity in sole}
        self._shortfalls = {}

    def left_the_file(self, identity: int) -> None:
        """Note that a state has left the scenario, so that its additions may be gone."""
        self.since.pop(identity, None)
        self._shortfalls.pop(identity, None)

    def disturbed(self) -> None:
        """Note a fault, or a plan change that was cut short. Two replicas may then run apart for a while."""
        self.since = {}
        self._shortfalls = {}
