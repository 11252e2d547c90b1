"""`approximation`: how far PMR and `search` lie above the proven optimum."""

from collections.abc import Sequence
from itertools import product
from typing import Any

from p4replica.planner.model.plan import TOLERANCE
from p4replica.studies.chart import Chart, Panel, Series
from p4replica.studies.means import Mean, Record, grouped, where
from p4replica.studies.study import Findings, Perform, Rows, Settings, Study, Task
from p4replica.studies.trial import FAMILIES, Trial

SIZES = (9, 16, 25, 36, 64, 121, 400)
REACH = {2: 400, 3: 400, 5: 121, 7: 64}
"""For each limit on replicas, the most switches on which `exact` takes under a second."""
RATES = (0.1, 0.5, 2.0)
SOLVERS = ("pmr", "search")
PAPER_BOUND = 1.15
PAPER_MOST_SWITCHES = 36


def _run(family: str, switches: int, seed: int) -> list[Record]:
    trial = Trial.builtin(family, switches, "uniform", seed)
    records: list[Record] = []
    for most, rate in product(REACH, RATES):
        if switches <= REACH[most]:
            point = {"seed": seed, "family": family, "switches": switches, "max_replicas": most, "sync_rate": rate}
            totals = {solver: trial.plan(solver, most, rate).load.total for solver in SOLVERS}
            records.append({**point, "optimum": trial.optimum(most, rate).load.total, **totals})
    return records


def _ratios(runs: Sequence[Record], solver: str) -> dict[str, Any]:
    ratios = [run[solver] / run["optimum"] for run in runs]
    return {
        f"{solver}_ratio": Mean.of(ratios),
        f"{solver}_worst_ratio": max(ratios),
        f"{solver}_optimal_runs": sum(ratio <= 1 + TOLERANCE for ratio in ratios),
    }


def _summary(rows: Rows) -> Rows:
    spans = [{**row, "small": row["switches"] <= PAPER_MOST_SWITCHES} for row in rows]
    return [
        {
            "family": group["family"],
            "switches": "–".join(map(str, sorted({span[0]["switches"], span[-1]["switches"]}))),
            "solver": solver,
            "worst_mean": max((row[f"{solver}_ratio"] for row in span), key=lambda mean: mean.value),
            "worst_run": round(max(row[f"{solver}_worst_ratio"] for row in span), 3),
            "optimal_percent": round(
                100 * sum(row[f"{solver}_optimal_runs"] for row in span) / sum(row["runs"] for row in span), 2
            ),
        }
        for solver in SOLVERS
        for group, span in grouped(spans, "family", "small")
    ]


def _panel(rows: Rows, family: str, rate: float) -> Panel:
    rows = where(rows, family=family, sync_rate=rate)
    series = [
        Series(f"PMR, at most {most} replicas", where(rows, max_replicas=most), "pmr_ratio", style)
        for style, most in enumerate(REACH)
    ]
    worst = [max(size, key=lambda row: row["search_ratio"].value) for _, size in grouped(rows, "switches")]
    series.append(Series("search, at its worst limit", worst, "search_ratio", 4))
    title = f"{FAMILIES[family]}, sync rate {rate:g}"
    bound = "the paper's bound", PAPER_BOUND
    return Panel(title, "switches", "switches", "total load ÷ optimum", series, log_x=True, level=bound)


def _conduct(settings: Settings, perform: Perform) -> Findings:
    points = product(settings.seeds, FAMILIES, filter(settings.allows, SIZES))
    records = perform(Task(_run, (family, switches, seed)) for seed, family, switches in points)
    rows = [
        {**point, "runs": len(runs), **_ratios(runs, "pmr"), **_ratios(runs, "search")}
        for point, runs in grouped(records, "family", "switches", "max_replicas", "sync_rate")
    ]
    above = sum(row["pmr_ratio"].value > PAPER_BOUND for row in rows)
    return Findings(
        method="The total load of each heuristic divided by the proven optimum, under uniform traffic. "
        "Each run draws new traffic and a new Watts-Strogatz graph. A point is one family, size, limit on replicas "
        "and sync rate; the table gives the worst point's mean, the worst single run, and the share of optimal runs.",
        rows=rows,
        summary=_summary(rows),
        chart=Chart([_panel(rows, family, rate) for family in FAMILIES for rate in RATES], len(RATES), alike=True),
        remarks=[f"PMR's mean is above the paper's bound of {PAPER_BOUND} at {above} of {len(rows)} points."],
    )


STUDY = Study("approximation", "PMR and search against the optimum", _conduct, default_runs=5, flags=("max_switches",))
