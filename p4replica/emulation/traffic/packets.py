"""The packets of a flow that has a protocol, ports or a pattern of its own, or that a policy judges. Pure."""

import struct

from p4replica.controller.core.config.wiring import PORT_BLOCK, FlowEnds
from p4replica.controller.runtime.frames import udp_payload_size
from p4replica.p4.program import header_size, pack
from p4replica.policy.interpreter import Packet
from p4replica.switch.hashes import csum16
from p4replica.topologies.model import Flow
from p4replica.topologies.services import ICMP, SCAN, SYN_FLOOD, TCP, UDP

_ECHO_REQUEST = 8


def packet_of(flow: Flow, ends: FlowEnds, number: int) -> Packet:
    """Choose the header fields of a flow's packet with this number.

    A TCP flow opens with a SYN. A scan goes up from port 1, and a flood keeps changing its source port.
    """
    proto = flow.proto or UDP
    packet = Packet(int(ends.src.ip), int(ends.dst.ip), proto, length=header_size("ipv4") + 8 + udp_payload_size())
    if proto == ICMP:
        return packet._replace(icmp_type=_ECHO_REQUEST)
    if proto not in (TCP, UDP):
        return packet
    opens = proto == TCP and (number == 0 or flow.pattern is not None)
    return packet._replace(
        sport=ends.src_port + (number % PORT_BLOCK if flow.pattern == SYN_FLOOD else 0),
        dport=1 + number % 65535 if flow.pattern == SCAN else ends.dst_port,
        syn=int(opens),
        ack=int(proto == TCP and not opens),
    )


def payload_start(packet: bytes) -> int:
    """The offset of the payload in an IPv4 packet without options."""
    return header_size("ipv4") + (20 if packet[9:10] == bytes([TCP]) else 8)


def build_packet(packet: Packet, payload: bytes) -> bytes:
    """Build the bytes of an IPv4 packet for a raw socket.

    Its TCP, UDP or ICMP checksum is wrong on purpose, so that the receiving kernel sends no answer.
    """
    size = packet.length - header_size("ipv4")
    pseudo = struct.pack("!IIHH", packet.src, packet.dst, packet.proto, size)
    # `before` and `after` are the bytes on either side of the checksum.
    if packet.proto == TCP:
        flags = packet.syn << 1 | packet.ack << 4
        before = struct.pack("!HH8xBBH", packet.sport, packet.dport, 5 << 4, flags, 65535)
        after = bytes(2)
    elif packet.proto == UDP:
        before = struct.pack("!HHH", packet.sport, packet.dport, size)
        after = b""
    else:
        before = bytes([packet.icmp_type, 0])
        after = bytes(4)
        pseudo = b""
    after = (after + payload).ljust(size - len(before) - 2, b"\0")
    # The wrong checksum must be neither 0, which in UDP stands for none, nor its twin 0xffff.
    wrong = 2 if csum16(pseudo + before + after) == 1 else 1
    fields = {"length": packet.length, "protocol": packet.proto, "src": packet.src, "dst": packet.dst}
    header = pack("ipv4", version=4, ihl=5, tos=packet.dscp << 2, ttl=packet.ttl, **fields)
    return header + before + wrong.to_bytes(2, "big") + after
