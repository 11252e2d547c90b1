"""Replay a capture of 100,000 packets from 20,000 sources, and compare the switches' verdicts with `judge`'s."""

import json
import random
import struct
import subprocess
import tempfile
from ipaddress import IPv4Network
from pathlib import Path
from typing import Any

import p4replica
from bench.driver import COMMAND, targets
from bench.table import heading, row
from p4replica.emulation.traffic.packets import build_packet
from p4replica.policy.interpreter import Packet
from p4replica.topologies.services import UDP

PACKETS = 100_000
SOURCES = 20_000
PACKETS_PER_SECOND = 1000
SPEEDS = {"bmv2": 0.4, "embedded": 1}
PLACES = {1: "sent=s6", 4: "sent=s6,s7,s10,s11"}
POLICY = "sent[src] += 1\nif sent[src] > 5:\n    drop()\n"
STATED_ERROR = 0.01
"""The share of the keys of a `counts` that may read too high. None may read too low."""

# One for each host of manhattan4, out of the addresses that are set aside for benchmarks.
_PREFIXES = list(IPv4Network("198.18.0.0/15").subnets(prefixlen_diff=4))
_RAW_IP = 101


def topology() -> dict[str, Any]:
    """manhattan4 with a prefix behind each host, so that no packet is left out for having both ends at one."""
    network = p4replica.load("manhattan4").network
    hosts = {
        host.name: {"switch": host.switch, "behind": [str(prefix)]}
        for host, prefix in zip(network.hosts, _PREFIXES, strict=True)
    }
    return {"links": [[link.a, link.b] for link in network.links], "hosts": hosts}


def write_capture(path: Path, packets: int, sources: int) -> None:
    """Every source sends a packet, and the n-th of them a share of the rest that falls with the root of n.

    Each packet goes to an address behind another host than its source's.
    """
    draws = random.Random(1)
    addresses = draws.sample([address for prefix in _PREFIXES for address in prefix.hosts()], sources)
    weights = [rank**-0.5 for rank in range(1, sources + 1)]
    senders = addresses + draws.choices(addresses, weights, k=packets - sources)
    draws.shuffle(senders)
    seconds = 0.0
    with path.open("wb") as file:
        file.write(struct.pack("<IHH8xII", 0xA1B2C3D4, 2, 4, 28, _RAW_IP))
        for source in senders:
            length = draws.choice((60, 576, 1500))
            server = draws.choice([prefix[1] for prefix in _PREFIXES if source not in prefix])
            packet = Packet(int(source), int(server), UDP, 1024, 53, length)
            file.write(struct.pack("<IIII", *divmod(round(seconds * 1e6), 10**6), 28, length))
            file.write(build_packet(packet, b"")[:28])
            seconds += draws.expovariate(PACKETS_PER_SECOND)


def document(*arguments: object) -> dict[str, Any]:
    """What a command prints with --json. Its errors go to our stderr."""
    done = subprocess.run([*COMMAND, *map(str, arguments), "--json"], stdout=subprocess.PIPE, text=True)
    if not done.stdout:
        raise SystemExit(f"p4replica {arguments[0]} gave no result")
    found: dict[str, Any] = json.loads(done.stdout)
    return found


def is_accounted_for(run: dict[str, Any], judged: dict[str, Any]) -> bool:
    """Whether a run had `judge`'s packets and no fault, and reports all by which its switches' drops differ."""
    replay = run["replay"]
    due = judged["dropped"] + replay["wrongly_dropped"] - replay["wrongly_delivered"]
    return bool(run["capture"] == judged["capture"] and not run["problems"] and run["policy"]["dropped"] == due)


def is_within_errors(replay: dict[str, Any]) -> bool:
    """Whether a run dropped all that `judge` does, and more only from as few sources as may read too high."""
    return bool(replay["different_sources"] < STATED_ERROR * replay["sources"] and not replay["wrongly_delivered"])


def main(packets: int = PACKETS, sources: int = SOURCES) -> None:
    with tempfile.TemporaryDirectory() as folder:
        capture = Path(folder, "sources.pcap")
        write_capture(capture, packets, sources)
        scenario = Path(folder, "scenario.json")
        states = {"sent": {"kind": "counts", "size": sources}}
        keys = {"topology": topology(), "traffic": capture.name, "states": states, "policy": POLICY}
        scenario.write_text(json.dumps(keys))
        judged = document("judge", scenario)
        used = judged["capture"]["packets"]
        print(
            f"judge uses {used:,} packets from {judged['keys']['sent']:,} sources, and drops {judged['dropped']:,}.\n"
        )
        heading("Target", "Replicas", "Lost", "Dropped", "Wrongly delivered", "Wrongly dropped", "From sources", "Late")
        failed = [target for target in targets() if not replay_on(target, scenario, judged)]
    if failed:
        raise SystemExit(f"on {' and '.join(failed)}, a run had a fault, or one replica exceeded the stated errors")


def replay_on(target: str, scenario: Path, judged: dict[str, Any]) -> bool:
    """Print a row for each number of replicas, and return whether the runs went as they should."""
    runs = {}
    for replicas, place in PLACES.items():
        run = runs[replicas] = document(
            "emulate", scenario, "--target", target, "--speed", SPEEDS[target], "--place", place
        )
        replay = run["replay"]
        counts = run["frames"]["lost"], run["policy"]["dropped"], replay["wrongly_delivered"], replay["wrongly_dropped"]
        sources = f"{replay['different_sources']:,} ({replay['different_sources'] / replay['sources']:.2%})"
        row(target, replicas, *(f"{count:,}" for count in counts), sources, f"{replay['late']:,}")
    return all(is_accounted_for(run, judged) for run in runs.values()) and is_within_errors(runs[1]["replay"])
