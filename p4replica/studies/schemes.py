"""`schemes`: the load that a freshness target costs with one replica, a mesh and a tree."""

import math
from contextlib import suppress

from p4replica.errors import RunError
from p4replica.studies.chart import Chart, Panel, Series
from p4replica.studies.means import Record, columns, grouped, means, where
from p4replica.studies.samples import ZOO_CREDIT, Sample, find_sources, read_samples
from p4replica.studies.study import Findings, Perform, Settings, Study, Task
from p4replica.studies.trial import GRID, PAPER_SIZES, Trial, replicas_of
from p4replica.topologies.model import DEFAULT_UNIT_RATE, State

TARGETS = (0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1.0)
MAP_TARGETS = (0.02, 0.1, 0.5)
MAX_REPLICAS = 32
SCHEMES = ("mesh", "tree")
_GRID, _MAPS = "grid", "real"


def _records(trial: Trial, family: str, targets: tuple[float, ...]) -> list[Record]:
    """Loads are in percent of the load with one replica, so that networks of any size can be averaged."""
    references = trial.references()
    records: list[Record] = []
    unit = references["one_replica"] / 100 or 1
    for target in targets:
        record = {"seed": trial.seed, "networks": family, "network": trial.scenario.network.name, "staleness": target}
        record |= {"one_replica_load": references["one_replica"]}
        record |= {f"{name}_percent": load / unit for name, load in references.items()}
        for scheme in SCHEMES:
            plan = trial.plan_for("search", State(max_replicas=MAX_REPLICAS, scheme=scheme, staleness=target))
            record |= {f"{scheme}_percent": plan.load.total / unit, f"{scheme}_replicas": replicas_of(plan)}
        records.append(record)
    return records


def _on_grid(switches: int, seed: int) -> list[Record]:
    return _records(Trial.builtin(GRID, switches, "uniform", seed), _GRID, TARGETS)


def _on_map(sample: Sample, seed: int) -> list[Record]:
    return _records(Trial(sample.scenario(seed), seed), _MAPS, MAP_TARGETS)


def _panel(title: str, rows: list[Record]) -> Panel:
    series = [Series(scheme, rows, f"{scheme}_percent", style) for style, scheme in enumerate(SCHEMES)]
    series += [
        Series("one replica", rows, "one_replica_percent", 4, markers=False),
        Series("shortest paths", rows, "shortest_paths_percent", 3, markers=False),
    ]
    return Panel(title, "staleness", "staleness (s)", "total load (% of one replica's)", series, log_x=True)


def _conduct(settings: Settings, perform: Perform) -> Findings:
    switches = max(filter(settings.allows, PAPER_SIZES))
    try:
        samples, left_out = read_samples(settings)
    except RunError as error:
        samples = []
        left_out = [f"real networks, since {error}"]
    tasks = [Task(_on_grid, (switches, seed)) for seed in settings.seeds]
    records = perform([*tasks, *(Task(_on_map, (sample, settings.seeds[0])) for sample in samples)])
    shown = [f"{name}_percent" for name in SCHEMES] + [f"{name}_replicas" for name in SCHEMES]
    rows: list[Record] = [
        {**point, "runs": len(runs), **means(runs, *shown, "one_replica_percent", "shortest_paths_percent")}
        for point, runs in grouped(records, "networks", "staleness")
    ]
    grid = f"{math.isqrt(switches)}×{math.isqrt(switches)} grid"
    panels = [_panel(f"The {grid}", where(rows, networks=_GRID))]
    method = f"The {grid} under uniform traffic, on links without delay."
    if samples:
        panels.append(_panel(f"The mean of {len(samples)} real networks", where(rows, networks=_MAPS)))
        origin = ZOO_CREDIT if settings.networks is None else "a folder of files"
        method += f" Networks from {origin}, with the delays of their links, once each."
    return Findings(
        method=f"{method} One counter with at most {MAX_REPLICAS} replicas is placed by search, at the lowest sync "
        f"rate that meets the staleness at a unit rate of {DEFAULT_UNIT_RATE:g}. Loads are in percent of that with "
        "one replica.",
        rows=rows,
        summary=columns(rows, "networks", "staleness", *shown),
        chart=Chart(panels, columns=len(panels), alike=True),
        remarks=[f"Left out: {reason}" for reason in left_out],
    )


def _check(settings: Settings) -> None:
    """Without the Topology Zoo there is still the grid."""
    with suppress(RunError):
        find_sources(settings)


STUDY = Study(
    "schemes",
    "Load against staleness, for one replica, a mesh and a tree",
    _conduct,
    default_runs=5,
    flags=("max_switches", "networks"),
    check=_check,
)
