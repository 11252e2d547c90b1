"""Which counts must be gone because their state left the scenario, and which may go either way."""

from collections.abc import Collection

from bench.simulation.ledger import Ledger


class Removals:
    """A controller keeps nothing on disk, so a removal is only as lasting as the switches that were told of it.

    The anchors are the switches that every plan since the network was last whole has reached. While there is one, a
    completed removal is certain. Without one, or if it was cut short, either outcome is right.
    """

    def __init__(self, ledger: Ledger, switches: Collection[str]) -> None:
        self._ledger = ledger
        self._switches = switches
        self.anchors = set(switches)
        self._gone = 0
        self._begun: dict[int, bool] = {}
        """The states that have left the file since the network was whole, and whether a plan has followed."""
        self._old_lanes: dict[int, list[int]] = {}

    def left_the_file(self, identity: int) -> None:
        """Note that a state has been taken out of the scenario file."""
        self._begun[identity] = False

    def plan_completed(self, without: Collection[int], switches: Collection[str]) -> None:
        """Note a plan that has reached these switches, and that lacks the states with the identities `without`."""
        self.anchors &= set(switches)
        for identity in self._begun.keys() & without:
            self._begun[identity] = True
            self._old_lanes[identity] = list(self._ledger.lanes_of[identity])

    def gone(self, identity: int, read: int) -> int:
        """What a state must no longer hold. Where that is open, it is whatever the state does not `read`."""
        gone = self._gone
        if identity in self._begun and not (self.anchors and self._begun[identity]):
            return gone | self._ledger.counted[identity] & ~read
        for lane in self._old_lanes.get(identity, ()):
            gone |= self._ledger.by_lane.get(lane, 0)
        return gone

    def settle(self, read: dict[int, int]) -> None:
        """Take every open removal as decided, now that the network is whole and each state reads this."""
        for identity in self._begun:
            self._gone |= self._ledger.counted[identity] & ~read.get(identity, 0)
        self._begun = {}
        self._old_lanes = {}
        self.anchors = set(self._switches)
