"""Counts that never fall, made from the switches' counters, which go out of reach and start again from 0.

Each reading adds what a counter has gained since the last. What it gains after its last reading is lost with it.
"""

from collections import Counter, defaultdict
from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Generic, TypeVar

from p4replica.controller.core.io.counters import LinkFrames
from p4replica.controller.core.io.environment import Cell
from p4replica.controller.core.io.policy_counters import PolicyTally, SwitchTally, add_up
from p4replica.controller.core.migration.deployment import Deployment
from p4replica.controller.core.tables.policy_rules import checksum_of
from p4replica.controller.core.tables.rules import Match

K = TypeVar("K", bound=Hashable)

Link = tuple[str, str]


class _Sums(Generic[K]):
    """Follows some counters of one switch."""

    def __init__(self) -> None:
        self.sums: Counter[K] = Counter()
        self._last: dict[K, int] = {}

    def take(self, reading: Mapping[K, int]) -> dict[K, int]:
        """Add what each counter has gained, and return that. One that reads less than before has started again."""
        gains = {}
        for key, count in reading.items():
            last = self._last.get(key, 0)
            gains[key] = count - last if count >= last else count
        self._last.update(reading)
        self.sums.update(gains)
        return gains


class LinkCounts:
    """The frames sent on each link, through restarts of its switch."""

    def __init__(self) -> None:
        self._links: defaultdict[Link, _Sums[str]] = defaultdict(_Sums)

    def take(self, reading: Mapping[Link, LinkFrames]) -> dict[Link, LinkFrames]:
        """Take in a reading, and return the counts of the links that are in it."""
        for link, frames in reading.items():
            self._links[link].take(frames._asdict())
        return {link: LinkFrames(**self._links[link].sums) for link in reading}


class PolicyCounts:
    """What the policies have done with packets, also in switches that have since gone or restarted."""

    def __init__(self) -> None:
        self.totals = PolicyTally((), 0, {}, 0)
        """The sum over all policies that have run. It has every place at which any of them had a statement."""
        self._installed = (0, 0)
        """The id and the checksum of the policy whose entries `_hits` follows."""
        self._hits: defaultdict[str, _Sums[Match]] = defaultdict(_Sums)
        self._cells: defaultdict[str, _Sums[Cell]] = defaultdict(_Sums)

    def take(self, deployment: Deployment, reading: Mapping[str, SwitchTally]) -> PolicyTally:
        """Take in the counters of the switches that answered, and return the running policy's tally."""
        scenario = deployment.plan.scenario
        assert scenario.policy
        installed = deployment.policy_id, checksum_of(scenario)
        if installed != self._installed:
            self._installed = installed
            self._hits.clear()
        gains = [
            (self._hits[name].take(hits), self._cells[name].take(cells)) for name, (hits, cells) in reading.items()
        ]
        self._add_to_totals(add_up(scenario.policy, deployment.policy_id, gains))
        sums = [(self._hits[name].sums, cells.sums) for name, cells in self._cells.items()]
        return add_up(scenario.policy, deployment.policy_id, sums)

    def _add_to_totals(self, gain: PolicyTally) -> None:
        totals = self.totals
        taken = dict(totals.taken)
        for spot, packets in gain.taken.items():
            # The next policy may name another state at the same place, and must still go on with the same count.
            place = spot._replace(state=None)
            taken[place] = taken.get(place, 0) + packets
        judged = totals.judged + gain.judged
        self.totals = replace(totals, judged=judged, taken=taken, unjudged=totals.unjudged + gain.unjudged)
