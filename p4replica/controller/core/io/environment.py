"""All that the core knows of the world. The app implements it with P4Runtime and threads, and so does a simulation."""

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple, Protocol, TypeVar

from p4replica.controller.core.config.wiring import SwitchAccess
from p4replica.controller.core.io.messages import Probe, Request, SyncTimer
from p4replica.controller.core.io.tasks import Pending, Tasks
from p4replica.controller.core.tables.rules import Action, Match, Rules
from p4replica.errors import RunError
from p4replica.p4.room import Room

T = TypeVar("T")

Cell = tuple[str, int]
"""A counter's name, and an index."""
ElectionId = tuple[int, int]
"""The high and the low half of a P4Runtime election id."""


class SwitchError(RunError):
    """A switch refused a request, or did not answer it."""


class Update(NamedTuple):
    """One write of one table entry."""

    kind: str
    """One of INSERT, MODIFY and DELETE."""
    match: Match
    action: Action | None = None


class Found(NamedTuple):
    """What a switch was found to run when the controller connected."""

    is_ours: bool
    """Whether the switch runs this very build of the program."""
    format: int | None
    """The format of its register ops, or None if it runs no release or build of p4replica's program."""


class Channel(Protocol):
    """One connection to one switch. A switch that restarts has a new one."""

    access: SwitchAccess

    # These return at once, and nothing confirms them.

    def request(self, request: Request, tag: int, leader: int) -> None:
        """Send a register op. Its answer will bear `tag`, and `leader` is this controller's claim."""

    def probe(self, probe: Probe) -> None:
        """Have the switch send a probe on all its ports."""

    def confirm_alarm(self) -> None:
        """Tell the switch that one alarm has arrived, so that it may send another."""

    def set_sync_timers(self, sync_timers: Sequence[SyncTimer]) -> None:
        """Replace the schedule on which the switch sends sync frames."""

    def close(self) -> None:
        """End the connection. The switch keeps its tables and registers."""

    # These wait for the switch and may raise SwitchError, so the core leaves them to `Environment.perform`.

    def inspect(self) -> Found:
        """Find out what the switch runs. Rules and requests are then put in that program's terms."""

    def load_program(self, room: Room, backup: str) -> None:
        """Start the switch afresh, with empty tables and registers of these sizes, and leave the backup with it."""

    def read_backup(self) -> str | None:
        """The backup that was left with the running program, if any."""

    def read_rules(self, table: str | None = None) -> Rules:
        """The entries of one table, or of all."""

    def write(self, updates: Sequence[Update]) -> None:
        """Apply the updates. A write that fails may have been applied in part."""

    def counts(self, cells: Iterable[Cell]) -> dict[Cell, int]:
        """The packets that each counter cell has counted."""

    def clear_counts(self, cells: Iterable[Cell]) -> None:
        """Set these counter cells to 0."""

    def hits(
        self, entries_or_tables: Iterable[Match | str], cells: Iterable[Cell]
    ) -> tuple[dict[Match, int], dict[Cell, int]]:
        """The packets that have hit some entries, or all of some tables, and `counts(cells)`, in one read."""


class Environment(Protocol):
    """The core's only way to time, chance and anything that blocks."""

    tasks: Tasks

    def perform(self, work: Callable[[], T], channel: Channel | None = None) -> Pending[T]:
        """Do something that takes time elsewhere: a call on a channel, a solver, or reading the scenario."""

    def wall_time(self) -> float:
        """Seconds since the Unix epoch. It may step either way."""

    def unique(self) -> int:
        """64 random bits."""

    def outbid(self, election_id: ElectionId) -> None:
        """Bid above another client from now on, at every switch."""
