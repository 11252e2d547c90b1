"""Route around a failure before a large state is copied.

A copy may take half a minute, and meanwhile packets would be lost. So a first plan change leaves each large state on
the replicas that run, and copies none of it. The plan that is wanted follows in a second change.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

from p4replica.controller.core.migration.deployment import Deployment, Goal
from p4replica.controller.core.migration.running import holders_of, running_replicas
from p4replica.controller.core.tables.move_rules import passes_on
from p4replica.kinds import kinds
from p4replica.planner.model.plan import Placement, Plan
from p4replica.planner.routing.build_plan import route_shortest
from p4replica.planner.routing.pairing import follow_first
from p4replica.topologies.model import State
from p4replica.topologies.ties import tie_of_each


def states_to_leave(goal: Goal, before: Deployment | None) -> dict[str, list[str]]:
    """The large states whose copying has to wait, each with the switches that can serve it meanwhile.

    Without a change `before` that was completed, nobody knows whether the routes work. They are then renewed first too.
    """
    after_failure = goal.follows_failure(before)
    if before and not after_failure:
        return {}
    to_leave = {}
    for state in goal.plans[0].scenario.states:
        if kinds()[state.kind].is_large(state.parameters):
            serving = _serving_replicas(state, goal)
            has_failed = after_failure or _has_lost_replica(state, goal)
            if serving or (has_failed and holders_of(state, goal.switches.values())):
                to_leave[state.name] = serving
    return to_leave


def _has_lost_replica(state: State, goal: Goal) -> bool:
    """This tells of a failure also when that has cut the last change short."""
    return any(name not in goal.switches for name in goal.last_replicas.get(state.name, ()))


def _serving_replicas(state: State, goal: Goal) -> list[str]:
    """A replica that passes its packets on to another has fallen behind, and must not serve again."""
    running = running_replicas(state, goal.switches.values())
    serving = [switch.name for switch, replica in running.items() if not passes_on(switch.rules, replica.slot)]
    # While a change was under way, its new replicas may not have caught up.
    published = goal.last_replicas.get(state.name, ())
    return [name for name in serving if name in published] or serving


def with_states_left(plans: Sequence[Plan], to_leave: Mapping[str, Collection[str]]) -> list[Plan]:
    """The plans with these states, and those tied to them, on these switches.

    A part that has none of the switches keeps its new, empty replicas.
    """
    stopgaps = []
    for plan in plans:
        placement = dict(plan.replicas)
        for state, tie in tie_of_each(plan.scenario).items():
            serving = _serving_all(plan, [to_leave[member.name] for member in tie if member.name in to_leave])
            if serving and set(serving) != set(placement[state]):
                placement[state] = serving
        stopgaps.append(plan if placement == plan.replicas else _rerouted(plan, placement))
    return stopgaps


def _serving_all(plan: Plan, serving: Sequence[Collection[str]]) -> tuple[str, ...]:
    """The plan's switches that serve all the large states of a tie, given those that serve each.

    A state that shares no switch with those before it is passed over.
    """
    common: tuple[str, ...] = ()
    for switches in serving:
        candidates = common or plan.scenario.network.switches
        common = tuple(switch for switch in candidates if switch in switches) or common
    return common


def _rerouted(plan: Plan, placement: Placement) -> Plan:
    """It takes the shortest walks, whatever the capacities, since they last only as long as the copy."""
    shortest = route_shortest(plan.scenario, placement)
    return replace(shortest, flows=follow_first(shortest, shortest.flows, shortest.flows))
