"""Gives links their rate, delay and loss, in user space, since many kernels have no netem.

A shaped link is two veth pairs, from each switch to the shaper's own network namespace. There, an interface has the
name of the switch's interface that it faces. Ideal links never come here.
"""

import heapq
import itertools
import math
import os
import random
import selectors
import socket
import time
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

from p4replica.emulation.capture.packet_ring import PacketRing, all_but
from p4replica.emulation.capture.remaining_route import ethertype_of, read_remaining_route
from p4replica.emulation.links.link_model import CLASSES, CONTROL, DATA, SYNC, LinkModel
from p4replica.emulation.network.interfaces import ip_batch, leave_network, turn_ipv6_off, turn_offloads_off
from p4replica.emulation.sandbox.background_process import BackgroundTask
from p4replica.emulation.traffic.generator import FlowOf
from p4replica.p4.program import constant
from p4replica.topologies.model import Shape

FRAMES_AT_ONCE = 32
DATA_SLOTS = 4096
URGENT_SLOTS = 2048
SEND_BUFFER = 2**23

Ends = tuple[str, str]


class DroppedFrame(NamedTuple):
    """What a link knows of a frame that it drops."""

    link: Ends
    kind: str
    cause: str
    steps: tuple[int, ...] = ()
    """What was left of its route, while flows are followed."""
    flow: int | None = None


@dataclass(frozen=True, slots=True)
class _Direction:
    link: Ends
    model: LinkModel
    exit: tuple[str, int]


class Shaper(BackgroundTask):
    """Holds each frame back for as long as its link would take, and then sends it on.

    Links drop nothing until `let_drop`, so that a network starts as surely as an ideal one.
    """

    def __init__(self) -> None:
        super().__init__()
        # epoll would round every wait up to a millisecond.
        self.selector = selectors.SelectSelector()
        leave_network()
        turn_ipv6_off()
        self._directions: dict[int, _Direction] = {}
        self._under_way: list[tuple[float, int, tuple[str, int], bytes]] = []
        self._numbers = itertools.count()
        self._dropping = False
        self._flow_of: FlowOf | None = None
        self._dropped: Counter[DroppedFrame] = Counter()
        self._sender = socket.socket(socket.AF_PACKET, socket.SOCK_RAW | socket.SOCK_NONBLOCK, 0)
        self._sender.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, SEND_BUFFER)
        data = constant("ETHERTYPE_DATA")
        self._priorities = {data: DATA, constant("ETHERTYPE_SYNC"): SYNC, constant("ETHERTYPE_CONTROL"): CONTROL}
        # Data has a ring of its own, so that no probe is crowded out when there is more than this process can take.
        urgent = PacketRing(URGENT_SLOTS, outgoing=False, bpf_filter=all_but(data))
        self._rings = urgent, PacketRing(DATA_SLOTS, outgoing=False, only=data)
        for ring in self._rings:
            self.selector.register(ring, selectors.EVENT_READ, partial(self._receive, ring))

    def pid(self) -> int:
        """The id of this process, by which others name its network namespace."""
        return os.getpid()

    def connect(self, interfaces: Mapping[Ends, str]) -> None:
        """Start to carry frames. Each directed link has the interface that its frames come in by."""
        ip_batch(f"link set dev {interface} up" for interface in interfaces.values())
        turn_offloads_off(interfaces.values())
        for (a, b), interface in interfaces.items():
            self._directions[socket.if_nametoindex(interface)] = _Direction(
                (a, b), LinkModel(Shape()), (interfaces[b, a], 0)
            )

    def reshape(self, shapes: Mapping[Ends, Shape]) -> None:
        """Give links new shapes. Those that are not named stay as they are."""
        for direction in self._directions.values():
            if direction.link in shapes:
                direction.model.reshape(shapes[direction.link])

    def let_drop(self, dropping: bool) -> None:
        """Turn random loss and the limits of the queues on or off."""
        self._dropping = dropping

    def follow_flows(self, flow_of: FlowOf) -> None:
        """Note the flow and the remaining route of each dropped frame. This suits only a measured run."""
        self._flow_of = flow_of

    def dropped(self) -> Counter[DroppedFrame]:
        """How many frames of each description the links have dropped."""
        return self._dropped

    def missed(self) -> int:
        """The frames that were lost because this process could not keep up."""
        return sum(ring.missed() for ring in self._rings)

    def is_idle(self) -> bool:
        """Take in the frames that are waiting, and say whether none is under way."""
        for ring in self._rings:
            self._receive(ring)
        return not self._under_way

    def send_due(self, now: float) -> float:
        """Send the frames that have reached the far end of their link, and return when the next will."""
        under_way = self._under_way
        send = self._sender.sendto
        while under_way and under_way[0][0] <= now:
            _, _, exit_, frame = heapq.heappop(under_way)
            try:  # noqa: SIM105 (suppress would cost as much as the rest)
                send(frame, exit_)
            except OSError:
                pass
        return under_way[0][0] if under_way else math.inf

    def _receive(self, ring: PacketRing) -> None:
        # A frame's time counts from when the kernel saw it, so what it waited for this process is part of its delay.
        wall = time.time_ns()
        now = time.monotonic()
        for interface, _, nanoseconds, frame, _ in ring.read(FRAMES_AT_ONCE):
            if not (direction := self._directions.get(interface)):
                continue
            priority = self._priorities.get(ethertype_of(frame), DATA)
            model = direction.model
            # The wait is kept within bounds, since the wall clock may have been set meanwhile.
            entered = now + min(max((nanoseconds - wall) / 1e9, -1.0), 0.001)
            if self._dropping and random.random() < model.loss:
                self._note(DroppedFrame(direction.link, CLASSES[priority], "loss"), frame)
            elif self._dropping and model.is_full(priority, entered):
                self._note(DroppedFrame(direction.link, CLASSES[priority], "queue"), frame)
            else:
                due = model.carry(priority, len(frame), entered)
                heapq.heappush(self._under_way, (due, next(self._numbers), direction.exit, frame))

    def _note(self, dropped: DroppedFrame, frame: bytes) -> None:
        if self._flow_of and (route := read_remaining_route(frame)):
            flow = self._flow_of(route.payload) if dropped.kind == "data" else None
            dropped = dropped._replace(steps=route.steps, flow=flow)
        self._dropped[dropped] += 1
