"""Plan for what is left of a network. Pure."""

from collections.abc import Collection, Sequence
from dataclasses import replace

from p4replica.controller.core.room import most_replicas
from p4replica.controller.core.settings import Solving
from p4replica.controller.core.wiring import HostPort
from p4replica.errors import NoPlanError
from p4replica.planner.plan import FlowRoute, Plan
from p4replica.topologies.model import Link, Network, Scenario
from p4replica.topologies.parts import Parts

# Traffic is being lost while the solver runs.
SOLVER_SECONDS = 0.3


def working_parts(
    network: Network, switches: Collection[str], links: Collection[tuple[str, str]], hosts: Sequence[HostPort]
) -> list[Network]:
    """The connected parts that have traffic to carry, largest first. A whole network is its own only part."""
    present = dict.fromkeys(switch for switch in network.switches if switch in switches)
    usable = dict.fromkeys(ends for ends in links if present.keys() >= set(ends))
    working = [link for link in network.links if (link.a, link.b) in usable]
    if len(working) == len(network.links) and len(present) == len(network.switches):
        return [network]
    found = Parts(present)
    for link in working:
        found.join(link.a, link.b)
    # A link that the scenario lacks is used only to join what would otherwise be apart.
    working += [Link(a, b) for a, b in usable if found.join(a, b)]
    parts = found.largest_first()
    busy = [part for part in parts if sum(host.switch in part for host in hosts) > 1] or parts[:1]
    return [
        Network(
            network.name,
            tuple(switch for switch in network.switches if switch in part),
            tuple(link for link in working if link.a in part),
            tuple(host for host in network.hosts if host.switch in part),
        )
        for part in busy[: most_replicas()]
    ]


def plan_parts(intended: Plan, parts: Sequence[Network], solving: Solving) -> tuple[list[Plan], bool]:
    """A plan for each part, with replicas of its own, and whether they all keep within the capacities."""
    if list(parts) == [intended.scenario.network]:
        return [intended], True
    plans, fits = [], True
    for part in parts:
        scenario = _within(intended.scenario, part, most_replicas() // len(parts))
        place = {
            state.name: pinned[: state.max_replicas]
            for state in scenario.states
            if (pinned := tuple(s for s in (solving.place or {}).get(state.name, ()) if s in part.switches))
        }
        quick = replace(solving, solver="search", time_limit=SOLVER_SECONDS / len(parts), place=place or None)
        try:
            plans.append(quick(scenario))
        except NoPlanError:
            unlimited = replace(part, links=tuple(replace(link, capacity=None) for link in part.links))
            plans.append(quick(replace(scenario, network=unlimited)))
            fits = False
    return plans, fits


def joined(plans: Sequence[Plan]) -> Plan:
    """The plans of several parts as one, for showing."""
    if len(plans) == 1:
        return plans[0]
    networks = [plan.scenario.network for plan in plans]
    network = Network(
        networks[0].name,
        tuple(switch for part in networks for switch in part.switches),
        tuple(link for part in networks for link in part.links),
        tuple(host for part in networks for host in part.hosts),
    )
    routes = tuple(route for plan in plans for route in plan.flows)
    return Plan(
        replace(plans[0].scenario, network=network, flows=tuple(route.flow for route in routes)),
        {state: tuple(switch for plan in plans for switch in plan.replicas[state]) for state in plans[0].replicas},
        routes,
        tuple(route for plan in plans for route in plan.sync),
        plans[0].solver,
        plans[0].objective,
        seconds=sum(plan.seconds for plan in plans),
    )


def without_states(plan: Plan, names: Collection[str]) -> Plan:
    """The same walks, which no longer stop for these states."""
    routes = []
    for route in plan.flows:
        stops = [stop for stop in zip(route.flow.states, route.via, strict=True) if stop[0] not in names]
        flow = replace(route.flow, states=tuple(state for state, _ in stops))
        routes.append(FlowRoute(flow, tuple(switch for _, switch in stops), route.path))
    states = tuple(state for state in plan.scenario.states if state.name not in names)
    return replace(
        plan,
        scenario=replace(plan.scenario, states=states, flows=tuple(route.flow for route in routes)),
        replicas={state.name: plan.replicas[state.name] for state in states},
        flows=tuple(routes),
        sync=tuple(route for route in plan.sync if route.state not in names),
    )


def _within(scenario: Scenario, part: Network, replicas: int) -> Scenario:
    switches = set(part.switches)
    return replace(
        scenario,
        network=part,
        states=tuple(replace(state, max_replicas=min(state.max_replicas, replicas)) for state in scenario.states),
        flows=tuple(flow for flow in scenario.flows if flow.src in switches and flow.dst in switches),
    )
