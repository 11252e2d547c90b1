"""Time the solvers against each other, and against the sizes that the planner promises. Prints Markdown tables."""

import multiprocessing
import resource
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from statistics import median
from typing import Any

from bench.table import heading, row
from p4replica.api import load, plan
from p4replica.controller.core.config.settings import Solving
from p4replica.controller.core.replanning.failures import SOLVER_SECONDS, plan_parts, working_parts
from p4replica.planner.model.plan import Plan
from p4replica.planner.solve import AUTO_TIME_LIMIT, DEFAULT_TIME_LIMIT

SEEDS = (1, 2, 3)
SPEED_UP = 50
MOST_BYTES = 2e9
TREE_SAVING = 0.06
MAPS = Path(__file__).parents[2] / "shared" / "networks"
"""The Topology Zoo's own files. Without them, the rows of real networks are left out."""
PROVEN_SIDES = range(24, 101, 8)

Row = tuple[str, str, str, bool]


def _solved(network: str, replicas: int, solver: str) -> list[Plan]:
    return [plan(load(network, max_replicas=replicas, seed=seed), solver=solver, seed=seed) for seed in SEEDS]


def _seconds(plans: list[Plan]) -> float:
    return median(each.seconds for each in plans)


def _against_ilp() -> Iterator[Row]:
    ilp = _solved("manhattan6", 7, "ilp")
    for solver in ("exact", "search"):
        plans = _solved("manhattan6", 7, solver)
        ratio = _seconds(ilp) / _seconds(plans)
        excess = max(ours.value / theirs.value - 1 for ours, theirs in zip(plans, ilp, strict=True))
        yield (
            f"`{solver}` and `ilp`, 36 switches, C ≤ 7",
            f"{_seconds(plans):.3f} s and {_seconds(ilp):.2f} s: {ratio:.0f}×; load {excess:+.1%}",
            f"at least {SPEED_UP}×",
            ratio >= SPEED_UP,
        )


def _proofs() -> Iterator[Row]:
    for side, replicas in ((11, 7), (20, 3)):
        plans = _solved(f"manhattan{side}", replicas, "exact")
        proven = sum(each.status == "optimal" for each in plans)
        yield (
            f"`exact`, {side**2} switches, C ≤ {replicas}",
            f"{proven} of {len(plans)} proven; {_seconds(plans):.2f} s, at most {max(p.seconds for p in plans):.2f} s",
            f"proven in {DEFAULT_TIME_LIMIT:g} s",
            proven == len(plans),
        )


def _against_pmr() -> Iterator[Row]:
    for replicas in (4, 8):
        search, pmr = (_solved("manhattan32", replicas, solver) for solver in ("search", "pmr"))
        ratios = [ours.value / theirs.value for ours, theirs in zip(search, pmr, strict=True)]
        yield (
            f"`search` and `pmr`, 1,024 switches, C ≤ {replicas}",
            f"{_seconds(search):.2f} s and {_seconds(pmr):.2f} s; load {min(ratios):.3f} to {max(ratios):.3f} of PMR's",
            "no slower, no worse",
            _seconds(search) <= _seconds(pmr) and max(ratios) <= 1,
        )


def _plan_large(solver: str) -> tuple[float, int, float]:
    """Seconds from the network's name to a validated plan, peak bytes, and the gap to the bound."""
    started = time.perf_counter()
    large = plan("manhattan100", max_replicas=16, solver=solver)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024
    return time.perf_counter() - started, peak, 1 - large.lower_bound / large.value


def _largest() -> Iterator[Row]:
    # A process of its own, since peak memory is counted by process.
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        seconds, peak, gap = pool.submit(_plan_large, "search").result()
    yield (
        "`search`, 10,000 switches, C ≤ 16",
        f"{seconds:.1f} s, {peak / 1e9:.2f} GB; gap to the bound {gap:.1%}",
        f"{DEFAULT_TIME_LIMIT:g} s, {MOST_BYTES / 1e9:g} GB",
        seconds <= DEFAULT_TIME_LIMIT and peak <= MOST_BYTES,
    )


def _gap(case: str, source: Any, target: float, **flags: Any) -> Row:
    gaps, seconds, proven = [], [], 0
    for seed in SEEDS:
        each = plan(source, seed=seed, **flags)
        gaps.append(1 - each.lower_bound / each.value)
        seconds.append(each.seconds)
        proven += each.status == "optimal"
        # A plan may hold half a million routes.
        del each
    return (
        case,
        f"gap at most {max(gaps):.1%}; {proven} of {len(SEEDS)} proven; at most {max(seconds):.1f} s",
        f"{100 * target:g}% in {AUTO_TIME_LIMIT:g} s",
        max(gaps) <= target and max(seconds) <= AUTO_TIME_LIMIT,
    )


def _gaps() -> Iterator[Row]:
    states = {name: {"max_replicas": 4, "sync_rate": rate} for name, rate in zip("abc", (0.5, 1, 2), strict=True)}
    chain = {"topology": "manhattan10", "states": states}
    yield _gap("manhattan10, a chain of three states, C ≤ 4, sync rates 0.5, 1 and 2", chain, 0.06)
    for name in ("manhattan14", "manhattan20"):
        yield _gap(f"{name}, C ≤ 7", name, 0.03, max_replicas=7)
    if MAPS.is_dir():
        geant, kdl = (load(MAPS / f"{name}.gml", traffic="all-pairs") for name in ("Geant2012", "Kdl"))
        yield _gap("Geant2012, all pairs, congestion", geant, 0.035, objective="congestion")
        yield _gap("Kdl, all pairs", kdl, 0.03)


def _tree() -> Iterator[Row]:
    flags: dict[str, Any] = {"staleness": 0.1, "max_replicas": 32}
    pairs = [[plan("manhattan11", seed=seed, scheme=each, **flags) for each in ("mesh", "tree")] for seed in SEEDS]
    savings = [1 - tree.value / mesh.lower_bound for mesh, tree in pairs]
    gap = max(1 - tree.lower_bound / tree.value for _, tree in pairs)
    yield (
        "Tree and mesh, 121 switches, C ≤ 32, staleness 0.1 s",
        f"{min(savings):.1%} to {max(savings):.1%} below the mesh's optimum; gap at most {gap:.1%}",
        f"{TREE_SAVING:.0%} in {AUTO_TIME_LIMIT:g} s",
        min(savings) >= TREE_SAVING,
    )


def _largest_proof() -> Iterator[Row]:
    """One seed, and a grid after the other until one is not proven."""
    measured = "none"
    for side in PROVEN_SIDES:
        each = plan(f"manhattan{side}", max_replicas=7, solver="exact")
        if each.status != "optimal":
            measured += f"; {side**2:,} end at a gap of {1 - each.lower_bound / each.value:.2%}"
            break
        measured = f"{side**2:,} switches in {each.seconds:.1f} s"
    case = f"`exact`, the largest grid with a side in steps of {PROVEN_SIDES.step}, C ≤ 7"
    yield case, measured, f"over 121 proven in {DEFAULT_TIME_LIMIT:g} s", not measured.startswith("none")


def _failover() -> Iterator[Row]:
    seconds = []
    for intended in _solved("manhattan16", 7, "search"):
        network, started = intended.scenario.network, time.perf_counter()
        left = set(network.switches) - {intended.replicas["count"][0]}
        parts = working_parts(network, left, [(link.a, link.b) for link in network.links], ())
        plan_parts(intended, parts, Solving())
        seconds.append(time.perf_counter() - started)
    case = "Failover from a lost replica, 256 switches, C ≤ 7"
    yield case, f"at most {max(seconds):.2f} s", f"{SOLVER_SECONDS:g} s", max(seconds) <= SOLVER_SECONDS


def _table(title: str, *parts: Iterator[Row]) -> None:
    heading(title, "Measured", "Target", "Result")
    for rows in parts:
        for case, measured, target, passed in rows:
            row(case, measured, target, "pass" if passed else "miss")


def main() -> None:
    """Run every comparison once, and print each row as it is known."""
    rows = _against_ilp(), _proofs(), _against_pmr(), _largest(), _largest_proof(), _tree(), _failover()
    _table("Planner, on a grid", *rows)
    print()
    _table("Gap of `auto`", _gaps())
    if not MAPS.is_dir():
        print(f"\nGeant2012 and Kdl are left out: put the Topology Zoo's GML files into {MAPS}")


if __name__ == "__main__":
    main()
