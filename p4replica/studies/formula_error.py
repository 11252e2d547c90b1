"""`formula-error`: the paper's formula for the number of replicas, against the optimum and against PMR."""

from itertools import product

from p4replica.planner.model.plan import Plan
from p4replica.planner.paper_estimate import formula_replicas
from p4replica.studies.chart import Chart, Panel, Series
from p4replica.studies.means import Record, grouped, means, where
from p4replica.studies.study import Findings, Perform, Rows, Settings, Study, Task
from p4replica.studies.trial import GRID, PAPER_SIZES, Trial, replicas_of

REACH = {0.1: 49, 0.25: 64, 0.5: 81, 1.0: 81}
"""For each sync rate, the most switches on which `exact` with no limit on replicas takes under a second."""
_PATIENCE = 3
_SOLVERS = {"exact": "the optimum", "pmr": "PMR"}


def _best_of_pmr(trial: Trial, switches: int, rate: float) -> Plan:
    """PMR is told how many replicas to start with, so raise that until it has stopped helping."""
    best = trial.plan("pmr", 1, rate)
    best_start = 1
    for start in range(2, switches + 1):
        plan = trial.plan("pmr", start, rate)
        if plan.load.total < best.load.total:
            best, best_start = plan, start
        elif start - best_start >= _PATIENCE:
            break
    return best


def _run(solver: str, switches: int, seed: int) -> list[Record]:
    trial = Trial.builtin(GRID, switches, "uniform", seed)
    records: list[Record] = []
    for rate, reach in REACH.items():
        if solver == "exact" and switches > reach:
            continue
        plan = _best_of_pmr(trial, switches, rate) if solver == "pmr" else trial.optimum(switches, rate)
        found = replicas_of(plan)
        formula = formula_replicas(switches, 1, rate)
        point = {"seed": seed, "solver": solver, "switches": switches, "sync_rate": rate}
        records.append({**point, "formula_replicas": formula, "replicas": found, "error": formula - found})
    return records


def _summary(rows: Rows) -> Rows:
    return [
        {
            "against": _SOLVERS[group["solver"]],
            "sync_rate": group["sync_rate"],
            "worst_mean_error": max((row["error"] for row in span), key=lambda mean: abs(mean.value)),
            "least_error": min(row["least_error"] for row in span),
            "greatest_error": max(row["greatest_error"] for row in span),
            "within_one_percent": round(
                100 * sum(row["runs_within_one"] for row in span) / sum(row["runs"] for row in span), 1
            ),
        }
        for group, span in grouped(rows, "solver", "sync_rate")
    ]


def _panel(rows: Rows, solver: str, key: str, what: str) -> Panel:
    series = [
        Series(f"sync rate {rate:g}", where(rows, solver=solver, sync_rate=rate), key, style)
        for style, rate in enumerate(REACH)
    ]
    title = f"Against {_SOLVERS[solver]}: {what}"
    return Panel(title, "switches", "switches", "formula − replicas found", series, level=("the paper's bound", 1))


def _conduct(settings: Settings, perform: Perform) -> Findings:
    points = product(settings.seeds, _SOLVERS, filter(settings.allows, PAPER_SIZES))
    records = perform(Task(_run, (solver, switches, seed)) for seed, solver, switches in points)
    rows = [
        {
            **point,
            "runs": len(runs),
            **means(runs, "replicas", "error"),
            "least_error": min(run["error"] for run in runs),
            "greatest_error": max(run["error"] for run in runs),
            "runs_within_one": sum(abs(run["error"]) <= 1 for run in runs),
        }
        for point, runs in grouped(records, "solver", "switches", "sync_rate", "formula_replicas")
    ]
    views = {"error": "mean error", "greatest_error": "greatest error of a run"}
    return Findings(
        method="The error is the formula's number of replicas less that of the best plan, on grids under uniform "
        "traffic. The optimum may have any number, and the fewest among equals. PMR is started with 1, 2, 3, … "
        f"replicas until {_PATIENCE} more bring no better plan. The table gives the worst size's mean, then the range "
        "of single runs and the share of them within one.",
        rows=rows,
        summary=_summary(rows),
        chart=Chart([_panel(rows, solver, *view) for view in views.items() for solver in _SOLVERS], alike=True),
    )


STUDY = Study("formula-error", "The error of the paper's formula", _conduct, default_runs=10, flags=("max_switches",))
