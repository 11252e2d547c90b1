"""Time `p4replica judge` against tshark, and show that more packets cost it time in step, and no memory."""

import json
import random
import shutil
import struct
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

from bench.driver import COMMAND
from bench.table import heading, row

PACKETS = (100_000, 1_000_000, 10_000_000)
COMPARED_PACKETS = 1_000_000
SOURCES = 20_000
SERVERS = 200
SECONDS = 60

SCENARIO = """
topology: manhattan4
states:
  sent:   {kind: counts, window: 60}
  opened: {kind: set, window: 60}
policy: |
  sent[src] += 1
  if sent[src] > 60:
      alarm()
  if syn and not ack:
      opened.add(src, dst)
  elif proto == tcp and (src, dst) not in opened:
      drop()
"""
TSHARK_FIELDS = ("ip.src", "ip.dst", "tcp.srcport", "tcp.dstport", "udp.srcport", "udp.dstport")

_SYN, _ACK = 2, 16
_RECORD = struct.Struct("<IIII")
_HEADERS = struct.Struct("!12xH BxH4xBB2xII HH8xBB6x")

# A child's peak memory starts at its parent's, so a small process starts the command and reports on it.
_MEASURING = """
import resource, subprocess, sys
with open(sys.argv[1], "w") as output:
    subprocess.run(sys.argv[2:], stdout=output, check=True)
usage = resource.getrusage(resource.RUSAGE_CHILDREN)
print(usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024)
"""


class _Usage(NamedTuple):
    seconds: float
    mebibytes: float


def write_capture(path: Path, packets: int) -> None:
    """Write a minute of headers. Each source has one connection, which it opens first; a fifth of them use UDP."""
    draws = random.Random(1)
    sources = draws.sample(range(11 << 24, 100 << 24), SOURCES)
    servers = draws.sample(range(128 << 24, 200 << 24), SERVERS)
    with path.open("wb") as file:
        file.write(struct.pack("<IHH8xII", 0xA1B2C3D4, 2, 4, _HEADERS.size, 1))
        for number in range(packets):
            is_first = number < SOURCES
            source = number if is_first else draws.randrange(SOURCES)
            seconds, microseconds = divmod(number * SECONDS * 10**6 // packets, 10**6)
            file.write(_RECORD.pack(1_700_000_000 + seconds, microseconds, _HEADERS.size, 1014))
            ip_fields = 0x45, 1000, 64, 6 if source % 5 else 17, sources[source], servers[source % SERVERS]
            file.write(_HEADERS.pack(0x0800, *ip_fields, 20_000 + source, 9000, 0x50, _SYN if is_first else _ACK))


def _measure(command: list[str], output: Path) -> _Usage:
    """Run a command with its output in a file, and return its CPU time and its peak resident memory."""
    done = subprocess.run([sys.executable, "-c", _MEASURING, output, *command], capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(done.stderr)
    return _Usage(*map(float, done.stdout.split()))


def _judge(folder: Path, capture: Path, packets: int) -> tuple[_Usage, int]:
    """Return what `judge` took, and the keys that it found."""
    scenario, output = folder / "scenario.yaml", folder / "judged.json"
    scenario.write_text(SCENARIO)
    usage = _measure([*COMMAND, "judge", str(scenario), "--traffic", str(capture), "--json"], output)
    document = json.loads(output.read_text())
    assert document["capture"]["packets"] + sum(document["capture"]["left_out"].values()) == packets
    return usage, sum(document["keys"].values())


def _tshark(folder: Path, capture: Path, packets: int) -> _Usage:
    output = folder / "printed.txt"
    usage = _measure(["tshark", "-nr", str(capture), "-Tfields", *(f"-e{name}" for name in TSHARK_FIELDS)], output)
    assert output.read_bytes().count(b"\n") == packets
    return usage


def main() -> None:
    """Print the table, and then the ratio to tshark."""
    heading("Program", "Packets", "Keys", "CPU seconds", "Time ratio", "Peak MiB", "Memory ratio")
    comparison = "tshark is not on PATH, so judge was not compared with it."
    before = None
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        capture = folder / "trace.pcap"
        for packets in PACKETS:
            write_capture(capture, packets)
            usage, keys = _judge(folder, capture, packets)
            time_ratio = f"{usage.seconds / before.seconds:.1f}" if before else ""
            memory_ratio = f"{usage.mebibytes / before.mebibytes:.2f}" if before else ""
            figures = f"{usage.seconds:.1f}", time_ratio, f"{usage.mebibytes:.0f}", memory_ratio
            row("judge", f"{packets:,}", f"{keys:,}", *figures)
            before = usage
            if packets == COMPARED_PACKETS and shutil.which("tshark"):
                tshark = _tshark(folder, capture, packets)
                row("tshark", f"{packets:,}", "", f"{tshark.seconds:.1f}", "", f"{tshark.mebibytes:.0f}", "")
                comparison = f"judge takes {usage.seconds / tshark.seconds:.2f} times the CPU time of tshark."
    print(f"\n{comparison}")


if __name__ == "__main__":
    main()
