"""Route a plan again once it is decided which replica each flow uses."""

import random
from collections.abc import Sequence

import numpy as np

from p4replica.errors import NoPlanError
from p4replica.planner.budget import Budget
from p4replica.planner.plan import Plan
from p4replica.planner.problem import Problem, Walks
from p4replica.planner.rerouting import Effort, Routing
from p4replica.planner.routing import build_plan
from p4replica.planner.validate import validate

_STEPS = 2_000_000
_PATIENCE = 40


def route_via(plan: Plan, via: Sequence[tuple[str, ...]]) -> Plan:
    """The validated plan with the same replicas, in which each flow uses those that `via` names for its chain.

    A flow whose replicas change takes a shortest walk, and others move only to make room. The bound stays, so the plan
    stays `optimal` only if it is no worse. Raises NoPlanError where no routes were found that fit the capacities.
    """
    problem = Problem(plan.scenario, plan.objective, plan.replicas)
    index, sites = problem.graph.index, tuple(problem.fixed[state] for state in range(len(problem.most)))
    problem.via = [[index[switch] for switch in stops] for stops in via]
    routes = enumerate(zip(plan.flows, via, strict=True))
    flows = {number: [index[s] for s in route.path] for number, (route, stops) in routes if route.via == tuple(stops)}
    sync = {(problem.state_index[r.state], index[r.src], index[r.dst]): [index[s] for s in r.path] for r in plan.sync}
    trees = frozenset(number for number, state in enumerate(plan.scenario.states) if state.over_tree)
    walks = Walks(flows, sync, np.zeros(0), 0.0, trees)
    if problem.routes_matter:
        routing = Routing(problem, sites, Effort(Budget(), random.Random(0), _STEPS), walks)
        capacity = problem.graph.capacity
        as_before = plan.objective == "congestion" and not routing.fit(np.minimum(capacity, plan.value), _PATIENCE // 4)
        if not as_before and routing.fit(capacity, _PATIENCE):
            raise NoPlanError("no routes were found that fit the capacities through the replicas that flows must use")
        walks = routing.result()
    routed = build_plan(problem, sites, walks, plan.solver)
    as_good = routed.value <= plan.value and routed.cost.total <= plan.cost.total
    routed = routed.with_outcome(
        plan.status if as_good else "feasible", plan.lower_bound, plan.seconds, plan.interrupted
    )
    validate(routed)
    return routed
