"""What the studies on running switches share."""

import logging

from p4replica.emulation.measure.experiment import check_target
from p4replica.emulation.measure.launch import measure_plan
from p4replica.emulation.measure.measurement import Measurement
from p4replica.emulation.sandbox.requirements import check_machine
from p4replica.planner.model.plan import Plan
from p4replica.studies.study import Settings


def check_can_emulate(settings: Settings) -> None:
    """Raise if this machine cannot emulate a network, or lacks the switch target that was asked for."""
    check_machine()
    check_target(settings.target)


def measure_quietly(plan: Plan, target: str, duration: float, unit_rate: float | None = None) -> Measurement:
    """Emulate and measure a plan without logging each step, which would bury the study's own progress."""
    logger = logging.getLogger("p4replica")
    level = logger.level
    logger.setLevel(logging.WARNING)
    try:
        return measure_plan(plan, target=target, duration=duration, unit_rate=unit_rate)
    finally:
        logger.setLevel(level)
