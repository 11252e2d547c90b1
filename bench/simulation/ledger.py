"""Who has counted which packet, and who has heard of it. It watches frames and registers, and asks no controller.

Every counting of a packet by a state is a bit, and a set of them an integer. A lane's value stands for the set that
its writer had counted by then, so a frame that carries the value tells of exactly that set. A tree's sums stand for
no set, so they are checked by what readings come to.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import NamedTuple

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


_SLOT_MAP_NOTE = constant("MAX_STATES") * constant("SLOT_NOTES")
_ACCOUNTS = ("totals", "lanes_surplus", "unattributed")


class _Accounts(NamedTuple):
    """What the registers named in _ACCOUNTS hold for one piece."""

    total: int
    surplus: int
    unattributed: int

    @property
    def in_lanes(self) -> int:
        """The sum of the piece's lanes."""
        return (self.total + self.surplus - self.unattributed) % 2**2048


@dataclass
class Packet:
    """A packet that a host has sent, and what has become of it."""

    destination: str
    sent_at: float
    delivered: int = 0
    counted_by: set[int] = field(default_factory=set)
    """The identities of the states that have counted it."""


def number_of(frame: bytes) -> int:
    """The number of a host's packet, which is in its last four bytes."""
    return int.from_bytes(frame[-4:], "big")


def tally(cells: int, kind: Kind) -> int:
    """The number of packets that the cells of a piece have counted."""
    return sum(split_cells(cells)[: kind.tally_cells])


class Ledger:
    """The truth against which the switches' registers are checked. It raises Broken as soon as they differ."""

    def __init__(self) -> None:
        self.packets: list[Packet] = []
        self.counted: defaultdict[int, int] = defaultdict(int)
        """All that each state has counted, by its identity."""
        self.by_lane: defaultdict[int, int] = defaultdict(int)
        """All that each lane has counted, by its writer."""
        self.known: defaultdict[str, dict[int, int]] = defaultdict(dict)
        """What each switch has heard of, by the piece's place in its registers."""
        self.buried = 0
        """What a switch took with it when it died, because it had reached no other."""
        self.kinds: dict[int, Kind] = {}
        """The kind of each state, by its identity."""
        self.members = Members()
        self.fullest: defaultdict[str | None, dict[tuple[int, int], int]] = defaultdict(dict)
        """Each switch's reading of each piece, by identity and place. Under None is the most that was handed on."""
        self._in_piece: defaultdict[tuple[int, int], int] = defaultdict(int)
        self._bits = 0
        self._meanings: dict[tuple[int, int, int], int] = {}
        """The countings that a lane's value stands for, by writer, piece and value."""
        self._bases: dict[tuple[int, int, int], int] = {}
        """The countings that a base stands for, by the last writer folded into it, piece and value."""
        self._died_since_read: defaultdict[tuple[str, int], int] = defaultdict(int)

    def known_at(self, switch: str, slot: int | None = None) -> int:
        """The countings that a switch has heard of, in one slot or in all."""
        known = 0
        for place, bits in self.known[switch].items():
            if slot in (None, place // PIECES):
                known |= bits
        return known

    def known_anywhere(self) -> int:
        """The countings that some living switch has heard of."""
        known = 0
        for switch in self.known:
            known |= self.known_at(switch)
        return known

    def died(self, switch: str) -> None:
        """Forget what a switch knew. What no other switch had heard of is lost for good, and goes into `buried`."""
        held = self.known_at(switch)
        del self.known[switch]
        self.members.died(switch)
        self.fullest[switch] = {}
        self.fullest[None] = {}
        self.buried |= held & ~self.known_anywhere()
        for copy in self._died_since_read:
            self._died_since_read[copy] |= held

    def delivered(self, host: str, frame: bytes) -> None:
        """Note that a packet has reached a host, which must be its destination, and only once."""
        packet = self.packets[number_of(frame)]
        packet.delivered += 1
        if packet.delivered > 1 or packet.destination != host:
            raise Broken(f"a packet for {packet.destination} was delivered to {host}, {packet.delivered} times")

    def watch(self, switch: str, program: Program, frame: bytes, port: int) -> None:
        """Have a switch process a frame, and account for every change of its readings."""
        op = _op_in(frame)
        if op is not None and op < _FIRST_REGISTER_OP:
            program.process(frame, port)
            return
        registers = [program.registers[name] for name in _ACCOUNTS]
        before = [register.copy() for register in registers]
        if op == constant("OP_FOLD"):
            self._learn_base(program, _value_in(frame))
        program.process(frame, port)
        if op == constant("OP_READ_UNATTRIBUTED"):
            self._was_read(switch, program, _value_in(frame)["state"])
        if registers != before:
            for place in _changed_places(before, registers):
                self._changed(
                    switch, program, frame, place, _accounts_at(before, place), _accounts_at(registers, place)
                )

    def reading(self, program: Program, slot: int, account: str = "totals") -> int:
        """The packets that one register of a switch holds for the state in a slot, over all its pieces."""
        entry = _slot_entry(program, slot)
        cells = (program.registers[account].get(slot * PIECES + piece, 0) for piece in range(entry.pieces))
        return sum(tally(piece, self.kinds[entry.identity]) for piece in cells)

    def _was_read(self, switch: str, program: Program, slot: int) -> None:
        self._died_since_read[switch, slot] = 0
        if self.kinds[_slot_entry(program, slot).identity].union:
            self.members.was_read(switch)

    def _changed(self, switch: str, program: Program, frame: bytes, place: int, old: _Accounts, new: _Accounts) -> None:
        """Work out what a frame that changed one piece has told the switch, and check the piece against that."""
        identity = _slot_entry(program, place // PIECES).identity
        by_packet = frame[12:14] not in (_CONTROL, _SYNC)
        if self.kinds[identity].union:
            self.members.changed(switch, identity, place, new.total, by_packet=by_packet)
        elif _op_in(frame) == constant("OP_EMPTY"):
            self._emptied(switch, identity, place)
        else:
            known = self.known[switch].get(place, 0)
            if by_packet:
                known |= self._count(program, place, new.total - old.total, frame)
            elif old.in_lanes != new.in_lanes:
                known |= self._news(frame, identity)
            self.known[switch][place] = known
            self._check(switch, identity, place, new)

    def _check(self, switch: str, identity: int, place: int, accounts: _Accounts) -> None:
        kind = self.kinds[identity]
        piece = identity, place % PIECES
        reading = tally(accounts.total, kind)
        in_lanes = tally(accounts.in_lanes, kind)
        known = self.known[switch][place].bit_count()
        if in_lanes != known:
            raise Broken(f"{switch} reads {in_lanes} in its lanes where it has heard of {known} packets")
        if not self.fullest[switch].get((identity, place), 0) <= reading <= self._in_piece[piece].bit_count():
            raise Broken(f"{switch} reads {reading}, which is less than it did, or more than was ever counted")
        self.fullest[switch][identity, place] = reading

    def _count(self, program: Program, place: int, amount: int, frame: bytes) -> int:
        """Give a new bit to a packet that a replica has just counted, and return it."""
        replica = program.rules[Match("replicas", (place // PIECES,))].arguments
        packet = self.packets[number_of(frame)]
        identity = replica["identity"]
        if identity in packet.counted_by:
            raise Broken("a packet was counted twice by one state")
        packet.counted_by.add(identity)
        bit = 1 << self._bits
        self._bits = self._bits + 1
        lane = replica["writer"]
        piece = place % PIECES
        value = program.registers["lanes"][_lane_at(place, replica["lane"], replica["pieces"])]
        self._meanings[lane, piece, value] = self._meanings.get((lane, piece, value - amount), 0) | bit
        self.counted[identity] |= bit
        self.by_lane[lane] |= bit
        self._in_piece[identity, piece] |= bit
        return bit

    def _news(self, frame: bytes, identity: int) -> int:
        """The countings that the lane or base in a sync frame or a register op stands for."""
        value = _value_in(frame)
        writer = value["writer"] & ~MARKS
        key = writer, value["piece"], value["cells"]
        if _op_in(frame) == constant("OP_FOLD"):
            return self._bases.get(key, 0)
        if key not in self._meanings and writer not in self.by_lane:
            self._meanings[key] = self._recovered(identity, value["piece"], value["cells"])
        return self._meanings.get(key, 0)

    def _recovered(self, identity: int, piece: int, cells: int) -> int:
        """A lane that no replica wrote may bring back as many packets as have died with all their lanes."""
        lost = self.buried & self._in_piece[identity, piece] & ~self.known_anywhere()
        recovered = 0
        for _ in range(min(tally(cells, self.kinds[identity]), lost.bit_count())):
            latest = (lost & ~recovered).bit_length() - 1
            recovered |= 1 << latest
        return recovered

    def _learn_base(self, program: Program, value: dict[str, int]) -> None:
        """A base that is seen for the first time stands for the switch's last one, and for what it adds of a lane."""
        piece = value["piece"]
        place = value["state"] * PIECES + piece
        writer = value["writer"] & ~MARKS
        last_folded = base = 0
        has_base = program.registers["known_lanes"].get(place, 0) & 1
        if has_base:
            last_folded = program.registers["rows"].get(_lane_at(place, 0, 0), 0) % 2**64 & ~MARKS
            base = program.registers["lanes"].get(_lane_at(place, 0, 0), 0)
        in_last_base = self._bases.get((last_folded, piece, base), 0)
        added = self._meanings.get((writer, piece, value["cells"] - base), 0)
        self._bases.setdefault((writer, piece, value["cells"]), in_last_base | added)

    def _emptied(self, switch: str, identity: int, place: int) -> None:
        held = self.known[switch].pop(place, 0)
        died = self._died_since_read[switch, place // PIECES]
        piece = identity, place
        reading = self.fullest[switch].pop(piece, 0)
        # The controller cannot know that the replica to which it has just handed these has died since.
        self.buried |= held & died & ~self.known_anywhere()
        if not died:
            self.fullest[None][piece] = max(reading, self.fullest[None].get(piece, 0))


def _changed_places(before: Sequence[Mapping[int, int]], after: Sequence[Mapping[int, int]]) -> set[int]:
    """The places at which any of these registers has another value than before."""
    changed = set()
    for old, new in zip(before, after, strict=True):
        changed.update([place for place, cells in new.items() if cells != old.get(place, 0)])
    return changed


def _accounts_at(registers: Sequence[Mapping[int, int]], place: int) -> _Accounts:
    return _Accounts(*(register.get(place, 0) for register in registers))


def _op_in(frame: bytes) -> int | None:
    return frame[_OP] if frame[12:14] == _CONTROL else None


@lru_cache(maxsize=64)
def _slot_map(note: int) -> SlotMap:
    return SlotMap.from_notes(note, 0)


def _slot_entry(program: Program, slot: int) -> SlotEntry:
    return _slot_map(program.registers["notes"].get(_SLOT_MAP_NOTE, 0)).entries[slot]


def _lane_at(place: int, lane: int, pieces: int) -> int:
    return place // PIECES * constant("SLOT_LANES") + lane * max(pieces, constant("LEAST_WIDTH")) + place % PIECES


def _value_in(frame: bytes) -> dict[str, int]:
    if frame[12:14] == _CONTROL:
        return unpack("value", frame[-header_size("value") :])[0]
    route, rest = unpack("route", frame[_OP:])
    return unpack("value", rest[sum(map(header_size, FURTHER_HEADERS[: route["further"]])) :])[0]
