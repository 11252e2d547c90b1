"""Time to ready, and the highest loss-free frame rate, on manhattan4 for each target present."""

import json
import statistics
import subprocess
import time

import p4replica
from bench.driver import COMMAND, targets
from bench.table import heading, row

RUNS = 3
TRIAL_SECONDS = 3
FIRST_UNIT_RATE = 40.0
HALVINGS = 3
# Frames that leave or arrive later than this were not carried at the rate: buffers took them.
LATE_SECONDS = 0.3


def default_run(target: str) -> tuple[float, float]:
    """The seconds to a programmed network, and of the whole command."""
    start = time.monotonic()
    done = subprocess.run(
        [*COMMAND, "emulate", "manhattan4", "--target", target, "--json"], capture_output=True, check=True
    )
    return json.loads(done.stdout)["ready_seconds"], time.monotonic() - start


def highest_rate(target: str, link: str | None = None) -> p4replica.Measurement | None:
    """Double the rate until a run fails, then halve the interval. The result is the best run that passed."""
    best, passes, fails, halvings = None, 0.0, 0.0, 0
    while halvings < HALVINGS:
        rate = (passes + fails) / 2 if fails else 2 * passes or FIRST_UNIT_RATE
        halvings += bool(fails)
        run = p4replica.emulate("manhattan4", target=target, unit_rate=rate, duration=TRIAL_SECONDS, link=link)
        if run.ok and max(tally.last_delivered for tally in run.tallies) < TRIAL_SECONDS + LATE_SECONDS:
            best, passes = run, rate
        else:
            fails = rate
    return best


def main() -> None:
    heading("Target", "Ready (s)", "Whole default run (s)", "Host frames/s without loss", "Link traversals/s")
    traversals = {}
    for target in targets():
        ready, whole = map(statistics.median, zip(*(default_run(target) for _ in range(RUNS)), strict=True))
        best = highest_rate(target)
        traversals[target] = best.frames.kernel / TRIAL_SECONDS if best else 0
        delivered = best.frames.delivered / TRIAL_SECONDS if best else 0
        row(target, f"{ready:.1f}", f"{whole:.1f}", f"{delivered:,.0f}", f"{traversals[target]:,.0f}")
    if traversals.get("bmv2"):
        print(f"\nThe embedded switch carries {traversals['embedded'] / traversals['bmv2']:.1f}× what BMv2 does.")


if __name__ == "__main__":
    main()
