"""What a run counted, and how many frames its plan makes the links carry. Pure."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property

from p4replica.controller.core.io.counters import LinkFrames
from p4replica.controller.core.io.event_log import RaisedAlarm
from p4replica.controller.core.liveness.fill_watch import is_past_size
from p4replica.emulation.links.losses import LinkDrop, dropped_frames, without_dropped
from p4replica.emulation.measure.replay_verdicts import ReplayResult
from p4replica.emulation.measure.verdicts import Verdicts
from p4replica.emulation.staleness.summary import Staleness
from p4replica.emulation.traffic.generator import Stream
from p4replica.emulation.traffic.goodput import Service, services_of
from p4replica.emulation.traffic.latency import Latencies
from p4replica.emulation.traffic.tally import Tally
from p4replica.emulation.traffic.whole_frames import Offer
from p4replica.planner.model.plan import LinkLoads, Load, Plan, link_loads
from p4replica.topologies.model import State


def load_of(links: Mapping[tuple[str, str], LinkFrames], frames_per_unit: float) -> Load:
    """Counted frames in the plan's units, given how many frames a load of 1 makes in the time that was counted."""
    return Load.of(
        {link: frames.data / frames_per_unit for link, frames in links.items()},
        {link: frames.sync / frames_per_unit for link, frames in links.items()},
    )


@dataclass(frozen=True)
class Frames:
    """The frames of a run, added up.

    `sent` and `delivered` are counted at the hosts, `dropped` by the states and the policy, and the rest on links.
    `link_dropped` is the data frames that shaped links dropped, and `lost` those that nothing accounts for.
    """

    sent: int
    delivered: int
    dropped: int
    lost: int
    data: int
    sync: int
    control: int
    kernel: int
    link_dropped: int = 0


@dataclass(frozen=True)
class RunCounts:
    """What a run counted, before any check. `Measurement` adds the comparison with the plan."""

    target: str
    plan: Plan
    duration: float
    unit_rate: float
    streams: tuple[Stream, ...]
    tallies: tuple[Tally, ...]
    links: Mapping[tuple[str, str], LinkFrames]
    kernel_frames: int
    states: Mapping[str, Mapping[str, int]]
    """What each replica reads after the last sync."""
    drops: Mapping[str, Mapping[str, Mapping[int, int]]]
    """Packets dropped on purpose: by state, replica, and the links that they had yet to cross."""
    alarms: tuple[RaisedAlarm, ...]
    """The alarms that states and the policy raised. Their times are seconds after the traffic started."""
    ready_seconds: float
    """The time that it took from an empty sandbox to a programmed network."""
    latencies: tuple[Latencies, ...] = ()
    link_drops: tuple[LinkDrop, ...] = ()
    missed_frames: int = 0
    """The frames that shaped links lost because the machine could not keep up."""
    policy: Verdicts | None = None
    staleness: Mapping[str, Staleness] = field(default_factory=dict)
    """The staleness of each state that has more than one replica."""
    fill: Mapping[str, float] = field(default_factory=dict)
    """For each keyed state, the most keys that it was seen to hold or be offered during the run, over its size."""
    replay: ReplayResult | None = None
    """Where the traffic was a capture."""

    @cached_property
    def past_size(self) -> tuple[State, ...]:
        """The keyed states that were offered more keys than their size."""
        keyed = [state for state in self.plan.scenario.states if state.name in self.fill]
        return tuple(state for state in keyed if is_past_size(state, self.fill[state.name]))

    @cached_property
    def services(self) -> tuple[Service, ...]:
        """The delay and goodput of each of the plan's flows."""
        return services_of(self.plan, self.streams, self.tallies, self.latencies)

    @cached_property
    def dropped(self) -> dict[str, dict[str, int]]:
        """The packets that were dropped on purpose, by state and replica."""
        dropped = {}
        for state, by_switch in self.drops.items():
            dropped[state] = {switch: sum(by_links_left.values()) for switch, by_links_left in by_switch.items()}
        return dropped

    @cached_property
    def frames(self) -> Frames:
        """The totals over all flows and links."""
        sent = sum(tally.sent for tally in self.tallies)
        delivered = sum(tally.delivered for tally in self.tallies)
        dropped = sum(packets for _, packets in _drops_on_purpose(self))
        link_dropped = dropped_frames(self.link_drops, "data")
        return Frames(
            sent=sent,
            delivered=delivered,
            dropped=dropped,
            lost=sent - delivered - dropped - link_dropped,
            data=sum(link.data for link in self.links.values()),
            sync=sum(link.sync for link in self.links.values()),
            control=sum(link.control for link in self.links.values()),
            kernel=self.kernel_frames,
            link_dropped=link_dropped,
        )

    @cached_property
    def measured(self) -> Load:
        """The load that the links carried, in the plan's units."""
        return load_of(self.links, self.duration * self.unit_rate)


@dataclass(frozen=True)
class ExpectedFrames:
    """The frames that the links should have carried, given whole frames and what was dropped on the way."""

    data_by_link: LinkLoads
    """This allows only for what links dropped, since it is not known which links other dropped frames missed."""
    sync_by_link: LinkLoads
    data: int
    """The sum over all links, which also allows for what states and the policy dropped."""


def expected_frames(run: RunCounts, offer: Offer) -> ExpectedFrames:
    """Work out from the plan's routes what the links should have carried in this run."""
    sent = link_loads((route.path, stream.frames) for route, stream in zip(run.plan.flows, run.streams, strict=True))
    data_by_link = without_dropped(sent, run.link_drops, "data")
    sync_by_link = without_dropped(offer.sync_links, run.link_drops, "sync")
    not_crossed = sum(links_left * packets for links_left, packets in _drops_on_purpose(run))
    return ExpectedFrames(data_by_link, sync_by_link, round(sum(data_by_link.values())) - not_crossed)


def _drops_on_purpose(run: RunCounts) -> Iterator[tuple[int, int]]:
    """Yield the drops of the states and the policy, each as the links left to cross and the number of packets."""
    for by_switch in (*run.drops.values(), run.policy.drops if run.policy else {}):
        for by_links_left in by_switch.values():
            yield from by_links_left.items()
