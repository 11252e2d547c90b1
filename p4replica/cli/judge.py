"""`p4replica judge`: put a packet capture through a scenario's policy, with no emulation."""

import argparse
import json

from p4replica.cli.options import add_seed_argument
from p4replica.errors import InputError
from p4replica.judging import judge_capture
from p4replica.planner.model.plan_file import read_plan
from p4replica.reports.captures import print_judgement
from p4replica.topologies.load import read_scenario_to_judge
from p4replica.topologies.load_options import LoadOptions


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the scenario, the capture, and the few flags that bear on a verdict."""
    parser.add_argument("scenario", metavar="SCENARIO", nargs="?", help="a scenario file, usually one with a policy")
    parser.add_argument("--plan", metavar="FILE", help="judge under a plan saved by 'plan --out', in place of SCENARIO")
    parser.add_argument(
        "--traffic", metavar="FILE", help="a pcap or pcapng file, also under gzip (default: the scenario's `traffic`)"
    )
    add_seed_argument(parser)
    parser.add_argument("--json", action="store_true", help="print one JSON document in place of the report")


def run(arguments: argparse.Namespace) -> int:
    """Judge the capture and print the result. Drops, alarms and sizes that are too small are results, not errors."""
    if (arguments.scenario is None) == (arguments.plan is None):
        raise InputError("give either a SCENARIO or --plan FILE")
    is_planned = arguments.plan is not None
    source = read_plan(arguments.plan).scenario if is_planned else arguments.scenario
    options = LoadOptions(traffic=arguments.traffic, seed=arguments.seed)
    judgement = judge_capture(read_scenario_to_judge(source, options, is_planned=is_planned))
    if arguments.json:
        print(json.dumps(judgement.to_json()))
    else:
        print_judgement(judgement)
    return 0
