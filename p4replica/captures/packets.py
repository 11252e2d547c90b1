"""Find the IPv4 packets in a capture's frames, and count the frames that hold none that a switch could route."""

import logging
import struct
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from p4replica.captures.frames import NANOSECONDS, DamagedError, read_frames
from p4replica.captures.opening import CutShortError
from p4replica.errors import InputError

NOT_IPV4 = "not IPv4"
MULTICAST = "multicast or broadcast"
BAD_HEADER = "bad IPv4 header"
"""The header is cut short, or the lengths in it are impossible."""

TCP = 6
UDP = 17
TRANSPORT_HEADER_BYTES = {TCP: 20, UDP: 8}
"""The least that a header of these protocols takes."""

_IPV4_HEADER = struct.Struct("!BxHHHxB2xII")
_PORTS = struct.Struct("!HH")
_TCP_FLAGS_AT = 13
_BYTES_THAT_POLICIES_READ = {TCP: _TCP_FLAGS_AT + 1, UDP: _PORTS.size}
_MOST_TRANSPORT_BYTES = 60
_MORE_FRAGMENTS = 0x2000
_FRAGMENT_OFFSET = 0x1FFF
_LONGEST_PACKET = 2**16 - 1
_BROADCAST = 2**32 - 1

_ETHERTYPE_IPV4 = b"\x08\x00"
_VLAN_ETHERTYPES = (b"\x81\x00", b"\x88\xa8", b"\x91\x00")
_VLAN_TAG_BYTES = 4
_ETHERTYPE_MPLS = b"\x88\x47"
_MPLS_LABEL_BYTES = 4
_ETHERTYPE_PPPOE = b"\x88\x64"
_PPPOE_HEADER_BYTES = 6
_PPP_IPV4 = b"\x00\x21"

log = logging.getLogger(__name__)


class CapturedPacket(NamedTuple):
    """One IPv4 packet of a capture. A field that it lacks, or that was not captured, is 0."""

    seconds: float
    """The time since the capture's first frame. It never goes back: a packet out of order gets the latest time yet."""
    src: int
    dst: int
    proto: int
    sport: int
    dport: int
    tcp_flags: int
    length: int
    """Its IPv4 length, whatever was captured. Where segmentation offload left that 0, its length on the wire."""
    identification: int
    fragment_offset: int
    """In units of 8 bytes, as in the header. Only a packet with the offset 0 has ports and flags."""
    more_fragments: bool
    header_length: int
    """The bytes of its IPv4 header, options included."""
    start: bytes
    """Its first bytes as captured: the IPv4 header and up to 60 more, which hold any transport header whole."""


class _LinkLayer(NamedTuple):
    """What comes before the IP header in the frames of one link type."""

    header_bytes: int
    ethertype_at: int | None = None
    """None where only the IP header tells its version."""
    broadcast_mark: bytes | None = None
    """What a frame that was sent to all stations has at `broadcast_at`."""
    broadcast_at: int = 0


_RAW_IP = _LinkLayer(0)
_BSD_LOOPBACK = _LinkLayer(4)
_LINK_LAYERS = {
    1: _LinkLayer(14, ethertype_at=12, broadcast_mark=b"\xff" * 6),  # Ethernet
    113: _LinkLayer(16, ethertype_at=14, broadcast_mark=b"\0\1"),  # Linux cooked
    276: _LinkLayer(20, ethertype_at=0, broadcast_mark=b"\1", broadcast_at=10),  # Linux cooked, version 2
    **dict.fromkeys((12, 14, 101, 228, 229), _RAW_IP),
    **dict.fromkeys((0, 108), _BSD_LOOPBACK),
}


class PacketReader:
    """One pass over a capture. Iterating yields its unicast IPv4 packets, in the file's order.

    A file that is cut short gives its whole packets. Anything else that is wrong with it raises InputError.
    """

    def __init__(self, path: Path, activity: str | None = None) -> None:
        """With an `activity`, such as "judging", stderr shows how far the reading is."""
        self.path = path
        self.left_out: Counter[str] = Counter()
        """The frames so far that gave no packet, by cause."""
        self.frames = 0
        self._activity = activity
        self._is_cut_short = False
        self._packets_lacking_fields = 0
        self._first_time = 0
        self._earliest_time = 0
        self._latest_time = 0
        self._longest_step_back = 0

    def __iter__(self) -> Iterator[CapturedPacket]:
        try:
            for nanoseconds, link_type, frame, wire_length in read_frames(self.path, self._activity):
                found = _packet_in(frame, link_type, wire_length, self._seconds_at(nanoseconds))
                self.frames += 1
                if isinstance(found, str):
                    self.left_out[found] += 1
                else:
                    self._packets_lacking_fields += _lacks_fields(found)
                    yield found
        except CutShortError:
            self._is_cut_short = True
        except DamagedError as error:
            where = f"after packet {self.frames:,}" if self.frames else "before its first packet"
            raise InputError(f"{self.path}: the capture is damaged {where}: {error}") from None

    @property
    def seconds(self) -> float:
        """The time from the earliest frame so far to the latest."""
        return (self._latest_time - self._earliest_time) / NANOSECONDS

    def warn_of_flaws(self) -> None:
        """After the pass, warn if the file or its packets were cut short, or if its times are far out of order."""
        if self._is_cut_short:
            log.warning("%s: the file is cut short; using the %s whole packets in it", self.path, f"{self.frames:,}")
        if count := self._packets_lacking_fields:
            packets = "1 packet" if count == 1 else f"{count:,} packets"
            log.warning("%s: the ports or TCP flags of %s were not captured, and count as 0", self.path, packets)
        if self._longest_step_back > NANOSECONDS:
            log.warning(
                "%s: its times go back by up to %.1f s, and packets are taken in the file's order; "
                "`reordercap` sorts them",
                *(self.path, self._longest_step_back / NANOSECONDS),
            )

    def _seconds_at(self, nanoseconds: int) -> float:
        """Note a frame's time, and return the seconds from the first frame to the latest."""
        if not self.frames:
            self._first_time = self._earliest_time = self._latest_time = nanoseconds
        elif nanoseconds >= self._latest_time:
            self._latest_time = nanoseconds
        else:
            self._earliest_time = min(self._earliest_time, nanoseconds)
            self._longest_step_back = max(self._longest_step_back, self._latest_time - nanoseconds)
        return (self._latest_time - self._first_time) / NANOSECONDS


def _lacks_fields(packet: CapturedPacket) -> bool:
    """Whether a packet had ports or flags that the capture has cut off."""
    if packet.fragment_offset or packet.proto not in _BYTES_THAT_POLICIES_READ:
        return False
    return len(packet.start) < packet.header_length + _BYTES_THAT_POLICIES_READ[packet.proto] <= packet.length


def _packet_in(frame: bytes, link_type: int, wire_length: int, seconds: float) -> CapturedPacket | str:
    """Return the packet in a frame, or the cause for leaving the frame out."""
    link = _LINK_LAYERS.get(link_type)
    if link is None:
        return f"link type {link_type}, which is not Ethernet, Linux cooked or raw IP"
    ipv4_at = _find_ipv4(frame, link)
    if ipv4_at is None:
        return NOT_IPV4
    packet = _read_ipv4(frame, ipv4_at, wire_length, seconds)
    if packet is None:
        return BAD_HEADER
    if packet.dst >> 28 == 0xE or packet.dst == _BROADCAST:
        return MULTICAST
    # A subnet's broadcast. The frame alone does not tell, since scapy sends to all stations when it knows no better.
    if packet.dst & 0xFF == 0xFF and link.broadcast_mark and frame.startswith(link.broadcast_mark, link.broadcast_at):
        return MULTICAST
    return packet


def _find_ipv4(frame: bytes, link: _LinkLayer) -> int | None:
    """Return where a frame's IPv4 header starts, behind any VLAN tags, MPLS labels or PPPoE, or None if it has none."""
    start, ethertype_at, _, _ = link
    if ethertype_at is None:
        return _if_version_4(frame, start)
    ethertype = frame[ethertype_at : ethertype_at + 2]
    while ethertype in _VLAN_ETHERTYPES:
        start += _VLAN_TAG_BYTES
        ethertype = frame[start - 2 : start]
    if ethertype == _ETHERTYPE_IPV4:
        return start
    if ethertype == _ETHERTYPE_MPLS:
        return _if_version_4(frame, _end_of_labels(frame, start))
    if ethertype == _ETHERTYPE_PPPOE and frame.startswith(_PPP_IPV4, start + _PPPOE_HEADER_BYTES):
        return start + _PPPOE_HEADER_BYTES + len(_PPP_IPV4)
    return None


def _if_version_4(frame: bytes, start: int) -> int | None:
    """Return `start` if what begins there has the version of IPv4."""
    return start if len(frame) > start and frame[start] >> 4 == 4 else None


def _end_of_labels(frame: bytes, start: int) -> int:
    """Return where a stack of MPLS labels ends. The last label has the lowest bit of its third byte set."""
    for label_at in range(start, len(frame) - _MPLS_LABEL_BYTES, _MPLS_LABEL_BYTES):
        if frame[label_at + 2] & 1:
            return label_at + _MPLS_LABEL_BYTES
    return len(frame)


def _read_ipv4(frame: bytes, at: int, wire_length: int, seconds: float) -> CapturedPacket | None:
    """Read the packet that starts `at` a place in a frame. Return None if its IPv4 header is bad."""
    if len(frame) < at + _IPV4_HEADER.size:
        return None
    version_and_words, length, identification, fragment, proto, src, dst = _IPV4_HEADER.unpack_from(frame, at)
    header_length = (version_and_words & 0xF) * 4
    length = length or min(wire_length - at, _LONGEST_PACKET)
    if version_and_words >> 4 != 4 or not _IPV4_HEADER.size <= header_length <= length:
        return None
    start = frame[at : at + min(length, header_length + _MOST_TRANSPORT_BYTES)]
    offset = fragment & _FRAGMENT_OFFSET
    sport = dport = tcp_flags = 0
    if proto in TRANSPORT_HEADER_BYTES and not offset and len(start) >= header_length + _PORTS.size:
        sport, dport = _PORTS.unpack_from(start, header_length)
        if proto == TCP and len(start) > header_length + _TCP_FLAGS_AT:
            tcp_flags = start[header_length + _TCP_FLAGS_AT]
    has_more = fragment & _MORE_FRAGMENTS != 0
    return CapturedPacket(
        seconds,
        src,
        dst,
        proto,
        sport,
        dport,
        tcp_flags,
        length,
        identification,
        offset,
        has_more,
        header_length,
        start,
    )
