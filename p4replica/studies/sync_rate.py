"""`sync-rate`: how the optimal load and number of replicas on the 4×4 grid follow the sync rate."""

from p4replica.studies.chart import Chart, Panel, Series
from p4replica.studies.means import Record, columns, grouped, means
from p4replica.studies.study import Findings, Perform, Settings, Study, Task
from p4replica.studies.trial import GRID, Trial, replicas_of

RATES = (0.05, 0.1, 0.25, 0.5, 1.0, 2.0, 3.0, 4.0, 5.0, 6.1, 8.0)
MAX_REPLICAS = 7
SET_UP = f"The 4×4 grid under uniform traffic, with at most {MAX_REPLICAS} replicas placed optimally."
RATE_LABEL = "sync rate (a flow's demand is 1)"
LOAD_LABEL = "load (demand × hops)"


def trial_of(seed: int) -> Trial:
    """Return one run's 4×4 grid and traffic, which the study `emulated` uses too."""
    return Trial.builtin(GRID, 16, "uniform", seed)


def _run(seed: int) -> list[Record]:
    trial = trial_of(seed)
    references = trial.references()
    records: list[Record] = []
    for rate in RATES:
        plan = trial.optimum(MAX_REPLICAS, rate)
        loads = {"data": plan.load.data, "sync": plan.load.sync, "total": plan.load.total}
        records.append({"seed": seed, "sync_rate": rate, **loads, "replicas": replicas_of(plan), **references})
    return records


def _conduct(settings: Settings, perform: Perform) -> Findings:
    records = perform(Task(_run, (seed,)) for seed in settings.seeds)
    rows = [
        {
            **point,
            "runs": len(runs),
            **means(runs, "data", "sync", "total", "replicas", "one_replica", "shortest_paths"),
            "runs_replicated": sum(run["replicas"] > 1 for run in runs),
        }
        for point, runs in grouped(records, "sync_rate")
    ]
    remarks = [f"One replica gives a load of {rows[0]['one_replica']}, and shortest paths {rows[0]['shortest_paths']}."]
    single = [row["sync_rate"] for row in rows if not row["runs_replicated"]]
    if single:
        remarks.append(f"Of the rates tried, {single[0]:g} is the lowest at which one replica is best in every run.")
    loads = [Series(key, rows, key, style) for style, key in enumerate(("total", "data", "sync"))]
    loads += [
        Series("one replica", rows, "one_replica", 4, markers=False),
        Series("shortest paths", rows, "shortest_paths", 3, markers=False),
    ]
    replicas = [Series("replicas", rows, "replicas", 0)]
    panels = [
        Panel("Load at the optimum", "sync_rate", RATE_LABEL, LOAD_LABEL, loads, log_x=True, from_zero=True),
        Panel("Replicas at the optimum", "sync_rate", RATE_LABEL, "replicas", replicas, log_x=True, from_zero=True),
    ]
    return Findings(
        method=f"{SET_UP} Each run draws new traffic. Of equally good plans, the one with fewer replicas counts.",
        rows=rows,
        summary=columns(rows, "sync_rate", "data", "sync", "total", "replicas"),
        chart=Chart(panels),
        remarks=remarks,
    )


STUDY = Study("sync-rate", "Load and replicas against the sync rate", _conduct, default_runs=100)
