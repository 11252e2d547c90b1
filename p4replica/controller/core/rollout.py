"""Take running switches from whatever they hold to a plan, without losing a packet or a count.

It starts from the switches' own tables and registers, and the network works after every single write. So a change
that fails halfway, or whose controller dies, is completed by running this again, from any controller.
"""

from collections import Counter
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace

from p4replica.controller.core.config.wiring import flow_ends
from p4replica.controller.core.io.environment import Environment
from p4replica.controller.core.io.switch import Switch, channels_of
from p4replica.controller.core.migration.deployment import Deployment, Goal, ReplicaConfigs
from p4replica.controller.core.migration.handover import Handover, lanes_used_up
from p4replica.controller.core.migration.sync_schedule import peers_in, sync_timers_of, with_old_replicas
from p4replica.controller.core.migration.tree_setup import TreeSetup
from p4replica.controller.core.migration.union_handover import UnionHandover
from p4replica.controller.core.replanning.failures import joined, without_states
from p4replica.controller.core.tables.policy_rules import (
    POLICY_TABLES,
    choose_policy_id,
    first_node,
    label_rule,
    labels_in,
    policy_id_of,
    policy_rules,
)
from p4replica.controller.core.tables.replica_rules import ReplicaConfig, replica_rule, replicas_in, sync_arguments
from p4replica.controller.core.tables.rules import (
    DATA_TABLES,
    STAMP,
    Action,
    Routes,
    Rules,
    data_rules,
    flow_match,
    sync_rules,
)
from p4replica.controller.core.tables.slot_map import assign_slots, identity_of
from p4replica.errors import RunError
from p4replica.kinds import kinds
from p4replica.p4.program import constant
from p4replica.planner.model.plan import Plan
from p4replica.topologies.crossing import slowest_crossing
from p4replica.topologies.fields import show_some
from p4replica.topologies.model import State

DRAIN_POLL_SECONDS = 0.01
DRAIN_QUIET_SECONDS = 0.4
DRAIN_MOST_SECONDS = 5.0


async def roll_out(
    environment: Environment, goal: Goal, before: Deployment | None, publish: Callable[[Deployment], None]
) -> None:
    """One plan change. `before` is this controller's last completed one, if the switches still run it.

    `publish` is called once the new replicas know all that the old ones counted.
    """
    if waiting := await _assign_slots(environment, goal):
        # The states that are leaving must first give up their slots.
        interim = replace(goal, plans=[without_states(plan, waiting) for plan in goal.plans])
        await _Rollout(environment, interim, before).run(publish)
        if waiting := await _assign_slots(environment, goal):
            raise RunError(f"the switches have no room for {show_some(waiting)} beside the states that are kept")
        before = None
    await _Rollout(environment, goal, before).run(publish)


async def _assign_slots(environment: Environment, goal: Goal) -> list[str]:
    """Give the plans' states their slots, and return those that have to wait for one."""
    switches = goal.switches
    slot_maps, waiting = assign_slots(
        goal.plans[0].scenario.states,
        goal.kept,
        {name: switch.slot_map for name, switch in switches.items()},
        {name: replicas_in(switch.rules) for name, switch in switches.items()},
        round(environment.wall_time() * 1000),
    )
    await environment.tasks.each(switches, lambda name: switches[name].set_slot_map(slot_maps[name]))
    return waiting


class _Rollout:
    def __init__(self, environment: Environment, goal: Goal, before: Deployment | None) -> None:
        self._environment, self._each, self._goal, self._before = environment, environment.tasks.each, goal, before
        self._switches = goal.switches.values()
        self._plan = joined(goal.plans)
        self._states = self._plan.scenario.states
        self._slots = {
            state.name: {name: switch.slot_map.slots[identity_of(state)] for name, switch in goal.switches.items()}
            for state in self._states
        }
        self._old_versions = Counter(s.rules[STAMP].arguments["version"] for s in self._switches if STAMP in s.rules)
        self._policy_id = choose_policy_id(self._plan.scenario, [switch.rules for switch in self._switches])
        crossing = max(
            slowest_crossing(plan.scenario.network) for plan in [*goal.plans, *([before.plan] if before else [])]
        )
        old_routes = (action for switch in self._switches for action in _data_routes(switch).values())
        self._walk_seconds = crossing and crossing * max((action.arguments["hops"] for action in old_routes), default=0)
        """The most that a packet on one of the old routes spends on links."""

    async def run(self, publish: Callable[[Deployment], None]) -> None:
        goal, each, switches = self._goal, self._each, self._switches
        routes, urgent = await self._environment.perform(self._compile_routes)
        policy = await self._environment.perform(self._compile_policy)
        label = label_rule(self._plan.scenario, self._policy_id)
        superseded = any(policy_id_of(match) != self._policy_id for s in switches for match in labels_in(s.rules))
        moving = {state.name: handover for state in self._states if (handover := self._handover(state))}
        configs = {**(self._before.configs if self._before else {})}
        configs |= await each(moving, lambda name: moving[name].begin(self._reaches_all))
        replicas = self._replica_rules(configs)
        retiring = any(set(replicas_in(s.rules)) - {match.key[0] for match in replicas[s.name]} for s in switches)
        version = self._version(routes.rules, retiring)

        async def prepare(switch: Switch) -> None:
            await switch.set_ports([port for (name, _), port in goal.ports.items() if name == switch.name])
            await switch.set_rules(replicas[switch.name])
            if label:
                await switch.set_rules(label)
                await switch.make_room({**labels_in(switch.rules), **policy[switch.name]}, POLICY_TABLES)
                await switch.set_rules(policy[switch.name])

        async def drop_other_policies(switch: Switch) -> None:
            await switch.set_rules({**labels_in(switch.rules), **policy[switch.name]}, POLICY_TABLES)
            if goal.all_switches:
                await switch.set_rules({**label, **policy[switch.name]}, POLICY_TABLES)

        async def reroute(switch: Switch) -> None:
            await switch.make_room(routes.rules[switch.name], DATA_TABLES)
            await switch.set_rules(urgent[switch.name])

        await each(switches, prepare)
        # A mesh among all the replicas of a tree could be more than the switches can carry.
        trees = [s.name for s in self._states if s.over_tree or (s.name in moving and moving[s.name].in_tree)]
        configs, _ = await self._sync([with_old_replicas(plan, configs, trees) for plan in goal.plans], configs, moving)
        await each((name for name in moving if self._were_apart(moving[name])), lambda name: moving[name].compare())
        # The plan's own flows go first. They are few of the routes, and after a failure they are losing packets.
        await each(switches, reroute)
        await each(switches, lambda switch: switch.set_rules(routes.rules[switch.name], DATA_TABLES))
        # Only now, so that every packet on an old route bears an old version.
        await self._stamp(version)
        if retiring or moving or superseded:
            await self._drain(set(self._old_versions) - {version})
        await each(switches if label or superseded else (), drop_other_policies)

        # Retired first, so that not even a packet that outlasted the drain is counted after the last reading.
        await each(switches, lambda switch: switch.set_rules(replicas[switch.name], ("replicas",)))
        closing = bool(moving or any(switch.slot_map.removed for switch in switches)) and await self._reaches_all()
        await each(moving.values(), lambda handover: handover.collect(closing=closing))
        configs = {state: {name: configs[state][name] for name in at} for state, at in self._plan.replicas.items()}
        configs, too_long = await self._sync(goal.plans, configs, moving)
        self._check_branches(configs)
        too_long = [*routes.too_long, *too_long]
        parts = [plan.scenario.network.switches for plan in goal.plans]
        channels = channels_of(goal.switches)
        publish(
            Deployment(
                version, self._plan, self._slots, channels, goal.ports, configs, parts, too_long, self._policy_id
            )
        )
        await each(switches, lambda switch: switch.set_slot_map(switch.slot_map.with_the_removed(labelled=not closing)))
        if closing:
            await each(switches, lambda switch: switch.set_slot_map(replace(switch.slot_map, removed={})))
            await each(moving.values(), Handover.compact)

    def _compile_routes(self) -> tuple[Routes, dict[str, Rules]]:
        """All routes, and those of the plan's own flows."""
        goal = self._goal
        routes = data_rules(goal.plans, goal.hosts, goal.ports, self._slots, first_node(self._policy_id))
        named: dict[str, Rules] = {name: {} for name in goal.switches}
        for ends in filter(None, flow_ends(self._plan.scenario.flows, goal.hosts)):
            switch, match = ends.src.switch, flow_match(ends)
            if match in routes.rules[switch]:
                named[switch][match] = routes.rules[switch][match]
        return routes, named

    def _compile_policy(self) -> dict[str, Rules]:
        policy, rules = self._plan.scenario.policy, dict[tuple[tuple[str, int], ...], Rules]()
        slots = {name: tuple((state, at[name]) for state, at in self._slots.items()) for name in self._goal.switches}
        for held in set(slots.values()):
            rules[held] = policy_rules(policy.compile().tables, self._policy_id, dict(held)) if policy else {}
        return {name: rules[held] for name, held in slots.items()}

    def _handover(self, state: State) -> Handover | None:
        """None where the same replicas go on as they are, and no switch has come that may know more."""
        goal, before, members = self._goal, self._before, self._plan.replicas[state.name]
        carrier = UnionHandover if kinds()[state.kind].union else Handover
        handover = carrier(self._environment, state, self._switches, [goal.switches[name] for name in members])
        settled = (
            before is not None
            and channels_of(goal.switches).items() <= before.channels.items()
            and set(members) == set(before.configs.get(state.name, ()))
            and {switch.name: running.writer for switch, running in handover.running.items()}
            == {name: config.writer for name, config in before.configs[state.name].items()}
            and not self._were_apart(handover)
            and _tree_of(state.name, before.plan) == _tree_of(state.name, self._plan)
        )
        return None if settled else handover

    def _were_apart(self, handover: Handover) -> bool:
        running = {switch.name: switch.channel for switch in handover.running}
        before = self._before
        if before is None or not running.items() <= before.channels.items():
            return True
        return not any(running.keys() <= set(part) for part in before.parts)

    async def _reaches_all(self) -> bool:
        """Whether every switch there is still obeys this controller, so that no other can have a copy in hand."""
        if self._goal.all_switches:
            await self._each(self._switches, Switch.confirm_claim)
        return self._goal.all_switches

    def _replica_rules(self, configs: ReplicaConfigs) -> dict[str, Rules]:
        rules: dict[str, Rules] = {name: {} for name in self._goal.switches}
        for state in self._states:
            for name in self._plan.replicas[state.name]:
                rules[name].update([replica_rule(state, configs[state.name][name], self._goal.unit_rate)])
        return rules

    def _version(self, routes: Mapping[str, Rules], retiring: bool) -> int:
        """The running version if no packet would take another way, and otherwise the next that no switch stamps."""
        stays = not retiring and len(self._old_versions) == 1
        if stays and all(_data_routes(switch) == routes[switch.name] for switch in self._switches):
            return next(iter(self._old_versions))
        version = self._old_versions.most_common(1)[0][0] if self._old_versions else 0
        # Version 0 is what a switch stamps before it has a plan.
        while version in self._old_versions or version == 0:
            version = (version + 1) % constant("VERSIONS")
        return version

    async def _sync(
        self, plans: Sequence[Plan], configs: ReplicaConfigs, moving: Mapping[str, Handover]
    ) -> tuple[dict[str, Mapping[str, ReplicaConfig]], list[str]]:
        """Plant the trees of the states that are `moving`, and install the plans' sync routes and their ticks.

        It returns the seats in those trees, and the routes that are too long.
        """
        trees = {state.name: peers_in(plans, state.name) for state in plans[0].scenario.states if state.over_tree}
        tree_setups = {state: handover.tree_setup(trees.get(state, {})) for state, handover in moving.items()}
        planted = dict(configs)
        for state, branches in (await self._each(tree_setups, lambda state: tree_setups[state].install())).items():
            planted[state] = {
                name: config._replace(branches=branches.get(name)) for name, config in configs[state].items()
            }
        routes = sync_rules(
            plans, self._goal.ports, self._slots, lambda sync: sync_arguments(sync.src, sync.dst, planted[sync.state])
        )
        sync_timers = [
            sync_timers_of(plan, state, self._slots[state.name], self._goal.unit_rate)
            for plan in plans
            for state in plan.scenario.states
        ]

        async def start(switch: Switch) -> None:
            await switch.set_rules(routes.rules[switch.name], ("sync_routes",))
            switch.set_sync_timers([timer for by_switch in sync_timers for timer in by_switch.get(switch.name, ())])

        await self._each(self._switches, start)
        await self._each(tree_setups.values(), TreeSetup.resend)
        return planted, routes.too_long

    def _check_branches(self, configs: ReplicaConfigs) -> None:
        for route in self._plan.sync:
            branches = configs[route.state][route.src].branches
            if branches and route.dst not in branches.rows:
                raise RunError(lanes_used_up(route.state))

    async def _stamp(self, version: int) -> None:
        if version not in self._old_versions:
            cells = [("began", version), ("ended", version)]
            await self._each(self._switches, lambda switch: switch.call(switch.channel.clear_counts, cells))
        stamp = Action("stamp", {"version": version, "scenario": self._goal.fingerprint})
        await self._each(self._switches, lambda switch: switch.set_rules({STAMP: stamp}))

    async def _drain(self, versions: Collection[int]) -> None:
        """Wait until the last packet of these versions has arrived, or, if some were lost, until none moves."""
        tasks, cells = self._environment.tasks, [(name, version) for name in ("began", "ended") for version in versions]
        start = moved = tasks.now
        last = None
        while cells and tasks.now - start < DRAIN_MOST_SECONDS + self._walk_seconds:
            totals: Counter[str] = Counter()
            for counts in (await self._each(self._switches, lambda switch: switch.counts(cells))).values():
                for (counter, _), packets in counts.items():
                    totals[counter] += packets
            if totals != last:
                last, moved = totals, tasks.now
            elif totals["began"] == totals["ended"] or tasks.now - moved > DRAIN_QUIET_SECONDS + self._walk_seconds:
                return
            await tasks.sleep(DRAIN_POLL_SECONDS)


def _data_routes(switch: Switch) -> Rules:
    return {match: action for match, action in switch.rules.items() if match.table in DATA_TABLES}


def _tree_of(state: str, plan: Plan) -> set[tuple[str, str]]:
    over_tree = any(other.over_tree for other in plan.scenario.states if other.name == state)
    return {(route.src, route.dst) for route in plan.sync if route.state == state and over_tree}
