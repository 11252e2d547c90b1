"""Play one seeded history after another, until so many plan changes have been checked."""

import itertools
import os
import sys
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor

from bench.simulation.history import History, draw
from bench.simulation.trial import Outcome, outcome_of, shrink
from bench.table import heading, row

PLAN_CHANGES = 10_000
FIRST_SEED = 700_000
SEEDS_PER_JOB = 8


def account_of(seed: int) -> str:
    """The shortest history that still breaks a guarantee, and what it breaks."""
    history = shrink(draw(seed))
    return f"{history}\n{outcome_of(history).fault}"


def _play(first_seed: int, plan_changes: int, jobs: int) -> Iterator[tuple[History, Outcome]]:
    """Play the seeds in order, up to the one that completes the number of plan changes."""
    seeds = itertools.count(first_seed)
    with ProcessPoolExecutor(jobs) as pool:
        while True:
            batch = [draw(seed) for seed in itertools.islice(seeds, SEEDS_PER_JOB * jobs)]
            for history, outcome in zip(batch, pool.map(outcome_of, batch), strict=True):
                yield history, outcome
                plan_changes -= outcome.plan_changes
                if plan_changes <= 0:
                    pool.shutdown(cancel_futures=True)
                    return


def main(plan_changes: int = PLAN_CHANGES, first_seed: int = FIRST_SEED, jobs: int | None = None) -> None:
    """Name each seed that breaks a guarantee, print what was played, and exit with an error if any did."""
    outcomes = []
    steps: Counter[str] = Counter()
    for history, outcome in _play(first_seed, plan_changes, jobs or os.cpu_count() or 1):
        outcomes.append(outcome)
        steps.update(step.kind for step in history.steps)
        if outcome.fault:
            print(f"Seed {history.seed}: {outcome.fault}\n", flush=True)

    faults = sum(bool(outcome.fault) for outcome in outcomes)
    heading("Seeds", "Plan changes", "Readings checked", "Steps", "Guarantees broken")
    row(
        f"{first_seed} to {first_seed + len(outcomes) - 1}",
        f"{sum(outcome.plan_changes for outcome in outcomes):,}",
        f"{sum(outcome.readings for outcome in outcomes):,}",
        ", ".join(f"{count:,} {kind}" for kind, count in steps.most_common()),
        faults,
    )
    if faults:
        sys.exit("error: a guarantee was broken. Replay and shrink a seed with: python -m bench.simulation SEED")
