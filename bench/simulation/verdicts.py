"""Check what the policies decide, by the readings of keyed states.

The reading that decides a packet must lie between two bounds. The ceiling is all additions to its key that are under
two windows old. The floor is those under one window old that the replica has provably heard of, and with one replica
all of them. A reading is taken by OP_LOOK_UP, so nothing here knows how a replica keeps its windows.
"""

import math
from collections import defaultdict
from collections.abc import Callable

from bench.simulation.broken import Broken
from bench.simulation.clock import Clock
from bench.simulation.exemptions import Exemptions
from bench.simulation.ledger import Ledger, identity_in, is_hosts, merged_piece, number_of, op_in, value_in
from bench.simulation.lifetimes import Addition, Lifetimes
from bench.simulation.policies import KEYED_LINES, WRITER
from bench.simulation.programs import Program
from bench.simulation.sole_replicas import SoleReplicas
from bench.simulation.told import Told, Trace, trace_of
from p4replica.controller.core.tables.slot_map import identity_of
from p4replica.p4.program import constant, header_size, unpack
from p4replica.topologies.model import Scenario, State

_POLICY_DROPS = "dropped", constant("DROPPED_BY_POLICY")
_PROBES = constant("OP_PROBE"), constant("OP_HELLO")


def window_of(state: State) -> float:
    """The seconds of a keyed state's window, which are endless if it has none."""
    return float(state.parameters["window"]) or math.inf


class Verdicts:
    """Watches the switches on top of a ledger, and raises Broken at a reading or a verdict that is wrong."""

    def __init__(self, ledger: Ledger, clock: Clock) -> None:
        self.sole_replicas = SoleReplicas()
        self.exemptions = Exemptions()
        self.readings = 0
        """How many have been checked."""
        self._ledger = ledger
        self._clock = clock
        self._states: dict[int, State] = {}
        self._lifetimes: dict[int, Lifetimes] = {}
        self._traces: dict[tuple[int, int], Trace] = {}
        """The trace of each addition to a set, by the set's identity and the packet's number."""
        self._told: defaultdict[str, defaultdict[int, Told]] = defaultdict(lambda: defaultdict(Told))
        """What each switch has been told of its sets, by slot."""

    def propose(self, scenario: Scenario) -> None:
        """Note that from now on, a controller may give the keyed states the windows of this scenario."""
        for state in _keyed_states(scenario):
            identity = identity_of(state)
            self._states[identity] = state
            lifetimes = self._lifetimes.setdefault(identity, Lifetimes(window_of(state)))
            lifetimes.propose(window_of(state), self._clock.now)
            if state.parameters["window"]:
                self._ledger.members.expire(identity)

    def settle(self, scenario: Scenario) -> None:
        """Note that every switch now runs this scenario."""
        self.exemptions.settle(self._clock.now)
        for state in _keyed_states(scenario):
            self._lifetimes[identity_of(state)].settle(window_of(state), self._clock.now)

    def died(self, switch: str) -> None:
        """Forget all that a switch had been told."""
        self._told.pop(switch, None)
        self.exemptions.programs.pop(switch, None)
        self._ledger.died(switch)

    def delivered(self, host: str, frame: bytes) -> None:
        """Note that a packet has reached a host, which none may whose reading called for a drop."""
        if self._ledger.packets[number_of(frame)].refused:
            raise Broken("a packet was delivered, though the policy drops it for what it read")
        self._ledger.delivered(host, frame)

    def watch(self, switch: str, program: Program, frame: bytes, port: int) -> None:
        """Have a switch process a frame, and check each keyed state that a host's packet has used there."""
        drops = program.count(_POLICY_DROPS)
        program.forget_visits()
        self.exemptions.programs[switch] = program
        self._ledger.watch(switch, program, frame, port)
        if port == constant("CPU_PORT") and op_in(frame) in _PROBES:
            self.exemptions.probed(switch, _controller_in(frame), self._clock.now)
        if not is_hosts(frame):
            self._note_news(switch, program, frame)
            return
        for slot in list(program.operated):
            self._note_use(switch, program, slot, number_of(frame))
        if program.count(_POLICY_DROPS) > drops and not self._ledger.packets[number_of(frame)].refused:
            raise Broken(f"the policy dropped a packet at {switch}, though nothing that it read calls for that")

    def _note_news(self, switch: str, program: Program, frame: bytes) -> None:
        """Note what a sync frame or an op has told a switch of a set, or has made it forget."""
        merged = merged_piece(program, frame)
        if merged:
            slot, piece, cells = merged
            self._told[switch][slot].of_piece(piece, cells)
        elif op_in(frame) == constant("OP_EMPTY") and program.obeyed(frame):
            self._told[switch].pop(value_in(frame)["state"], None)

    def _note_use(self, switch: str, program: Program, slot: int, number: int) -> None:
        """Note what a packet has added to the state in a slot, and check the reading that then decided it."""
        identity = identity_in(program, slot)
        if identity is None or identity not in self._states:
            return
        packet = self._ledger.packets[number]
        state = self._states[identity]
        key = packet.fields.key(state.name)
        if packet.fields.length == WRITER:
            self._note_addition(switch, program, slot, identity, number)
        reading = program.look_up(slot, key)
        packet.refused |= packet.fields.is_dropped(state.name, reading)
        self._check(switch, identity, key, reading, self._heard_test(switch, program, slot, identity))

    def _note_addition(self, switch: str, program: Program, slot: int, identity: int, number: int) -> None:
        state = self._states[identity]
        key = self._ledger.packets[number].fields.key(state.name)
        if state.kind == "set":
            trace = trace_of(state, key, program, slot)
            self._traces[identity, number] = trace
            self._told[switch][slot].of_addition(trace)
        now = self._clock.now
        self._lifetimes[identity].add(key, WRITER, number, now, dated=self.exemptions.earliest_time(switch, now))
        self.exemptions.adds(switch, identity, number)

    def _heard_test(self, switch: str, program: Program, slot: int, identity: int) -> Callable[[Addition], bool]:
        """A test of whether a replica has provably heard of an addition."""
        if self._states[identity].kind == "set":
            told = self._told[switch][slot]
            return lambda addition: told.includes(self._traces[identity, addition.packet])
        heard = self._ledger.heard_at(switch, program, slot)
        return lambda addition: bool(heard & self._ledger.packets[addition.packet].countings.get(identity, 0))

    def _is_due(self, addition: Addition, switch: str, identity: int) -> bool:
        """Whether a replica that has heard of an addition must read it now."""
        now = self._clock.now
        if not addition.must_be_read(now) or self.exemptions.cannot_take(switch, identity, addition.packet):
            return False
        return addition.lasts_until == math.inf or not self.exemptions.may_expire_early(addition.made_at, now)

    def _check(self, switch: str, identity: int, key: int, reading: int, is_heard: Callable[[Addition], bool]) -> None:
        self.readings += 1
        now = self._clock.now
        state = self._states[identity]
        additions = self._lifetimes[identity].by_key[key]
        fresh = [addition for addition in additions if self._is_due(addition, switch, identity)]
        sole_since = self.sole_replicas.since.get(identity, math.inf)

        earliest = self.exemptions.earliest_time(switch, now)
        ceiling = _reading_of(state, [addition for addition in additions if addition.may_be_read(earliest)])
        floor = _reading_of(state, [addition for addition in fresh if is_heard(addition)])
        sole_floor = _reading_of(state, [one for one in fresh if one.made_at > sole_since or is_heard(one)])

        account = f"{state.name}[{key}] reads {reading} at {switch}"
        if reading > ceiling:
            raise Broken(f"{account}, and the last two windows have brought only {ceiling}")
        if reading < floor:
            raise Broken(f"{account}, which has heard of {floor} in the last window")
        if reading < sole_floor:
            shortfall = f"{account} at {now:.2f} s, while its only replica moves and one big switch has {sole_floor}"
            self.sole_replicas.fell_short(identity, shortfall)


def _controller_in(probe_frame: bytes) -> int:
    """The name of the controller's clock, as p4/replica/clock.p4 finds it in a probe."""
    probe, _ = unpack("probe", probe_frame[header_size("ethernet") + header_size("control") :])
    return (probe["ports"] >> 96) % 2**32


def _keyed_states(scenario: Scenario) -> list[State]:
    return [state for state in scenario.states if state.name in KEYED_LINES]


def _reading_of(state: State, additions: list[Addition]) -> int:
    """What a state reads for a key that has had just these additions."""
    if state.kind == "set":
        return int(bool(additions))
    return sum(addition.amount for addition in additions)
