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
from p4replica.controller.runtime.connection import Connection
from p4replica.controller.runtime.frames import read_frame
from p4replica.controller.runtime.loop import grpc_loop

FIRST_RETRY_SECONDS = 0.05
LONGEST_RETRY_SECONDS = 1.0
COMPLAIN_AFTER_SECONDS = 2.0

log = logging.getLogger(__name__)


class Session:
    """One switch's connections, one after another.

    `post` has a function called in the core's thread, which is how the fleet hears of everything.
    """

    def __init__(
        self, access: SwitchAccess, election_id: ElectionId, fleet: Fleet, post: Callable[[Callable[[], None]], None]
    ) -> None:
        self.access = access
        self.connection: Connection | None = None
        self._election_id = election_id
        self._fleet = fleet
        self._post = post
        self._answered = False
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
        try:
            connection.bid(self._election_id)
            async for response in connection.stream():
                self._dispatch(connection, response)
        except SwitchError as error:
            return str(error)
        finally:
            connection.close()
            if self._answered:
                self._post(partial(self._fleet.on_closed, connection))
        return f"{self.access.name}: it closed the connection"

    def _dispatch(self, connection: Connection, response: Any) -> None:
        if response.HasField("packet"):
            message = read_frame(response.packet.payload, connection.program_format)
            if message:
                self._post(partial(self._fleet.on_message, connection, message))
        elif response.HasField("arbitration"):
            code = response.arbitration.status.code
            highest = response.arbitration.election_id
            if code == code_pb2.NOT_FOUND:
                # BMv2 promotes a backup by itself. A switch that follows the specification waits for a higher bid.
                connection.bid((highest.high + 1, self._election_id[1]))
            self._answered = True
            primary = code == code_pb2.OK
            displaced = code == code_pb2.ALREADY_EXISTS
            self._post(partial(self._fleet.on_arbitration, connection, primary, displaced, (highest.high, highest.low)))
