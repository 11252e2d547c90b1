"""Who has counted which packet, and who has heard of it. It watches frames and registers, and asks no controller.

Every counting of a packet by a state is a bit, and a set of them an integer. A lane's value stands for the set that
its writer had counted by then, so a frame that carries the value tells of exactly that set. A tree's sums stand for
no set, so they are checked by what readings come to.
"""

from collections import defaultdict
from dataclasses import dataclass, field
from functools import lru_cache

from bench.simulation.broken import Broken
from bench.simulation.members import Members
from bench.simulation.programs import Program
from p4replica.controller.core.io.messages import split_cells
from p4replica.controller.core.migration.lanes import MARKS
from p4replica.controller.core.tables.rules import Match
from p4replica.controller.core.tables.slot_map import SlotEntry, SlotMap
from p4replica.kinds.description import Kind
from p4replica.p4.program import constant, header_size, unpack
from p4replica.p4.route import FURTHER_HEADERS

PIECES = constant("MAX_PIECES")

_CONTROL, _SYNC = (constant(f"ETHERTYPE_{kind}").to_bytes(2, "big") for kind in ("CONTROL", "SYNC"))
_OP = header_size("ethernet")
_FIRST_REGISTER_OP = constant("OP_READ_TOTAL")


_LABELS = constant("MAX_STATES") * constant("SLOT_NOTES")
_ACCOUNTS = ("totals", "lanes_surplus", "unattributed")


@dataclass
class Packet:
    destination: str
    sent_at: float
    delivered: int = 0
    counted_by: set[int] = field(default_factory=set)
    """The identities of states."""


def number_of(frame: bytes) -> int:
    return int.from_bytes(frame[-4:], "big")


def tally(cells: int, kind: Kind) -> int:
    return sum(split_cells(cells)[: kind.tally_cells])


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
        self.kinds: dict[int, Kind] = {}
        """By the state's identity."""
        self.members = Members()
        self.fullest: defaultdict[str | None, dict[tuple[int, int], int]] = defaultdict(dict)
        """By switch, each piece's reading by identity and place. Under None, the most that was handed on."""
        self._in_piece: defaultdict[tuple[int, int], int] = defaultdict(int)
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
        self.members.died(switch)
        self.fullest[switch], self.fullest[None] = {}, {}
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
        op = frame[_OP] if kind == _CONTROL else None
        accounts = [program.registers[name] for name in _ACCOUNTS]
        before = [account.copy() for account in accounts]
        if op == constant("OP_FOLD"):
            self._learn_base(program, _value_in(frame))
        program.process(frame, port)
        if op == constant("OP_READ_UNATTRIBUTED"):
            self._died_since_read[switch, _value_in(frame)["state"]] = 0
            if self.kinds[_label(program, _value_in(frame)["state"]).identity].union:
                self.members.was_read(switch)
        if accounts == before:
            return
        pairs = list(zip(before, accounts, strict=True))
        for place in {place for old, new in pairs for place, cells in new.items() if cells != old.get(place, 0)}:
            old, new = ([account.get(place, 0) for account in when] for when in (before, accounts))
            identity = _label(program, place // PIECES).identity
            if self.kinds[identity].union:
                self.members.changed(switch, identity, place, new[0], by_packet=kind not in (_CONTROL, _SYNC))
            elif op == constant("OP_EMPTY"):
                self._emptied(switch, identity, place)
            else:
                known = self.known[switch].get(place, 0)
                if kind not in (_CONTROL, _SYNC):
                    known |= self._count(program, place, new[0] - old[0], frame)
                elif _lanes(*old) != _lanes(*new):
                    known |= self._news(frame, identity)
                self.known[switch][place] = known
                self._check(switch, identity, place, new)

    def reading(self, program: Program, slot: int, account: str = "totals") -> int:
        label = _label(program, slot)
        cells = (program.registers[account].get(slot * PIECES + piece, 0) for piece in range(label.pieces))
        return sum(tally(piece, self.kinds[label.identity]) for piece in cells)

    def _check(self, switch: str, identity: int, place: int, accounts: list[int]) -> None:
        kind, piece = self.kinds[identity], (identity, place % PIECES)
        reading, in_lanes = tally(accounts[0], kind), tally(_lanes(*accounts), kind)
        if in_lanes != (known := self.known[switch][place].bit_count()):
            raise Broken(f"{switch} reads {in_lanes} in its lanes where it has heard of {known} packets")
        if not self.fullest[switch].get((identity, place), 0) <= reading <= self._in_piece[piece].bit_count():
            raise Broken(f"{switch} reads {reading}, which is less than it did, or more than was ever counted")
        self.fullest[switch][identity, place] = reading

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
        self._in_piece[identity, piece] |= bit
        return bit

    def _news(self, frame: bytes, identity: int) -> int:
        value = _value_in(frame)
        key = value["writer"] & ~MARKS, value["piece"], value["cells"]
        if frame[12:14] == _CONTROL and frame[_OP] == constant("OP_FOLD"):
            return self._bases.get(key, 0)
        if key not in self._meanings and key[0] not in self.by_lane:
            # A lane that no replica wrote may bring back as many packets as have died with all their lanes.
            lost, self._meanings[key] = self.buried & self._in_piece[identity, key[1]] & ~self.known_anywhere(), 0
            for _ in range(min(tally(value["cells"], self.kinds[identity]), lost.bit_count())):
                self._meanings[key] |= 1 << (lost & ~self._meanings[key]).bit_length() - 1
        return self._meanings.get(key, 0)

    def _learn_base(self, program: Program, value: dict[str, int]) -> None:
        """A base that is seen for the first time stands for the switch's last one, and for what it adds of a lane."""
        place, piece, writer = value["state"] * PIECES + value["piece"], value["piece"], value["writer"] & ~MARKS
        has_base = program.registers["known_lanes"].get(place, 0) & 1
        last, base = (has_base * program.registers[name].get(_lane_at(place, 0, 0), 0) for name in ("rows", "lanes"))
        added = self._meanings.get((writer, piece, value["cells"] - base), 0)
        self._bases.setdefault(
            (writer, piece, value["cells"]), self._bases.get((last % 2**64 & ~MARKS, piece, base), 0) | added
        )

    def _emptied(self, switch: str, identity: int, place: int) -> None:
        held, died = self.known[switch].pop(place, 0), self._died_since_read[switch, place // PIECES]
        piece = identity, place
        reading = self.fullest[switch].pop(piece, 0)
        # The controller cannot know that the replica to which it has just handed these has died since.
        self.buried |= held & died & ~self.known_anywhere()
        if not died:
            self.fullest[None][piece] = max(reading, self.fullest[None].get(piece, 0))


def _lanes(total: int, lead: int, unattributed: int) -> int:
    return (total + lead - unattributed) % 2**2048


@lru_cache(maxsize=64)
def _slot_map(note: int) -> SlotMap:
    return SlotMap.from_notes(note, 0)


def _label(program: Program, slot: int) -> SlotEntry:
    return _slot_map(program.registers["notes"].get(_LABELS, 0)).entries[slot]


def _lane_at(place: int, lane: int, pieces: int) -> int:
    return place // PIECES * constant("SLOT_LANES") + lane * max(pieces, constant("LEAST_WIDTH")) + place % PIECES


def _value_in(frame: bytes) -> dict[str, int]:
    if frame[12:14] == _CONTROL:
        return unpack("value", frame[-header_size("value") :])[0]
    route, rest = unpack("route", frame[_OP:])
    return unpack("value", rest[sum(map(header_size, FURTHER_HEADERS[: route["further"]])) :])[0]
