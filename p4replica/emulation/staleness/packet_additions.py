"""What a packet may add to the states at which it stops. Pure."""

import struct
from collections import defaultdict
from functools import lru_cache

from p4replica.controller.core.tables.policy_rules import packed_key
from p4replica.policy.diagram import IS_FRAGMENT, Diagram
from p4replica.policy.interpreter import Packet
from p4replica.policy.policy import Policy
from p4replica.policy.statements import FieldIn, Write
from p4replica.topologies.services import ICMP, TCP, UDP

_IPV4 = struct.Struct("!BBH2xHBB2xII")
_TRANSPORT = struct.Struct("!HH9xB")
_FRAGMENT_OFFSET = 0x1FFF


def read_packet(data: bytes) -> Packet:
    """Parse an IPv4 packet. A later fragment has no ports here, though a switch gives it those of the first."""
    version_and_words, tos, length, fragment, ttl, proto, src, dst = _IPV4.unpack_from(data)
    payload = b"" if fragment & _FRAGMENT_OFFSET else data[4 * (version_and_words & 0xF) : length]
    transport = payload if proto in (TCP, UDP) else b""
    icmp_type = payload[0] if proto == ICMP and payload else 0
    sport, dport, flags = _TRANSPORT.unpack_from(transport.ljust(_TRANSPORT.size, b"\0"))
    if proto != TCP:
        flags = 0
    syn = flags >> 1 & 1
    ack = flags >> 4 & 1
    fin = flags & 1
    rst = flags >> 2 & 1
    return Packet(src, dst, proto, sport, dport, length, syn, ack, fin, rst, ttl, tos >> 2, icmp_type)


def _passes(packet: Packet, test: FieldIn) -> bool:
    value = 0 if test == IS_FRAGMENT else getattr(packet, test.field)
    return any(low <= value <= high for low, high in test.ranges)


class PacketAdditions:
    """Tells under which keys a packet may add to a state: those that the policy writes, or else its destination."""

    def __init__(self, policy: Policy | None) -> None:
        self._diagram = policy and Diagram(policy.compile().statements)
        self._written = lru_cache(maxsize=4096)(self._walk)

    def keys(self, packet: Packet, state: str) -> list[int]:
        """List the keys in the form that `Kind.locate` takes.

        Where a reading decides whether the policy writes, it is taken to write.
        """
        return self._written(packet).get(state, []) if self._diagram else [packet.dst]

    def _walk(self, packet: Packet) -> dict[str, list[int]]:
        """Collect the writes on every path that the packet can take through the policy's decision diagram."""
        assert self._diagram
        written = defaultdict(list)
        ahead = {self._diagram.first}
        while ahead:
            number = max(ahead)
            ahead.remove(number)
            node = self._diagram.nodes[number]
            if isinstance(node.does, FieldIn):
                ahead.add(node.yes if _passes(packet, node.does) else node.no)
            elif node.does:
                ahead |= {node.yes, node.no}
            if isinstance(node.does, Write):
                values = [getattr(packet, field) for field in node.does.key]
                written[node.does.state].append(packed_key(values) if values else packet.dst)
        return written
