"""Many steady streams of events on one clock, for ticks and for traffic."""

import heapq
import itertools
import math
from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from typing import Generic, TypeVar

K = TypeVar("K", bound=Hashable)

_GOLDEN_RATIO = (5**0.5 - 1) / 2


@dataclass
class _Stream:
    start: float
    period: float
    count: float
    done: int = 0

    @property
    def due(self) -> float:
        return self.start + self.done * self.period


class Pacer(Generic[K]):
    """Says which events of many periodic streams are due.

    Events are counted, not slept between, so lateness never changes how many there are.
    """

    def __init__(self) -> None:
        self._streams: dict[K, _Stream] = {}
        self._heap: list[tuple[float, int, K, _Stream]] = []
        self._numbers = itertools.count(1)

    def add(self, key: K, start: float, period: float, count: float = math.inf) -> None:
        """Start a stream, at a phase of its own so that streams of one period do not come in bursts."""
        number = next(self._numbers)
        self._push(number, key, _Stream(start + period * (number * _GOLDEN_RATIO % 1), period, count))

    def join(self, key: K, now: float, start: float, period: float, count: float = math.inf) -> None:
        """Take up, at its first event from `now` on, a stream whose event 0 is at `start`."""
        done = max(0, math.ceil((now - start) / period))
        self._push(next(self._numbers), key, _Stream(start, period, done + count, done))

    def _push(self, number: int, key: K, stream: _Stream) -> None:
        self._streams[key] = stream
        if stream.done < stream.count:
            heapq.heappush(self._heap, (stream.due, number, key, stream))

    def remove(self, key: K) -> None:
        """End one stream, if it exists."""
        self._streams.pop(key, None)

    def clear(self) -> None:
        """End all streams."""
        self._streams.clear()
        self._heap.clear()

    def next_time(self) -> float:
        """When the next event is due; infinity if there is none."""
        while self._heap:
            due, _, key, stream = self._heap[0]
            if self._streams.get(key) is stream:
                return due
            # That stream has been removed or replaced.
            heapq.heappop(self._heap)
        return math.inf

    def due(self, now: float, most: int) -> Iterator[tuple[K, int]]:
        """Up to `most` of the events that are due, each as its stream's key and its number in the stream."""
        for _ in range(most):
            if self.next_time() > now:
                return
            _, number, key, stream = heapq.heappop(self._heap)
            stream.done += 1
            if stream.done < stream.count:
                heapq.heappush(self._heap, (stream.due, number, key, stream))
            yield key, stream.done - 1
