"""Convert the `counts` and sets of a switch whose program has format 2, in which pieces did not name their windows.

There, a set's piece had the time of its last addition in its top bits. A `counts` had one piece where it now has two,
and its cells only grew. Two notes for each piece said what they had been when the last two windows began.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from p4replica.controller.core.io.messages import Request
from p4replica.controller.core.io.steady_time import SteadyTime
from p4replica.controller.core.io.switch import Switch
from p4replica.controller.core.migration.arithmetic import lasting_bits
from p4replica.controller.core.migration.backup import Backup, SavedClock, SavedLane
from p4replica.controller.core.migration.lanes import BASE, SEALED
from p4replica.controller.core.migration.window_clocks import ONE_WINDOW, Numbering
from p4replica.controller.core.tables.replica_rules import replica_match
from p4replica.controller.core.tables.slot_map import identity_of
from p4replica.kinds import counts, kinds
from p4replica.kinds.description import Kind
from p4replica.kinds.set import FILTER
from p4replica.kinds.windows import CLOCK_RANGE, FIRST_WINDOW, window_of, windows_per_microsecond, with_window
from p4replica.p4.program import manifest
from p4replica.topologies.model import State

_TALLY = (1 << counts.TALLY_BITS) - 1
_SKETCH_RANGE = 1 << counts.ROWS * counts.COLUMNS * counts.COUNT_BITS
_CURRENT_NOTE = 0
_PREVIOUS_NOTE = 1
_NO_FOLDED_LANE = 4 | SEALED
"""The writer of a base into which no lane has been folded."""


class _OldWindows(NamedTuple):
    """The windows of one slot at the moment when it is converted."""

    now: int
    """The microseconds of the state's clock."""
    rate: int

    @property
    def position(self) -> int:
        return (CLOCK_RANGE + self.now) * self.rate >> 32 if self.rate else FIRST_WINDOW * ONE_WINDOW

    @property
    def current(self) -> int:
        return self.position // ONE_WINDOW

    def number_at(self, time: int) -> int:
        """The window that ran at an earlier time. A time that is a moment ahead is in the current one."""
        elapsed = (self.now - time) % CLOCK_RANGE
        if not self.rate or elapsed >= CLOCK_RANGE // 2:
            return self.current
        return (CLOCK_RANGE + self.now - elapsed) * self.rate >> 64


async def convert_windows(switch: Switch, backup: Backup, time: SteadyTime, states: Sequence[State]) -> None:
    """Bring the keyed states in a backup of this switch into today's form, with their windows."""
    for slot, entry in backup.slot_map.entries.items():
        found = await _kind_and_windows(switch, slot, time, states) if entry.holds else None
        if not found:
            continue
        kind, windows = found
        backup.clocks[slot] = SavedClock(
            Numbering(windows.position, time.microseconds(), windows.rate), lasting_bits(kind)
        )
        lanes = [lane for lane in backup.lanes if lane.slot == slot]
        if kind.union:
            lanes = _set_lanes(lanes, windows)
        else:
            lanes = await _counts_lanes(switch, slot, lanes, windows)
            entries = {**backup.slot_map.entries, slot: entry._replace(pieces=2 * entry.pieces)}
            backup.slot_map = replace(backup.slot_map, entries=entries)
        backup.lanes = [lane for lane in backup.lanes if lane.slot != slot] + lanes


async def _kind_and_windows(
    switch: Switch, slot: int, time: SteadyTime, states: Sequence[State]
) -> tuple[Kind, _OldWindows] | None:
    """Find them in the replica's table entry, or for a retired replica in the scenario. Other kinds give None."""
    identity = switch.slot_map.entries[slot].identity
    action = switch.rules.get(replica_match(slot))
    if action and action.arguments["identity"] == identity:
        for kind in kinds().values():
            if kind.windowed and manifest()["kinds"][kind.name] == action.arguments["kind"]:
                # In place of a writer, a total comes with the replica's time.
                (answer,) = await switch.ask([Request("OP_READ_TOTAL", slot)])
                return kind, _OldWindows(answer.writer, action.arguments["arg0"])
        return None
    for state in states:
        if identity_of(state) == identity and kinds()[state.kind].windowed:
            # A state's clock began as the wall's.
            now = time.microseconds() % CLOCK_RANGE
            return kinds()[state.kind], _OldWindows(now, windows_per_microsecond(state.parameters))
    return None


def _in_pair(pair: int, window: int) -> int:
    return 2 * pair + window % 2


def _set_lanes(lanes: Sequence[SavedLane], windows: _OldWindows) -> list[SavedLane]:
    """Put each filter that has not expired into the piece of its window."""
    filters: defaultdict[int, int] = defaultdict(int)
    for lane in lanes:
        # Without a window, both pieces of a pair were live, whatever their times.
        window = windows.number_at(window_of(lane.cells)) if windows.rate else windows.current - lane.piece % 2
        if lane.cells and window >= windows.current - 1:
            filters[_in_pair(lane.piece // 2, window)] |= with_window(lane.cells & FILTER, window)
    return [lane._replace(cells=filters[lane.piece]) for lane in lanes]


async def _counts_lanes(switch: Switch, slot: int, lanes: Sequence[SavedLane], windows: _OldWindows) -> list[SavedLane]:
    """Give every lane a pair of pieces, with its tally in the first.

    A state that has never had a window keeps each lane's counts. Otherwise the lanes do not say how old their counts
    are, so what the switch reads in each of its two windows goes into its base.
    """
    pieces = switch.slot_map.entries[slot].pieces
    totals = await switch.ask([Request("OP_READ_TOTAL", slot, piece) for piece in range(pieces)])
    current, previous = [
        await switch.ask([Request("OP_READ_NOTE", slot, piece, note, pieces=pieces) for piece in range(pieces)])
        for note in (_CURRENT_NOTE, _PREVIOUS_NOTE)
    ]
    keeps_lanes = not windows.rate and not any(note.cells > _TALLY for note in (*current, *previous))
    converted = {}
    for lane in lanes:
        cells = lane.cells & _TALLY
        if keeps_lanes:
            cells |= _as_piece(_sketch_of(lane.cells), windows.current)
        converted[2 * lane.piece, lane.number] = lane._replace(piece=2 * lane.piece, cells=cells)
        converted[2 * lane.piece + 1, lane.number] = lane._replace(piece=2 * lane.piece + 1, cells=0)
    for pair in () if keeps_lanes else range(pieces):
        for window, sketch in _sketches(totals[pair].cells, current[pair].cells, previous[pair].cells, windows).items():
            piece = _in_pair(pair, window)
            base = converted.get((piece, BASE), SavedLane(slot, piece, BASE, _NO_FOLDED_LANE, 0))
            converted[piece, BASE] = base._replace(cells=base.cells | _as_piece(sketch, window))
    return list(converted.values())


def _sketches(total: int, current: int, previous: int, windows: _OldWindows) -> dict[int, int]:
    """What was added to a piece in each window that has not expired, by the window's number."""
    if not current and windows.rate:
        return {}
    # The lowest bits of this note are the time of the piece's last visit.
    last_window = windows.number_at(current % CLOCK_RANGE)
    sketches = {
        last_window: (_sketch_of(total) - _sketch_of(current)) % _SKETCH_RANGE,
        last_window - 1: (_sketch_of(current) - _sketch_of(previous)) % _SKETCH_RANGE,
    }
    return {window: sketch for window, sketch in sketches.items() if sketch and window >= windows.current - 1}


def _sketch_of(cells: int) -> int:
    return (cells >> counts.TALLY_BITS) % _SKETCH_RANGE


def _as_piece(sketch: int, window: int) -> int:
    return with_window(sketch << counts.TALLY_BITS, window) if sketch else 0
