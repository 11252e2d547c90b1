"""Work out from the switches' tables which plan they run, for whoever is not their controller."""

from collections.abc import Mapping, Sequence

from p4replica.controller.core.config.wiring import HostPort, LinkPorts, flow_ends
from p4replica.controller.core.io.environment import Channel
from p4replica.controller.core.migration.deployment import Deployment
from p4replica.controller.core.replanning.adoption import running_placement
from p4replica.controller.core.tables.policy_rules import running_policy_id
from p4replica.controller.core.tables.replica_rules import replicas_in
from p4replica.controller.core.tables.rules import STAMP, Action, flow_match
from p4replica.controller.core.tables.slot_map import identity_of
from p4replica.controller.observation import on_those_that_answer
from p4replica.p4.program import constant
from p4replica.p4.route import steps_in
from p4replica.planner.model.plan import FlowRoute, Plan, SyncRoute
from p4replica.topologies.model import Scenario


def installed(
    scenario: Scenario, channels: Mapping[str, Channel], ports: LinkPorts, hosts: Sequence[HostPort]
) -> Deployment | None:
    """The routes and replicas that the switches hold for a scenario's flows and states, if they hold any."""
    tables = on_those_that_answer(channels, lambda switch: channels[switch].read_rules())
    versions = [rules[STAMP].arguments["version"] for rules in tables.values() if STAMP in rules]
    if not versions:
        return None
    answering = {switch: channels[switch] for switch in tables}
    known = {identity_of(state): state.name for state in scenario.states}
    names = {
        (switch, slot): known[identity]
        for switch, rules in tables.items()
        for slot, identity in replicas_in(rules).items()
        if identity in known
    }
    slots = {
        state: {switch: slot for (switch, slot), name in names.items() if name == state} for state in known.values()
    }
    neighbours = {(near, port): far for (near, far), port in ports.items()}
    flows = []
    for flow, ends in zip(scenario.flows, flow_ends(scenario.flows, hosts), strict=True):
        if ends and (action := tables.get(flow.src, {}).get(flow_match(ends))):
            flows.append(FlowRoute(flow, *_walk(flow.src, action, neighbours)))
    sync = []
    for name, rules in tables.items():
        for match, action in rules.items():
            if match.table == "sync_routes" and (name, match.key[0]) in names:
                path = _walk(name, action, neighbours)[1]
                sync.append(SyncRoute(names[name, match.key[0]], name, path[-1], path))
    plan = Plan(scenario, running_placement(scenario, tables), tuple(flows), tuple(sync), "installed")
    return Deployment(
        max(versions), plan, slots, answering, ports, policy_id=running_policy_id(scenario, tables.values())
    )


def _walk(
    start: str, action: Action, neighbours: Mapping[tuple[str, int], str]
) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """Where a route applies states, and the switches that it passes."""
    via, path = [], [start]
    for step in steps_in(action.arguments["steps"], action.arguments["hops"]):
        if step >= constant("FIRST_STATE_STEP"):
            via.append(path[-1])
        elif (path[-1], step) in neighbours:
            path.append(neighbours[path[-1], step])
    return tuple(via), tuple(path)
