"""Send a capture's packets from their hosts, each at its time, and note which of them arrive."""

import logging
import math
import selectors
import socket
import time
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial

from p4replica.captures.packets import CapturedPacket
from p4replica.controller.core.config.wiring import HostPort
from p4replica.emulation.capture.packet_ring import PacketRing
from p4replica.emulation.network.interfaces import network_of
from p4replica.emulation.traffic.latency import Latencies
from p4replica.emulation.traffic.playback import Playback, Played
from p4replica.emulation.traffic.replayed_packets import IPV4_BYTES, TAGS, header_bytes, tag_of, tagged_packet
from p4replica.emulation.traffic.reply_order import ReplyOrder
from p4replica.emulation.traffic.tally import Tally
from p4replica.errors import P4ReplicaError
from p4replica.p4.program import constant, header_size, pack

LATE_SECONDS = 0.05
"""A packet that is sent later than this after its time has not kept the capture's pace."""
REPLY_PATIENCE_SECONDS = 0.1
"""How long a reply waits for a request that does not arrive, beyond the delay of the links."""

PACKETS_AT_ONCE = 16
RING_SLOTS = 1024
_ETHERNET_BYTES = header_size("ethernet")

log = logging.getLogger(__name__)


@dataclass
class ReplayLog:
    """What became of a replay's packets, and how well the hosts kept to the capture's times."""

    arrived: bytearray = field(default_factory=bytearray)
    """For each packet whose time has come, in the capture's order, 1 if it has arrived."""
    late: int = 0
    """The packets that were more than LATE_SECONDS behind their time."""
    worst_lag: float = 0.0
    """The most seconds that any packet was behind its time."""


@dataclass(slots=True)
class _Journey:
    index: int
    flow: int
    packet: CapturedPacket
    ipv4_header: bytes = b""
    sent_at: float = math.inf


class _HostInterface:
    """Sends and receives whole frames on a host's interface, so that its kernel neither routes nor asks by ARP."""

    def __init__(self, host: HostPort, pid: int) -> None:
        ipv4 = constant("ETHERTYPE_IPV4")
        with network_of(pid):
            self.ring = PacketRing(RING_SLOTS, outgoing=False, only=ipv4)
            self._sender = socket.socket(socket.AF_PACKET, socket.SOCK_RAW | socket.SOCK_NONBLOCK, 0)
            self._name = next((name for _, name in socket.if_nameindex() if name.endswith("-eth0")), "")
        self._ethernet = pack("ethernet", dst=constant("SWITCH_MAC"), src=host.mac, ethertype=ipv4)

    def send(self, packet: bytearray) -> None:
        self._sender.sendto(self._ethernet + packet, (self._name, 0))

    def close(self) -> None:
        self.ring.close()
        self._sender.close()


class Replay:
    """One replay of a capture. It reads the file as it goes, and remembers only the latest TAGS packets."""

    def __init__(self, playback: Playback, host_pids: Mapping[str, int], selector: selectors.BaseSelector) -> None:
        self.tallies = [Tally(payload_bytes=0) for _ in playback.ends]
        self.latencies = [Latencies() for _ in playback.ends]
        self.log = ReplayLog()
        self._playback = playback
        self._selector = selector
        hosts = {host.name: host for ends in playback.ends for host in (ends.src, ends.dst)}
        self._interfaces = {name: _HostInterface(host, host_pids[name]) for name, host in hosts.items()}
        for name, interface in self._interfaces.items():
            selector.register(interface.ring, selectors.EVENT_READ, partial(self._receive, name))
        self._order: ReplyOrder[_Journey] = ReplyOrder(REPLY_PATIENCE_SECONDS + playback.longest_delay)
        self._by_tag: dict[int, _Journey] = {}
        self._packets = playback.packets()
        self._next = self._read()
        self._started = math.inf

    def start(self, at: float) -> None:
        """Let the capture begin at the time `at` of `time.monotonic`."""
        self._started = at

    def stop(self) -> None:
        """Send no more. Packets that still arrive are counted."""
        self._next = None
        self._order = ReplyOrder(0)

    def close(self) -> None:
        """Give up the hosts' sockets."""
        while self._interfaces:
            _, interface = self._interfaces.popitem()
            self._selector.unregister(interface.ring)
            interface.close()

    def next_time(self) -> float:
        """When there is next something to send, or infinity if there never is."""
        return min(self._next_due(), self._order.next_time())

    def send_due(self, now: float) -> None:
        """Send some of the packets that are due."""
        for journey in self._order.overdue(now):
            self._send(journey)
        for _ in range(PACKETS_AT_ONCE):
            lag = now - self._next_due()
            if not self._next or lag < 0:
                return
            self.log.worst_lag = max(self.log.worst_lag, lag)
            self.log.late += lag > LATE_SECONDS
            offered = _Journey(len(self.log.arrived), self._next.flow, self._next.packet)
            self.log.arrived.append(0)
            for journey in self._order.offer(offered.packet, offered, now):
                self._send(journey)
            self._next = self._read()

    def _read(self) -> Played | None:
        try:
            return next(self._packets, None)
        except P4ReplicaError as error:
            log.error("the replay ends early: %s", error)
            return None

    def _next_due(self) -> float:
        return self._started + self._next.packet.seconds / self._playback.speed if self._next else math.inf

    def _send(self, journey: _Journey) -> None:
        tag = journey.index % TAGS
        data = tagged_packet(journey.packet, tag)
        journey.ipv4_header = bytes(data[:IPV4_BYTES])
        journey.sent_at = time.monotonic()
        self._by_tag[tag] = journey
        # A host whose link is down cannot send, and then the packet is not counted as sent.
        with suppress(OSError):
            self._interfaces[self._playback.ends[journey.flow].src.name].send(data)
            self.tallies[journey.flow].sent += 1

    def _receive(self, host: str) -> None:
        # The selector may still name a ring that has just been closed.
        if host not in self._interfaces:
            return
        for captured in self._interfaces[host].ring.read(4 * PACKETS_AT_ONCE):
            header = captured.frame[_ETHERNET_BYTES : _ETHERNET_BYTES + IPV4_BYTES]
            journey = self._by_tag.get(tag_of(header))
            if journey and journey.ipv4_header == header and self._playback.ends[journey.flow].dst.name == host:
                self._note_arrival(journey, time.monotonic())

    def _note_arrival(self, journey: _Journey, now: float) -> None:
        tally = self.tallies[journey.flow]
        is_duplicate = bool(self.log.arrived[journey.index])
        tally.note_arrival(now - self._started, is_duplicate)
        if is_duplicate:
            return
        self.log.arrived[journey.index] = 1
        tally.payload_bytes = (tally.payload_bytes or 0) + journey.packet.length - header_bytes(journey.packet)
        self.latencies[journey.flow].add(now - journey.sent_at)
        for released in self._order.arrived(journey.packet, now):
            self._send(released)
