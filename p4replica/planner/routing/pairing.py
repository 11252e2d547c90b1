"""Both directions between two switches use the same replica of a set, so that a reply never waits for sync.

Route a plan again once it is decided which replica each flow uses.
"""

import random
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from p4replica.errors import NoPlanError
from p4replica.planner.model.plan import FlowRoute, Plan
from p4replica.planner.model.problem import Problem, Walks
from p4replica.planner.model.time_budget import Budget
from p4replica.planner.model.validate import validate
from p4replica.planner.routing.build_plan import build_plan, route_shortest
from p4replica.planner.routing.rip_up import Effort, Routing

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


def shared_sets(plan: Plan) -> set[str]:
    """The sets that have several replicas."""
    return {state.name for state in plan.scenario.states if state.kind == "set" and len(plan.replicas[state.name]) > 1}


def paired(plan: Plan) -> Plan:
    """With its lighter flows moved to the replicas that the heaviest between the same switches use.

    Raises NoPlanError where no routes were found for that within the capacities.
    """
    if not shared_sets(plan):
        return plan
    routes = follow_first(plan, plan.flows, sorted(plan.flows, key=lambda route: -route.flow.demand))
    return plan if routes == plan.flows else route_via(plan, [route.via for route in routes])


def follow_first(plan: Plan, routes: Sequence[FlowRoute], leaders: Sequence[FlowRoute]) -> tuple[FlowRoute, ...]:
    """The routes, each through the replicas of sets that the first of the `leaders` with its ends uses."""
    if not (sets := shared_sets(plan)):
        return tuple(routes)

    def stops(route: FlowRoute) -> Iterator[tuple[tuple[str, ...], str]]:
        for state, switch in zip(route.flow.states, route.via, strict=True):
            if state in sets:
                yield (state, *sorted((route.flow.src, route.flow.dst))), switch

    chosen = dict(stop for route in reversed(leaders) for stop in stops(route))
    moving: defaultdict[tuple[tuple[str, tuple[str]], ...], list[int]] = defaultdict(list)
    for number, route in enumerate(routes):
        if any(chosen[pair] != switch for pair, switch in stops(route)):
            moving[tuple((pair[0], (chosen[pair],)) for pair, _ in stops(route))].append(number)
    moved = list(routes)
    for pinned, numbers in moving.items():
        scenario = replace(plan.scenario, flows=tuple(routes[number].flow for number in numbers))
        for number, route in zip(
            numbers, route_shortest(scenario, {**plan.replicas, **dict(pinned)}).flows, strict=True
        ):
            moved[number] = route
    return tuple(moved)
