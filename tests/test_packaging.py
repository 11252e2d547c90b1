"""An installed p4replica works outside the checkout, even beside files whose names it uses itself."""

import json
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PIP = [sys.executable, "-m", "pip", "--quiet", "--disable-pip-version-check"]
ALONE = ["--no-deps", "--no-build-isolation"]


def wheel(folder):
    source = folder / "source"
    shutil.copytree(ROOT / "p4replica", source / "p4replica")
    for name in ("setup.cfg", "pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, source)
    subprocess.run([*PIP, "wheel", *ALONE, "--wheel-dir", folder, source], check=True)
    return next(folder.glob("*.whl"))


def git_url(folder):
    if not (shutil.which("git") and (ROOT / ".git").exists()):
        pytest.skip("this is not a git checkout")
    subprocess.run([*PIP, "wheel", *ALONE, "--wheel-dir", folder, f"git+file://{ROOT}"], check=True)
    return next(folder.glob("*.whl"))


@pytest.mark.parametrize("build", [wheel, git_url])
def test_an_installed_package_plans_and_emulates(can_emulate, tmp_path, build):
    venv, home = tmp_path / "venv", tmp_path / "home"
    subprocess.run([sys.executable, "-m", "venv", "--without-pip", venv], check=True)
    subprocess.run([*PIP, "--python", venv / "bin/python", "install", "--no-deps", build(tmp_path)], check=True)
    # The dependencies are borrowed from this environment, which leaves out its link to the checkout.
    (site,) = venv.glob("lib/*/site-packages")
    (site / "dependencies.pth").write_text(sysconfig.get_path("purelib"))
    # From Python 3.12, this is what gives Mininet its distutils.
    shutil.copy(Path(sysconfig.get_path("purelib"), "distutils-precedence.pth"), site)
    assert list((site / "p4replica/web").glob("*.html"))
    sources = [path.relative_to(ROOT) for path in (ROOT / "p4replica").rglob("*.p4")]
    assert [path for path in sources if not (site / path).exists()] == []
    (home / "p4").mkdir(parents=True)
    for name in ("controller.py", "topologies.py", "emulation.py", "p4/__init__.py"):
        (home / name).write_text("raise SystemExit('the wrong module was imported')")

    def run(*command):
        done = subprocess.run([venv / "bin" / command[0], *command[1:]], cwd=home, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    assert json.loads(run("p4replica", "plan", "ring4", "--json"))["status"] == "optimal"
    assert "opened > limit" in run("p4replica", "plan", ROOT / "examples/policies/guard.yaml")
    assert "Ready to emulate" in run("p4replica", "doctor")
    assert "16 frames sent, 16 delivered" in run("p4replica", "emulate", "ring4", "--duration", "0.2")
    program = "import p4replica as p; print(p.__file__, p.emulate('ring4', target='embedded', duration=0.2).ok)"
    assert run("python", "-c", program) == f"{site / 'p4replica/__init__.py'} True\n"
