"""The options that say how a scenario is read, and which of its values are overridden."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

from p4replica.topologies.model import DEFAULT_SEED


@dataclass(frozen=True, kw_only=True)
class LoadOptions:
    """The keyword arguments of `p4replica.load`, named as the command line's flags. None keeps what the source says.

    The values are as the user gave them, and are checked when a scenario is read. `p4replica.load` and `p4replica.plan`
    spell the same keywords out so that editors and `help` show them, and tests/test_api.py keeps the three in step.
    """

    traffic: str | Path | None = None
    """A traffic pattern or a traffic file, which replaces the scenario's flows."""
    seed: int = DEFAULT_SEED
    """The seed for random networks and random traffic."""
    max_replicas: int | None = None
    """The most replicas that each state may have."""
    sync_rate: float | None = None
    """How much sync traffic a replica sends to a peer, in the unit of the demands."""
    use_capacities: bool = False
    """Whether the link speeds in a network file limit the plan."""
    matrix: int | None = None
    """Which of a traffic file's matrices to use, counted from 1. None takes their mean."""
    min_replicas: int | None = None
    """The fewest replicas that each state may have."""
    allowed: Iterable[str] | None = None
    """The switches that may hold a replica."""
    link_cost: str | None = None
    """What crossing a link costs: `hops`, `delay` or `weight`."""
    link: str | Mapping[str, Any] | None = None
    """The rate, delay and loss of emulated links that have none of their own, such as "bw=10,delay=2ms"."""
    shape: bool = False
    """Whether emulated links get the speeds, delays and losses that the network file gives them."""
    staleness: float | str | None = None
    """How far each state's readings may lag. The planner then chooses the sync rate."""
    scheme: str | None = None
    """How the replicas of each state sync: `mesh`, `tree` or `auto`."""

    @classmethod
    def from_arguments(cls, arguments: Mapping[str, Any]) -> "LoadOptions":
        """Pick the options out of the `locals()` of a function that has a parameter for each of them."""
        return cls(**{option.name: arguments[option.name] for option in fields(cls)})
