"""Real traffic between the hosts, counted where it is sent and where it arrives."""

import math
import selectors
import socket
import struct
import time
from array import array
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

from p4replica.controller.core.config.wiring import FlowEnds, HostPort, flow_ends
from p4replica.controller.runtime.frames import udp_payload_size
from p4replica.controller.runtime.pacing import Pacer
from p4replica.emulation.network.interfaces import network_of
from p4replica.emulation.sandbox.background_process import BackgroundTask
from p4replica.emulation.traffic.latency import Latencies
from p4replica.emulation.traffic.packets import build_packet, packet_of, payload_start
from p4replica.emulation.traffic.playback import Playback
from p4replica.emulation.traffic.replay import Replay, ReplayLog
from p4replica.emulation.traffic.tally import Tally
from p4replica.emulation.traffic.whole_frames import seconds_of
from p4replica.errors import InputError, RunError
from p4replica.topologies.model import Flow
from p4replica.topologies.services import UDP

FRAMES_AT_ONCE = 16
RECEIVE_BUFFER = 2**21
_LONGEST_HEADERS = 40
# The run, the flow, the frame's number in it, and when it was sent.
_PAYLOAD = struct.Struct("!IIId")


@dataclass(frozen=True)
class Stream:
    """A flow as frames: how many, evenly spread over which seconds."""

    ends: FlowEnds
    start: float
    seconds: float
    frames: int
    crafted_for: Flow | None = None
    """Its flow, if its packets are built header by header and sent raw. Other streams use a plain UDP socket."""


class FrameLog(NamedTuple):
    """When each frame of a stream of raw packets was sent, and whether it arrived."""

    sent_at: Sequence[float]
    """Seconds after the start."""
    arrived: bytearray


def streams_of(
    flows: Sequence[Flow], hosts: Sequence[HostPort], unit_rate: float, duration: float, judged: bool = False
) -> list[Stream]:
    """Make a stream of each flow, with the nearest whole number of frames. `judged` says that there is a policy."""
    streams = []
    for flow, ends in zip(flows, flow_ends(flows, hosts), strict=True):
        if ends is None:
            raise InputError(f"the flow from {flow.src} to {flow.dst} cannot be sent: it needs a host at each end")
        seconds = seconds_of(flow, duration)
        frames = round(flow.demand * unit_rate * seconds)
        streams.append(Stream(ends, flow.start, seconds, frames, flow if judged or flow.service else None))
    return streams


FlowOf = Callable[[bytes], int | None]
"""Tells the number of the flow that an IPv4 packet of a run belongs to."""


def flow_of(packet: bytes) -> int | None:
    """The number of the stream that an IPv4 packet of `Traffic` belongs to."""
    at = payload_start(packet)
    return _PAYLOAD.unpack_from(packet, at)[1] if len(packet) >= at + _PAYLOAD.size else None


class Traffic(BackgroundTask):
    """Sends and receives the frames of all hosts: those of streams, or the packets of a capture.

    One process holds a socket in every host's namespace, so that all hosts keep one clock.
    """

    def __init__(self, host_pids: Mapping[str, int]) -> None:
        super().__init__()
        self._pids = host_pids
        self._sockets: dict[tuple[str, int, int, int], socket.socket] = {}
        self._streams: Sequence[Stream] = ()
        self._sent_at: list[array[float]] = []
        self._pacer: Pacer[int] = Pacer()
        self._padding = bytes(udp_payload_size() - _PAYLOAD.size)
        self._run = 0
        self._started = 0.0
        self._routes: list[tuple[socket.socket, tuple[str, int]]] = []
        self._tallies: list[Tally] = []
        self._seen: list[bytearray] = []
        self._latencies: list[Latencies] = []
        self._replay: Replay | None = None

    def prepare(self, streams: Sequence[Stream]) -> None:
        """Stop, open the sockets that these streams need, and start counting afresh."""
        self.stop()
        if self._replay:
            self._replay.close()
            self._replay = None
        self._run += 1
        self._streams = streams
        self._routes = [self._open_both_ends(stream) for stream in streams]
        self._sent_at = [array("d") for _ in streams]
        self._tallies = [Tally() for _ in streams]
        self._seen = [bytearray() for _ in streams]
        self._latencies = [Latencies() for _ in streams]

    def prepare_replay(self, playback: Playback) -> None:
        """As `prepare`, for the packets of a capture."""
        self.prepare(())
        self._replay = Replay(playback, self._pids, self.selector)
        self._tallies = self._replay.tallies
        self._latencies = self._replay.latencies

    def start(self, at: float) -> None:
        """Start to send what was prepared, at the time `at` of `time.monotonic`."""
        self._started = at
        if self._replay:
            self._replay.start(at)
        for index, stream in enumerate(self._streams):
            self._pacer.add(index, at + stream.start, stream.seconds / max(stream.frames, 1), stream.frames)

    def stop(self) -> None:
        """Send no more. Frames that still arrive are counted."""
        self._pacer.clear()
        if self._replay:
            self._replay.stop()

    def is_idle(self) -> bool:
        """Whether no frame is left to send."""
        return math.isinf((self._replay or self._pacer).next_time())

    def tallies(self) -> list[Tally]:
        """What the hosts have counted of each stream since `prepare`."""
        return [replace(tally) for tally in self._tallies]

    def frame_logs(self) -> list[FrameLog]:
        """For each stream, when its frames were sent and which of them have arrived."""
        return list(map(FrameLog, self._sent_at, self._seen))

    def replay_log(self) -> ReplayLog:
        """What has become of the packets of the capture that was prepared."""
        assert self._replay
        return self._replay.log

    def latencies(self) -> list[Latencies]:
        """For each stream, the one-way delays of the frames that have arrived."""
        return self._latencies

    def send_due(self, now: float) -> float:
        """Send some of the frames that are due, and return when the next is."""
        if self._replay:
            self._replay.send_due(now)
            return self._replay.next_time()
        for index, _ in self._pacer.due(now, FRAMES_AT_ONCE):
            sender, address = self._routes[index]
            tally = self._tallies[index]
            stream = self._streams[index]
            sent_at = time.monotonic()
            payload = _PAYLOAD.pack(self._run, index, tally.sent, sent_at)
            flow = stream.crafted_for
            data = build_packet(packet_of(flow, stream.ends, tally.sent), payload) if flow else payload + self._padding
            # A host whose link is down cannot send, and then the frame is not counted as sent.
            with suppress(OSError):
                sender.sendto(data, address)
                if flow:
                    self._sent_at[index].append(sent_at - self._started)
                self._seen[index].append(0)
                tally.sent += 1
        return self._pacer.next_time()

    def _open_both_ends(self, stream: Stream) -> tuple[socket.socket, tuple[str, int]]:
        """Open the receiver's socket and the sender's. Return the latter, and the address that it must send to."""
        ends = stream.ends
        if stream.crafted_for:
            self._socket(ends.dst, port=0, raw=stream.crafted_for.proto or UDP)
            return self._socket(ends.src, port=0, raw=socket.IPPROTO_RAW), (str(ends.dst.ip), 0)
        self._socket(ends.dst, port=ends.dst_port, raw=0)
        return self._socket(ends.src, port=0, raw=0), (str(ends.dst.ip), ends.dst_port)

    def _socket(self, host: HostPort, port: int, raw: int) -> socket.socket:
        """A UDP socket, or a raw one for the protocol `raw`.

        Sockets stay open for good: a closed port would answer a late frame with ICMP, which states would count.
        """
        key = host.name, int(host.ip), port, raw
        if key not in self._sockets:
            kind = socket.SOCK_RAW if raw else socket.SOCK_DGRAM
            with network_of(self._pids[host.name]):
                opened = socket.socket(socket.AF_INET, kind | socket.SOCK_NONBLOCK, raw)
            opened.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, RECEIVE_BUFFER)
            try:
                opened.bind((str(host.ip), port))
            except OSError as error:
                what = f"a socket for protocol {raw}" if raw else f"UDP port {port}"
                raise RunError(f"host {host.name} cannot open {what}: {error.strerror}") from None
            self.selector.register(opened, selectors.EVENT_READ, partial(self._receive, opened, bool(raw)))
            self._sockets[key] = opened
        return self._sockets[key]

    def _receive(self, receiver: socket.socket, raw: bool) -> None:
        now = time.monotonic() - self._started
        with suppress(OSError, struct.error):
            for _ in range(4 * FRAMES_AT_ONCE):
                data = receiver.recv(_LONGEST_HEADERS + _PAYLOAD.size)
                run, index, number, sent_at = _PAYLOAD.unpack_from(data, payload_start(data) if raw else 0)
                if run != self._run or index >= len(self._seen) or number >= len(self._seen[index]):
                    continue
                # A raw socket has copies of what UDP sockets receive.
                if raw != bool(self._streams[index].crafted_for):
                    continue
                is_duplicate = bool(self._seen[index][number])
                self._tallies[index].note_arrival(now, is_duplicate)
                if not is_duplicate:
                    self._seen[index][number] = 1
                    self._latencies[index].add(time.monotonic() - sent_at)
