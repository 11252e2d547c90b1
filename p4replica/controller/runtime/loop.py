"""The one thread in which all of gRPC runs.

gRPC's blocking client keeps three threads polling for each stream. With some hundred switches, their contest for the
interpreter leaves no time for anything else.
"""

import asyncio
import threading
from collections.abc import Awaitable, Callable
from functools import cache
from typing import TypeVar

T = TypeVar("T")

_starting = threading.Lock()


@cache
def _started_loop() -> asyncio.AbstractEventLoop:
    loop = asyncio.new_event_loop()
    threading.Thread(target=loop.run_forever, daemon=True).start()
    return loop


def grpc_loop() -> asyncio.AbstractEventLoop:
    """The event loop in which gRPC runs. The first call starts its thread."""
    with _starting:
        return _started_loop()


def wait_for(start: Callable[[], Awaitable[T]]) -> T:
    """From any other thread, start something in the loop and wait for its result."""

    async def run() -> T:
        return await start()

    return asyncio.run_coroutine_threadsafe(run(), grpc_loop()).result()
