"""The switch targets: how a BMv2 switch or an embedded one is started and stopped."""

import json
import os
import select
import shutil
import signal
import socket
import subprocess
import sys
import time
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict
from pathlib import Path

from p4replica.errors import InputError, RunError
from p4replica.p4.program import PIPELINE
from p4replica.switch.spec import SwitchSpec

TARGETS = ("auto", "bmv2", "embedded")
DEFAULT_TARGET = "auto"
BMV2 = "simple_switch_grpc"
FIRST_THRIFT_PORT = 9090
BMV2_PACKAGES = "https://github.com/p4lang/behavioral-model#installing-packaged-versions-of-bmv2"


class SwitchProcess(ABC):
    """A switch that was started."""

    pid: int

    @abstractmethod
    def running(self) -> bool:
        """False once it has been stopped or has died."""

    @abstractmethod
    def stop(self) -> None:
        """Kill it, as a power cut would, and wait until it is gone. A second call does nothing."""

    def kill(self) -> None:
        """The first half of `stop`, which does not wait."""
        if self.running():
            with suppress(ProcessLookupError):
                os.kill(self.pid, signal.SIGKILL)


class Target(ABC):
    """Starts switches of one kind. `open_target` makes one."""

    name: str

    def __init__(self) -> None:
        self._switches: list[SwitchProcess] = []

    def start(self, spec: SwitchSpec) -> SwitchProcess:
        """Start a switch in a session of its own, and return without waiting for its server."""
        if spec.address.startswith("unix:"):
            Path(spec.address.removeprefix("unix:")).unlink(missing_ok=True)
        switch = self._launch(spec)
        self._switches.append(switch)
        return switch

    @abstractmethod
    def _launch(self, spec: SwitchSpec) -> SwitchProcess: ...

    def close(self) -> None:
        """Stop every switch."""
        # The kernel takes tens of milliseconds to close each port, so let the switches die side by side.
        for switch in self._switches:
            switch.kill()
        for switch in self._switches:
            switch.stop()


class _Bmv2Switch(SwitchProcess):
    def __init__(self, spec: SwitchSpec, usage: str) -> None:
        command = [BMV2, "--no-p4", "--device-id", str(spec.device_id), "--log-console", "--log-level", "info"]
        # Builds with Thrift or nanomsg, such as p4lang's packages, open more sockets, whose defaults would collide.
        if "--thrift-port" in usage:
            command += ["--thrift-port", str(FIRST_THRIFT_PORT + spec.device_id)]
        if "--notifications-addr" in usage:
            command += ["--notifications-addr", "inproc://notifications"]
        for port, interface in spec.interfaces.items():
            command += ["-i", f"{port}@{interface}"]
        command += ["--", "--grpc-server-addr", spec.address, "--cpu-port", str(spec.cpu_port)]
        with spec.log.open("ab") as log:
            self._process = subprocess.Popen(
                command, stdin=subprocess.DEVNULL, stdout=log, stderr=log, start_new_session=True
            )
        self.pid = self._process.pid

    def running(self) -> bool:
        return self._process.poll() is None

    def stop(self) -> None:
        self.kill()
        self._process.wait()


class _Bmv2(Target):
    name = "bmv2"

    def __init__(self) -> None:
        super().__init__()
        asked = subprocess.run([BMV2, "--help"], stdin=subprocess.DEVNULL, capture_output=True, text=True, check=False)
        self._usage = asked.stdout

    def _launch(self, spec: SwitchSpec) -> SwitchProcess:
        return _Bmv2Switch(spec, self._usage)


class _EmbeddedSwitch(SwitchProcess):
    """An embedded switch, which is not a child of this process.

    So a socket stands in for wait(): each end sees it close when the other dies.
    """

    def __init__(self, pid: int, lifeline: socket.socket) -> None:
        self.pid = pid
        self._lifeline = lifeline

    def running(self) -> bool:
        if self._lifeline.fileno() < 0:
            return False
        closed = select.poll()
        closed.register(self._lifeline, select.POLLIN)
        return not closed.poll(0)

    def stop(self) -> None:
        if self._lifeline.fileno() < 0:
            return
        self.kill()
        # The lifeline closes before the ports do, so wait for the process itself.
        deadline = time.monotonic() + 10
        with suppress(OSError):
            while time.monotonic() < deadline:
                os.kill(self.pid, 0)
                time.sleep(0.002)
        self._lifeline.close()


# `-c` puts the current folder on the path, where a user's own p4/ would hide the P4Runtime bindings.
_FORK_SERVER = (
    "import os, sys; sys.path[:] = [path for path in sys.path if path not in ('', os.getcwd())] + [sys.argv[1]]; "
    "from p4replica.switch.forkserver import serve; serve(int(sys.argv[2]), sys.argv[3])"
)


class _Embedded(Target):
    """Switches are forked from one process that has imported everything, so they start fast and share its memory."""

    name = "embedded"

    def __init__(self) -> None:
        super().__init__()
        self._requests, theirs = socket.socketpair(type=socket.SOCK_SEQPACKET)
        with theirs:
            self._server = subprocess.Popen(
                [sys.executable, "-c", _FORK_SERVER, str(Path(__file__).parents[3]), str(theirs.fileno()), PIPELINE],
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                pass_fds=[theirs.fileno()],
                start_new_session=True,
            )

    def _launch(self, spec: SwitchSpec) -> SwitchProcess:
        request = json.dumps({**asdict(spec), "log": str(spec.log)}).encode()
        lifeline, theirs = socket.socketpair(type=socket.SOCK_SEQPACKET)
        pid = b""
        with spec.log.open("ab") as log, suppress(ConnectionError):
            with theirs:
                socket.send_fds(self._requests, [request], [theirs.fileno(), log.fileno()])
            pid = lifeline.recv(32)
        if not pid:
            lifeline.close()
            raise RunError(f"the process that starts embedded switches has died, so {spec.address} has no switch")
        return _EmbeddedSwitch(int(pid), lifeline)

    def close(self) -> None:
        super().close()
        self._requests.close()
        self._server.kill()
        self._server.wait()


def choose_target(name: str) -> str:
    """Return "bmv2" or "embedded", whichever one of `TARGETS` means on this machine."""
    if name not in TARGETS:
        raise InputError(f"unknown target {name!r}; choose from {', '.join(TARGETS)}")
    present = shutil.which(BMV2) is not None
    if name == "bmv2" and not present:
        raise RunError(
            f"BMv2's {BMV2} is not on PATH; install p4lang's package ({BMV2_PACKAGES}) or use --target embedded"
        )
    if name == "auto":
        return "bmv2" if present else "embedded"
    return name


@contextmanager
def open_target(name: str) -> Iterator[Target]:
    """A target whose switches are all stopped on the way out. They run in the caller's present network namespace."""
    target = _Bmv2() if choose_target(name) == "bmv2" else _Embedded()
    try:
        yield target
    finally:
        target.close()
