"""Play a history, and check the guarantees of docs/controller.md as equalities."""

import logging
import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from functools import reduce
from itertools import permutations, product
from operator import or_
from typing import NamedTuple
from unittest.mock import patch

from bench.simulation.broken import Broken
from bench.simulation.history import History
from bench.simulation.ledger import Packet
from bench.simulation.network import LATEST_SECONDS
from bench.simulation.world import PACKET_SECONDS, UNIT_RATE, World
from p4replica.controller.core.io import bulk_work
from p4replica.controller.core.io.event_log import log
from p4replica.controller.core.migration import handover
from p4replica.controller.core.migration.deployment import Deployment
from p4replica.controller.core.tables.slot_map import identity_of
from p4replica.kinds import kinds
from p4replica.kinds.description import Kind
from p4replica.planner.model.freshness import sync_round
from p4replica.topologies.model import State
from p4replica.topologies.parts import Parts

PATIENCE_SECONDS = 60.0
STEADY_SECONDS = 0.6
FLIGHT_SECONDS = 0.05
LASTING = ("cut", "hang", "kill")


class Trial(World):
    """A world that plays one history. It raises Broken at the first guarantee that does not hold."""

    def __init__(self, history: History) -> None:
        super().__init__(history.seed, history.network)
        self._history = history
        self.ledger.has_large_states = history.as_if_large
        self._calm_from = 0
        """The first packet since the network was last whole."""
        self._noisy_until = 0.0

    @property
    def readings(self) -> int:
        """The readings of keyed states that have been checked."""
        return self.verdicts.readings

    def play(self) -> None:
        """Take the history's steps in turn, with a check of the whole network before and after."""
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
        self._calm_from = len(self.ledger.packets)
        self.disturbed_at = math.inf

    def _settle(self, but: tuple[str, ...]) -> Deployment | None:
        """End all faults `but` those of some kinds, and wait for a steady plan. It returns None if no switch works."""
        self.sending = False
        for process in self.running():
            process.fuse = None
        self.mend(but)
        # Frames that are late may still take a link for cut.
        self.clock.run(LATEST_SECONDS if self._noisy_until else FLIGHT_SECONDS)
        self._noisy_until = 0
        deadline = self.clock.now + PATIENCE_SECONDS
        last = None
        since = self.clock.now
        while self.clock.now < deadline:
            self.clock.run(0.1)
            deployment = self._fitting_deployment()
            if deployment is not last or not deployment:
                last = deployment
                since = self.clock.now
            if not self._working():
                return None
            if deployment and self.clock.now - since > STEADY_SECONDS:
                return deployment
        troubles = [process.controller.trouble for process in self.running()]
        raise Broken(f"no controller has completed a plan for the network as it is: {troubles}")

    def _working(self) -> set[str]:
        return {name for name, node in self.network.nodes.items() if not node.gate.held and not node.gate.ended}

    def _working_links(self, working: set[str]) -> set[tuple[str, str]]:
        links = self.network.layout.ports
        return {ends for ends in links if working >= set(ends) and frozenset(ends) not in self.network.cut}

    def _fitting_deployment(self) -> Deployment | None:
        """A primary's completed plan for the present scenario, on just the switches and links that work."""
        working = self._working()
        links = self._working_links(working)
        for process in self.primaries():
            deployment = process.controller.deployment
            if (
                deployment
                and not process.controller.trouble
                and process.controller.intent.scenario.as_asked == self.read().as_asked
                and deployment.channels == {name: process.channels[name] for name in working}
                and set(deployment.ports) == links
            ):
                return deployment
        return None

    def _check(self, deployment: Deployment | None, whole: bool) -> None:
        """Send a few packets within each part, give sync its time, and check every state."""
        self._check_packets()
        if deployment:
            faults = set(self.faults)
            parts = self._parts(deployment)
            packets = [self._send_one(*pair) for part in parts for pair in self._pairs(part)]
            self.clock.run(max(map(self._time_to_agree, deployment.plan.scenario.states)) + FLIGHT_SECONDS)
            # A fault that ends meanwhile changes the network under the check.
            if faults == set(self.faults):
                self._check_sets(deployment, parts, whole)
                self._check_counts(deployment, parts, packets, whole)
        self.sending = True

    def _check_sets(self, deployment: Deployment, parts: list[list[str]], whole: bool) -> None:
        sets = [state for state in deployment.plan.scenario.states if kinds()[state.kind].union]
        for state, part in product(sets, parts):
            self.ledger.members.check(identity_of(state), _replica_slots(deployment, state, part), part, whole)

    def _check_counts(self, deployment: Deployment, parts: list[list[str]], packets: list[Packet], whole: bool) -> None:
        states = [state for state in deployment.plan.scenario.states if not kinds()[state.kind].union]
        identities = {identity_of(state) for state in states}
        if any(packet.delivered != 1 or packet.counted_by != identities for packet in packets):
            raise Broken("a packet within a part was not delivered, or not counted by just its states")
        read = {}
        for state in states:
            read[identity_of(state)] = 0
            for part in parts:
                read[identity_of(state)] = self._check_state(deployment, state, part, whole)
        if whole:
            self.removals.settle(read)

    def _time_to_agree(self, state: State) -> float:
        """The seconds that sync may need. A keyed state sends changed pieces first, out of step with a tree's sweep."""
        if kinds()[state.kind].keyed:
            rounds = len(self.switches) + 1 if state.over_tree else 2
        else:
            rounds = 2 if state.over_tree else 1
        return rounds * sync_round(state, UNIT_RATE)

    def _parts(self, deployment: Deployment) -> list[list[str]]:
        parts = Parts(deployment.channels)
        for ends in deployment.ports:
            parts.join(*ends)
        return [sorted(part) for part in parts.largest_first() if len(part) > 1]

    def _pairs(self, part: list[str]) -> list[tuple[str, str]]:
        return self.chance.sample(list(permutations(part, 2)), len(part))

    def _send_one(self, source: str, destination: str) -> Packet:
        self.clock.run(PACKET_SECONDS)
        return self.send(self.network.access[source].hosts[0], self.network.access[destination].hosts[0])

    def _check_packets(self) -> None:
        """Plan changes, reloads, failed writes, clock steps and the fates of controllers cost no packet."""
        always = identity_of(State())
        for packet in self.ledger.packets[self._calm_from :]:
            if packet.delivered and always not in packet.counted_by:
                raise Broken("a packet was delivered without being counted")
            is_lost = not packet.delivered and not packet.refused
            if is_lost and packet.sent_at + FLIGHT_SECONDS < self.disturbed_at:
                raise Broken(f"a packet sent at {packet.sent_at:.2f} s was lost, with no link or switch at fault")

    def _check_state(self, deployment: Deployment, state: State, part: list[str], whole: bool) -> int:
        """Check the readings of a state's replicas in one part, and return the countings that they have heard of."""
        slots = _replica_slots(deployment, state, part)
        read = reduce(or_, map(self.ledger.known_at, slots, slots.values()))
        due = self._due(state, read, part, whole)
        # Only while a switch is away may packets be known by sums alone.
        unattributed = 0 if whole else self._readings(slots, "unattributed")[next(iter(slots))]
        expected = due.bit_count() + unattributed
        floor = self._fullest(state, [*part, None] if whole else part)
        for switch, reading in self._readings(slots, "totals").items():
            if reading != expected or read != due:
                raise Broken(f"{state.name} reads {reading} at {switch}, and {expected} are due")
            if reading < floor:
                raise Broken(f"{state.name} reads {reading} at {switch}, and another switch has read {floor}")
        return read

    def _due(self, state: State, read: int, part: list[str], whole: bool) -> int:
        """The countings that a part's replicas must have heard of: all that were neither removed nor out of reach."""
        ledger = self.ledger
        identity = identity_of(state)
        due = ledger.counted[identity] & ~self.removals.gone(identity, read)
        if whole:
            return due & (~ledger.buried | ledger.known_anywhere())
        return due & reduce(or_, map(ledger.known_at, part))

    def _readings(self, slots: Mapping[str, int], account: str) -> dict[str, int]:
        readings = {}
        for switch, slot in slots.items():
            program = self.network.nodes[switch].program
            if program:
                readings[switch] = self.ledger.reading(program, slot, account)
        return readings

    def _fullest(self, state: State, switches: Sequence[str | None]) -> int:
        """For the state that is never removed, the highest reading that these switches have had."""
        readings = (item for switch in switches for item in self.ledger.fullest[switch].items())
        always = identity_of(State())
        return max((most for (of, _), most in readings if of == always == identity_of(state)), default=0)


def _replica_slots(deployment: Deployment, state: State, part: list[str]) -> dict[str, int]:
    """The slot of each of a state's replicas in one part of the network."""
    slots = deployment.slots[state.name]
    return {switch: slots[switch] for switch in deployment.plan.replicas[state.name] if switch in part}


class Outcome(NamedTuple):
    """The first guarantee that a history breaks, if any, and how much was checked until then."""

    fault: str | None
    plan_changes: int
    readings: int


def outcome_of(history: History, aloud: bool = False, trial_class: type[Trial] = Trial) -> Outcome:
    """Play a history. With `aloud`, print the controllers' logs."""
    trial = trial_class(history)

    def tell(record: logging.LogRecord) -> bool:
        if aloud:
            print(f"{trial.clock.now:8.3f}  {record.getMessage()}")
        return False

    level = log.level
    log.setLevel(logging.INFO)
    log.addFilter(tell)
    fault = None
    try:
        with _keyed_states_as_large() if history.as_if_large else nullcontext():
            trial.play()
    except Broken as broken:
        fault = f"at {trial.clock.now:.2f} s, {broken}"
    finally:
        log.removeFilter(tell)
        log.setLevel(level)
    return Outcome(fault, trial.plan_changes, trial.readings)


@contextmanager
def _keyed_states_as_large() -> Iterator[None]:
    """Have routes mended before a keyed state is copied, and copy it in batches between which a failure may come."""
    with (
        patch.object(Kind, "is_large", lambda kind, parameters: kind.keyed),
        patch.multiple(bulk_work, LARGE_PIECES=1, BATCH_PIECES=1, PAUSE_SECONDS=0.01),
        patch.object(handover, "BATCH_PIECES", 1),
    ):
        yield


def shrink(history: History, trial_class: type[Trial] = Trial) -> History:
    """A history that still fails, and from which no single step can be left out."""
    size = len(history.steps) // 2
    while size:
        before = history
        for start in reversed(range(0, len(history.steps), size)):
            history = _without_steps(history, start, size, trial_class)
        if size > 1 or history == before:
            size //= 2
    return history


def _without_steps(history: History, start: int, size: int, trial_class: type[Trial]) -> History:
    """The history without these steps if it still fails so, with or without their time. Otherwise it stays whole."""
    gone = history.steps[start : start + size]
    rest = history.steps[start + size :]
    delayed = rest
    if rest:
        gap = round(rest[0].gap + sum(step.gap for step in gone), 3)
        delayed = (rest[0]._replace(gap=gap), *rest[1:])
    for tail in rest, delayed:
        shorter = replace(history, steps=history.steps[:start] + tail)
        if outcome_of(shorter, trial_class=trial_class).fault:
            return shorter
    return history
