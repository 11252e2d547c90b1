"""The packet generator that BMv2 lacks. Switches pass it their schedules, so sync outlives the controller."""

import itertools
import math
import selectors
import socket
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import partial

from p4replica.controller.core.io.messages import Answer, Request, Schedule
from p4replica.controller.core.migration.sync_schedule import HEARTBEAT
from p4replica.controller.runtime.frames import read_frame, request_frame
from p4replica.controller.runtime.ticks import TickScheduler, read_schedule
from p4replica.emulation.sandbox.background_process import BackgroundTask
from p4replica.errors import RunError
from p4replica.p4.program import constant

ANSWER_SECONDS = 1.0


class Ticker(BackgroundTask):
    """Sends ticks to every switch's tick port. A switch turns each tick into one sync frame."""

    def __init__(self, interfaces: Mapping[str, str]) -> None:
        super().__init__()
        self._scheduler = TickScheduler()
        self._tags = itertools.count(1)
        self._sockets: dict[str, socket.socket] = {}
        for switch, interface in interfaces.items():
            port = self._sockets[switch] = socket.socket(socket.AF_PACKET, socket.SOCK_RAW, 0)
            port.bind((interface, constant("ETHERTYPE_CONTROL")))
            port.setblocking(False)
            self.selector.register(port, selectors.EVENT_READ, partial(self._receive, switch))

    def send_due(self, now: float) -> float:
        """Send the ticks that are due, and return when the next is."""
        for switch, frame in self._scheduler.due(now):
            with suppress(OSError):
                self._sockets[switch].send(frame)
        return self._scheduler.next_time()

    def stop(self) -> None:
        """Send no ticks until told otherwise, which holds back all sync."""
        self._scheduler.stop()

    def start(self, at: float) -> None:
        """From the time `at`, tick as the switches' schedules say."""
        self._scheduler.start(at)

    def play(self, at: float, seconds: float, ticks: Mapping[tuple[str, int, int], int]) -> None:
        """Send exactly so many ticks for each switch, slot and peer, spread over `seconds` from the time `at`."""
        self._scheduler.play(at, seconds, ticks)

    def play_round(self, ticks_per_second: float, ticks: Mapping[tuple[str, int, int], int]) -> None:
        """Send the ticks for one round of sync, and then no more. See `TickScheduler.play_round`."""
        self._scheduler.play_round(time.monotonic(), ticks_per_second, ticks)

    def is_idle(self) -> bool:
        """Whether no tick is left to send."""
        return math.isinf(self._scheduler.next_time())

    def sync_timers(self) -> int:
        """The number of sync timers in the schedules that the switches have passed on so far."""
        return sum(len(timers - {HEARTBEAT}) for timers in self._scheduler.sync_timers.values())

    def ask(self, switch: str, requests: Sequence[Request]) -> list[Answer]:
        """Read a replica without being its primary controller, which alone may use packet-out."""
        return [self._ask_one(switch, request) for request in requests]

    def _ask_one(self, switch: str, request: Request) -> Answer:
        tag = next(self._tags)
        deadline = time.monotonic() + ANSWER_SECONDS
        with suppress(OSError):
            self._sockets[switch].send(request_frame(request, tag))
        while True:
            answer = self._receive(switch)
            if answer and answer.tag == tag:
                return answer
            if time.monotonic() > deadline:
                raise RunError(f"{switch} does not answer")
            # Sync must go on meanwhile.
            self.send_due(time.monotonic())
            time.sleep(0.0005)

    def _receive(self, switch: str) -> Answer | None:
        try:
            message = read_frame(self._sockets[switch].recv(2048))
        except OSError:
            return None
        if isinstance(message, Schedule):
            self._scheduler.set(switch, read_schedule(message.body), time.monotonic())
        return message if isinstance(message, Answer) else None
