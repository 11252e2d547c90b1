"""`p4replica controller`: run the os-ken app for good, against switches that are already up."""

import argparse
import logging
import signal
import threading
from functools import partial
from pathlib import Path

from p4replica.cli.controller_options import (
    add_controller_arguments,
    add_plan_arguments,
    attend,
    controller_settings,
    first_plan,
    http_listener,
)
from p4replica.cli.heap import use_one_heap
from p4replica.cli.options import positive_number
from p4replica.controller.app import run_app
from p4replica.controller.core.config.wiring import all_hosts, flow_ends, with_addresses
from p4replica.controller.core.tables.limits import check_plan, check_scenario
from p4replica.controller.switches_file import read_switches
from p4replica.logs import log_to_stderr
from p4replica.planner.retiming import assuming, overload, retimed
from p4replica.topologies.model import DEFAULT_UNIT_RATE, Scenario

log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the scenario's and the solver's flags, the switches file, and the live controller's flags."""
    add_plan_arguments(parser)
    group = parser.add_argument_group("controller")
    group.add_argument(
        "--switches", type=Path, required=True, metavar="FILE", help="each switch's address, device id and host ports"
    )
    group.add_argument(
        "--unit-rate",
        type=positive_number,
        metavar="RATE",
        help="frames a second for a demand or a sync rate of 1 "
        f"(default: the switches file's, else the scenario's, else {DEFAULT_UNIT_RATE:g})",
    )
    add_controller_arguments(group)


def run(arguments: argparse.Namespace) -> int:
    """Plan, connect to the switches, and control them until SIGINT or SIGTERM."""

    def with_listed_addresses(scenario: Scenario) -> Scenario:
        return with_addresses(scenario, all_hosts(read_switches(arguments.switches, scenario.network).switches))

    def check(scenario: Scenario) -> Scenario:
        listed = read_switches(arguments.switches, scenario.network)
        check_scenario(scenario, listed.switches)
        # A saved plan is made already, and gets its rates below.
        known_rate = None if arguments.plan is not None else arguments.unit_rate or listed.unit_rate
        return assuming(with_addresses(scenario, all_hosts(listed.switches)), known_rate)

    use_one_heap()
    signal.signal(signal.SIGHUP, signal.SIG_IGN)
    plan = first_plan(arguments, check, with_listed_addresses)
    listed = read_switches(arguments.switches, plan.scenario.network)
    check_plan(plan, listed.switches)
    hostless = list(flow_ends(plan.scenario.flows, all_hosts(listed.switches))).count(None)
    if hostless:
        log.warning("%d of the flows get no route, because %s gives no host at one end", hostless, arguments.switches)
    unit_rate = arguments.unit_rate or listed.unit_rate or plan.scenario.unit_rate or DEFAULT_UNIT_RATE
    plan = retimed(plan, unit_rate)
    if warning := overload(plan):
        log.warning("%s", warning)
    settings = controller_settings(
        arguments, plan, unit_rate, partial(with_addresses, hosts=all_hosts(listed.switches))
    )
    stopped = threading.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: stopped.set())
    with http_listener(arguments) as listener:
        log_to_stderr(timestamps=True)
        log.info("connecting to %d switches", len(listed.switches))
        with run_app(plan, listed.switches, settings) as app, attend(app, listener):
            # The wait has a timeout, because a signal that another thread receives would not end an endless wait.
            while not stopped.wait(0.2):
                pass
    log.info("stopped; the switches keep their plan")
    return 0
