"""The routes and policy entries that a plan change has to write, worked out before it writes any of them."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

from p4replica.controller.core.config.wiring import flow_ends
from p4replica.controller.core.io.environment import Environment
from p4replica.controller.core.migration.deployment import Goal
from p4replica.controller.core.tables.owner_rules import owner_rules
from p4replica.controller.core.tables.policy_rules import first_node, label_rule, labels_in, policy_id_of, policy_rules
from p4replica.controller.core.tables.rules import Routes, Rules, Slots, data_rules, flow_match
from p4replica.topologies.model import Scenario


@dataclass(frozen=True)
class GoalRules:
    """The table entries of a goal that do not depend on its replicas' lanes."""

    routes: Routes
    """The routes between all hosts."""
    flow_routes: Mapping[str, Rules]
    """Those of the routes that carry the plan's own flows, by switch."""
    owners: Mapping[str, Rules]
    """The entries for the prefixes behind hosts, by switch."""
    policy: Mapping[str, Rules]
    """The policy's entries, by switch."""
    label: Rules
    """The entry that says which policy has the policy id. It is empty if there is no policy."""
    replaces_policy: bool
    """Whether some switch holds another policy, which has to go."""


async def compile_goal(
    environment: Environment, goal: Goal, scenario: Scenario, slots: Slots, policy_id: int
) -> GoalRules:
    """Compile the rules outside the core's own steps, since that takes long. `scenario` covers all the goal's parts."""
    routes, flow_routes, owners = await environment.perform(partial(_compile_routes, goal, scenario, slots, policy_id))
    policy = await environment.perform(partial(_compile_policy, goal, scenario, slots, policy_id))
    held = {policy_id_of(match) for switch in goal.switches.values() for match in labels_in(switch.rules)}
    return GoalRules(routes, flow_routes, owners, policy, label_rule(scenario, policy_id), bool(held - {policy_id}))


def _compile_routes(
    goal: Goal, scenario: Scenario, slots: Slots, policy_id: int
) -> tuple[Routes, Mapping[str, Rules], Mapping[str, Rules]]:
    """All routes, those of the plan's own flows, and the entries that lead a packet to its route."""
    routes = data_rules(goal.plans, goal.hosts, goal.ports, slots, first_node(policy_id))
    flow_routes: dict[str, Rules] = {name: {} for name in goal.switches}
    for ends in filter(None, flow_ends(scenario.flows, goal.hosts)):
        switch = ends.src.switch
        match = flow_match(ends)
        if match in routes.rules[switch]:
            flow_routes[switch][match] = routes.rules[switch][match]
    return routes, flow_routes, owner_rules(tuple(goal.hosts))


def _compile_policy(goal: Goal, scenario: Scenario, slots: Slots, policy_id: int) -> dict[str, Rules]:
    """The policy's entries by switch. Switches that keep the states in the same slots share one set of them."""
    policy = scenario.policy
    by_slots: dict[tuple[tuple[str, int], ...], Rules] = {}
    by_switch = {}
    for switch in goal.switches:
        held = tuple((state, slot_at[switch]) for state, slot_at in slots.items())
        if held not in by_slots:
            by_slots[held] = policy_rules(policy.compile().tables, policy_id, dict(held)) if policy else {}
        by_switch[switch] = by_slots[held]
    return by_switch
