"""Measure a plan on running switches. Mininet, gRPC and os-ken are imported only inside the sandbox."""

from dataclasses import replace
from functools import partial
from pathlib import Path

from p4replica.emulation.measure.experiment import Experiment, checked_replay, prepare
from p4replica.emulation.measure.measurement import Measurement
from p4replica.emulation.network.switch_targets import DEFAULT_TARGET
from p4replica.emulation.sandbox.run_job import run_in_sandbox
from p4replica.planner.model.plan import Plan


def measure_plan(
    plan: Plan,
    *,
    target: str = DEFAULT_TARGET,
    duration: float | None = None,
    unit_rate: float | None = None,
    fault: str | None = None,
    pcap: str | Path | None = None,
    logs: str | Path | None = None,
    speed: float | None = None,
) -> Measurement:
    """Build the plan's network, run its traffic, measure, and tear it down."""
    replay = checked_replay(plan, speed, duration, unit_rate)
    if replay:
        plan = replay.sped_up_plan()
        duration = replay.seconds
        unit_rate = replay.unit_rate * replay.playback.speed
    experiment = replace(prepare(plan, target, duration, unit_rate, fault, pcap, logs), replay=replay)
    return run_in_sandbox(partial(_inside, experiment), logs=experiment.logs, failed=lambda run: not run.ok)


def _inside(experiment: Experiment, folder: Path) -> Measurement:
    from p4replica.emulation.measure.run_and_count import run_experiment

    return run_experiment(experiment, folder)
