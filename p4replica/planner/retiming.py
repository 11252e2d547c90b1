"""Keep a plan's targets on switches that run at another unit rate, or on other links, than it was made for."""

import math
from collections.abc import Iterable
from dataclasses import replace

from p4replica.planner.model.freshness import needed_rate, sync_delay, target_seconds, unit_rate_of, unmet
from p4replica.planner.model.plan import TOLERANCE, Plan
from p4replica.planner.model.problem import Problem
from p4replica.planner.model.validate import OverloadError, check_links
from p4replica.topologies.model import Scenario, State


def assuming(scenario: Scenario, unit_rate: float | None) -> Scenario:
    """Return the scenario to plan for switches that run at this unit rate.

    Only targets depend on it, and the demands of a capture, whose packets a second are given.
    """
    if scenario.capture and unit_rate:
        factor = unit_rate_of(scenario) / unit_rate
        flows = tuple(replace(flow, demand=flow.demand * factor) for flow in scenario.flows)
        return replace(scenario, flows=flows, unit_rate=unit_rate)
    return _with_targets_at(scenario, unit_rate)


def _with_targets_at(scenario: Scenario, unit_rate: float | None) -> Scenario:
    if unit_rate in (None, unit_rate_of(scenario)) or not any(state.has_target for state in scenario.states):
        return scenario
    return replace(scenario, unit_rate=unit_rate)


def retimed(plan: Plan, unit_rate: float, duration: float | None = None) -> Plan:
    """Return the same routes, with sync rates that keep the targets at this unit rate.

    With a `duration`, each rate is rounded up to a whole number of frames in that time.
    """
    scenario = _with_targets_at(plan.scenario, unit_rate)
    moved = plan
    if scenario is not plan.scenario:
        # The solver's bound was for other sync rates, and that of shortest paths holds for all.
        bound = Problem(scenario, settled=True).shortest_total if plan.objective == "total" else 0.0
        moved = replace(plan, scenario=scenario, status="feasible", lower_bound=round(bound, 9))

    def with_needed_rate(state: State) -> State:
        target = target_seconds(scenario, state)
        if target is None:
            return state
        rate = needed_rate(moved, state, target)
        if rate == math.inf:
            raise unmet(scenario, state, sync_delay(plan, state), "of this plan")
        if moved is plan:
            rate = max(rate, state.sync_rate)
        if duration and len(plan.replicas[state.name]) > 1:
            rate = math.ceil(rate * unit_rate * duration * (1 - TOLERANCE)) / (unit_rate * duration)
        return state if math.isclose(rate, state.sync_rate, rel_tol=TOLERANCE) else replace(state, sync_rate=rate)

    return with_states(moved, map(with_needed_rate, scenario.states))


def with_states(plan: Plan, states: Iterable[State]) -> Plan:
    """Return the same routes for these states. If the sync load changes, the plan no longer counts as optimal."""
    states = tuple(states)
    if states == plan.scenario.states:
        return plan
    changed = replace(plan, scenario=replace(plan.scenario, states=states))
    return changed if changed.sync_loads == plan.sync_loads else replace(changed, status="feasible")


def overload(plan: Plan) -> str | None:
    """Return a warning if raised sync rates have put a link over its capacity, and otherwise None."""
    try:
        check_links(plan)
    except OverloadError as error:
        return f"at the sync rates that keep the targets, {error}"
    return None
