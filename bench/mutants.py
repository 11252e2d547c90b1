"""How many small faults in the code that moves state and rolls out plans the tests catch.

Cosmic Ray makes the mutants. Each is put into a copy of the checkout, and meets the tests that run its line until one
fails. Those that survive are printed as diffs. For another sample, run `python -m bench.mutants --seed N`.
"""

import argparse
import difflib
import itertools
import os
import random
import re
import resource
import shutil
import subprocess
import sys
import tempfile
from collections import Counter, defaultdict
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import parso
from cosmic_ray import plugins
from cosmic_ray.ast import ast_nodes
from cosmic_ray.mutating import mutate_code
from coverage import CoverageData
from pytest import ExitCode

from bench.table import heading, row

ROOT = Path(__file__).parents[1]
CORE = ROOT / "p4replica/controller/core"
SOURCES = [CORE / "rollout.py", *sorted((CORE / "migration").glob("*.py"))]
MUTANTS = 60
SEED = 1
TESTS = [
    "tests/simulation",
    "tests/controller",
    "tests/policy/test_keyed_states.py",
    "tests/policy/test_full_states.py",
]
# A test of the simulation itself may fail because a harmless mutant changes the course of its seed.
MARKS = "not emulation and not planted"
EMULATED_TESTS = {"upgrade.py": ["tests/live/test_upgrade.py"], "backup.py": ["tests/live/test_upgrade.py"]}
"""By source, the tests that come last. They alone have a switch with the first release's program."""
QUICK_SECONDS = 2.0
# These limits catch a mutant that makes a test hang, or take all memory.
QUICK_TIMEOUT = 20
SLOW_TIMEOUT = 150
MOST_BYTES = 2 * 2**30

# Cosmic Ray asks parso for this Python's grammar, and the parso that p4runtime-shell pins has none after 3.9.
parso.parse = partial(parso.parse, version="3.9")


@dataclass(frozen=True)
class Mutant:
    """One operator of Cosmic Ray, applied at one of the places in a file where it can be."""

    path: Path
    operator: str
    occurrence: int
    lines: range = field(repr=False)
    """The lines of its statement, up to its own."""

    def source(self) -> str:
        """The text of the file with the fault in it."""
        return str(mutate_code(self.path.read_text(), plugins.get_operator(self.operator)(), self.occurrence))

    def diff(self) -> str:
        """The lines that it changes."""
        name = str(self.path.relative_to(ROOT))
        lines = difflib.unified_diff(self.path.read_text().splitlines(), self.source().splitlines(), name, name, n=0)
        return "\n".join(line.rstrip() for line in list(lines)[1:])


def _is_annotation(node: Any) -> bool:
    """Whether a node is part of a type annotation, where a fault changes nothing that runs."""
    while node.parent:
        before = node.get_previous_sibling()
        if before == "->" or (before == ":" and node.parent.type in ("tfpdef", "annassign")):
            return True
        node = node.parent
    return False


def _lines_up_to(node: Any) -> range:
    """The lines from the start of a node's statement to the node. Python need not report each of them as run."""
    statement = node
    while statement.parent and statement.parent.type not in ("suite", "file_input"):
        statement = statement.parent
    return range(statement.start_pos[0], node.start_pos[0] + 1)


def _mutants_by_place(path: Path) -> list[list[Mutant]]:
    """Group a file's mutants by their place in it, so that a `+` with eleven replacements is drawn no more often."""
    nodes = list(ast_nodes(parso.parse(path.read_text())))
    by_place = defaultdict(list)
    for name in plugins.operator_names():
        operator = plugins.get_operator(name)
        # A power of numbers as large as ours would only exhaust the machine's memory.
        if operator.arguments() or name.endswith(("NoOp", "_Pow")):
            continue
        places = [(node, place) for node in nodes for place in operator().mutation_positions(node)]
        for occurrence, (node, place) in enumerate(places):
            if not _is_annotation(node):
                by_place[place].append(Mutant(path, name, occurrence, _lines_up_to(node)))
    return [by_place[place] for place in sorted(by_place)]


def _compiles(mutant: Mutant) -> bool:
    try:
        compile(mutant.source(), mutant.path, "exec")
    except SyntaxError:
        return False
    return True


def draw(seed: int, count: int) -> list[Mutant]:
    """A seeded sample of mutants that compile, with at most one at each place."""
    chance = random.Random(seed)
    places = [mutants for path in SOURCES for mutants in _mutants_by_place(path)]
    chance.shuffle(places)
    candidates = (chance.choice(sorted(mutants, key=repr)) for mutants in places)
    return list(itertools.islice(filter(_compiles, candidates), count))


def _pytest(checkout: Path, arguments: Sequence[str], **environment: str) -> subprocess.CompletedProcess[str]:
    """Run a checkout's tests, up to the first that fails."""
    command = [sys.executable, "-m", "pytest", "-x", "--tb=no", "-rfE", "-k", "not bmv2", *arguments]
    environment = {**os.environ, "PYTHONPATH": str(checkout), **environment}
    return subprocess.run(command, cwd=checkout, env=environment, capture_output=True, text=True, check=False)


def _failure_in(run: subprocess.CompletedProcess[str]) -> str | None:
    """The test that ended a run, or None if all passed."""
    if run.returncode == ExitCode.OK:
        return None
    failure = re.search(r"^(?:FAILED|ERROR) (.+?)(?: - .*)?$", run.stdout, re.MULTILINE)
    if not failure and run.returncode > 0 and "conftest" not in run.stderr:
        sys.exit(f"error: pytest could not run the tests:\n{run.stdout}{run.stderr}")
    return failure[1] if failure else f"pytest's exit status {run.returncode}"


class Suite:
    """The tests, with the lines that each runs and the time that it takes. Making it runs them all once."""

    def __init__(self) -> None:
        self._seconds: defaultdict[str, float] = defaultdict(float)
        self._catches: Counter[str] = Counter()
        with tempfile.TemporaryDirectory(prefix="p4replica-mutants-") as folder:
            record = str(Path(folder, "coverage"))
            options = [f"--cov={CORE}", "--cov-context=test", "--cov-report=", "--durations=0", "--durations-min=0"]
            run = _pytest(ROOT, [*options, "-m", MARKS, *TESTS], COVERAGE_FILE=record)
            emulated = sorted(set(itertools.chain(*EMULATED_TESTS.values())))
            if failure := _failure_in(run) or _failure_in(_pytest(ROOT, emulated)):
                sys.exit(f"error: the tests fail without any mutant: {failure}")
            coverage = CoverageData(record)
            coverage.read()
            self._contexts = {path: coverage.contexts_by_lineno(str(path)) for path in SOURCES}
        for seconds, test in re.findall(r"^([\d.]+)s (?:setup|call) +(.+)$", run.stdout, re.MULTILINE):
            self._seconds[test] += float(seconds)

    def tests_of(self, mutant: Mutant) -> list[str]:
        """The tests that run a mutant's statement. Those that have caught most mutants for their time come first."""
        by_line = self._contexts[mutant.path]
        tests = {context.rpartition("|")[0] for line in mutant.lines for context in by_line.get(line, ())}
        if "" in tests:
            # The statement runs when its module is imported, so any test that runs these sources may depend on it.
            contexts = (context for by_line in self._contexts.values() for at in by_line.values() for context in at)
            tests = {context.rpartition("|")[0] for context in contexts} - {""}
        return sorted(tests, key=lambda test: self._seconds[test] / (1 + 10 * self._catches[test]))

    def caught_by(self, mutant: Mutant) -> str | None:
        """The first test that a mutant fails, or None if it survives."""
        tests = self.tests_of(mutant)
        stages = [
            ([test for test in tests if self._seconds[test] <= QUICK_SECONDS], QUICK_TIMEOUT),
            ([test for test in tests if self._seconds[test] > QUICK_SECONDS], SLOW_TIMEOUT),
            (EMULATED_TESTS.get(mutant.path.name, []), SLOW_TIMEOUT),
        ]
        with tempfile.TemporaryDirectory(prefix="p4replica-mutant-") as folder:
            checkout = Path(folder, "checkout")
            shutil.copytree(ROOT, checkout, ignore=shutil.ignore_patterns(".venv", "results", ".*_cache"))
            (checkout / mutant.path.relative_to(ROOT)).write_text(mutant.source())
            for stage, timeout in stages:
                if stage and (failure := _failure_in(_pytest(checkout, [f"--timeout={timeout}", *stage]))):
                    self._catches[failure] += 1
                    return failure
        return None


def main(seed: int = SEED, count: int = MUTANTS, jobs: int | None = None) -> None:
    """Test the checkout itself and a sample of mutants, and print the survivors and the share that is caught."""
    resource.setrlimit(resource.RLIMIT_DATA, (MOST_BYTES, resource.getrlimit(resource.RLIMIT_DATA)[1]))
    suite = Suite()
    mutants = draw(seed, count)
    caught = 0
    with ThreadPoolExecutor(jobs or os.cpu_count()) as pool:
        for mutant, test in zip(mutants, pool.map(suite.caught_by, mutants), strict=True):
            if test:
                caught += 1
                print(f"{mutant.path.name}:{mutant.lines[-1]} is caught by {test}", file=sys.stderr)
            else:
                print(f"```diff\n{mutant.diff()}\n```\n", flush=True)
    heading("Seed", "Mutants", "Caught", "Share")
    row(seed, len(mutants), caught, f"{caught / len(mutants):.0%}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m bench.mutants", description=__doc__)
    parser.add_argument("--seed", type=int, default=SEED)
    parser.add_argument("--count", type=int, default=MUTANTS, metavar="N", help="draw N mutants")
    parser.add_argument("--jobs", type=int, metavar="N", help="test N at a time (default: one for each core)")
    main(**vars(parser.parse_args()))
