"""Watch the replicas' ports during a measurement. It sends nothing, and no frame waits for it."""

import math
import os
import socket
import time
from collections.abc import Mapping

from p4replica.controller.core.tables.rules import Slots
from p4replica.emulation.capture.packet_ring import (
    ABOVE,
    DIRECTION,
    EQUAL,
    KEEP,
    LOAD_BYTE,
    LOAD_TYPE,
    SLOT_BYTES,
    BpfFilter,
    PacketRing,
)
from p4replica.emulation.network.layout import Layout
from p4replica.emulation.sandbox.background_process import BackgroundTask
from p4replica.emulation.staleness.frame_events import FrameEvents, replicated
from p4replica.emulation.staleness.summary import Staleness
from p4replica.emulation.traffic.generator import FlowOf
from p4replica.p4.program import constant, header_size
from p4replica.planner.model.plan import Plan

SLOTS = 16384
# Frames bear the kernel's times, so they can wait, and need not wake this process one by one.
POLL_SECONDS = 0.05
NICENESS = 5
HEADERS_BYTES = 256


def _bpf_filter() -> BpfFilter:
    """Keep whole sync frames, and the start of incoming frames that are a host's or have a state as their next step."""
    return (
        LOAD_TYPE,
        (EQUAL, 0, 1, constant("ETHERTYPE_SYNC")),
        (KEEP, 0, 0, SLOT_BYTES),
        (EQUAL, 3, 0, constant("ETHERTYPE_IPV4")),
        (EQUAL, 0, 5, constant("ETHERTYPE_DATA")),
        (LOAD_BYTE, 0, 0, header_size("ethernet") + header_size("route") - 1),
        (ABOVE, 0, 3, constant("FIRST_STATE_STEP") - 1),
        (LOAD_BYTE, 0, 0, DIRECTION),
        (EQUAL, 1, 0, socket.PACKET_OUTGOING),
        (KEEP, 0, 0, HEADERS_BYTES),
        (KEEP, 0, 0, 0),
    )


class Observer(BackgroundTask):
    """Captures the frames at the replicas' ports and passes them to `FrameEvents`, with times of `time.monotonic`."""

    def __init__(self, plan: Plan, layout: Layout) -> None:
        super().__init__()
        os.nice(NICENESS)
        self._plan = plan
        self._layout = layout
        replicas = {switch for state in replicated(plan) for switch in plan.replicas[state.name]}
        ports = [(switch, port) for (switch, _), port in layout.ports.items()]
        ports += [(host.switch, host.port) for host in layout.hosts]
        self._places = {socket.if_nametoindex(layout.interface(*at)): at for at in ports if at[0] in replicas}
        self._watch: tuple[PacketRing, FrameEvents] | None = None

    def begin(self, slots: Slots, clock_offsets: Mapping[str, float], flow_of: FlowOf) -> None:
        """Start to watch. Call this while no frame is under way and nothing has been counted."""
        events = FrameEvents(self._plan, self._layout.ports, slots, clock_offsets, time.monotonic(), flow_of)
        self._watch = PacketRing(SLOTS, bpf_filter=_bpf_filter()), events

    def end(self, at: float) -> None:
        """Note that the traffic ended at the time `at`. Call this while no frame is under way."""
        self._read().end(at)

    def staleness(self, targets: Mapping[str, float | None]) -> dict[str, Staleness]:
        """Sum up how stale each replicated state was. There are no figures if any frame was missed."""
        assert self._watch
        found = self._read().staleness(targets)
        if self._watch[0].missed():
            return dict.fromkeys(found, Staleness(unmeasured="the machine was too busy to look at every frame"))
        return found

    def send_due(self, now: float) -> float:
        """Read the frames that are waiting, and return when to look again. The observer sends nothing."""
        # Once a frame is missed there will be no figure, and the switches need the time.
        if not self._watch or self._watch[0].missed():
            return math.inf
        self._read()
        return now + POLL_SECONDS

    def _read(self) -> FrameEvents:
        assert self._watch
        ring, events = self._watch
        ahead = time.time() - time.monotonic()
        for interface, outgoing, nanoseconds, frame, _ in ring.read(SLOTS):
            if place := self._places.get(interface):
                events.see(*place, outgoing, nanoseconds / 1e9 - ahead, frame)
        return events
