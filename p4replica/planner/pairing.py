"""Both directions between two switches use the same replica of a set, so that a reply never waits for sync."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace

from p4replica.planner.plan import FlowRoute, Plan
from p4replica.planner.routing import route_shortest
from p4replica.planner.via import route_via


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
