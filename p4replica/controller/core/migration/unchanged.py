"""Tell whether a state's replicas can go on as they are through a plan change, with no handover."""

from p4replica.controller.core.io.switch import channels_of
from p4replica.controller.core.migration.deployment import Deployment, Goal
from p4replica.controller.core.migration.handover import Handover
from p4replica.kinds import kinds
from p4replica.planner.model.plan import Plan
from p4replica.topologies.model import State


def goes_on_unchanged(state: State, handover: Handover, plan: Plan, goal: Goal, before: Deployment | None) -> bool:
    """Whether the same replicas go on in the new `plan`, and no switch has come that may know more."""
    if before is None or not channels_of(goal.switches).items() <= before.channels.items():
        return False
    old_writers = {name: config.writer for name, config in before.configs.get(state.name, {}).items()}
    running_writers = {switch.name: running.writer for switch, running in handover.running.items()}
    return (
        set(plan.replicas[state.name]) == set(old_writers)
        and running_writers == old_writers
        and not were_apart(handover, before)
        and _tree_of(state.name, before.plan) == _tree_of(state.name, plan)
        and not _changes_window(state, before.plan)
        and (goal.follows_failure(before) or not _changes_pairing(state, before.plan, plan))
    )


def were_apart(handover: Handover, before: Deployment | None) -> bool:
    """Whether the running replicas may have been unable to sync with each other."""
    running = {switch.name: switch.channel for switch in handover.running}
    if before is None or not running.items() <= before.channels.items():
        return True
    return not any(running.keys() <= set(part) for part in before.parts)


def _changes_window(state: State, old_plan: Plan) -> bool:
    if not kinds()[state.kind].windowed:
        return False
    old_state = next(other for other in old_plan.scenario.states if other.name == state.name)
    return old_state.parameters["window"] != state.parameters["window"]


def _changes_pairing(state: State, old_plan: Plan, plan: Plan) -> bool:
    """Whether a set's replies may go to other replicas than before."""
    kind = kinds()[state.kind]
    is_replicated_set = kind.windowed and kind.union is not None and len(plan.replicas[state.name]) > 1
    return is_replicated_set and old_plan.flows != plan.flows


def _tree_of(state: str, plan: Plan) -> set[tuple[str, str]]:
    """The directed edges of a state's tree, or none if it syncs over a mesh."""
    over_tree = any(other.over_tree for other in plan.scenario.states if other.name == state)
    return {(route.src, route.dst) for route in plan.sync if route.state == state and over_tree}
