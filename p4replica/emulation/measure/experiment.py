"""What to emulate: a plan, and the settings of the run with their defaults filled in."""

import logging
import shutil
from dataclasses import dataclass
from pathlib import Path

from p4replica.controller.core.tables.limits import check_plan, check_scenario
from p4replica.emulation.links.link_model import shape_trouble
from p4replica.emulation.measure.replay_setup import ReplaySetup, set_up_replay
from p4replica.emulation.network.bmv2_version import release_of
from p4replica.emulation.network.layout import lay_out
from p4replica.emulation.network.switch_targets import BMV2, choose_target
from p4replica.emulation.sandbox.requirements import check_machine, check_size, fits_memory
from p4replica.emulation.traffic.generator import streams_of
from p4replica.emulation.traffic.run_length import HIGHEST_UNIT_RATE, LONGEST_DURATION, choose_offer
from p4replica.errors import InputError, RunError
from p4replica.output import make_folder
from p4replica.planner.model.plan import Plan
from p4replica.planner.retiming import overload
from p4replica.topologies.fields import Field
from p4replica.topologies.model import Scenario
from p4replica.topologies.shapes import left_out

FAULTS = ("stop-sync", "remove-rule")
HIGHEST_SPEED = 1e6

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Experiment:
    """A plan with the settings of one run, all of them checked. `prepare` makes one."""

    plan: Plan
    target: str
    duration: float
    unit_rate: float
    fault: str | None = None
    pcap: Path | None = None
    logs: Path | None = None
    replay: ReplaySetup | None = None
    """Where the traffic is a capture. The plan, the duration and the unit rate are then those at its speed."""


def _target_for(scenario: Scenario, target: str) -> str:
    """`auto` takes the embedded switch also where there is too little memory for BMv2."""
    chosen = choose_target(target)
    return "embedded" if target == "auto" and not fits_memory(scenario, chosen) else chosen


def check_emulable(scenario: Scenario, target: str) -> None:
    """Refuse what can be refused without a plan, which may take a while to make."""
    check_size(scenario, _target_for(scenario, target))
    if not scenario.network.hosts:
        raise InputError(f"{scenario.network.name} has no hosts, so there is nothing to emulate")
    if trouble := shape_trouble(scenario.network):
        raise InputError(trouble)
    layout = lay_out(scenario.network)
    check_scenario(scenario, layout.switches)
    streams_of(scenario.flows, layout.hosts, 1, 1)


def check_target(target: str) -> None:
    """Refuse a BMv2 that is too old, and warn of one that may be."""
    if choose_target(target) != "bmv2":
        return
    release = release_of(shutil.which(BMV2) or BMV2)
    if release.trouble:
        if release.new_enough is False:
            raise RunError(release.trouble)
        log.warning("%s", release.trouble)


def checked_unit_rate(unit_rate: object) -> float | None:
    """Return the user's unit rate as a number, or refuse it. None means that none was given."""
    return None if unit_rate is None else Field(unit_rate, "--unit-rate").positive(HIGHEST_UNIT_RATE)


def checked_speed(speed: object) -> float:
    """Return the user's speed as a number, or refuse it. None means the capture's own pace."""
    return 1.0 if speed is None else Field(speed, "--speed").positive(HIGHEST_SPEED)


def checked_replay(plan: Plan, speed: object, duration: object, unit_rate: object) -> ReplaySetup | None:
    """Get the plan's capture ready to be replayed, if it has one. Its `duration` is in the capture's own seconds."""
    if not plan.scenario.capture:
        if speed is not None:
            raise InputError("--speed is for a packet capture, and the traffic is none; give one to --traffic")
        return None
    seconds = None if duration is None else Field(duration, "--duration").positive()
    return set_up_replay(plan, checked_speed(speed), seconds, checked_unit_rate(unit_rate))


def prepare(
    plan: Plan,
    target: str,
    duration: float | None = None,
    unit_rate: float | None = None,
    fault: str | None = None,
    pcap: str | Path | None = None,
    logs: str | Path | None = None,
) -> Experiment:
    """Check all that can be checked before the network starts."""
    duration = plan.scenario.duration if duration is None else duration
    if duration is not None:
        duration = Field(duration, "--duration").positive(LONGEST_DURATION)
    unit_rate = checked_unit_rate(plan.scenario.unit_rate if unit_rate is None else unit_rate)
    fault = fault and Field(fault, "--fault").choice(FAULTS, "fault")
    check_emulable(plan.scenario, target)
    check_plan(plan, lay_out(plan.scenario.network).switches)
    check_machine()
    chosen = _target_for(plan.scenario, target)
    if chosen != choose_target(target):
        log.warning("there is too little free memory for so many BMv2 switches, so the embedded switch runs")
    check_target(chosen)
    offer = choose_offer(plan, duration, unit_rate)
    pcap_folder = None if pcap is None else make_folder(pcap, "--pcap")
    logs_folder = None if logs is None else make_folder(logs, "--logs")
    experiment = Experiment(offer.plan, chosen, offer.duration, offer.unit_rate, fault, pcap_folder, logs_folder)
    if warning := overload(offer.plan):
        log.warning("%s", warning)
    if unused := left_out(plan.scenario.network):
        log.warning(
            "%s: its links' %s are left out; --shape applies them", plan.scenario.network.name, " and ".join(unused)
        )
    return experiment
