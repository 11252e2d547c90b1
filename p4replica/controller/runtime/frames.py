"""The control frames that pass between a switch and its controller or ticker."""

from collections.abc import Iterable
from dataclasses import dataclass
from ipaddress import IPv4Address

from p4replica.p4.program import constant, header_size, pack, unpack


@dataclass(frozen=True)
class Request:
    """An op on one piece of a state. `lane` is the note's number for the note ops."""

    op: str
    slot: int
    piece: int
    lane: int = 0
    identity: int = 0
    cells: int = 0

    def frame(self, tag: int) -> bytes:
        fields = {"piece": self.piece, "lane": self.lane, "identity": self.identity, "cells": self.cells}
        return control_frame(self.op, pack("answer") + pack("value", state=self.slot, **fields), tag)


@dataclass(frozen=True)
class Answer:
    tag: int
    cells: int
    lanes: tuple[int, ...]
    """The lanes of the piece that the switch knows."""
    clock: int


@dataclass(frozen=True)
class PortsHeard:
    """A switch's reply to a probe: the ports where it heard a neighbour's probe since its last reply."""

    round: int
    ports: tuple[int, ...]


@dataclass(frozen=True)
class Hello:
    """A neighbour's hello, as reported by the switch that heard it."""

    sender: int
    sent_port: int
    heard_port: int


@dataclass(frozen=True)
class Alarm:
    slot: int
    destination: IPv4Address


@dataclass(frozen=True)
class Schedule:
    """For the ticker; see the ticks module."""

    body: bytes


Message = Answer | PortsHeard | Hello | Alarm | Schedule


def control_frame(op: str, body: bytes, tag: int = 0) -> bytes:
    return pack("ethernet", ethertype=constant("ETHERTYPE_CONTROL")) + pack("control", op=constant(op), tag=tag) + body


def probe_frame(sender: int, round_number: int, *, hello: bool) -> bytes:
    return control_frame("OP_HELLO" if hello else "OP_PROBE", pack("probe", sender=sender), round_number)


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


def split_cells(piece: int) -> list[int]:
    """The cells of a piece, up to the last that is not 0."""
    bits = constant("CELL_BITS")
    return [piece >> shift & (1 << bits) - 1 for shift in range(0, piece.bit_length(), bits)]


def join_cells(cells: Iterable[int]) -> int:
    return sum(cell << index * constant("CELL_BITS") for index, cell in enumerate(cells))


def udp_payload_size() -> int:
    """The payload that makes a host's UDP packet as long as a sync frame, on the links between switches."""
    return header_size("value") - header_size("ipv4") - 8


def _set_bits(bits: int) -> tuple[int, ...]:
    return tuple(bit for bit in range(bits.bit_length()) if bits >> bit & 1)
