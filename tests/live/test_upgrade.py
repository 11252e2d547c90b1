"""Switches that an earlier release has programmed keep every count. That release's own controller sets them up."""

import shutil
import sys
from pathlib import Path

import pytest

import p4replica
from bench.driver import Controller, Emulation, wait_for
from tests.releases import FIRST_RELEASE, unpack_release

MAIN = "import sys; from p4replica.cli.main import main; sys.exit(main())"
DIE_AFTER_LOADING = """
import os
from p4replica.controller.runtime.connection import Connection
load = Connection.load_program
Connection.load_program = lambda *arguments: (load(*arguments), os._exit(9))
"""
STATES = {
    "count": {},
    "limit": {"kind": "rate-limit", "limit": 1000},
    "guard": {"kind": "heavy-hitter", "threshold": 1000, "sync_rate": 2},
}


def command_from(folder, code=""):
    return [sys.executable, "-c", f"import sys; sys.path.insert(0, {str(folder)!r})\n{code}\n{MAIN}"]


@pytest.fixture(scope="module")
def released(tmp_path_factory):
    return command_from(unpack_release(FIRST_RELEASE, tmp_path_factory.mktemp("released")))


def places(switches):
    return ["--drift", "off", *(word for state in STATES for word in ("--place", f"{state}={switches}"))]


def burst(network, controller, before):
    """Send for a moment, and return the count once every replica of every state reads it."""
    sent, delivered = (
        int(word) for word in network.run("traffic start", "sh sleep 0.5", "traffic stop").split()[-5::3]
    )
    assert delivered == sent > 0
    return assert_reads(controller, before + sent)


def assert_reads(controller, count):
    wait_for(lambda: {n for at in controller.http_status()["states"].values() for n in at.values()} == {count})
    return count


def test_counts_survive_although_the_controller_dies_and_a_switch_hangs(switch_target, released, write_scenario):
    scenario = write_scenario(topology="ring4", states=STATES, flows=[{"src": s, "dst": "s4"} for s in ("s2", "s3")])
    with Emulation(scenario, "--no-controller", "--target", switch_target) as network:
        count = 0
        # The second placement leaves lanes of retired replicas behind.
        for switches in "s2,s3", "s1,s4":
            with Controller(scenario, network.switches_file, *places(switches), command=released) as old:
                old.settle(4, 4)
                count = burst(network, old, count)
        pid = network.run("py s1.process.pid").strip()
        network.run(f"sh kill -STOP {pid}")
        with Controller(scenario, network.switches_file, command=command_from("", DIE_AFTER_LOADING)) as doomed:
            assert doomed.process.wait(60) == 9
        with Controller(scenario, network.switches_file, *places("s2,s3")) as new:
            new.settle(3, 2)
            count = burst(network, new, assert_reads(new, count))
            network.run(f"sh kill -CONT {pid}")
            new.settle(4, 4)
            assert "switch s1 has this release's program now" in new.log
            burst(network, new, assert_reads(new, count))


def test_the_only_replica_keeps_its_count_from_release_to_rebuild(switch_target, released, write_scenario, tmp_path):
    rebuilt = tmp_path / "rebuilt"
    shutil.copytree(Path(p4replica.__file__).parent, rebuilt / "p4replica")
    manifest = rebuilt / "p4replica/p4/compiled/manifest.json"
    # As after `make p4` with a kind of the user's own.
    manifest.write_text(manifest.read_text().replace('"source_sha256": "', '"source_sha256": "0123'))
    scenario = write_scenario(topology="line2", states=STATES)
    with Emulation(scenario, "--no-controller", "--target", switch_target) as network:
        count = 0
        for command in released, command_from(""), command_from(rebuilt):
            if count:
                dying = [*command[:2], command[2].replace(MAIN, DIE_AFTER_LOADING + MAIN)]
                with Controller(scenario, network.switches_file, command=dying) as doomed:
                    assert doomed.process.wait(60) == 9
            with Controller(scenario, network.switches_file, *places("s1"), command=command) as controller:
                controller.settle(2, 1)
                count = burst(network, controller, assert_reads(controller, count))
