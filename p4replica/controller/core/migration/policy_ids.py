"""Find an id and table space for a policy, by removing what changes that were not completed have left behind.

A change that is completed removes all other policies. One that fails leaves its own, so without this a run of failed
changes would use up the ids or the tables, and no plan could be installed again.
"""

from collections import Counter
from collections.abc import Collection

from p4replica.controller.core.io.switch import Switch
from p4replica.controller.core.io.tasks import Tasks
from p4replica.controller.core.migration.goal_rules import GoalRules
from p4replica.controller.core.tables.policy_rules import POLICY_TABLES, PolicyIds, policy_id_of, routes_by_policy_id
from p4replica.controller.core.tables.rules import Action, Rules
from p4replica.p4.program import table_size

_NOWHERE = {"hops": 0, "steps": 0, "node": 0}
"""The arguments of a route that drops its packets."""


async def make_room_for_policy(
    tasks: Tasks, switches: Collection[Switch], rules: GoalRules, flight_seconds: float
) -> None:
    """Remove the policies that are in the way of the one in `rules`.

    No packet takes longer than `flight_seconds`. Labels stay, since a switch that is out of reach may need them.
    """
    unwanted = _ids_in_the_way(switches, rules)
    if unwanted:
        await tasks.each(switches, lambda switch: _close_routes(switch, unwanted))
        # The last change may have moved routes off these ids, and failed before it had waited for their packets.
        await tasks.sleep(flight_seconds)
        await tasks.each(switches, lambda switch: remove_policies(switch, unwanted))


async def remove_policies(switch: Switch, policy_ids: Collection[int]) -> None:
    """Delete these policies' entries from a switch, all but their labels."""
    kept = _entries_without(switch.rules, policy_ids)
    # Decisions go first. Without them a late packet is dropped, but without its tests it would be misjudged.
    await switch.set_rules(kept, ("decisions",))
    await switch.set_rules(kept, POLICY_TABLES)


def _ids_in_the_way(switches: Collection[Switch], rules: GoalRules) -> set[int]:
    """The ids whose entries must go. Those that routes name go last, and the one that most routes name last of all."""
    ids = PolicyIds.of([switch.rules for switch in switches])
    ((place, label),) = rules.label.items()
    policy_id = policy_id_of(place)

    def fits_without(unwanted: Collection[int]) -> bool:
        left = {switch.name: _entries_without(switch.rules, unwanted) for switch in switches}
        return all(_fits(left[name] | rules.label | rules.policy[name]) for name in left)

    holds_another = any(switch.rules.get(place, label) != label for switch in switches)
    unwanted = {policy_id} & ids.filled if holds_another else set()
    others = ids.filled - {policy_id}
    if not unwanted and (not others or fits_without(())):
        return set()
    # All that no route names go together, so that one wait does for them all.
    unwanted |= {other for other in others if not ids.routes[other]}
    for other in sorted(others - unwanted, key=ids.routes.__getitem__):
        if not fits_without(unwanted):
            unwanted.add(other)
    return unwanted


def _entries_without(rules: Rules, policy_ids: Collection[int]) -> Rules:
    """What is left in the POLICY_TABLES once these policies have only their labels."""
    return {
        match: action
        for match, action in rules.items()
        if match.table in POLICY_TABLES and (action.name == "label" or policy_id_of(match) not in policy_ids)
    }


def _fits(rules: Rules) -> bool:
    entries = Counter(match.table for match in rules)
    return all(count <= table_size(table) for table, count in entries.items())


async def _close_routes(switch: Switch, policy_ids: Collection[int]) -> None:
    """Make the routes that name these ids drop their packets, until the change gives them the new policy.

    They are not deleted, or their packets would take the route of another flow between the same hosts.
    """
    routes = routes_by_policy_id(switch.rules)
    closing = [match for policy_id in policy_ids for match in routes[policy_id]]
    await switch.set_rules({match: Action(switch.rules[match].name, _NOWHERE) for match in closing})
