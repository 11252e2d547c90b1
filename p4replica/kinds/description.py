"""What Python must know of a state kind, beside the P4 control that does its work."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

Parameters = Mapping[str, float | str]

Model = Callable[[float, int], bool]
"""Given the seconds at which a packet comes and its destination, whether it is dropped."""

LARGE_PIECES = 680
"""A state that stores more pieces than this is too large to be sent or copied whole as a matter of course."""


@dataclass(frozen=True)
class Parameter:
    """A key that a state of this kind takes in a scenario file: one of `choices`, or else a number in a range."""

    name: str
    meaning: str
    default: float | str | None = None
    """None makes the key required."""
    least: float = 0
    most: float = 1e9
    whole: bool = False
    choices: tuple[str, ...] = ()
    is_time: bool = False
    """Whether it is a number of seconds, which may also be written with a unit."""


@dataclass(frozen=True)
class Kind:
    """A state kind. Its P4 control is in the .p4 file beside the module that defines it as `KIND`."""

    name: str
    control: str
    """The name of the P4 control."""
    parameters: tuple[Parameter, ...] = ()
    arguments: Callable[[Parameters, float], tuple[int, ...]] = lambda parameters, sync_round: ()
    """From the parameters and the seconds of a full sync round, up to four numbers: the control's arg0 to arg3."""
    pieces: Callable[[Parameters], int] = lambda parameters: 1
    """How many pieces the value has. One sync frame carries one piece."""
    tally_cells: int = 1
    """A replica's reading is the sum of this many leading cells of every piece."""
    notes: int = 0
    """How many private notes the control keeps for each piece. A new replica starts with a copy of a peer's."""
    counts_drops: bool = True
    """Whether the reading includes the packets that the control drops."""
    patience: Callable[[float], float] = lambda sync_round: 3 * sync_round + 0.5
    """From the seconds of a sync round, the longest silence after which a peer's packets are still no backlog."""
    catches_up: bool = False
    """Whether the control wants to hear of what it has missed, in two ways.

    It is applied to a backlog too, with `late`. And when replicas that were apart meet, it is applied with `comparing`:
    `amount` is then the most that any of them reported in each cell, or 0, and it leaves its own report there.
    """
    model: Callable[[Parameters, float], Model] | None = None
    """From the parameters and the seconds of a sync round, the state as one big switch would keep it.

    A policy's reference interpreter uses it. Without one, it takes the state to drop nothing.
    """
    sped_up: Callable[[Parameters, float], Parameters] | None = None
    """The parameters under which it treats a capture at this `--speed` as it would at the capture's own pace."""
    keyed: bool = False
    """Whether a policy writes and reads it by key. Such a state may have many pieces, and syncs changed ones first."""
    windowed: bool = False
    """Whether the switch keeps a keyed kind's windows apart, in pairs of pieces. It then has a parameter `window`."""
    keys_held: Callable[[Parameters, Sequence[int]], float] | None = None
    """From a replica's pieces, an estimate of the keys that it holds or was offered in its last two windows."""
    union: Callable[[Parameters, Sequence[int]], int] | None = None
    """Merges copies of a piece, for a keyed kind whose copies do not add up."""
    reading: Callable[[Parameters, Sequence[int], int], int] | None = None
    """A replica's reading from its pieces and its microseconds, where that is no sum of `tally_cells`."""
    locate: Callable[[Parameters, int, int], tuple[int, int]] | None = None
    """From a packet's packed key, or without keys its destination, and the microseconds: the piece that it adds to and,
    for a `union`, a piece with nothing else in it. Without this, staleness is measured as if it could be any piece.
    """
    holds: Callable[[Parameters, int, int], bool] | None = None
    """For measuring the staleness of a `union`: whether a piece lacks nothing of another that `locate` has made."""

    def stored_pieces(self, parameters: Parameters) -> int:
        """The pieces that a switch keeps. A windowed kind whose lanes add up has each of its `pieces` twice."""
        return self.pieces(parameters) * (2 if self.windowed and not self.union else 1)

    def is_large(self, parameters: Parameters) -> bool:
        """Whether a switch keeps more than `LARGE_PIECES` pieces of the state."""
        return self.stored_pieces(parameters) > LARGE_PIECES

    def pieces_per_round(self, parameters: Parameters) -> int:
        """The pieces that take turns in sync. Without a window, one of each such two never changes."""
        if self.windowed and parameters["window"]:
            return self.stored_pieces(parameters)
        return self.pieces(parameters)
