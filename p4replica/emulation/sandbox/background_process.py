"""Run something that must keep time in a process of its own, where the controller's threads cannot hold it up."""

import multiprocessing
import os
import selectors
import signal
import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from multiprocessing.connection import Connection
from typing import Concatenate, Generic, ParamSpec, TypeVar

from p4replica.errors import P4ReplicaError, RunError

P = ParamSpec("P")
R = TypeVar("R")


class BackgroundTask(ABC):
    """Work for a `BackgroundProcess`.

    It sends frames on a schedule, and registers its sockets with `selector`, each with the function that reads it.
    """

    def __init__(self) -> None:
        self.selector: selectors.BaseSelector = selectors.DefaultSelector()

    @abstractmethod
    def send_due(self, now: float) -> float:
        """Send some of what is due, and return when the next is."""


S = TypeVar("S", bound=BackgroundTask)


class BackgroundProcess(Generic[S]):
    """Runs a task in a forked process, which ends with the sandbox. Make it before gRPC has any threads."""

    def __init__(self, make: Callable[[], S]) -> None:
        self._lock = threading.Lock()
        self._pipe, theirs = multiprocessing.Pipe()
        if os.fork() == 0:
            try:
                os.setsid()
                signal.signal(signal.SIGINT, signal.SIG_IGN)
                self._pipe.close()
                _serve(make, theirs)
            finally:
                os._exit(1)
        theirs.close()
        self._calls = 0

    def call(self, method: Callable[Concatenate[S, P], R], /, *args: P.args, **kwargs: P.kwargs) -> R:
        """Call a method of the task, such as `ticker.call(Ticker.stop)`."""
        with self._lock:
            self._calls += 1
            try:
                self._pipe.send((self._calls, method, args, kwargs))
                number, reply = self._pipe.recv()
                # Ctrl-C may have left an earlier call's reply unread. One without a number says that the task failed.
                while number not in (self._calls, None):
                    number, reply = self._pipe.recv()
            except (EOFError, OSError):
                raise RunError(f"the process behind {method.__qualname__} has died") from None
        if isinstance(reply, P4ReplicaError):
            raise reply
        return reply  # type: ignore[no-any-return]


def _serve(make: Callable[[], BackgroundTask], pipe: Connection) -> None:
    def answer() -> None:
        number, method, args, kwargs = pipe.recv()
        try:
            pipe.send((number, method(task, *args, **kwargs)))
        except P4ReplicaError as error:
            pipe.send((number, error))

    try:
        task = make()
        task.selector.register(pipe, selectors.EVENT_READ, answer)
        while True:
            wait = task.send_due(time.monotonic()) - time.monotonic()
            for key, _ in task.selector.select(max(0, min(wait, 1))):
                key.data()
    except Exception as error:
        pipe.send((None, RunError(f"a background process failed: {type(error).__name__}: {error}")))
        # The reply must outlast us until it is asked for.
        signal.pause()
