"""From a plan to table entries. Tables, actions and parameters go by their names in the P4 program."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import pairwise, permutations
from typing import NamedTuple

from p4replica.controller.core.wiring import FlowEnds, HostPort, LinkPorts, SwitchAccess, flow_ends
from p4replica.errors import InputError
from p4replica.p4.program import constant
from p4replica.planner.plan import FlowRoute, Plan
from p4replica.planner.routing import route_shortest
from p4replica.topologies.model import Flow

# The packet replication engine has no tables, but its two kinds of entry are handled as if it had.
MULTICAST_GROUPS = "multicast_groups"
CLONE_SESSIONS = "clone_sessions"

PORT_TABLES = ("ports", "hosts", MULTICAST_GROUPS, CLONE_SESSIONS)
DATA_TABLES = ("routes", "port_routes")


class Match(NamedTuple):
    table: str
    key: tuple[int, ...]


class Action(NamedTuple):
    name: str
    arguments: Mapping[str, int]


Rules = dict[Match, Action]

STAMP = Match("plan", (1,))


def replicate_to(ports: Iterable[int]) -> Action:
    """What a multicast group or a clone session does."""
    return Action("replicate", {"ports": sum(1 << port for port in ports)})


def port_rules(switch: SwitchAccess, link_ports: Iterable[int]) -> Rules:
    """What a switch needs whatever the plan. Route headers are believed only on ports where a link was found."""
    cpu = constant("CPU_PORT")
    rules = {Match("ports", (port,)): Action("from_link", {}) for port in link_ports}
    for host in switch.hosts:
        rules[Match("ports", (host.port,))] = Action("from_host", {})
        rules[Match("hosts", (host.port,))] = Action("deliver", {"mac": host.mac})
    rules[Match(MULTICAST_GROUPS, (constant("PROBE_GROUP"),))] = replicate_to((*switch.ports, cpu))
    rules[Match(CLONE_SESSIONS, (constant("ALARM_SESSION"),))] = replicate_to((cpu,))
    return rules


def flow_match(ends: FlowEnds) -> Match:
    """The entry, in the flow's first switch, that its packets hit."""
    key = (ends.src.port, int(ends.dst.ip))
    return Match("routes", key) if ends.first else Match("port_routes", (*key, ends.dst_port))


def unnamed_flows(plan: Plan, hosts: Sequence[HostPort]) -> tuple[Flow, ...]:
    """A flow of no demand, through every state, for each pair of the plan's hosts that none of its flows names."""
    scenario = plan.scenario
    switches = set(scenario.network.switches)
    chain = tuple(state.name for state in scenario.states)
    named = {(ends.src.name, ends.dst.name) for ends in flow_ends(scenario.flows, hosts) if ends}
    return tuple(
        Flow(src.switch, dst.switch, 0, chain, src_host=src.name, dst_host=dst.name)
        for src, dst in permutations([host for host in hosts if host.switch in switches], 2)
        if (src.name, dst.name) not in named
    )


def data_rules(
    plans: Iterable[Plan], hosts: Sequence[HostPort], ports: LinkPorts, slots: Mapping[str, int]
) -> defaultdict[str, Rules]:
    """The routes between all hosts, by first switch. Each connected part has a plan; `slots` numbers states."""
    rules: defaultdict[str, Rules] = defaultdict(dict)
    for plan in plans:
        unnamed = route_shortest(replace(plan.scenario, flows=unnamed_flows(plan, hosts)), plan.replicas)
        routes = (*plan.flows, *unnamed.flows)
        for route, ends in zip(routes, flow_ends((route.flow for route in routes), hosts), strict=True):
            if ends:
                steps = [*_data_steps(route, ports, slots), ends.dst.port]
                rules[route.flow.src][flow_match(ends)] = _follow(steps, route.path)
    return rules


def sync_rules(plans: Iterable[Plan], ports: LinkPorts, slots: Mapping[str, int]) -> defaultdict[str, Rules]:
    """The routes from each replica to its peers, which it numbers from 0."""
    rules: defaultdict[str, Rules] = defaultdict(dict)
    for plan in plans:
        for sync in plan.sync:
            steps = [*(ports[link] for link in pairwise(sync.path)), _state_step(slots[sync.state])]
            peer = [replica for replica in plan.replicas[sync.state] if replica != sync.src].index(sync.dst)
            rules[sync.src][Match("sync_routes", (slots[sync.state], peer))] = _follow(steps, sync.path)
    return rules


def route_steps(action: Action) -> list[int]:
    """The steps of a `follow` action: ports, and states from FIRST_STATE_STEP up."""
    packed, hops, steps = action.arguments["steps"], action.arguments["hops"], []
    while packed or hops:
        packed, step = divmod(packed, 256)
        hops -= step < constant("FIRST_STATE_STEP")
        steps.append(step)
        if hops < 0:
            return steps[:-1]
    return steps


def _state_step(slot: int) -> int:
    return constant("FIRST_STATE_STEP") + slot


def _data_steps(route: FlowRoute, ports: LinkPorts, slots: Mapping[str, int]) -> list[int]:
    """Each state is applied the first time that the walk is at its replica with the states before it done."""
    visits = list(zip(route.via, route.flow.states, strict=True))
    steps = []
    for here, there in pairwise((*route.path, None)):
        while visits and visits[0][0] == here:
            steps.append(_state_step(slots[visits.pop(0)[1]]))
        if here and there:
            steps.append(ports[here, there])
    return steps


def _follow(steps: Sequence[int], path: Sequence[str]) -> Action:
    if len(steps) >= constant("MAX_STEPS"):
        raise InputError(
            f"the route from {path[0]} to {path[-1]} takes {len(steps)} steps (links and states), "
            f"and the route header holds {constant('MAX_STEPS') - 1}"
        )
    hops = sum(step < constant("FIRST_STATE_STEP") for step in steps)
    return Action("follow", {"hops": hops, "steps": int.from_bytes(bytes(steps), "little")})
