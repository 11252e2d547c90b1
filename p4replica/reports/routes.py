"""A plan's routes, a line each. Users' names stay Text."""

from dataclasses import replace

from rich.console import Group, RenderableType
from rich.text import Text

from p4replica.planner.plan import FlowRoute, Plan
from p4replica.planner.routing import route_shortest
from p4replica.reports.plan import amount
from p4replica.topologies.model import Flow


def routes_view(plan: Plan, *ends: str) -> RenderableType:
    """Every route, or with two switches, those from the one to the other."""
    routes = [route for route in plan.flows if not ends or (route.flow.src, route.flow.dst) == ends]
    if ends and not routes:
        if not set(ends) <= set(plan.scenario.network.switches):
            return Text("no route")
        unnamed = Flow(ends[0], ends[1], 0, tuple(plan.replicas))
        routes = list(route_shortest(replace(plan.scenario, flows=(unnamed,)), plan.replicas).flows)
    sync = [Text(f"sync of {route.state}: {' > '.join(route.path)}") for route in plan.sync if not ends]
    return Group(*map(_route_line, routes), *sync)


def _route_line(route: FlowRoute) -> Text:
    flow = route.flow
    states = ", ".join(f"{state} at {switch}" for state, switch in zip(flow.states, route.via, strict=False))
    return Text(f"{' > '.join(route.path)}  (demand {amount(flow.demand)}; {states or 'no state'})")
