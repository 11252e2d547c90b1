"""Play a history, and check the guarantees of docs/controller.md as equalities."""

import logging
import math
from collections.abc import Sequence
from dataclasses import replace
from functools import reduce
from itertools import permutations, product
from operator import or_

from bench.simulation.broken import Broken
from bench.simulation.history import History
from bench.simulation.ledger import Packet
from bench.simulation.network import LATEST_SECONDS
from bench.simulation.world import PACKET_SECONDS, World
from p4replica.controller.core.io.event_log import log
from p4replica.controller.core.migration.deployment import Deployment
from p4replica.controller.core.tables.replica_rules import sync_round
from p4replica.controller.core.tables.slot_map import identity_of
from p4replica.kinds import kinds
from p4replica.topologies.model import State
from p4replica.topologies.parts import Parts

PATIENCE_SECONDS = 60.0
STEADY_SECONDS = 0.6
FLIGHT_SECONDS = 0.05
LASTING = ("cut", "hang", "kill")


class Trial(World):
    def __init__(self, history: History) -> None:
        super().__init__(history.seed, history.network)
        self._history = history
        self._calm_from = 0
        """The first packet since the network was last whole."""
        self._noisy_until = 0.0

    def play(self) -> None:
        self.heal()
        for gap, kind, arguments in self._history.steps:
            self.clock.run(gap)
            log.info("*** %s%s", kind, arguments)
            getattr(self, kind)(*arguments)
            if self.network.noise or "noise" in self.faults.values():
                self._noisy_until = math.inf
        self.clock.run(1)
        self.heal()

    def audit(self) -> None:
        """With a controller back, and links and switches as they are, each part must be exact in itself."""
        self._check(self._settle(but=LASTING), whole=False)

    def heal(self) -> None:
        """With every fault over, every replica must hold the exact sum."""
        self._check(self._settle(but=()), whole=True)
        self._calm_from, self.disturbed_at = len(self.ledger.packets), math.inf

    def _settle(self, but: tuple[str, ...]) -> Deployment | None:
        self.sending = False
        for process in self.running():
            process.fuse = None
        self.mend(but)
        # Frames that are late may still take a link for cut.
        self.clock.run(LATEST_SECONDS if self._noisy_until else FLIGHT_SECONDS)
        self._noisy_until = 0
        deadline, last, since = self.clock.now + PATIENCE_SECONDS, None, self.clock.now
        while self.clock.now < deadline:
            self.clock.run(0.1)
            if (deployment := self._fitting_deployment()) is not last or not deployment:
                last, since = deployment, self.clock.now
            if not self._working():
                return None
            if deployment and self.clock.now - since > STEADY_SECONDS:
                return deployment
        troubles = [process.controller.trouble for process in self.running()]
        raise Broken(f"no controller has completed a plan for the network as it is: {troubles}")

    def _working(self) -> set[str]:
        return {name for name, node in self.network.nodes.items() if not node.gate.held and not node.gate.ended}

    def _fitting_deployment(self) -> Deployment | None:
        working = self._working()
        links = {ends for ends in self.network.layout.ports if working >= set(ends)}
        for process in self.primaries():
            deployment = process.controller.deployment
            if (
                deployment
                and not process.controller.trouble
                and process.controller.intent.scenario == self.read()
                and deployment.channels == {name: process.lines[name] for name in working}
                and set(deployment.ports) == {ends for ends in links if frozenset(ends) not in self.network.cut}
            ):
                return deployment
        return None

    def _check(self, deployment: Deployment | None, whole: bool) -> None:
        self._check_packets()
        if deployment:
            faults = set(self.faults)
            parts = self._parts(deployment)
            probes = [self._send_one(*pair) for part in parts for pair in self._pairs(part)]
            states = deployment.plan.scenario.states
            self.clock.run(max(map(self._time_to_agree, states)) + FLIGHT_SECONDS)
            # A fault that ends meanwhile changes the network under the check.
            if faults == set(self.faults):
                for state, part in product([state for state in states if kinds()[state.kind].union], parts):
                    slots = deployment.slots[state.name]
                    replicas = {s: slots[s] for s in deployment.plan.replicas[state.name] if s in part}
                    self.ledger.members.check(identity_of(state), replicas, part, whole)
                states = tuple(state for state in states if not kinds()[state.kind].union)
                identities = {identity_of(state) for state in states}
                if any((packet.delivered, packet.counted_by) != (1, identities) for packet in probes):
                    raise Broken("a packet within a part was not delivered, or not counted by just its states")
                read = {identity_of(state): self._check_state(deployment, state, parts, whole) for state in states}
                if whole:
                    self.removals.settle(read)
        self.sending = True

    def _time_to_agree(self, state: State) -> float:
        """Changed pieces go first, and so out of step with a tree's sweep."""
        rounds = (len(self.switches) if kinds()[state.kind].keyed else 2) if state.over_tree else 1
        return (rounds + kinds()[state.kind].keyed) * sync_round(state, 20)

    def _parts(self, deployment: Deployment) -> list[list[str]]:
        parts = Parts(deployment.channels)
        for ends in deployment.ports:
            parts.join(*ends)
        return [sorted(part) for part in parts.largest_first() if len(part) > 1]

    def _pairs(self, part: list[str]) -> list[tuple[str, str]]:
        return self.chance.sample(list(permutations(part, 2)), len(part))

    def _send_one(self, source: str, destination: str) -> Packet:
        self.clock.run(PACKET_SECONDS)
        return self.send(*(self.network.access[switch].hosts[0] for switch in (source, destination)))

    def _check_packets(self) -> None:
        """Plan changes, reloads, failed writes, clock steps and the fates of controllers cost no packet."""
        always = identity_of(State())
        for packet in self.ledger.packets[self._calm_from :]:
            if packet.delivered and always not in packet.counted_by:
                raise Broken("a packet was delivered without being counted")
            if not packet.delivered and packet.sent_at + FLIGHT_SECONDS < self.disturbed_at:
                raise Broken(f"a packet sent at {packet.sent_at:.2f} s was lost, with no link or switch at fault")

    def _check_state(self, deployment: Deployment, state: State, parts: list[list[str]], whole: bool) -> int:
        ledger, identity, read = self.ledger, identity_of(state), 0
        for part in parts:
            replicas = [switch for switch in deployment.plan.replicas[state.name] if switch in part]
            slots = {switch: deployment.slots[state.name][switch] for switch in replicas}
            read = reduce(or_, map(ledger.known_at, slots, slots.values()))
            due = ledger.counted[identity] & ~self.removals.gone(identity, read)
            if whole:
                due &= ~ledger.buried | ledger.known_anywhere()
            else:
                due &= reduce(or_, map(ledger.known_at, part))
            programs = {switch: self.network.nodes[switch].program for switch in replicas}
            readings = {
                switch: (ledger.reading(program, slots[switch]), ledger.reading(program, slots[switch], "unattributed"))
                for switch, program in programs.items()
                if program
            }
            # Only while a switch is away may packets be known by sums alone.
            unattributed = 0 if whole else readings[replicas[0]][1]
            floor = self._fullest(state, [*part, None] if whole else part)
            for switch, (reading, _) in readings.items():
                if reading != due.bit_count() + unattributed or read != due:
                    raise Broken(
                        f"{state.name} reads {reading} at {switch}, and {due.bit_count() + unattributed} are due"
                    )
                if reading < floor:
                    raise Broken(f"{state.name} reads {reading} at {switch}, and another switch has read {floor}")
        return read

    def _fullest(self, state: State, switches: Sequence[str | None]) -> int:
        """For the state that is never removed, the highest reading that these switches have had."""
        readings = (item for switch in switches for item in self.ledger.fullest[switch].items())
        always = identity_of(State())
        return max((most for (of, _), most in readings if of == always == identity_of(state)), default=0)


def fault_in(history: History, aloud: bool = False) -> tuple[str | None, int]:
    """The first guarantee that a history breaks, if any, and the number of plan changes until then."""
    trial = Trial(history)

    def tell(record: logging.LogRecord) -> bool:
        if aloud:
            print(f"{trial.clock.now:8.3f}  {record.getMessage()}")
        return False

    level = log.level
    log.setLevel(logging.INFO)
    log.addFilter(tell)
    try:
        trial.play()
    except Broken as broken:
        return f"at {trial.clock.now:.2f} s, {broken}", trial.plan_changes
    finally:
        log.removeFilter(tell)
        log.setLevel(level)
    return None, trial.plan_changes


def shrink(history: History) -> History:
    """A history that still fails, and from which no single step can be left out."""
    size = len(history.steps) // 2
    while size:
        before = history
        for start in reversed(range(0, len(history.steps), size)):
            steps = history.steps
            gone, rest = steps[start : start + size], steps[start + size :]
            waiting = (
                (rest[0]._replace(gap=round(rest[0].gap + sum(s.gap for s in gone), 3)), *rest[1:]) if rest else ()
            )
            for shorter in (replace(history, steps=steps[:start] + tail) for tail in (rest, waiting)):
                if fault_in(shorter)[0]:
                    history = shorter
                    break
        size = size // 2 or int(history != before)
    return history
