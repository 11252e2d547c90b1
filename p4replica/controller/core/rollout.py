"""Take running switches from whatever they hold to a plan, without losing a packet or a count.

It starts from the switches' own tables, and the network works after every single write. So a change that fails
halfway, or whose controller dies, is completed by running this again, from any controller.
"""

from collections import Counter
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, replace

from p4replica.controller.core import registers
from p4replica.controller.core.failures import joined
from p4replica.controller.core.lanes import (
    Holding,
    assign_lanes,
    assign_slots,
    holdings_in,
    identity_of,
    pieces_of,
    replica_rule,
)
from p4replica.controller.core.messages import Beat
from p4replica.controller.core.outside import Channel, Outside
from p4replica.controller.core.rules import (
    DATA_TABLES,
    PORT_TABLES,
    STAMP,
    Action,
    Rules,
    data_rules,
    flow_match,
    port_rules,
    sync_rules,
)
from p4replica.controller.core.switch import Switch, channels_of
from p4replica.controller.core.wiring import HostPort, LinkPorts, flow_ends
from p4replica.p4.program import constant
from p4replica.planner.plan import Plan
from p4replica.planner.routing import route_shortest
from p4replica.topologies.model import State

DRAIN_POLL_SECONDS = 0.01
DRAIN_QUIET_SECONDS = 0.4
DRAIN_MOST_SECONDS = 5.0


@dataclass(frozen=True)
class Goal:
    """A plan for each part of the network, and the network that they are to run on."""

    plans: Sequence[Plan]
    switches: Mapping[str, Switch]
    ports: LinkPorts
    hosts: Sequence[HostPort]
    unit_rate: float
    fingerprint: int
    absent: Sequence[Holding] = ()
    """The replicas of switches that are out of reach."""
    all_seen: bool = True


@dataclass(frozen=True)
class Deployment:
    """What the switches run."""

    version: int
    plan: Plan
    slots: Mapping[str, int]
    channels: Mapping[str, Channel]
    ports: LinkPorts


async def set_ports(switch: Switch, found: Collection[int] = ()) -> None:
    """Install the rules that do not depend on a plan. A port that once had a link keeps its role."""
    known = {match.key[0] for match, action in (await switch.read_rules()).items() if action.name == "from_link"}
    await switch.set_rules(port_rules(switch.access, {*known, *found} & set(switch.access.ports)), PORT_TABLES)


class Rollout:
    """One plan change. `before` is this controller's last completed one, if the switches still run it."""

    def __init__(
        self, outside: Outside, goal: Goal, before: Deployment | None, tick: Callable[[Switch, list[Beat]], None]
    ) -> None:
        self._goal, self._before, self._tick = goal, before, tick
        self._outside, self._tasks = outside, outside.tasks
        self._switches = goal.switches.values()
        self._plan = joined(goal.plans)
        self._states = self._plan.scenario.states
        self._held = [holding for switch in self._switches for holding in holdings_in(switch.name, switch.rules)]
        self._slots = assign_slots(self._states, self._held)
        self._old_versions = {s.rules[STAMP].arguments["version"] for s in self._switches if STAMP in s.rules}

    async def run(self, publish: Callable[[Deployment], None]) -> None:
        """`publish` is called once the new replicas know all that the old ones counted."""
        goal = self._goal
        routes = await self._outside.perform(lambda: data_rules(goal.plans, goal.hosts, goal.ports, self._slots))
        urgent = self._of_flows(routes)
        moving = [state for state in self._states if self._membership_changes(state)]
        replicas = await self._seed_replicas(moving)
        retiring = [h for h in self._held if (h.slot, h.identity) not in _slots_and_identities(replicas[h.switch])]
        version = self._version(routes, bool(retiring))

        async def prepare(switch: Switch) -> None:
            await set_ports(switch, [port for (name, _), port in goal.ports.items() if name == switch.name])
            await switch.set_rules(replicas[switch.name])

        await self._tasks.each(self._switches, prepare)
        await self._sync([self._with_old_replicas(plan) for plan in goal.plans])
        # The plan's own flows go first. They are few of the routes, and after a failure they are losing packets.
        await self._tasks.each(self._switches, lambda switch: switch.set_rules(urgent[switch.name]))
        await self._tasks.each(self._switches, lambda switch: switch.set_rules(routes[switch.name], DATA_TABLES))
        # Only now, so that every packet on an old route bears an old version.
        await self._stamp(version)
        if retiring or moving:
            await self._drain(self._old_versions - {version})
        for state in moving:
            await self._level(state)
        publish(Deployment(version, self._plan, self._slots, channels_of(goal.switches), goal.ports))
        await self._sync(goal.plans)
        await self._retire(retiring, replicas)

    def _of_flows(self, routes: Mapping[str, Rules]) -> dict[str, Rules]:
        named: dict[str, Rules] = {name: {} for name in self._goal.switches}
        for ends in filter(None, flow_ends(self._plan.scenario.flows, self._goal.hosts)):
            switch, match = ends.src.switch, flow_match(ends)
            named[switch][match] = routes[switch][match]
        return named

    def _running(self, state: State) -> list[Holding]:
        return [h for h in self._held if (h.slot, h.identity) == (self._slots[state.name], identity_of(state))]

    def _members(self, state: State) -> list[Switch]:
        return [self._goal.switches[name] for name in self._plan.replicas[state.name]]

    def _membership_changes(self, state: State) -> bool:
        return (
            self._before is None
            or {self._before.channels[name] for name in self._before.plan.replicas.get(state.name, ())}
            != {switch.channel for switch in self._members(state)}
            or {holding.switch for holding in self._running(state)} != set(self._plan.replicas[state.name])
        )

    async def _level(self, state: State) -> set[int]:
        running = [self._goal.switches[holding.switch] for holding in self._running(state)]
        return await registers.level(self._tasks, state, self._slots[state.name], running, self._members(state))

    async def _seed_replicas(self, moving: Collection[State]) -> dict[str, Rules]:
        """Bring new replicas up to date before they count anything, and return every switch's replica rules."""
        goal = self._goal
        numbers = {name: number for number, name in enumerate(sorted(goal.switches))}
        rules: dict[str, Rules] = {name: {} for name in goal.switches}
        for state in self._states:
            slot, identity, running = self._slots[state.name], identity_of(state), self._running(state)
            clocks = {holding.switch: holding.clock for holding in running}
            donor = (goal.switches[running[0].switch], running[0].clock) if running else None
            # Notes before lanes: if the lanes were much older than the first sync, kinds would not hear of the gap.
            clocks |= await registers.copy_notes(
                self._tasks, state, slot, donor, [s for s in self._members(state) if s.name not in clocks]
            )
            lanes = assign_lanes(
                {name: numbers[name] for name in self._plan.replicas[state.name]},
                running,
                (holding for holding in goal.absent if holding.identity == identity),
                await self._level(state) if state in moving else (),
                all_seen=goal.all_seen,
            )
            for name, lane in lanes.items():
                holding = Holding(name, slot, identity, lane, clocks[name])
                rules[name].update([replica_rule(state, holding, goal.unit_rate)])
        return rules

    def _version(self, routes: Mapping[str, Rules], retiring: bool) -> int:
        """The running version if no packet would take another way, and otherwise the next that no switch stamps."""
        stays = not retiring and len(self._old_versions) == 1
        if stays and all(_data_routes(switch) == routes[switch.name] for switch in self._switches):
            return next(iter(self._old_versions))
        stamps = Counter(s.rules[STAMP].arguments["version"] for s in self._switches if STAMP in s.rules)
        version = stamps.most_common(1)[0][0] if stamps else 0
        # Version 0 is what a switch stamps before it has a plan.
        while version in self._old_versions or version == 0:
            version = (version + 1) % constant("VERSIONS")
        return version

    def _with_old_replicas(self, plan: Plan) -> Plan:
        """Sync among old and new replicas alike, since both count while routes change."""
        here = set(plan.scenario.network.switches)
        both = {
            state.name: tuple(
                dict.fromkeys(
                    (*plan.replicas[state.name], *(h.switch for h in self._running(state) if h.switch in here))
                )
            )
            for state in self._states
        }
        return plan if both == plan.replicas else route_shortest(replace(plan.scenario, flows=()), both)

    async def _sync(self, plans: Sequence[Plan]) -> None:
        rules = sync_rules(plans, self._goal.ports, self._slots)
        by_slot = {self._slots[state.name]: state for state in self._states}

        async def start(switch: Switch) -> None:
            await switch.set_rules(rules[switch.name], ("sync_routes",))
            beats = [
                Beat(slot, peer, pieces_of(state), 1 / (state.sync_rate * self._goal.unit_rate))
                for slot, peer in (match.key for match in rules[switch.name])
                if (state := by_slot[slot]).sync_rate
            ]
            self._tick(switch, beats)

        await self._tasks.each(self._switches, start)

    async def _stamp(self, version: int) -> None:
        if version not in self._old_versions:
            await self._tasks.each(
                self._switches,
                lambda switch: switch.call(switch.channel.clear_counts, [("began", version), ("ended", version)]),
            )
        stamp = Action("stamp", {"version": version, "scenario": self._goal.fingerprint})
        await self._tasks.each(self._switches, lambda switch: switch.set_rules({STAMP: stamp}))

    async def _drain(self, versions: Collection[int]) -> None:
        """Wait until the last packet of these versions has arrived, or, if some were lost, until none moves."""
        cells = [(counter, version) for counter in ("began", "ended") for version in versions]
        start = moved = self._tasks.now
        last = None
        while cells and self._tasks.now - start < DRAIN_MOST_SECONDS:
            totals: Counter[str] = Counter()
            for counts in (await self._tasks.each(self._switches, lambda switch: switch.counts(cells))).values():
                for (counter, _), packets in counts.items():
                    totals[counter] += packets
            if totals != last:
                last, moved = totals, self._tasks.now
            elif totals["began"] == totals["ended"] or self._tasks.now - moved > DRAIN_QUIET_SECONDS:
                return
            await self._tasks.sleep(DRAIN_POLL_SECONDS)

    async def _retire(self, retiring: Collection[Holding], replicas: Mapping[str, Rules]) -> None:
        freed = {holding.slot for holding in retiring} - set(self._slots.values())

        async def retire(switch: Switch) -> None:
            for slot in freed:
                await registers.empty(switch, slot)
            await switch.set_rules(replicas[switch.name], ("replicas",))

        await self._tasks.each(self._switches, retire)


def _data_routes(switch: Switch) -> Rules:
    return {match: action for match, action in switch.rules.items() if match.table in DATA_TABLES}


def _slots_and_identities(rules: Rules) -> set[tuple[int, int]]:
    return {(holding.slot, holding.identity) for holding in holdings_in("", rules)}
