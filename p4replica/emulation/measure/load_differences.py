"""Explain why a run without a fault measured another load than its plan has. Pure."""

from collections.abc import Iterator
from functools import cached_property

from p4replica.emulation.links.losses import dropped_frames
from p4replica.emulation.measure.run_counts import RunCounts
from p4replica.emulation.traffic.run_length import LONGEST_DURATION, blurred_parts, finer_offer, parts_apart
from p4replica.emulation.traffic.whole_frames import Offer
from p4replica.planner.model.plan import Load, link_loads

_PART_NAMES = {"data": "data", "sync": "sync", "max_link": "the busiest link"}


class LoadDifferences:
    """The causes are flows that send for part of the run, dropped frames, and rounding to whole frames."""

    def __init__(self, run: RunCounts, offer: Offer) -> None:
        self._run = run
        self._offer = offer

    def explain(self) -> Iterator[str]:
        """Yield a sentence for each part of the load (data, sync, the busiest link) that is too far from the plan's."""
        for part in parts_apart(self._run.measured, self._run.plan.load):
            yield f"{self._difference(part)}: {'; '.join(self._causes(part))}"

    @cached_property
    def finer(self) -> Offer | None:
        """A faster or longer run that has enough frames to show the plan's load, if there is one."""
        return finer_offer(self._offer)

    def _difference(self, part: str) -> str:
        share = getattr(self._run.measured, part) / getattr(self._run.plan.load, part) - 1
        return f"{_PART_NAMES[part]} is {abs(share):.1%} {'above' if share > 0 else 'below'} the plan"

    def _causes(self, part: str) -> list[str]:
        causes = [] if part == "sync" else list(self._causes_of_less_data())
        for kind in ("data", "sync"):
            dropped = dropped_frames(self._run.link_drops, kind)
            if dropped and part in (kind, "max_link"):
                causes.append(f"links dropped {dropped:,} {kind} frames")
        if self._run.replay:
            return causes + self._causes_in_replay(part, is_explained=bool(causes))
        if part in blurred_parts(self._offer) or not causes:
            causes.append(f"the run has too few frames, and {self._remedy()}")
        return causes

    def _causes_in_replay(self, part: str, *, is_explained: bool) -> list[str]:
        run = self._run
        sent = link_loads(
            (route.path, stream.frames) for route, stream in zip(run.plan.flows, run.streams, strict=True)
        )
        offered = Load.of({link: frames / run.duration / run.unit_rate for link, frames in sent.items()}, {})
        planned = Load.of(link_loads((route.path, route.flow.demand) for route in run.plan.flows), {})
        if part != "sync" and parts_apart(offered, planned):
            return ["the plan's demands are not those of the packets that were replayed"]
        return [] if is_explained else ["the capture is too short for whole frames of sync to show their load"]

    def _causes_of_less_data(self) -> Iterator[str]:
        run = self._run
        brief = [stream for stream in run.streams if stream.seconds < run.duration]
        if brief:
            flows = f"{len(brief):,} of {len(run.streams):,} flows"
            yield f"the scenario's start and stop keep {flows} from sending throughout"
        if run.frames.dropped:
            who = "the policy" if run.policy else "states"
            yield f"{who} dropped {run.frames.dropped:,} frames, and a plan counts each to its destination"

    def _remedy(self) -> str:
        if finer := self.finer:
            return f"--duration {finer.duration:g} --unit-rate {finer.unit_rate:g} would resolve it"
        return (
            f"no --duration up to {LONGEST_DURATION:,} resolves it at this --unit-rate; "
            "bring the demands and --sync-rate closer together"
        )
