"""How long delivery and sync stop after a failure, and how far a replica lags at each sync rate."""

import json
import re
import signal
import statistics
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from itertools import pairwise
from pathlib import Path
from typing import Any

import p4replica
from bench.driver import Controller, Emulation, targets
from bench.table import heading, row

REPEATS = 3
WATCH_SECONDS = 3.5
FAULTS = {"link s6 s7 down": "link s6 s7 up", "switch s6 stop": "switch s6 start"}
ENDINGS = {"`kill -9` of the primary": signal.SIGKILL, "The primary hangs": signal.SIGSTOP}
SYNC_RATES = (0.05, 0.1, 0.5, 2)
LAG_DEMAND = 10
LAG_SAMPLES = 50

# Only s5 counts `witness`, so its reading at s7 rises by sync alone, which passes s6.
WITNESS_FLOW = {"src": "s1", "dst": "s5", "states": ["witness"]}
WITNESS_PLACE = "--place", "witness=s5,s7"


@contextmanager
def scenario_file(**keys: Any) -> Iterator[Path]:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "scenario.json"
        path.write_text(json.dumps({"topology": "manhattan4", **keys}))
        yield path


def witness(network: Emulation) -> dict[str, int]:
    found = re.findall(r"([\d,]+) at (s\d+)", network.run("state witness"))
    return {switch: int(count.replace(",", "")) for count, switch in found}


def outage(network: Emulation, fault: str, spared: list[bool]) -> tuple[float, float]:
    """The longest silence of any flow that still has its hosts, and of sync, in the seconds after a fault."""
    network.run("traffic start", "sh sleep 1")
    last, changes = witness(network)["s7"], [time.monotonic()]
    network.run(fault)
    while time.monotonic() < changes[0] + WATCH_SECONDS:
        if (reading := witness(network).get("s7", last)) != last:
            last = reading
            changes.append(time.monotonic())
        time.sleep(0.1)
    changes.append(time.monotonic())
    before = network.status()["traffic"]["flows"]
    time.sleep(0.5)
    flows = [
        now["longest_gap"] if now["delivered"] > then["delivered"] else float("inf")
        for then, now, counts in zip(before, network.status()["traffic"]["flows"], spared, strict=True)
        if counts
    ]
    return max(flows), max(later - earlier for earlier, later in pairwise(changes))


def takeover(scenario: Path, target: str, ending: signal.Signals) -> Iterator[float]:
    """The seconds from a signal to the primary until the standby has adopted the network."""
    with Emulation(scenario, "--no-controller", "--target", target) as network, ExitStack() as stack:
        network.run("traffic start")
        primary = stack.enter_context(Controller(scenario, network.switches_file))
        primary.wait_for_log(r"plan \d+ installed")
        for _ in range(REPEATS):
            standby = stack.enter_context(Controller(scenario, network.switches_file))
            standby.wait_for_log("standing by")
            time.sleep(WATCH_SECONDS)
            start = time.monotonic()
            primary.process.send_signal(ending)
            try:
                standby.wait_for_log("adopted")
                yield time.monotonic() - start
            finally:
                primary.process.kill()
            primary = standby


def spread(seconds: list[float]) -> str:
    return f"{statistics.median(seconds):.2f} / {max(seconds):.2f}"


def recoveries(target: str) -> None:
    uniform = p4replica.load("manhattan4").flows
    flows = [{"src": f.src, "dst": f.dst, "demand": 1, "states": ["count"]} for f in uniform]
    flows.append({**WITNESS_FLOW, "demand": 1})
    with scenario_file(states={"count": {}, "witness": {}}, flows=flows) as scenario:
        with Emulation(scenario, "--target", target, "--place", "count=s6,s11", *WITNESS_PLACE) as network:
            for fault, repair in FAULTS.items():
                spared = ["switch" not in fault or "s6" not in (flow["src"], flow["dst"]) for flow in flows]
                outages = []
                for _ in range(REPEATS):
                    outages.append(outage(network, fault, spared))
                    network.run("traffic stop", repair)
                    network.settle(16, 24)
                row(target, f"`{fault}`", *(spread(list(seconds)) for seconds in zip(*outages, strict=True)), "")
        for fault, ending in ENDINGS.items():
            row(target, fault, "", "", spread(list(takeover(scenario, target, ending))))


def lag(sync_rate: float) -> None:
    flows = [{**WITNESS_FLOW, "demand": LAG_DEMAND}]
    with (
        scenario_file(states={"witness": {"sync_rate": sync_rate}}, flows=flows) as scenario,
        Emulation(scenario, *WITNESS_PLACE) as network,
    ):
        network.run("traffic start", "sh sleep 1")
        status, behind = network.status(), []
        for _ in range(LAG_SAMPLES):
            readings = witness(network)
            behind.append((readings["s5"] - readings["s7"]) / (LAG_DEMAND * status["unit_rate"]) * 1000)
            time.sleep(0.0618)
    period = 1000 / (sync_rate * status["unit_rate"])
    row(status["target"], sync_rate, f"{period:.0f}", f"{statistics.mean(behind):.0f}", f"{max(behind):.0f}")


def main() -> None:
    print(f"Seconds, median / worst of {REPEATS}.\n")
    heading("Target", "Fault", "Delivery stops", "Sync stops", "Standby has taken over")
    for target in targets():
        recoveries(target)
    print()
    heading("Target", "Sync rate", "Sync period (ms)", "Mean lag (ms)", "Worst lag (ms)")
    for sync_rate in SYNC_RATES:
        lag(sync_rate)


if __name__ == "__main__":
    main()
