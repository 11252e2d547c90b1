"""How long a full `counts` of the largest size takes to move under traffic, and what is lost meanwhile."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from bench.driver import Emulation, targets
from bench.recovery import scenario_file
from bench.table import heading, row

KEYS = 50_000
UNIT_RATE = 20
SCAN_PACKETS_PER_SECOND = {"bmv2": 1000, "embedded": 4000}
STEADY_PACKETS_PER_SECOND = 100


def _scenario(target: str) -> dict[str, Any]:
    """A scan fills the state, and a second flow goes on while it moves."""
    scan_rate = SCAN_PACKETS_PER_SECOND[target]
    scan = {"src": "h1", "dst": "h2", "pattern": "scan", "demand": scan_rate / UNIT_RATE, "stop": KEYS / scan_rate}
    steady = {"src": "h1", "dst": "h3", "demand": STEADY_PACKETS_PER_SECOND / UNIT_RATE}
    return {
        "topology": "ring4",
        "unit_rate": UNIT_RATE,
        "states": {"hits": {"kind": "counts", "size": KEYS}},
        "policy": "hits[dport] += 1",
        "flows": [scan, steady],
    }


@contextmanager
def _filled(target: str) -> Iterator[Emulation]:
    flags = "--target", target, "--place", "hits=s2", "--drift", "off"
    with scenario_file(**_scenario(target)) as scenario, Emulation(scenario, *flags) as network:
        network.run("traffic start")
        time.sleep(KEYS / SCAN_PACKETS_PER_SECOND[target] + 1)
        yield network


def _move(network: Emulation, target: str) -> None:
    start = time.monotonic()
    network.run("replan hits=s4")
    seconds = time.monotonic() - start
    status = network.final_status()
    traffic = status["traffic"]
    lost_packets = traffic["sent"] - traffic["delivered"]
    lost_counts = traffic["sent"] - status["states"]["hits"]["s4"]
    row(target, f"{traffic['sent']:,}", status["fill"]["hits"], f"{seconds:.1f}", lost_packets, lost_counts)


def main() -> None:
    heading("Target", "Packets", "Fill", "Move (s)", "Packets lost", "Counts lost")
    for target in targets():
        with _filled(target) as network:
            _move(network, target)


if __name__ == "__main__":
    main()
