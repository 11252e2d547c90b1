"""The frames that the simulation's hosts send."""

from bench.simulation.policies import Fields
from p4replica.controller.core.config.wiring import HostPort
from p4replica.p4.program import constant, header_size, pack


def host_frame(source: HostPort, destination: HostPort, fields: Fields, number: int) -> bytes:
    """A UDP packet that has its number in its last four bytes."""
    addresses = {"src": int(source.ip), "dst": int(destination.ip)}
    frame = pack("ethernet", ethertype=constant("ETHERTYPE_IPV4"))
    frame += pack("ipv4", version=4, ihl=5, length=fields.length, protocol=constant("PROTOCOL_UDP"), **addresses)
    frame += pack("transport", src_port=fields.sport, dst_port=fields.dport)
    return frame + number.to_bytes(header_size("ethernet") + fields.length - len(frame), "big")
