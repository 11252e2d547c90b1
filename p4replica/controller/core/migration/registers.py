"""Read and write one switch's copy of a state."""

from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence

from p4replica.controller.core.io.bulk_work import BulkWork
from p4replica.controller.core.io.messages import IN_CHANGED_LIST, IN_HELD_LIST, Answer, Request
from p4replica.controller.core.io.slot_records import SlotRecords, records_in
from p4replica.controller.core.io.switch import Switch
from p4replica.controller.core.migration.lanes import BASE, MARKS, OWN, SEALED, Lane, Piece


class Copy:
    """What one slot of a switch holds, as it was last read and with every write since."""

    def __init__(self, switch: Switch, slot: int, bulk: BulkWork) -> None:
        self.switch = switch
        self.slot = slot
        self.lanes: dict[int, Lane] = {}
        """The lanes that the slot has, by writer."""
        self.pieces: dict[int, Piece] = {}
        """The pieces that hold anything, by number."""
        self.beyond_lanes: set[int] = set()
        """The pieces whose reading is not just the sum of their lanes."""
        self.in_tree = False
        self._bulk = bulk
        self._last_look: SlotRecords | None = None
        self._likeliest_lane = BASE
        """The number of the lane to ask a piece for first. Its answer tells which others the piece has."""

    @property
    def numbers(self) -> dict[int, int]:
        """Where the switch keeps each writer's lane."""
        return {writer: lane.number for writer, lane in self.lanes.items()}

    @property
    def open_writers(self) -> list[int]:
        """The writers of the lanes that this switch began, and may go on with."""
        return sorted(writer for writer, lane in self.lanes.items() if lane.marks == OWN)

    async def read_writers(self) -> None:
        """Read which lanes the slot has, and none of their cells."""
        (answer,) = await self.switch.ask([Request("OP_READ_SLOT", self.slot)])
        records = records_in(answer)
        answers = await self.switch.ask([Request("OP_READ_WRITER", self.slot, lane=number) for number in records.lanes])
        self.lanes = {}
        for number, found in zip(records.lanes, answers, strict=True):
            self.lanes[found.writer & ~MARKS] = Lane(number, found.writer & MARKS)
        self.in_tree = records.tree != 0
        self._likeliest_lane = min(records.lanes, default=BASE)

    async def read_changes(self) -> set[int]:
        """Read the pieces that have changed since the last call, or at first all that are held. It returns them."""
        (answer,) = await self.switch.ask([Request("OP_LOOK", self.slot)])
        look = records_in(answer)
        last_look = self._last_look
        self._last_look = look
        listed = IN_HELD_LIST
        positions = range(look.held)
        # The list of changes is a ring. With more changes than held pieces it may have wrapped, and would save nothing.
        if last_look and look.last_changed - last_look.last_changed <= look.held:
            listed = IN_CHANGED_LIST
            positions = range(last_look.last_changed + 1, look.last_changed + 1)
        read: set[int] = set()
        async for batch in self._bulk.batches(positions):
            first = Request("OP_READ_LANE", self.slot, lane=self._likeliest_lane, listed=listed)
            read.update(await self._read_all_lanes([first._replace(position=position) for position in batch]))
        return read

    async def read_pieces(self, pieces: Iterable[int]) -> None:
        """Read the lanes of these pieces, whether or not they have changed."""
        await self._read_all_lanes([Request("OP_READ_LANE", self.slot, at, self._likeliest_lane) for at in pieces])

    async def read_readings(self, pieces: Collection[int]) -> dict[int, int]:
        """Read the unattributed counts of these pieces, and return their readings."""
        answers = await self.switch.ask([Request("OP_READ_UNATTRIBUTED", self.slot, at) for at in pieces])
        for at, answer in zip(pieces, answers, strict=True):
            self.pieces[at].unattributed = answer.cells
        totals = await self.switch.ask([Request("OP_READ_TOTAL", self.slot, at) for at in pieces])
        return {at: answer.cells for at, answer in zip(pieces, totals, strict=True)}

    async def set_lanes(self, lanes: Mapping[int, Lane]) -> None:
        """Open these lanes, by writer, or change their marks."""
        changes = {writer: lane for writer, lane in lanes.items() if self.lanes.get(writer) != lane}
        requests = [self._writer_request(lane.number, writer | lane.marks) for writer, lane in changes.items()]
        await self.switch.ask(requests)
        self.lanes |= changes

    async def close_lane(self, writer: int) -> None:
        """Free a writer's lane, if the slot has it. All its cells must have been folded."""
        if writer in self.lanes:
            await self.switch.ask([self._writer_request(self.lanes.pop(writer).number, 0)])

    async def raise_lanes(self, wanted: Mapping[tuple[int, int], int]) -> None:
        """Raise lanes to these cells, by piece and writer. The copy gets what they then hold, which may be more."""
        requests = [
            Request("OP_WRITE_LANE", self.slot, at, self.lanes[writer].number, writer, cells)
            for (at, writer), cells in wanted.items()
            if at not in self.pieces or self.pieces[at].lanes.get(writer) != cells
        ]
        for request, answer in zip(requests, await self.switch.ask(requests), strict=True):
            self.pieces.setdefault(request.piece, Piece()).lanes[request.writer] = answer.cells

    async def fold(self, folds: Iterable[tuple[int, int, int]]) -> None:
        """Fold lanes into the base. Each fold is a piece, a writer, and the new base."""
        requests = []
        for at, writer, base in folds:
            piece = self.pieces.setdefault(at, Piece())
            number = self.lanes[writer].number if writer in piece.lanes else BASE
            piece.base = base
            piece.last_folded = writer
            piece.lanes.pop(writer, None)
            requests.append(Request("OP_FOLD", self.slot, at, number, writer | SEALED, base))
        await self.switch.ask(requests)

    async def write_unattributed(self, unattributed: Mapping[int, int]) -> None:
        """Set the unattributed counts of these pieces, where they differ."""
        changed = [at for at, cells in unattributed.items() if cells != self.pieces.get(at, Piece()).unattributed]
        await self.switch.ask(
            [Request("OP_WRITE_UNATTRIBUTED", self.slot, at, cells=unattributed[at]) for at in changed]
        )
        for at in changed:
            self.pieces.setdefault(at, Piece()).unattributed = unattributed[at]
            self.beyond_lanes.add(at)

    async def forget_queued_changes(self) -> None:
        """Take all that was last read out of the sync queue. The peers must have been given it."""
        if self._last_look and self._last_look.last_queued:
            await self.switch.ask([Request("OP_FORGET_CHANGES", self.slot, writer=self._last_look.last_queued)])

    def _writer_request(self, number: int, writer: int) -> Request:
        return Request("OP_SET_WRITER", self.slot, lane=number, writer=writer)

    async def _read_all_lanes(self, requests: Sequence[Request]) -> list[int]:
        """Read one lane of each piece, and then the other lanes that the answers tell of. It returns the pieces."""
        firsts = await self.switch.ask(requests)
        others = []
        for request, answer in zip(requests, firsts, strict=True):
            self._start_piece(answer)
            self._note_lane(request.lane, answer)
            numbers = (number for number in answer.lanes if number != request.lane)
            others += [Request("OP_READ_LANE", self.slot, answer.piece, number) for number in numbers]
        for request, answer in zip(others, await self.switch.ask(others), strict=True):
            self._note_lane(request.lane, answer)
        # Most pieces of a large state have just one lane, so a good guess saves half the requests.
        for number, _ in Counter(number for answer in firsts for number in answer.lanes).most_common(1):
            self._likeliest_lane = number
        return [answer.piece for answer in firsts]

    def _start_piece(self, answer: Answer) -> None:
        piece = self.pieces.setdefault(answer.piece, Piece())
        if answer.beyond_lanes:
            self.beyond_lanes.add(answer.piece)
        else:
            self.beyond_lanes.discard(answer.piece)
            piece.unattributed = 0

    def _note_lane(self, number: int, answer: Answer) -> None:
        piece = self.pieces[answer.piece]
        writer = answer.writer & ~MARKS
        if number not in answer.lanes:
            return
        if number == BASE:
            piece.base = answer.cells
            piece.last_folded = writer
        else:
            piece.lanes[writer] = answer.cells
