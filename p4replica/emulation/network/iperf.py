"""iperf between two nodes, in place of Mininet's, which kills every process called iperf and waits without end."""

import os
import select
import subprocess
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from p4replica.emulation.sandbox.requirements import require

CONNECT_SECONDS = 7
OVERTIME_SECONDS = 10


def run_iperf(client: Any, server: Any, seconds: float, udp_rate: str | None) -> tuple[str, str]:
    """Run one test, over UDP if there is a `udp_rate`. Return what the server printed, and what the client did."""
    udp = ["-u"] if udp_rate else []
    with _iperf(server, "-s", *udp) as listener:
        # It prints its banner once it listens.
        listener.stdout.readline()
        received = ""
        rate = ["-b", udp_rate] if udp_rate else []
        with _iperf(client, "-c", server.IP(), "-t", str(seconds), *udp, *rate) as sender:
            sent = _printed(sender, CONNECT_SECONDS)
            if "connected with" in sent:
                sent = _printed(sender, seconds + OVERTIME_SECONDS)
                received = _report_of(listener, 1 if udp_rate else OVERTIME_SECONDS)
        listener.kill()
        return received + _printed(listener, OVERTIME_SECONDS), sent


def quoted_errors(printed: str) -> str:
    """Pick the lines that report an error out of iperf's output, and put each in brackets."""
    return "".join(f" ({line.strip()})" for line in printed.splitlines() if "failed" in line or "ERROR" in line)


@contextmanager
def _iperf(node: Any, *words: str) -> Iterator[Any]:
    with node.popen([require("iperf"), *words], stdin=subprocess.DEVNULL, stderr=subprocess.STDOUT) as process:
        try:
            yield process
        finally:
            # While it connects, it ignores a gentler signal.
            process.kill()


def _report_of(server: Any, seconds: float) -> str:
    """What a server has printed once it has had the last byte, which slow links may still hold when the client ends."""
    deadline = time.monotonic() + seconds
    printed = b""
    while b"/sec" not in printed and select.select([server.stdout], [], [], max(0, deadline - time.monotonic()))[0]:
        more = os.read(server.stdout.fileno(), 4096)
        if not more:
            break
        printed += more
    return printed.decode(errors="replace")


def _printed(process: "subprocess.Popen[bytes]", seconds: float) -> str:
    """All that a process has printed when it ends, or after so long."""
    try:
        output = process.communicate(timeout=seconds)[0]
    except subprocess.TimeoutExpired as late:
        output = late.output or b""
    return output.decode(errors="replace")
