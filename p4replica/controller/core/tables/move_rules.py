"""The table entries by which a replica writes through or passes packets on. p4/ingress/moves.p4 explains both."""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import pairwise

from p4replica.controller.core.config.wiring import LinkPorts
from p4replica.controller.core.tables.replica_rules import ReplicaConfig, sync_arguments
from p4replica.controller.core.tables.rules import CLONE_SESSIONS, Action, Match, Rules, replicate, state_step
from p4replica.p4.program import constant, header_size
from p4replica.p4.route import hops_in, route_size
from p4replica.planner.model.plan import Plan, SyncRoute
from p4replica.planner.routing.build_plan import route_shortest
from p4replica.topologies.model import State

MOVE_TABLES = ("moves", "write_through_routes")
_FIRST_SESSION = 16
"""The clone sessions for writing through have this number plus their slot."""


def move_match(slot: int) -> Match:
    """The key of a slot's entry in the table `moves`."""
    return Match("moves", (state_step(slot),))


def passes_on(rules: Rules, slot: int) -> bool:
    """Whether a switch sends the packets for this slot to another replica."""
    action = rules.get(move_match(slot))
    return action is not None and action.name == "pass_on"


def routes_among(plan: Plan, state: State, replicas: Collection[str]) -> list[SyncRoute]:
    """A shortest path from each of the replicas in the plan's part of the network to each other."""
    here = tuple(switch for switch in plan.scenario.network.switches if switch in replicas)
    if len(here) < 2:
        return []
    mesh = replace(plan.scenario, states=(replace(state, chosen_scheme="mesh"),), flows=(), policy=None)
    routes = route_shortest(mesh, {state.name: here}).sync
    # A detour goes there and back, and must fit a route header.
    return [route for route in routes if 2 * len(route.path) < constant("MAX_STEPS")]


def write_through_rules(
    routes: Iterable[SyncRoute], configs: Mapping[str, ReplicaConfig], ports: LinkPorts
) -> dict[str, Rules]:
    """By switch, the entries that send each change of one state along these routes.

    They stand in the order in which they are needed, so the entry that starts it comes last.
    """
    by_sender = defaultdict(list)
    for route in routes:
        by_sender[route.src].append(route)
    return {sender: _write_through(own, configs, ports) for sender, own in by_sender.items()}


def _write_through(routes: Sequence[SyncRoute], configs: Mapping[str, ReplicaConfig], ports: LinkPorts) -> Rules:
    slot = configs[routes[0].src].slot
    rules: Rules = {}
    clones = []
    clones_by_port: Counter[int] = Counter()
    for route in routes:
        port, *steps = [*_ports_along(route.path, ports), state_step(configs[route.dst].slot)]
        clones_by_port[port] += 1
        clones.append((port, clones_by_port[port]))
        arguments = {
            **_walk(steps),
            "lane": sync_arguments(route.src, route.dst, configs)["lane"],
            "bytes": header_size("ethernet") + route_size(len(steps)) + header_size("value"),
        }
        rules[Match("write_through_routes", (slot, *clones[-1]))] = Action("write_to", arguments)
    session = _FIRST_SESSION + slot
    rules[Match(CLONE_SESSIONS, (session,))] = replicate(clones)
    rules[move_match(slot)] = Action("write_through", {"session": session})
    return rules


def pass_on_rule(route: SyncRoute, configs: Mapping[str, ReplicaConfig], ports: LinkPorts) -> Rules:
    """The entry that makes the route's first switch send packets along it to be served, and back."""
    there = _ports_along(route.path, ports)
    back = _ports_along(route.path[::-1], ports)
    steps = [*there, state_step(configs[route.dst].slot), *back]
    return {move_match(configs[route.src].slot): Action("pass_on", {**_walk(steps), "scale": 256 ** len(steps)})}


def _ports_along(path: Sequence[str], ports: LinkPorts) -> list[int]:
    return [ports[link] for link in pairwise(path)]


def _walk(steps: Sequence[int]) -> dict[str, int]:
    return {"hops": hops_in(steps), "steps": int.from_bytes(bytes(steps), "little")}
