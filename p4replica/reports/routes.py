"""A plan's routes, a line each. Users' names are passed as Text, so that rich reads no markup in them."""

from collections.abc import Iterable

from rich.console import Group, RenderableType
from rich.text import Text

from p4replica.controller.core.config.wiring import plugged_in
from p4replica.controller.core.tables.rules import unnamed_routes
from p4replica.planner.model.plan import FlowRoute, Plan
from p4replica.reports.figures import amount


def routes_view(plan: Plan, *ends: str) -> RenderableType:
    """Show every route of flows and of sync or, given two switches, the flows' routes from the one to the other."""
    if not ends:
        sync = [Text(f"sync of {route.state}: {' > '.join(route.path)}") for route in plan.sync]
        return Group(*map(_route_line, plan.flows), *sync)
    routes = _between(plan.flows, ends) or _between(_routes_without_flow(plan, ends), ends)[:1]
    return Group(*map(_route_line, routes)) if routes else Text("no route")


def _between(routes: Iterable[FlowRoute], ends: tuple[str, ...]) -> list[FlowRoute]:
    return [route for route in routes if (route.flow.src, route.flow.dst) == ends]


def _routes_without_flow(plan: Plan, switches: tuple[str, ...]) -> Iterable[FlowRoute]:
    """The routes that the controller gives those hosts of these switches between which the plan has no flow."""
    hosts = []
    for number, host in enumerate(plan.scenario.network.hosts, 1):
        if host.switch in switches:
            hosts.append(plugged_in(host, 0, number))
    return unnamed_routes(plan, hosts)


def _route_line(route: FlowRoute) -> Text:
    flow = route.flow
    states = ", ".join(f"{state} at {switch}" for state, switch in zip(flow.states, route.via, strict=False))
    return Text(f"{' > '.join(route.path)}  (demand {amount(flow.demand)}; {states or 'no state'})")
