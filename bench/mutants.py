"""How many small faults in the code that moves state and rolls out plans the tests catch.

Cosmic Ray makes the mutants. Each is tested in a copy of the checkout, and those that survive are printed as diffs.
"""

import difflib
import itertools
import os
import random
import re
import shutil
import subprocess
import sys
import tempfile
from collections import defaultdict
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import parso
from cosmic_ray import plugins
from cosmic_ray.ast import ast_nodes
from cosmic_ray.mutating import mutate_code
from pytest import ExitCode

from bench.table import heading, row

ROOT = Path(__file__).parents[1]
CORE = ROOT / "p4replica/controller/core"
SOURCES = [CORE / "rollout.py", *sorted((CORE / "migration").glob("*.py"))]
MUTANTS = 60
SEED = 1
# The quickest to fail come first.
TESTS = [
    "tests/controller/test_arithmetic.py",
    "tests/controller/test_window_clocks.py",
    "tests/simulation/test_moves.py",
    "tests/simulation/test_trees.py",
    "tests/simulation/test_overlapping_faults.py",
    "tests/simulation/test_windows.py",
    "tests/controller/test_fill.py",
    "tests/controller/test_failed_changes.py",
    "tests/simulation/test_policy_ids.py",
    "tests/policy/test_keyed_states.py",
    "tests/simulation/test_seeds.py::test_no_guarantee_is_broken",
]
FORMAT_2_TESTS = ["tests/controller/test_format_2.py", "tests/live/test_keyed_upgrade.py"]
UPGRADE_TESTS = ["tests/controller/test_format_2.py", *TESTS, "tests/live/test_upgrade.py"]
TESTS_OF = {"format_2.py": FORMAT_2_TESTS, "upgrade.py": UPGRADE_TESTS, "backup.py": UPGRADE_TESTS}
"""The sources that have other tests than TESTS."""
STAGES = ("not slow and not emulation", "slow or emulation")
"""The marks of the tests that run first, and of the rest."""
# A mutant that makes a test hang is caught by this limit.
TEST_SECONDS = 120

# Cosmic Ray asks parso for this Python's grammar, and the parso that p4runtime-shell pins has none after 3.9.
parso.parse = partial(parso.parse, version="3.9")


@dataclass(frozen=True)
class Mutant:
    """One operator of Cosmic Ray, applied at one of the places in a file where it can be."""

    path: Path
    operator: str
    occurrence: int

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
                by_place[place].append(Mutant(path, name, occurrence))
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


def first_failure(path: Path, source: str, tests: Sequence[str]) -> str | None:
    """The first test that fails in a copy of the checkout where one file has this text, or None if all pass."""
    with tempfile.TemporaryDirectory(prefix="p4replica-mutant-") as name:
        copy = Path(name, "checkout")
        shutil.copytree(ROOT, copy, ignore=shutil.ignore_patterns(".venv", "results", ".*_cache"))
        (copy / path.relative_to(ROOT)).write_text(source)
        environment = {**os.environ, "PYTHONPATH": str(copy)}
        options = ["-x", "--tb=no", "-rfE", "-k", "not bmv2", f"--timeout={TEST_SECONDS}"]
        for marks in STAGES:
            command = [sys.executable, "-m", "pytest", *options, "-m", marks, *tests]
            done = subprocess.run(command, cwd=copy, env=environment, capture_output=True, text=True, check=False)
            if done.returncode not in (ExitCode.OK, ExitCode.NO_TESTS_COLLECTED):
                failure = re.search(r"^(?:FAILED|ERROR) ([^\s\[]+)", done.stdout, re.MULTILINE)
                return failure[1] if failure else f"pytest's exit status {done.returncode}"
    return None


def caught_by(mutant: Mutant) -> str | None:
    """The first test that a mutant fails, or None if it survives."""
    return first_failure(mutant.path, mutant.source(), TESTS_OF.get(mutant.path.name, TESTS))


def main(seed: int = SEED, count: int = MUTANTS) -> None:
    """Test the checkout itself and a sample of mutants, and print the survivors and the share that is caught."""
    all_tests = list(dict.fromkeys([*UPGRADE_TESTS, *FORMAT_2_TESTS]))
    failure = first_failure(SOURCES[0], SOURCES[0].read_text(), all_tests)
    if failure:
        sys.exit(f"error: the tests fail without any mutant: {failure}")

    mutants = draw(seed, count)
    caught = 0
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        for mutant, test in zip(mutants, pool.map(caught_by, mutants), strict=True):
            if test:
                caught += 1
            else:
                print(f"```diff\n{mutant.diff()}\n```\n", flush=True)
    heading("Mutants", "Caught", "Share")
    row(count, caught, f"{caught / count:.0%}")
