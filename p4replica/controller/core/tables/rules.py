"""From a plan to table entries. Tables, actions and parameters go by their names in the P4 program."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import count, pairwise, permutations
from typing import NamedTuple

from p4replica.controller.core.config.wiring import FlowEnds, HostPort, LinkPorts, SwitchAccess, flow_ends
from p4replica.p4.program import constant
from p4replica.p4.route import hops_in
from p4replica.planner.model.plan import FlowRoute, Plan, SyncRoute
from p4replica.planner.routing.build_plan import route_shortest
from p4replica.planner.routing.pairing import follow_first
from p4replica.topologies.model import Flow

# The packet replication engine has no tables, but its two kinds of entry are handled as if it had.
MULTICAST_GROUPS = "multicast_groups"
CLONE_SESSIONS = "clone_sessions"

_PORTS = 512

PORT_TABLES = ("ports", "hosts", MULTICAST_GROUPS, CLONE_SESSIONS)
DATA_TABLES = ("routes", "port_routes")


class Match(NamedTuple):
    """A table's name, and the key of one of its entries."""

    table: str
    key: tuple[int, ...]
    """A ternary field takes a value and a mask, and a prefix a value and a length. Any priority comes last."""


class Action(NamedTuple):
    """An action's name, and its arguments by the names of its parameters."""

    name: str
    arguments: Mapping[str, int]


Rules = dict[Match, Action]

Slots = Mapping[str, Mapping[str, int]]
"""The slot of each state in each switch."""

STAMP = Match("plan", (1,))


@dataclass
class Routes:
    """Collects the entries of routes, and notes those that are too long to have one."""

    rules: defaultdict[str, Rules] = field(default_factory=lambda: defaultdict(dict))
    """The entries, by the switch where their routes begin."""
    too_long: list[str] = field(default_factory=list)
    """What is wrong with each route that the route header cannot hold. Those have no rule."""

    def add(self, match: Match, action: str, steps: Sequence[int], path: Sequence[str], **arguments: int) -> None:
        """Give the first switch of `path` an entry that pushes these steps, if the route header can hold them."""
        if not _fits_header(steps):
            self.too_long.append(
                f"the route from {path[0]} to {path[-1]} takes {len(steps)} steps (links and states), "
                f"and the route header holds {constant('MAX_STEPS') - 1}"
            )
            return
        packed = int.from_bytes(bytes(steps), "little")
        self.rules[path[0]][match] = Action(action, {"hops": hops_in(steps), "steps": packed, **arguments})


def replicate(copies: Iterable[tuple[int, int]]) -> Action:
    """What a multicast group or a clone session does. Each copy is a port, and a number from 1 among that port's."""
    return Action("replicate", {"ports": sum(1 << (port + _PORTS * (instance - 1)) for port, instance in copies)})


def replicate_to(ports: Iterable[int]) -> Action:
    """The action that makes one copy for each port."""
    return replicate((port, 1) for port in ports)


def copies_of(action: Action | None) -> list[tuple[int, int]]:
    """The copies that were given to `replicate`."""
    bits = action.arguments["ports"] if action else 0
    return [(bit % _PORTS, bit // _PORTS + 1) for bit in range(bits.bit_length()) if bits >> bit & 1]


ALARM_SESSION_RULE = {Match(CLONE_SESSIONS, (constant("ALARM_SESSION"),)): replicate_to([constant("CPU_PORT")])}


def port_rules(switch: SwitchAccess, hosts: Iterable[HostPort], link_ports: Iterable[int]) -> Rules:
    """What a switch needs whatever the plan. Route headers are believed only on ports where a link was found."""
    cpu = constant("CPU_PORT")
    rules = {Match("ports", (port,)): Action("from_link", {}) for port in link_ports}
    for host in hosts:
        rules[Match("ports", (host.port,))] = Action("from_host", {"address": int(host.ip)})
        rules[Match("hosts", (host.port,))] = Action("deliver", {"mac": host.mac})
    rules[Match(MULTICAST_GROUPS, (constant("PROBE_GROUP"),))] = replicate_to((*switch.ports, cpu))
    return rules | ALARM_SESSION_RULE


def is_for_host(*actions: Action | None) -> bool:
    """Whether each of these actions is one of the two that give a host's port its addresses."""
    return all(action and action.name in ("from_host", "deliver") for action in actions)


def flow_match(ends: FlowEnds) -> Match:
    """The entry, in the flow's first switch, that its packets hit."""
    key = (ends.src.port, int(ends.dst.ip))
    if ends.first:
        return Match("routes", key)
    proto, dport, sport, sports, _ = ends.service
    masked = ((proto, 0xFF), (dport, 0xFFFF), (sport, 0x10000 - sports))
    fields: list[int] = []
    for value, mask in masked:
        fields += (0, 0) if value is None else (value, mask)
    return Match("port_routes", (*key, *fields, ends.service.priority))


def unnamed_flows(plan: Plan, hosts: Sequence[HostPort]) -> tuple[Flow, ...]:
    """A flow of no demand for each pair of the plan's hosts that has packets which none of its flows takes.

    It passes every state that the policy can take it to, and without a policy all.
    """
    scenario = plan.scenario
    switches = set(scenario.network.switches)
    every = tuple(state.name for state in scenario.states)
    policy = scenario.policy and scenario.policy.compile()

    def chain(src: str, dst: str) -> tuple[str, ...]:
        return tuple(state for state in policy.chain(src, dst) if state in every) if policy else every

    named = {(ends.src.name, ends.dst.name) for ends in flow_ends(scenario.flows, hosts) if ends and ends.first}
    return tuple(
        Flow(src.switch, dst.switch, 0, chain(src.name, dst.name), src_host=src.name, dst_host=dst.name)
        for src, dst in permutations([host for host in hosts if host.switch in switches], 2)
        if (src.name, dst.name) not in named
    )


def unnamed_routes(plan: Plan, hosts: Sequence[HostPort]) -> tuple[FlowRoute, ...]:
    """The walks of the `unnamed_flows`, so that hosts reach each other also where the scenario has no flow."""
    routes = route_shortest(replace(plan.scenario, flows=unnamed_flows(plan, hosts)), plan.replicas).flows
    return follow_first(plan, routes, (*plan.flows, *routes))


def data_rules(
    plans: Iterable[Plan], hosts: Sequence[HostPort], ports: LinkPorts, slots: Slots, node: int = 0
) -> Routes:
    """The routes between all hosts. Each connected part has a plan, and `node` is where packets start in the policy."""
    found = Routes()
    for plan in plans:
        routes = _routes_with_ends(plan, hosts)
        shared = {(ends.src.name, ends.dst.name) for _, ends in routes if not ends.first}
        policy = plan.scenario.policy
        tying = policy.compile() if policy and plan.scenario.ties else None
        for route, ends in routes:
            action = "follow_shared" if ends.first and (ends.src.name, ends.dst.name) in shared else "follow"
            visits = tying.visits(ends.src.name, ends.dst.name, route.flow.service) if tying else route.flow.states
            steps = [*_data_steps(route, visits, ports, slots), ends.dst.port]
            found.add(flow_match(ends), action, steps, route.path, node=node)
            if not _fits_header(steps) and not ends.first:
                # It gets a route that leads nowhere, or its packets would take the first flow's and skip their states.
                found.add(flow_match(ends), action, (), route.path, node=0)
    return found


def _routes_with_ends(plan: Plan, hosts: Sequence[HostPort]) -> list[tuple[FlowRoute, FlowEnds]]:
    """The walks of the plan's flows and of the unnamed ones, as far as they have a host at each end."""
    routes = (*plan.flows, *unnamed_routes(plan, hosts))
    all_ends = flow_ends((route.flow for route in routes), hosts)
    return [(route, ends) for route, ends in zip(routes, all_ends, strict=True) if ends]


def _fits_header(steps: Sequence[int]) -> bool:
    return len(steps) < constant("MAX_STEPS")


def peer_numbers(plan: Plan) -> dict[SyncRoute, int]:
    """The number of each sync route among those of its sender and state, counted from 0."""
    numbers: defaultdict[tuple[str, str], Iterator[int]] = defaultdict(count)
    return {route: next(numbers[route.state, route.src]) for route in plan.sync}


def sync_rules(
    plans: Iterable[Plan], ports: LinkPorts, slots: Slots, arguments: Callable[[SyncRoute], Mapping[str, int]]
) -> Routes:
    """The routes from each replica to its peers. `arguments` say where the peer keeps what they bring."""
    found = Routes()
    for plan in plans:
        for sync, peer in peer_numbers(plan).items():
            steps = [*(ports[link] for link in pairwise(sync.path)), state_step(slots[sync.state][sync.dst])]
            match = Match("sync_routes", (slots[sync.state][sync.src], peer))
            given = arguments(sync)
            found.add(match, "sync_along" if "tree" in given else "sync_to", steps, sync.path, **given)
    return found


def state_step(slot: int) -> int:
    """The step of a route that applies the state in this slot."""
    return constant("FIRST_STATE_STEP") + slot


def _data_steps(route: FlowRoute, states: Sequence[str], ports: LinkPorts, slots: Slots) -> list[int]:
    """Each state is applied the first time that the walk is at its replica with the states before it done.

    `states` is the flow's chain, in which tied states may come again.
    """
    replica_of = dict(zip(route.flow.states, route.via, strict=True))
    visits = [(replica_of[state], state) for state in states if state in replica_of]
    steps = []
    for here, there in pairwise((*route.path, None)):
        while here and visits and visits[0][0] == here:
            _, state = visits.pop(0)
            steps.append(state_step(slots[state][here]))
        if here and there:
            steps.append(ports[here, there])
    return steps
