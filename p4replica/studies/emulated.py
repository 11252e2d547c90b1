"""`emulated`: the sync-rate sweep, counted on running switches beside what the plans say."""

from collections.abc import Iterable
from itertools import product

from p4replica.emulation.network.switch_targets import choose_target
from p4replica.studies.chart import Chart, Panel, Series
from p4replica.studies.means import Record, columns, grouped, means
from p4replica.studies.study import Findings, Perform, Rows, Settings, Study, Task
from p4replica.studies.switch_runs import check_can_emulate, measure_quietly
from p4replica.studies.sync_rate import LOAD_LABEL, MAX_REPLICAS, RATE_LABEL, SET_UP, trial_of
from p4replica.studies.trial import replicas_of

RATES = (0.1, 0.5, 1.0, 3.0, 8.0)
_PARTS = ("total", "data", "sync")


def _run(rate: float, target: str, duration: float, seed: int) -> list[Record]:
    plan = trial_of(seed).optimum(MAX_REPLICAS, rate)
    measurement = measure_quietly(plan, target, duration)
    loads = {"planned": plan.load, "measured": measurement.measured}
    record = {
        "seed": seed,
        "target": measurement.target,
        "sync_rate": rate,
        "replicas": replicas_of(plan),
        **{f"{source}_{part}": getattr(load, part) for part in _PARTS for source, load in loads.items()},
        "difference_percent": 100 * (measurement.measured.total / plan.load.total - 1),
        "problems": "; ".join(measurement.problems),
        "unresolved": "; ".join(measurement.unresolved),
    }
    return [record]


def _chart(rows: Rows, records: Rows, target: str) -> Chart:
    planned = []
    measured = []
    for style, part in enumerate(_PARTS):
        planned.append(Series(f"{part}, planned", rows, f"planned_{part}", style, markers=False))
        measured.append(Series(f"{part}, measured", rows, f"measured_{part}", style, line=False))
    each = [Series("one emulation", records, "difference_percent", 1, line=False)]
    panels = [
        Panel(f"Load on the {target} target", "sync_rate", RATE_LABEL, LOAD_LABEL, planned + measured, log_x=True),
        Panel("Total load in each emulation", "sync_rate", RATE_LABEL, "measured − planned (%)", each, log_x=True),
    ]
    return Chart(panels)


def _conduct(settings: Settings, perform: Perform) -> Findings:
    # Named now, so that a resumed study never mixes the two targets.
    target = choose_target(settings.target)
    records = perform(
        Task(_run, (rate, target, settings.duration, seed)) for seed, rate in product(settings.seeds, RATES)
    )
    loads = [f"{source}_{part}" for part in _PARTS for source in ("planned", "measured")]
    rows = [
        {
            **point,
            "runs": len(runs),
            **means(runs, "replicas", *loads, "difference_percent"),
            "runs_with_problems": sum(bool(run["problems"]) for run in runs),
        }
        for point, runs in grouped(records, "target", "sync_rate")
    ]
    worst = max(abs(record["difference_percent"]) for record in records)
    shown = "sync_rate", "planned_total", "measured_total", "planned_sync", "measured_sync"
    return Findings(
        method=f"{SET_UP} Each plan is installed on switches of the {target} target, whose counters are read after "
        f"{settings.duration:g} s of traffic. Each run draws new traffic, and the intervals come from that.",
        rows=rows,
        summary=columns(rows, *shown),
        chart=_chart(rows, records, target),
        remarks=[
            f"In {len(records)} emulations, the total load differs from the plan's by at most {worst:.2f}%.",
            *(f"Not resolved with {line}." for line in _messages(records, "unresolved")),
        ],
        problems=_messages(records, "problems"),
    )


def _messages(records: Iterable[Record], key: str) -> list[str]:
    return [f"seed {run['seed']}, sync rate {run['sync_rate']:g}: {run[key]}" for run in records if run.get(key)]


STUDY = Study(
    "emulated",
    "The sync-rate sweep on running switches",
    _conduct,
    default_runs=3,
    flags=("target", "duration"),
    check=check_can_emulate,
    emulates=True,
)
