"""From a plan to table entries. Tables, actions and parameters go by their names in the P4 program."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise, permutations
from typing import NamedTuple

from p4replica.controller.core.wiring import FlowEnds, HostPort, LinkPorts, SwitchAccess, flow_ends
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

Slots = Mapping[str, Mapping[str, int]]
"""The slot of each state in each switch."""

STAMP = Match("plan", (1,))


@dataclass
class Routes:
    rules: defaultdict[str, Rules] = field(default_factory=lambda: defaultdict(dict))
    """By first switch."""
    too_long: list[str] = field(default_factory=list)
    """What is wrong with each route that the route header cannot hold. Those have no rule."""

    def add(self, match: Match, action: str, steps: Sequence[int], path: Sequence[str], **arguments: int) -> None:
        if len(steps) >= constant("MAX_STEPS"):
            self.too_long.append(
                f"the route from {path[0]} to {path[-1]} takes {len(steps)} steps (links and states), "
                f"and the route header holds {constant('MAX_STEPS') - 1}"
            )
            return
        hops = sum(step < constant("FIRST_STATE_STEP") for step in steps)
        packed = int.from_bytes(bytes(steps), "little")
        self.rules[path[0]][match] = Action(action, {"hops": hops, "steps": packed, **arguments})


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


def data_rules(plans: Iterable[Plan], hosts: Sequence[HostPort], ports: LinkPorts, slots: Slots) -> Routes:
    """The routes between all hosts. Each connected part has a plan."""
    found = Routes()
    for plan in plans:
        unnamed = route_shortest(replace(plan.scenario, flows=unnamed_flows(plan, hosts)), plan.replicas)
        routes = (*plan.flows, *unnamed.flows)
        all_ends = list(flow_ends((route.flow for route in routes), hosts))
        shared = {(ends.src.name, ends.dst.name) for ends in all_ends if ends and not ends.first}
        for route, ends in zip(routes, all_ends, strict=True):
            if ends:
                action = "follow_shared" if ends.first and (ends.src.name, ends.dst.name) in shared else "follow"
                steps, unrouted = [*_data_steps(route, ports, slots), ends.dst.port], len(found.too_long)
                found.add(flow_match(ends), action, steps, route.path)
                if len(found.too_long) > unrouted and not ends.first:
                    # A route that leads nowhere, or its packets would take the first flow's and skip their states.
                    found.add(flow_match(ends), action, (), route.path)
    return found


def sync_rules(plans: Iterable[Plan], ports: LinkPorts, slots: Slots, lane: Callable[[str, str, str], int]) -> Routes:
    """The routes from each replica to its peers, which it numbers from 0.

    `lane` says, for a state, a replica and a peer, where the peer keeps the replica's lane.
    """
    found = Routes()
    for plan in plans:
        for sync in plan.sync:
            steps = [*(ports[link] for link in pairwise(sync.path)), _state_step(slots[sync.state][sync.dst])]
            peer = [replica for replica in plan.replicas[sync.state] if replica != sync.src].index(sync.dst)
            match = Match("sync_routes", (slots[sync.state][sync.src], peer))
            found.add(match, "sync_to", steps, sync.path, lane=lane(sync.state, sync.src, sync.dst))
    return found


def route_steps(action: Action) -> list[int]:
    """The steps of a route's action: ports, and states from FIRST_STATE_STEP up."""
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


def _data_steps(route: FlowRoute, ports: LinkPorts, slots: Slots) -> list[int]:
    """Each state is applied the first time that the walk is at its replica with the states before it done."""
    visits = list(zip(route.via, route.flow.states, strict=True))
    steps = []
    for here, there in pairwise((*route.path, None)):
        while here and visits and visits[0][0] == here:
            steps.append(_state_step(slots[visits.pop(0)[1]][here]))
        if here and there:
            steps.append(ports[here, there])
    return steps
