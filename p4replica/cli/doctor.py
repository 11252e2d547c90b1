"""`p4replica doctor`: say what is installed, what is missing, and how to get it."""

import argparse
import importlib.metadata
import json
import platform
import re
import subprocess
from collections.abc import Iterator
from dataclasses import asdict, dataclass

from p4replica.emulation.network.bmv2_version import release_of
from p4replica.emulation.network.switch_targets import BMV2, BMV2_PACKAGES, DEFAULT_TARGET, choose_target
from p4replica.emulation.sandbox.requirements import CLI_PROGRAMS, PROGRAMS, find, install_command, namespace_trouble
from p4replica.p4.build import COMPILER, P4LANG_PACKAGES, source_hash
from p4replica.p4.program import manifest

_EXTRAS = {"topohub": "names such as topozoo/Abilene", "distributed": "study --scheduler"}


@dataclass(frozen=True)
class Check:
    """One line of the doctor's list. A check that is `required` must be `ok` for emulations to run."""

    name: str
    ok: bool
    required: bool
    detail: str
    """What was found, or else what it is for and how to get it."""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare --json, which is the only flag."""
    parser.add_argument("--json", action="store_true", help="print one JSON document in place of the list")


def run(arguments: argparse.Namespace) -> int:
    """Print every check. The exit status is 0 if this machine is ready to emulate, and otherwise 1."""
    checks = [*_packages(), *_programs(), *_p4_tools()]
    ready = all(check.ok for check in checks if check.required)
    target = choose_target(DEFAULT_TARGET)
    if arguments.json:
        print(json.dumps({"ready": ready, "target": target, "checks": list(map(asdict, checks))}))
    else:
        for check in checks:
            print(f"{_outcome(check):9}{check.name:20}{check.detail}")
        print(f"\nReady to emulate, on the {target} target." if ready else "\nNot ready to emulate.")
    return 0 if ready else 1


def _outcome(check: Check) -> str:
    if check.ok:
        return "ok"
    return "MISSING" if check.required else "optional"


def _packages() -> Iterator[Check]:
    yield Check("Python", True, True, f"{platform.python_version()} on {platform.system()}")
    needed = [
        re.split(r"[^\w.-]", line)[0] for line in importlib.metadata.requires("p4replica") or () if ";" not in line
    ]
    for name in (*needed, *_EXTRAS):
        try:
            yield Check(name, True, name in needed, importlib.metadata.version(name))
        except importlib.metadata.PackageNotFoundError:
            purpose = f"for {_EXTRAS[name]}: " if name in _EXTRAS else ""
            yield Check(name, False, name in needed, f"{purpose}pip install {name}")


def _programs() -> Iterator[Check]:
    for program, package in {**PROGRAMS, **CLI_PROGRAMS}.items():
        purpose = "emulate" if program in PROGRAMS else "the Mininet CLI"
        path = find(program)
        yield Check(program, bool(path), program in PROGRAMS, path or f"for {purpose}: {install_command([package])}")
    if find("unshare") and find("ip"):
        trouble = namespace_trouble()
        yield Check("namespaces", not trouble, True, trouble or "this user can make them")


def _p4_tools() -> Iterator[Check]:
    for program, purpose in (
        (BMV2, f"the reference target; the embedded switch runs without it: {BMV2_PACKAGES}"),
        (COMPILER, f"only for changing the P4 program: {P4LANG_PACKAGES}"),
    ):
        if path := find(program):
            said = subprocess.run([path, "--version"], capture_output=True, text=True, check=False)
            lines = (said.stdout + said.stderr).strip().splitlines()
            yield Check(program, not said.returncode, False, f"{path} ({lines[-1] if lines else 'no version'})")
        else:
            yield Check(program, False, False, purpose)
    if path := find(BMV2):
        release = release_of(path)
        # Once BMv2 is on PATH it is the default target, so one that is known to be too old stops `emulate`.
        required = release.new_enough is not None and choose_target(DEFAULT_TARGET) == "bmv2"
        yield Check(
            "BMv2 release", not release.trouble, required, release.trouble or f"{release.version} is new enough"
        )
    fresh = source_hash() == manifest()["source_sha256"]
    yield Check("P4 program", fresh, True, "compiled from this source" if fresh else "its source has changed: make p4")
