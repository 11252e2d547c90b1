"""Virtual time, and things that can stop in it."""

import heapq
import itertools
from collections import deque
from collections.abc import Callable

Call = Callable[[], object]

EPOCH = 1_800_000_000.0


class Clock:
    """A queue of calls in virtual time. Calls that are due at the same time keep the order in which they came."""

    def __init__(self) -> None:
        self.now = 0.0
        self.step = 0.0
        """By how much the controllers' wall clock has been set forward."""
        self._queue: list[tuple[float, int, Call]] = []
        self._numbers = itertools.count()

    def wall_time(self) -> float:
        """The seconds since the Unix epoch, as the controllers see them."""
        return EPOCH + self.now + self.step

    def after(self, seconds: float, call: Call) -> None:
        """Have a call made so many seconds from now."""
        self.at(self.now + seconds, call)

    def at(self, time: float, call: Call) -> None:
        """Have a call made at this time, or as soon as possible if it has passed."""
        heapq.heappush(self._queue, (time, next(self._numbers), call))

    def run(self, seconds: float) -> None:
        """Let so many seconds pass, and make every call that falls due in them."""
        end = self.now + seconds
        queue = self._queue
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
        """Make the call now, keep it for later, or lose it, as the gate stands."""
        if self.ended:
            return
        if self.held or self._waiting:
            self._waiting.append(call)
        else:
            call()

    def release(self) -> None:
        """Stop holding, and make the calls that have waited, until one of them holds or ends the gate again."""
        self.held = False
        while self._waiting and not self.held and not self.ended:
            self._waiting.popleft()()
