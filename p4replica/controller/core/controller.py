"""The controller's decisions: keep the switches on the intended plan, or as near to it as the network allows."""

from collections.abc import Awaitable, Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial

from p4replica.controller.core.announcer import Announcer
from p4replica.controller.core.config.settings import Settings
from p4replica.controller.core.config.wiring import HostPort, LinkPorts, SwitchAccess, all_hosts, overruled, readdressed
from p4replica.controller.core.io.environment import Environment, SwitchError
from p4replica.controller.core.io.event_log import EventLog
from p4replica.controller.core.io.messages import Alarm
from p4replica.controller.core.io.switch import Switch, channels_of
from p4replica.controller.core.io.tasks import Pending, Turns
from p4replica.controller.core.liveness.backlog_watch import BacklogWatch
from p4replica.controller.core.liveness.fill_watch import REST_SECONDS, FillWatch
from p4replica.controller.core.liveness.fleet import Fleet
from p4replica.controller.core.liveness.standby import LOOK_SECONDS, PrimaryWatch
from p4replica.controller.core.migration.deployment import Deployment, Goal
from p4replica.controller.core.migration.window_clocks import WindowAlignment
from p4replica.controller.core.replanning.adoption import adopted, fingerprint
from p4replica.controller.core.replanning.drift import SAMPLE_SECONDS, TrafficFollower
from p4replica.controller.core.replanning.failures import plan_parts, working_parts
from p4replica.controller.core.replanning.intents import Intent, Proposals
from p4replica.controller.core.rollout import roll_out
from p4replica.controller.core.tables.replica_rules import replicas_in
from p4replica.controller.core.tables.slot_map import identity_of, lives
from p4replica.errors import P4ReplicaError
from p4replica.planner.model.plan import Plan
from p4replica.planner.retiming import retimed
from p4replica.topologies.fields import show_some
from p4replica.topologies.model import Network


class Controller:
    """Compares what should run with what the network allows, and starts a plan change when they differ.

    It runs as tasks of `environment`, which tells `fleet` of all that the switches say.
    """

    def __init__(
        self, plan: Plan, switches: Sequence[SwitchAccess], settings: Settings, environment: Environment
    ) -> None:
        self.settings = settings
        self.switches = switches
        plan = retimed(plan, settings.unit_rate)
        self.propose = Proposals(settings, switches, plan.scenario)
        self.intent = Intent(plan.scenario, plan, settings.solving, "start")
        self.event_log = EventLog(environment.wall_time)
        self.fleet = Fleet(switches, environment, self.event_log, self._changed, self._alarm)
        self._windows = WindowAlignment(environment.tasks, self.fleet.time)
        self.fill_watch = FillWatch(self.fleet, environment.tasks, self.event_log)
        self._backlog_watch = BacklogWatch(self.fleet, environment.tasks, self.event_log, settings.unit_rate)
        self.watching = True
        """Whether the controller sends probes, and so notices links that fail."""
        self.deployment: Deployment | None = None
        self.trouble: str | None = "no switch has answered"
        """Why the switches do not yet run what they should; None when they do."""
        self.kept: set[int] = set()
        """The identities of states in the switches that the scenario lacks, and that a newer one may have."""
        self._removable: set[int] = set()
        """The identities of states that were known before the scenario was last read, and so may be removed."""
        self._environment = environment
        self._tasks = environment.tasks
        self._announcer = Announcer(self.event_log)
        self._primary = PrimaryWatch(self.fleet, environment, self.event_log)
        self._traffic = TrafficFollower(environment, settings, switches)
        self._reconciling = Turns()
        self._reloading = Turns()
        self._queued: Pending[bool] | None = None
        self._role = "connecting"
        self._leading_since = 0.0
        self._stood_by = False
        self._addressed: tuple[Network, Sequence[HostPort]] | None = None
        self._done: Intent | None = None
        self._goal: Goal | None = None
        """The goal of the latest plan change."""

    @property
    def is_whole(self) -> bool:
        """Whether the intended plan runs, on the whole network."""
        return self.trouble is None and self.deployment is not None and self.deployment.plan is self.intent.plan

    @property
    def hosts(self) -> Sequence[HostPort]:
        """The hosts, with the addresses that they have under the intended scenario."""
        network = self.intent.scenario.network
        known = self._addressed
        if known is None or known[0] is not network:
            known = self._addressed = network, readdressed(all_hosts(self.switches), network)
        return known[1]

    def start(self) -> None:
        """Start the jobs that repeat: probing the links, and following the primary, the traffic and the states."""
        for job in self._probe, self._primary.look, self._follow_primary, self._follow_traffic, self._follow_states:
            self._tasks.spawn(self._repeat(job))

    async def stop_watching(self) -> None:
        """Send no more probes, and tell the switches so."""
        self.watching = False
        self.fleet.probe(last=True)

    async def reload(self) -> None:
        """Read the scenario again and install its plan. One that cannot be run is refused in the log."""
        async with self._reloading:
            known = self.kept | self._identities()
            try:
                intent = await self._environment.perform(self.propose.reload)
                await self._check_memory_in_turn(intent)
            except P4ReplicaError as error:
                self.event_log.warn(f"the new scenario is refused, and the running plan stays: {error}")
            else:
                self._announcer.forget_cautions()
                if ignored := overruled(self.hosts, self.propose.first.network, intent.scenario.network):
                    self.event_log.warn(f"the switches file wins over the new scenario for {show_some(ignored)}")
                await self.install(intent, removable=known)

    async def install(
        self, intent: Intent | None = None, only_after: Intent | None = None, removable: set[int] | None = None
    ) -> bool:
        """Bring the switches to the intent, new or not. What fails is left in `trouble`, to be tried again.

        With `only_after`, a new intent is void if another has come first, and the result is then False.
        """
        async with self._reconciling:
            if intent is None:
                self._queued = None
            elif only_after and only_after is not self.intent:
                return False
            else:
                self.intent = intent
                self._removable |= removable or set()
                if intent.audit:
                    for switch in self.fleet.joined.values():
                        switch.forget()
            before = self.trouble
            try:
                self.trouble = await self._reconcile()
            except P4ReplicaError as error:
                self.trouble = str(error)
                self._done = None
                if self.trouble != before:
                    self.event_log.warn(f"the plan change is not complete, and will be tried again: {error}")
            return True

    def _changed(self) -> None:
        # An install that has not begun yet covers all changes.
        self._queued = self._queued or self._tasks.spawn(self.install())
        if self._goal:
            self.fleet.bulk.is_overtaken |= self._uses_a_failed_link(self._goal)

    def _uses_a_failed_link(self, goal: Goal) -> bool:
        return not goal.ports.keys() <= self.fleet.links.ports().keys()

    async def _repeat(self, job: Callable[[], Awaitable[float]]) -> None:
        """Run a job again and again. Each run returns the seconds to the next."""
        while True:
            await self._tasks.sleep(await job())

    async def _probe(self) -> float:
        if self.watching:
            self.fleet.links.allow_for(self.intent.scenario.network, self.fleet.probe_seconds)
            self.fleet.probe()
            if self.trouble:
                self._changed()
        return self.fleet.probe_seconds

    async def _follow_primary(self) -> float:
        """A standby reads the scenario whenever the primary has installed another, before the file can be spoilt."""
        if self.settings.reload and self._role == "standby" and await self._primary.has_new_plan():
            before = self.intent
            with suppress(P4ReplicaError):
                intent = await self._environment.perform(partial(self.propose.reload, before))
                await self.install(intent, only_after=before)
        return LOOK_SECONDS

    async def _follow_traffic(self) -> float:
        if not self.deployment or self.trouble or self.settings.drift is None:
            return SAMPLE_SECONDS
        before = self.intent
        try:
            better = await self._traffic.better_intent(before, self.deployment, self.fleet.joined.values())
            if better:
                await self.install(better, before)
        except P4ReplicaError as error:
            self.event_log.warn(f"the traffic has drifted, but the running plan stays: {error}")
        return self._traffic.seconds

    async def _follow_states(self) -> float:
        if self.deployment and self.watching:
            await self._backlog_watch.look(self.deployment)
        if self.deployment:
            await self.fill_watch.look(self.deployment.plan)
        return REST_SECONDS

    async def _reconcile(self, *, may_enlarge: bool = True) -> str | None:
        """Make a plan change if one is due and possible. It returns why the intent does not run yet, or None."""
        self._note_role(self.fleet.take_role())
        if self._role != "primary":
            return "another controller is primary" if self._role == "standby" else "no switch has answered"
        self.fleet.bring_up_newcomers(self.intent.scenario.states)
        switches = self.fleet.joined
        running = self.deployment
        ports = self.fleet.working_ports()
        waiting = self._waiting_for(ports)
        unchanged = running and (running.channels, running.ports) == (channels_of(switches), ports)
        if not waiting and not (unchanged and self._done is self.intent):
            await self._read_switches(switches)
            if may_enlarge and (cramped := self._switches_to_enlarge(self.intent, switches)):
                await self._enlarge(cramped)
                return await self._reconcile(may_enlarge=False)
            await self._roll_out(switches, ports)
        return next(iter(self.fleet.failures.values()), waiting)

    def _note_role(self, role: str) -> None:
        if role == self._role:
            return
        self._role = role
        self._leading_since = self._tasks.now
        self._removable.clear()
        if role == "standby":
            self.deployment = None
            self._done = None
            self._stood_by = True
            self.event_log.note("standing by: another controller is primary")
        elif role == "primary" and self._stood_by:
            self.event_log.note("taking over as primary")

    def _waiting_for(self, ports: LinkPorts) -> str | None:
        """Hold off while switches are still coming and their links being found, which spares a plan for each."""
        network = self.intent.scenario.network
        joined = self.fleet.joined
        missing = [name for name in network.switches if name not in joined]
        waited = self._tasks.now - max(self._leading_since, self.fleet.joined_at)
        patient = self.deployment is None and waited < self.settings.patience
        if missing and (patient or len(missing) == len(network.switches)):
            return f"waiting for {show_some(missing)}"
        return self._link_being_probed(ports)

    def _link_being_probed(self, ports: LinkPorts) -> str | None:
        """Name a link of the scenario that has not been found yet, and that probes may still find."""
        joined = self.fleet.joined
        for link in self.intent.scenario.network.links:
            ends = link.a, link.b
            if ends not in ports and set(ends) <= joined.keys() and not all(map(self.fleet.links.has_settled, ends)):
                return f"probing the link {link.a} – {link.b}"
        return None

    async def _read_switches(self, switches: dict[str, Switch]) -> None:
        """Find out what the switches hold, and whether that calls for another intent."""
        self.trouble = "installing a plan"
        await self._tasks.each(switches.values(), Switch.refresh)
        await self._check_scenario_is_current(switches)
        if self.deployment is None:
            await self._adopt(switches)

    async def _check_memory_in_turn(self, intent: Intent) -> None:
        """Between plan changes, raise if an intent needs larger registers than the memory can hold."""
        if self.settings.check_memory and intent.scenario.states != self.intent.scenario.states:
            async with self._reconciling:
                switches = self.fleet.joined
                # A switch that does not answer is no reason to refuse a scenario.
                with suppress(SwitchError):
                    await self._tasks.each(switches.values(), Switch.refresh)
                    self._switches_to_enlarge(intent, switches)

    def _switches_to_enlarge(self, intent: Intent, switches: dict[str, Switch]) -> list[Switch]:
        """The switches whose registers are too small for an intent. It raises if the memory cannot hold larger ones."""
        states = intent.scenario.states
        cramped = [switch for switch in switches.values() if not switch.has_room_for(states)]
        if self.settings.check_memory:
            rooms = {switch.access: switch.regions.room_needed(states, switch.slot_map) for switch in cramped}
            self.settings.check_memory(rooms)
        return cramped

    async def _enlarge(self, switches: Sequence[Switch]) -> None:
        """Load the program anew on these switches, and wait until their links have been found again."""
        self.event_log.warn(
            f"the scenario needs larger registers on {show_some([switch.name for switch in switches])}: "
            "traffic pauses while the program is loaded again, and every count is kept"
        )
        self._done = None
        await self.fleet.enlarge(switches, self.intent.scenario.states)
        while self.watching and self._link_being_probed(self.fleet.working_ports()):
            await self._tasks.sleep(self.fleet.probe_seconds / 4)

    async def _roll_out(self, switches: dict[str, Switch], ports: LinkPorts) -> None:
        start = self._tasks.now
        before = self.deployment
        intent = self.intent
        hosts = self.hosts
        self.event_log.note_links(intent.scenario.network, switches, ports)

        def plan() -> tuple[Goal, list[str]]:
            parts = working_parts(intent.plan.scenario.network, switches, ports, hosts)
            plans, warnings = plan_parts(intent.plan, parts, intent.solving)
            goal = Goal(
                windows=self._windows,
                plans=plans,
                switches=switches,
                all_switches=len(switches) == len(self.switches),
                ports=ports,
                hosts=hosts,
                unit_rate=self.settings.unit_rate,
                fingerprint=fingerprint(intent.scenario, intent.plan.replicas),
                kept=self.kept,
                bulk=self.fleet.bulk,
                last_replicas=before.plan.replicas if before else {},
            )
            return goal, warnings

        goal, warnings = await self._environment.perform(plan)
        for warning in warnings:
            self.event_log.warn(warning)
        self._announcer.before_change(intent, goal)
        self._goal = goal
        self.fleet.bulk.is_overtaken = self._uses_a_failed_link(goal)
        await roll_out(self._environment, goal, before if self._done else None, self._publish)
        self._removable.clear()
        self._done = intent
        assert self.deployment
        self._announcer.after_change(intent, before, self.deployment, self._tasks.now - start)

    def _identities(self) -> set[int]:
        return {identity_of(state) for state in self.intent.scenario.states}

    async def _check_scenario_is_current(self, switches: dict[str, Switch]) -> None:
        """Read the scenario again before removing a state that the switches hold.

        Another controller may have had a newer scenario, so only one that was read after the state was seen can remove
        it.
        """
        found = lives([switch.slot_map for switch in switches.values()]).keys()
        unknown = found - self._identities() - self._removable
        taking_over = self._stood_by and self.deployment is None and found
        if self.settings.reload and (unknown - self.kept or taking_over):
            try:
                intent = await self._environment.perform(partial(self.propose.reload, self.intent))
                self._switches_to_enlarge(intent, switches)
                self.intent = intent
                self._removable |= found
                unknown = set()
            except P4ReplicaError as error:
                kept = ", and the counts of the states that it lacks" if unknown else ""
                self.event_log.warn(f"keeping the last good scenario{kept}: {error}")
        self.kept = unknown if self.settings.reload else set()

    async def _adopt(self, switches: dict[str, Switch]) -> None:
        """Keep the replicas where another controller has left them, if it ran the same scenario."""
        tables = {name: switch.rules for name, switch in switches.items()}
        intent = self.intent
        if any(map(replicas_in, tables.values())):
            plan = await self._environment.perform(lambda: adopted(intent.plan, tables, intent.solving))
            self.intent = replace(intent, plan=plan, reason="adopted the running network")

    def _publish(self, deployment: Deployment) -> None:
        self.deployment = deployment

    def _alarm(self, switch: Switch, alarm: Alarm) -> None:
        self._announcer.alarm(switch, alarm, self.intent.scenario.states, self.hosts)
