"""Who has counted which packet, and who has heard of it. It watches frames and registers, and asks no controller.

Every counting of a packet by a state is a bit, and a set of them an integer. A lane's value stands for the set that
its writer had counted by then, so a frame that carries the value tells of exactly that set.
"""

from collections import defaultdict
from dataclasses import dataclass, field

from bench.simulation.programs import Program
from p4replica.controller.core.lanes import MARKS
from p4replica.controller.core.messages import split_cells
from p4replica.controller.core.rules import Match
from p4replica.p4.program import constant, header_size, unpack

PIECES = constant("MAX_PIECES")
TALLY_CELLS = 8
"""Every shipped kind adds 1 to one of a piece's first 8 cells for a packet that it counts."""

_CONTROL, _SYNC = (constant(f"ETHERTYPE_{kind}").to_bytes(2, "big") for kind in ("CONTROL", "SYNC"))
_OP = header_size("ethernet")
_FIRST_REGISTER_OP = constant("OP_READ_TOTAL")


class Broken(Exception):
    """A guarantee does not hold."""


@dataclass
class Packet:
    destination: str
    sent_at: float
    delivered: int = 0
    counted_by: set[int] = field(default_factory=set)
    """The identities of states."""


def number_of(frame: bytes) -> int:
    return int.from_bytes(frame[-4:], "big")


def tally(cells: int) -> int:
    return sum(split_cells(cells)[:TALLY_CELLS])


class Ledger:
    def __init__(self) -> None:
        self.packets: list[Packet] = []
        self.counted: defaultdict[int, int] = defaultdict(int)
        """By the state's identity."""
        self.by_lane: defaultdict[int, int] = defaultdict(int)
        self.known: defaultdict[str, dict[int, int]] = defaultdict(dict)
        """By switch, and by the piece's place in its registers."""
        self.buried = 0
        """What a switch took with it when it died, because it had reached no other."""
        self._bits = 0
        self._meanings: dict[tuple[int, int, int], int] = {}
        self._bases: dict[tuple[int, int, int], int] = {}
        self._died_since_read: defaultdict[tuple[str, int], int] = defaultdict(int)

    def known_at(self, switch: str, slot: int | None = None) -> int:
        known = 0
        for place, bits in self.known[switch].items():
            known |= bits if slot in (None, place // PIECES) else 0
        return known

    def known_anywhere(self) -> int:
        known = 0
        for switch in self.known:
            known |= self.known_at(switch)
        return known

    def died(self, switch: str) -> None:
        held = self.known_at(switch)
        del self.known[switch]
        self.buried |= held & ~self.known_anywhere()
        for copy in self._died_since_read:
            self._died_since_read[copy] |= held

    def delivered(self, host: str, frame: bytes) -> None:
        packet = self.packets[number_of(frame)]
        packet.delivered += 1
        if packet.delivered > 1 or packet.destination != host:
            raise Broken(f"a packet for {packet.destination} was delivered to {host}, {packet.delivered} times")

    def watch(self, switch: str, program: Program, frame: bytes, port: int) -> None:
        """Have a switch process a frame, and account for every change of its readings."""
        kind = frame[12:14]
        if kind == _CONTROL and frame[_OP] < _FIRST_REGISTER_OP:
            program.process(frame, port)
            return
        totals = program.registers["totals"]
        before = totals.copy()
        if kind == _CONTROL and frame[_OP] == constant("OP_FOLD"):
            self._learn_base(program, _value_in(frame))
        program.process(frame, port)
        if kind == _CONTROL and frame[_OP] == constant("OP_READ_LANE"):
            self._died_since_read[switch, _value_in(frame)["state"]] = 0
        if totals == before:
            return
        for place in [place for place, total in totals.items() if total != before.get(place, 0)]:
            known = self.known[switch].get(place, 0)
            if kind not in (_CONTROL, _SYNC):
                known |= self._count(program, place, totals[place] - before.get(place, 0), frame)
            elif totals[place]:
                known |= self._news(frame)
            else:
                known = self._emptied(switch, place)
            self.known[switch][place] = known
            if tally(totals[place]) != known.bit_count():
                raise Broken(f"{switch} reads {tally(totals[place])} where it has heard of {known.bit_count()} packets")

    def _count(self, program: Program, place: int, amount: int, frame: bytes) -> int:
        replica = program.rules[Match("replicas", (place // PIECES,))].arguments
        packet, identity = self.packets[number_of(frame)], replica["identity"]
        if identity in packet.counted_by:
            raise Broken("a packet was counted twice by one state")
        packet.counted_by.add(identity)
        bit, self._bits = 1 << self._bits, self._bits + 1
        lane, piece = replica["writer"], place % PIECES
        value = program.registers["lanes"][_lane_at(place, replica["lane"], replica["pieces"])]
        self._meanings[lane, piece, value] = self._meanings.get((lane, piece, value - amount), 0) | bit
        self.counted[identity] |= bit
        self.by_lane[lane] |= bit
        return bit

    def _news(self, frame: bytes) -> int:
        value = _value_in(frame)
        is_fold = frame[12:14] == _CONTROL and frame[_OP] == constant("OP_FOLD")
        meanings = self._bases if is_fold else self._meanings
        return meanings.get((value["writer"] & ~MARKS, value["piece"], value["cells"]), 0)

    def _learn_base(self, program: Program, value: dict[str, int]) -> None:
        """A base that is seen for the first time stands for the switch's last one, and for what it adds of a lane."""
        place, piece, writer = value["state"] * PIECES + value["piece"], value["piece"], value["writer"] & ~MARKS
        has_base = program.registers["known_lanes"].get(place, 0) & 1
        last, base = (has_base * program.registers[name].get(_lane_at(place, 0, 0), 0) for name in ("writers", "lanes"))
        added = self._meanings.get((writer, piece, value["cells"] - base), 0)
        self._bases.setdefault(
            (writer, piece, value["cells"]), self._bases.get((last & ~MARKS, piece, base), 0) | added
        )

    def _emptied(self, switch: str, place: int) -> int:
        held = self.known[switch].pop(place)
        # The controller cannot know that the replica to which it has just handed these has died since.
        self.buried |= held & self._died_since_read[switch, place // PIECES] & ~self.known_anywhere()
        return 0


def _lane_at(place: int, lane: int, pieces: int) -> int:
    return place // PIECES * constant("SLOT_LANES") + lane * max(pieces, constant("LEAST_WIDTH")) + place % PIECES


def _value_in(frame: bytes) -> dict[str, int]:
    return unpack("value", frame[-header_size("value") :])[0]
