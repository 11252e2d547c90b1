"""What a study is: a function that has seeded tasks performed, and draws findings from their records."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from p4replica.emulation.network.switch_targets import DEFAULT_TARGET
from p4replica.studies.chart import Chart
from p4replica.studies.means import Record
from p4replica.topologies.model import DEFAULT_MAX_REPLICAS, DEFAULT_SEED, DEFAULT_SYNC_RATE

MOST_RUNS = 1_000_000
DEFAULT_DURATION = 2.0

Rows = Sequence[Record]
"""A table. Every row has the same keys, and a cell is text, a number, a Mean or None."""


@dataclass(frozen=True)
class Settings:
    """The flags that results depend on."""

    runs: int
    seed: int = DEFAULT_SEED
    max_switches: int | None = None
    networks: Path | None = None
    traffic: str | None = None
    max_replicas: int = DEFAULT_MAX_REPLICAS
    sync_rate: float = DEFAULT_SYNC_RATE
    target: str = DEFAULT_TARGET
    duration: float = DEFAULT_DURATION

    @property
    def seeds(self) -> range:
        """The seed of each run, as `plan --seed` takes it. Studies with different seeds share no run."""
        return range(self.seed * MOST_RUNS, self.seed * MOST_RUNS + self.runs)

    def allows(self, switches: int) -> bool:
        """Whether a network of this size is within `--max-switches`."""
        return self.max_switches is None or switches <= self.max_switches


@dataclass(frozen=True)
class Task:
    """Work for any process on any machine. The records depend on nothing but the arguments and the code."""

    function: Callable[..., list[Record]]
    arguments: tuple[Any, ...]


Perform = Callable[[Iterable[Task]], list[Record]]
"""Returns the records of all tasks, in the order of the tasks. It leaves out none, or else raises."""


@dataclass(frozen=True)
class Findings:
    """What a study found. `rows` is its CSV, and `summary` a table that is small enough for a terminal."""

    method: str
    rows: Rows
    summary: Rows
    chart: Chart
    remarks: Sequence[str] = ()
    more_tables: Mapping[str, Rows] = field(default_factory=dict)
    problems: Sequence[str] = ()
    """What makes the study count as failed, although it has results."""


@dataclass(frozen=True)
class Study:
    """An experiment that `p4replica study` can run. `conduct` has its tasks performed and draws the findings."""

    name: str
    title: str
    conduct: Callable[[Settings, Perform], Findings]
    default_runs: int
    flags: tuple[str, ...] = ()
    """The settings that it reads besides `runs` and `seed`."""
    check: Callable[[Settings], object] = lambda settings: None
    """Raises InputError for wrong settings, and RunError if this machine lacks what the study needs."""
    emulates: bool = False
    """Its tasks then run here and one at a time, because each needs the whole machine."""
