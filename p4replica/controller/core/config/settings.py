"""How a controller plans and runs."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

from p4replica.controller.core.config.wiring import SwitchAccess
from p4replica.p4.room import Room
from p4replica.planner.model.plan import Placement, Plan
from p4replica.planner.solve import DEFAULT_OBJECTIVE, DEFAULT_SOLVER, solve
from p4replica.topologies.model import DEFAULT_SEED, DEFAULT_UNIT_RATE, Scenario

DEFAULT_DRIFT = 0.1


@dataclass(frozen=True)
class Solving:
    """The solver's options, kept for later plans. Call it with a scenario to get a plan."""

    solver: str = DEFAULT_SOLVER
    objective: str = DEFAULT_OBJECTIVE
    time_limit: float | None = None
    seed: int = DEFAULT_SEED
    place: Placement | None = None

    def __call__(self, scenario: Scenario) -> Plan:
        return solve(scenario, **vars(self))


@dataclass(frozen=True)
class Settings:
    """The options of a running controller."""

    solving: Solving = field(default_factory=Solving)
    unit_rate: float = DEFAULT_UNIT_RATE
    """The frames per second that stand for a demand, or a sync rate, of 1."""
    drift: float | None = DEFAULT_DRIFT
    """The share of the load that a plan for the measured traffic must save. None never follows the traffic."""
    reload: Callable[[], Scenario] | None = None
    """A function that reads the scenario again, or None if it did not come from a file."""
    patience: float = 3.0
    """The seconds that the first plan waits for late switches."""
    check_memory: Callable[[Mapping[SwitchAccess, Room]], None] | None = None
    """A function that raises if there is too little memory to give these switches registers of these sizes."""
