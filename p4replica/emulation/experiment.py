"""What to emulate: a plan, and the settings of the run with their defaults filled in."""

import math
from dataclasses import dataclass

from p4replica.controller.core.room import check_plan, check_scenario
from p4replica.controller.core.wiring import DEFAULT_UNIT_RATE
from p4replica.emulation.blueprint import lay_out
from p4replica.emulation.machine import check_machine, check_size
from p4replica.emulation.targets import choose_target
from p4replica.emulation.traffic import streams_of
from p4replica.errors import InputError
from p4replica.planner.plan import Plan
from p4replica.topologies.fields import Field
from p4replica.topologies.model import Scenario

DEFAULT_DURATION = 5.0
LONGEST_DURATION = 86400
TRAVERSALS_PER_SECOND = 2000
HIGHEST_UNIT_RATE = 1e9
FAULTS = ("stop-sync", "remove-rule")


@dataclass(frozen=True)
class Experiment:
    plan: Plan
    target: str
    duration: float
    unit_rate: float
    fault: str | None = None


def check_emulable(scenario: Scenario, target: str) -> None:
    """Refuse what can be refused without a plan, which may take a while to make."""
    check_size(scenario.network, choose_target(target))
    if not scenario.network.hosts:
        raise InputError(f"{scenario.network.name} has no hosts, so there is nothing to emulate")
    layout = lay_out(scenario.network)
    check_scenario(scenario, layout.switches)
    streams_of(scenario.flows, layout.hosts, 1, 1)


def default_unit_rate(plan: Plan) -> float:
    """The scenario's own, or else the usual one, lowered to what software switches carry on a small machine."""
    if plan.scenario.unit_rate:
        return plan.scenario.unit_rate
    if plan.load.total * DEFAULT_UNIT_RATE <= TRAVERSALS_PER_SECOND:
        return DEFAULT_UNIT_RATE
    rate = TRAVERSALS_PER_SECOND / plan.load.total
    digits = 1 - math.floor(math.log10(rate))
    return round(math.floor(rate * 10**digits) / 10**digits, max(digits, 0))  # type: ignore[no-any-return]


def prepare(
    plan: Plan, target: str, duration: float | None = None, unit_rate: float | None = None, fault: str | None = None
) -> Experiment:
    """Check all that can be checked before the network starts."""
    if duration is None:
        duration = plan.scenario.duration or DEFAULT_DURATION
    experiment = Experiment(
        plan,
        choose_target(target),
        Field(duration, "--duration").positive(LONGEST_DURATION),
        Field(default_unit_rate(plan) if unit_rate is None else unit_rate, "--unit-rate").positive(HIGHEST_UNIT_RATE),
        fault and Field(fault, "--fault").choice(FAULTS, "fault"),
    )
    check_emulable(plan.scenario, target)
    check_plan(plan, lay_out(plan.scenario.network).switches)
    check_machine()
    return experiment
