"""Tell the user, through the event log, of plan changes, of what they put at risk, and of alarms."""

from collections.abc import Sequence
from ipaddress import IPv4Address

from p4replica.controller.core.config.wiring import HostPort
from p4replica.controller.core.io.event_log import EventLog
from p4replica.controller.core.io.messages import Alarm
from p4replica.controller.core.io.switch import Switch
from p4replica.controller.core.migration.deployment import Deployment, Goal
from p4replica.controller.core.replanning.emptied_states import emptying_warnings
from p4replica.controller.core.replanning.intents import Intent
from p4replica.controller.core.tables.slot_map import identity_of
from p4replica.planner.slow_sync import slow_sync_warnings
from p4replica.topologies.model import State


class Announcer:
    """Words what the controller does. It decides nothing."""

    def __init__(self, event_log: EventLog) -> None:
        self._event_log = event_log
        self._announced: Intent | None = None
        self._cautions: list[str] = []
        """The warnings about the scenario that were due at the last plan change."""

    def forget_cautions(self) -> None:
        """Have the next plan change repeat the warnings that still hold, as one after a reload should."""
        self._cautions = []

    def before_change(self, intent: Intent, goal: Goal) -> None:
        """Warn of a network in parts, and of states that are emptied or sync too slowly."""
        if len(goal.plans) > 1:
            self._event_log.warn(f"the network is in {len(goal.plans)} parts, and each gets replicas of its own")
        slot_maps = [switch.slot_map for switch in goal.switches.values()]
        cautions = emptying_warnings(intent.scenario.states, slot_maps)
        for plan in intent.plan, *goal.plans:
            cautions += slow_sync_warnings(plan, goal.unit_rate)
        for caution in dict.fromkeys(cautions):
            if caution not in self._cautions:
                self._event_log.warn(caution)
        self._cautions = cautions

    def after_change(self, intent: Intent, before: Deployment | None, now: Deployment, seconds: float) -> None:
        """Say which plan runs now, and why."""
        reason = "the network changed" if self._announced is intent else intent.reason
        self._announced = intent
        if now.too_long:
            self._event_log.warn(f"{len(now.too_long)} routes are left out, as too long: {now.too_long[0]}")
        stays = before is not None and before.version == now.version
        if not stays:
            self._event_log.totals["plan_changes"] += 1
        where = "; ".join(f"{state} on {', '.join(switches)}" for state, switches in now.plan.replicas.items())
        outcome = "stays" if stays else f"installed in {seconds:.2f} s"
        load = now.plan.load.total
        self._event_log.note(f"plan {now.version} {outcome} ({reason}): {where or 'no states'}; load {load:g}")

    def alarm(self, switch: Switch, alarm: Alarm, states: Sequence[State], hosts: Sequence[HostPort]) -> None:
        """Log a switch's alarm under the names of its hosts, and of its state or its line of the policy."""
        source = _host_name(alarm.source, hosts)
        destination = _host_name(alarm.destination, hosts)
        if alarm.line:
            self._event_log.policy_alarm(alarm.line, switch.name, source, destination)
            return
        entry = switch.slot_map.entries.get(alarm.slot)
        names = (state.name for state in states if entry and identity_of(state) == entry.identity)
        self._event_log.alarm(next(names, f"in slot {alarm.slot}"), switch.name, destination)


def _host_name(address: IPv4Address | None, hosts: Sequence[HostPort]) -> str:
    return next((host.name for host in hosts if host.ip == address), str(address))
