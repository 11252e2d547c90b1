"""What a controller and a switch's data plane say to each other. `runtime.frames` has their bytes."""

from collections.abc import Iterable
from dataclasses import dataclass
from ipaddress import IPv4Address
from typing import NamedTuple

from p4replica.p4.program import constant

IN_HELD_LIST = constant("IN_HELD_LIST")
IN_CHANGED_LIST = constant("IN_CHANGED_LIST")
LAST_HELD = constant("LAST_HELD")


class Request(NamedTuple):
    """An op on a slot, or on one piece of it. `lane` is the note's number for the note ops."""

    op: str
    slot: int = 0
    piece: int = 0
    lane: int = 0
    writer: int = 0
    cells: int = 0
    listed: int = 0
    """If this names one of the slot's lists, the op is on the piece at `position` in it, and `piece` is ignored."""
    position: int = 0
    pieces: int = 0
    """How many pieces the state has. Only a program of format 2 needs this, to find its lanes."""


class ClockReport(NamedTuple):
    """The controller's time, by which a switch tells a step of its own clock from time that has passed."""

    name: int
    microseconds: int
    longest_gap: int
    """The most microseconds that should pass until the next report, or 0 if there will be none."""
    network_time: int
    """The microseconds by which switches order the writes to a map."""


@dataclass(frozen=True)
class Probe:
    """A frame for a switch to send on all its ports. With `hello`, each neighbour reports it to the controller."""

    sender: int
    round: int
    hello: bool
    clock: ClockReport | None = None


class SyncTimer(NamedTuple):
    """The sync from one replica to one peer: a frame every `period` seconds, going round the state's pieces."""

    slot: int
    peer: int
    pieces: int
    period: float
    phase: float | None = None
    """On a tree, the share of a round after which the first piece goes. Rounds begin at the same time everywhere."""
    in_turn: bool = False
    """Whether a keyed state too keeps to that order, and does not send changed pieces first."""


@dataclass(frozen=True)
class Answer:
    """A switch's reply to the request that had the same `tag`."""

    tag: int
    leader: int
    """The claim of the controller that the switch obeys."""
    writer: int
    cells: int
    lanes: tuple[int, ...]
    """The lanes that the slot has, or after OP_READ_LANE those that hold any of the piece."""
    clock: int
    """The switch's time, in microseconds."""
    piece: int = 0
    beyond_lanes: bool = False
    """After OP_READ_LANE, whether the piece's reading is not just the sum of its lanes."""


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
    """A switch's report of a packet that set off an alarm."""

    slot: int
    destination: IPv4Address
    source: IPv4Address | None = None
    line: int = 0
    """The line of the policy that raised it, or 0 if the state in `slot` did."""


@dataclass(frozen=True)
class Schedule:
    """The sync timers that a switch passes on to its ticker, encoded as in `runtime.ticks`."""

    body: bytes


Message = Answer | PortsHeard | Hello | Alarm | Schedule


def split_cells(piece: int) -> list[int]:
    """The cells of a piece, up to the last that is not 0."""
    bits = constant("CELL_BITS")
    return [piece >> shift & (1 << bits) - 1 for shift in range(0, piece.bit_length(), bits)]


def join_cells(cells: Iterable[int]) -> int:
    """The piece that has these cells, with the first in its lowest bits."""
    return sum(cell << index * constant("CELL_BITS") for index, cell in enumerate(cells))
