"""Keep one switch connected: reconnect with back-off, bid to be its primary, and pass on what it sends."""

import asyncio
import logging
import time
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from functools import partial
from typing import Any

from google.rpc import code_pb2

from p4replica.controller.core.config.wiring import SwitchAccess
from p4replica.controller.core.io.environment import ElectionId, SwitchError
from p4replica.controller.core.liveness.fleet import Fleet
from p4replica.controller.runtime.connection import Connection, ElectionIdTaken
from p4replica.controller.runtime.frames import read_frame
from p4replica.controller.runtime.loop import grpc_loop

FIRST_RETRY_SECONDS = 0.05
LONGEST_RETRY_SECONDS = 1.0
COMPLAIN_AFTER_SECONDS = 2.0
LOOK_SECONDS = 1.0
QUIET_LOOKS = 2
"""A switch that has sent nothing for this many looks is asked whether it is still there."""

log = logging.getLogger(__name__)


class Session:
    """One switch's connections, one after another.

    `post` has a function called in the core's thread, which is how the fleet hears of everything.

    A connection may be lost without a word to either end. The switch then keeps the old stream with its election id,
    so the next must bid more. It adds only 1 to the low half, which keeps the controller's rank among the others.
    """

    def __init__(
        self, access: SwitchAccess, election_id: ElectionId, fleet: Fleet, post: Callable[[Callable[[], None]], None]
    ) -> None:
        self.access = access
        self.connection: Connection | None = None
        self._election_id = election_id
        self._first_low = election_id[1]
        self._fleet = fleet
        self._post = post
        self._answered = False
        self._quiet_looks = 0
        self._stopped = asyncio.Event()

    def start(self) -> Future[None]:
        """Start to connect. The future that it returns is done once the session has stopped."""
        return asyncio.run_coroutine_threadsafe(self._run(), grpc_loop())

    async def _run(self) -> None:
        delay = FIRST_RETRY_SECONDS
        waiting_since = time.monotonic()
        complaint = ""
        while not self._stopped.is_set():
            reason = await self._connect_once()
            if self._answered:
                delay = FIRST_RETRY_SECONDS
                waiting_since = time.monotonic()
            elif reason != complaint and time.monotonic() - waiting_since > COMPLAIN_AFTER_SECONDS:
                complaint = reason
                if not self._stopped.is_set():
                    log.info("waiting for switch %s", reason)
            with suppress(asyncio.TimeoutError):
                await asyncio.wait_for(self._stopped.wait(), delay)
            delay = min(2 * delay, LONGEST_RETRY_SECONDS)

    def outbid(self, election_id: ElectionId) -> None:
        """Bid above another client from now on. Of controllers that do so at once, the senior still wins."""
        grpc_loop().call_soon_threadsafe(self._outbid, election_id)

    def stop(self) -> None:
        """From any thread, close the connection and try no other."""
        grpc_loop().call_soon_threadsafe(self._stop)

    def _outbid(self, election_id: ElectionId) -> None:
        self._election_id = election_id[0] + 1, self._election_id[1]
        if self.connection:
            self.connection.bid(self._election_id)

    def _stop(self) -> None:
        self._stopped.set()
        if self.connection:
            self.connection.close()

    async def _connect_once(self) -> str:
        """Serve one connection to its end, and say what ended it."""
        self.connection = connection = Connection(self.access)
        self._answered = False
        watching = asyncio.create_task(self._watch(connection))
        try:
            connection.bid(self._election_id)
            async for response in connection.stream():
                self._quiet_looks = 0
                self._dispatch(connection, response)
        except ElectionIdTaken as error:
            self._raise_low_half()
            return str(error)
        except SwitchError as error:
            return str(error)
        finally:
            watching.cancel()
            connection.close()
            if self._answered:
                self._post(partial(self._fleet.on_closed, connection))
        return f"{self.access.name}: it closed the connection"

    async def _watch(self, connection: Connection) -> None:
        """Close the connection once the switch answers nothing. Probes show that sooner, but not every switch gets any.

        It counts looks and not seconds, so that a stall of this process makes no switch look silent.
        """
        # A switch that is loading its program may be slower than one that is probed.
        most_looks = QUIET_LOOKS + 2 * self._fleet.silent_seconds / LOOK_SECONDS
        self._quiet_looks = 0
        ping = None
        while self._quiet_looks < most_looks:
            await asyncio.sleep(LOOK_SECONDS)
            self._quiet_looks += 1
            if ping and ping.done():
                ping = None
                self._quiet_looks = 0
            elif not ping and self._quiet_looks >= QUIET_LOOKS:
                ping = asyncio.create_task(connection.ping())
        connection.close()

    def _raise_low_half(self) -> None:
        high, low = self._election_id
        self._election_id = high, low + 1

    def _is_own(self, election_id: ElectionId) -> bool:
        """Whether this session has bid it. Another controller's low half differs by the nanoseconds between starts."""
        return self._first_low <= election_id[1] <= self._election_id[1]

    def _dispatch(self, connection: Connection, response: Any) -> None:
        if response.HasField("packet"):
            message = read_frame(response.packet.payload, connection.program_format)
            if message:
                self._post(partial(self._fleet.on_message, connection, message))
        elif response.HasField("arbitration"):
            highest = response.arbitration.election_id
            self._arbitrate(connection, response.arbitration.status.code, (highest.high, highest.low))

    def _arbitrate(self, connection: Connection, code: int, highest: ElectionId) -> None:
        """Tell the fleet who the switch's primary is, and bid again if that is nobody or an old stream of its own."""
        displaced = code == code_pb2.ALREADY_EXISTS
        if displaced and self._is_own(highest):
            self._raise_low_half()
            connection.bid((highest[0], self._election_id[1]))
            return
        if code == code_pb2.NOT_FOUND:
            # BMv2 promotes a backup by itself. A switch that follows the specification waits for a higher bid.
            connection.bid((highest[0] + 1, self._election_id[1]))
        self._answered = True
        self._post(partial(self._fleet.on_arbitration, connection, code == code_pb2.OK, displaced, highest))
