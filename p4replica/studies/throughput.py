"""`throughput`: the goodput and delay of three plans as the offered load rises, on links with a rate."""

from functools import lru_cache
from itertools import product
from typing import Any

from p4replica.controller.runtime.frames import udp_payload_size
from p4replica.emulation.network.switch_targets import choose_target
from p4replica.emulation.traffic.latency import Latencies
from p4replica.planner.model.plan import Plan
from p4replica.planner.solve import DEFAULT_TIME_LIMIT, solve
from p4replica.studies.abilene import ABILENE
from p4replica.studies.chart import Chart, Panel, Series
from p4replica.studies.means import Record, columns, grouped, means, where
from p4replica.studies.study import Findings, Perform, Rows, Settings, Study, Task
from p4replica.studies.switch_runs import check_can_emulate, measure_quietly
from p4replica.studies.trial import replicas_of
from p4replica.topologies.load import load_scenario
from p4replica.topologies.model import DEFAULT_MAX_REPLICAS, DEFAULT_SYNC_RATE

BW = 0.5
"""The rate of every link, in Mbit/s. Links must be full long before a small machine's BMv2 is."""
GRID_DELAY = "2ms"
SHARES = (0.05, 0.15, 0.25, 0.4, 0.6)
"""Each flow's payload, as a share of a link's rate."""
NETWORKS: dict[str, dict[str, Any]] = {
    "4×4 grid": {"source": "manhattan4", "link": {"bw": BW, "delay": GRID_DELAY}},
    "Abilene": {"source": {"topology": ABILENE}, "link": {"bw": BW}, "shape": True},
}
PLANS = {
    "one replica": (1, "total"),
    "least total load": (DEFAULT_MAX_REPLICAS, "total"),
    "least congestion": (DEFAULT_MAX_REPLICAS, "congestion"),
}
_MEASURED = "goodput_mbps", "delay_median_ms", "delay_p99_ms", "dropped_percent"


@lru_cache(maxsize=1)
def _plan(network: str, kind: str, seed: int) -> Plan:
    max_replicas, objective = PLANS[kind]
    scenario = load_scenario(**NETWORKS[network], seed=seed, max_replicas=max_replicas)
    plan = solve(scenario, objective=objective, time_limit=DEFAULT_TIME_LIMIT, seed=seed)
    if plan.interrupted:
        raise KeyboardInterrupt
    return plan


def _run(network: str, kind: str, share: float, target: str, duration: float, seed: int) -> list[Record]:
    plan = _plan(network, kind, seed)
    run = measure_quietly(plan, target, duration, share * BW * 1e6 / (8 * udp_payload_size()))
    latencies = Latencies(run.latencies)
    record = {
        "seed": seed,
        "target": run.target,
        "network": network,
        "plan": kind,
        "status": plan.status,
        "replicas": replicas_of(plan),
        "max_link": plan.load.max_link,
        "offered_mbps": round(share * BW * len(plan.flows), 6),
        "goodput_mbps": sum(service.goodput for service in run.services),
        "delay_median_ms": latencies.percentile(50) or 0,
        "delay_p99_ms": latencies.percentile(99) or 0,
        "dropped_percent": 100 * run.frames.link_dropped / max(run.frames.sent, 1),
        "problems": "; ".join(run.problems),
    }
    return [record]


def _panels(rows: Rows, y: str, label: str, *, log_y: bool = False) -> list[Panel]:
    return [
        Panel(
            network,
            "offered_mbps",
            "offered load of all flows (Mbit/s)",
            label,
            [Series(kind, where(rows, network=network, plan=kind), y, style) for style, kind in enumerate(PLANS)],
            log_y=log_y,
            from_zero=not log_y,
        )
        for network in NETWORKS
    ]


def _remarks(highest: Rows, records: Rows) -> list[str]:
    """Say what replicas gain at the highest load, and how many plans were not proven."""
    remarks = []
    for network in NETWORKS:
        one_replica, *others = where(highest, network=network)
        base = one_replica["goodput_mbps"].value
        if base:
            gains = [f"{row['goodput_mbps'].value / base:.2f}× with {row['plan']}" for row in others]
            remarks.append(f"{network}, at the highest load: one replica's goodput grows {' and '.join(gains)}.")
    unproven = {(run["network"], run["plan"], run["seed"]) for run in records if run["status"] != "optimal"}
    if unproven:
        remarks.append(f"{len(unproven)} of the plans were the best found in {DEFAULT_TIME_LIMIT:g} s, and not proven.")
    return remarks


def _conduct(settings: Settings, perform: Perform) -> Findings:
    # Named now, so that a resumed study never mixes the two targets.
    target = choose_target(settings.target)
    records = perform(
        Task(_run, (network, kind, share, target, settings.duration, seed))
        for seed, network, kind, share in product(settings.seeds, NETWORKS, PLANS, SHARES)
    )
    rows = [
        {
            **point,
            "runs": len(runs),
            **means(runs, "replicas", "max_link", *_MEASURED),
            "runs_with_problems": sum(bool(run["problems"]) for run in runs),
        }
        for point, runs in grouped(records, "target", "network", "plan", "offered_mbps")
    ]
    highest = [curve[-1] for _, curve in grouped(rows, "network", "plan")]
    panels = _panels(rows, "goodput_mbps", "goodput (Mbit/s)")
    panels += _panels(rows, "delay_median_ms", "median one-way delay (ms)", log_y=True)
    return Findings(
        method=f"Uniform traffic through one state with at most {DEFAULT_MAX_REPLICAS} replicas and a sync rate of "
        f"{DEFAULT_SYNC_RATE:g}, for {settings.duration:g} s on the {target} target. Links carry {BW:g} Mbit/s, with a "
        f"delay of {GRID_DELAY} on the grid and that of the great circle on Abilene. Offered load and goodput are UDP "
        "payload. Each run draws new traffic, and the intervals come from that. The table has the highest load.",
        rows=rows,
        summary=columns(highest, "network", "plan", "offered_mbps", *_MEASURED[:2]),
        chart=Chart(panels),
        remarks=_remarks(highest, records),
        problems=[
            f"seed {run['seed']}, {run['network']}, {run['plan']}, {run['offered_mbps']:g} Mbit/s: {run['problems']}"
            for run in records
            if run["problems"]
        ],
    )


STUDY = Study(
    "throughput",
    "Goodput and delay on links with a rate",
    _conduct,
    default_runs=3,
    flags=("target", "duration"),
    check=check_can_emulate,
    emulates=True,
)
