"""Take running switches from whatever they hold to a plan, without losing a packet or a count.

It starts from the switches' own tables and registers, and the network works after every single write. So a change
that fails halfway, or whose controller dies, is completed by running this again, from any controller.

The steps have the numbers that docs/architecture.md gives them.
"""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace
from functools import partial

from p4replica.controller.core.io.environment import Environment
from p4replica.controller.core.io.switch import Switch, channels_of
from p4replica.controller.core.migration.changeover import Changeover, end_changeover
from p4replica.controller.core.migration.deployment import Deployment, Goal
from p4replica.controller.core.migration.goal_rules import GoalRules, compile_goal
from p4replica.controller.core.migration.handover import Handover, lanes_used_up
from p4replica.controller.core.migration.policy_ids import make_room_for_policy, remove_policies
from p4replica.controller.core.migration.sync_schedule import (
    HEARTBEAT,
    all_sync_timers,
    has_expiring_keys,
    peers_in,
    with_old_replicas,
)
from p4replica.controller.core.migration.tree_setup import TreeSetup
from p4replica.controller.core.migration.unchanged import goes_on_unchanged, were_apart
from p4replica.controller.core.migration.union_handover import UnionHandover
from p4replica.controller.core.migration.versions import DRAIN_QUIET_SECONDS, Versions
from p4replica.controller.core.replanning.failures import joined, without_states
from p4replica.controller.core.replanning.stopgap import states_to_leave, with_states_left
from p4replica.controller.core.tables.owner_rules import OWNER_TABLES
from p4replica.controller.core.tables.policy_rules import (
    POLICY_TABLES,
    choose_policy_id,
    labels_in,
    policy_id_of,
)
from p4replica.controller.core.tables.replica_rules import replica_rule, replicas_in, sync_arguments
from p4replica.controller.core.tables.rules import (
    DATA_TABLES,
    Routes,
    Rules,
    sync_rules,
)
from p4replica.controller.core.tables.slot_map import assign_slots, identity_of
from p4replica.errors import RunError
from p4replica.kinds import kinds
from p4replica.planner.model.plan import Plan
from p4replica.topologies.crossing import slowest_crossing
from p4replica.topologies.fields import show_some
from p4replica.topologies.model import State


async def roll_out(
    environment: Environment, goal: Goal, before: Deployment | None, publish: Callable[[Deployment], None]
) -> None:
    """Make one plan change. `before` is this controller's last completed one, if the switches still run it.

    `publish` is called once the new replicas know all that the old ones counted.
    """
    waiting = await _assign_slots(environment, goal)
    if waiting:
        # The states that are leaving must first give up their slots, which takes a plan change of its own.
        interim = replace(goal, plans=[without_states(plan, waiting) for plan in goal.plans])
        await _reroute_and_copy(environment, interim, before, publish)
        waiting = await _assign_slots(environment, goal)
        if waiting:
            raise RunError(f"the switches have no room for {show_some(waiting)} beside the states that are kept")
        before = None
    await _reroute_and_copy(environment, goal, before, publish)


async def _reroute_and_copy(
    environment: Environment, goal: Goal, before: Deployment | None, publish: Callable[[Deployment], None]
) -> None:
    """Take steps 2 to 7. If packets may be getting lost, first take them without copying any large state."""
    to_leave = states_to_leave(goal, before)
    if to_leave:
        plans = await environment.perform(partial(with_states_left, goal.plans, to_leave))
        stopgap = _Rollout(environment, replace(goal, plans=plans), before, publish, not_copied=to_leave)
        before = await stopgap.run()
        has_same_plans = all(plan is wanted for plan, wanted in zip(plans, goal.plans, strict=True))
        if before and has_same_plans:
            return
        await _assign_slots(environment, goal)
    await _Rollout(environment, goal, before, publish).run()


async def _assign_slots(environment: Environment, goal: Goal) -> list[str]:
    """Step 1: note removals, and give each state a slot and a region. It returns the states that have to wait."""
    switches = goal.switches
    states = goal.plans[0].scenario.states
    slot_maps, waiting = assign_slots(
        states,
        goal.kept,
        {name: switch.slot_map for name, switch in switches.items()},
        {name: replicas_in(switch.rules) for name, switch in switches.items()},
        round(environment.wall_time() * 1000),
    )

    async def assign(switch: Switch) -> None:
        await switch.set_slot_map(slot_maps[switch.name])
        await switch.give_regions([state for state in states if state.name not in waiting])

    await environment.tasks.each(switches.values(), assign)
    return waiting


class _Rollout:
    """One plan change, from the point where every state has its slot."""

    def __init__(
        self,
        environment: Environment,
        goal: Goal,
        before: Deployment | None,
        publish: Callable[[Deployment], None],
        not_copied: Collection[str] = (),
    ) -> None:
        self._not_copied = not_copied
        """The large states that a stop-gap leaves where they are."""
        self._environment = environment
        self._each = environment.tasks.each
        self._goal = goal
        self._before = before
        self._publish = publish
        self._switches = goal.switches.values()
        self._plan = joined(goal.plans)
        self._states = self._plan.scenario.states
        self._slots = {state.name: _slots_of(state, self._switches) for state in self._states}
        self._versions = Versions(environment.tasks, self._switches)
        tables = {switch.name: switch.rules for switch in self._switches}
        self._policy_id = choose_policy_id(self._plan.scenario, tables, self._slots)
        self._walk_seconds = _longest_old_walk(goal, before)
        self._flight_seconds = DRAIN_QUIET_SECONDS + self._walk_seconds
        """How long to wait for packets that cannot be told by their version."""
        self._handovers: dict[str, Handover] = {}
        """The handover of each state whose replicas cannot simply go on as they are, unless it is `not_copied`."""
        self._changing: dict[str, Handover] = {}
        """The same, also for those that are not copied."""
        self._configs = dict(before.configs) if before else {}
        """The config of each replica that counts at present, old or new, by state and switch."""

    async def run(self) -> Deployment | None:
        """Take steps 2 to 7. Step 1, `_assign_slots`, has come before, since every rule names a slot.

        It returns what the switches then run, or None if a state has yet to be copied.
        """
        rules = await compile_goal(self._environment, self._goal, self._plan.scenario, self._slots, self._policy_id)
        await self._make_room_for_policy(rules)
        replicas = await self._prepare_replicas()
        retiring = self._retires_any(replicas)
        version = self._choose_version(rules.routes, retiring)
        await self._install_policy_and_start_sync(rules, replicas)
        await self._rewrite_routes(rules, version)
        await self._drain(rules, version, retiring)
        closing = await self._remove_old_policy_and_replicas(rules, replicas)
        deployment = await self._start_final_sync(rules, version)
        await self._free_slots_and_lanes(closing)
        return deployment if self._handovers == self._changing else None

    async def _make_room_for_policy(self, rules: GoalRules) -> None:
        """Remove the policies of changes that were not completed, if the plan's own needs their id or their space."""
        if rules.label:
            await make_room_for_policy(self._environment.tasks, self._switches, rules, self._flight_seconds)

    async def _prepare_replicas(self) -> dict[str, Rules]:
        """Step 2: give each new replica a peer's notes, a lane, and every lane that any switch knows.

        It returns the entries that enable the plan's replicas, by switch. They are the first writes of step 3.
        """
        for state in self._states:
            handover = self._handover_of(state)
            if not goes_on_unchanged(state, handover, self._plan, self._goal, self._before):
                self._changing[state.name] = handover
        self._handovers = {name: each for name, each in self._changing.items() if name not in self._not_copied}
        await self._each(self._changing.values(), lambda each: each.open(self._goal.windows, self._reaches_all))
        await self._each(self._handovers.values(), Handover.copy)
        self._configs |= {name: handover.configs for name, handover in self._changing.items()}

        replicas: dict[str, Rules] = {name: {} for name in self._goal.switches}
        for state in self._states:
            for name in self._plan.replicas[state.name]:
                match, action = replica_rule(state, self._configs[state.name][name], self._goal.unit_rate)
                replicas[name][match] = action
        return replicas

    async def _install_policy_and_start_sync(self, rules: GoalRules, replicas: Mapping[str, Rules]) -> None:
        """Step 3: enable the replicas, install the policy under its id, and start sync among old and new replicas."""

        async def install(switch: Switch) -> None:
            policy = rules.policy[switch.name]
            links = [port for (name, _), port in self._goal.ports.items() if name == switch.name]
            await switch.set_ports(links, [host for host in self._goal.hosts if host.switch == switch.name])
            await switch.set_rules(replicas[switch.name])
            if rules.label:
                await switch.set_rules(rules.label)
                await switch.make_room({**labels_in(switch.rules), **policy}, POLICY_TABLES)
                await switch.set_rules(policy)

        await self._each(self._switches, install)
        configs = {name: self._configs[name] for name in self._changing}
        changeover = Changeover(self._environment.tasks, self._goal, self._handovers, configs)
        await changeover.start(is_urgent=self._goal.follows_failure(self._before))
        self._walk_seconds += changeover.detour_seconds
        self._flight_seconds += changeover.detour_seconds
        # A mesh among all the replicas of a tree could be more than the switches can carry.
        over_trees = [state.name for state in self._states if self._has_or_had_tree(state)]
        await self._start_sync([with_old_replicas(plan, self._configs, over_trees) for plan in self._goal.plans])
        apart = [handover for handover in self._handovers.values() if were_apart(handover, self._before)]
        await self._each(apart, Handover.compare)

    async def _rewrite_routes(self, rules: GoalRules, version: int) -> None:
        """Step 4: rewrite the routes that differ, and then the version that switches stamp on packets."""

        async def reroute_flows(switch: Switch) -> None:
            await switch.make_room(rules.routes.rules[switch.name], DATA_TABLES)
            await switch.set_rules(rules.flow_routes[switch.name])

        async def reroute_all(switch: Switch) -> None:
            # A new prefix comes after the routes, whose chains allow for it.
            owners = rules.owners.get(switch.name, {})
            await switch.make_room(owners, OWNER_TABLES)
            await switch.set_rules(rules.routes.rules[switch.name] | owners, (*DATA_TABLES, *OWNER_TABLES))

        # The plan's own flows go first. They are few of the routes, and after a failure they are losing packets.
        await self._each(self._switches, reroute_flows)
        await self._each(self._switches, reroute_all)
        # The version comes last, so that every packet on an old route bears an old version.
        await self._versions.stamp(version, self._goal.fingerprint)

    async def _drain(self, rules: GoalRules, version: int, retiring: bool) -> None:
        """Step 5: wait for the packets on the old routes, if anything that they may need is about to go."""
        if retiring or self._changing or rules.replaces_policy:
            await self._versions.drain(version, self._walk_seconds)
        if self._before is None and (retiring or rules.replaces_policy):
            # A change that was not completed may have left packets on their way, with the running version or any other.
            await self._environment.tasks.sleep(self._flight_seconds)

    async def _remove_old_policy_and_replicas(self, rules: GoalRules, replicas: Mapping[str, Rules]) -> bool:
        """Step 6: remove the old policy and replicas, and copy their lanes to the survivors.

        It returns whether the change is closing: there are lanes or slots to free, and every switch is within reach.
        """
        if rules.label or rules.replaces_policy:
            await self._each(self._switches, lambda switch: self._remove_other_policies(switch, rules))

        # Replicas retire first, so that not even a packet that outlasted the drain is counted after the last reading.
        await self._each(self._switches, lambda switch: switch.set_rules(replicas[switch.name], ("replicas",)))
        await self._each(self._switches, end_changeover)
        has_leftovers = bool(self._handovers) or any(switch.slot_map.removed for switch in self._switches)
        closing = has_leftovers and await self._reaches_all()
        await self._each(self._handovers.values(), lambda handover: handover.collect(closing=closing))
        return closing

    async def _start_final_sync(self, rules: GoalRules, version: int) -> Deployment:
        """End step 6 with the plan's own sync, and publish what now runs."""
        self._configs = {
            state: {name: self._configs[state][name] for name in members}
            for state, members in self._plan.replicas.items()
        }
        sync_routes = await self._start_sync(self._goal.plans)
        self._check_tree_rows()
        deployment = self._deployment(version, [*rules.routes.too_long, *sync_routes.too_long])
        self._publish(deployment)
        return deployment

    async def _free_slots_and_lanes(self, closing: bool) -> None:
        """Step 7: empty the slots of removed states.

        If the change is `closing`, also forget the removals, empty the retired replicas, and fold the finished lanes.
        """

        async def empty_removed(switch: Switch) -> None:
            await switch.set_slot_map(switch.slot_map.with_removed_emptied(keep_entries=not closing))

        await self._each(self._switches, empty_removed)
        if closing:
            await self._each(self._switches, lambda switch: switch.set_slot_map(replace(switch.slot_map, removed={})))
            await self._each(self._handovers.values(), Handover.compact)

    def _handover_of(self, state: State) -> Handover:
        members = [self._goal.switches[name] for name in self._plan.replicas[state.name]]
        handover_class = UnionHandover if kinds()[state.kind].union else Handover
        return handover_class(self._environment, self._goal.bulk, state, self._switches, members)

    def _has_or_had_tree(self, state: State) -> bool:
        handover = self._changing.get(state.name)
        return state.over_tree or bool(handover and handover.had_tree)

    async def _reaches_all(self) -> bool:
        """Whether every switch there is still obeys this controller, so that no other can have a copy in hand."""
        if self._goal.all_switches:
            await self._each(self._switches, Switch.confirm_claim)
        return self._goal.all_switches

    def _retires_any(self, replicas: Mapping[str, Rules]) -> bool:
        """Whether some switch runs a replica in a slot where the plan has none."""
        return any(replicas_in(switch.rules).keys() - replicas_in(replicas[switch.name]) for switch in self._switches)

    def _choose_version(self, routes: Routes, retiring: bool) -> int:
        """The running version if no packet would take another way, and otherwise the next that no switch stamps."""
        running = self._versions.running
        if running is None or retiring:
            return self._versions.next_unused()
        same_routes = all(_data_routes(switch) == routes.rules[switch.name] for switch in self._switches)
        return running if same_routes else self._versions.next_unused()

    async def _remove_other_policies(self, switch: Switch, rules: GoalRules) -> None:
        """Their labels go last, and only if no switch is out of reach that may still send packets for them."""
        policy = rules.policy[switch.name]
        await remove_policies(switch, {policy_id_of(match) for match in labels_in(switch.rules)} - {self._policy_id})
        await switch.set_rules({**labels_in(switch.rules), **policy}, POLICY_TABLES)
        if self._goal.all_switches:
            await switch.set_rules({**rules.label, **policy}, POLICY_TABLES)

    async def _start_sync(self, plans: Sequence[Plan]) -> Routes:
        """Set up the plans' trees, and install their sync routes and timers. It returns those routes."""
        tree_setups = await self._set_up_trees(plans)
        routes = sync_rules(
            plans,
            self._goal.ports,
            self._slots,
            lambda sync: sync_arguments(sync.src, sync.dst, self._configs[sync.state]),
        )
        timers = all_sync_timers(plans, self._slots, self._goal.unit_rate)

        async def start(switch: Switch) -> None:
            await switch.set_rules(routes.rules[switch.name], ("sync_routes",))
            needs_heartbeat = switch.access.ticker and has_expiring_keys(self._plan, switch.name)
            switch.set_sync_timers([*timers[switch.name], HEARTBEAT] if needs_heartbeat else timers[switch.name])

        await self._each(self._switches, start)
        await self._each(tree_setups, TreeSetup.resend)
        return routes

    async def _set_up_trees(self, plans: Sequence[Plan]) -> list[TreeSetup]:
        """Give each state that is handed over a new tree, or none, and record that in its replicas' configs."""
        trees = {state.name: peers_in(plans, state.name) for state in plans[0].scenario.states if state.over_tree}
        setups = {state: handover.tree_setup() for state, handover in self._handovers.items()}
        installed = await self._each(setups, lambda state: setups[state].install(trees.get(state, {})))
        for state, memberships in installed.items():
            self._configs[state] = {
                name: config._replace(tree_membership=memberships.get(name))
                for name, config in self._configs[state].items()
            }
        return list(setups.values())

    def _check_tree_rows(self) -> None:
        """Raise if a replica had no free row for the sums of one of its neighbours in a tree."""
        for route in self._plan.sync:
            membership = self._configs[route.state][route.src].tree_membership
            if membership and route.dst not in membership.rows:
                raise RunError(lanes_used_up(route.state))

    def _deployment(self, version: int, too_long: Sequence[str]) -> Deployment:
        return Deployment(
            version=version,
            plan=self._plan,
            slots=self._slots,
            channels=channels_of(self._goal.switches),
            ports=self._goal.ports,
            configs=self._configs,
            parts=[plan.scenario.network.switches for plan in self._goal.plans],
            too_long=too_long,
            policy_id=self._policy_id,
        )


def _slots_of(state: State, switches: Collection[Switch]) -> dict[str, int]:
    return {switch.name: switch.slot_map.slots[identity_of(state)] for switch in switches}


def _longest_old_walk(goal: Goal, before: Deployment | None) -> float:
    """The most seconds that a packet on one of the routes now in the switches spends on links."""
    plans = [*goal.plans, before.plan] if before else goal.plans
    crossing = max(slowest_crossing(plan.scenario.network) for plan in plans)
    if not crossing:
        return 0.0
    old_routes = (action for switch in goal.switches.values() for action in _data_routes(switch).values())
    return crossing * max((action.arguments["hops"] for action in old_routes), default=0)


def _data_routes(switch: Switch) -> Rules:
    return {match: action for match, action in switch.rules.items() if match.table in DATA_TABLES}
