"""What `controller` and `emulate` share: their plan, the live controller's flags, SIGHUP and HTTP."""

import argparse
import logging
import signal
import socket
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

from p4replica.cli.options import add_scenario_arguments, add_solver_arguments, scenario_flags, solver_flags
from p4replica.controller.core.config.settings import DEFAULT_DRIFT, Settings, Solving
from p4replica.controller.runtime.memory import check_memory
from p4replica.errors import InputError
from p4replica.planner.model.plan import Plan
from p4replica.planner.model.plan_file import read_plan
from p4replica.topologies.fields import Field
from p4replica.topologies.load import load_scenario, read_scenario
from p4replica.topologies.load_options import LoadOptions
from p4replica.topologies.model import Scenario
from p4replica.topologies.policies import Readdress

if TYPE_CHECKING:
    from p4replica.controller.app import ReplicaApp

_SWITCHES_WORTH_A_NOTICE = 50

log = logging.getLogger(__name__)


def add_plan_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the flags that `first_plan` reads: a scenario and how to solve it, or a saved plan."""
    add_scenario_arguments(parser, optional=True)
    add_solver_arguments(parser)
    parser.add_argument("--plan", metavar="FILE", help="run a plan saved by 'plan --out', in place of SCENARIO")


def add_controller_arguments(group: "argparse._ArgumentGroup") -> None:
    """Declare --http and --drift, which only a live controller has."""
    group.add_argument("--http", metavar="PORT", help="serve the live page, /status and /metrics on loopback")
    group.add_argument(
        "--drift",
        metavar="SHARE",
        help=f"follow the measured traffic once a new plan saves this share, or 'off' (default: {DEFAULT_DRIFT})",
    )


def first_plan(
    arguments: argparse.Namespace,
    check: Callable[[Scenario], Scenario | None],
    with_real_addresses: Readdress | None = None,
) -> Plan:
    """Read the saved plan, or solve the scenario. `check` may refuse the scenario first, or return a completed one."""
    if arguments.plan is not None:
        return _saved_plan(arguments, check)
    if arguments.scenario is None:
        raise InputError("give a SCENARIO, such as manhattan4, or --plan FILE")
    solving = Solving(**solver_flags(arguments))
    scenario = _read_scenario(arguments, with_real_addresses)
    scenario = check(scenario) or scenario
    if len(scenario.network.switches) > _SWITCHES_WORTH_A_NOTICE or solving.solver == "ilp":
        log.info("planning")
    plan = solving(scenario)
    if plan.interrupted:
        raise KeyboardInterrupt
    return plan


def _read_scenario(arguments: argparse.Namespace, with_real_addresses: Readdress | None) -> Scenario:
    return read_scenario(arguments.scenario, LoadOptions(**scenario_flags(arguments)), with_real_addresses)


def _saved_plan(arguments: argparse.Namespace, check: Callable[[Scenario], Scenario | None]) -> Plan:
    _refuse_flags_beside_plan(arguments)
    plan = read_plan(arguments.plan)
    scenario = load_scenario(plan.scenario, link=arguments.link, shape=arguments.shape)
    checked = check(scenario) or scenario
    if checked.flows != scenario.flows:
        raise InputError(f"{arguments.plan}: at the hosts' real addresses the policy gives other chains; plan anew")
    return replace(plan, scenario=checked)


def _refuse_flags_beside_plan(arguments: argparse.Namespace) -> None:
    for flag in ("scenario", *scenario_flags(arguments), "place"):
        if flag in ("seed", "link", "shape"):
            continue
        given = getattr(arguments, flag)
        if given is not None and given is not False:
            name = "SCENARIO" if flag == "scenario" else f"--{flag.replace('_', '-')}"
            raise InputError(f"--plan holds its own scenario and placement, so it does not go with {name}")


def controller_settings(
    arguments: argparse.Namespace, plan: Plan, unit_rate: float, with_real_addresses: Readdress | None = None
) -> Settings:
    """Gather what a live controller needs of the flags, including how to read its scenario again."""
    drift: float | None = DEFAULT_DRIFT
    if arguments.drift is not None:
        drift = None if arguments.drift == "off" else Field(arguments.drift, "--drift").positive(1)
    solving = Solving(**{**solver_flags(arguments), "objective": plan.objective})
    if arguments.plan is not None:
        reload = partial(_saved_scenario, arguments.plan, arguments.link, arguments.shape)
    else:
        reload = partial(_read_scenario, arguments, with_real_addresses)
    # Of the two targets, BMv2 needs the more memory.
    return Settings(solving, unit_rate, drift, reload, check_memory=partial(check_memory, "bmv2"))


def _saved_scenario(path: str, link: str | None, shape: bool) -> Scenario:
    return load_scenario(read_plan(path).scenario, link=link, shape=shape)


@contextmanager
def http_listener(arguments: argparse.Namespace) -> Iterator[socket.socket | None]:
    """Open the port that --http asks for, and yield its socket, or None without that flag."""
    if arguments.http is None:
        yield None
        return
    from p4replica.web.server import listen

    with listen(Field(arguments.http, "--http").whole(most=65535)) as listener:
        yield listener


@contextmanager
def attend(app: "ReplicaApp", listener: socket.socket | None) -> Iterator[None]:
    """Answer SIGHUP, and HTTP if there is a listener."""
    # The reload gets a thread, because the signal may find the main thread in the middle of a plan change.
    signal.signal(signal.SIGHUP, lambda *_: threading.Thread(target=app.reload, daemon=True).start())
    with ExitStack() as stack:
        if listener:
            from p4replica.web.server import serve

            stack.enter_context(serve(listener, app.status, lambda: app.controller.intent.scenario.network))
            log.info("the live page is at http://127.0.0.1:%d/", listener.getsockname()[1])
        yield
