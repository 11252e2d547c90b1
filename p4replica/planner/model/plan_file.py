"""Save a plan with its scenario, and read it back. Every format version that was ever written stays readable."""

import json
import logging
import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from p4replica.errors import InputError
from p4replica.kinds import kinds
from p4replica.output import replacing
from p4replica.planner.model.freshness import promised_staleness, target_seconds
from p4replica.planner.model.plan import OBJECTIVES, TOLERANCE, FlowRoute, Plan, SyncRoute
from p4replica.planner.model.validate import InvalidPlanError, StaleError, validate
from p4replica.topologies.documents import scenario_from_document, scenario_to_document
from p4replica.topologies.fields import Field
from p4replica.topologies.limits import MAX_FILE_BYTES
from p4replica.topologies.model import Scenario, State
from p4replica.topologies.structured import read_document

FORMAT = "p4replica-plan"
VERSION = 1

_KEYS = ("solver", "objective", "status", "lower_bound", "seconds", "replicas", "routes", "sync", "scenario")

log = logging.getLogger(__name__)


def save_plan(plan: Plan, path: str | os.PathLike[str]) -> None:
    """Write the plan as JSON. A file that is already there is replaced only once the new one is whole."""
    document = {
        "format": FORMAT,
        "version": VERSION,
        "solver": plan.solver,
        "objective": plan.objective,
        "status": plan.status,
        "lower_bound": plan.lower_bound,
        "seconds": plan.seconds,
        "replicas": dict(plan.replicas),
        "routes": [{"via": route.via, "path": route.path} for route in plan.flows],
        "sync": [{"state": route.state, "path": route.path} for route in plan.sync],
        "scenario": scenario_to_document(plan.scenario),
    }
    chosen = [state for state in plan.scenario.states if _is_chosen(state)]
    if chosen:
        document["states"] = {
            state.name: {"sync_rate": state.sync_rate, "scheme": state.running_scheme} for state in chosen
        }
    compact = json.JSONEncoder(ensure_ascii=False, separators=(",", ":")).encode
    lines = ",\n".join(f" {compact(key)}: {compact(value)}" for key, value in document.items())
    data = f"{{\n{lines}\n}}\n".encode()
    if len(data) > MAX_FILE_BYTES:
        raise InputError(
            f"{path}: the plan takes {len(data) // 2**20} MiB, and a file over {MAX_FILE_BYTES // 2**20} MiB could not "
            "be read back; --json prints a plan of any size, and --place repeats its placement"
        )
    with replacing(path) as file:
        file.write(data)


def read_plan(path: str | os.PathLike[str]) -> Plan:
    """Read the plan in a file, and validate it like any other. Whatever is wrong with it is an InputError."""
    root = read_document(Path(path))
    _check_format(root)
    top = root.mapping(["format", "version", *_KEYS], ["states"])
    scenario = _with_choices(scenario_from_document(top["scenario"].value, f"{path}, scenario"), root)
    saved = _plan_of(top, scenario)
    try:
        plan = _validated(saved)
    except InvalidPlanError as error:
        raise root.error(f"the plan is not valid: {error}") from None
    # Tools that rewrite JSON may reorder its keys.
    return replace(plan, replicas={state.name: plan.replicas[state.name] for state in scenario.states})


def _validated(saved: Plan) -> Plan:
    """Validate a plan, and mend one that release 0.1.0 made for a windowed `counts` with a target.

    Such a state had half as many pieces then, so its target now takes twice the sync rate.
    """
    try:
        validate(saved)
    except StaleError:
        states = tuple(_at_todays_rate(saved, state) for state in saved.scenario.states)
        plan = replace(saved, scenario=replace(saved.scenario, states=states), status="feasible")
        validate(plan, may_overload=True)
    else:
        return saved
    names = [state.name for state in states if state not in saved.scenario.states]
    log.warning(
        "the saved plan's sync rate is doubled for %s, since a `counts` with a window now has twice the pieces; "
        "plan again, since other replicas may now be better or fit the capacities",
        ", ".join(names),
    )
    return plan


def _at_todays_rate(plan: Plan, state: State) -> State:
    kind = kinds()[state.kind]
    is_doubled = kind.pieces_per_round(state.parameters) > kind.pieces(state.parameters)
    target = target_seconds(plan.scenario, state)
    if is_doubled and target is not None and promised_staleness(plan, state) > target * (1 + 1e3 * TOLERANCE):
        return replace(state, sync_rate=2 * state.sync_rate)
    return state


def _check_format(root: Field) -> None:
    entries = root.entries() if root.is_mapping else {}
    if "format" not in entries or entries["format"].value != FORMAT:
        raise root.error("this is not a saved plan; 'p4replica plan SCENARIO --out FILE' writes one")
    version = root.mapping(["version"], others=True)["version"].whole(least=1)
    if version > VERSION:
        raise root.error(f"the plan has format version {version}, and this p4replica reads up to {VERSION}; upgrade it")


def _with_choices(scenario: Scenario, root: Field) -> Scenario:
    """Give the states the sync rates and schemes that the planner chose for them."""
    chosen = [state.name for state in scenario.states if _is_chosen(state)]
    if not chosen:
        return scenario
    choices = root.mapping(["states"], others=True)["states"].mapping(chosen)
    return replace(scenario, states=tuple(_settled(state, choices.get(state.name)) for state in scenario.states))


def _plan_of(top: Mapping[str, Field], scenario: Scenario) -> Plan:
    routes = [route.mapping(["via", "path"]) for route in top["routes"].items()]
    if len(routes) != len(scenario.flows):
        raise top["routes"].error(f"there are {len(routes)} routes for {len(scenario.flows)} flows")
    known = {name: name for name in scenario.network.switches}
    return Plan(
        scenario,
        replicas={state: _switches(held, known) for state, held in top["replicas"].named_entries().items()},
        flows=tuple(
            FlowRoute(flow, _switches(route["via"], known), _switches(route["path"], known))
            for flow, route in zip(scenario.flows, routes, strict=True)
        ),
        sync=tuple(_sync_route(route, known) for route in top["sync"].items()),
        solver=top["solver"].name(),
        objective=top["objective"].choice(OBJECTIVES, "objective"),
        status=top["status"].text(),
        lower_bound=top["lower_bound"].number(most=1e300),
        seconds=top["seconds"].number(),
    )


def _is_chosen(state: State) -> bool:
    """Whether the planner chooses the state's sync rate or scheme, which the file must then record."""
    return state.has_target or state.asked_scheme == "auto"


def _settled(state: State, choice: Field | None) -> State:
    if choice is None:
        return state
    keys = choice.mapping(["sync_rate", "scheme"])
    scheme = keys["scheme"].choice(("mesh", "tree") if state.asked_scheme == "auto" else [state.asked_scheme], "scheme")
    return state.settled(scheme == "tree", keys["sync_rate"].number(most=1e300))


def _switches(field: Field, known: dict[str, str]) -> tuple[str, ...]:
    if field.is_list and all(type(name) is str and name in known for name in field.value):
        return tuple([known[name] for name in field.value])
    return tuple(item.choice(known, "switch") for item in field.items())


def _sync_route(field: Field, known: dict[str, str]) -> SyncRoute:
    route = field.mapping(["state", "path"])
    path = _switches(route["path"], known)
    if not path:
        raise route["path"].expected("a path from one replica to another")
    return SyncRoute(route["state"].name(), path[0], path[-1], path)
