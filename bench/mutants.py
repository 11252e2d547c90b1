"""How many small faults in the code that moves state and rolls out plans the tests catch.

Cosmic Ray makes the mutants. Each is tested in a copy of the checkout, and those that survive are printed as diffs.
"""

import difflib
import os
import random
import shutil
import subprocess
import sys
import tempfile
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import parso
from cosmic_ray import plugins
from cosmic_ray.ast import ast_nodes
from cosmic_ray.mutating import mutate_code

from bench.table import heading, row

ROOT = Path(__file__).parents[1]
CORE = ROOT / "p4replica/controller/core"
SOURCES = [CORE / "rollout.py", *sorted((CORE / "migration").glob("*.py"))]
MUTANTS = 60
SEED = 1
# The quickest to fail come first. A mutant that makes the tests hang is caught by the time limit.
TESTS = [
    "tests/controller",
    "tests/policy/test_keyed_states.py",
    "tests/simulation",
    "tests/policy/test_full_states.py",
]
UPGRADE_TESTS = ["tests/live/test_keyed_upgrade.py", "tests/live/test_upgrade.py"]
UPGRADE_SOURCES = ("upgrade.py", "backup.py", "format_2.py")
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
        if operator.arguments() or name.endswith("NoOp"):
            continue
        places = [(node, place) for node in nodes for place in operator().mutation_positions(node)]
        for occurrence, (node, place) in enumerate(places):
            if not _is_annotation(node):
                by_place[place].append(Mutant(path, name, occurrence))
    return [by_place[place] for place in sorted(by_place)]


def draw(seed: int, count: int) -> list[Mutant]:
    """A seeded sample, with at most one mutant at each place."""
    chance = random.Random(seed)
    places = [mutants for path in SOURCES for mutants in _mutants_by_place(path)]
    return [chance.choice(sorted(mutants, key=repr)) for mutants in chance.sample(places, count)]


def passes_tests(path: Path, source: str) -> bool:
    """Whether the tests pass in a copy of the checkout where one file has this text."""
    tests = [*UPGRADE_TESTS, *TESTS] if path.name in UPGRADE_SOURCES else TESTS
    with tempfile.TemporaryDirectory(prefix="p4replica-mutant-") as name:
        copy = Path(name, "checkout")
        shutil.copytree(ROOT, copy, ignore=shutil.ignore_patterns(".venv", "results", ".*_cache"))
        (copy / path.relative_to(ROOT)).write_text(source)
        command = [sys.executable, "-m", "pytest", "-x", "-k", "not bmv2", f"--timeout={TEST_SECONDS}", *tests]
        environment = {**os.environ, "PYTHONPATH": str(copy)}
        return subprocess.run(command, cwd=copy, env=environment, capture_output=True, check=False).returncode == 0


def main(seed: int = SEED, count: int = MUTANTS) -> None:
    """Test the checkout itself and a sample of mutants, and print the survivors and the share that is caught."""
    mutants = draw(seed, count)
    survivors = 0
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        unchanged = CORE / "migration" / UPGRADE_SOURCES[0]
        control = pool.submit(passes_tests, unchanged, unchanged.read_text())
        outcomes = pool.map(passes_tests, [mutant.path for mutant in mutants], [mutant.source() for mutant in mutants])
        if not control.result():
            pool.shutdown(cancel_futures=True)
            sys.exit("error: the tests fail without any mutant")
        for mutant, survives in zip(mutants, outcomes, strict=True):
            if survives:
                survivors += 1
                print(f"```diff\n{mutant.diff()}\n```\n", flush=True)
    heading("Mutants", "Caught", "Share")
    row(count, count - survivors, f"{(count - survivors) / count:.0%}")
