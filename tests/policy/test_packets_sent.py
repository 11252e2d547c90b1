"""The packets that an emulation makes for a flow, read back without the product's help."""

import struct

import pytest

from p4replica import load
from p4replica.controller.core.config.wiring import flow_ends
from p4replica.emulation.network.layout import lay_out
from p4replica.emulation.traffic.packets import build_packet, packet_of

SYN, ACK = 0x02, 0x10


def sent(**service):
    """The protocol, ports and byte of TCP's flags of its first three packets."""
    scenario = load({"topology": "line2", "flows": [{"src": "h1", "dst": "h2", **service}]})
    (ends,) = flow_ends(scenario.flows, lay_out(scenario.network).hosts)
    packets = [packet_of(scenario.flows[0], ends, number) for number in range(3)]
    frames = [build_packet(packet, b"payload") for packet in packets]
    assert [len(frame) for frame in frames] == [packet.length for packet in packets]
    return [struct.unpack_from("!9xB10xHH9xB", frame) for frame in frames]


@pytest.mark.parametrize(
    ("service", "packets"),
    [
        ({"proto": "tcp", "sport": 7, "dport": 80}, [(6, 7, 80, SYN), (6, 7, 80, ACK), (6, 7, 80, ACK)]),
        ({"pattern": "scan", "sport": 7}, [(6, 7, port, SYN) for port in (1, 2, 3)]),
        ({"pattern": "syn-flood", "dport": 80}, [(6, port, 80, SYN) for port in (1024, 1025, 1026)]),
    ],
)
def test_tcp(service, packets):
    assert sent(**service) == packets


def test_other_protocols():
    assert [packet[:3] for packet in sent(dport=53, sport=7)] == [(17, 7, 53)] * 3
    assert [packet[::2] for packet in sent(proto="UDP", pattern="scan")] == [(17, 1), (17, 2), (17, 3)]
    assert [sent(proto=proto)[0][0] for proto in ("icmp", 47)] == [1, 47]
