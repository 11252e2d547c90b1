"""Which packets of a capture are replayed, and in which flow. The capture is read anew for each pass."""

import struct
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

from p4replica.captures.packets import CapturedPacket
from p4replica.controller.core.config.wiring import FlowEnds
from p4replica.emulation.traffic.replayed_packets import sent_for
from p4replica.errors import InputError, RunError
from p4replica.topologies.addresses import Owners, addressed_hosts
from p4replica.topologies.captured import UsedPackets
from p4replica.topologies.model import Capture, Network

TOO_LONG = "longer than the MTU"
PAST_DURATION = "after --duration"

_ADDRESSES = struct.Struct("!12xII")

HostPair = tuple[str, str]


class Played(NamedTuple):
    """A packet to send, and the number of its flow."""

    flow: int
    packet: CapturedPacket
    number: int
    """Its number in the file, counted from 1 as Wireshark does. The segments of a packet share it."""


@dataclass(frozen=True)
class Survey:
    """What a replay will send."""

    capture: Capture
    """The packets that are used, those that are left out, and how much of the capture's time is replayed."""
    frames: Mapping[HostPair, int]
    segmented: int
    """How many of the used packets are sent as several segments."""


def survey(network: Network, capture: Capture, duration: float | None) -> Survey:
    """Count what a replay of the capture's first `duration` seconds sends. Refuse one that would send nothing."""
    frames: Counter[HostPair] = Counter()
    left_out = Counter({PAST_DURATION: capture.packets})
    segmented = 0
    for packet, src_host, dst_host in UsedPackets(network, capture.path, "preparing to replay"):
        if duration is not None and packet.seconds > duration:
            break
        left_out[PAST_DURATION] -= 1
        if segments := len(sent_for(packet)):
            frames[src_host, dst_host] += segments
            segmented += segments > 1
        else:
            left_out[TOO_LONG] += 1
    if duration is None and left_out[PAST_DURATION]:
        raise InputError(f"{capture.path} has changed since it was first read")
    left_out = +left_out
    if not frames:
        causes = "; ".join(f"{cause}: {count:,}" for cause, count in left_out.items())
        raise InputError(f"{capture.path}: no packet is left to replay ({causes})")
    # As for the demands, packets that all have one time are taken as those of one second.
    seconds = capture.seconds or 1.0
    replayed = replace(
        capture,
        packets=capture.packets - left_out.total(),
        left_out={**capture.left_out, **left_out},
        seconds=min(seconds, duration or seconds),
    )
    return Survey(replayed, dict(frames), segmented)


@dataclass(frozen=True)
class Playback:
    """A capture to replay between the hosts of a network."""

    network: Network
    path: Path
    ends: tuple[FlowEnds, ...]
    """The flows in which packets are counted. Those between two hosts count in the first flow of those hosts."""
    speed: float
    duration: float | None
    """The seconds of the capture after which it is cut short."""
    longest_delay: float
    """The most seconds for which shaped links may hold a packet."""

    def packets(self, activity: str | None = None) -> Iterator[Played]:
        """Yield what is sent, in the capture's order. With an `activity`, stderr shows how far the reading is."""
        used = UsedPackets(self.network, self.path, activity)
        for packet, src_host, dst_host in used:
            if self.duration is not None and packet.seconds > self.duration:
                return
            for sent in sent_for(packet):
                flow = self._flow_numbers.get((src_host, dst_host))
                if flow is None:
                    raise RunError(f"{self.path} has changed since it was first read")
                yield Played(flow, sent, used.reader.frames)

    def flow_of(self, packet: bytes) -> int | None:
        """The number of the flow that a replayed IPv4 packet belongs to."""
        src, dst = map(self._owners.owner_of, _ADDRESSES.unpack_from(packet))
        return self._flow_numbers.get((src, dst)) if src and dst else None

    @cached_property
    def _flow_numbers(self) -> dict[HostPair, int]:
        numbers: dict[HostPair, int] = {}
        for number, ends in enumerate(self.ends):
            numbers.setdefault((ends.src.name, ends.dst.name), number)
        return numbers

    @cached_property
    def _owners(self) -> Owners:
        return Owners(addressed_hosts(self.network))
