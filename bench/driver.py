"""Drive `p4replica emulate --cli` and `p4replica controller` from outside, as a user does. The tests use this too."""

import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
import time
import urllib.request
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, TypeVar

from p4replica.emulation.network.switch_targets import BMV2

COMMAND = [str(Path(sys.executable).with_name("p4replica"))]
PATIENCE_SECONDS = 60.0
# As root, this leaves a user who may read the checkout and has no privilege.
UNPRIVILEGED = [] if os.geteuid() else ["unshare", "--user", "--map-user=1000", "--map-group=1000"]

T = TypeVar("T")
P = TypeVar("P", bound="_Process")
Status = dict[str, Any]

_DONE = "that was the last line"
_LOOPBACK = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def targets() -> list[str]:
    """The targets that this machine has."""
    return ["bmv2", "embedded"] if shutil.which(BMV2) else ["embedded"]


def wait_for(look: Callable[[], T], good: Callable[[T], object] = bool, seconds: float = PATIENCE_SECONDS) -> T:
    """Look again and again until what is seen is good, and return that."""
    deadline = time.monotonic() + seconds
    while True:
        start = time.monotonic()
        if good(seen := look()):
            return seen
        if start > deadline:
            brief = {k: v for k, v in seen.items() if k not in ("plan", "links")} if isinstance(seen, dict) else seen
            raise TimeoutError(f"gave up after {seconds:g} s at: {brief}")
        # A status takes reads from every switch, so on a busy machine looking would slow what is waited for.
        time.sleep(min(1, max(0.1, 2 * (time.monotonic() - start))))


def _settle(look: Callable[[], Status], switches: int, links: int) -> Status:
    def is_settled(status: Status) -> bool:
        network = (status["plan"] or {}).get("network", {"switches": [], "links": []})
        return not status.get("pending") and (len(network["switches"]), len(network["links"])) == (switches, links)

    return wait_for(look, is_settled)


class _Process:
    def __init__(self, command: Sequence[object], pipes: int | None = None) -> None:
        self._log = tempfile.NamedTemporaryFile(prefix="p4replica-log-")  # noqa: SIM115
        self.process = subprocess.Popen(list(map(str, command)), stdin=pipes, stdout=pipes, stderr=self._log, text=True)

    def __enter__(self: P) -> P:
        return self

    def __exit__(self, failure: object, *_: object) -> None:
        self.process.terminate()
        self.process.communicate(timeout=PATIENCE_SECONDS)
        if failure:
            print(self.log, file=sys.stderr)
        self._log.close()

    @property
    def log(self) -> str:
        return Path(self._log.name).read_text()

    def wait_for_log(self, pattern: str) -> re.Match[str]:
        found = re.search(pattern, wait_for(lambda: self.log, lambda log: re.search(pattern, log)))
        assert found
        return found

    def get(self, path: str) -> str:
        """Fetch from the server that `--http 0` started."""
        address = self.wait_for_log(r"http://127\.0\.0\.1:\d+")[0]
        with _LOOPBACK.open(address + path, timeout=PATIENCE_SECONDS) as response:
            return str(response.read().decode())

    def http_status(self) -> Status:
        status: Status = json.loads(self.get("/status"))
        return status


class Emulation(_Process):
    """The Mininet CLI of a running network. Making one waits for its prompt."""

    def __init__(self, scenario: object, *flags: object, command: Sequence[str] = COMMAND) -> None:
        super().__init__([*command, "emulate", scenario, "--cli", *flags], subprocess.PIPE)
        self.greeting = self.run("")
        self.switches_file = Path(self.wait_for_log(r"are listed in (.*)\n")[1])

    def run(self, *commands: str) -> str:
        """Type commands, and return what they print."""
        assert self.process.stdin and self.process.stdout
        self.process.stdin.write("".join(f"{command}\n" for command in (*commands, f"py {_DONE!r}")))
        self.process.stdin.flush()
        lines = []
        while (line := self.process.stdout.readline()) != f"{_DONE}\n":
            if not line:
                raise RuntimeError(f"the emulation has ended: {self.log}")
            lines += [] if line.startswith("mininet> ") else [line]
        return "".join(lines)

    def status(self) -> Status:
        status: Status = json.loads(self.run("status"))
        return status

    def settle(self, switches: int, links: int) -> Status:
        """Wait until the controller has finished a plan for a network of this size."""
        return _settle(self.status, switches, links)

    def final_status(self) -> Status:
        """Stop the traffic, and wait until each state's replicas agree and stand still."""
        self.run("traffic stop")
        seen: list[Status] = []

        def agreed(status: Status) -> bool:
            seen.append(status["states"])
            return seen[-3:] == [seen[-1]] * 3 and all(len(set(at.values())) == 1 for at in seen[-1].values())

        return wait_for(self.status, agreed)


class Controller(_Process):
    """A controller in a process of its own."""

    def __init__(self, scenario: object, switches: Path, *flags: object, command: Sequence[str] = COMMAND) -> None:
        super().__init__([*command, "controller", scenario, "--switches", switches, "--http", 0, *flags])

    def settle(self, switches: int, links: int) -> Status:
        """As `Emulation.settle`."""
        return _settle(self.http_status, switches, links)
