"""Play one seeded history after another, until so many plan changes have been checked."""

import itertools
import os
import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor

from bench.simulation.history import draw
from bench.simulation.trial import fault_in, shrink
from bench.table import heading, row

PLAN_CHANGES = 10_000
SEEDS_AT_ONCE = 16


def account_of(seed: int) -> str:
    """The shortest history that still breaks a guarantee, and what it breaks."""
    history = shrink(draw(seed))
    return f"{history}\n{fault_in(history)[0]}\nReplay it with: python -m bench.simulation {seed}"


def main(plan_changes: int = PLAN_CHANGES, first_seed: int = 0) -> None:
    """Print what was played, or exit with an account of the first history that breaks a guarantee."""
    seeds = itertools.count(first_seed)
    changes = histories = 0
    steps: Counter[str] = Counter()
    with ProcessPoolExecutor(os.cpu_count()) as pool:
        while changes < plan_changes:
            batch = [draw(seed) for seed in itertools.islice(seeds, SEEDS_AT_ONCE)]
            for history, (fault, made) in zip(batch, pool.map(fault_in, batch), strict=True):
                if fault:
                    sys.exit(account_of(history.seed))
                changes += made
                histories += 1
                steps.update(step.kind for step in history.steps)
    heading("Histories", "Plan changes", "Steps")
    row(histories, f"{changes:,}", ", ".join(f"{count:,} {kind}" for kind, count in steps.most_common()))
    print("\nNo guarantee was broken.")
