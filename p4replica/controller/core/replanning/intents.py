"""What the switches should run. Working that out takes a solver, so it is done outside the core's own steps."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from p4replica.controller.core.config.settings import Settings, Solving
from p4replica.controller.core.config.wiring import SwitchAccess, all_hosts, check_hosts, with_addresses
from p4replica.controller.core.tables.limits import check_plan, check_scenario
from p4replica.errors import InputError
from p4replica.planner.model.plan import Placement, Plan
from p4replica.planner.retiming import assuming
from p4replica.topologies.model import Network, Scenario
from p4replica.topologies.ties import placed_together


@dataclass(frozen=True)
class Intent:
    """What the switches should run when all is well, and why."""

    scenario: Scenario
    """The scenario as the user gave it. The plan's own scenario may hold measured demands."""
    plan: Plan
    solving: Solving
    reason: str
    audit: bool = False
    """Whether to read every table again, to undo what was changed by hand."""


@dataclass(frozen=True)
class Proposals:
    """Makes new intents, on a reload or a replan. Each method raises if its scenario cannot be run."""

    settings: Settings
    switches: Sequence[SwitchAccess]
    first: Scenario
    """The scenario by which the hosts were matched to their ports."""

    def reload(self, unless_as: Intent | None = None) -> Intent:
        """Read the scenario again and plan for it. If it is still that of `unless_as`, return that intent instead."""
        if self.settings.reload is None:
            raise InputError("the scenario did not come from a file")
        scenario = assuming(with_addresses(self.settings.reload(), all_hosts(self.switches)), self.settings.unit_rate)
        if unless_as and scenario.as_asked == unless_as.scenario.as_asked:
            return unless_as
        check_scenario(scenario, self.switches)
        check_hosts(self.first, scenario, all_hosts(self.switches))
        return self._checked(scenario, self.settings.solving, "the scenario was read again")

    def replan(self, before: Intent, place: Placement | None = None) -> Intent:
        """Plan afresh for the same scenario, with the replicas of some states where the user says."""
        place = place or {}
        moved = placed_together(before.scenario, place)
        staying = {state: at for state, at in (self.settings.solving.place or {}).items() if state not in moved}
        pinned = {**staying, **place}
        solving = replace(self.settings.solving, place=pinned or None)
        return replace(self._checked(before.scenario, solving, "replan"), audit=True)

    def readdress(self, before: Intent, network: Network) -> Intent:
        """Plan for the same scenario, on a network whose hosts have other prefixes behind them."""
        scenario = with_addresses(replace(before.scenario, network=network), all_hosts(self.switches))
        check_scenario(scenario, self.switches)
        return self._checked(scenario, before.solving, "a capture's addresses were dealt out")

    def _checked(self, scenario: Scenario, solving: Solving, reason: str) -> Intent:
        plan = solving(scenario)
        check_plan(plan, self.switches)
        return Intent(scenario, plan, solving, reason)
