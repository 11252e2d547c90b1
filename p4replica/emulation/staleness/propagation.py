"""Follow each counted packet from replica to replica, by what their sync frames hold. Pure.

A frame at a port tells when, and only a sync frame's cells tell what: a packet that stopped at a replica may have been
dropped or only looked up, and a relay may not have passed on what it was sent.
"""

from abc import ABC, abstractmethod
from collections import defaultdict, deque
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from p4replica.controller.core.io.messages import split_cells
from p4replica.controller.core.tables.slot_map import pieces_of
from p4replica.emulation.staleness.summary import Ages
from p4replica.kinds import kinds
from p4replica.p4.program import constant
from p4replica.topologies.model import State

SUMS_KEPT = 8
"""Of each neighbour. So many may have come to a relay's port and not yet be in its own sums."""


class SyncFrame(NamedTuple):
    """A sync frame, whichever link it is on."""

    src: str
    dst: str
    piece: int
    cells: int
    sum: int | None = None


class Propagation(ABC):
    """Of one state. It is told what happens in the order in which it does."""

    def __init__(self, state: State, replicas: Sequence[str], start: float) -> None:
        self.ages = Ages()
        self._state, self._kind, self._replicas, self._start = state, kinds()[state.kind], replicas, start

    @abstractmethod
    def see_packet(self, replica: str, key: int, now: float) -> None:
        """A packet comes to a replica, and may add for this key."""

    @abstractmethod
    def send(self, frame: SyncFrame, now: float) -> None: ...

    @abstractmethod
    def receive(self, frame: SyncFrame, now: float) -> None: ...

    @abstractmethod
    def waiting(self) -> Iterator[float]:
        """When each packet came that some replica still lacks."""


Shares = Mapping[str, int]
"""How many of each replica's packets."""


class _Heard(NamedTuple):
    total: int
    shares: Shares
    time: float = 0.0


@dataclass
class _Lane:
    """One piece of what one replica has counted."""

    held: dict[str, int]
    """How many of its packets each other replica has."""
    last_sent: float
    sent: int = 0
    unsent: list[float] = field(default_factory=list)
    """When packets have come since its last frame."""
    under_way: deque[float] = field(default_factory=deque)
    """The same of the last of those that were `sent`."""


class TallyPropagation(Propagation):
    """For a kind whose lanes add up. A lane's tally numbers its packets, so who has a tally has all up to it."""

    def __init__(self, state: State, replicas: Sequence[str], start: float) -> None:
        super().__init__(state, replicas, start)
        self._tally_mask = (1 << constant("CELL_BITS") * self._kind.tally_cells) - 1
        self._lanes: dict[tuple[str, int], _Lane] = {}
        self._sums: defaultdict[tuple[str, int], dict[str, deque[_Heard]]] = defaultdict(dict)
        self._in_flight: dict[SyncFrame, Shares] = {}

    def see_packet(self, replica: str, key: int, now: float) -> None:
        locate = self._kind.locate
        for piece in [locate(self._state.parameters, key, 0)[0]] if locate else range(pieces_of(self._state)):
            self._lane(replica, piece).unsent.append(now)

    def send(self, frame: SyncFrame, now: float) -> None:
        lane, own = self._lane(frame.src, frame.piece), self._tally(frame.cells)
        if (counted := own - lane.sent) >= 0:
            # What the last frame lacked was counted after it, also if it had come to the switch before.
            came = [lane.last_sent] * (counted - len(lane.unsent)) + lane.unsent
            lane.under_way.extend(came[number * len(came) // counted] for number in range(counted))
            lane.sent, lane.last_sent, lane.unsent = own, now, []
        if frame.sum is not None:
            self._in_flight[frame] = {**self._passed_on(frame, self._tally(frame.sum) - own), frame.src: own}

    def receive(self, frame: SyncFrame, now: float) -> None:
        shares = self._in_flight.pop(frame, None) or {frame.src: self._tally(frame.cells)}
        if frame.sum is not None:
            heard = self._sums[frame.dst, frame.piece].setdefault(frame.src, deque(maxlen=SUMS_KEPT))
            if (total := self._tally(frame.sum)) > (heard[0].total if heard else 0):
                heard.appendleft(_Heard(total, shares, now))
        for origin, packets in shares.items():
            lane = self._lane(origin, frame.piece)
            if packets > lane.held.get(frame.dst, packets):
                lane.held[frame.dst] = packets
                lacking = max(lane.sent - min(lane.held.values()), 0)
                while len(lane.under_way) > lacking:
                    self.ages.add(now - lane.under_way.popleft())

    def waiting(self) -> Iterator[float]:
        return (came for lane in self._lanes.values() for came in (*lane.under_way, *lane.unsent))

    def _passed_on(self, frame: SyncFrame, total: int) -> Shares:
        """Which of the other neighbours' sums add up to the total. If none do, the frame passes nothing on."""
        sums = [heard for src, heard in self._sums[frame.src, frame.piece].items() if heard and src != frame.dst]
        short = sum(heard[0].total for heard in sums) - total
        # By how far they fall short of the latest sums. Of equal choices, that which lacks the last to have come.
        choices: dict[int, tuple[_Heard, ...]] = {0: ()}
        for heard in sorted(sums, key=lambda heard: -heard[0].time):
            longer: dict[int, tuple[_Heard, ...]] = {}
            for each in (*heard, _Heard(0, {})):
                for lack, chosen in choices.items():
                    if (lack := lack + heard[0].total - each.total) <= short:
                        longer.setdefault(lack, (*chosen, each))
            choices = longer
        return {origin: packets for each in choices.get(short, ()) for origin, packets in each.shares.items()}

    def _lane(self, replica: str, piece: int) -> _Lane:
        if (replica, piece) not in self._lanes:
            self._lanes[replica, piece] = _Lane({peer: 0 for peer in self._replicas if peer != replica}, self._start)
        return self._lanes[replica, piece]

    def _tally(self, cells: int) -> int:
        return sum(split_cells(cells & self._tally_mask))


@dataclass
class _Member:
    """A key that some replica lacks."""

    cells: int
    held_since: dict[str, float]
    came: dict[str, float] = field(default_factory=dict)
    """When a packet came that may have added it, at the replicas whose frames have not shown it yet."""
    added: float | None = None


class UnionPropagation(Propagation):
    """For a kind whose copies merge by union. Only a packet that adds what its replica lacked makes others stale."""

    def __init__(self, state: State, replicas: Sequence[str], start: float, clock: float) -> None:
        """`clock` is by how many seconds the replicas' own is ahead."""
        super().__init__(state, replicas, start)
        assert self._kind.locate and self._kind.holds and self._kind.union
        self._locate, self._holds, self._union = self._kind.locate, self._kind.holds, self._kind.union
        self._clock = clock
        self._copies: defaultdict[tuple[str, int], int] = defaultdict(int)
        self._last_sent: dict[tuple[str, int], float] = {}
        self._members: defaultdict[int, dict[int, _Member]] = defaultdict(dict)

    def see_packet(self, replica: str, key: int, now: float) -> None:
        parameters = self._state.parameters
        piece, cells = self._locate(parameters, key, round((now + self._clock) * 1e6))
        if self._holds(parameters, self._copies[replica, piece], cells):
            return
        if key not in self._members[piece]:
            holders = (at for at in self._replicas if self._holds(parameters, self._copies[at, piece], cells))
            self._members[piece][key] = _Member(cells, dict.fromkeys(holders, now))
        came = self._members[piece][key].came
        # One that came before a frame without the key has not added it.
        if replica not in came or came[replica] < self._last_sent.get((replica, piece), self._start):
            came[replica] = now

    def send(self, frame: SyncFrame, now: float) -> None:
        before = self._last_sent.get((frame.src, frame.piece), self._start)
        self._last_sent[frame.src, frame.piece] = now
        for member in self._gains(frame.src, frame, now):
            if (came := member.came.pop(frame.src, None)) is not None:
                member.held_since[frame.src] = came
                member.added = came if member.added is None else min(member.added, came)
        for member in self._members[frame.piece].values():
            # A packet may have been waiting in the switch for one frame, but not for two.
            if member.came.get(frame.src, now) < before:
                del member.came[frame.src]
        self._settle(frame.piece)

    def receive(self, frame: SyncFrame, now: float) -> None:
        for member in self._gains(frame.dst, frame, now):
            member.came.pop(frame.dst, None)
        self._settle(frame.piece)

    def waiting(self) -> Iterator[float]:
        for piece, members in self._members.items():
            for member in members.values():
                unsent = [came for at, came in member.came.items() if came >= self._last_sent.get((at, piece), came)]
                yield from [member.added] if member.added is not None else sorted(unsent)[:1]

    def _gains(self, replica: str, frame: SyncFrame, now: float) -> list[_Member]:
        """The members that a frame, to or from a replica, is the first to show there."""
        parameters, place = self._state.parameters, (replica, frame.piece)
        copy = self._copies[place] = self._union(parameters, [self._copies[place], frame.cells])
        lacked = (member for member in self._members[frame.piece].values() if replica not in member.held_since)
        gained = [member for member in lacked if self._holds(parameters, copy, member.cells)]
        for member in gained:
            member.held_since[replica] = now
        return gained

    def _settle(self, piece: int) -> None:
        members = self._members[piece]
        for key, member in list(members.items()):
            if member.added is None and not member.came:
                del members[key]
            elif member.added is not None and len(member.held_since) == len(self._replicas):
                self.ages.add(max(member.held_since.values()) - member.added)
                del members[key]
