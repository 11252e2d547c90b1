"""One switch of either target in a private network namespace, with the far end of each of its ports in hand."""

import json
import os
import re
import select
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from functools import cache
from pathlib import Path

import pytest

from p4replica.emulation.network.switch_targets import BMV2
from p4replica.p4.program import constant
from tests.dataplane.client import DELETE, PATIENCE, Client, group, outcome, session

DEVICE_ID = 7
CPU, TICK = constant("CPU_PORT"), constant("TICK_PORT")
PORTS = (1, 2, 3, 4, 5, TICK)


@cache
def unshare(as_user=False):
    """The command that makes a network namespace here."""
    choices = [["unshare", "--net"], ["unshare", "--net", "--map-root-user"]]
    if shutil.which("unshare") and shutil.which("ip"):
        for command in choices[as_user:]:
            if not subprocess.run([*command, "ip", "link", "add", "type", "veth"], capture_output=True).returncode:
                return command
    pytest.skip("cannot make a network namespace with veths: needs unshare, ip, and root or user namespaces")


def wait_until(condition, what):
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < deadline, f"still waiting for {what}"
        time.sleep(0.0005)


class Rig:
    """`client` is the primary controller, and the CPU port is its stream."""

    def __init__(self, target, as_user=False):
        if target == "bmv2" and not shutil.which(BMV2):
            pytest.skip(f"BMv2's {BMV2} is not on PATH")
        command = unshare(as_user)
        self.target = target
        self.client = None
        # pytest's own folders can be too deep for the 108 bytes of a socket's address.
        self.folder = Path(tempfile.mkdtemp(prefix="rig-"))
        self.address = f"unix:{self.folder}/switch.sock"
        self._inside, theirs = socket.socketpair(type=socket.SOCK_SEQPACKET)
        self._inside.settimeout(PATIENCE)
        with theirs:
            arguments = json.dumps([theirs.fileno(), target, str(self.folder), DEVICE_ID, CPU, PORTS])
            script = Path(__file__).with_name("namespace.py")
            # The folder is a user's worst case: it has a `p4` of its own.
            (self.folder / "p4.py").write_text("raise ImportError('this is not the P4Runtime package')")
            self._process = subprocess.Popen(
                [*command, sys.executable, script, arguments], pass_fds=[theirs.fileno()], cwd=self.folder
            )
        descriptors = socket.recv_fds(self._inside, 16, len(PORTS))[1]
        self._ports = {port: socket.socket(fileno=fd) for port, fd in zip(PORTS, descriptors, strict=True)}
        self._clients = []
        self._unflushed = False
        self.start()

    def command(self, line):
        """start, stop, status, or arguments for `ip`. Returns the switch's pid and whether it runs."""
        self._inside.send(line.encode())
        return json.loads(self._inside.recv(256))

    def start(self):
        self.pid = self.command("start")["pid"]
        self.reconnect()

    def set_link(self, end, port, state):
        """Take the "near" or "far" end of a port's veth "up" or "down"."""
        self.command(f"link set {end}{port} {state}")
        # The kernel reports a socket's interface going down once, to whichever call comes next.
        self._ports[port].getsockopt(socket.SOL_SOCKET, socket.SO_ERROR)
        # Showing an interface makes the kernel act on its new carrier now, and not within the next second.
        self.command(f"link show near{port}")
        self.command(f"link show far{port}")

    def connect(self, device_id=DEVICE_ID):
        self._clients.append(Client(self.address, device_id))
        return self._clients[-1]

    def reconnect(self):
        """Drop every client, and make a new primary."""
        self._disconnect()
        self.client = self.connect()
        assert self.client.arbitrate(100) == ("OK", 100)

    def _disconnect(self):
        while self._clients:
            self._clients.pop(0).close()

    def load(self, program, **config):
        """Start afresh. BMv2 would go on making the copies of the last pipeline's groups and sessions, unseen."""
        if outcome(self.client.config, "COOKIE_ONLY") == "OK":
            self.client.write(DELETE, *self.client.read(group(0), session(0)))
        self.client.load(program, **config)
        self.collect()

    def send(self, port, *frames):
        self._unflushed |= port == CPU
        for frame in frames:
            (self.client.packet_out if port == CPU else self._ports[port].send)(frame)

    def receive(self, port, count):
        """Wait for so many frames from a port. Unlike `collect`, this gives the switch no other work."""
        frames = []
        while len(frames) < count:
            assert select.select([self._ports[port]], [], [], PATIENCE)[0], f"only {len(frames)} of {count} frames came"
            frames.append(self._ports[port].recv(2048))
        return frames

    def _threads(self):
        pattern = re.compile(rb"State:\s(\w).*voluntary_ctxt_switches:\s(\d+)\snonvol", re.DOTALL)
        threads = []
        for thread in os.listdir(f"/proc/{self.pid}/task"):
            with (
                suppress(FileNotFoundError, ProcessLookupError),
                open(f"/proc/{self.pid}/task/{thread}/status", "rb") as file,
            ):
                threads.append(pattern.search(file.read()).groups())
        return threads

    def _idle(self):
        # Sending a frame wakes the switch before it returns. So if every thread was asleep at two looks and none ran
        # in between, nothing is left to come out, whatever the program and however busy the machine.
        threads = self._threads()
        return all(state == b"S" for state, _ in threads) and threads == self._threads()

    def collect(self):
        """Wait until the switch has done all that it will, and return the frames that left it, by port."""
        if self._unflushed:
            self.client.flush()
            self._unflushed = False
        wait_until(self._idle, "the switch to be idle")
        self.client.flush()
        frames = {CPU: self.client.packet_ins}
        self.client.packet_ins = []
        for port, end in self._ports.items():
            frames[port] = []
            with suppress(BlockingIOError):
                while True:
                    frames[port].append(end.recv(2048, socket.MSG_DONTWAIT))
        return {port: sent for port, sent in frames.items() if sent}

    def exchange(self, port, *frames):
        self.send(port, *frames)
        return self.collect()

    def close(self):
        self._disconnect()
        for end in (self._inside, *self._ports.values()):
            end.close()
        self._process.wait(PATIENCE)
        shutil.rmtree(self.folder)
