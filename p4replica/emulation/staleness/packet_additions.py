"""What a packet may add to the states at which it stops. Pure."""

import struct
from collections import defaultdict
from functools import lru_cache

from p4replica.controller.core.tables.policy_rules import packed_key
from p4replica.p4.program import header_size
from p4replica.policy.diagram import IS_FRAGMENT, Diagram
from p4replica.policy.interpreter import Packet
from p4replica.policy.policy import Policy
from p4replica.policy.statements import FieldIn, Write
from p4replica.topologies.services import TCP, UDP

_IPV4 = struct.Struct("!2xH5xB2xII")
_TRANSPORT = struct.Struct("!HH9xB")


def read_packet(data: bytes) -> Packet:
    """The fields of an IPv4 packet of the traffic's, which has no options and is no fragment."""
    length, proto, src, dst = _IPV4.unpack_from(data)
    sport, dport, flags = _TRANSPORT.unpack_from(data, header_size("ipv4")) if proto in (TCP, UDP) else (0, 0, 0)
    flags *= proto == TCP
    return Packet(src, dst, proto, sport, dport, length, flags >> 1 & 1, flags >> 4 & 1, flags & 1, flags >> 2 & 1)


class PacketAdditions:
    def __init__(self, policy: Policy | None) -> None:
        self._diagram = policy and Diagram(policy.compile().statements)
        self._written = lru_cache(maxsize=4096)(self._walk)

    def keys(self, packet: Packet, state: str) -> list[int]:
        """As `Kind.locate` takes them. Where a reading decides whether a policy writes, it is taken to write."""
        return self._written(packet).get(state, []) if self._diagram else [packet.dst]

    def _walk(self, packet: Packet) -> dict[str, list[int]]:
        assert self._diagram
        written = defaultdict(list)
        ahead = {self._diagram.first}
        while ahead:
            ahead.remove(number := max(ahead))
            node = self._diagram.nodes[number]
            if isinstance(node.does, FieldIn):
                value = 0 if node.does == IS_FRAGMENT else getattr(packet, node.does.field)
                ahead.add(node.yes if any(low <= value <= high for low, high in node.does.ranges) else node.no)
            elif node.does:
                ahead |= {node.yes, node.no}
            if isinstance(node.does, Write):
                values = [getattr(packet, field) for field in node.does.key]
                written[node.does.state].append(packed_key(values) if values else packet.dst)
        return written
