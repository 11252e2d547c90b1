"""Follow each counted packet from replica to replica, by what their sync frames hold. Pure.

A frame at a port tells when, and only a sync frame's cells tell what: a packet that stopped at a replica may have been
dropped or only looked up, and a relay may not have passed on what it was sent.
"""

import math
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
"""How many of each neighbour's latest sums to remember. They may be at a relay's port and not yet in its own sums."""


class SyncFrame(NamedTuple):
    """A sync frame, whichever link it is on."""

    src: str
    dst: str
    piece: int
    cells: int
    sum: int | None = None


class Propagation(ABC):
    """Follows the packets of one state until every replica has them.

    Tell it of events in the order in which they happen.
    """

    def __init__(self, state: State, replicas: Sequence[str], start: float) -> None:
        self.ages = Ages()
        self.end = math.inf
        """When the traffic ended. The time after that makes nothing staler."""
        self._state = state
        self._kind = kinds()[state.kind]
        self._replicas = replicas
        self._start = start

    @abstractmethod
    def see_packet(self, replica: str, key: int, now: float) -> None:
        """Note that a packet has come to a replica, where it may add for this key."""

    @abstractmethod
    def send(self, frame: SyncFrame, now: float) -> None:
        """Note that a sync frame has left its sender."""

    @abstractmethod
    def receive(self, frame: SyncFrame, now: float) -> None:
        """Note that a sync frame has reached the replica that it is for."""

    @abstractmethod
    def waiting(self) -> Iterator[float]:
        """Yield the time of arrival of each packet that some replica still lacks."""


Shares = Mapping[str, int]
"""For each replica, how many of the packets that it has counted a frame brings."""


class _Heard(NamedTuple):
    """A sum that a replica has received from a neighbour on a tree."""

    total: int
    shares: Shares
    time: float = 0.0


def _sums_that_make(total: int, histories: Sequence[deque[_Heard]]) -> tuple[_Heard, ...]:
    """Choose at most one sum from each neighbour's history, the latest of which comes first, to add up to `total`.

    Of several such choices, the one wins that leaves out the sums that came last. If there is none, nothing is chosen.
    """
    wanted_shortfall = sum(history[0].total for history in histories) - total
    # The choices so far, by how far they fall short of the latest sums.
    choices: dict[int, tuple[_Heard, ...]] = {0: ()}
    for history in sorted(histories, key=lambda history: -history[0].time):
        longer: dict[int, tuple[_Heard, ...]] = {}
        for heard in (*history, _Heard(0, {})):
            for earlier_shortfall, chosen in choices.items():
                shortfall = earlier_shortfall + history[0].total - heard.total
                if shortfall <= wanted_shortfall:
                    longer.setdefault(shortfall, (*chosen, heard))
        choices = longer
    return choices.get(wanted_shortfall, ())


@dataclass
class _Lane:
    """One piece of what one replica has counted."""

    held: dict[str, int]
    """How many of its packets each other replica has."""
    last_sent: float
    sent: int = 0
    unsent: list[float] = field(default_factory=list)
    """The times of the packets that have come since its last sync frame."""
    under_way: deque[float] = field(default_factory=deque)
    """The times of those of the `sent` packets that some replica still lacks, the oldest first."""


class TallyPropagation(Propagation):
    """The propagation of a kind whose lanes add up.

    A lane's tally is the number of packets that its replica has counted. So whoever receives a tally of n has that
    replica's first n packets.
    """

    def __init__(self, state: State, replicas: Sequence[str], start: float, clock_offset: float = 0.0) -> None:
        """`clock_offset` is the seconds by which the time that the state's windows go by is ahead of ours."""
        super().__init__(state, replicas, start)
        self._clock_offset = clock_offset
        self._tally_mask = (1 << constant("CELL_BITS") * self._kind.tally_cells) - 1
        self._lanes: dict[tuple[str, int], _Lane] = {}
        self._sums: defaultdict[tuple[str, int], dict[str, deque[_Heard]]] = defaultdict(dict)
        self._in_flight: dict[SyncFrame, Shares] = {}

    def see_packet(self, replica: str, key: int, now: float) -> None:
        """Note the packet's time for the piece that its key is in, or for all pieces if the kind does not say."""
        locate = self._kind.locate
        microseconds = round((now + self._clock_offset) * 1e6)
        pieces = [locate(self._state.parameters, key, microseconds)[0]] if locate else range(pieces_of(self._state))
        for piece in pieces:
            self._lane(replica, piece).unsent.append(now)

    def send(self, frame: SyncFrame, now: float) -> None:
        """Give each packet by which the frame's tally has risen the time of one that came since the last frame."""
        lane = self._lane(frame.src, frame.piece)
        own = self._tally(frame.cells)
        counted = own - lane.sent
        if counted >= 0:
            # What the last frame lacked was counted after it, also if it had come to the switch before.
            came = [lane.last_sent] * (counted - len(lane.unsent)) + lane.unsent
            lane.under_way.extend(came[number * len(came) // counted] for number in range(counted))
            lane.sent = own
            lane.last_sent = now
            lane.unsent = []
        if frame.sum is not None:
            self._in_flight[frame] = {**self._passed_on(frame, self._tally(frame.sum) - own), frame.src: own}

    def receive(self, frame: SyncFrame, now: float) -> None:
        """Credit the receiver with the frame's packets, and record the ages of those that all replicas now have."""
        shares = self._in_flight.pop(frame, None) or {frame.src: self._tally(frame.cells)}
        if frame.sum is not None:
            heard = self._sums[frame.dst, frame.piece].setdefault(frame.src, deque(maxlen=SUMS_KEPT))
            total = self._tally(frame.sum)
            if total > (heard[0].total if heard else 0):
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
        """Find whose packets a relay's frame passes on, from the other neighbours' sums that add up to `total`."""
        received = self._sums[frame.src, frame.piece]
        histories = [heard for neighbour, heard in received.items() if heard and neighbour != frame.dst]
        shares: dict[str, int] = {}
        for chosen in _sums_that_make(total, histories):
            shares.update(chosen.shares)
        return shares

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
    """The propagation of a kind whose copies merge by union.

    Only a packet that adds a key which its replica lacked makes the others stale.
    """

    def __init__(self, state: State, replicas: Sequence[str], start: float, clock_offset: float) -> None:
        """`clock_offset` is the seconds by which the replicas' clock is ahead of ours."""
        super().__init__(state, replicas, start)
        assert self._kind.locate and self._kind.holds and self._kind.union
        self._locate = self._kind.locate
        self._holds = self._kind.holds
        self._union = self._kind.union
        self._clock_offset = clock_offset
        self._copies: defaultdict[tuple[str, int], int] = defaultdict(int)
        self._last_sent: dict[tuple[str, int], float] = {}
        self._members: defaultdict[int, dict[int, _Member]] = defaultdict(dict)

    def see_packet(self, replica: str, key: int, now: float) -> None:
        """Start to follow the packet's key, unless the replica is known to hold it already."""
        parameters = self._state.parameters
        piece, cells = self._locate(parameters, key, round((now + self._clock_offset) * 1e6))
        if self._holds(parameters, self._copies[replica, piece], cells):
            return
        if key not in self._members[piece]:
            holders = (at for at in self._replicas if self._holds(parameters, self._copies[at, piece], cells))
            self._members[piece][key] = _Member(cells, dict.fromkeys(holders, now))
        came = self._members[piece][key].came
        # A packet that came before a sync frame without the key has not added it.
        if replica not in came or came[replica] < self._last_sent.get((replica, piece), self._start):
            came[replica] = now

    def send(self, frame: SyncFrame, now: float) -> None:
        """Learn from the frame's cells which keys its sender has added, and which it has not."""
        before = self._last_sent.get((frame.src, frame.piece), self._start)
        self._last_sent[frame.src, frame.piece] = now
        for member in self._gains(frame.src, frame, now):
            came = member.came.pop(frame.src, None)
            if came is not None:
                member.held_since[frame.src] = came
                member.added = came if member.added is None else min(member.added, came)
        for member in self._members[frame.piece].values():
            # A packet may have been waiting in the switch for one frame, but not for two.
            if member.came.get(frame.src, now) < before:
                del member.came[frame.src]
        self._settle(frame.piece)

    def receive(self, frame: SyncFrame, now: float) -> None:
        """Credit the receiver with the frame's keys, and record the ages of those that all replicas now have."""
        for member in self._gains(frame.dst, frame, now):
            member.came.pop(frame.dst, None)
        self._settle(frame.piece)

    def waiting(self) -> Iterator[float]:
        for piece, members in self._members.items():
            for member in members.values():
                unsent = [came for at, came in member.came.items() if came >= self._last_sent.get((at, piece), came)]
                if member.added is not None:
                    yield member.added
                elif unsent:
                    yield min(unsent)

    def _gains(self, replica: str, frame: SyncFrame, now: float) -> list[_Member]:
        """The members that a frame, to or from a replica, is the first to show there."""
        parameters = self._state.parameters
        place = (replica, frame.piece)
        copy = self._copies[place] = self._union(parameters, [self._copies[place], frame.cells])
        lacked = (member for member in self._members[frame.piece].values() if replica not in member.held_since)
        gained = [member for member in lacked if self._holds(parameters, copy, member.cells)]
        for member in gained:
            member.held_since[replica] = now
        return gained

    def _settle(self, piece: int) -> None:
        """Stop following the keys that no replica has added after all, and those that every replica holds."""
        members = self._members[piece]
        for key, member in list(members.items()):
            if member.added is None and not member.came:
                del members[key]
            elif member.added is not None and len(member.held_since) == len(self._replicas):
                # After the end, a replica's own frames still show that it has got a key, but much too late.
                held_by_all = min(max(member.held_since.values()), self.end)
                self.ages.add(max(held_by_all - member.added, 0))
                del members[key]
