"""The manual's commands run as written, and its links lead somewhere.

`sh` and `python` blocks are run. `console` blocks are for what is interactive, slow, or runs these tests.
"""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page):
    return re.findall(r"^```(sh|python)\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


@pytest.fixture
def checkout(tmp_path):
    """What the commands need of a checkout, in a folder that they may write to."""
    for folder in ("examples", "scripts"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    shutil.copy(ROOT / "Makefile", tmp_path)
    (tmp_path / ".venv").mkdir()
    (tmp_path / ".venv/bin").symlink_to(Path(sys.executable).parent)
    for name in ("setup.cfg", ".venv/.installed"):
        (tmp_path / name).touch()
    return tmp_path


def run(command, folder):
    environment = {key: value for key, value in os.environ.items() if not key.startswith("MAKE")}
    environment["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    return subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=lambda page: page.name)
def test_commands_run(can_emulate, checkout, page):
    for language, code in blocks(page):
        done = run(["bash", "-ec", code] if language == "sh" else [sys.executable, "-c", code], checkout)
        assert done.returncode == 0, f"{code}\n{done.stderr}"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_readme_lists_every_page():
    assert [page.name for page in PAGES[1:] if f"({page.relative_to(ROOT)})" not in PAGES[0].read_text()] == []


def test_make_passes_its_settings_on_as_text(can_emulate, checkout):
    name = "it's $(touch a) `touch b`.edges"
    (checkout / name).write_text("x y\ny z\n")
    done = run(["make", "emulate", f"TOPO={name}", "SOLVER=pmr", "REPLICAS=1", "SYNC=2", "DURATION=0.2"], checkout)
    assert done.returncode == 0, done.stderr
    assert all(words in done.stdout for words in ("3 switches", "(pmr", "at most 1, sync rate 2", "0.2 s at"))
    assert not {"a", "b"} & set(os.listdir(checkout))
