"""Runs do not collide, need no root, and leave nothing behind however they end."""

import os
import re
import signal
import socket
import subprocess
import tempfile
import uuid
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

import pytest

from bench.driver import COMMAND, UNPRIVILEGED, wait_for


def marked(mark):
    """The command lines of the processes that inherited a mark, by process id."""
    found = {}
    for process in Path("/proc").glob("[0-9]*"):
        with suppress(OSError):
            if mark.encode() in (process / "environ").read_bytes():
                found[int(process.name)] = (process / "cmdline").read_bytes()
    return found


def children(pid):
    return [
        int(child) for task in Path(f"/proc/{pid}/task").iterdir() for child in (task / "children").read_text().split()
    ]


def test_two_runs_at_once(measure, switch_target):
    with ThreadPoolExecutor(2) as pool:
        runs = pool.map(lambda seconds: measure("ring4", "--target", switch_target, "--duration", seconds), (2, 3))
        assert [run["frames"]["delivered"] for run in runs] == [160, 240]


@pytest.mark.parametrize(("ending", "status"), [("ctrl-c", 130), ("kill", -signal.SIGKILL), ("crash", 1)])
def test_nothing_is_left_behind(switch_target, ending, status):
    mark, interfaces = uuid.uuid4().hex, socket.if_nameindex()
    command = [*COMMAND, "emulate", "ring4", "--target", switch_target, "--duration", "100"]
    with tempfile.TemporaryDirectory(dir="/tmp") as folder:
        environment = {**os.environ, "MARK": mark, "TMPDIR": folder}
        with subprocess.Popen(
            command, env=environment, stderr=subprocess.PIPE, text=True, start_new_session=True
        ) as run:
            assert any("sending" in line for line in run.stderr)
            assert len(marked(mark)) > 12
            assert os.listdir(folder)
            assert socket.if_nameindex() == interfaces
            if ending == "ctrl-c":
                os.killpg(run.pid, signal.SIGINT)
            elif ending == "kill":
                run.kill()
            else:
                (unshare,) = children(run.pid)
                (init,) = children(unshare)
                os.kill(children(init)[0], signal.SIGSEGV)
            said = run.stderr.read()
            assert "Traceback" not in said
            assert run.wait() == status
        kept = re.findall(f"the logs are in {folder}/(.*)", said)
        assert len(kept) == (ending == "crash")
        wait_for(lambda: (marked(mark), os.listdir(folder)), lambda left: left == ({}, kept))


def test_it_runs_without_root(switch_target):
    if subprocess.run([*UNPRIVILEGED, "unshare", "--user", "--map-root-user", "true"]).returncode:
        pytest.skip("this system does not allow user namespaces")
    command = [*UNPRIVILEGED, *COMMAND, "emulate", "ring4", "--target", switch_target, "--duration", "0.5"]
    assert "40 frames sent, 40 delivered" in subprocess.run(command, capture_output=True, text=True, check=True).stdout
    script = b"pingall\ns1 tcpdump -c 1 -q -i any ether proto 0x88b6\n"
    command = [
        *UNPRIVILEGED,
        *COMMAND,
        "emulate",
        "ring4",
        "--target",
        switch_target,
        "--place",
        "count=s1,s2",
        "--cli",
    ]
    output = subprocess.run(command, input=script, capture_output=True, check=True).stdout
    assert b"0% dropped (12/12" in output
    assert b"1 packet captured" in output
