"""`p4replica plan`: place replicas and route, then print, save or draw the plan."""

import argparse
import json
import logging

from p4replica.cli.options import add_scenario_arguments, add_solver_arguments, scenario_flags, solver_flags
from p4replica.output import check_outputs
from p4replica.planner.model.plan_file import save_plan
from p4replica.planner.slow_sync import warn_of_slow_sync
from p4replica.planner.solve import solve
from p4replica.reports.drawing import draw_plan, picture_format
from p4replica.reports.plan import print_plan
from p4replica.topologies.load import read_scenario
from p4replica.topologies.load_options import LoadOptions

log = logging.getLogger(__name__)

_SWITCHES_WORTH_A_NOTICE = 100


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the scenario's and the solver's flags, and those that say where the plan goes."""
    add_scenario_arguments(parser)
    add_solver_arguments(parser)
    group = parser.add_argument_group("output")
    group.add_argument("--json", action="store_true", help="print one JSON document in place of the tables")
    group.add_argument("--out", metavar="FILE", help="save the plan with its scenario, for 'emulate --plan FILE'")
    group.add_argument("--draw", metavar="FILE", help="draw replicas, sync routes and link loads (.svg, .png or .pdf)")


def run(arguments: argparse.Namespace) -> int:
    """Solve the scenario, print the plan, and save or draw it if asked. Bad output paths are refused first."""
    if arguments.draw is not None:
        picture_format(arguments.draw)
    inputs = {"the scenario": arguments.scenario, "the traffic": arguments.traffic}
    check_outputs({"--out": arguments.out, "--draw": arguments.draw}, inputs)
    flags = solver_flags(arguments)
    scenario = read_scenario(arguments.scenario, LoadOptions(**scenario_flags(arguments)), needs_flows=True)
    switches = len(scenario.network.switches)
    flows = len(scenario.flows)
    if switches > _SWITCHES_WORTH_A_NOTICE:
        log.info("planning %s flows on %s switches; Ctrl-C gives the best plan so far", f"{flows:,}", f"{switches:,}")
    plan = solve(scenario, **flags)
    if plan.interrupted:
        log.warning("interrupted; this is the best plan so far")
    warn_of_slow_sync(plan)
    try:
        if arguments.json:
            print(json.dumps(plan.to_json(), check_circular=False))
        else:
            print_plan(plan)
    finally:
        # A reader that has gone, as after `| head`, must not cost the files.
        if arguments.out is not None:
            save_plan(plan, arguments.out)
            log.info("saved the plan as %s", arguments.out)
        if arguments.draw is not None:
            draw_plan(plan, arguments.draw)
            log.info("drew the plan in %s", arguments.draw)
    return 0
