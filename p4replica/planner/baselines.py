"""What a plan is compared with: one replica of each state, and shortest paths that ignore the states."""

from contextlib import suppress
from dataclasses import dataclass, replace

from p4replica.errors import InfeasibleError
from p4replica.planner.budget import budget_of
from p4replica.planner.costs import total_load
from p4replica.planner.named_solvers import SOLVERS
from p4replica.planner.plan import Plan
from p4replica.planner.problem import Problem
from p4replica.planner.search import search_sites
from p4replica.topologies.model import DEFAULT_SEED

_SECONDS = 2.0


@dataclass(frozen=True)
class Baselines:
    """Total loads. `one_replica` is None where no such plan was found that fits the capacities."""

    one_replica: float | None
    shortest_paths: float


def baselines(plan: Plan) -> Baselines:
    """The baselines of a plan's scenario. One replica is placed for the least total load, by search."""
    states = tuple(replace(state, max_replicas=1) for state in plan.scenario.states)
    problem = Problem(replace(plan.scenario, states=states))
    one_replica = None
    with budget_of(_SECONDS) as budget, suppress(InfeasibleError):
        if not problem.has_capacities:
            one_replica = round(total_load(problem, search_sites(problem, budget, DEFAULT_SEED)), 9)
        elif walks := SOLVERS["search"](problem, budget, DEFAULT_SEED).walks:
            one_replica = round(walks.total, 9)
    return Baselines(one_replica, round(problem.shortest_total, 9))
