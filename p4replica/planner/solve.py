"""From a scenario to a validated plan."""

import time
from dataclasses import dataclass, replace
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
from p4replica.topologies.model import DEFAULT_SEED, Scenario, State
from p4replica.topologies.ties import placed_together, tie_error, tie_of_each, with_common_limits

DEFAULT_SOLVER = "auto"
DEFAULT_OBJECTIVE = "total"
DEFAULT_TIME_LIMIT = 60.0
AUTO_TIME_LIMIT = 10.0

_SECONDS_TO_ROUTE_A_FLOW = 7e-6


@dataclass(frozen=True)
class _Request:
    """The arguments of `solve` that its steps need, once they are checked."""

    solver: str
    time_limit: float
    seed: int
    place: Placement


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
    request = _Request(solver, Field(time_limit, "--time-limit").positive(), int(seed), place or {})
    import_libraries(solver)
    started = time.perf_counter()
    with budget_of(request.time_limit) as budget:
        working = time.thread_time()
        problem = Problem(_with_room_for(scenario, request.place), objective, place)
        _check_placement(scenario, request.place)
        # Spelling out and checking the walks comes after the solver, and must fit into the limit on a busy machine too.
        slowdown = max(1, (time.perf_counter() - started) / max(time.thread_time() - working, 0.02))
        reserve = 0.02 * request.time_limit + slowdown * _SECONDS_TO_ROUTE_A_FLOW * len(scenario.flows)
        budget = replace(budget, deadline=budget.deadline - min(0.7 * request.time_limit, reserve))
        plan = _paired_plan(problem, request, budget)
        _validate(plan)
    seconds = round(time.perf_counter() - started, 6)
    return plan.with_outcome(plan.status, plan.lower_bound, seconds, budget.interrupt.is_set())


def _run_solver(problem: Problem, request: _Request, budget: Budget) -> Plan:
    answer = SOLVERS[request.solver](problem, budget, request.seed)
    if problem.scenario.states and not answer.sites:
        raise NoPlanError(_none_found(request.solver, request.time_limit, budget))
    plan = build_plan(problem, answer.sites, answer.walks, request.solver)
    if answer.proven:
        return plan.with_outcome("optimal", plan.value, 0.0, False)
    return plan.with_outcome("feasible", round(float(answer.bound), 9), 0.0, False)


def _paired_plan(problem: Problem, request: _Request, budget: Budget) -> Plan:
    """Solve, and then put both directions between two switches on the same replica of each set and map."""
    # Pairing may not fit the capacities, and then there must be time for a second plan.
    may_fail = problem.has_capacities and any(state.is_paired for state in problem.scenario.states)
    try:
        plan = _run_solver(problem, request, budget.share(0.7) if may_fail else budget)
    except InfeasibleError as error:
        advice = least_targets(problem.scenario, partial(_fits, request, budget), budget)
        raise InfeasibleError(f"{error}{advice}") from None
    try:
        return paired(plan)
    except NoPlanError:
        return _with_single_sets(plan, request, budget)


def _validate(plan: Plan) -> None:
    """Validate the plan. An overload is a fault of any solver but pmr, for which it gets an explanation."""
    try:
        validate(plan)
    except OverloadError as error:
        if plan.solver != "pmr":
            raise
        raise NoPlanError(f"pmr ignores capacities, and in its plan {error}; use the solver auto") from None


def _fits(request: _Request, budget: Budget, scenario: Scenario) -> bool:
    """Whether a short search finds any plan for the scenario."""
    try:
        problem = Problem(scenario, place=request.place)
        return bool(SOLVERS["search"](problem, budget.share(0.1), request.seed).sites)
    except (InfeasibleError, UnmetTargetError):
        return False


def _with_single_sets(unpaired: Plan, request: _Request, budget: Budget) -> Plan:
    """Plan again with as few replicas of each set as it may have, since the first plan could not be paired.

    The result keeps the first plan's lower bound, and the limits on replicas that the user asked for.
    """
    place = request.place
    asked = unpaired.scenario.states
    placed = placed_together(unpaired.scenario, place)
    states = tuple(
        replace(state, max_replicas=common.min_replicas) if state.is_paired and state.name not in placed else state
        for state, common in zip(asked, with_common_limits(unpaired.scenario).states, strict=True)
    )
    try:
        problem = Problem(replace(unpaired.scenario, states=states), unpaired.objective, place)
        plan = paired(_run_solver(problem, request, budget))
    except NoPlanError:
        raise NoPlanError(
            "no plan was found that fits the capacities with both directions between two switches on one replica of "
            "each set and map; one may still exist"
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
    for name, tie in tie_of_each(scenario).items():
        if name in place:
            for follower in (state for state in tie if state.name not in place):
                _check_follower(follower, tie, place[name])


def _check_follower(state: State, tie: tuple[State, ...], switches: tuple[str, ...]) -> None:
    """Raise InputError if a state cannot go where the user has placed one that is tied to it."""
    placing = f"--place names {show_some(switches)}, and {state.name!r}"
    if state.allowed is not None and not set(switches) <= set(state.allowed):
        raise tie_error(tie, f"{placing} is allowed only on {show_some(state.allowed)}")
    if len(switches) < state.min_replicas:
        raise tie_error(tie, f"{placing} has a min_replicas of {state.min_replicas}")
    if len(switches) > state.max_replicas:
        raise tie_error(tie, f"{placing} has a max_replicas of {state.max_replicas}")


def _with_room_for(scenario: Scenario, place: Placement) -> Scenario:
    """A user's own placement overrides `max_replicas`, as flags override the file."""
    states = tuple(
        replace(state, max_replicas=max(state.max_replicas, len(place.get(state.name, ()))))
        for state in scenario.states
    )
    return scenario if states == scenario.states else replace(scenario, states=states)
