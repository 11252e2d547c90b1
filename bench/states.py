"""What the sync rate buys: a rate limit's accuracy and an attack's detection delay, beside the load that it costs.

`python -m bench.states PICTURE` also draws the table.
"""

import math
import sys
from pathlib import Path
from typing import NamedTuple

from matplotlib.figure import Figure

import p4replica
from bench.table import heading, row

EXAMPLES = Path(__file__).parents[1] / "examples"
SYNC_RATES = (0.05, 0.1, 0.25, 0.5, 1, 2, 4)


class Point(NamedTuple):
    sync_rate: float
    excess: float
    """Percent admitted over the limit."""
    delay: float
    """Seconds from the attack's crossing the threshold to the last replica's alarm; NaN if some replica missed it."""
    sync_round: float
    limit_load: float
    guard_load: float


def run(example: str, sync_rate: float) -> p4replica.Measurement:
    """With the replicas where the example's own sync rate puts them."""
    place = p4replica.plan(EXAMPLES / example).replicas
    measurement = p4replica.emulate(EXAMPLES / example, sync_rate=sync_rate, place=place)
    if not measurement.ok:
        sys.exit(f"{example} at sync rate {sync_rate}: {measurement.problems[0]}")
    return measurement


def measure(sync_rate: float) -> Point:
    limited, guarded = run("rate-limit.yaml", sync_rate), run("ddos.yaml", sync_rate)
    limit = float(limited.plan.scenario.states[0].parameters["limit"])
    guard = guarded.plan.scenario.states[0].parameters
    attack = [flow for flow in guarded.plan.scenario.flows if flow.stop]
    crossing = attack[0].start + float(guard["threshold"]) / (sum(flow.demand for flow in attack) * guarded.unit_rate)
    first = {alarm.switch: alarm.time for alarm in reversed(guarded.alarms)}
    return Point(
        sync_rate,
        100 * (limited.frames.delivered / limited.duration / limit - 1),
        max(first.values()) - crossing if len(first) == len(guarded.plan.replicas["guard"]) else math.nan,
        float(guard["pieces"]) / (sync_rate * guarded.unit_rate),
        limited.measured.sync,
        guarded.measured.sync,
    )


def draw(points: list[Point], path: str) -> None:
    figure = Figure(figsize=(10, 3.2), layout="constrained")
    accuracy, delay, load = figure.subplots(1, 3, sharex=True)
    rates, excess, delays, rounds, limit_load, guard_load = zip(*points, strict=True)
    accuracy.plot(rates, excess, "o-", color="black")
    accuracy.set(title="Rate limit", ylabel="admitted over the limit in 15 s (%)", ylim=(0, None))
    delay.plot(rates, delays, "s-", color="black", label="measured, last replica")
    delay.plot(rates, [2 * seconds for seconds in rounds], ":", color="grey", label="two sync rounds")
    delay.set(title="Attack detection", ylabel="delay (s)", yscale="log")
    for point in points:
        if math.isnan(point.delay):
            delay.annotate("missed", (point.sync_rate, point.sync_round), ha="center", va="top", rotation=90)
    load.plot(rates, limit_load, "o-", color="black", label="rate limit")
    load.plot(rates, guard_load, "s--", color="grey", label="attack detection")
    load.set(title="Cost", ylabel="measured sync load (demand × hops)")
    for axes in (accuracy, delay, load):
        axes.set(xscale="log", xlabel="sync rate")
        axes.set_xticks(rates, [f"{rate:g}" for rate in rates])
        axes.tick_params(axis="x", which="minor", bottom=False)
        axes.grid(alpha=0.3)
    delay.legend()
    load.legend()
    figure.savefig(path, dpi=110)


def main(picture: str | None = None) -> None:
    heading("Sync rate", "Over the limit", "Its sync load", "Sketch round (s)", "Detection delay (s)", "Its sync load")
    points = []
    for point in map(measure, SYNC_RATES):
        points.append(point)
        delay = "missed" if math.isnan(point.delay) else f"{point.delay:.2f}"
        limit = f"{point.excess:.1f}%", f"{point.limit_load:.1f}"
        row(point.sync_rate, *limit, f"{point.sync_round:g}", delay, f"{point.guard_load:.1f}")
    if picture:
        draw(points, picture)


if __name__ == "__main__":
    main(*sys.argv[1:])
