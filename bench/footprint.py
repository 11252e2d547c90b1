"""What BMv2 spends on p4replica's program, beside a minimal IPv4 router: CPU time for a packet, and memory."""

import os
import random
import statistics
import time
from collections.abc import Iterator
from contextlib import closing, suppress
from dataclasses import dataclass
from pathlib import Path

import p4replica
from bench import router
from bench.driver import Emulation, targets
from bench.table import heading, row
from p4replica.emulation.network.switch_targets import BMV2
from p4replica.errors import InputError
from p4replica.p4.program import constant
from p4replica.p4.route import pack_route
from tests.dataplane import shipped
from tests.dataplane.client import INSERT, Program
from tests.dataplane.rig import PORTS, Rig

ROUNDS = 61
FRAMES_PER_ROUND = 500
# The longer a burst, the less of the time goes into waking threads, which costs both programs the same. BMv2's queues
# hold 64 frames.
BURSTS = (1, 10, 50)
TRAFFIC_SECONDS = 5

IN, OUT = shipped.LINK, shipped.OTHER_LINK
# A node of the first policy, at which a packet waits for a state.
WAITING = 1 << constant("NODE_BITS") | 2


@dataclass(frozen=True)
class Case:
    """A frame that a switch sends on through the port OUT."""

    name: str
    rig: Rig
    port: int
    frame: bytes


def load_router(rig: Rig) -> Case:
    """Load the router, with a route to OUT."""
    program = Program(router.PIPELINE, router.P4INFO)
    rig.load(program)
    route = program.entry("routes", {"dst": (shipped.DESTINATION, 32)}, "send", port=OUT, mac=shipped.SOURCE_MAC)
    rig.client.write(INSERT, route)
    return Case("The router", rig, IN, shipped.host_frame())


def load_ours(rig: Rig) -> list[Case]:
    """Load p4replica's program, with a route from a host and a replica of a counter."""
    switch = shipped.Switch(rig)
    switch.add_route(OUT, 1, 1)
    switch.hold(0, **shipped.COUNTER)
    waiting = shipped.ethernet("DATA") + pack_route([OUT, shipped.visit(0), 1], node=WAITING) + shipped.ip_packet()
    return [
        Case("In transit", rig, IN, shipped.data_frame(OUT, 1, 1)),
        Case("In transit, under a policy", rig, IN, waiting),
        Case("At its first switch", rig, shipped.HOST, shipped.host_frame()),
        Case("At a replica of a counter", rig, IN, shipped.data_frame(shipped.visit(0), OUT, 1)),
    ]


def cpu_seconds(pid: int) -> float:
    """The time for which a process's threads have run, in the kernel too."""
    threads = Path(f"/proc/{pid}/task").iterdir()
    return sum(int((thread / "schedstat").read_text().split()[0]) for thread in threads) / 1e9


def microseconds_per_packet(case: Case, burst: int) -> float:
    """Send bursts of so many frames, each once the last has come out whole."""
    before = cpu_seconds(case.rig.pid)
    for _ in range(FRAMES_PER_ROUND // burst):
        case.rig.send(case.port, *[case.frame] * burst)
        case.rig.receive(OUT, burst)
    return (cpu_seconds(case.rig.pid) - before) / FRAMES_PER_ROUND * 1e6


def compare_times(baseline: Case, cases: list[Case], burst: int) -> list[str]:
    """The baseline's time, and each case's over it.

    It takes them in many short rounds and in any order, so that changes in the machine's speed hit them alike.
    """
    chance = random.Random(0)
    rounds = []
    for _ in range(ROUNDS):
        order = chance.sample([baseline, *cases], 1 + len(cases))
        rounds.append({case.name: microseconds_per_packet(case, burst) for case in order})
    microseconds = statistics.median(times[baseline.name] for times in rounds)
    ratios = (statistics.median(times[case.name] / times[baseline.name] for times in rounds) for case in cases)
    return [f"{microseconds:.1f}", *(f"{ratio:.2f}×" for ratio in ratios)]


@dataclass(frozen=True)
class Memory:
    """The megabytes of one process."""

    resident: float
    private: float
    """Without the libraries, which all switches share. This is what one more switch costs."""


def memory_of(pid: int) -> Memory:
    """Read it from the kernel's account."""
    _, *lines = Path(f"/proc/{pid}/smaps_rollup").read_text().splitlines()
    megabytes = {name: int(kilobytes) / 1024 for name, kilobytes, _ in map(str.split, lines)}
    return Memory(megabytes["Rss:"], megabytes["Private_Clean:"] + megabytes["Private_Dirty:"])


def switches_under(pid: int) -> Iterator[tuple[int, int]]:
    """The id and the number of ports of each BMv2 among a process's descendants."""
    with suppress(FileNotFoundError):
        arguments = Path(f"/proc/{pid}/cmdline").read_text().split("\0")
        if os.path.basename(arguments[0]) == BMV2:
            yield pid, arguments.count("-i")
        for thread in Path(f"/proc/{pid}/task").iterdir():
            for child in (thread / "children").read_text().split():
                yield from switches_under(int(child))


def compare_memory(router_memory: Memory) -> None:
    """Run the default scenario, and show the largest switch for each number of ports."""
    with Emulation("manhattan4", "--target", "bmv2") as emulation:
        emulation.run("traffic start")
        time.sleep(TRAFFIC_SECONDS)
        switches = [(ports, memory_of(pid)) for pid, ports in switches_under(emulation.process.pid)]
    heading("A switch", "Ports", "Resident (MB)", "Of that, private (MB)")
    row("The router", len(PORTS), f"{router_memory.resident:.1f}", f"{router_memory.private:.1f}")
    for count in sorted({ports for ports, _ in switches}):
        largest = max((memory for ports, memory in switches if ports == count), key=lambda memory: memory.resident)
        row("Of manhattan4", count, f"{largest.resident:.1f}", f"{largest.private:.1f}")


def run_largest_grid() -> None:
    """Run the 256 switches of manhattan16, unless `emulate` finds the machine too small for them."""
    heading("Work", "Result", "Seconds")
    start = time.monotonic()
    try:
        run = p4replica.emulate("manhattan16", target="bmv2")
        result = "yes" if run.agrees else "no"
    except InputError as refusal:
        result = f"not run: {refusal}"
    row("manhattan16 runs and agrees on BMv2", result, f"{time.monotonic() - start:.0f}")


def main() -> None:
    if "bmv2" not in targets():
        print(f"This part needs BMv2's {BMV2} on PATH.")
        return
    with closing(Rig("bmv2")) as router_rig, closing(Rig("bmv2")) as our_rig:
        baseline = load_router(router_rig)
        cases = load_ours(our_rig)
        heading("Frames in a burst", "The router (µs)", *(case.name for case in cases))
        for burst in BURSTS:
            row(burst, *compare_times(baseline, cases, burst))
        router_memory = memory_of(router_rig.pid)
    print()
    compare_memory(router_memory)
    print()
    run_largest_grid()


if __name__ == "__main__":
    main()
