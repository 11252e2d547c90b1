"""IPv4 packets as bytes, put together without the product's help."""

import itertools
import struct

from bench.fabric import ADDRESSES
from p4replica.policy.interpreter import Packet

TCP, UDP, ICMP = 6, 17, 1


def packet(src, dst, proto=UDP, sport=0, dport=0, length=100, **others):
    return Packet(ADDRESSES[src], ADDRESSES[dst], proto, sport, dport, length, **others)


def ipv4(packet, payload, options=b"", ident=0, offset=0, more=False):
    words, fragment = 5 + len(options) // 4, more << 13 | offset // 8
    # The two bits below the DSCP are set, so that they would show if they were taken for a part of it.
    start = 0x40 | words, packet.dscp << 2 | 3, 4 * words + len(payload), ident, fragment
    header = struct.pack("!BBHHHBBHII", *start, packet.ttl, packet.proto, 0, packet.src, packet.dst)
    return header + options + payload


def payload_of(packet, options=b""):
    """Filled with bytes that would read as ports and flags, were they taken for those."""
    head = struct.pack("!HH", packet.sport, packet.dport) if packet.proto in (TCP, UDP) else b""
    if packet.proto == ICMP:
        head = bytes([packet.icmp_type])
    if packet.proto == TCP:
        head += bytes(8) + bytes([5 << 4, packet.fin | packet.syn << 1 | packet.rst << 2 | packet.ack << 4 | 0xE8])
    return head.ljust(packet.length - 20 - len(options), b"\xff")


def whole(packet, options=b""):
    return ipv4(packet, payload_of(packet, options), options)


def fragments(packet, *cuts, ident=7):
    """Its payload, cut at these offsets."""
    payload, edges = payload_of(packet), (0, *cuts, None)
    return [
        ipv4(packet, payload[start:end], ident=ident, offset=start, more=end is not None)
        for start, end in itertools.pairwise(edges)
    ]
