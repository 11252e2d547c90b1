"""Replay one seed with the controllers' logs. If it breaks a guarantee, shrink it."""

import argparse
import sys

from bench.simulation.campaign import account_of
from bench.simulation.history import draw
from bench.simulation.trial import fault_in

parser = argparse.ArgumentParser(prog="python -m bench.simulation", description=__doc__)
parser.add_argument("seed", type=int)
seed = parser.parse_args().seed
fault, changes = fault_in(draw(seed), aloud=True)
print(fault or f"{changes} plan changes, and no guarantee was broken", flush=True)
if fault:
    sys.exit(account_of(seed))
