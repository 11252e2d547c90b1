"""Play one seeded history after another, until so many plan changes have been checked."""

import itertools
import os
import sys
from collections import Counter
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from typing import NamedTuple

from bench.simulation import maps
from bench.simulation.history import History, draw
from bench.simulation.trial import Outcome, Trial, outcome_of, shrink
from bench.table import heading, row

FIRST_SEED = 700_000
SEEDS_PER_JOB = 8


class Series(NamedTuple):
    """A way to draw histories, and to play them."""

    draw: Callable[[int], History]
    trial_class: type[Trial]
    plan_changes: int
    """How many the benchmark plays."""
    checked: str
    """What the `readings` of its outcomes are."""

    def play(self, history: History, aloud: bool = False) -> Outcome:
        """With `aloud`, print the controllers' logs."""
        return outcome_of(history, aloud, self.trial_class)

    def account_of(self, seed: int) -> str:
        """The shortest history that still breaks a guarantee, and what it breaks."""
        history = shrink(self.draw(seed), self.trial_class)
        return f"{history}\n{self.play(history).fault}"


GENERAL = Series(draw, Trial, 10_000, "Readings checked")
OF_MAPS = Series(maps.draw, maps.MapTrial, 3_000, "Conflicts of a map checked")


def _play(series: Series, first_seed: int, plan_changes: int, jobs: int) -> Iterator[tuple[History, Outcome]]:
    """Play the seeds in order, up to the one that completes the number of plan changes."""
    seeds = itertools.count(first_seed)
    with ProcessPoolExecutor(jobs) as pool:
        while True:
            batch = [series.draw(seed) for seed in itertools.islice(seeds, SEEDS_PER_JOB * jobs)]
            for history, outcome in zip(batch, pool.map(series.play, batch), strict=True):
                yield history, outcome
                plan_changes -= outcome.plan_changes
                if plan_changes <= 0:
                    pool.shutdown(cancel_futures=True)
                    return


def run(series: Series, plan_changes: int, first_seed: int = FIRST_SEED, jobs: int | None = None) -> None:
    """Name each seed that breaks a guarantee, print what was played, and exit with an error if any did."""
    outcomes = []
    steps: Counter[str] = Counter()
    for history, outcome in _play(series, first_seed, plan_changes, jobs or os.cpu_count() or 1):
        outcomes.append(outcome)
        steps.update(step.kind for step in history.steps)
        if outcome.fault:
            print(f"Seed {history.seed}: {outcome.fault}\n", flush=True)

    faults = sum(bool(outcome.fault) for outcome in outcomes)
    heading("Seeds", "Plan changes", series.checked, "Steps", "Guarantees broken")
    row(
        f"{first_seed} to {first_seed + len(outcomes) - 1}",
        f"{sum(outcome.plan_changes for outcome in outcomes):,}",
        f"{sum(outcome.readings for outcome in outcomes):,}",
        ", ".join(f"{count:,} {kind}" for kind, count in steps.most_common()),
        faults,
    )
    if faults:
        replay = f"python -m bench.simulation {'--map ' if series is OF_MAPS else ''}SEED"
        sys.exit(f"error: a guarantee was broken. Replay and shrink a seed with: {replay}")


def main() -> None:
    run(GENERAL, GENERAL.plan_changes)
    print()
    run(OF_MAPS, OF_MAPS.plan_changes)
