"""Turn a captured packet into what is sent for it: its own headers, and zeros for payload. Pure.

Only the IPv4 checksum is not the capture's. It is wrong on purpose, so that the receiving kernel discards the packet
before it could answer, reassemble or forward it. It also holds the packet's *tag*, by which its arrival is recognized.
"""

import struct
from collections.abc import Iterator, Sequence

from p4replica.captures.packets import TCP, TRANSPORT_HEADER_BYTES, CapturedPacket
from p4replica.emulation.network.layout import HOST_MTU

TAGS = 2**15
"""A tag is a number below this. The checksum's remaining bit keeps it from being right by chance."""

IPV4_BYTES = 20
_ICMP = 1
_ICMP_HEADER_BYTES = 8
_LENGTH_AND_ID_AT = 2
_CHECKSUM_AT = 10
_TCP_SEQUENCE_AT = 4
_TCP_WORDS_AT = 12
_TCP_FLAGS_AT = 13
_SYN = 0x02
_FIN_AND_PUSH = 0x09


def header_bytes(packet: CapturedPacket) -> int:
    """How many of a packet's bytes are its IPv4 header and its TCP, UDP or ICMP header."""
    transport = _ICMP_HEADER_BYTES if packet.proto == _ICMP else TRANSPORT_HEADER_BYTES.get(packet.proto, 0)
    words_at = packet.header_length + _TCP_WORDS_AT
    if packet.fragment_offset:
        transport = 0
    elif packet.proto == TCP and len(packet.start) > words_at:
        transport = max(transport, 4 * (packet.start[words_at] >> 4))
    return min(packet.header_length + transport, packet.length)


def sent_for(packet: CapturedPacket) -> Sequence[CapturedPacket]:
    """The packet itself if it fits the MTU, or else the TCP segments that it stood for. Others cannot be sent."""
    if packet.length <= HOST_MTU:
        return (packet,)
    is_fragment = packet.fragment_offset or packet.more_fragments
    return list(_segments_of(packet)) if packet.proto == TCP and not is_fragment else ()


def _segments_of(packet: CapturedPacket) -> Iterator[CapturedPacket]:
    """Split a TCP packet as a network card would: SYN stays with the first segment, and FIN and PSH with the last."""
    headers = header_bytes(packet)
    payload = packet.length - headers
    room = HOST_MTU - headers
    start = bytearray(packet.start[:headers].ljust(headers, b"\0"))
    sequence_at = packet.header_length + _TCP_SEQUENCE_AT
    (sequence,) = struct.unpack_from("!I", start, sequence_at)
    for index, offset in enumerate(range(0, payload, room)):
        flags = packet.tcp_flags
        if index:
            flags &= ~_SYN
        if offset + room < payload:
            flags &= ~_FIN_AND_PUSH
        start[packet.header_length + _TCP_FLAGS_AT] = flags
        struct.pack_into("!I", start, sequence_at, (sequence + offset) % 2**32)
        length = headers + min(room, payload - offset)
        identification = (packet.identification + index) % 2**16
        yield packet._replace(length=length, tcp_flags=flags, identification=identification, start=bytes(start))


def tagged_packet(packet: CapturedPacket, tag: int) -> bytearray:
    """Build the bytes of the IPv4 packet to send. What was not captured of its headers is 0."""
    headers = packet.start[: header_bytes(packet)]
    data = bytearray(headers.ljust(packet.length, b"\0"))
    struct.pack_into("!HH", data, _LENGTH_AND_ID_AT, packet.length, packet.identification)
    struct.pack_into("!H", data, _CHECKSUM_AT, tag)
    # The checksum is right if the header's 16-bit words add up to a multiple of 65,535, and then so is the whole.
    if int.from_bytes(data[: packet.header_length], "big") % 0xFFFF == 0:
        struct.pack_into("!H", data, _CHECKSUM_AT, tag + TAGS)
    return data


def tag_of(data: bytes) -> int:
    """The tag of an IPv4 packet that `tagged_packet` has built."""
    return int.from_bytes(data[_CHECKSUM_AT : _CHECKSUM_AT + 2], "big") % TAGS
