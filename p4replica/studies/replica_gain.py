"""`replica-gain`: what a second and a third replica save under clustered traffic."""

from itertools import product

from p4replica.studies.chart import Chart, Panel, Series
from p4replica.studies.means import Record, columns, grouped, means, percent_saved, where
from p4replica.studies.study import Findings, Perform, Rows, Settings, Study, Task
from p4replica.studies.trial import FAMILIES, PAPER_SIZES, Trial

SYNC_RATE = 0.5
_LOADS = {
    "one_replica": "1 replica",
    "two_replicas": "at most 2",
    "three_replicas": "at most 3",
    "shortest_paths": "shortest paths",
}
_GAINS = {"second_gain_percent": "2nd replica", "third_gain_percent": "3rd replica"}
_SOLVERS = {"pmr": "PMR", "exact": "optimum"}


def _run(family: str, switches: int, seed: int) -> list[Record]:
    trial = Trial.builtin(family, switches, "clustered", seed)
    records: list[Record] = []
    references = trial.references()
    totals = {
        "pmr": [trial.plan("pmr", most, SYNC_RATE).load.total for most in (1, 2, 3)],
        "exact": [references["one_replica"], *(trial.optimum(most, SYNC_RATE).load.total for most in (2, 3))],
    }
    for solver, (one, two, three) in totals.items():
        per_flow = [total / len(trial.scenario.flows) for total in (one, two, three, references["shortest_paths"])]
        values = zip([*_LOADS, *_GAINS], [*per_flow, percent_saved(one, two), percent_saved(two, three)], strict=True)
        records.append({"seed": seed, "family": family, "switches": switches, "solver": solver, **dict(values)})
    return records


def _panels(rows: Rows, family: str) -> list[Panel]:
    name = FAMILIES[family]
    rows = where(rows, family=family)
    loads = [Series(label, where(rows, solver="pmr"), key, style) for style, (key, label) in enumerate(_LOADS.items())]
    gains = [
        Series(f"{_GAINS[key]}, {_SOLVERS[solver]}", where(rows, solver=solver), key, style)
        for style, (key, solver) in enumerate(product(_GAINS, _SOLVERS))
    ]
    return [
        Panel(f"{name}: load with PMR", "switches", "switches", "total load per flow (hops)", loads, from_zero=True),
        Panel(f"{name}: what one more replica saves", "switches", "switches", "total load saved (%)", gains),
    ]


def _conduct(settings: Settings, perform: Perform) -> Findings:
    sizes = list(filter(settings.allows, PAPER_SIZES))
    records = perform(
        Task(_run, (family, switches, seed)) for seed, family, switches in product(settings.seeds, FAMILIES, sizes)
    )
    rows = [
        {**point, "runs": len(runs), **means(runs, *_LOADS, *_GAINS)}
        for point, runs in grouped(records, "family", "switches", "solver")
    ]
    shown = [row for row in rows if row["switches"] in (*sizes[1::4], sizes[-1])]
    return Findings(
        method=f"Total load per flow under clustered traffic at a sync rate of {SYNC_RATE}, with PMR as in the paper "
        "and at the proven optimum. A replica's gain is the share of the load with one replica fewer that it saves.",
        rows=rows,
        summary=columns(shown, "family", "switches", "solver", *_GAINS),
        chart=Chart([panel for family in FAMILIES for panel in _panels(rows, family)]),
    )


STUDY = Study("replica-gain", "The gain of each further replica", _conduct, default_runs=20, flags=("max_switches",))
