"""The Python API. Keyword arguments are named as the command line's flags."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from p4replica.emulation.measure.experiment import check_emulable, checked_unit_rate
from p4replica.emulation.measure.launch import measure_plan
from p4replica.emulation.measure.measurement import Measurement
from p4replica.emulation.measure.replay_setup import capture_in, with_capture
from p4replica.emulation.network.switch_targets import DEFAULT_TARGET
from p4replica.errors import InputError
from p4replica.judging import Judgement, judge_capture
from p4replica.planner.model.plan import Placement, Plan
from p4replica.planner.retiming import assuming
from p4replica.planner.slow_sync import warn_of_slow_sync
from p4replica.planner.solve import DEFAULT_OBJECTIVE, DEFAULT_SOLVER, solve
from p4replica.topologies.fields import Field
from p4replica.topologies.load import read_scenario, read_scenario_to_judge
from p4replica.topologies.load_options import LoadOptions
from p4replica.topologies.model import DEFAULT_SEED, Scenario

_SOLVER_FLAGS = ("solver", "objective", "time_limit", "place")


def load(
    scenario: Any,
    *,
    traffic: str | Path | None = None,
    seed: int = DEFAULT_SEED,
    max_replicas: int | None = None,
    sync_rate: float | None = None,
    use_capacities: bool = False,
    matrix: int | None = None,
    min_replicas: int | None = None,
    allowed: Iterable[str] | None = None,
    link_cost: str | None = None,
    link: str | Mapping[str, Any] | None = None,
    shape: bool = False,
    staleness: float | str | None = None,
    scheme: str | None = None,
) -> Scenario:
    """Read a built-in name, a file, a networkx graph, a dict shaped like a scenario file, or a Scenario.

    The keyword arguments override what it says. Anything wrong with it raises InputError.
    """
    return read_scenario(scenario, LoadOptions.from_arguments(locals()))


def plan(
    scenario: Any,
    *,
    traffic: str | Path | None = None,
    seed: int = DEFAULT_SEED,
    max_replicas: int | None = None,
    sync_rate: float | None = None,
    use_capacities: bool = False,
    matrix: int | None = None,
    min_replicas: int | None = None,
    allowed: Iterable[str] | None = None,
    link_cost: str | None = None,
    link: str | Mapping[str, Any] | None = None,
    shape: bool = False,
    staleness: float | str | None = None,
    scheme: str | None = None,
    solver: str = DEFAULT_SOLVER,
    objective: str = DEFAULT_OBJECTIVE,
    time_limit: float | None = None,
    place: Mapping[str, Iterable[str]] | None = None,
) -> Plan:
    """Place the replicas and route the flows of anything that `load` takes.

    `place`, such as {"count": ["s6", "s11"]}, fixes the replicas of the states that it names. Raises InfeasibleError
    where it is proven that no plan fits the capacities, and NoPlanError where none was found in time.
    """
    loaded = read_scenario(scenario, LoadOptions.from_arguments(locals()), needs_flows=True)
    planned = solve(
        loaded, solver=solver, objective=objective, time_limit=time_limit, seed=seed, place=_placement(place)
    )
    warn_of_slow_sync(planned)
    return planned


def emulate(
    scenario: Any,
    *,
    target: str = DEFAULT_TARGET,
    duration: float | None = None,
    unit_rate: float | None = None,
    fault: str | None = None,
    pcap: str | Path | None = None,
    logs: str | Path | None = None,
    speed: float | None = None,
    **flags: Any,
) -> Measurement:
    """Run a Plan, or anything that `plan` takes with its `flags`, on emulated switches, and measure it.

    Where the traffic is a packet capture, its packets are replayed. A Plan takes one as `traffic` too.
    A run that disagrees with its plan is returned too, with its `problems`. One that cannot start raises RunError.
    """
    if isinstance(scenario, Plan):
        if capture := capture_in(flags.get("traffic")):
            scenario = with_capture(scenario, capture)
            del flags["traffic"]
        if others := [flag for flag in flags if flag not in ("link", "shape")]:
            raise InputError(f"a Plan is run as it is, so it does not go with {', '.join(others)}")
        planned = replace(scenario, scenario=load(scenario.scenario, **flags)) if flags else scenario
    else:
        solving = {flag: flags.pop(flag) for flag in _SOLVER_FLAGS if flag in flags}
        loaded = assuming(load(scenario, **flags), checked_unit_rate(unit_rate))
        check_emulable(loaded, target)
        place = _placement(solving.pop("place", None))
        planned = solve(loaded, seed=flags.get("seed", DEFAULT_SEED), place=place, **solving)
        if planned.interrupted:
            raise KeyboardInterrupt
    return measure_plan(
        planned, target=target, duration=duration, unit_rate=unit_rate, fault=fault, pcap=pcap, logs=logs, speed=speed
    )


def judge(scenario: Any, *, traffic: str | Path | None = None, seed: int = DEFAULT_SEED, **flags: Any) -> Judgement:
    """Put a packet capture through the policy of a Plan, or of anything that `load` takes with its `flags`.

    The capture is `traffic`, or else the scenario's own. The verdicts are those of one big switch with exact counts.
    A Plan keeps its prefixes, so no address is dealt out for it.
    """
    options = LoadOptions(traffic=traffic, seed=seed, **flags)
    if isinstance(scenario, Plan):
        return judge_capture(read_scenario_to_judge(scenario.scenario, options, is_planned=True))
    return judge_capture(read_scenario_to_judge(scenario, options))


def _placement(place: object) -> Placement | None:
    if place is None:
        return None
    placement = {}
    for state, field in Field(place, "place").named_entries().items():
        several = isinstance(field.value, Iterable) and not isinstance(field.value, str)
        switches = field.value if several else [field.value]
        placement[state] = tuple(Field(switch, field.place).name() for switch in switches)
    return placement
