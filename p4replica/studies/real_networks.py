"""`real-networks`: what replication saves on each of a set of networks."""

import math
import statistics

from p4replica.studies.chart import Chart, Panel, Series
from p4replica.studies.means import Record, columns, grouped, means, percent_saved
from p4replica.studies.samples import ZOO_CREDIT, Sample, find_sources, read_samples
from p4replica.studies.study import Findings, Perform, Rows, Settings, Study, Task
from p4replica.studies.trial import Trial, replicas_of

_MOST_PLACEMENTS = 1e8
"""Above this, `search` takes the place of `exact`. A size decides and not a clock, so that every machine agrees."""
_NAMED = 15


def _run(sample: Sample, max_replicas: int, sync_rate: float, seed: int) -> list[Record]:
    trial = Trial(sample.scenario(seed), seed)
    network = sample.network
    switches = len(network.switches)
    proven = math.comb(switches, min(max_replicas, switches // 2)) <= _MOST_PLACEMENTS
    plan = trial.optimum(max_replicas, sync_rate) if proven else trial.plan("search", max_replicas, sync_rate)
    references = trial.references()
    record = {
        "seed": seed,
        "network": network.name,
        "source": sample.source,
        "switches": switches,
        "links": len(network.links),
        "traffic": sample.traffic,
        "flows": len(plan.flows),
        "status": "optimal" if proven else "feasible",
        "replicas": replicas_of(plan),
        "total": plan.load.total,
        **references,
        "saving_percent": percent_saved(references["one_replica"], plan.load.total),
        "most_saving_percent": percent_saved(references["one_replica"], references["shortest_paths"]),
    }
    return [record]


def _chart(rows: Rows, best: Rows) -> Chart:
    saved = "load saved over one replica (%)"
    every = [Series("network", rows, "saving_percent", 0, line=False)]
    named = [
        Series("with replicas", best, "saving_percent", 0, line=False),
        Series("if no flow had a detour", best, "most_saving_percent", 1, line=False),
    ]
    panels = [
        Panel("Every network", "switches", "switches", saved, every, log_x=True, from_zero=True),
        Panel("The networks that gain most", "network", "", saved, named),
    ]
    return Chart(panels)


def _conduct(settings: Settings, perform: Perform) -> Findings:
    samples, left_out = read_samples(settings)
    records = perform(
        Task(_run, (sample, settings.max_replicas, settings.sync_rate, seed))
        for seed in settings.seeds
        for sample in samples
        if sample.is_random or seed == settings.seeds[0]
    )
    averaged = "replicas", "total", "one_replica", "shortest_paths", "saving_percent", "most_saving_percent"
    rows = [
        {**point, "runs": len(runs), **means(runs, *averaged)}
        for point, runs in grouped(records, "network", "source", "switches", "links", "traffic", "flows", "status")
    ]
    ranked = sorted(rows, key=lambda row: -row["saving_percent"].value)
    savings = [row["saving_percent"].value for row in ranked]
    best = ranked[:_NAMED]
    origin = ZOO_CREDIT if settings.networks is None else "a folder of files"
    traffic = f"{settings.traffic} traffic" if settings.traffic else "its own demands, or else uniform traffic"
    return Findings(
        method=f"Networks from {origin}, each with {traffic}. Every flow passes one state with at most "
        f"{settings.max_replicas} replicas and a sync rate of {settings.sync_rate:g}, and links have no capacity. "
        "Traffic that is not random is run once. The table has the networks that gain most.",
        rows=rows,
        summary=columns(best, "network", "switches", "traffic", "replicas", "saving_percent"),
        chart=_chart(rows, best),
        remarks=[
            f"Replication saves {savings[-1]:.1f}% to {savings[0]:.1f}% of the load with one replica, and "
            f"{statistics.median(savings):.1f}% in the median. The plans are proven optimal on "
            f"{sum(row['status'] == 'optimal' for row in rows)} of {len(rows)} networks.",
            *(f"Left out: {reason}" for reason in left_out),
        ],
    )


STUDY = Study(
    "real-networks",
    "What replication saves on real networks",
    _conduct,
    default_runs=5,
    flags=("max_switches", "networks", "traffic", "max_replicas", "sync_rate"),
    check=find_sources,
)
