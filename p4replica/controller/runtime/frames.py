"""The control frames that pass between a switch and its controller or ticker."""

from ipaddress import IPv4Address

from p4replica.controller.core.messages import Alarm, Answer, Hello, Message, PortsHeard, Probe, Request, Schedule
from p4replica.p4.program import constant, header_size, pack, unpack


def control_frame(op: str, body: bytes, tag: int = 0) -> bytes:
    return pack("ethernet", ethertype=constant("ETHERTYPE_CONTROL")) + pack("control", op=constant(op), tag=tag) + body


def request_frame(request: Request, tag: int) -> bytes:
    fields = {"piece": request.piece, "lane": request.lane, "identity": request.identity, "cells": request.cells}
    return control_frame(request.op, pack("answer") + pack("value", state=request.slot, **fields), tag)


def probe_frame(probe: Probe) -> bytes:
    return control_frame("OP_HELLO" if probe.hello else "OP_PROBE", pack("probe", sender=probe.sender), probe.round)


def read_frame(frame: bytes) -> Message | None:
    """What a switch has sent, or None if it is nothing that this program would send."""
    try:
        ethernet, rest = unpack("ethernet", frame)
        control, rest = unpack("control", rest)
        if ethernet["ethertype"] != constant("ETHERTYPE_CONTROL"):
            return None
        op = control["op"]
        if op == constant("OP_SCHEDULE"):
            return Schedule(rest)
        if op in (constant("OP_PROBE"), constant("OP_HELLO")):
            return PortsHeard(control["tag"], _set_bits(unpack("probe", rest)[0]["ports"]))
        if op == constant("OP_HEARD"):
            probe = unpack("probe", rest)[0]
            return Hello(probe["sender"], probe["sent_port"], probe["heard_port"])
        if op == constant("OP_ALARM"):
            alarm, rest = unpack("alarm", rest)
            return Alarm(alarm["state"], IPv4Address(unpack("ipv4", rest)[0]["dst"]))
        answer, rest = unpack("answer", rest)
        return Answer(control["tag"], unpack("value", rest)[0]["cells"], _set_bits(answer["lanes"]), answer["clock"])
    except ValueError:
        return None


def udp_payload_size() -> int:
    """The payload that makes a host's UDP packet as long as a sync frame, on the links between switches."""
    return header_size("value") - header_size("ipv4") - 8


def _set_bits(bits: int) -> tuple[int, ...]:
    return tuple(bit for bit in range(bits.bit_length()) if bits >> bit & 1)
