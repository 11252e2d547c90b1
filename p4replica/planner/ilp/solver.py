"""Solve the whole problem exactly, as a mixed-integer program that starts from a known plan."""

from dataclasses import replace
from typing import Any

import numpy as np
import pulp

from p4replica.errors import InfeasibleError
from p4replica.planner.ilp.formulation import Formulation, Terms
from p4replica.planner.ilp.highs import Outcome, minimise
from p4replica.planner.ilp.solutions import decode, encode
from p4replica.planner.model.load_steps import round_up
from p4replica.planner.model.placement_costs import beats, total_cost
from p4replica.planner.model.plan import TOLERANCE
from p4replica.planner.model.problem import Answer, Problem
from p4replica.planner.model.time_budget import Budget, OutOfTimeError
from p4replica.planner.placement.local_search import replica_count

_RESOLUTION = 1e-7
"""The share of a load under which HiGHS cannot tell two plans apart."""


def solve_ilp(problem: Problem, known: Answer, budget: Budget) -> Answer:
    """Return an answer no worse than `known`, which may have no sites. Raises InfeasibleError if no plan exists."""
    try:
        program = Formulation(problem, budget)
    except OutOfTimeError:
        return known
    if problem.objective == "total":
        _limit_loads(program, problem.graph.capacity)
        return _least_total(program, known, budget)
    if not _meets_congestion_bound(known):
        known = _least_congestion(program, known, budget)
    if known.walks is None or not _meets_congestion_bound(known) or budget.spent:
        return known
    # Among the plans of least congestion, look for the least total.
    _limit_loads(program, np.minimum(problem.graph.capacity, known.walks.max_link))
    cheapest = _least_total(program, replace(known, bound=0), budget)
    return replace(cheapest, bound=known.bound)


def _meets_congestion_bound(answer: Answer) -> bool:
    return answer.walks is not None and answer.walks.max_link <= answer.bound * (1 + TOLERANCE)


def _limit_loads(program: Formulation, limits: Any) -> None:
    program.limits = limits
    for loads, limit in zip(program.arc_loads, limits.tolist(), strict=True):
        if limit < np.inf:
            # In units of the limit, so that HiGHS's tolerance is a share of it, whatever unit the demands have.
            terms = [(variable, rate / limit if rate <= 2 * limit else 2) for variable, rate in loads]
            program.require(terms, pulp.LpConstraintLE, 1)


def _minimise(program: Formulation, objective: Terms, start: dict[str, float] | None, budget: Budget) -> Outcome:
    expression = pulp.LpAffineExpression()
    for variable, factor in objective:
        expression.addterm(variable, factor)
    program.model.setObjective(expression)
    outcome = minimise(program.model, start, 0.9, budget)
    if outcome.finished and not outcome.values:
        if start is None:
            raise InfeasibleError("no plan fits the capacities: the ILP has no solution")
        return Outcome()
    return outcome


def _answer(program: Formulation, outcome: Outcome, bound: float) -> Answer | None:
    """Return the solution as an answer, unless it fits only by HiGHS's tolerance or its sync misses a target."""
    found = decode(program, outcome.values) if outcome.values else None
    if not found:
        return None
    sites, walks = found
    if walks:
        if (walks.loads > program.limits * (1 + TOLERANCE)).any():
            return None
    elif total_cost(program.problem, sites) == np.inf:
        return None
    return Answer(sites, bound, walks=walks)


def _least_congestion(program: Formulation, known: Answer, budget: Budget) -> Answer:
    """Minimise the load of the busiest link."""
    problem = program.problem
    most, unit = _congestion_scale(program, known)
    busiest = _add_busiest_link(program, known.bound, unit)
    start = None
    if known.sites:
        start = encode(program, known.sites, known.walks)
        start[busiest.name] = round(most / unit)
    outcome = _minimise(program, [(busiest, 1)], start, budget)
    found = _answer(program, outcome, known.bound)
    best = known
    if found and found.walks and (not known.walks or found.walks.max_link < most * (1 - TOLERANCE)):
        best = found
    bound = max(known.bound, round_up((outcome.bound - 1e-3) * unit, problem.link_step))
    if best.walks:
        proven = _is_proof(outcome, found) and problem.has_exact_rates
        bound = best.walks.max_link if proven else min(bound, best.walks.max_link)
    return replace(best, bound=bound)


def _is_proof(outcome: Outcome, found: Answer | None) -> bool:
    """Whether HiGHS has finished, with a solution that turned out to be a plan."""
    return found is not None and outcome.finished


def _congestion_scale(program: Formulation, known: Answer) -> tuple[float, float]:
    """Return a load that the best plan's busiest link does not exceed, and the unit in which to count load."""
    if known.walks:
        most = known.walks.max_link
        size = max(known.bound, most)
    else:
        most = sum(rate for loads in program.arc_loads for _, rate in loads)
        size = max(known.bound, 0)
    unit = max(program.problem.link_step, _RESOLUTION * size) or _RESOLUTION * most
    return most, unit


def _add_busiest_link(program: Formulation, bound: float, unit: float) -> Any:
    """Hold the links to their capacities, and return a new variable that no link's load, in units, exceeds."""
    whole = unit == program.problem.link_step
    busiest = program.variable(None, whole=whole, least=round(bound / unit) if whole else bound / unit)
    _limit_loads(program, program.graph.capacity)
    for loads in program.arc_loads:
        in_units = [(variable, rate / unit) for variable, rate in loads]
        program.require([*in_units, (busiest, -1)], pulp.LpConstraintLE, 0)
    return busiest


def _least_total(program: Formulation, known: Answer, budget: Budget) -> Answer:
    """Minimise the total cost, and among equal totals the number of replicas."""
    problem = program.problem
    step = problem.link_step * problem.graph.step if problem.routes_matter else problem.total_step
    size = _total(problem, known) if known.sites else known.bound
    # The least difference between two totals must outweigh any difference in the number of replicas.
    replica_range = sum(problem.most) - sum(problem.least) + 1
    unit = _cost_resolution(program, step, size) / replica_range
    start = encode(program, known.sites, known.walks) if known.sites else None
    outcome = _minimise(program, _total_objective(program, unit), start, budget)
    found = _answer(program, outcome, known.bound)
    best = found if found and _is_cheaper(problem, found, known) else known
    if not best.sites:
        return replace(best, proven=_is_proof(outcome, found) and problem.has_exact_rates)
    total = _total(problem, best)
    bound = round_up((outcome.bound - sum(problem.most) - 1e-3) * unit + program.constant, step)
    bound = min(max(known.bound, bound), total)
    # Where delays raise a sync rate, or tied states differ in their schemes, the program's optimum is only a bound.
    exact = problem.has_exact_rates or total <= bound * (1 + 2 * _RESOLUTION * replica_range)
    return replace(best, bound=bound, proven=_is_proof(outcome, found) and exact)


def _total(problem: Problem, answer: Answer) -> float:
    return answer.walks.total if answer.walks else total_cost(problem, answer.sites)


def _is_cheaper(problem: Problem, found: Answer, known: Answer) -> bool:
    if not known.sites:
        return True
    return beats(_total(problem, found), replica_count(found.sites), _total(problem, known), replica_count(known.sites))


def _cost_resolution(program: Formulation, step: float, size: float) -> float:
    """Return the least difference that counts between totals of about this size. It is never 0."""
    dearest = max((factor for _, factor in program.total), default=0.0)
    return max(step, _RESOLUTION * size) or _RESOLUTION * dearest or 1


def _total_objective(program: Formulation, unit: float) -> Terms:
    """Return the total in small units, plus one for each replica to break ties."""
    objective = [(variable, factor / unit) for variable, factor in program.total]
    for holds in program.holds:
        objective += [(held, 1) for held in holds.values()]
    return objective
