"""Choosing a target, and the life of a switch process."""

import os
import signal
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import pytest

from p4replica.emulation.network.switch_targets import BMV2, SwitchSpec, choose_target, open_target
from p4replica.errors import InputError, RunError
from tests.dataplane.rig import Rig, wait_until
from tests.dataplane.shipped import LINK, OTHER_HOST, OTHER_LINK, Switch, data_frame, delivered


@pytest.fixture
def programs(tmp_path, monkeypatch):
    """The only folder on PATH."""
    monkeypatch.setenv("PATH", str(tmp_path))
    return tmp_path


def test_auto_prefers_bmv2(programs):
    assert choose_target("auto") == "embedded"
    (programs / BMV2).touch(0o755)
    assert [choose_target(name) for name in ("auto", "bmv2", "embedded")] == ["bmv2", "bmv2", "embedded"]


def test_a_missing_bmv2_and_an_unknown_name_are_explained(programs):
    with pytest.raises(RunError, match=r"simple_switch_grpc is not on PATH.*p4lang.*--target embedded"):
        choose_target("bmv2")
    with pytest.raises(InputError, match=r"'tofino'.*auto, bmv2, embedded"):
        choose_target("tofino")


@pytest.mark.parametrize("usage", ["--no-p4", "--thrift-port arg --notifications-addr arg"])
def test_bmv2_gets_sockets_of_its_own_only_if_its_build_has_them(programs, usage):
    (programs / BMV2).write_text(f'#!/bin/sh\nif [ "$1" = --help ]; then echo {usage}; else echo "$@"; fi\n')
    (programs / BMV2).chmod(0o755)
    spec = SwitchSpec(f"unix:{programs}/s.sock", 3, {1: "s3-eth1"}, 510, programs / "log")
    with open_target("bmv2") as target:
        switch = target.start(spec)
        wait_until(lambda: not switch.running(), "the stand-in to end")
    general, _, own = spec.log.read_text().partition(" -- ")
    assert own == f"--grpc-server-addr {spec.address} --cpu-port 510\n"
    assert ("--thrift-port 9093 --notifications-addr inproc:" in general) == ("thrift" in usage)


def test_importing_the_targets_leaves_grpc_alone():
    check = "import sys, p4replica.emulation.network.switch_targets; sys.exit('grpc' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", check]).returncode == 0


def exists(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    except (FileNotFoundError, ProcessLookupError):
        return False


def forwards(switch):
    return switch.exchange(LINK, data_frame(OTHER_HOST)) == {OTHER_HOST: [delivered(OTHER_HOST)]}


def test_a_switch_stops_starts_again_and_ends_with_its_target(target):
    with closing(Rig(target)) as rig:
        first = rig.pid
        assert os.getsid(first) == first
        assert os.readlink(f"/proc/{first}/fd/0") == os.devnull
        assert os.readlink(f"/proc/{first}/fd/2") == str(rig.folder / "switch.log")
        assert rig.command("stop") == rig.command("stop") == {"pid": first, "running": False}
        assert not exists(first)
        rig.start()
        assert forwards(Switch(rig))
        assert rig.command("status") == {"pid": rig.pid, "running": True}
    assert not exists(rig.pid)


def test_a_switch_that_dies_is_seen_to(own_rig):
    os.kill(own_rig.pid, signal.SIGKILL)
    wait_until(lambda: not own_rig.command("status")["running"], "the death to be noticed")
    assert own_rig.command("stop") == {"pid": own_rig.pid, "running": False}


# BMv2 stops forwarding on every port while an interface of its own is down.
embedded_only = pytest.mark.parametrize("target", ["embedded"])


@embedded_only
@pytest.mark.parametrize("end", ["near", "far"])
def test_a_port_works_again_after_its_link_was_down(switch, end):
    switch.rig.set_link(end, OTHER_LINK, "down")
    try:
        assert switch.exchange(LINK, data_frame(OTHER_LINK)) == {}
        assert forwards(switch)
    finally:
        switch.rig.set_link(end, OTHER_LINK, "up")
    assert switch.exchange(OTHER_LINK, data_frame(OTHER_LINK)) == {OTHER_LINK: [data_frame()]}


@embedded_only
def test_a_switch_starts_while_a_link_is_down(own_rig):
    own_rig.command("stop")
    own_rig.set_link("near", LINK, "down")
    own_rig.start()
    switch = Switch(own_rig)
    own_rig.set_link("near", LINK, "up")
    assert forwards(switch)


def test_a_switch_runs_in_a_user_namespace(target):
    with closing(Rig(target, as_user=True)) as rig:
        assert forwards(Switch(rig))


def test_an_embedded_switch_that_cannot_listen_says_why(tmp_path):
    spec = SwitchSpec(f"unix:{tmp_path}/missing/s.sock", 1, {}, 510, tmp_path / "log")
    with open_target("embedded") as target:
        switch = target.start(spec)
        wait_until(lambda: not switch.running(), "the switch to give up")
    assert f"error: cannot listen on {spec.address}" in spec.log.read_text()


ORPHAN = """
import os, pathlib
from p4replica.emulation.network.switch_targets import SwitchSpec, open_target
with open_target("embedded") as target:
    print(target.start(SwitchSpec("unix:s.sock", 1, {}, 510, pathlib.Path("log"))).pid, flush=True)
    os.kill(os.getpid(), 9)
"""


def test_an_embedded_switch_does_not_outlive_the_process_that_started_it(tmp_path):
    pid = int(subprocess.run([sys.executable, "-c", ORPHAN], cwd=tmp_path, stdout=subprocess.PIPE).stdout)
    wait_until(lambda: not exists(pid), "the orphan to leave")
    assert "failed" not in (tmp_path / "log").read_text()
