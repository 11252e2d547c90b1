"""`p4replica emulate`: measure a plan on running switches, or open the Mininet CLI on them."""

import argparse
import json
import logging
import sys
from dataclasses import replace
from functools import partial
from pathlib import Path

from p4replica.cli.controller_options import (
    add_controller_arguments,
    add_plan_arguments,
    controller_settings,
    first_plan,
    http_listener,
)
from p4replica.cli.interactive_job import Interactive, ReplayFlags, controller_words
from p4replica.cli.options import positive_number
from p4replica.controller.runtime.memory import check_memory
from p4replica.emulation.measure.experiment import FAULTS, check_emulable, checked_speed, prepare
from p4replica.emulation.measure.launch import measure_plan
from p4replica.emulation.measure.replay_setup import capture_in, with_capture
from p4replica.emulation.network.switch_targets import DEFAULT_TARGET, TARGETS
from p4replica.emulation.sandbox.run_job import run_in_sandbox
from p4replica.emulation.traffic.run_length import (
    DEFAULT_DURATION,
    PATIENT_DURATION,
    TRAVERSALS_PER_SECOND,
    default_unit_rate,
)
from p4replica.errors import InputError
from p4replica.output import check_outputs
from p4replica.planner.model.plan import Plan
from p4replica.planner.retiming import assuming
from p4replica.reports.measurement import print_measurement
from p4replica.reports.replay import pace_warning
from p4replica.topologies.model import DEFAULT_UNIT_RATE, Scenario
from p4replica.topologies.text import read_text

log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the flags of the plan, those of the measurement, and those of the Mininet CLI."""
    add_plan_arguments(parser)
    group = parser.add_argument_group("emulation")
    group.add_argument(
        "--target", choices=TARGETS, default=DEFAULT_TARGET, help="auto, the default, is BMv2 where it is on PATH"
    )
    group.add_argument(
        "--duration",
        type=positive_number,
        metavar="SECONDS",
        help=f"of traffic (default: {DEFAULT_DURATION:g}, or up to {PATIENT_DURATION:g} to resolve the plan's load), "
        "or of a capture's own time (default: all of it)",
    )
    group.add_argument(
        "--speed", type=positive_number, metavar="FACTOR", help="replay a capture so many times as fast (default: 1)"
    )
    group.add_argument(
        "--unit-rate",
        type=positive_number,
        metavar="RATE",
        help=f"frames a second for a demand of 1 (default: {DEFAULT_UNIT_RATE:g}, lowered where the network would "
        f"carry over {TRAVERSALS_PER_SECOND:,} link traversals a second, and raised to resolve the plan's load)",
    )
    group.add_argument("--fault", choices=FAULTS, help="break the network on purpose, to see the measurement fail")
    group.add_argument("--pcap", metavar="DIR", help="capture each link and host there, with a Wireshark dissector")
    group.add_argument("--logs", metavar="DIR", help="keep each switch's and the controller's log there")
    group.add_argument("--json", action="store_true", help="print one JSON document in place of the report")
    group = parser.add_argument_group("in place of the measurement")
    either = group.add_mutually_exclusive_group()
    either.add_argument("--cli", action="store_true", help="open the Mininet CLI")
    either.add_argument("--script", metavar="FILE", help="run the Mininet CLI's commands from a file")
    group.add_argument(
        "--no-controller", action="store_true", help="start the network alone, for 'p4replica controller'"
    )
    group.add_argument("--switches", metavar="FILE", help="where to write the switches file (default: a temporary one)")
    add_controller_arguments(group)


def run(arguments: argparse.Namespace) -> int:
    """Plan, and then measure or open the Mininet CLI. A measurement that finds a fault has the exit status 1."""
    interactive = arguments.cli or arguments.script is not None
    _check_flags(arguments, interactive)

    def check(scenario: Scenario) -> Scenario:
        check_emulable(scenario, arguments.target)
        # A saved plan is made already, and gets its rates once the run is prepared.
        return assuming(scenario, arguments.unit_rate if arguments.plan is None else None)

    # A saved plan takes no other demands, but it can carry a capture.
    capture = None if arguments.plan is None else capture_in(arguments.traffic)
    if capture:
        arguments.traffic = None
    plan = first_plan(arguments, check)
    if capture:
        plan = with_capture(plan, capture)
    if interactive:
        return _open_cli(arguments, plan)
    flags = {flag: getattr(arguments, flag) for flag in ("target", "duration", "unit_rate", "fault", "pcap", "logs")}
    measurement = measure_plan(plan, speed=arguments.speed, **flags)
    if arguments.json:
        print(json.dumps(measurement.to_json()))
    else:
        print_measurement(measurement)
    sys.stdout.flush()
    for problem in measurement.problems:
        log.error("%s", problem)
    if arguments.json:
        for line in filter(None, (*measurement.unresolved, pace_warning(measurement.replay))):
            log.warning("%s", line)
    return 0 if measurement.ok else 1


def _check_flags(arguments: argparse.Namespace, interactive: bool) -> None:
    def refuse(flags: tuple[str, ...], why: str) -> None:
        for flag in flags:
            if getattr(arguments, flag) not in (None, False):
                raise InputError(f"--{flag.replace('_', '-')} {why}")

    if interactive:
        refuse(("json", "fault"), "is for the measurement, so it does not go with --cli or --script")
    else:
        refuse(("no_controller", "switches", "http", "drift"), "needs --cli or --script")
    if arguments.no_controller:
        refuse(("http", "drift"), "is the controller's, so give it to 'p4replica controller'")
    if arguments.script is not None:
        read_text(arguments.script)
    inputs = {"the scenario": arguments.scenario, "the traffic": arguments.traffic, "the script": arguments.script}
    check_outputs({"--switches": arguments.switches}, {**inputs, "the plan": arguments.plan})


def _open_cli(arguments: argparse.Namespace, plan: Plan) -> int:
    # A live network has all the time that it needs, so its rate is never raised to resolve a load.
    unit_rate = arguments.unit_rate or default_unit_rate(plan)
    experiment = prepare(plan, arguments.target, arguments.duration, unit_rate, None, arguments.pcap, arguments.logs)
    settings = controller_settings(arguments, plan, experiment.unit_rate)
    settings = replace(settings, patience=float("inf"), check_memory=partial(check_memory, experiment.target))
    with http_listener(arguments) as listener:
        job = Interactive(
            experiment,
            None if arguments.no_controller else settings,
            arguments.script and Path(arguments.script),
            arguments.switches and Path(arguments.switches).absolute(),
            listener.fileno() if listener else None,
            controller_words(arguments),
            ReplayFlags(arguments.seed, checked_speed(arguments.speed), arguments.duration),
        )
        fds = [listener.fileno()] if listener else []
        return run_in_sandbox(partial(_inside, job), interactive=True, fds=fds, logs=experiment.logs, failed=bool)


def _inside(job: Interactive, folder: Path) -> int:
    # Mininet, gRPC and os-ken are imported only inside the sandbox.
    from p4replica.cli.interactive import run_interactive

    return run_interactive(job, folder)
