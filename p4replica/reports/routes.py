"""A plan's routes, a line each. Users' names stay Text."""

from rich.console import Group, RenderableType
from rich.text import Text

from p4replica.controller.core.config.wiring import numbered_host
from p4replica.controller.core.tables.rules import unnamed_routes
from p4replica.planner.model.plan import FlowRoute, Plan
from p4replica.reports.figures import amount


def routes_view(plan: Plan, *ends: str) -> RenderableType:
    """Every route, or with two switches, those from the one to the other."""
    routes = [route for route in plan.flows if not ends or (route.flow.src, route.flow.dst) == ends]
    if ends and not routes:
        hosts = [numbered_host(h.name, h.switch, 0, n) for n, h in enumerate(plan.scenario.network.hosts, 1)]
        unnamed = unnamed_routes(plan, [host for host in hosts if host.switch in ends])
        routes = [route for route in unnamed if (route.flow.src, route.flow.dst) == ends][:1]
        if not routes:
            return Text("no route")
    sync = [Text(f"sync of {route.state}: {' > '.join(route.path)}") for route in plan.sync if not ends]
    return Group(*map(_route_line, routes), *sync)


def _route_line(route: FlowRoute) -> Text:
    flow = route.flow
    states = ", ".join(f"{state} at {switch}" for state, switch in zip(flow.states, route.via, strict=False))
    return Text(f"{' > '.join(route.path)}  (demand {amount(flow.demand)}; {states or 'no state'})")
