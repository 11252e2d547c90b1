"""Solve the whole problem exactly, as a mixed-integer program that starts from a known plan."""

from dataclasses import replace
from typing import Any

import numpy as np
import pulp

from p4replica.errors import InfeasibleError
from p4replica.planner.ilp.formulation import Formulation, Terms
from p4replica.planner.ilp.highs import Outcome, minimise
from p4replica.planner.model.load_steps import round_up
from p4replica.planner.model.placement_costs import beats, total_cost
from p4replica.planner.model.plan import TOLERANCE
from p4replica.planner.model.problem import Answer, Problem
from p4replica.planner.model.time_budget import Budget, OutOfTimeError
from p4replica.planner.placement.local_search import replica_count

_RESOLUTION = 1e-7
"""The share of a load under which HiGHS cannot tell two plans apart."""


def solve_ilp(problem: Problem, known: Answer, budget: Budget) -> Answer:
    """An answer no worse than `known`, which may have no sites. Raises InfeasibleError where no plan exists."""
    try:
        program = Formulation(problem, budget)
    except OutOfTimeError:
        return known
    if problem.objective == "total":
        _limit_loads(program, problem.graph.capacity)
        return _least_total(program, known, budget)
    if known.walks is None or known.walks.max_link > known.bound * (1 + TOLERANCE):
        known = _least_congestion(program, known, budget)
    if known.walks is None or known.walks.max_link > known.bound * (1 + TOLERANCE) or budget.spent:
        return known
    _limit_loads(program, np.minimum(problem.graph.capacity, known.walks.max_link))
    return replace(_least_total(program, replace(known, bound=0), budget), bound=known.bound)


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
    """The solution as an answer, unless it fits only by HiGHS's tolerance, or at sync rates that miss a target."""
    if not outcome.values or not (found := program.decode(outcome.values)):
        return None
    sites, walks = found
    if (
        (walks.loads > program.limits * (1 + TOLERANCE)).any()
        if walks
        else total_cost(program.problem, sites) == np.inf
    ):
        return None
    return Answer(sites, bound, walks=walks)


def _least_congestion(program: Formulation, known: Answer, budget: Budget) -> Answer:
    problem = program.problem
    most = known.walks.max_link if known.walks else sum(rate for loads in program.arc_loads for _, rate in loads)
    unit = max(problem.link_step, _RESOLUTION * max(known.bound, most if known.walks else 0)) or _RESOLUTION * most
    whole = unit == problem.link_step
    busiest = program.variable(None, whole=whole, least=round(known.bound / unit) if whole else known.bound / unit)
    _limit_loads(program, problem.graph.capacity)
    for loads in program.arc_loads:
        program.require([*((variable, rate / unit) for variable, rate in loads), (busiest, -1)], pulp.LpConstraintLE, 0)
    start = {**program.encode(known.sites, known.walks), busiest.name: round(most / unit)} if known.sites else None
    outcome = _minimise(program, [(busiest, 1)], start, budget)
    best, found = known, _answer(program, outcome, known.bound)
    if found and found.walks and (not known.walks or found.walks.max_link < most * (1 - TOLERANCE)):
        best = found
    bound = max(known.bound, round_up((outcome.bound - 1e-3) * unit, problem.link_step))
    if best.walks:
        bound = (
            best.walks.max_link
            if outcome.finished and found and not problem.is_timed
            else min(bound, best.walks.max_link)
        )
    return replace(best, bound=bound)


def _least_total(program: Formulation, known: Answer, budget: Budget) -> Answer:
    """The objective is a whole number: the total in small units, plus one for each replica to break ties."""
    problem = program.problem

    def total(answer: Answer) -> float:
        return answer.walks.total if answer.walks else total_cost(problem, answer.sites)

    step = problem.link_step * problem.graph.step if problem.routes_matter else problem.total_step
    size = total(known) if known.sites else known.bound
    spread = sum(problem.most) - sum(problem.least) + 1
    dearest = max((factor for _, factor in program.total), default=0.0)
    unit = (max(step, _RESOLUTION * size) or _RESOLUTION * dearest or 1) / spread
    objective = [(variable, factor / unit) for variable, factor in program.total]
    objective += [(held, 1) for holds in program.holds for held in holds.values()]
    outcome = _minimise(program, objective, program.encode(known.sites, known.walks) if known.sites else None, budget)
    best, found = known, _answer(program, outcome, known.bound)
    if found and (not known.sites or beats(total(found), replica_count(found.sites), size, replica_count(known.sites))):
        best = found
    bound = round_up((outcome.bound - sum(problem.most) - 1e-3) * unit + program.constant, step)
    bound = min(max(known.bound, bound), total(best)) if best.sites else known.bound
    # Where delays raise a sync rate, the program's optimum is only a bound.
    exact = not problem.is_timed or (bool(best.sites) and total(best) <= bound * (1 + 2 * _RESOLUTION * spread))
    return replace(best, bound=bound, proven=bool(found) and outcome.finished and exact)
