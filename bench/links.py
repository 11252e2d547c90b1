"""How true shaped links are to their settings, and how much their path in user space carries."""

import json
import os
import re
import subprocess
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import networkx as nx

import p4replica
from bench.driver import COMMAND, UNPRIVILEGED, Emulation, targets
from bench.switches import TRIAL_SECONDS, highest_rate
from bench.table import heading, row

LOSS_FRAMES, LOSS_SECONDS = 10_000, 20
MAP = "topozoo/Geant2012"
_MEGABITS = {"": 1e-6, "K": 1e-3, "M": 1, "G": 1e3}


@contextmanager
def line_of(*links: dict[str, Any]) -> Iterator[Path]:
    """A scenario file: switches s1, s2 and so on, joined by these links, and one flow from end to end."""
    listed = [{"ends": [f"s{n}", f"s{n + 1}"], **link} for n, link in enumerate(links, 1)]
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "line.json")
        path.write_text(
            json.dumps({"topology": {"links": listed}, "flows": [{"src": "s1", "dst": f"s{len(links) + 1}"}]})
        )
        yield path


def least_round_trip(network: Emulation, host: str, pings: int = 30) -> float:
    return float(re.findall(r"= ([\d.]+)/", network.run(f"h1 ping -q -c {pings} -i 0.05 {host}"))[0])


def tcp_rate(network: Emulation, host: str, seconds: float = 5) -> float:
    """In Mbit/s, as the receiver has measured it."""
    rate, prefix = re.findall(r"([\d.]+) (\w?)bits/sec", network.run(f"py net.iperf([h1, {host}], seconds={seconds})"))[
        0
    ]
    return float(rate) * _MEGABITS[prefix]


def _loss_percent(target: str, command: Sequence[str]) -> float:
    with line_of({"loss": 5}) as scenario:
        flags = "--target", target, "--duration", str(LOSS_SECONDS), "--unit-rate", str(LOSS_FRAMES / LOSS_SECONDS)
        done = subprocess.run([*command, "emulate", scenario, *flags, "--json"], stdout=subprocess.PIPE, check=True)
    frames = json.loads(done.stdout)["frames"]
    return float(100 * (1 - frames["delivered"] / frames["sent"]))


def _accuracy(target: str, command: Sequence[str]) -> tuple[str, str, str]:
    with (
        line_of({"delay": "15ms"}, {"delay": "5ms"}) as path,
        Emulation(path, "--target", target, command=command) as net,
    ):
        round_trip = least_round_trip(net, "h3")
    with line_of({"bw": 4}) as path, Emulation(path, "--target", target, command=command) as net:
        rate = tcp_rate(net, "h2")
    return f"{round_trip:.1f}", f"{rate:.2f}", f"{_loss_percent(target, command):.2f}"


def _limits(target: str, link: str | None) -> tuple[str, ...]:
    best = highest_rate(target, link)
    with line_of({}) as path:
        with Emulation(path, "--target", target, *(["--link", link] if link else [])) as network:
            rate = tcp_rate(network, "h2", 3)
        run = p4replica.emulate(path, target=target, link=link, duration=TRIAL_SECONDS, unit_rate=500)
    delay = run.services[0].delay
    over = (f"{(taken or 0) - delay.planned:.2f}" for taken in (delay.median, delay.p99))
    return f"{best.frames.kernel / TRIAL_SECONDS if best else 0:,.0f}", f"{rate:,.0f}", *over


def _on_a_map(target: str) -> tuple[str, ...]:
    run = p4replica.emulate(MAP, shape=True, target=target)
    over = [(service.delay.median or 0) - service.delay.planned for service in run.services]
    network = run.plan.scenario.network
    with Emulation(MAP, "--shape", "--target", target) as live:
        live.run("traffic start")
        a, b = next(route.path[:2] for route in run.plan.flows if _has_a_detour(network, route.path[:2]))
        time.sleep(1)
        live.run(f"link {a} {b} down")
        live.settle(len(network.switches), len(network.links) - 1)
        time.sleep(1)
        gap = max(flow["longest_gap"] for flow in live.status()["traffic"]["flows"])
    longest = max(service.delay.planned for service in run.services)
    return "yes" if run.agrees else "no", f"{longest:.1f}", f"{min(over):.1f} to {max(over):.1f}", f"{gap:.2f}"


def _has_a_detour(network: p4replica.Network, ends: Sequence[str]) -> bool:
    graph = nx.Graph((link.a, link.b) for link in network.links if {link.a, link.b} != set(ends))
    return len(graph) == len(network.switches) and bool(nx.is_connected(graph))


def main() -> None:
    heading(
        "Target", "User", "Least ping over 15 + 5 ms (ms)", "iperf over 4 Mbit/s", "Lost of 10,000 at `loss: 5` (%)"
    )
    users = {"ordinary": COMMAND} if os.geteuid() else {"root": COMMAND, "ordinary": [*UNPRIVILEGED, *COMMAND]}
    for target in targets():
        for user, command in users.items():
            row(target, user, *_accuracy(target, command))
    print()
    heading("Target", "Links", "Traversals/s", "TCP (Mbit/s)", "Median excess (ms)", "99% excess (ms)")
    for target in targets():
        for link in (None, "delay=1ms"):
            row(target, f"`{link}`" if link else "ideal", *_limits(target, link))
    print()
    heading("Target", "Agrees", "Longest planned delay (ms)", "Flows' median excess (ms)", "A cut stops delivery (s)")
    for target in targets():
        row(target, *_on_a_map(target))


if __name__ == "__main__":
    main()
