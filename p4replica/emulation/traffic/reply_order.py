"""Keep a replayed reply from overtaking the first packet that its peer has sent on their connection. Pure.

Near a server, a capture shows a reply microseconds after its request, and software switches take a millisecond. Sent on
time, the reply could reach a firewall first, which no real reply can.
"""

import heapq
import math
from collections import deque
from collections.abc import Iterator
from typing import Generic, NamedTuple, TypeVar

from p4replica.captures.packets import CapturedPacket

REMEMBERED = 2**15
"""At least this many of the latest connections are known not to be new."""

T = TypeVar("T")

_Pair = tuple[int, int]
_Connection = tuple[int, int, int, int, int]
"""One direction of a connection: addresses, protocol and ports."""


class _Timed(NamedTuple):
    packet: CapturedPacket
    until: float


def _pair_of(packet: CapturedPacket) -> _Pair:
    return (packet.src, packet.dst) if packet.src < packet.dst else (packet.dst, packet.src)


class ReplyOrder(Generic[T]):
    """Says when each packet may be sent. Packets between two addresses keep their order, and hold up no others.

    Each method yields the items, given with the packets, whose turn has come. A packet waits for another for at most
    `patience` seconds, and for twice that in all, since the other may have had to wait as well.
    """

    def __init__(self, patience: float) -> None:
        self._patience = patience
        self._known: set[_Connection] = set()
        self._known_before: set[_Connection] = set()
        self._openers: dict[_Pair, _Timed] = {}
        """The latest packet that opened a connection between two addresses, while it may be under way."""
        self._waiting: dict[_Pair, deque[tuple[_Timed, T]]] = {}
        self._deadlines: list[tuple[float, _Pair]] = []

    def offer(self, packet: CapturedPacket, item: T, now: float) -> Iterator[T]:
        """Take a packet whose time has come."""
        pair = _pair_of(packet)
        until = now + 2 * self._patience
        self._waiting.setdefault(pair, deque()).append((_Timed(packet, until), item))
        yield from self._release(pair, now)

    def arrived(self, packet: CapturedPacket, now: float) -> Iterator[T]:
        """Note that a packet has reached its host."""
        pair = _pair_of(packet)
        opener = self._openers.get(pair)
        if opener and opener.packet is packet:
            del self._openers[pair]
            yield from self._release(pair, now)

    def overdue(self, now: float) -> Iterator[T]:
        """Give up on the packets that have not arrived in time, such as those that a policy drops."""
        while self._deadlines and self._deadlines[0][0] <= now:
            _, pair = heapq.heappop(self._deadlines)
            yield from self._release(pair, now)

    def next_time(self) -> float:
        """When to call `overdue`, or infinity if no packet waits."""
        return self._deadlines[0][0] if self._waiting else math.inf

    def _release(self, pair: _Pair, now: float) -> Iterator[T]:
        queue = self._waiting.get(pair)
        while queue:
            first, item = queue[0]
            if (until := self._held_until(pair, first)) > now:
                heapq.heappush(self._deadlines, (until, pair))
                return
            queue.popleft()
            self._note_sent(pair, first.packet, now)
            yield item
        self._waiting.pop(pair, None)

    def _held_until(self, pair: _Pair, waiting: _Timed) -> float:
        opener = self._openers.get(pair)
        if opener is None or opener.packet.src == waiting.packet.src:
            return -math.inf
        return min(opener.until, waiting.until)

    def _note_sent(self, pair: _Pair, packet: CapturedPacket, now: float) -> None:
        connection = packet.src, packet.dst, packet.proto, packet.sport, packet.dport
        if connection not in self._known and connection not in self._known_before:
            self._openers[pair] = _Timed(packet, now + self._patience)
        self._known.add(connection)
        if len(self._known) > REMEMBERED:
            self._known_before = self._known
            self._known = set()
            self._openers = {pair: opener for pair, opener in self._openers.items() if now < opener.until}
