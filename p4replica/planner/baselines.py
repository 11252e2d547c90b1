"""What a plan is compared with: one replica of each state, and shortest paths that ignore the states."""

from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from p4replica.errors import InfeasibleError
from p4replica.planner.model.graph import Array, Graph
from p4replica.planner.model.placement_costs import total_cost
from p4replica.planner.model.plan import Plan
from p4replica.planner.model.problem import Answer, Problem
from p4replica.planner.model.time_budget import budget_of
from p4replica.planner.named_solvers import SOLVERS
from p4replica.planner.placement.local_search import search_sites
from p4replica.planner.routing.build_plan import build_plan
from p4replica.topologies.delays import link_delays
from p4replica.topologies.link_costs import link_costs
from p4replica.topologies.model import DEFAULT_SEED

_SECONDS = 2.0


@dataclass(frozen=True)
class Delay:
    """The delay of the flows that carry anything, in milliseconds. The mean is weighted by demand."""

    mean: float
    worst: float


@dataclass(frozen=True)
class Delays:
    """The flows' delay under the plan, and under each baseline."""

    plan: Delay
    one_replica: Delay | None
    shortest_paths: Delay
    """This is on the paths of least delay, whatever the link cost."""


@dataclass(frozen=True)
class Baselines:
    """The total costs of the baselines. `one_replica` is None where no such plan was found that fits."""

    one_replica: float | None
    shortest_paths: float
    delays: Delays | None = None
    """These are given only where every link's delay is known, and there is traffic."""


def baselines(plan: Plan) -> Baselines:
    """Work out the baselines of a plan's scenario. A search puts each single replica on its best allowed switch."""
    network = plan.scenario.network
    states = tuple(replace(state, min_replicas=1, max_replicas=1) for state in plan.scenario.states)
    problem = Problem(replace(plan.scenario, states=states))
    single = _one_replica(problem)
    one_replica = None
    if single:
        one_replica = round(single.walks.total if single.walks else total_cost(problem, single.sites), 9)
    delays = None
    if problem.traffic and network.links and None not in link_delays(network).values():
        delays = Delays(
            _delay_of(plan),
            _delay_of(build_plan(problem, single.sites, single.walks, "search")) if single else None,
            _summed_up(Graph(network, "delay").distance[problem.src, problem.dst], problem.demand),
        )
    return Baselines(one_replica, round(problem.shortest_total, 9), delays)


def _one_replica(problem: Problem) -> Answer | None:
    with budget_of(_SECONDS) as budget, suppress(InfeasibleError):
        if not problem.has_capacities:
            return Answer(search_sites(problem, budget, DEFAULT_SEED), 0.0)
        answer = SOLVERS["search"](problem, budget, DEFAULT_SEED)
        if answer.walks:
            return answer
    return None


def _delay_of(plan: Plan) -> Delay:
    delay = link_costs(plan.scenario.network, "delay").__getitem__
    delays = [sum(map(delay, pairwise(route.path))) for route in plan.flows]
    return _summed_up(np.array(delays), np.array([route.flow.demand for route in plan.flows]))


def _summed_up(delays: Array, demand: Array) -> Delay:
    return Delay(round(float(delays @ demand / demand.sum()), 9), round(float(delays[demand > 0].max()), 9))
