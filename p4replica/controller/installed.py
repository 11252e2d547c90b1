"""Work out from the switches' tables which plan they run, for whoever is not their controller."""

from collections.abc import Iterator, Mapping, Sequence

from p4replica.controller.core.config.wiring import HostPort, LinkPorts, flow_ends
from p4replica.controller.core.io.environment import Channel
from p4replica.controller.core.migration.deployment import Deployment
from p4replica.controller.core.replanning.adoption import running_placement
from p4replica.controller.core.tables.policy_rules import running_policy_id
from p4replica.controller.core.tables.replica_rules import replicas_in
from p4replica.controller.core.tables.rules import STAMP, Action, Rules, flow_match
from p4replica.controller.core.tables.slot_map import identity_of
from p4replica.controller.observation import on_those_that_answer
from p4replica.p4.program import constant
from p4replica.p4.route import steps_in
from p4replica.planner.model.plan import FlowRoute, Plan, SyncRoute
from p4replica.topologies.model import Scenario

_Neighbours = Mapping[tuple[str, int], str]
"""The switch at the far end of each link, by the near switch and its port."""


def installed(
    scenario: Scenario, channels: Mapping[str, Channel], ports: LinkPorts, hosts: Sequence[HostPort]
) -> Deployment | None:
    """The routes and replicas that the switches hold for a scenario's flows and states, if they hold any."""
    tables = on_those_that_answer(channels, lambda switch: channels[switch].read_rules())
    versions = [rules[STAMP].arguments["version"] for rules in tables.values() if STAMP in rules]
    if not versions:
        return None
    states = _states_in_slots(scenario, tables)
    slots: dict[str, dict[str, int]] = {state.name: {} for state in scenario.states}
    for (switch, slot), state in states.items():
        slots[state][switch] = slot
    neighbours = {(near, port): far for (near, far), port in ports.items()}
    flows = tuple(_flow_routes(scenario, hosts, tables, neighbours))
    sync = tuple(_sync_routes(states, tables, neighbours))
    return Deployment(
        version=max(versions),
        plan=Plan(scenario, running_placement(scenario, tables), flows, sync, "installed"),
        slots=slots,
        channels={switch: channels[switch] for switch in tables},
        ports=ports,
        policy_id=running_policy_id(scenario, tables.values()),
    )


def _states_in_slots(scenario: Scenario, tables: Mapping[str, Rules]) -> dict[tuple[str, int], str]:
    """The name of the scenario's state that each replica runs, by switch and slot."""
    names = {identity_of(state): state.name for state in scenario.states}
    states = {}
    for switch, rules in tables.items():
        for slot, identity in replicas_in(rules).items():
            if identity in names:
                states[switch, slot] = names[identity]
    return states


def _flow_routes(
    scenario: Scenario, hosts: Sequence[HostPort], tables: Mapping[str, Rules], neighbours: _Neighbours
) -> Iterator[FlowRoute]:
    for flow, ends in zip(scenario.flows, flow_ends(scenario.flows, hosts), strict=True):
        action = tables.get(flow.src, {}).get(flow_match(ends)) if ends else None
        if action:
            via, path = _walk(flow.src, action, neighbours)
            yield FlowRoute(flow, via, path)


def _sync_routes(
    states: Mapping[tuple[str, int], str], tables: Mapping[str, Rules], neighbours: _Neighbours
) -> Iterator[SyncRoute]:
    for switch, rules in tables.items():
        for match, action in rules.items():
            if match.table == "sync_routes" and (switch, match.key[0]) in states:
                _, path = _walk(switch, action, neighbours)
                yield SyncRoute(states[switch, match.key[0]], switch, path[-1], path)


def _walk(start: str, action: Action, neighbours: _Neighbours) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """Where a route applies states, and the switches that it passes. A tied state that comes again counts once."""
    stops = {}
    path = [start]
    for step in steps_in(action.arguments["steps"], action.arguments["hops"]):
        if step >= constant("FIRST_STATE_STEP"):
            stops[len(path), step] = path[-1]
        elif (path[-1], step) in neighbours:
            path.append(neighbours[path[-1], step])
    return tuple(stops.values()), tuple(path)
