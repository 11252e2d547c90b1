"""`asymptotic`: the best number of replicas on a large grid, and a power law fitted to it beside the paper's."""

from itertools import product

import numpy as np

from p4replica.planner.paper_estimate import EXPONENT, FACTOR, formula_replicas
from p4replica.studies.chart import Chart, Panel, Series
from p4replica.studies.means import Record, grouped, means, where
from p4replica.studies.study import Findings, Perform, Rows, Settings, Study, Task
from p4replica.studies.unit_square import MEAN_DISTANCE, PowerLaw, best_replicas, data_distance, sync_distance

PAIRS_PER_RUN = 10_000
"""A thousand runs are then the paper's ten million pairs."""
SIDES = (*range(1, 17), 24, 32)
SIZES = tuple(2**power for power in range(4, 15))
RATES = (0.01, 0.1, 1.0)


def _run(seed: int) -> list[Record]:
    # Every count sees the same flows, so that the small differences between counts are not lost in noise.
    ends = np.random.default_rng(seed).random((2, PAIRS_PER_RUN, 2))
    return [{"seed": seed, "replicas": side * side, "d_data": data_distance(side, *ends)} for side in SIDES]


def _chart(distances: Rows, counts: Rows) -> Chart:
    lengths = [
        Series("walk of a flow (d_data)", distances, "d_data", 0),
        Series("between replicas (d_sync)", distances[1:], "d_sync", 1),
    ]
    limit = f"limit, {MEAN_DISTANCE:.4f}", MEAN_DISTANCE
    panels = [
        Panel("Mean distances", "replicas", "replicas", "distance (the square's side is 1)", lengths, True, level=limit)
    ]
    for rate in RATES:
        rows = where(counts, sync_rate=rate)
        series = [
            Series("best in the model", rows, "best_replicas", 1, line=False),
            Series("our fit", rows, "fitted_replicas", 0, markers=False),
            Series("the paper's formula", rows, "formula_replicas", 2),
        ]
        title = f"Replicas at sync rate {rate:g}"
        panels.append(Panel(title, "switches", "switches", "replicas", series, log_x=True, log_y=True))
    return Chart(panels)


def _conduct(settings: Settings, perform: Perform) -> Findings:
    records = perform(Task(_run, (seed,)) for seed in settings.seeds)
    distances = [
        {**point, "pairs": len(runs) * PAIRS_PER_RUN, **means(runs, "d_data"), "d_sync": sync_distance(side)}
        for side, (point, runs) in zip(SIDES, grouped(records, "replicas"), strict=True)
    ]
    data = [row["d_data"].value for row in distances]
    best = [(switches, rate, best_replicas(SIDES, data, switches, rate)) for rate, switches in product(RATES, SIZES)]
    law = PowerLaw.fit(best)
    counts = [
        {
            "switches": switches,
            "sync_rate": rate,
            "best_replicas": replicas,
            "fitted_replicas": law.replicas(switches, rate),
            "formula_replicas": formula_replicas(switches, 1, rate),
        }
        for switches, rate, replicas in best
    ]
    fit = [
        {"parameter": "factor", "ours": law.factor, "paper": FACTOR},
        {"parameter": "exponent of switches", "ours": law.size_exponent, "paper": EXPONENT},
        {"parameter": "exponent of demand / sync rate", "ours": law.rate_exponent, "paper": EXPONENT},
    ]
    errors = [row["formula_replicas"] - row["best_replicas"] for row in counts]
    return Findings(
        method=f"A large grid as a unit square with evenly spread replicas, and {distances[0]['pairs']:,} random flows "
        "on straight lines. Distances between square numbers of replicas are interpolated. A power law is fitted to "
        f"the best numbers for {SIZES[0]} to {SIZES[-1]:,} switches by least squares on the logarithms; its intervals "
        "come from the residuals.",
        rows=distances,
        summary=fit,
        chart=_chart(distances, counts),
        remarks=[
            f"The paper's formula is within one of the best number at {sum(abs(error) <= 1 for error in errors)} of "
            f"{len(errors)} points; its error runs from {min(errors):+} to {max(errors):+}."
        ],
        more_tables={"best": counts, "fit": fit},
    )


STUDY = Study("asymptotic", "The best number of replicas on a large grid", _conduct, default_runs=100)
