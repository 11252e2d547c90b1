"""Turn the links' cumulative frame counts into load."""

from collections.abc import Mapping
from typing import Any, NamedTuple

WINDOW_SECONDS = 4.0
# Counts are read only while someone asks, and a mean over a long absence is not the load of now.
STALE_SECONDS = 30.0


class LinkLoad(NamedTuple):
    """Load on a directed link, in the plan's units."""

    data: float
    sync: float


class _Sample(NamedTuple):
    time: float
    frames: Mapping[str, int]

    def follows(self, earlier: "_Sample") -> bool:
        """Whether the two can be subtracted.

        They cannot after a long gap, a step back of the clock, or a restart of the switch, which clears its counters.
        """
        risen = all(count >= earlier.frames[name] for name, count in self.frames.items())
        return risen and 0 <= self.time - earlier.time <= STALE_SECONDS


class LoadMeter:
    """Remembers the counts of the last few seconds."""

    def __init__(self) -> None:
        self._samples: dict[tuple[str, str], list[_Sample]] = {}

    def measure(self, status: Mapping[str, Any]) -> dict[tuple[str, str], LinkLoad]:
        """Take in a status, and return the load of each link that has been counted twice in a row."""
        counted = {}
        for link in status["links"]:
            if link["frames"]:
                ends = link["src"], link["dst"]
                counted[ends] = _extended(self._samples.get(ends, []), _Sample(status["counted_at"], link["frames"]))
        self._samples = counted
        return {
            ends: _load(samples[0], samples[-1], status["unit_rate"])
            for ends, samples in self._samples.items()
            if len(samples) > 1
        }


def _extended(samples: list[_Sample], new: _Sample) -> list[_Sample]:
    if not samples or not new.follows(samples[-1]):
        return [new]
    if new.time == samples[-1].time:
        return samples
    recent = [sample for sample in samples if new.time - sample.time <= WINDOW_SECONDS]
    return [*(recent or samples[-1:]), new]


def _load(first: _Sample, last: _Sample, unit_rate: float) -> LinkLoad:
    frames_per_unit = (last.time - first.time) * unit_rate
    return LinkLoad(*((last.frames[name] - first.frames[name]) / frames_per_unit for name in LinkLoad._fields))
