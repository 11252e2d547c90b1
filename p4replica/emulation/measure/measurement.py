"""The result of a measured run: its counts, and whether they agree with the plan. Pure."""

from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any

from p4replica.emulation.links.losses import by_flow, drops_document
from p4replica.emulation.measure.checks import find_problems
from p4replica.emulation.measure.load_differences import LoadDifferences
from p4replica.emulation.measure.run_counts import ExpectedFrames, RunCounts, expected_frames
from p4replica.emulation.traffic.run_length import blurred_parts
from p4replica.emulation.traffic.whole_frames import Offer
from p4replica.planner.model.plan import Load


@dataclass(frozen=True)
class Measurement(RunCounts):
    """What a run counted, and where that disagrees with the plan.

    Of its fields, only `plan` and `streams` come from the plan. The rest was counted.
    """

    @cached_property
    def expected_data(self) -> float:
        """The plan's data load, given whole frames, flows' start and stop times, and what states and links dropped."""
        return round(self._expected.data / self._frames_per_unit, 9)

    @cached_property
    def expected_sync(self) -> float:
        """The plan's sync load, given whole frames and what links dropped."""
        loads = {link: frames / self._frames_per_unit for link, frames in self._expected.sync_by_link.items()}
        return Load.of({}, loads).sync

    @cached_property
    def problems(self) -> tuple[str, ...]:
        """A sentence for each fault that was found. There are none if the network did what the plan says."""
        return tuple(find_problems(self, self._expected))

    @property
    def ok(self) -> bool:
        """Whether the run had no fault. It may still be too coarse to show the plan's load."""
        return not self.problems

    @cached_property
    def unresolved(self) -> tuple[str, ...]:
        """Each part of the load that a run without a fault measured too far from the plan's, and why."""
        return tuple(self._differences.explain()) if self.ok else ()

    @cached_property
    def finer_flags(self) -> dict[str, float] | None:
        """If the run had too few frames to show the load, a `duration` and a `unit_rate` that have enough, or None."""
        is_blurred = self.unresolved and blurred_parts(self._offer)
        finer = self._differences.finer if is_blurred and not self.replay else None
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
            "plan": (self.replay.setup.plan if self.replay else self.plan).to_json(),
            "duration": self.duration,
            "unit_rate": self.unit_rate,
            "measured": asdict(self.measured),
            "expected_data": self.expected_data,
            "expected_sync": self.expected_sync,
            "frames": asdict(self.frames),
            "states": {state: dict(readings) for state, readings in self.states.items()},
            "fill": dict(self.fill),
            "staleness": {state: {"mean": ages.mean, "worst": ages.worst} for state, ages in self.staleness.items()},
            "unmeasured": {state: ages.unmeasured for state, ages in self.staleness.items() if ages.unmeasured},
            "dropped": self.dropped,
            "link_drops": drops_document(self.link_drops),
            "alarms": [asdict(alarm) for alarm in self.alarms],
            "flows": [
                {"src": route.flow.src, "dst": route.flow.dst, "sent": tally.sent, "delivered": tally.delivered}
                | {"link_dropped": link_dropped[index], **asdict(self.services[index])}
                for index, (route, tally) in enumerate(zip(self.plan.flows, self.tallies, strict=True))
            ],
            "policy": self.policy and self.policy.to_json(),
            "capture": self.replay and self.replay.setup.survey.capture.to_json(),
            "replay": self.replay and self.replay.to_json(),
            "ready_seconds": round(self.ready_seconds, 3),
            "problems": list(self.problems),
            "unresolved": list(self.unresolved),
            "finer_flags": self.finer_flags,
            "agrees": self.agrees,
        }

    @property
    def _frames_per_unit(self) -> float:
        return self.duration * self.unit_rate

    @cached_property
    def _offer(self) -> Offer:
        return Offer(self.plan, self.duration, self.unit_rate)

    @cached_property
    def _expected(self) -> ExpectedFrames:
        return expected_frames(self, self._offer)

    @cached_property
    def _differences(self) -> LoadDifferences:
        return LoadDifferences(self, self._offer)
