"""When a solver must stop: at its time limit, or at Ctrl-C."""

import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace


class OutOfTimeError(Exception):
    """The budget was spent in the middle of a step."""


@dataclass(frozen=True)
class Budget:
    """A deadline on the monotonic clock. Solvers ask `spent` between steps that take milliseconds."""

    deadline: float = float("inf")
    interrupt: threading.Event = field(default_factory=threading.Event)

    @property
    def seconds_left(self) -> float:
        """The time until the deadline, which is 0 after Ctrl-C."""
        return 0.0 if self.interrupt.is_set() else max(0.0, self.deadline - time.monotonic())

    @property
    def spent(self) -> bool:
        """Whether the deadline has passed or Ctrl-C was pressed."""
        return self.seconds_left == 0

    def check(self) -> None:
        """Raise OutOfTimeError if the budget is spent."""
        if self.spent:
            raise OutOfTimeError

    def share(self, fraction: float) -> "Budget":
        """Return a budget that ends after this fraction of the time that is left, or at the same Ctrl-C."""
        return replace(self, deadline=time.monotonic() + fraction * self.seconds_left)


@contextmanager
def budget_of(seconds: float) -> Iterator[Budget]:
    """Give a budget that also ends at the first Ctrl-C. The second raises KeyboardInterrupt as usual."""
    budget = Budget(time.monotonic() + seconds)
    # Only the main thread gets signals, and a program with its own handler has its own plans for them.
    if (
        threading.current_thread() is not threading.main_thread()
        or signal.getsignal(signal.SIGINT) is not signal.default_int_handler
    ):
        yield budget
        return

    def stop(number: int, frame: object) -> None:
        signal.signal(signal.SIGINT, signal.default_int_handler)
        budget.interrupt.set()

    signal.signal(signal.SIGINT, stop)
    try:
        yield budget
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
