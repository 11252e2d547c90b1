"""Make both directions between two switches use the same replica of each `set`. Here a `map` counts as one too.

A request adds a key to a set, and its reply looks that key up. If they used different replicas, the reply could arrive
before the sync did. The solvers know nothing of this, so `paired` moves flows afterwards, and `route_via` routes the
plan again through the replicas that were chosen.
"""

import random
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from p4replica.errors import NoPlanError
from p4replica.planner.model.plan import FlowRoute, Plan
from p4replica.planner.model.problem import Problem, Sites, Walks
from p4replica.planner.model.time_budget import Budget
from p4replica.planner.model.validate import validate
from p4replica.planner.routing.build_plan import build_plan, route_shortest
from p4replica.planner.routing.rip_up import Effort, Routing
from p4replica.topologies.model import Flow
from p4replica.topologies.ties import tie_of_each

_STEPS = 2_000_000
_PATIENCE = 40

_Pinned = tuple[tuple[str, tuple[str]], ...]
"""The items of a placement that leaves some sets one replica each."""


def route_via(plan: Plan, via: Sequence[tuple[str, ...]]) -> Plan:
    """Return a validated plan with the same replicas, in which each flow uses those that `via` names for it.

    A flow whose replicas change takes a shortest walk, and others move only to make room. The bound stays, so the plan
    stays `optimal` only if it is no worse. Raises NoPlanError where no routes were found that fit the capacities.
    """
    problem = Problem(plan.scenario, plan.objective, plan.replicas)
    sites = tuple(problem.fixed[state] for state in range(len(problem.most)))
    problem.via = [_numbered_stops(problem, route.flow, stops) for route, stops in zip(plan.flows, via, strict=True)]
    walks = _unchanged_walks(problem, plan, via)
    if problem.routes_matter:
        walks = _fitted(problem, sites, walks, plan)
    routed = build_plan(problem, sites, walks, plan.solver)
    as_good = routed.value <= plan.value and routed.cost.total <= plan.cost.total
    status = plan.status if as_good else "feasible"
    routed = routed.with_outcome(status, plan.lower_bound, plan.seconds, plan.interrupted)
    validate(routed)
    return routed


def _numbered_stops(problem: Problem, flow: Flow, via: Sequence[str]) -> list[int]:
    """Return the numbers of a flow's replicas, with one for all tied states."""
    stop_of = {problem.state_index[state]: switch for state, switch in zip(flow.states, via, strict=True)}
    return [problem.graph.index[switch] for switch in stop_of.values()]


def _unchanged_walks(problem: Problem, plan: Plan, via: Sequence[tuple[str, ...]]) -> Walks:
    """Return the plan's sync paths, and the walks of the flows that keep their replicas."""
    index = problem.graph.index
    flows = {}
    for number, (route, stops) in enumerate(zip(plan.flows, via, strict=True)):
        if route.via == tuple(stops):
            flows[number] = [index[switch] for switch in route.path]
    sync = {}
    for stream in plan.sync:
        state = problem.state_index[stream.state]
        sync[state, index[stream.src], index[stream.dst]] = [index[switch] for switch in stream.path]
    trees = frozenset(number for number, tie in enumerate(problem.ties) if all(state.over_tree for state in tie))
    return Walks(flows, sync, np.zeros(0), 0.0, trees)


def _fitted(problem: Problem, sites: Sites, walks: Walks, plan: Plan) -> Walks:
    """Reroute the walks to fit the capacities and, if it can be done, the congestion that the plan had."""
    routing = Routing(problem, sites, Effort(Budget(), random.Random(0), _STEPS), walks)
    capacity = problem.graph.capacity
    if plan.objective == "congestion":
        overload = routing.fit(np.minimum(capacity, plan.value), _PATIENCE // 4)
        if not overload:
            return routing.result()
    overload = routing.fit(capacity, _PATIENCE)
    if overload:
        raise NoPlanError("no routes were found that fit the capacities through the replicas that flows must use")
    return routing.result()


def shared_sets(plan: Plan) -> set[str]:
    """Return the names of the sets and maps that have several replicas."""
    return {state.name for state in plan.scenario.states if state.is_paired and len(plan.replicas[state.name]) > 1}


def paired(plan: Plan) -> Plan:
    """Return the plan with all flows between two switches on the set replicas that the heaviest of them uses.

    Raises NoPlanError where no routes were found for that within the capacities.
    """
    if not shared_sets(plan):
        return plan
    heaviest_first = sorted(plan.flows, key=lambda route: -route.flow.demand)
    routes = follow_first(plan, plan.flows, heaviest_first)
    return plan if routes == plan.flows else route_via(plan, [route.via for route in routes])


def follow_first(plan: Plan, routes: Sequence[FlowRoute], leaders: Sequence[FlowRoute]) -> tuple[FlowRoute, ...]:
    """Move each route to the set replicas that the first of the `leaders` between the same two switches uses.

    A route that moves takes a shortest walk, whatever the capacities.
    """
    sets = shared_sets(plan)
    if not sets:
        return tuple(routes)
    ties = tie_of_each(plan.scenario)

    def stops(route: FlowRoute) -> Iterator[tuple[tuple[str, ...], str]]:
        """Yield (set, one end, other end) and the replica that the route uses, for each set that it passes.

        The states that are tied to a set go with it.
        """
        for state, switch in zip(route.flow.states, route.via, strict=True):
            if state in sets:
                for member in ties[state]:
                    yield (member.name, *sorted((route.flow.src, route.flow.dst))), switch

    chosen = dict(stop for route in reversed(leaders) for stop in stops(route))
    moving: defaultdict[_Pinned, list[int]] = defaultdict(list)
    for number, route in enumerate(routes):
        if any(chosen[pair] != switch for pair, switch in stops(route)):
            pinned = tuple((pair[0], (chosen[pair],)) for pair, _ in stops(route))
            moving[pinned].append(number)
    return _moved(plan, routes, moving)


def _moved(plan: Plan, routes: Sequence[FlowRoute], moving: dict[_Pinned, list[int]]) -> tuple[FlowRoute, ...]:
    """Give each group of routes, named by their numbers, the shortest walks through its pinned replicas."""
    moved = list(routes)
    for pinned, numbers in moving.items():
        scenario = replace(plan.scenario, flows=tuple(routes[number].flow for number in numbers))
        shortest = route_shortest(scenario, {**plan.replicas, **dict(pinned)})
        for number, route in zip(numbers, shortest.flows, strict=True):
            moved[number] = route
    return tuple(moved)
