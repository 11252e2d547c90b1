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
    """The load that a run offers the network: the whole frames that the hosts and the ticker send."""

    plan: Plan
    duration: float
    unit_rate: float

    @cached_property
    def sync_frames(self) -> list[int]:
        """The number of frames for each of the plan's sync routes."""
        trees = {state.name for state in self.plan.scenario.states if state.over_tree}
        walks: list[Walk] = []
        for route, (path, due) in zip(self.plan.sync, self._exact_sync, strict=True):
            # The routes of a tree feed each other, so all must send the same number.
            walks.append((path, round(due) if route.state in trees else due))
        return _whole_frames(walks, {})

    @cached_property
    def data_frames(self) -> list[int]:
        """The number of frames for each of the plan's flows. They make up for what rounding sync did to each link."""
        rounded = zip(self._exact_sync, self.sync_frames, strict=True)
        errors = link_loads((path, frames - due) for (path, due), frames in rounded)
        return _whole_frames(self._exact_data, errors)

    @cached_property
    def sync_links(self) -> LinkLoads:
        """The number of sync frames that each link carries."""
        return link_loads((route.path, n) for route, n in zip(self.plan.sync, self.sync_frames, strict=True))

    @cached_property
    def load(self) -> Load:
        """The load that these frames make if none is dropped, in the plan's units."""
        data = link_loads((route.path, n) for route, n in zip(self.plan.flows, self.data_frames, strict=True))
        return self._in_units(data, self.sync_links)

    @cached_property
    def exact_load(self) -> Load:
        """The load without rounding. It is the plan's, unless flows start late or stop early."""
        return self._in_units(link_loads(self._exact_data), link_loads(self._exact_sync))

    @cached_property
    def _exact_data(self) -> list[Walk]:
        return [
            (route.path, route.flow.demand * self.unit_rate * seconds_of(route.flow, self.duration))
            for route in self.plan.flows
        ]

    @cached_property
    def _exact_sync(self) -> list[Walk]:
        rates = {state.name: state.sync_rate for state in self.plan.scenario.states}
        return [(route.path, rates[route.state] * self.unit_rate * self.duration) for route in self.plan.sync]

    def _in_units(self, data: LinkLoads, sync: LinkLoads) -> Load:
        def scaled(by_link: LinkLoads) -> LinkLoads:
            return {link: frames / self.duration / self.unit_rate for link, frames in by_link.items()}

        return Load.of(scaled(data), scaled(sync))


def _whole_frames(walks: Sequence[Walk], link_errors: LinkLoads) -> list[int]:
    """Round each walk's frames up or down, whichever leaves its links and the sum over all links nearer the truth."""
    counts = [round(due) for _, due in walks]
    errors = defaultdict(float, link_errors)
    total_error = 0.0
    uneven = _uneven_walks(walks)
    for index in uneven:
        path, due = walks[index]
        links = list(pairwise(path))
        surplus = (total_error + sum(errors[link] for link in links)) / (2 * len(links))
        counts[index] = math.floor(due)
        if due % 1 - surplus > 0.5:
            counts[index] += 1
        for link in links:
            errors[link] += counts[index] - due
        total_error += (counts[index] - due) * len(links)
    # The sum matters most, so a walk is rounded the other way after all if that brings the sum nearer.
    for index in reversed(uneven):
        path, due = walks[index]
        step = 1 if counts[index] < due else -1
        new_error = total_error + step * (len(path) - 1)
        if abs(new_error) < abs(total_error) - TOLERANCE:
            counts[index] += step
            total_error = new_error
    return counts


def _uneven_walks(walks: Sequence[Walk]) -> list[int]:
    """The indexes of the walks that cross a link and whose frames are no whole number.

    The longest come first, which leaves the finest corrections for last.
    """
    uneven = [index for index, (path, due) in enumerate(walks) if len(path) > 1 and abs(round(due) - due) > TOLERANCE]
    return sorted(uneven, key=lambda index: -len(walks[index][0]))
