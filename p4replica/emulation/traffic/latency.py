"""The one-way delays of frames, from the sending socket to the receiving one. Pure."""

import math
from collections import Counter
from collections.abc import Iterable

# Bins are a thousandth wide, so a run of any length takes little memory.
_BINS_PER_E = 1000
_LEAST_SECONDS = 1e-6


class Latencies:
    """A histogram of delays. It starts empty, or as the sum of other histograms, its `parts`."""

    def __init__(self, parts: Iterable["Latencies"] = ()) -> None:
        self._bins: Counter[int] = Counter()
        for part in parts:
            self._bins.update(part._bins)

    def add(self, seconds: float) -> None:
        """Record the delay of one frame."""
        self._bins[math.ceil(math.log(max(seconds, _LEAST_SECONDS)) * _BINS_PER_E)] += 1

    def percentile(self, percent: int) -> float | None:
        """The least milliseconds that so many percent of the frames did not exceed. None if no frame has arrived."""
        wanted = percent * self._bins.total()
        seen = 0
        for index in sorted(self._bins):
            seen += self._bins[index]
            if 100 * seen >= wanted:
                return round(1000 * math.exp(index / _BINS_PER_E), 3)
        return None
