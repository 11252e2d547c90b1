"""Run a PuLP model on HiGHS so that the time limit and Ctrl-C always hold.

PuLP reports "Optimal" after a time limit, and HiGHS looks at neither its clock nor its interrupt flag in some of its
phases. So the status comes from HiGHS itself, which runs on a thread that can be left behind.
"""

import math
import threading
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import highspy
import numpy as np
import pulp

from p4replica.planner.model.time_budget import Budget

_POLL_SECONDS = 0.02
_GRACE_SECONDS = 0.1


@dataclass
class Outcome:
    """The best solution and bound so far. `finished` without `values` proves that there is no solution."""

    values: Mapping[str, float] = field(default_factory=dict)
    """The value of each variable, by its name."""
    bound: float = -math.inf
    finished: bool = False


def minimise(model: Any, start: Mapping[str, float] | None, gap: float, budget: Budget) -> Outcome:
    """Solve to within an absolute `gap`. `start` gives a known solution's integer variables; those left out are 0."""
    outcome = Outcome()
    failures = []

    def work() -> None:
        try:
            _run(model, start, gap, budget, outcome)
        except Exception as error:
            failures.append(error)

    thread = threading.Thread(target=work, name="highs", daemon=True)
    thread.start()
    while thread.is_alive() and not budget.spent:
        thread.join(_POLL_SECONDS)
    thread.join(_GRACE_SECONDS)
    if failures:
        raise failures[0]
    return Outcome(outcome.values, outcome.bound, outcome.finished and not thread.is_alive())


def _run(model: Any, start: Mapping[str, float] | None, gap: float, budget: Budget, outcome: Outcome) -> None:
    """Solve the model, and keep `outcome` up to date, since the caller may stop waiting at any time."""
    solver = pulp.HiGHS(msg=False, gapRel=0, gapAbs=gap, threads=1, mip_feasibility_tolerance=1e-7)
    solver.createAndConfigureSolver(model)
    solver.buildSolverModel(model)
    if budget.spent:
        return
    highs = model.solverModel
    variables = model.variables()
    names = [variable.name for variable in variables]
    if start is not None:
        _set_start(highs, variables, start)

    def note_solution(event: Any) -> None:
        outcome.values = dict(zip(names, event.data_out.mip_solution.tolist(), strict=False))

    def mind_budget(event: Any) -> None:
        if budget.spent:
            event.interrupt()

    highs.cbMipImprovingSolution += note_solution
    highs.cbMipInterrupt += mind_budget
    highs.setOptionValue("time_limit", budget.seconds_left)
    highs.run()
    _read_outcome(highs, names, outcome)


def _set_start(highs: Any, variables: list[Any], start: Mapping[str, float]) -> None:
    whole = [variable for variable in variables if variable.cat == pulp.LpInteger]
    columns = np.array([variable.index for variable in whole], dtype=np.int32)
    values = np.array([start.get(variable.name, 0.0) for variable in whole], float)
    highs.setSolution(len(whole), columns, values)


def _read_outcome(highs: Any, names: list[str], outcome: Outcome) -> None:
    statuses = highspy.HighsModelStatus
    status = highs.getModelStatus()
    info = highs.getInfo()
    if info.primal_solution_status == highspy.SolutionStatus.kSolutionStatusFeasible:
        outcome.values = dict(zip(names, highs.getSolution().col_value, strict=True))
    if status in (statuses.kOptimal, statuses.kTimeLimit, statuses.kInterrupt) and info.mip_node_count >= 0:
        outcome.bound = info.mip_dual_bound
    outcome.finished = status in (statuses.kOptimal, statuses.kInfeasible)
