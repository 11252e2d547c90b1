"""Time the solvers against each other, and against the sizes that the planner promises. Prints a Markdown table."""

import multiprocessing
import resource
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from statistics import median

from bench.table import heading, row
from p4replica.api import load, plan
from p4replica.planner.plan import Plan
from p4replica.planner.solve import DEFAULT_TIME_LIMIT

SEEDS = (1, 2, 3)
SPEED_UP = 50
MOST_BYTES = 2e9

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


def main() -> None:
    """Run every comparison once, and print each row as it is known."""
    heading("Planner, on a grid", "Measured", "Target", "Result")
    for rows in (_against_ilp(), _proofs(), _against_pmr(), _largest()):
        for case, measured, target, passed in rows:
            row(case, measured, target, "pass" if passed else "miss")


if __name__ == "__main__":
    main()
