"""The flags that several commands share, and the keyword arguments that they stand for."""

import argparse
import csv
import dataclasses
import math
from collections.abc import Callable
from typing import Any, TypeVar

from p4replica.errors import InputError
from p4replica.planner.model.plan import OBJECTIVES, Placement
from p4replica.planner.named_solvers import SOLVERS
from p4replica.planner.solve import AUTO_TIME_LIMIT, DEFAULT_OBJECTIVE, DEFAULT_SOLVER, DEFAULT_TIME_LIMIT
from p4replica.topologies.fields import show
from p4replica.topologies.link_costs import LINK_COSTS
from p4replica.topologies.load_options import LoadOptions
from p4replica.topologies.model import DEFAULT_LINK_COST, DEFAULT_MAX_REPLICAS, DEFAULT_SEED, DEFAULT_SYNC_RATE, SCHEMES

_Number = TypeVar("_Number", int, float)


def _number_type(
    convert: Callable[[str], _Number], what: str, allowed: Callable[[_Number], bool]
) -> Callable[[str], _Number]:
    def parse(text: str) -> _Number:
        try:
            number = convert(text)
            if allowed(number):
                return number
        except ValueError:
            pass
        raise argparse.ArgumentTypeError(f"expected {what}, found {show(text)}")

    return parse


positive_number = _number_type(float, "a number above 0", lambda number: 0 < number < math.inf)
non_negative_number = _number_type(float, "a number of at least 0", lambda number: 0 <= number < math.inf)
positive_integer = _number_type(int, "a whole number of at least 1", lambda number: number > 0)
non_negative_integer = _number_type(int, "a whole number of at least 0", lambda number: number >= 0)


def _names(listed: str) -> tuple[str, ...]:
    """Read as a CSV row, so that a name with a comma can be quoted."""
    return tuple(name.strip() for row in csv.reader(listed.splitlines(), skipinitialspace=True) for name in row)


def _switch_list(text: str) -> tuple[str, ...]:
    switches = _names(text)
    if switches and all(switches):
        return switches
    raise argparse.ArgumentTypeError(f"expected SWITCH,... as in s1,s6,s11, found {show(text)}")


def add_seed_argument(group: argparse._ActionsContainer) -> None:
    """--seed, for a parser or one of its groups."""
    group.add_argument(
        "--seed",
        type=non_negative_integer,
        default=DEFAULT_SEED,
        metavar="N",
        help="the same seed gives the same traffic and plan (default: %(default)s)",
    )


def add_scenario_arguments(parser: argparse.ArgumentParser, *, optional: bool = False) -> None:
    """SCENARIO, and the flags that change it."""
    parser.add_argument(
        "scenario",
        metavar="SCENARIO",
        nargs="?" if optional else None,
        help="a built-in network (manhattan4, wattsstrogatz36, ring6, line5, fattree4; any size), "
        "a network file, or a scenario file",
    )
    group = parser.add_argument_group("scenario")
    group.add_argument(
        "--traffic",
        metavar="PATTERN",
        help="uniform, clustered, all-pairs, a file of demands, or a packet capture "
        "(default: the scenario's own flows, else uniform)",
    )
    group.add_argument(
        "--matrix",
        type=positive_integer,
        metavar="N",
        help="of a traffic file with several matrices, take the N-th, counted from 1 (default: their mean)",
    )
    add_seed_argument(group)
    group.add_argument(
        "--max-replicas",
        type=positive_integer,
        metavar="N",
        help=f"the most replicas of each state (default: the file's, else {DEFAULT_MAX_REPLICAS})",
    )
    group.add_argument(
        "--min-replicas",
        type=positive_integer,
        metavar="N",
        help="the fewest replicas of each state (default: the file's, else 1)",
    )
    group.add_argument(
        "--allowed",
        type=_switch_list,
        action="extend",
        metavar="SWITCH,...",
        help="the switches that may hold a replica, as in s1,s6,s11 (default: the file's, else all)",
    )
    group.add_argument(
        "--link-cost",
        choices=LINK_COSTS,
        help=f"what crossing a link costs (default: the file's, else {DEFAULT_LINK_COST})",
    )
    group.add_argument(
        "--sync-rate",
        type=non_negative_number,
        metavar="RATE",
        help=f"the traffic from a replica to each of its peers (default: the file's, else {DEFAULT_SYNC_RATE})",
    )
    group.add_argument(
        "--staleness",
        metavar="SECONDS",
        help="in place of a sync rate: how long until all replicas know of a packet, as in 0.1 or 100ms",
    )
    group.add_argument(
        "--scheme",
        choices=SCHEMES,
        help="how replicas sync; auto takes the cheaper (default: the file's, else auto with a target, else mesh)",
    )
    group.add_argument("--use-capacities", action="store_true", help="let the link speeds in a network file bind")
    group.add_argument(
        "--link", metavar="SETTINGS", help="emulate links that have none with these, as in bw=10,delay=2ms,loss=1"
    )
    group.add_argument("--shape", action="store_true", help="emulate the speeds and delays of a network file's links")


def add_solver_arguments(parser: argparse.ArgumentParser) -> None:
    """The flags that say how to plan."""
    group = parser.add_argument_group("planning")
    group.add_argument(
        "--solver",
        choices=list(SOLVERS),
        default=DEFAULT_SOLVER,
        help="auto gives the best plan within the time limit, proven where it can be (default: %(default)s)",
    )
    group.add_argument(
        "--objective",
        choices=OBJECTIVES,
        default=DEFAULT_OBJECTIVE,
        help="the least load on all links together, or on the busiest (default: %(default)s)",
    )
    group.add_argument(
        "--time-limit",
        type=positive_number,
        metavar="SECONDS",
        help=f"then the solver returns its best plan (default: {DEFAULT_TIME_LIMIT:g}; {AUTO_TIME_LIMIT:g} for auto)",
    )
    group.add_argument(
        "--place",
        action="append",
        metavar="STATE=SWITCH,...",
        help="fix a state's replicas, as in count=s6,s11; repeat it for other states",
    )


def scenario_flags(arguments: argparse.Namespace) -> dict[str, Any]:
    """The keyword arguments of `load_scenario`."""
    return {option.name: getattr(arguments, option.name) for option in dataclasses.fields(LoadOptions)}


def solver_flags(arguments: argparse.Namespace) -> dict[str, Any]:
    """The keyword arguments of `solve`. The seed is among both these and the scenario's."""
    flags = {flag: getattr(arguments, flag) for flag in ("solver", "objective", "time_limit", "seed")}
    return {**flags, "place": read_placement(arguments.place) if arguments.place else None}


def read_placement(texts: list[str]) -> Placement:
    """Read which switches hold each state's replicas from words such as count=s6,s11."""
    placement: dict[str, tuple[str, ...]] = {}
    for text in texts:
        state, _, listed = (part.strip() for part in text.partition("="))
        switches = _names(listed)
        if not state or not switches or not all(switches):
            raise InputError(f"--place: expected STATE=SWITCH,... as in count=s6,s11, found {show(text)}")
        if state in placement:
            raise InputError(f"--place: the state {show(state)} is placed twice")
        placement[state] = switches
    return placement
