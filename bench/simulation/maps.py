"""Histories of a `map`, whose replicas must end equal, and on the later write.

All hosts write to the same few keys, so replicas write one key before they have heard of each other. Each write is
noted with the time on the simulation's own clock, which never steps. The replicas are then asked by OP_LOOK_UP, so
nothing here knows how they order their writes.
"""

import math
import random
from collections import defaultdict
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

from bench.simulation.broken import Broken
from bench.simulation.frames import host_frame
from bench.simulation.history import CLOCK_STEPS, NETWORKS, History, Step, switches_of
from bench.simulation.ledger import is_hosts, number_of, op_in
from bench.simulation.network import CPU_PORT
from bench.simulation.policies import WRITER, Fields
from bench.simulation.programs import Program
from bench.simulation.trial import Trial
from p4replica.controller.core.liveness.fleet import PROBE_SECONDS
from p4replica.controller.core.migration.deployment import Deployment
from p4replica.p4.program import constant

POLICY = "if dport == 0:\n    del kept[sport]\nelse:\n    kept[sport] = dport"
KEYS = 28
STATE = {"kind": "map", "size": KEYS, "max_replicas": 6, "sync_rate": 0.25}
DELETED_SHARE = 0.25
EPISODES = 5
WINDOW_SECONDS = 25
BALLAST = {"kind": "set", "size": 50_000}
"""A state that does not fit the spare room of a switch."""

# A switch whose clock steps loses the time since it last read it, until the next probe.
CLOCK_ERROR_SECONDS = PROBE_SECONDS + 0.03
# For so many rounds, the probes of one controller must refute a step forward, or the switch believes it.
REFUTING_PROBES = 7
# A timestamp has 48 bits, so a longer step forward is one back.
HALF_A_WRAP_SECONDS = 2**47 / 1e6
_PROBES = (constant("OP_PROBE"), constant("OP_HELLO"))
_WEIGHTS = {
    "replan": 7, "step": 6, "split": 4, "partition": 3, "fuse": 3, "unreach": 1, "noise": 1, "rebuild": 1,
    "enlarge": 0.5,
}  # fmt: skip


class Write(NamedTuple):
    """A value that a replica has given to a key. That of a deletion is 0."""

    value: int
    made_at: float
    is_blind: bool
    """Whether the replica had not heard of the write before it, so that only their times can order the two."""


def draw(seed: int) -> History:
    """The history of a seed. Four seeds in a row have mesh and tree, each with and without a window."""
    chance = random.Random(f"map {seed}")
    network = chance.choice(list(NETWORKS))
    steps = [Step(0, "tune", ("kept", "scheme", "tree" if seed % 2 else "mesh"))]
    if seed % 4 >= 2:
        steps.append(Step(0, "tune", ("kept", "window", WINDOW_SECONDS)))
    steps.append(Step(1, "replan", ({"kept": tuple(switches_of(network))},)))
    for _ in range(EPISODES):
        steps += _episode(chance, switches_of(network))
    return History(seed, network, tuple(steps))


def _episode(chance: random.Random, switches: list[str]) -> Iterator[Step]:
    """A few events that overlap, and a check. The writes stop before the faults end, so that those decide them."""

    def some(most: int) -> tuple[str, ...]:
        return tuple(sorted(chance.sample(switches, chance.randint(1, most))))

    for kind in chance.choices(list(_WEIGHTS), list(_WEIGHTS.values()), k=chance.randint(2, 6)):
        seconds = chance.choice((1, 6, 20))
        arguments = {
            "replan": ({"kept": some(len(switches))},),
            "step": (chance.choice((*switches, "controllers", "controllers")), chance.choice(CLOCK_STEPS)),
            "split": (some(len(switches) // 2), seconds + 6),
            "partition": (some(len(switches) // 2), seconds),
            "fuse": (round(2 ** chance.uniform(0, 6)), chance.choice(("die", "hang")), seconds),
            "unreach": (chance.choice(switches), seconds),
            "noise": (0.2, seconds),
            "rebuild": (some(len(switches)),),
        }.get(kind, ())
        yield Step(round(chance.expovariate(0.7), 3), kind, arguments)
    yield Step(round(chance.uniform(0.1, 5), 3), "heal")


class MapTrial(Trial):
    """Plays a history with a map as its state. It watches the switches itself, in place of the ledger."""

    def __init__(self, history: History) -> None:
        self._sent: list[Fields] = []
        self._writes: defaultdict[int, list[Write]] = defaultdict(list)
        self._probes: defaultdict[str, list[object]] = defaultdict(list)
        """For each probe that a switch has had, the connection that it came by."""
        self._misled_until = 0.0
        """A switch that has believed a step of its clock may have dated writes as late as this."""
        self._checked_at = 0.0
        self._contested = 0
        super().__init__(history)
        self.network.observer = self
        self.save(states={"kept": STATE}, policy=POLICY)

    @property
    def readings(self) -> int:
        """The keys that have been checked whose last write was made without knowing of the one before it."""
        return self._contested

    def enlarge(self) -> None:
        """Add a state for which the switches must be loaded anew."""
        policy = POLICY + "\nif proto == tcp:\n    ballast.add(sport)"
        self.save(states={**self.file["states"], "ballast": BALLAST}, policy=policy)

    def step(self, whose: str, seconds: float) -> None:
        """Set a clock forward or back, and note if that is more than a switch can find out."""
        super().step(whose, seconds)
        if whose in self.switches and 0 < seconds < HALF_A_WRAP_SECONDS:
            last_probe = len(self._probes[whose]) - 1
            self.clock.after(REFUTING_PROBES * PROBE_SECONDS, partial(self._note_if_misled, whose, last_probe, seconds))

    def watch(self, switch: str, program: Program, frame: bytes, port: int) -> None:
        """Have a switch process a frame, and note the write if it makes one. This is the network's Observer."""
        if port == CPU_PORT and op_in(frame) in _PROBES:
            self._probes[switch].append(self.network.nodes[switch].primary)
        if not is_hosts(frame):
            program.process(frame, port)
            return
        _, key, value = self._sent[number_of(frame)]
        running = [match.key[0] for match in program.rules if match.table == "replicas"]
        before = {slot: program.look_up(slot, key) for slot in running}
        program.forget_visits()
        program.process(frame, port)
        for slot in program.operated & before.keys():
            is_blind = bool(self._writes[key]) and before[slot] != self._writes[key][-1].value
            self._writes[key].append(Write(value, self.clock.now, is_blind))

    def delivered(self, host: str, frame: bytes) -> None:
        pass

    def died(self, switch: str) -> None:
        pass

    def _note_if_misled(self, switch: str, last_probe: int, step_seconds: float) -> None:
        probes = self._probes[switch][last_probe:]
        if len(probes) < REFUTING_PROBES or len(set(probes)) > 1:
            self._misled_until = max(self._misled_until, self.clock.now + step_seconds)

    def _send_packet(self) -> None:
        """Some keys are written all the time, and others seldom. No two writes give the same value, but for 0."""
        if self.sending:
            number = len(self._sent)
            key = int(KEYS * self.chance.random() ** 3)
            value = 0 if self.chance.random() < DELETED_SHARE else number + 1
            self._sent.append(Fields(WRITER, key, value))
            source, destination = self.chance.sample(self.network.layout.hosts, 2)
            self.network.arrive(source.switch, host_frame(source, destination, self._sent[-1], number), source.port)

    def _check(self, deployment: Deployment | None, whole: bool) -> None:
        """Give sync its time, and check every key. After a switch was misled, the replicas need only be equal."""
        assert deployment
        state = next(state for state in deployment.plan.scenario.states if state.name == "kept")
        self.clock.run(self._time_to_agree(state) + REFUTING_PROBES * PROBE_SECONDS)
        if self._misled_until > self._checked_at:
            self._writes.clear()
        self._checked_at = self.clock.now
        for key in range(KEYS):
            value = self._agreed_value(deployment, key)
            if self._writes[key]:
                self._check_value(key, value, window=float(state.parameters["window"]) or math.inf)
        self.sending = True

    def _agreed_value(self, deployment: Deployment, key: int) -> int:
        """The replicas' windows end a moment apart, so a difference counts only if it is still there after that."""
        readings = self._read_replicas(deployment, key)
        if len(set(readings.values())) > 1:
            self.clock.run(CLOCK_ERROR_SECONDS)
            readings = self._read_replicas(deployment, key)
        if len(set(readings.values())) > 1:
            raise Broken(f"the replicas differ on kept[{key}]: {readings}")
        return next(iter(readings.values()))

    def _read_replicas(self, deployment: Deployment, key: int) -> dict[str, int]:
        readings = {}
        for switch in deployment.plan.replicas["kept"]:
            program = self.network.nodes[switch].program
            assert program
            readings[switch] = program.look_up(deployment.slots["kept"][switch], key)
        return readings

    def _check_value(self, key: int, value: int, window: float) -> None:
        """The value must be that of the last write, or of one too close before it for the clocks to tell."""
        last = self._writes[key][-1]
        age = self.clock.now - last.made_at
        close = [write for write in self._writes[key] if write.made_at >= last.made_at - CLOCK_ERROR_SECONDS]
        allowed = {write.value for write in close} if age < 2 * window + CLOCK_ERROR_SECONDS else set()
        if age > window - CLOCK_ERROR_SECONDS:
            allowed.add(0)
        if value not in allowed:
            raise Broken(f"kept[{key}] reads {value}, and the later write gave it {last.value} at {last.made_at:.2f} s")
        self._contested += last.is_blind and len(allowed) == 1
        self._writes[key] = [write._replace(is_blind=False) for write in close]
