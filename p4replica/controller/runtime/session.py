"""Keep one switch connected: reconnect with back-off, bid to be its primary, and pass on what it sends."""

import logging
import threading
import time
from collections.abc import Callable
from typing import Any

from google.rpc import code_pb2

from p4replica.controller.core.wiring import SwitchAccess
from p4replica.controller.runtime.frames import Answer, Message, read_frame
from p4replica.controller.runtime.switch import Switch, SwitchError

FIRST_RETRY_SECONDS = 0.05
LONGEST_RETRY_SECONDS = 1.0
COMPLAIN_AFTER_SECONDS = 2.0

log = logging.getLogger(__name__)


def new_election_id() -> tuple[int, int]:
    """An id that falls with time, so that a newcomer stands by and all switches agree on the senior controller.

    It is above p4runtime-shell's default of (1, 0), so a user who attaches that gets to read and takes nothing over.
    """
    return 1, 2**63 - time.time_ns()


def is_controllers_id(election_id: tuple[int, int]) -> bool:
    """Whether it comes from `new_election_id`, and not from somebody's keyboard."""
    return election_id[1] > 2**62


class Session:
    """`switch` is the current connection, once the switch has answered the bid, and otherwise None."""

    def __init__(
        self,
        access: SwitchAccess,
        election_id: tuple[int, int],
        on_change: Callable[[], None],
        on_message: Callable[[Switch, Message], None],
    ) -> None:
        self.access = access
        self.switch: Switch | None = None
        self._election_id = election_id
        self._on_change = on_change
        self._on_message = on_message
        self._attempt: Switch | None = None
        self._stopped = threading.Event()

    def run(self) -> None:
        delay, waiting_since, complaint = FIRST_RETRY_SECONDS, time.monotonic(), ""
        while not self._stopped.is_set():
            reason = self._connect_once()
            if self.switch:
                self.switch = None
                delay, waiting_since = FIRST_RETRY_SECONDS, time.monotonic()
                self._on_change()
            elif reason != complaint and time.monotonic() - waiting_since > COMPLAIN_AFTER_SECONDS:
                complaint = reason
                if not self._stopped.is_set():
                    log.info("waiting for switch %s", reason)
            self._stopped.wait(delay)
            delay = min(2 * delay, LONGEST_RETRY_SECONDS)

    def outbid(self, election_id: tuple[int, int]) -> None:
        """Bid above another client from now on. Of controllers that do so at once, the senior still wins."""
        self._election_id = election_id[0] + 1, self._election_id[1]
        if self._attempt:
            self._attempt.bid(self._election_id)

    def stop(self) -> None:
        self._stopped.set()
        if self._attempt:
            self._attempt.close()

    def _connect_once(self) -> str:
        """Serve one connection to its end, and say what ended it."""
        self._attempt = switch = Switch(self.access)
        try:
            if not self._stopped.is_set():
                switch.bid(self._election_id)
                for response in switch.stream():
                    self._dispatch(switch, response)
        except SwitchError as error:
            return str(error)
        finally:
            switch.close()
        return f"{switch.name}: it closed the connection"

    def _dispatch(self, switch: Switch, response: Any) -> None:
        if response.HasField("packet"):
            message = read_frame(response.packet.payload)
            if isinstance(message, Answer):
                switch.take_answer(message)
            elif message:
                self._on_message(switch, message)
        elif response.HasField("arbitration"):
            code = response.arbitration.status.code
            switch.primary_id = response.arbitration.election_id.high, response.arbitration.election_id.low
            switch.primary = code == code_pb2.OK
            switch.displaced |= code == code_pb2.ALREADY_EXISTS
            if code == code_pb2.NOT_FOUND:
                # BMv2 promotes a backup by itself. A switch that follows the specification waits for a higher bid.
                switch.bid((switch.primary_id[0] + 1, self._election_id[1]))
            self.switch = switch
            self._on_change()
