"""Who has counted which packet, and who has heard of it. It watches frames and registers, and asks no controller.

Every counting of a packet by a state is a bit, and a set of them an integer. A lane's value stands for the set that
its writer had counted by then, so a frame that carries the value tells of exactly that set. The value of a `counts` is
its tally, since its other cells expire. A tree's sums stand for no set, so they are checked by what readings come to.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from bench.simulation.broken import Broken
from bench.simulation.layout import (
    Place,
    has_slot_map,
    piece_cell,
    place_at,
    row_cell,
    slot_entry,
    slot_map_in,
    writer_of,
    written_places,
)
from bench.simulation.members import Members
from bench.simulation.policies import Fields
from bench.simulation.programs import Program
from p4replica.controller.core.io.messages import split_cells
from p4replica.controller.core.migration.lanes import BASE, MARKS, OWN
from p4replica.controller.core.tables.rules import Match
from p4replica.kinds.description import Kind
from p4replica.p4.program import constant, header_size, unpack
from p4replica.p4.route import FURTHER_HEADERS

_CONTROL, _SYNC = (constant(f"ETHERTYPE_{kind}").to_bytes(2, "big") for kind in ("CONTROL", "SYNC"))
_OP = header_size("ethernet")
_FIRST_REGISTER_OP = constant("OP_READ_TOTAL")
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
    fields: Fields
    delivered: int = 0
    refused: bool = False
    """Whether it has had a reading for which the policy drops it."""
    countings: dict[int, int] = field(default_factory=dict)
    """The bit of each of its countings, by the state's identity."""

    @property
    def counted_by(self) -> set[int]:
        """The identities of the states that have counted it."""
        return set(self.countings)


def number_of(frame: bytes) -> int:
    """The number of a host's packet, which is in its last four bytes."""
    return int.from_bytes(frame[-4:], "big")


def tally(cells: int, kind: Kind) -> int:
    """The number of packets that the cells of a piece have counted."""
    return sum(split_cells(cells)[: kind.tally_cells])


def _lasting(cells: int, kind: Kind) -> int:
    """The part of a piece that only grows."""
    return tally(cells, kind) if kind.windowed else cells


class Ledger:
    """The truth against which the switches' registers are checked. It raises Broken as soon as they differ."""

    def __init__(self) -> None:
        self.has_large_states = False
        self.packets: list[Packet] = []
        self.counted: defaultdict[int, int] = defaultdict(int)
        """All that each state has counted, by its identity."""
        self.by_lane: defaultdict[int, int] = defaultdict(int)
        """All that each lane has counted, by its writer."""
        self.lanes_of: defaultdict[int, set[int]] = defaultdict(set)
        """The writers of the lanes that have been opened for each state, also those that have counted nothing yet."""
        self.known: defaultdict[str, dict[Place, int]] = defaultdict(dict)
        """What each switch has heard of, by piece."""
        self.buried = 0
        """What a switch took with it when it died, because it had reached no other."""
        self.kinds: dict[int, Kind] = {}
        """The kind of each state, by its identity."""
        self.members = Members()
        self.fullest: defaultdict[str | None, dict[tuple[int, Place], int]] = defaultdict(dict)
        """Each switch's reading of each piece, by identity and place. Under None is the most that was handed on."""
        self._in_piece: defaultdict[tuple[int, int], int] = defaultdict(int)
        self._bits = 0
        self._meanings: dict[tuple[int, int, int], int] = {}
        """The countings that a lane's value stands for, by writer, piece and value."""
        self._bases: dict[tuple[int, int, int], int] = {}
        """The countings that a base stands for, by the last writer folded into it, piece and value."""
        self._died_since_read: defaultdict[tuple[str, int], int] = defaultdict(int)
        self._programs: dict[str, Program] = {}
        """The last program of each living switch that has had a slot map."""

    def known_at(self, switch: str, slot: int | None = None) -> int:
        """The countings that a switch has heard of, in one slot or in all."""
        known = 0
        for place, bits in self.known[switch].items():
            if slot in (None, place.slot):
                known |= bits
        return known

    def known_anywhere(self) -> int:
        """The countings that some living switch has heard of."""
        known = 0
        for switch in self.known:
            known |= self.known_at(switch)
        return known

    def heard_at(self, switch: str, program: Program, slot: int) -> int:
        """The countings that a replica's reading provably holds.

        Those are what its lanes hold. A tree's sums name no countings, but a piece that reads as many as there are must
        hold them all. A large state's reading may be left ahead of its lanes by a tree that has failed. It then
        takes nothing from them until the state has been copied.
        """
        entry = slot_entry(program, slot)
        heard = self.known_at(switch, slot)
        anywhere = self.known_anywhere()
        for place in written_places(program, slot):
            counted = self._in_piece[entry.identity, place.piece]
            kind = self.kinds[entry.identity]
            if self.has_large_states and piece_cell(program, "lanes_surplus", place):
                heard &= ~counted
            reading = tally(piece_cell(program, "totals", place), kind)
            if reading == (counted & anywhere).bit_count() and not counted & self.buried:
                heard |= counted & anywhere
        return heard

    def died(self, switch: str) -> None:
        """Forget what a switch knew. What no other switch had heard of is lost for good, and goes into `buried`."""
        held = self.known_at(switch)
        del self.known[switch]
        self._programs.pop(switch, None)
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
        op = op_in(frame)
        if op is not None and op < _FIRST_REGISTER_OP:
            program.process(frame, port)
            return
        if program is not self._programs.get(switch):
            program.process(frame, port)
            self._check_if_restored(switch, program)
            return
        registers = [program.registers[name] for name in _ACCOUNTS]
        before = [register.copy() for register in registers]
        if op == constant("OP_FOLD"):
            self._learn_base(program, value_in(frame))
        program.process(frame, port)
        if op == constant("OP_SET_WRITER"):
            self._lane_opened(program, value_in(frame))
        if op == constant("OP_LOOK") and program.obeyed(frame):
            self._was_read(switch, program, value_in(frame)["state"])
        if registers != before:
            for index in _changed_indexes(before, registers):
                place = place_at(program, index)
                if not place:
                    raise Broken(f"{switch} has written a piece that belongs to no state")
                self._changed(
                    switch, program, frame, place, _accounts_at(before, index), _accounts_at(registers, index)
                )

    def reading(self, program: Program, slot: int, account: str = "totals") -> int:
        """The packets that one register of a switch holds for the state in a slot, over all its pieces."""
        kind = self.kinds[slot_entry(program, slot).identity]
        packets = sum(tally(piece_cell(program, account, place), kind) for place in written_places(program, slot))
        if account == "totals" and kind.keyed and packets != program.registers["tallies"].get(slot, 0):
            raise Broken(f"a slot's tally is not the {packets} that its pieces hold")
        return packets

    def _check_if_restored(self, switch: str, program: Program) -> None:
        """A program that has just been loaded gets its slot map last, and must then hold all that the old one did."""
        if not has_slot_map(program):
            return
        old = self._programs.get(switch)
        self._programs[switch] = program
        # What only the sums of a tree had told is not carried over, and comes back with the next tree.
        self.fullest[switch] = {}
        if old:
            for slot in slot_map_in(old).holding_slots:
                for place in {*written_places(old, slot), *written_places(program, slot)}:
                    self._check_restored_piece(switch, old, program, place)

    def _check_restored_piece(self, switch: str, old: Program, new: Program, place: Place) -> None:
        before = _Accounts(*(piece_cell(old, name, place) for name in _ACCOUNTS))
        after = _Accounts(*(piece_cell(new, name, place) for name in _ACCOUNTS))
        if not any(before) and not any(after):
            return
        identity = slot_entry(old, place.slot).identity
        kind = self.kinds[identity]
        if kind.union:
            self.members.restored(switch, identity, place, after.total)
            return
        if tally(after.unattributed, kind) != tally(before.unattributed, kind):
            raise Broken(f"an upgrade has changed the unattributed counts of {switch}")
        self._check(switch, identity, place, after)

    def _lane_opened(self, program: Program, value: dict[str, int]) -> None:
        entry = slot_map_in(program).entries.get(value["state"])
        if entry and value["writer"] & MARKS == OWN:
            self.lanes_of[entry.identity].add(value["writer"] & ~MARKS)

    def _was_read(self, switch: str, program: Program, slot: int) -> None:
        self._died_since_read[switch, slot] = 0
        if self.kinds[slot_entry(program, slot).identity].union:
            self.members.was_read(switch)

    def _changed(
        self, switch: str, program: Program, frame: bytes, place: Place, old: _Accounts, new: _Accounts
    ) -> None:
        """Work out what a frame that changed one piece has told the switch, and check the piece against that."""
        identity = slot_entry(program, place.slot).identity
        by_packet = is_hosts(frame)
        if self.kinds[identity].union:
            self.members.changed(switch, identity, place, new.total, by_packet=by_packet)
        elif op_in(frame) == constant("OP_EMPTY"):
            self._emptied(switch, identity, place)
        else:
            known = self.known[switch].get(place, 0)
            kind = self.kinds[identity]
            added = _lasting(new.total, kind) - _lasting(old.total, kind)
            if by_packet and added:
                known |= self._count(program, place, added, frame)
            elif _lasting(old.in_lanes, kind) != _lasting(new.in_lanes, kind):
                known |= self._news(frame, identity)
            self.known[switch][place] = known
            self._check(switch, identity, place, new)

    def _check(self, switch: str, identity: int, place: Place, accounts: _Accounts) -> None:
        kind = self.kinds[identity]
        piece = identity, place.piece
        reading = tally(accounts.total, kind)
        in_lanes = tally(accounts.in_lanes, kind)
        known = self.known[switch].get(place, 0).bit_count()
        if in_lanes != known:
            raise Broken(f"{switch} reads {in_lanes} in its lanes where it has heard of {known} packets")
        if not self.fullest[switch].get((identity, place), 0) <= reading <= self._in_piece[piece].bit_count():
            raise Broken(f"{switch} reads {reading}, which is less than it did, or more than was ever counted")
        self.fullest[switch][identity, place] = reading

    def _count(self, program: Program, place: Place, amount: int, frame: bytes) -> int:
        """Give a new bit to a packet that a replica has just counted, and return it."""
        replica = program.rules[Match("replicas", (place.slot,))].arguments
        packet = self.packets[number_of(frame)]
        identity = replica["identity"]
        if identity in packet.countings:
            raise Broken("a packet was counted twice by one state")
        bit = 1 << self._bits
        packet.countings[identity] = bit
        self._bits = self._bits + 1
        lane = replica["writer"]
        piece = place.piece
        value = _lasting(own_lane(program, place.slot, piece), self.kinds[identity])
        self._meanings[lane, piece, value] = self._meanings.get((lane, piece, value - amount), 0) | bit
        self.counted[identity] |= bit
        self.by_lane[lane] |= bit
        self._in_piece[identity, piece] |= bit
        return bit

    def _news(self, frame: bytes, identity: int) -> int:
        """The countings that the lane or base in a sync frame or a register op stands for."""
        value = value_in(frame)
        writer = value["writer"] & ~MARKS
        key = writer, value["piece"], _lasting(value["cells"], self.kinds[identity])
        if op_in(frame) == constant("OP_FOLD"):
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
        place = Place(value["state"], piece)
        writer = value["writer"] & ~MARKS
        # A former primary's op may name a slot that is free by now.
        entry = slot_map_in(program).entries.get(place.slot)
        if not entry:
            return
        kind = self.kinds[entry.identity]
        cells = _lasting(value["cells"], kind)
        last_folded = row_cell(program, "rows", place, BASE) % 2**64 & ~MARKS
        base = _lasting(row_cell(program, "lanes", place, BASE), kind)
        in_last_base = self._bases.get((last_folded, piece, base), 0)
        added = self._meanings.get((writer, piece, cells - base), 0)
        self._bases.setdefault((writer, piece, cells), in_last_base | added)

    def _emptied(self, switch: str, identity: int, place: Place) -> None:
        held = self.known[switch].pop(place, 0)
        died = self._died_since_read[switch, place.slot]
        piece = identity, place
        reading = self.fullest[switch].pop(piece, 0)
        # The controller cannot know that the replica to which it has just handed these has died since.
        self.buried |= held & died & ~self.known_anywhere()
        if not died:
            self.fullest[None][piece] = max(reading, self.fullest[None].get(piece, 0))


def _changed_indexes(before: Sequence[Mapping[int, int]], after: Sequence[Mapping[int, int]]) -> set[int]:
    """The indexes at which any of these registers has another value than before."""
    changed = set()
    for old, new in zip(before, after, strict=True):
        changed.update([index for index, cells in new.items() if cells != old.get(index, 0)])
    return changed


def _accounts_at(registers: Sequence[Mapping[int, int]], index: int) -> _Accounts:
    return _Accounts(*(register.get(index, 0) for register in registers))


def is_hosts(frame: bytes) -> bool:
    """Whether a frame holds a host's packet."""
    return frame[12:14] not in (_CONTROL, _SYNC)


def identity_in(program: Program, slot: int) -> int | None:
    """The identity of the state whose replica runs in a slot, or None if none can count there."""
    replica = program.rules.get(Match("replicas", (slot,)))
    if not replica:
        return None
    arguments = replica.arguments
    has_lane = writer_of(program, slot, arguments["lane"]) == arguments["writer"] | OWN
    return arguments["identity"] if has_lane else None


def own_lane(program: Program, slot: int, piece: int) -> int:
    """The cells of one piece of a running replica's own lane."""
    replica = program.rules[Match("replicas", (slot,))].arguments
    return row_cell(program, "lanes", Place(slot, piece), replica["lane"])


def merged_piece(program: Program, frame: bytes) -> tuple[int, int, int] | None:
    """The slot, piece and cells that a frame has just brought to a switch for merging by union, if it is such."""
    if op_in(frame) == constant("OP_WRITE_LANE") and program.obeyed(frame):
        value = value_in(frame)
        return value["state"], value["piece"], value["cells"]
    if frame[12:14] != _SYNC or not program.visited:
        return None
    (slot,) = program.visited
    life = program.rules[Match("replicas", (slot,))].arguments["life"]
    if not life or not identity_in(program, slot):
        return None
    value = value_in(frame)
    return (slot, value["piece"], value["cells"]) if value["writer"] == life else None


def op_in(frame: bytes) -> int | None:
    """The op of a control frame, or None for any other frame."""
    return frame[_OP] if frame[12:14] == _CONTROL and len(frame) > _OP else None


def value_in(frame: bytes) -> dict[str, int]:
    """The fields of the piece in a sync frame or a register op."""
    if frame[12:14] == _CONTROL:
        return unpack("value", frame[-header_size("value") :])[0]
    route, rest = unpack("route", frame[_OP:])
    return unpack("value", rest[sum(map(header_size, FURTHER_HEADERS[: route["further"]])) :])[0]
