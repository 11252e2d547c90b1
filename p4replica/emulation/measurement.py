"""What a run counted, and where that disagrees with the plan. Pure."""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any

from p4replica.controller.core.counters import LinkFrames
from p4replica.controller.core.journal import RaisedAlarm
from p4replica.emulation.traffic import Stream, Tally
from p4replica.kinds import kinds
from p4replica.planner.plan import Load, Plan, link_loads
from p4replica.topologies.model import State

SYNC_TOLERANCE = 0.02
KERNEL_TOLERANCE = 0.01


def load_of(links: Mapping[tuple[str, str], LinkFrames], frames_per_unit: float) -> Load:
    """Counted frames in the plan's units, given how many frames a load of 1 makes in the time that was counted."""
    return Load.of(
        {link: frames.data / frames_per_unit for link, frames in links.items()},
        {link: frames.sync / frames_per_unit for link, frames in links.items()},
    )


@dataclass(frozen=True)
class Frames:
    """`sent` and `delivered` are counted at the hosts, `dropped` by the states, and the rest on links."""

    sent: int
    delivered: int
    dropped: int
    lost: int
    data: int
    sync: int
    control: int
    kernel: int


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

    @cached_property
    def dropped(self) -> dict[str, dict[str, int]]:
        return {state: {switch: sum(n.values()) for switch, n in at.items()} for state, at in self.drops.items()}

    @cached_property
    def frames(self) -> Frames:
        sent, delivered = sum(t.sent for t in self.tallies), sum(t.delivered for t in self.tallies)
        dropped = sum(sum(at.values()) for at in self.dropped.values())
        data, sync, control = (sum(frames[kind] for frames in self.links.values()) for kind in range(3))
        return Frames(sent, delivered, dropped, sent - delivered - dropped, data, sync, control, self.kernel_frames)

    @cached_property
    def measured(self) -> Load:
        """In the plan's units."""
        return load_of(self.links, self._frames_per_unit)

    @cached_property
    def expected_data(self) -> float:
        """The plan's data load, given whole frames, flows' start and stop times, and what states dropped."""
        return round(self._expected_data_frames / self._frames_per_unit, 9)

    @cached_property
    def problems(self) -> tuple[str, ...]:
        """Empty if the network did what the plan says."""
        return (*self._delivery_problems(), *self._load_problems(), *self._state_problems())

    @property
    def ok(self) -> bool:
        return not self.problems

    def to_json(self) -> dict[str, Any]:
        """The document that `emulate --json` prints."""
        return {
            "target": self.target,
            "plan": self.plan.to_json(),
            "duration": self.duration,
            "unit_rate": self.unit_rate,
            "measured": asdict(self.measured),
            "expected_data": self.expected_data,
            "frames": asdict(self.frames),
            "states": {state: dict(readings) for state, readings in self.states.items()},
            "dropped": self.dropped,
            "alarms": [asdict(alarm) for alarm in self.alarms],
            "flows": [
                {"src": route.flow.src, "dst": route.flow.dst, "sent": tally.sent, "delivered": tally.delivered}
                for route, tally in zip(self.plan.flows, self.tallies, strict=True)
            ],
            "ready_seconds": round(self.ready_seconds, 3),
            "problems": list(self.problems),
        }

    @property
    def _frames_per_unit(self) -> float:
        return self.duration * self.unit_rate

    @cached_property
    def _planned_frames(self) -> Mapping[tuple[str, str], float]:
        return link_loads((route.path, s.frames) for route, s in zip(self.plan.flows, self.streams, strict=True))

    @cached_property
    def _expected_data_frames(self) -> int:
        spared = sum(links * n for at in self.drops.values() for by in at.values() for links, n in by.items())
        return round(sum(self._planned_frames.values())) - spared

    def _delivery_problems(self) -> Iterator[str]:
        frames, due = self.frames, sum(stream.frames for stream in self.streams)
        advice = f"lower --unit-rate (now {self.unit_rate:g})"
        if frames.sent < due:
            yield f"the machine is overloaded: hosts could send only {frames.sent:,} of {due:,} frames; {advice}"
        if frames.lost:
            dead = [r.flow for r, t in zip(self.plan.flows, self.tallies, strict=True) if t.sent and not t.delivered]
            which = f", among them all from {dead[0].src} to {dead[0].dst}" if dead and not frames.dropped else ""
            yield f"{frames.lost:,} of {frames.sent:,} frames were lost{which}; if the machine is overloaded, {advice}"
        if duplicates := sum(tally.duplicates for tally in self.tallies):
            yield f"{duplicates:,} frames arrived twice"

    def _load_problems(self) -> Iterator[str]:
        frames = self.frames
        if frames.data != self._expected_data_frames:
            yield f"links carried {frames.data:,} data frames, and the plan makes {self._expected_data_frames:,}"
        elif not frames.dropped:
            for (a, b), counted in self.links.items():
                if counted.data != (planned := self._planned_frames.get((a, b), 0)):
                    yield f"the link from {a} to {b} carried {counted.data:,} data frames in place of {planned:,.0f}"
                    break
        planned = self.plan.load.sync * self._frames_per_unit
        one_frame_a_pair = sum(len(route.path) - 1 for route in self.plan.sync)
        if abs(frames.sync - planned) > max(SYNC_TOLERANCE * planned, one_frame_a_pair * min(1, planned)):
            yield f"links carried {frames.sync:,} sync frames, and the plan makes {planned:,.0f}"
        counted_frames = frames.data + frames.sync + frames.control
        if abs(frames.kernel - counted_frames) > KERNEL_TOLERANCE * counted_frames:
            yield f"the kernel counted {frames.kernel:,} frames on links, and the switches {counted_frames:,}"

    def _state_problems(self) -> Iterator[str]:
        for state in self.plan.scenario.states:
            readings = self.states[state.name]
            if silent := [switch for switch in self.plan.replicas[state.name] if switch not in readings]:
                yield f"replicas of {state.name} did not answer: {', '.join(silent)}"
                continue
            least, most = self._passed(state)
            # Without sync, each replica knows only its own share.
            values = set(readings.values()) if state.sync_rate else {sum(readings.values())}
            if len(values) > 1 or not least <= values.pop() <= most:
                due = f"{least:,}" if least == most else f"the same, from {least:,} to {most:,}"
                found = ", ".join(f"{switch} {value:,}" for switch, value in readings.items())
                yield f"every replica of {state.name} should read {due}, but they read: {found}"

    def _passed(self, state: State) -> tuple[int, int]:
        """The least and the most that a state can have counted, by the hosts' tallies.

        They differ only for a flow that is dropped both before and after it, where hosts cannot tell which was which.
        """
        counts_own = kinds()[state.kind].counts_drops
        bounds: Counter[str] = Counter()
        for route, tally in zip(self.plan.flows, self.tallies, strict=True):
            chain = route.flow.states
            if state.name in chain:
                cut = chain.index(state.name) + (not counts_own)
                dropping = [bool(self.dropped[name].get(via)) for name, via in zip(chain, route.via, strict=True)]
                before, after = any(dropping[:cut]), any(dropping[cut:])
                bounds["least"] += tally.delivered if before else tally.sent
                bounds["most"] += tally.delivered if before and not after else tally.sent
        return bounds["least"], bounds["most"]
