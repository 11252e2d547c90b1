"""Coroutines that take turns, on a time that they are told.

asyncio would bring a clock and a socket of its own. Here nothing happens until `run` is called, so the same inputs
always give the same steps, and a simulation can stop a controller between any two of them.
"""

import heapq
import itertools
import math
from collections import deque
from collections.abc import Awaitable, Callable, Generator, Hashable, Iterable
from functools import partial
from typing import Any, Generic, TypeVar

from p4replica.errors import P4ReplicaError

T = TypeVar("T")
K = TypeVar("K", bound=Hashable)


class Pending(Generic[T]):
    """A result to await. The first outcome that it is given counts."""

    def __init__(self) -> None:
        self.done = False
        self.error: Exception | None = None
        self._value: T
        self._watchers: list[Callable[[], None]] = []

    def resolve(self, value: T) -> None:
        """Give it its value, unless it has an outcome already."""
        if not self.done:
            self._value = value
            self._finish()

    def fail(self, error: Exception) -> None:
        """Give it an error, unless it has an outcome already."""
        if not self.done:
            self.error = error
            self._finish()

    def result(self) -> T:
        """Once it is done, return its value or raise its error."""
        if self.error:
            raise self.error
        return self._value

    def then(self, watcher: Callable[[], None]) -> None:
        """Call `watcher` as soon as there is an outcome, which may be at once."""
        if self.done:
            watcher()
        else:
            self._watchers.append(watcher)

    def __await__(self) -> Generator["Pending[T]", None, T]:
        if not self.done:
            yield self
        return self.result()

    def _finish(self) -> None:
        self.done = True
        watchers, self._watchers = self._watchers, []
        for watcher in watchers:
            watcher()


class Turns:
    """Lets one task at a time through, in the order in which they came."""

    def __init__(self) -> None:
        self._queue: deque[Pending[None]] = deque()

    async def __aenter__(self) -> None:
        turn = Pending[None]()
        self._queue.append(turn)
        self._queue[0].resolve(None)
        await turn

    async def __aexit__(self, *_: object) -> None:
        self._queue.popleft()
        if self._queue:
            self._queue[0].resolve(None)


class Tasks:
    """The core's scheduler, which takes the place of an asyncio event loop."""

    def __init__(self) -> None:
        self.now = 0.0
        """Seconds, as `run` was last told."""
        self._ready: deque[Callable[[], None]] = deque()
        self._timers: list[tuple[float, int, Pending[None]]] = []
        self._numbers = itertools.count()

    def run(self, now: float) -> float:
        """Take every step that can be taken, and return when the next is due. A bug in a task is raised from here."""
        self.now = now
        while self._ready or (self._timers and self._timers[0][0] <= now):
            if self._ready:
                self._ready.popleft()()
            else:
                heapq.heappop(self._timers)[2].resolve(None)
        return self._timers[0][0] if self._timers else math.inf

    def spawn(self, work: Awaitable[T]) -> Pending[T]:
        """Start a task. Its first step comes after those that are ready now."""
        steps = work.__await__()
        outcome = Pending[T]()
        self._ready.append(partial(self._step, steps, outcome))
        return outcome

    def sleep(self, seconds: float) -> Pending[None]:
        """Something to await that is done once `run` is told a time so many seconds later."""
        woken = Pending[None]()
        heapq.heappush(self._timers, (self.now + seconds, next(self._numbers), woken))
        return woken

    async def within(self, seconds: float, pending: Pending[Any]) -> bool:
        """Wait for an outcome, but no longer than this, and say whether it came."""
        either = self.sleep(seconds)
        pending.then(partial(either.resolve, None))
        await either
        return pending.done

    async def each(self, keys: Iterable[K], work: Callable[[K], Awaitable[T]]) -> dict[K, T]:
        """Do the work for all keys at once. If it fails for any, raise when it has ended for all."""
        outcomes = {key: self.spawn(work(key)) for key in dict.fromkeys(keys)}
        for outcome in outcomes.values():
            ended = Pending[None]()
            outcome.then(partial(ended.resolve, None))
            await ended
        return {key: outcome.result() for key, outcome in outcomes.items()}

    async def those_that_succeed(self, keys: Iterable[K], work: Callable[[K], Awaitable[T]]) -> dict[K, T]:
        """As `each`, leaving out the keys for which the work fails."""

        async def attempt(key: K) -> list[T]:
            try:
                return [await work(key)]
            except P4ReplicaError:
                return []

        return {key: result for key, results in (await self.each(keys, attempt)).items() for result in results}

    def _step(self, steps: Generator[Pending[Any], None, T], outcome: Pending[T]) -> None:
        try:
            awaited = next(steps)
        except StopIteration as end:
            outcome.resolve(end.value)
        except Exception as error:
            outcome.fail(error)
            if not isinstance(error, P4ReplicaError):
                raise
        else:
            awaited.then(partial(self._ready.append, partial(self._step, steps, outcome)))
