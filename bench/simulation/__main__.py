"""Replay one seed with the controllers' logs. If it breaks a guarantee, shrink it."""

import argparse
import sys

from bench.simulation.campaign import GENERAL, OF_MAPS, run

parser = argparse.ArgumentParser(prog="python -m bench.simulation", description=__doc__)
parser.add_argument("seed", type=int)
parser.add_argument("--map", action="store_true", help="take the seed's history of a map")
parser.add_argument(
    "--plan-changes", type=int, metavar="N", help="instead, play seeds from this one on until N changes"
)
parser.add_argument(
    "--jobs", type=int, metavar="N", help="play N of those seeds at a time (default: one for each core)"
)
arguments = parser.parse_args()
series = OF_MAPS if arguments.map else GENERAL

if arguments.plan_changes:
    run(series, arguments.plan_changes, arguments.seed, arguments.jobs)
    sys.exit()
outcome = series.play(series.draw(arguments.seed), aloud=True)
print(outcome.fault or f"{outcome.plan_changes} plan changes, and no guarantee was broken", flush=True)
if outcome.fault:
    sys.exit(series.account_of(arguments.seed))
