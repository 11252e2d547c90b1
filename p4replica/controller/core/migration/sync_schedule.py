"""Who sends sync frames to whom while a plan changes, and when."""

from collections import defaultdict
from collections.abc import Collection, Mapping
from dataclasses import replace
from functools import cache
from itertools import pairwise

from p4replica.controller.core.io.messages import SyncTimer
from p4replica.controller.core.tables.rules import Slots, peer_numbers
from p4replica.kinds import kinds
from p4replica.p4.program import constant
from p4replica.planner.model.freshness import link_seconds, sync_round
from p4replica.planner.model.plan import FlowRoute, Plan, SyncRoute
from p4replica.planner.routing.build_plan import route_shortest
from p4replica.topologies.model import Flow, State

# This is time enough for a switch to merge a frame before it passes the news on.
RELAY_SECONDS = 0.025
# Schedules give phases in 65,536ths of a round.
LEAST_RELAY_SHARE = 1 / 4096

HEARTBEAT = SyncTimer(slot=constant("MAX_STATES"), peer=0, pieces=1, period=0.2)
"""Ticks that send nothing. They show an idle switch that time is passing, also while it has no controller."""


def with_old_replicas(plan: Plan, old: Mapping[str, Collection[str]], over_trees: Collection[str]) -> Plan:
    """A plan that syncs among old and new replicas alike, since both count while routes change.

    The old replicas of the states `over_trees` hang on the new ones as leaves, so they can go without breaking a tree.
    """
    scenario = plan.scenario
    leaving = _leaving(plan, old)
    has_its_trees = all(state.over_tree for state in scenario.states if state.name in over_trees)
    if has_its_trees and not any(leaving.values()):
        return plan
    states = tuple(replace(s, chosen_scheme="tree") if s.name in over_trees else s for s in scenario.states)
    both = {state: (*new, *leaving[state]) for state, new in plan.replicas.items()}
    without_leaves = both | {state: plan.replicas[state] for state in over_trees}
    # It leaves out the policy, since states that are tied now may have been apart.
    untied = replace(scenario, states=states, flows=_round_trips(leaving, over_trees), policy=None)
    inner = route_shortest(untied, without_leaves)
    leaf_routes = [route for trip in inner.flows for route in _there_and_back(trip)]
    return replace(inner, replicas=both, sync=(*inner.sync, *leaf_routes))


def _leaving(plan: Plan, old: Mapping[str, Collection[str]]) -> dict[str, list[str]]:
    """By state, the old replicas in the plan's part of the network that the plan does not keep."""
    here = set(plan.scenario.network.switches)
    return {
        state: [name for name in old[state] if name in here and name not in new] for state, new in plan.replicas.items()
    }


def _round_trips(leaving: Mapping[str, Collection[str]], states: Collection[str]) -> tuple[Flow, ...]:
    """A flow from each leaving replica to itself, whose walk goes to the nearest new replica and back."""
    return tuple(Flow(name, name, 0, (state,)) for state in states for name in leaving[state])


def _there_and_back(trip: FlowRoute) -> list[SyncRoute]:
    """The two halves of a round trip, as sync routes."""
    turn = trip.path.index(trip.via[0])
    halves = trip.path[: turn + 1], trip.path[turn:]
    return [SyncRoute(trip.flow.states[0], path[0], path[-1], path) for path in halves]


def peers_in(plans: Collection[Plan], state: str) -> dict[str, list[str]]:
    """The replicas to which each replica of a state sends sync frames. One that sends none is left out."""
    peers = defaultdict(list)
    for plan in plans:
        for route in plan.sync:
            if route.state == state:
                peers[route.src].append(route.dst)
    return dict(peers)


def all_sync_timers(plans: Collection[Plan], slots: Slots, unit_rate: float) -> defaultdict[str, list[SyncTimer]]:
    """The timers of all states, by switch."""
    by_switch: defaultdict[str, list[SyncTimer]] = defaultdict(list)
    for plan in plans:
        for state in plan.scenario.states:
            for name, timers in sync_timers_of(plan, state, slots[state.name], unit_rate).items():
                by_switch[name] += timers
    return by_switch


def has_expiring_keys(plan: Plan, switch: str) -> bool:
    """Whether the plan gives a switch a replica whose keys expire, so that it needs the HEARTBEAT."""
    windowed = [state for state in plan.scenario.states if kinds()[state.kind].windowed]
    return any(state.parameters["window"] and switch in plan.replicas[state.name] for state in windowed)


def sync_timers_of(plan: Plan, state: State, slots: Mapping[str, int], unit_rate: float) -> dict[str, list[SyncTimer]]:
    """The timers that set off a state's sync frames, by switch.

    A state with a staleness target sends its pieces in turn, since only then is each sure to go in every round.
    """
    sync_timers = defaultdict(list)
    numbers = peer_numbers(plan)
    pieces = kinds()[state.kind].pieces_per_round(state.parameters)
    routes = [route for route in plan.sync if route.state == state.name and state.sync_rate]
    phases = _sweep(plan, routes, sync_round(state, unit_rate)) if state.over_tree and routes else {}
    for route in routes:
        period = 1 / (state.sync_rate * unit_rate)
        timer = SyncTimer(slots[route.src], numbers[route], pieces, period, phases.get(route), state.has_target)
        sync_timers[route.src].append(timer)
    return dict(sync_timers)


def _inputs_of(route: SyncRoute, routes: Collection[SyncRoute]) -> list[SyncRoute]:
    """The edges of a tree whose news this edge passes on."""
    return [other for other in routes if other.dst == route.src and other.src != route.dst]


def _sweep(plan: Plan, routes: Collection[SyncRoute], seconds: float) -> dict[SyncRoute, float]:
    """When in a round each edge of a tree sends a piece: just after the sender has it from all its other neighbours.

    So a piece crosses the whole tree within one round and the links' delays, however deep the tree is.
    """
    delays = link_seconds(plan.scenario.network)
    inputs = {route: _inputs_of(route, routes) for route in routes}

    @cache
    def depth(route: SyncRoute) -> int:
        return 1 + max(map(depth, inputs[route]), default=0)

    relay = min(seconds / max(map(depth, routes)), max(RELAY_SECONDS, seconds * LEAST_RELAY_SHARE))

    def passed_on(route: SyncRoute) -> float:
        return sent(route) + sum(delays.get(link, 0) for link in pairwise(route.path)) + relay

    @cache
    def sent(route: SyncRoute) -> float:
        return max(map(passed_on, inputs[route]), default=0.0)

    return {route: sent(route) / seconds % 1 for route in routes}
