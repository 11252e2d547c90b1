"""A plan's flows and sync as whole frames, rounded so that the errors cancel. Pure.

To round each on its own would err the same way for all flows of one demand, and so move the whole load.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

from p4replica.planner.model.plan import TOLERANCE, LinkLoads, Load, Plan, link_loads
from p4replica.topologies.model import Flow

Walk = tuple[tuple[str, ...], float]
"""A path, and the frames that take it."""


def seconds_of(flow: Flow, duration: float) -> float:
    """For how much of a run a flow sends."""
    return max(0.0, min(duration, math.inf if flow.stop is None else flow.stop) - flow.start)


@dataclass(frozen=True)
class Offer:
    """What the hosts and the ticker send in a run."""

    plan: Plan
    duration: float
    unit_rate: float

    @cached_property
    def sync_frames(self) -> list[int]:
        """For each of the plan's sync routes. The streams of a tree feed each other, so all send the same number."""
        trees = {state.name for state in self.plan.scenario.states if state.over_tree}
        walks = zip(self.plan.sync, self._exact_sync, strict=True)
        return _whole_frames([(path, round(due) if r.state in trees else due) for r, (path, due) in walks], {})

    @cached_property
    def data_frames(self) -> list[int]:
        """For each of the plan's flows. They make up for what the rounding of sync did to each link."""
        errors = link_loads((path, n - due) for (path, due), n in zip(self._exact_sync, self.sync_frames, strict=True))
        return _whole_frames(self._exact_data, errors)

    @cached_property
    def sync_links(self) -> LinkLoads:
        """Sync frames by link."""
        return link_loads((route.path, n) for route, n in zip(self.plan.sync, self.sync_frames, strict=True))

    @cached_property
    def load(self) -> Load:
        """In the plan's units, if no frame is dropped."""
        data = link_loads((route.path, n) for route, n in zip(self.plan.flows, self.data_frames, strict=True))
        return self._in_units(data, self.sync_links)

    @cached_property
    def exact_load(self) -> Load:
        """The same without rounding. It is the plan's, unless flows start late or stop early."""
        return self._in_units(link_loads(self._exact_data), link_loads(self._exact_sync))

    @cached_property
    def _exact_data(self) -> list[Walk]:
        return [(r.path, r.flow.demand * self.unit_rate * seconds_of(r.flow, self.duration)) for r in self.plan.flows]

    @cached_property
    def _exact_sync(self) -> list[Walk]:
        rates = {state.name: state.sync_rate for state in self.plan.scenario.states}
        return [(route.path, rates[route.state] * self.unit_rate * self.duration) for route in self.plan.sync]

    def _in_units(self, *frames: LinkLoads) -> Load:
        return Load.of(*({link: n / self.duration / self.unit_rate for link, n in part.items()} for part in frames))


def _whole_frames(walks: Sequence[Walk], link_errors: LinkLoads) -> list[int]:
    """Round each walk's frames up or down, whichever leaves its links and the sum over all links nearer the truth."""
    counts = [round(due) for _, due in walks]
    errors, total = defaultdict(float, link_errors), 0.0
    # The longest come first, which leaves the finest corrections for last.
    uneven = sorted(
        (i for i, (path, due) in enumerate(walks) if len(path) > 1 and abs(counts[i] - due) > TOLERANCE),
        key=lambda index: -len(walks[index][0]),
    )
    for index in uneven:
        path, due = walks[index]
        links = list(pairwise(path))
        carried = (total + sum(errors[link] for link in links)) / (2 * len(links))
        counts[index] = math.floor(due) + (due % 1 - carried > 0.5)
        for link in links:
            errors[link] += counts[index] - due
        total += (counts[index] - due) * len(links)
    # The links have had their say, and the sum has the last word.
    for index in reversed(uneven):
        path, due = walks[index]
        step = 1 if counts[index] < due else -1
        if abs(mended := total + step * (len(path) - 1)) < abs(total) - TOLERANCE:
            counts[index], total = counts[index] + step, mended
    return counts
