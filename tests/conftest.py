import json
import logging
import os
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

from bench.driver import COMMAND, targets
from p4replica.emulation.sandbox.requirements import check_machine
from p4replica.errors import RunError

SHARED = Path(__file__).resolve().parents[2] / "shared"
STARTS_SWITCHES = {"can_emulate", "target", "rig_for", "real_fabric"}


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    has_bmv2 = "bmv2" in targets()
    for item in items:
        if STARTS_SWITCHES.intersection(item.fixturenames):
            item.add_marker("emulation")
        may_use_bmv2 = "embedded" not in item.name and ("bmv2" in item.name or "can_emulate" in item.fixturenames)
        if has_bmv2 and may_use_bmv2:
            item.add_marker("alone")


@pytest.fixture(scope="session")
def shared():
    """The folder of reference cases and networks beside the checkout."""
    if not (SHARED / "cases").is_dir():
        pytest.skip("the reference files in ../shared are absent")
    return SHARED


@pytest.fixture(scope="session")
def examples():
    return Path(__file__).resolve().parents[1] / "examples"


@pytest.fixture(autouse=True)
def _default_logging():
    """Undo what a call of the command line's main() does to the package's logger."""
    yield
    logger = logging.getLogger("p4replica")
    logger.handlers, logger.propagate = [], True
    logger.setLevel(logging.NOTSET)


@pytest.fixture(scope="session")
def can_emulate():
    try:
        check_machine()
    except RunError as error:
        # CI installs what emulation needs, so there a skip would hide a fault.
        (pytest.fail if os.environ.get("CI") else pytest.skip)(str(error))


@pytest.fixture(params=["embedded", "bmv2"])
def switch_target(request, can_emulate):
    """Each switch target in turn."""
    if request.param not in targets():
        pytest.skip("BMv2's simple_switch_grpc is not on PATH")
    return request.param


@pytest.fixture
def write_scenario(tmp_path):
    """Write a scenario file from its top-level keys, and return its path."""

    def write(**keys):
        (tmp_path / "scenario.json").write_text(json.dumps(keys))
        return tmp_path / "scenario.json"

    return write


@pytest.fixture
def measure():
    """Run `p4replica emulate --json`, check its exit status, and return its document."""

    def run(*arguments, status=0):
        done = subprocess.run([*COMMAND, "emulate", *map(str, arguments), "--json"], capture_output=True, text=True)
        assert done.returncode == status, done.stderr
        return {**json.loads(done.stdout), "stderr": done.stderr}

    return run


@pytest.fixture
def p4runtime_shell():
    """Run a line in p4runtime-shell, attached to a switch of an Emulation, and return what it prints."""

    def run(network, name, line, primary=False):
        switch = yaml.safe_load(network.switches_file.read_text())["switches"][name]
        setup = f"setup({switch['device_id']}, {switch['address']!r}, election_id=({1 + primary}, 0), verbose=False)"
        program = f"from p4runtime_sh.shell import *; {setup}; {line}; teardown()"
        return subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=True).stdout

    return run
