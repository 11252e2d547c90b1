"""Which keys of a set each switch has provably been told of, by the frames that reached its replica.

It goes by what a frame brought, and not by what the switch made of it. So a switch that ignores its peers is found out.
"""

from collections import defaultdict
from typing import NamedTuple

from bench.simulation.ledger import own_lane
from bench.simulation.programs import Program
from p4replica.controller.core.tables.policy_rules import packed_key
from p4replica.kinds import kinds
from p4replica.kinds.set import FILTER
from p4replica.kinds.windows import window_of
from p4replica.topologies.model import State

_SHIFT_IN_CLOCK = 208
_WINDOW_NUMBERS = 2**48
_WINDOWS_KEPT = 4


class Trace(NamedTuple):
    """How an addition shows in a set's pieces."""

    pair: int
    """The pair of pieces that holds the key."""
    bits: int
    window: int
    """The number that frames give the window in which it was made."""


def place_of(state: State, key: int) -> tuple[int, int]:
    """The pair of pieces that holds a key of a set, and the key's bits in them."""
    locate = kinds()[state.kind].locate
    assert locate
    piece, cells = locate(state.parameters, packed_key([key]), 0)
    return piece // 2, cells & FILTER


def trace_of(state: State, key: int, program: Program, slot: int) -> Trace:
    """The trace of the addition that a replica has just made."""
    pair, bits = place_of(state, key)
    window = max(window_of(own_lane(program, slot, piece)) for piece in (2 * pair, 2 * pair + 1))
    shift = program.registers["window_clocks"].get(slot, 0) >> _SHIFT_IN_CLOCK
    return Trace(pair, bits, (window + shift) % _WINDOW_NUMBERS)


class Told:
    """What one switch has been told of the set in one of its slots."""

    def __init__(self) -> None:
        self._bits: defaultdict[int, dict[int, int]] = defaultdict(dict)
        """The bits that came for each of the latest windows, by pair."""

    def of_piece(self, piece: int, cells: int) -> None:
        """Note a piece that a peer or a controller has sent."""
        self.of_addition(Trace(piece // 2, cells & FILTER, window_of(cells)))

    def of_addition(self, trace: Trace) -> None:
        """Note an addition that the switch has made itself."""
        by_window = self._bits[trace.pair]
        by_window[trace.window] = by_window.pop(trace.window, 0) | trace.bits
        if len(by_window) > _WINDOWS_KEPT:
            del by_window[next(iter(by_window))]

    def includes(self, trace: Trace) -> bool:
        """Whether it has had the addition's bits, for the addition's window."""
        return not trace.bits & ~self._bits[trace.pair].get(trace.window, 0)
