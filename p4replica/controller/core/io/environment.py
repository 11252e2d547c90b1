"""All that the core knows of the world. The app implements it with P4Runtime and threads, and so does a simulation."""

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple, Protocol, TypeVar

from p4replica.controller.core.config.wiring import SwitchAccess
from p4replica.controller.core.io.messages import Probe, Request, SyncTimer
from p4replica.controller.core.io.tasks import Pending, Tasks
from p4replica.controller.core.tables.rules import Action, Match, Rules
from p4replica.errors import RunError

T = TypeVar("T")

Cell = tuple[str, int]
"""A counter's name, and an index."""
ElectionId = tuple[int, int]


class SwitchError(RunError):
    """A switch refused a request, or did not answer it."""


class Update(NamedTuple):
    kind: str
    """INSERT, MODIFY or DELETE."""
    match: Match
    action: Action | None = None


class Found(NamedTuple):
    is_ours: bool
    """Whether it is this very program."""
    format: int | None
    """That of its register ops, if it is any release's or build's."""


class Channel(Protocol):
    """One connection to one switch. A switch that restarts has a new one."""

    access: SwitchAccess

    # These return at once, and nothing confirms them.

    def request(self, request: Request, tag: int, leader: int) -> None: ...

    def probe(self, probe: Probe) -> None: ...

    def confirm_alarm(self) -> None: ...

    def set_sync_timers(self, sync_timers: Sequence[SyncTimer]) -> None: ...

    def close(self) -> None: ...

    # These wait for the switch and may raise SwitchError, so the core leaves them to `Outside.perform`.

    def inspect(self) -> Found:
        """What the switch runs. Rules and requests are then put in that program's terms."""

    def load_program(self, backup: str | None) -> None:
        """Start the switch afresh, with empty tables and registers, and leave the parcel with it."""

    def read_backup(self) -> str | None: ...

    def read_rules(self, table: str | None = None) -> Rules: ...

    def write(self, updates: Sequence[Update]) -> None:
        """One that fails may have been applied in part."""

    def counts(self, cells: Iterable[Cell]) -> dict[Cell, int]:
        """Packets counted."""

    def clear_counts(self, cells: Iterable[Cell]) -> None: ...

    def hits(
        self, entries_or_tables: Iterable[Match | str], cells: Iterable[Cell]
    ) -> tuple[dict[Match, int], dict[Cell, int]]:
        """The packets that have hit some entries, or all of some tables, and `counts(cells)`, in one read."""


class Environment(Protocol):
    tasks: Tasks

    def perform(self, work: Callable[[], T], channel: Channel | None = None) -> Pending[T]:
        """Do something that takes time elsewhere: a call on a channel, a solver, or reading the scenario."""

    def wall_time(self) -> float:
        """Seconds since the Unix epoch. It may step either way."""

    def unique(self) -> int:
        """64 random bits."""

    def outbid(self, election_id: ElectionId) -> None:
        """Bid above another client from now on, at every switch."""
