"""What a run counted, and where that disagrees with the plan. Pure."""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass, field
from functools import cached_property
from typing import Any

from p4replica.controller.core.io.counters import LinkFrames
from p4replica.controller.core.io.event_log import RaisedAlarm
from p4replica.emulation.links.losses import LinkDrop, by_flow, dropped_frames, drops_document, without_dropped
from p4replica.emulation.measure.verdicts import Verdicts
from p4replica.emulation.staleness.summary import Staleness, targets_of
from p4replica.emulation.traffic.generator import Stream, Tally
from p4replica.emulation.traffic.goodput import Service, services_of
from p4replica.emulation.traffic.latency import Latencies
from p4replica.emulation.traffic.run_length import LONGEST_DURATION, blurred_parts, finer_offer, parts_apart
from p4replica.emulation.traffic.whole_frames import Offer
from p4replica.kinds import kinds
from p4replica.planner.model.plan import LinkLoads, Load, Plan, link_loads
from p4replica.topologies.model import State

KERNEL_TOLERANCE = 0.01
_PART_NAMES = {"data": "data", "sync": "sync", "max_link": "the busiest link"}


def load_of(links: Mapping[tuple[str, str], LinkFrames], frames_per_unit: float) -> Load:
    """Counted frames in the plan's units, given how many frames a load of 1 makes in the time that was counted."""
    return Load.of(
        {link: frames.data / frames_per_unit for link, frames in links.items()},
        {link: frames.sync / frames_per_unit for link, frames in links.items()},
    )


@dataclass(frozen=True)
class Frames:
    """`sent` and `delivered` are counted at the hosts, `dropped` by the states and the policy, and the rest on links.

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
class Measurement:
    """Only `plan` and `streams` come from the plan. The rest was counted."""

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
    """Their times are seconds after the traffic started."""
    ready_seconds: float
    """From an empty sandbox to a programmed network."""
    latencies: tuple[Latencies, ...] = ()
    link_drops: tuple[LinkDrop, ...] = ()
    missed_frames: int = 0
    """Those that shaped links lost because the machine could not keep up."""
    policy: Verdicts | None = None
    staleness: Mapping[str, Staleness] = field(default_factory=dict)
    """Of each state that has more than one replica."""

    @cached_property
    def services(self) -> tuple[Service, ...]:
        """The delay and goodput of each of the plan's flows."""
        return services_of(self.plan, self.streams, self.tallies, self.latencies)

    @cached_property
    def dropped(self) -> dict[str, dict[str, int]]:
        return {state: {switch: sum(n.values()) for switch, n in at.items()} for state, at in self.drops.items()}

    @cached_property
    def frames(self) -> Frames:
        sent, delivered = sum(t.sent for t in self.tallies), sum(t.delivered for t in self.tallies)
        dropped = sum(sum(by_links.values()) for by_links in self._all_drops)
        data, sync, control = (sum(frames[kind] for frames in self.links.values()) for kind in range(3))
        by_links = dropped_frames(self.link_drops, "data")
        lost = sent - delivered - dropped - by_links
        return Frames(sent, delivered, dropped, lost, data, sync, control, self.kernel_frames, by_links)

    @cached_property
    def measured(self) -> Load:
        """In the plan's units."""
        return load_of(self.links, self._frames_per_unit)

    @cached_property
    def expected_data(self) -> float:
        """The plan's data load, given whole frames, flows' start and stop times, and what states and links dropped."""
        return round(self._expected_data_frames / self._frames_per_unit, 9)

    @cached_property
    def expected_sync(self) -> float:
        """The plan's sync load, given whole frames and what links dropped."""
        return Load.of({}, {link: n / self._frames_per_unit for link, n in self._sync_frames.items()}).sync

    @cached_property
    def problems(self) -> tuple[str, ...]:
        """Empty if the network did what the plan says."""
        return (*self._delivery_problems(), *self._load_problems(), *self._state_problems(), *self._missed_targets())

    @property
    def ok(self) -> bool:
        """Whether the run had no fault. It may still be too coarse to show the plan's load."""
        return not self.problems

    @cached_property
    def unresolved(self) -> tuple[str, ...]:
        """Each part of the load that a run without a fault measured too far from the plan's, and why."""
        parts = parts_apart(self.measured, self.plan.load) if self.ok else []
        return tuple(f"{self._difference(part)}: {'; '.join(self._causes(part))}" for part in parts)

    @cached_property
    def finer_flags(self) -> dict[str, float] | None:
        """Where whole frames blur the load: a `duration` and a `unit_rate` at which they do not, if there are any."""
        finer = self._finer if self.unresolved and blurred_parts(self._offer) else None
        return {"duration": finer.duration, "unit_rate": finer.unit_rate} if finer else None

    @property
    def agrees(self) -> bool:
        """Whether the run had no fault, and measured the plan's load."""
        return self.ok and not self.unresolved

    def to_json(self) -> dict[str, Any]:
        """The document that `emulate --json` prints."""
        link_dropped = by_flow(self.link_drops)
        return {
            "target": self.target,
            "plan": self.plan.to_json(),
            "duration": self.duration,
            "unit_rate": self.unit_rate,
            "measured": asdict(self.measured),
            "expected_data": self.expected_data,
            "expected_sync": self.expected_sync,
            "frames": asdict(self.frames),
            "states": {state: dict(readings) for state, readings in self.states.items()},
            "staleness": {state: {"mean": s.mean, "worst": s.worst} for state, s in self.staleness.items()},
            "unmeasured": {state: s.unmeasured for state, s in self.staleness.items() if s.unmeasured},
            "dropped": self.dropped,
            "link_drops": drops_document(self.link_drops),
            "alarms": [asdict(alarm) for alarm in self.alarms],
            "flows": [
                {"src": route.flow.src, "dst": route.flow.dst, "sent": tally.sent, "delivered": tally.delivered}
                | {"link_dropped": link_dropped[index], **asdict(self.services[index])}
                for index, (route, tally) in enumerate(zip(self.plan.flows, self.tallies, strict=True))
            ],
            "policy": self.policy and self.policy.to_json(),
            "ready_seconds": round(self.ready_seconds, 3),
            "problems": list(self.problems),
            "unresolved": list(self.unresolved),
            "finer_flags": self.finer_flags,
            "agrees": self.agrees,
        }

    @property
    def _frames_per_unit(self) -> float:
        return self.duration * self.unit_rate

    @property
    def _all_drops(self) -> list[Mapping[int, int]]:
        droppers = [*self.drops.values(), self.policy.drops if self.policy else {}]
        return [by_links for at in droppers for by_links in at.values()]

    @cached_property
    def _offer(self) -> Offer:
        return Offer(self.plan, self.duration, self.unit_rate)

    @cached_property
    def _planned_frames(self) -> Mapping[tuple[str, str], float]:
        due = link_loads((route.path, s.frames) for route, s in zip(self.plan.flows, self.streams, strict=True))
        return without_dropped(due, self.link_drops, "data")

    @cached_property
    def _sync_frames(self) -> LinkLoads:
        return without_dropped(self._offer.sync_links, self.link_drops, "sync")

    @cached_property
    def _expected_data_frames(self) -> int:
        spared = sum(links * n for by in self._all_drops for links, n in by.items())
        return round(sum(self._planned_frames.values())) - spared

    def _difference(self, part: str) -> str:
        share = getattr(self.measured, part) / getattr(self.plan.load, part) - 1
        return f"{_PART_NAMES[part]} is {abs(share):.1%} {'above' if share > 0 else 'below'} the plan"

    def _causes(self, part: str) -> list[str]:
        causes = []
        if part != "sync" and (brief := sum(stream.seconds < self.duration for stream in self.streams)):
            causes.append(
                f"the scenario's start and stop keep {brief:,} of {len(self.streams):,} flows from sending throughout"
            )
        if part != "sync" and self.frames.dropped:
            who = "the policy" if self.policy else "states"
            causes.append(f"{who} dropped {self.frames.dropped:,} frames, and a plan counts each to its destination")
        for kind in ("data", "sync"):
            if part in (kind, "max_link") and (dropped := dropped_frames(self.link_drops, kind)):
                causes.append(f"links dropped {dropped:,} {kind} frames")
        if part in blurred_parts(self._offer) or not causes:
            causes.append(f"the run has too few frames, and {self._remedy()}")
        return causes

    @cached_property
    def _finer(self) -> Offer | None:
        return finer_offer(self._offer)

    def _remedy(self) -> str:
        if finer := self._finer:
            return f"--duration {finer.duration:g} --unit-rate {finer.unit_rate:g} would resolve it"
        return (
            f"no --duration up to {LONGEST_DURATION:,} resolves it at this --unit-rate; "
            "bring the demands and --sync-rate closer together"
        )

    def _delivery_problems(self) -> Iterator[str]:
        frames, due = self.frames, sum(stream.frames for stream in self.streams)
        advice = f"lower --unit-rate (now {self.unit_rate:g})"
        if frames.sent < due:
            yield f"the machine is overloaded: hosts could send only {frames.sent:,} of {due:,} frames; {advice}"
        if self.missed_frames:
            yield f"the machine is overloaded: shaped links had no time for {self.missed_frames:,} frames; {advice}"
        if frames.lost:
            dead = [r.flow for r, t in zip(self.plan.flows, self.tallies, strict=True) if t.sent and not t.delivered]
            which = (
                f", among them all from {dead[0].src} to {dead[0].dst}"
                if dead and not (frames.dropped or frames.link_dropped)
                else ""
            )
            yield f"{frames.lost:,} of {frames.sent:,} frames were lost{which}; if the machine is overloaded, {advice}"
        if self.policy and self.policy.tally.judged != frames.sent and not frames.lost:
            yield f"hosts sent {frames.sent:,} frames, and the policy judged {self.policy.tally.judged:,}"
        if duplicates := sum(tally.duplicates for tally in self.tallies):
            yield f"{duplicates:,} frames arrived twice"

    def _load_problems(self) -> Iterator[str]:
        frames = self.frames
        # Which links a dropped frame would have crossed is not known, only how many.
        yield from self._carried("data", self._expected_data_frames, {} if frames.dropped else self._planned_frames)
        yield from self._carried("sync", round(sum(self._sync_frames.values())), self._sync_frames)
        counted_frames = frames.data + frames.sync + frames.control
        if abs(frames.kernel - counted_frames) > KERNEL_TOLERANCE * counted_frames:
            yield f"the kernel counted {frames.kernel:,} frames on links, and the switches {counted_frames:,}"

    def _carried(self, kind: str, due: int, by_link: LinkLoads) -> Iterator[str]:
        """Whether links carried exactly the frames of one kind that were due, in all and, where known, one by one."""
        if (carried := getattr(self.frames, kind)) != due:
            yield f"links carried {carried:,} {kind} frames, and the plan makes {due:,}"
        elif by_link:
            for (a, b), counted in self.links.items():
                if (carried := getattr(counted, kind)) != (planned := by_link.get((a, b), 0)):
                    yield f"the link from {a} to {b} carried {carried:,} {kind} frames in place of {planned:,.0f}"
                    break

    def _state_problems(self) -> Iterator[str]:
        for state in self.plan.scenario.states:
            readings = self.states[state.name]
            if silent := [switch for switch in self.plan.replicas[state.name] if switch not in readings]:
                yield f"replicas of {state.name} did not answer: {', '.join(silent)}"
                continue
            if kinds()[state.kind].union:
                if state.sync_rate and len(set(readings.values())) > 1:
                    found = ", ".join(f"{switch} {value:,}" for switch, value in readings.items())
                    yield f"every replica of {state.name} should read the same, but they read: {found}"
                continue
            least, most = self._passed(state)
            # Without sync, each replica knows only its own share.
            values = set(readings.values()) if state.sync_rate else {sum(readings.values())}
            if len(values) > 1 or not least <= values.pop() <= most:
                due = f"{least:,}" if least == most else f"the same, from {least:,} to {most:,}"
                found = ", ".join(f"{switch} {value:,}" for switch, value in readings.items())
                yield f"every replica of {state.name} should read {due}, but they read: {found}"

    def _missed_targets(self) -> Iterator[str]:
        targets = targets_of(self.plan)
        for state, staleness in self.staleness.items():
            if staleness.misses(target := targets[state]):
                lost = dropped_frames(self.link_drops, "sync")
                cause = f"; links dropped {lost:,} sync frames, for which a plan does not allow" if lost else ""
                yield f"{state} was stale for {staleness.worst:.3f} s, and its target is {target:.3g} s{cause}"

    def _passed(self, state: State) -> tuple[int, int]:
        """The least and the most that a state can have counted, by the hosts' tallies.

        They differ only for a flow that is dropped both before and after it, where hosts cannot tell which was which.
        """
        counts_own = kinds()[state.kind].counts_drops
        if self.policy:
            # Which states a packet needs is known only to the switches, whose counters are not their registers.
            sent_on = sum(packets for spot, packets in self.policy.tally.taken.items() if spot.state == state.name)
            passed = sent_on - (0 if counts_own else sum(self.dropped[state.name].values()))
            return passed - sum(by_flow(self.link_drops, before=state.name).values()), passed
        bounds: Counter[str] = Counter()
        on_links, on_the_way = by_flow(self.link_drops), by_flow(self.link_drops, before=state.name)
        for index, (route, tally) in enumerate(zip(self.plan.flows, self.tallies, strict=True)):
            chain = route.flow.states
            if state.name in chain:
                cut = chain.index(state.name) + (not counts_own)
                dropping = [bool(self.dropped[name].get(via)) for name, via in zip(chain, route.via, strict=True)]
                before, after = any(dropping[:cut]), any(dropping[cut:])
                sent, through = tally.sent - on_the_way[index], tally.delivered + on_links[index] - on_the_way[index]
                bounds["least"] += through if before else sent
                bounds["most"] += through if before and not after else sent
        return bounds["least"], bounds["most"]
