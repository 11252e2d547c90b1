"""From a scenario to a validated plan."""

import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from numbers import Integral

from p4replica.errors import InfeasibleError, InputError, NoPlanError
from p4replica.planner.loosening import least_targets
from p4replica.planner.model.freshness import UnmetTargetError
from p4replica.planner.model.plan import OBJECTIVES, Placement, Plan
from p4replica.planner.model.problem import Problem
from p4replica.planner.model.time_budget import Budget, budget_of
from p4replica.planner.model.validate import OverloadError, validate
from p4replica.planner.named_solvers import SOLVERS, import_libraries
from p4replica.planner.routing.build_plan import build_plan
from p4replica.planner.routing.pairing import paired
from p4replica.topologies.fields import Field, show_some
from p4replica.topologies.model import DEFAULT_SEED, Scenario

DEFAULT_SOLVER = "auto"
DEFAULT_OBJECTIVE = "total"
DEFAULT_TIME_LIMIT = 60.0
AUTO_TIME_LIMIT = 10.0

_SECONDS_TO_ROUTE_A_FLOW = 7e-6


def solve(
    scenario: Scenario,
    *,
    solver: str = DEFAULT_SOLVER,
    objective: str = DEFAULT_OBJECTIVE,
    time_limit: float | None = None,
    seed: int = DEFAULT_SEED,
    place: Placement | None = None,
) -> Plan:
    """Place the replicas of every state that `place` does not fix, and route everything.

    At the time limit or at Ctrl-C the result is the best plan so far. Raises InfeasibleError where it is proven that
    no plan fits the capacities, and NoPlanError where none was found.
    """
    solver = Field(solver, "--solver").choice(SOLVERS, "solver")
    objective = Field(objective, "--objective").choice(OBJECTIVES, "objective")
    if isinstance(seed, bool) or not isinstance(seed, Integral):
        raise Field(seed, "--seed").expected("a whole number")
    if time_limit is None:
        time_limit = AUTO_TIME_LIMIT if solver == "auto" else DEFAULT_TIME_LIMIT
    time_limit = Field(time_limit, "--time-limit").positive()
    import_libraries(solver)
    started = time.perf_counter()
    with budget_of(time_limit) as budget:
        working = time.thread_time()
        problem = Problem(_with_room_for(scenario, place or {}), objective, place)
        _check_placement(scenario, place or {})
        # Spelling out and checking the walks comes after the solver, and must fit into the limit on a busy machine too.
        slowdown = max(1, (time.perf_counter() - started) / max(time.thread_time() - working, 0.02))
        reserve = 0.02 * time_limit + slowdown * _SECONDS_TO_ROUTE_A_FLOW * len(scenario.flows)
        budget = replace(budget, deadline=budget.deadline - min(0.7 * time_limit, reserve))

        def planned(problem: Problem, budget: Budget) -> Plan:
            answer = SOLVERS[solver](problem, budget, int(seed))
            if scenario.states and not answer.sites:
                raise NoPlanError(_none_found(solver, time_limit, budget))
            plan = build_plan(problem, answer.sites, answer.walks, solver)
            if answer.proven:
                return plan.with_outcome("optimal", plan.value, 0.0, False)
            return plan.with_outcome("feasible", round(float(answer.bound), 9), 0.0, False)

        # Pairing may not fit the capacities, and then there must be time for a second plan.
        may_fail = problem.has_capacities and any(state.kind == "set" for state in scenario.states)
        try:
            plan = planned(problem, budget.share(0.7) if may_fail else budget)
        except InfeasibleError as error:
            advice = least_targets(problem.scenario, partial(_fits, place, budget, int(seed)), budget)
            raise InfeasibleError(f"{error}{advice}") from None
        try:
            plan = paired(plan)
        except NoPlanError:
            plan = _with_single_sets(plan, place or {}, lambda single: planned(single, budget))
        try:
            validate(plan)
        except OverloadError as error:
            if solver != "pmr":
                raise
            raise NoPlanError(f"pmr ignores capacities, and in its plan {error}; use the solver auto") from None
    seconds = round(time.perf_counter() - started, 6)
    return plan.with_outcome(plan.status, plan.lower_bound, seconds, budget.interrupt.is_set())


def _fits(place: Placement | None, budget: Budget, seed: int, scenario: Scenario) -> bool:
    try:
        return bool(SOLVERS["search"](Problem(scenario, place=place), budget.share(0.1), seed).sites)
    except (InfeasibleError, UnmetTargetError):
        return False


def _with_single_sets(unpaired: Plan, place: Placement, planned: Callable[[Problem], Plan]) -> Plan:
    """A plan with one replica of each set that may have one, under the bound of the plan that could not be paired."""
    asked = unpaired.scenario.states
    states = tuple(
        replace(state, max_replicas=state.min_replicas) if state.kind == "set" and state.name not in place else state
        for state in asked
    )
    try:
        plan = paired(planned(Problem(replace(unpaired.scenario, states=states), unpaired.objective, place)))
    except NoPlanError:
        raise NoPlanError(
            "no plan was found that fits the capacities with both directions between two switches on one replica of "
            "each set; one may still exist"
        ) from None
    states = tuple(
        replace(state, max_replicas=wish.max_replicas) for state, wish in zip(plan.scenario.states, asked, strict=True)
    )
    plan = replace(plan, scenario=replace(plan.scenario, states=states))
    return plan.with_outcome("feasible", unpaired.lower_bound, 0.0, False)


def _none_found(solver: str, time_limit: float, budget: Budget) -> str:
    if budget.interrupt.is_set():
        return "interrupted before a plan was found that fits the capacities; one may still exist"
    if solver == "search" and not budget.spent:
        return "search found no plan that fits the capacities; one may still exist, and the solver ilp can settle that"
    return f"no plan that fits the capacities was found in time ({time_limit:g} s); one may still exist"


def _check_placement(scenario: Scenario, place: Placement) -> None:
    for state in scenario.states:
        switches = place.get(state.name, ())
        for switch in switches:
            if state.allowed is not None and switch not in state.allowed:
                hint = f"it is allowed only on {show_some(state.allowed)}"
                raise InputError(f"cannot place {state.name!r} on {switch!r}: {hint}")
        if 0 < len(switches) < state.min_replicas:
            hint = f"its min_replicas is {state.min_replicas}"
            raise InputError(f"cannot place {state.name!r} on only {show_some(switches)}: {hint}")


def _with_room_for(scenario: Scenario, place: Placement) -> Scenario:
    """A user's own placement overrides `max_replicas`, as flags override the file."""
    states = tuple(
        replace(state, max_replicas=max(state.max_replicas, len(place.get(state.name, ()))))
        for state in scenario.states
    )
    return scenario if states == scenario.states else replace(scenario, states=states)
