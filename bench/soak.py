"""Five minutes of seeded random faults under traffic, with the count checked after each.

`python -m bench.soak [SECONDS [SEED]]` runs it on its own.
"""

import json
import random
import signal
import statistics
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path

from bench.driver import Controller, Emulation, targets, wait_for
from bench.table import heading, row

SECONDS = 300
UNIT_RATE = 10
FRAMES_PER_SECOND = 16 * UNIT_RATE
FAULTS = ("plan change", "link", "switch", "partition", "controller")
MIDDLE_LINKS = [(f"s{number}", f"s{number + 4}") for number in range(5, 9)]
# A dead replica may take with it what the whole network sent in a sync period, and in this much more on a busy machine.
LATE_SYNC_SECONDS = 0.1
MOST_GROWTH = 0.02


class Soak:
    def __init__(self, stack: ExitStack, target: str, seed: int) -> None:
        self._stack, self._chance = stack, random.Random(seed)
        self._scenario = Path(stack.enter_context(tempfile.TemporaryDirectory())) / "scenario.json"
        self._sync_rate = self._write_scenario()
        flags = "--no-controller", "--target", target, "--unit-rate", UNIT_RATE
        self._network = stack.enter_context(Emulation(self._scenario, *flags))
        self.primary = self._start_controller(r"plan \d+ installed")
        self._standby = self._start_controller("standing by")
        self.count = 0
        self._taken_over = False

    def episode(self, fault: str) -> Iterator[str]:
        """Break something under traffic, mend it, and yield each invariant that did not hold."""
        self._network.run("traffic start", f"sh sleep {self._chance.uniform(0.2, 0.6):.2f}")
        may_lose = getattr(self, "_" + fault.replace(" ", "_"))() or 0
        self.primary.settle(16, 24)
        yield from self._check(may_lose, lossless=fault in ("plan change", "controller"))
        self._network.run("traffic start", "sh sleep 0.3")
        yield from (f"after the repair, {broken}" for broken in self._check(0, lossless=True))

    def _check(self, may_lose: float, *, lossless: bool) -> Iterator[str]:
        self._network.run("traffic stop")
        traffic = self._network.status()["traffic"]
        time.sleep(2 / (self._sync_rate * UNIT_RATE))
        readings = set(self.primary.http_status()["states"]["count"].values())
        counted, self.count = max(readings) - self.count, max(readings)
        if len(readings) > 1:
            yield f"the replicas disagree: {readings}"
        if not traffic["delivered"] - may_lose <= counted <= traffic["sent"]:
            yield f"{counted} were counted of {traffic['sent']} sent and {traffic['delivered']} delivered"
        if traffic["duplicates"] or (lossless and traffic["delivered"] != traffic["sent"]):
            yield f"{traffic['delivered']} of {traffic['sent']} were delivered, and {traffic['duplicates']} twice"

    def _plan_change(self) -> None:
        done = self.primary.log.count("was read again")
        self._sync_rate = self._write_scenario()
        self.primary.process.send_signal(signal.SIGHUP)
        wait_for(lambda: self.primary.log.count("was read again") > done)

    def _link(self) -> None:
        self._cut([self._chance.choice(self.primary.settle(16, 24)["plan"]["network"]["links"])])

    def _partition(self) -> None:
        self._cut(MIDDLE_LINKS)

    def _switch(self) -> float:
        plan = self.primary.settle(16, 24)["plan"]
        replicas = plan["replicas"]["count"]
        others = [switch for switch in plan["network"]["switches"] if switch not in replicas]
        # A state's only replica takes the whole count with it, so that one is spared.
        switch = self._chance.choice(replicas if len(replicas) > 1 else others)
        self._network.run(f"switch {switch} stop")
        self.primary.settle(15, sum(switch not in link for link in plan["network"]["links"]))
        self._network.run(f"switch {switch} start")
        return FRAMES_PER_SECOND * (1 / (self._sync_rate * UNIT_RATE) + LATE_SYNC_SECONDS)

    def _controller(self) -> None:
        """The first time, kill the primary in a plan change. Later kills spare its heir, whose memory is watched."""
        if not self._taken_over:
            self._sync_rate = self._write_scenario()
            self.primary.process.send_signal(signal.SIGHUP)
            time.sleep(self._chance.uniform(0.05, 0.3))
            self.primary, self._standby, self._taken_over = self._standby, self.primary, True
        self._standby.process.kill()
        self._standby = self._start_controller("standing by")

    def _cut(self, links: list[tuple[str, str]]) -> None:
        self._network.run(*(f"link {a} {b} down" for a, b in links))
        self.primary.settle(16, 24 - len(links))
        self._network.run("sh sleep 0.5", *(f"link {a} {b} up" for a, b in links))

    def _write_scenario(self) -> float:
        sync_rate = self._chance.choice((0.25, 0.5, 1))
        state = {"max_replicas": self._chance.randint(1, 7), "sync_rate": sync_rate}
        traffic = self._chance.choice(("uniform", "clustered"))
        self._scenario.write_text(
            json.dumps({"topology": "manhattan4", "states": {"count": state}, "traffic": traffic})
        )
        return sync_rate

    def _start_controller(self, until: str) -> Controller:
        controller = self._stack.enter_context(Controller(self._scenario, self._network.switches_file))
        controller.wait_for_log(until)
        return controller


def megabytes(pid: int) -> float:
    (line,) = (line for line in Path(f"/proc/{pid}/status").read_text().splitlines() if line.startswith("VmRSS"))
    return int(line.split()[1]) / 1024


def main(seconds: float = SECONDS, seed: int = 1) -> None:
    heading("Target", "Faults", "Invariants broken", "Controller memory by third of the run (MB)")
    broken: list[str] = []
    for target in targets():
        chance, faults, memory, before = random.Random(seed), Counter[str](), list[float](), len(broken)
        with ExitStack() as stack:
            soak, end = Soak(stack, target, seed), time.monotonic() + seconds
            while time.monotonic() < end or len(memory) < 3:
                fault = chance.choice(FAULTS) if faults else "controller"
                faults[fault] += 1
                broken += [f"{target}, fault {faults.total()} ({fault}): {text}" for text in soak.episode(fault)]
                memory.append(megabytes(soak.primary.process.pid))
        thirds = [statistics.median(memory[len(memory) * n // 3 : len(memory) * (n + 1) // 3]) for n in range(3)]
        if thirds[-1] > (1 + MOST_GROWTH) * thirds[0]:
            broken.append(f"{target}: the controller grew from {thirds[0]:.1f} to {thirds[-1]:.1f} MB")
        kinds = ", ".join(f"{faults[fault]} {fault}" for fault in FAULTS)
        row(target, kinds, len(broken) - before, ", ".join(f"{third:.1f}" for third in thirds))
    if broken:
        sys.exit("\n".join(broken))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
