"""Planned beside measured load, on grids and real networks, with the rate and duration that `emulate` chooses."""

import time

import p4replica
from bench.driver import targets
from bench.table import heading, row

CASES = (
    ("manhattan4", None),
    ("manhattan10", None),
    ("topozoo/Geant2012", None),
    ("topozoo/Geant2012", "all-pairs"),
    ("topozoo/Arnes", "all-pairs"),
    ("sndlib/polska", None),
)


def main() -> None:
    heading("Network", "Traffic", "Target", "Data: plan", "measured", "Sync: plan", "measured", "Agrees", "Seconds")
    for network, traffic in CASES:
        plan = p4replica.plan(network, traffic=traffic)
        for target in targets():
            start = time.monotonic()
            run = p4replica.emulate(plan, target=target)
            loads = (plan.load.data, run.measured.data, plan.load.sync, run.measured.sync)
            figures = (f"{round(load, 2):,.10g}" for load in loads)
            seconds = f"{time.monotonic() - start:.0f}"
            row(network, traffic or "default", target, *figures, "yes" if run.agrees else "no", seconds)


if __name__ == "__main__":
    main()
