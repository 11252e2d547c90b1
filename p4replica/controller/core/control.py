"""The controller's decisions: keep the switches on the intended plan, or as near to it as the network allows."""

from collections.abc import Awaitable, Callable, Sequence
from dataclasses import dataclass, replace

from p4replica.controller.core.adoption import adopted, fingerprint
from p4replica.controller.core.drift import DriftWatch
from p4replica.controller.core.failures import plan_parts, working_parts
from p4replica.controller.core.fleet import Fleet
from p4replica.controller.core.journal import Journal
from p4replica.controller.core.lanes import holdings_in
from p4replica.controller.core.messages import Alarm
from p4replica.controller.core.outside import Outside
from p4replica.controller.core.rollout import Deployment, Goal, Rollout
from p4replica.controller.core.room import check_plan, check_scenario
from p4replica.controller.core.sampling import TrafficSampler
from p4replica.controller.core.settings import Settings, Solving
from p4replica.controller.core.standby import PrimaryWatch
from p4replica.controller.core.switch import Switch, channels_of
from p4replica.controller.core.tasks import Pending, Turns
from p4replica.controller.core.wiring import LinkPorts, SwitchAccess, all_hosts
from p4replica.errors import InputError, P4ReplicaError
from p4replica.planner.plan import Placement, Plan
from p4replica.topologies.fields import show_some
from p4replica.topologies.model import Scenario

SAMPLE_SECONDS = 1.0
# Sampling the traffic matrix takes at most this share of the controller's time.
SAMPLING_SHARE = 0.2
LONGEST_SAMPLE_SECONDS = 30.0
SOLVER_SECONDS = 2.0


@dataclass(frozen=True)
class Intent:
    """What the switches should run when all is well, and why."""

    scenario: Scenario
    """As the user gave it. The plan's own scenario may hold measured demands."""
    plan: Plan
    solving: Solving
    reason: str
    audit: bool = False
    """Whether to read every table again, to undo what was changed by hand."""


class Controller:
    """Runs as tasks of `outside`. Only proposing a plan is safe elsewhere."""

    def __init__(self, plan: Plan, switches: Sequence[SwitchAccess], settings: Settings, outside: Outside) -> None:
        self.settings, self.switches = settings, switches
        self.hosts = all_hosts(switches)
        self.intent = Intent(plan.scenario, plan, settings.solving, "start")
        self.journal = Journal(outside.wall_time)
        self.fleet = Fleet(switches, outside, self.journal, self._changed, self._alarm)
        self.watching = True
        """Whether it probes."""
        self.deployment: Deployment | None = None
        self.trouble: str | None = "no switch has answered"
        """Why the switches do not yet run what they should; None when they do."""
        self._outside, self._tasks = outside, outside.tasks
        self._reconciling, self._reloading = Turns(), Turns()
        self._queued: Pending[bool] | None = None
        self._watch: DriftWatch | None = None
        self._sampler: TrafficSampler | None = None
        self._role = "connecting"
        self._leading_since = 0.0
        self._stood_by = False
        self._done: Intent | None = None
        self._announced: Intent | None = None
        self._links: dict[tuple[str, str], bool] = {}

    @property
    def is_whole(self) -> bool:
        """Whether the intended plan runs, on the whole network."""
        return self.trouble is None and self.deployment is not None and self.deployment.plan is self.intent.plan

    def propose_reload(self) -> Intent:
        """Read the scenario again and plan for it. Raises if it cannot be run."""
        if self.settings.reload is None:
            raise InputError("the scenario did not come from a file")
        scenario = self.settings.reload()
        check_scenario(scenario, self.switches)
        return self._checked(scenario, self.settings.solving, "the scenario was read again")

    def propose_replan(self, before: Intent, place: Placement | None = None) -> Intent:
        """Plan afresh for the scenario, with the replicas of some states where the user says."""
        solving = replace(self.settings.solving, place={**(self.settings.solving.place or {}), **(place or {})} or None)
        return replace(self._checked(before.scenario, solving, "replan"), audit=True)

    def start(self) -> None:
        for job in self._probe, PrimaryWatch(self.fleet, self._outside, self.journal).look, self._sample_traffic:
            self._tasks.spawn(self._repeat(job))

    async def reload(self) -> None:
        """Read the scenario again and install its plan. One that cannot be run is refused in the log."""
        try:
            async with self._reloading.take():
                await self.install(await self._outside.perform(self.propose_reload))
        except P4ReplicaError as error:
            self.journal.warn(f"the new scenario is refused, and the running plan stays: {error}")

    async def install(self, intent: Intent | None = None, only_after: Intent | None = None) -> bool:
        """Bring the switches to the intent, new or not. What fails is left in `trouble`, to be tried again.

        With `only_after`, a new intent is void if another has come first, and the result is then False.
        """
        async with self._reconciling.take():
            if intent is None:
                self._queued = None
            elif only_after and only_after is not self.intent:
                return False
            else:
                self.intent = intent
                for switch in self.fleet.joined.values() if intent.audit else ():
                    switch.forget_rules()
            before = self.trouble
            try:
                self.trouble = await self._reconcile()
            except P4ReplicaError as error:
                self.trouble, self._done = str(error), None
                if self.trouble != before:
                    self.journal.warn(f"the plan change is not complete, and will be tried again: {error}")
            return True

    def _changed(self) -> None:
        # One that has not begun yet covers all changes.
        self._queued = self._queued or self._tasks.spawn(self.install())

    async def _repeat(self, job: Callable[[], Awaitable[float]]) -> None:
        """Run a job again and again. Each run returns the seconds to the next."""
        while True:
            await self._tasks.sleep(await job())

    async def _probe(self) -> float:
        if self.watching:
            self.fleet.probe()
            if self.trouble:
                self._changed()
        return self.fleet.probe_seconds

    async def _sample_traffic(self) -> float:
        intent, deployment, share, start = self.intent, self.deployment, self.settings.drift, self._tasks.now
        if deployment is None or self.trouble or share is None:
            return SAMPLE_SECONDS
        if self._watch is None or self._watch.plan is not intent.plan:
            rate = self.settings.unit_rate
            self._watch = await self._outside.perform(lambda: DriftWatch(intent.plan, self.hosts, rate, share))
        if self._sampler is None or self._sampler.deployment is not deployment:
            self._sampler = TrafficSampler(deployment, self.fleet.joined.values())
        watch, hits, end = self._watch, await self._sampler.sample(self._tasks), self._tasks.now

        def propose() -> Intent | None:
            seconds = min(intent.solving.time_limit or SOLVER_SECONDS, SOLVER_SECONDS)
            measured = watch.observe((start + end) / 2, hits)
            if not (better := measured and watch.better_plan(measured, replace(intent.solving, time_limit=seconds))):
                return None
            check_plan(better[0], self.switches)
            reason = f"the traffic has drifted, and this saves {better[1]:.0%}"
            return replace(intent, plan=better[0], reason=reason, audit=False)

        try:
            if proposed := await self._outside.perform(propose):
                await self.install(proposed, only_after=intent)
        except P4ReplicaError as error:
            self.journal.warn(f"the traffic has drifted, but the running plan stays: {error}")
        return min(max(SAMPLE_SECONDS, (end - start) / SAMPLING_SHARE), LONGEST_SAMPLE_SECONDS)

    def _checked(self, scenario: Scenario, solving: Solving, reason: str) -> Intent:
        plan = solving(scenario)
        check_plan(plan, self.switches)
        return Intent(scenario, plan, solving, reason)

    async def _reconcile(self) -> str | None:
        self._note_role(self.fleet.take_role())
        failures = await self.fleet.refresh(leading=self._role == "primary")
        for failure in failures:
            if failure != self.trouble:
                self.journal.warn(f"cannot take in switch {failure}")
                break
        if self._role != "primary":
            return "another controller is primary" if self._role == "standby" else "no switch has answered"
        switches = self.fleet.joined
        ports = {link: port for link, port in self.fleet.links.ports().items() if set(link) <= switches.keys()}
        if waiting := self._waiting_for(ports):
            return failures[0] if failures else waiting
        running = self.deployment
        if not (
            running
            and self._done is self.intent
            and (running.channels, running.ports) == (channels_of(switches), ports)
        ):
            await self._roll_out(ports)
        return failures[0] if failures else None

    def _note_role(self, role: str) -> None:
        if role == self._role:
            return
        self._role, self._leading_since = role, self._tasks.now
        if role == "standby":
            self.deployment, self._done, self._stood_by = None, None, True
            self.fleet.last_held.clear()
            self.journal.note("standing by: another controller is primary")
        elif role == "primary" and self._stood_by:
            self.journal.note("taking over as primary")

    def _waiting_for(self, ports: LinkPorts) -> str | None:
        """Hold off while newcomers' links are being found, which spares a plan for each link."""
        network, joined = self.intent.scenario.network, self.fleet.joined
        missing = [name for name in network.switches if name not in joined]
        patient = self.deployment is None and self._tasks.now - self._leading_since < self.settings.patience
        if missing and (patient or len(missing) == len(network.switches)):
            return f"waiting for {show_some(missing)}"
        for link in network.links:
            ends = link.a, link.b
            if ends not in ports and set(ends) <= joined.keys() and not all(map(self.fleet.links.has_settled, ends)):
                return f"probing the link {link.a} – {link.b}"
        return None

    async def _roll_out(self, ports: LinkPorts) -> None:
        start, switches, last_held = self._tasks.now, self.fleet.joined, self.fleet.last_held
        self.trouble = "installing a plan"
        await self._tasks.each(switches.values(), Switch.read_rules)
        if self.deployment is None:
            await self._take_over()
        intent, before = self.intent, self.deployment
        self._note_links(ports)
        parts = working_parts(intent.plan.scenario.network, switches, ports, self.hosts)
        plans, fits = await self._outside.perform(lambda: plan_parts(intent.plan, parts, intent.solving))
        if not fits:
            self.journal.warn("no plan fits the capacities of what is left: keeping hosts connected, over capacity")
        if len(parts) > 1:
            self.journal.warn(f"the network is in {len(parts)} parts, and each gets replicas of its own")
        goal = Goal(
            plans,
            switches,
            ports,
            self.hosts,
            self.settings.unit_rate,
            await self._outside.perform(lambda: fingerprint(intent.scenario, intent.plan.replicas)),
            absent=[holding for name, held in last_held.items() if name not in switches for holding in held],
            all_seen=all(name in last_held for name in intent.scenario.network.switches),
        )
        try:
            await Rollout(self._outside, goal, before if self._done else None, self.fleet.set_beats).run(self._publish)
        finally:
            for name, switch in switches.items():
                last_held[name] = holdings_in(name, switch.rules)
        reason = intent.reason if self._announced is not intent else "the network changed"
        self._done = self._announced = intent
        self._note_plan(before, reason, self._tasks.now - start)

    async def _take_over(self) -> None:
        tables = {name: switch.rules for name, switch in self.fleet.joined.items()}
        if not any(holdings_in(name, rules) for name, rules in tables.items()):
            return
        if self._stood_by and self.settings.reload:
            # The last primary may have been given a newer scenario, whose states must not be dropped.
            try:
                if await self._outside.perform(self.settings.reload) != self.intent.scenario:
                    self.intent = await self._outside.perform(self.propose_reload)
            except P4ReplicaError as error:
                self.journal.warn(f"keeping the scenario as it was at the start: {error}")
        plan = await self._outside.perform(lambda: adopted(self.intent.plan, tables, self.intent.solving))
        self.intent = replace(self.intent, plan=plan, reason="adopted the running network")

    def _publish(self, deployment: Deployment) -> None:
        self.deployment = deployment

    def _note_links(self, ports: LinkPorts) -> None:
        """Log each link that has come or gone, and each that differs from the scenario."""
        listed = {(link.a, link.b) for link in self.intent.scenario.network.links}
        extra = {(a, b) for a, b in ports if a < b and not {(a, b), (b, a)} & listed}
        for a, b in sorted(listed | extra):
            works, worked = (a, b) in ports, self._links.get((a, b))
            if works == worked or not {a, b} <= self.fleet.joined.keys():
                continue
            self._links[a, b] = works
            if (a, b) in extra:
                self.journal.warn(f"wiring: a link joins {a} and {b}, which the scenario does not have")
            elif worked is None and not works:
                self.journal.warn(f"wiring: the scenario's link {a} – {b} was not found")
            elif not works:
                self.journal.warn(f"link {a} – {b} is down")
            elif worked is not None:
                self.journal.note(f"link {a} – {b} is up")

    def _note_plan(self, before: Deployment | None, reason: str, seconds: float) -> None:
        assert self.deployment
        plan, version = self.deployment.plan, self.deployment.version
        stays = before is not None and before.version == version
        self.journal.totals["plan_changes"] += not stays
        where = "; ".join(f"{state} on {', '.join(switches)}" for state, switches in plan.replicas.items())
        outcome = "stays" if stays else f"installed in {seconds:.2f} s"
        self.journal.note(f"plan {version} {outcome} ({reason}): {where or 'no states'}; load {plan.load.total:g}")

    def _alarm(self, switch: str, alarm: Alarm) -> None:
        slots = self.deployment.slots if self.deployment else {}
        state = next((name for name, slot in slots.items() if slot == alarm.slot), f"in slot {alarm.slot}")
        host = next((host.name for host in self.hosts if host.ip == alarm.destination), str(alarm.destination))
        self.journal.alarm(state, switch, host)
