"""The control frames that pass between a switch and its controller or ticker."""

from ipaddress import IPv4Address

from p4replica.controller.core.io.messages import Alarm, Answer, Hello, Message, PortsHeard, Probe, Request, Schedule
from p4replica.p4.program import PROGRAM_FORMAT, constant, header_size, pack, pack_as, unpack, unpack_as

# As p4/replica/clock.p4 finds it in a probe.
_CLOCK_REPORT = {"network_time": 64, "name": 32, "longest_gap": 32, "microseconds": 64}

# This is what it takes to read the lanes of a switch whose program has format 1.
_FORMAT_1_READ_LANE = 9
_FORMAT_1_OP = {
    "op": 8,
    "tag": 32,
    "lanes": 64,
    "clock": 48,
    "state": 8,
    "piece": 8,
    "lane": 8,
    "identity": 32,
    "cells": 2048,
}
# In format 2, this header stood in the place of `answer`, and had the same length.
_FORMAT_2_ANSWER = {"leader": 64, "lanes": 128, "clock": 48, "pieces": 16}


def control_frame(op: str, body: bytes, tag: int = 0) -> bytes:
    """A control frame with this body. `op` is the name of one of the P4 program's constants."""
    return pack("ethernet", ethertype=constant("ETHERTYPE_CONTROL")) + pack("control", op=constant(op), tag=tag) + body


def request_frame(request: Request, tag: int, leader: int = 0, program_format: int = PROGRAM_FORMAT) -> bytes:
    """The frame of a register op. Of a program with format 1, only lanes can be read."""
    fields = {"state": request.slot, "piece": request.piece, "lane": request.lane}
    if program_format == 1:
        assert request.op == "OP_READ_LANE"
        op = pack_as(_FORMAT_1_OP, {"op": _FORMAT_1_READ_LANE, "tag": tag, **fields})
        return pack("ethernet", ethertype=constant("ETHERTYPE_CONTROL")) + op
    value = pack("value", writer=request.writer, cells=request.cells, **fields)
    if program_format == 2:
        answer = pack_as(_FORMAT_2_ANSWER, {"leader": leader, "pieces": request.pieces})
    else:
        answer = pack("answer", leader=leader, listed=request.listed, clock=request.position)
    return control_frame(request.op, answer + value, tag)


def probe_frame(probe: Probe) -> bytes:
    """The frame that makes a switch send a probe or a hello on all its ports."""
    clock = int.from_bytes(pack_as(_CLOCK_REPORT, probe.clock._asdict()), "big") if probe.clock else 0
    body = pack("probe", sender=probe.sender, ports=clock)
    return control_frame("OP_HELLO" if probe.hello else "OP_PROBE", body, probe.round)


def read_frame(frame: bytes, program_format: int = PROGRAM_FORMAT) -> Message | None:
    """What a switch has sent, or None if it is nothing that this program would send."""
    try:
        ethernet, rest = unpack("ethernet", frame)
        control, rest = unpack("control", rest)
        if ethernet["ethertype"] != constant("ETHERTYPE_CONTROL"):
            return None
        op = control["op"]
        if program_format == 1:
            old = unpack_as(_FORMAT_1_OP, frame[header_size("ethernet") :])[0]
            is_answer = op == _FORMAT_1_READ_LANE
            return Answer(old["tag"], 0, 0, old["cells"], _set_bits(old["lanes"]), old["clock"]) if is_answer else None
        if op == constant("OP_SCHEDULE"):
            return Schedule(rest)
        if op in (constant("OP_PROBE"), constant("OP_HELLO")):
            return PortsHeard(control["tag"], _set_bits(unpack("probe", rest)[0]["ports"]))
        if op == constant("OP_HEARD"):
            probe = unpack("probe", rest)[0]
            return Hello(probe["sender"], probe["sent_port"], probe["heard_port"])
        if op == constant("OP_ALARM"):
            alarm, rest = unpack("alarm", rest)
            packet = unpack("ipv4", rest)[0]
            return Alarm(alarm["state"], IPv4Address(packet["dst"]), IPv4Address(packet["src"]), alarm["line"])
        return _answer_in(rest, control["tag"], program_format)
    except ValueError:
        return None


def _answer_in(body: bytes, tag: int, program_format: int) -> Answer:
    answer, rest = unpack_as(_FORMAT_2_ANSWER, body) if program_format == 2 else unpack("answer", body)
    value, _ = unpack("value", rest)
    return Answer(
        tag=tag,
        leader=answer["leader"],
        writer=value["writer"],
        cells=value["cells"],
        lanes=_set_bits(answer["lanes"]),
        clock=answer["clock"],
        piece=value["piece"],
        beyond_lanes=bool(answer.get("beyond_lanes")),
    )


def udp_payload_size() -> int:
    """The payload that makes a host's UDP packet as long as a sync frame, on the links between switches."""
    return header_size("value") - header_size("ipv4") - 8


def _set_bits(bits: int) -> tuple[int, ...]:
    return tuple([bit for bit, digit in enumerate(f"{bits:b}"[::-1]) if digit == "1"])
