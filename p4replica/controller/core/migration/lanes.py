"""Copies of a state's value, and what they add up to.

A lane is named by its writer: a random number that one switch is given, once. No lane is ever written by a second
switch, or by the same one after a restart, so any two copies merge by taking the larger of each lane, wherever they
have been.

Lanes that are finished are folded into a base, one at a time, and only while every switch is within reach. No fold
begins before the last is complete everywhere. So a copy is at most one fold behind, and the base names that lane.
"""

from collections import defaultdict
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from p4replica.controller.core.io.environment import Environment
from p4replica.controller.core.migration.arithmetic import Arithmetic
from p4replica.p4.program import constant

OWN, SEALED = constant("LANE_OWN"), constant("LANE_SEALED")
BASE = constant("BASE_LANE")
MARKS = OWN | SEALED


class Lane(NamedTuple):
    """How a switch keeps one lane of a state."""

    number: int
    """The lane's place among the switch's lanes of this state."""
    marks: int
    """OWN if this switch writes the lane, SEALED if no sync frame may raise it, and otherwise 0."""


@dataclass(slots=True)
class Piece:
    """One piece of a state, as one switch has it."""

    base: int = 0
    last_folded: int = 0
    lanes: dict[int, int] = field(default_factory=dict)
    """The cells of each lane that has been written, by writer."""
    unattributed: int = 0


@dataclass(frozen=True)
class Union:
    """All that several copies know of one piece."""

    base: int
    folded: Collection[int]
    """Writers whose lanes the base includes, though some copy may still have them."""
    lanes: Mapping[int, int]
    """The cells of each lane that is not folded, by writer."""
    total: int
    """The piece's value: the base and all lanes, added up."""


def union(pieces: Collection[Piece], arithmetic: Arithmetic) -> Union:
    """Merge the copies of one piece: the newest base, and the newest copy of each lane that it does not include."""
    base = arithmetic.newest(piece.base for piece in pieces)
    as_far_on = [piece for piece in pieces if arithmetic.progress(piece.base) == arithmetic.progress(base)]
    folded = dict.fromkeys(piece.last_folded for piece in as_far_on if piece.last_folded)
    copies = defaultdict(list)
    for piece in pieces:
        for writer, cells in piece.lanes.items():
            if writer not in folded:
                copies[writer].append(cells)
    lanes = {writer: arithmetic.newest(cells) for writer, cells in copies.items()}
    return Union(base, folded, lanes, arithmetic.add([base, *lanes.values()]))


def draw_name(environment: Environment) -> int:
    """Draw the random name of a lane or a tree. It leaves the bits of the marks clear."""
    return environment.unique() & ~MARKS
