"""Virtual time, and things that can stop in it."""

import heapq
import itertools
from collections import deque
from collections.abc import Callable

Call = Callable[[], object]

EPOCH = 1_800_000_000.0


class Clock:
    def __init__(self) -> None:
        self.now = 0.0
        self.step = 0.0
        """By how much the controllers' wall clock has been set forward."""
        self._queue: list[tuple[float, int, Call]] = []
        self._numbers = itertools.count()

    def wall_time(self) -> float:
        return EPOCH + self.now + self.step

    def after(self, seconds: float, call: Call) -> None:
        self.at(self.now + seconds, call)

    def at(self, time: float, call: Call) -> None:
        heapq.heappush(self._queue, (time, next(self._numbers), call))

    def run(self, seconds: float) -> None:
        end, queue = self.now + seconds, self._queue
        while queue and queue[0][0] <= end:
            time, _, call = heapq.heappop(queue)
            self.now = max(self.now, time)
            call()
        self.now = end


class Gate:
    """Lets calls through in order. While it is held they wait, and once it has ended they are lost."""

    def __init__(self) -> None:
        self.held = self.ended = False
        self._waiting: deque[Call] = deque()

    def do(self, call: Call) -> None:
        if self.ended:
            return
        if self.held or self._waiting:
            self._waiting.append(call)
        else:
            call()

    def release(self) -> None:
        self.held = False
        while self._waiting and not self.held and not self.ended:
            self._waiting.popleft()()
