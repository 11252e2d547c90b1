"""The planning half of the Python API. Keyword arguments are named as the command line's flags."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from p4replica.controller.placement.plan import Placement, Plan
from p4replica.controller.placement.solve import DEFAULT_OBJECTIVE, DEFAULT_SOLVER, solve
from p4replica.topologies.fields import Field
from p4replica.topologies.load import load_scenario
from p4replica.topologies.model import DEFAULT_SEED, Scenario


def load(
    scenario: Any,
    *,
    traffic: str | Path | None = None,
    seed: int = DEFAULT_SEED,
    max_replicas: int | None = None,
    sync_rate: float | None = None,
    use_capacities: bool = False,
) -> Scenario:
    """Read a built-in name, a file, a networkx graph, a dict shaped like a scenario file, or a Scenario.

    The keyword arguments override what it says. Anything wrong with it raises InputError.
    """
    return load_scenario(
        scenario,
        traffic=traffic,
        seed=seed,
        max_replicas=max_replicas,
        sync_rate=sync_rate,
        use_capacities=use_capacities,
    )


def plan(
    scenario: Any,
    *,
    traffic: str | Path | None = None,
    seed: int = DEFAULT_SEED,
    max_replicas: int | None = None,
    sync_rate: float | None = None,
    use_capacities: bool = False,
    solver: str = DEFAULT_SOLVER,
    objective: str = DEFAULT_OBJECTIVE,
    time_limit: float | None = None,
    place: Mapping[str, Iterable[str]] | None = None,
) -> Plan:
    """Place the replicas and route the flows of anything that `load` takes.

    `place`, such as {"count": ["s6", "s11"]}, fixes the replicas of the states that it names. Raises InfeasibleError
    where it is proven that no plan fits the capacities, and NoPlanError where none was found in time.
    """
    loaded = load(
        scenario,
        traffic=traffic,
        seed=seed,
        max_replicas=max_replicas,
        sync_rate=sync_rate,
        use_capacities=use_capacities,
    )
    fixed = None if place is None else _placement(place)
    return solve(loaded, solver=solver, objective=objective, time_limit=time_limit, seed=seed, place=fixed)


def _placement(place: object) -> Placement:
    placement = {}
    for state, field in Field(place, "place").named_entries().items():
        several = isinstance(field.value, Iterable) and not isinstance(field.value, str)
        switches = field.value if several else [field.value]
        placement[state] = tuple(Field(switch, field.place).name() for switch in switches)
    return placement
