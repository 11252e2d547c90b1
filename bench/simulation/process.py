"""A controller's process: the real core, with simulated connections in place of the app and its runtime."""

import math
from collections.abc import Awaitable, Callable, Collection, Iterable, Sequence
from functools import partial
from typing import Any, TypeVar

from bench.simulation.clock import Call, Gate
from bench.simulation.network import CPU_PORT, Network
from bench.simulation.programs import Program
from p4replica.controller.core.config.settings import Settings
from p4replica.controller.core.controller import Controller
from p4replica.controller.core.io.environment import Cell, Channel, ElectionId, Found, SwitchError, Update
from p4replica.controller.core.io.messages import Probe, Request, SyncTimer
from p4replica.controller.core.io.tasks import Pending, Tasks
from p4replica.controller.core.liveness.standby import election_id_at
from p4replica.controller.core.tables.rules import Match, Rules
from p4replica.controller.runtime import ticks
from p4replica.controller.runtime.frames import control_frame, probe_frame, read_frame, request_frame
from p4replica.errors import P4ReplicaError
from p4replica.p4.program import PROGRAM_FORMAT
from p4replica.p4.room import Room, sized_pipeline
from p4replica.planner.model.plan import Plan

RETRY_SECONDS = 0.3
RPC_SECONDS = 30

T = TypeVar("T")


class Process:
    """The core's Environment in the simulation. Through its `gate` it can be made to hang or to die."""

    def __init__(self, network: Network, plan: Plan, settings: Settings, on_step: Callable[["Process"], None]) -> None:
        self.network = network
        self.gate = Gate()
        self.tasks = Tasks()
        self.controller = Controller(plan, network.layout.switches, settings, self)
        self.election_id = election_id_at(round(network.clock.wall_time() * 1e9) + network.chance.randrange(10**6))
        self.channels: dict[str, SimulatedChannel] = {}
        self.fuse: tuple[int, Call] | None = None
        """A number of writes, and the call that makes the process die or hang after that many more."""
        self.failing = 0.0
        """The share of writes that fail halfway."""
        self.routes = {name: Gate() for name in network.access}
        """The way to each switch, which is held while that switch is out of reach."""
        self._on_step = on_step
        self._due = math.inf
        self.post(self.controller.start)
        for name in network.access:
            self._connect(name)

    def post(self, call: Call) -> None:
        """Have a call made in the core, and then let the core take its next steps."""
        self.gate.do(partial(self._take, call))

    def begin(self, work: Callable[[], Awaitable[object]]) -> None:
        """Start a task, as a signal or a command does."""

        def spawn() -> None:
            self.tasks.spawn(work())
            self._run(self._due)

        self.post(spawn)

    def kill(self) -> None:
        """End the process at once. Its switches see their connections close."""
        self.gate.ended = True
        for channel in self.channels.values():
            channel.hang_up()

    def lose_reach(self, names: Collection[str]) -> None:
        """Nothing passes between it and these switches, and neither side is told. It reaches all others again."""
        for name, route in self.routes.items():
            route.held = True
            if name not in names:
                route.release()

    def wrote(self) -> None:
        """Count one write towards the `fuse`, and let the process die or hang if that was the last."""
        if self.fuse:
            left, fate = self.fuse
            self.fuse = (left - 1, fate) if left > 1 else None
            if not self.fuse:
                fate()

    def perform(self, work: Callable[[], T], channel: Channel | None = None) -> Pending[T]:
        """Do a channel's call at its switch, and any other work after a short random delay."""
        outcome = Pending[T]()
        if isinstance(channel, SimulatedChannel):
            channel.call(work, outcome)
        else:
            self.network.clock.after(self.network.chance.uniform(0, 0.01), lambda: self.post(_done(work, outcome)))
        return outcome

    def wall_time(self) -> float:
        """The virtual clock's time, with any steps that the history has made."""
        return self.network.clock.wall_time()

    def unique(self) -> int:
        """Draw 64 bits from the history's seed, so that a run can be replayed."""
        return self.network.chance.getrandbits(64)

    def outbid(self, election_id: ElectionId) -> None:
        """Raise the process's election id above this one, and bid again at every switch."""
        self.election_id = election_id[0] + 1, self.election_id[1]
        for channel in self.channels.values():
            channel.bid()

    def lost(self, channel: "SimulatedChannel") -> None:
        """Tell the core that a connection has ended, and connect again a little later."""
        self.controller.fleet.on_closed(channel)
        self.network.clock.after(RETRY_SECONDS, partial(self.post, partial(self._connect, channel.access.name)))

    def _connect(self, name: str) -> None:
        channel = self.channels[name] = SimulatedChannel(self, name)
        channel.open()

    def _take(self, call: Call) -> None:
        call()
        self._wake_at(self.network.clock.now)

    def _wake_at(self, due: float) -> None:
        if due < self._due:
            self._due = due
            self.network.clock.at(due, lambda: self.gate.do(partial(self._run, due)))

    def _run(self, due: float) -> None:
        if due == self._due:
            self._due = math.inf
            self._wake_at(self.tasks.run(self.network.clock.now))
            self._on_step(self)


def _done(work: Callable[[], T], outcome: Pending[T]) -> Call:
    """Do the work now, and return what hands over its outcome."""
    try:
        return partial(outcome.resolve, work())
    except P4ReplicaError as error:
        return partial(outcome.fail, error)


class SimulatedChannel:
    """One connection, which is the core's Channel and the switch's Client.

    As on TCP, what passes keeps its order. The docstrings of those two protocols say what their methods mean.
    """

    def __init__(self, process: Process, name: str) -> None:
        self._process = process
        self._network = process.network
        self.access = self._network.access[name]
        self._node = self._network.nodes[name]
        self.route = process.routes[name]
        self.closed = False
        self._latency = self._network.chance.uniform(0.0002, 0.004)
        self._calls: dict[Pending[Any], None] = {}
        self._caller_id = process.election_id

    def open(self) -> None:
        """Connect and bid, or be refused if the switch is dead."""
        if self._node.gate.ended:
            self.reset()
        else:
            self._network.clients.setdefault(self._node, []).append(self)
            self.bid()

    def bid(self) -> None:
        """Send the process's present election id to the switch."""
        self._send(partial(self._node.bid, self, self._process.election_id))

    def call(self, work: Callable[[], T], outcome: Pending[T]) -> None:
        """Do the work when the call reaches the switch. It fails if no answer is back within RPC_SECONDS."""
        election_id = self._process.election_id

        def at_switch() -> None:
            self._caller_id = election_id
            self._reply(_done(work, outcome))

        self._calls[outcome] = None
        outcome.then(partial(self._calls.pop, outcome))
        self._send(at_switch)
        late = partial(outcome.fail, SwitchError(f"{self.access.name}: no answer"))
        self._network.clock.after(0 if self.closed else RPC_SECONDS, partial(self._process.post, late))

    def request(self, request: Request, tag: int, leader: int) -> None:
        """Send a register op, which noise may lose. Any op but a read counts as a write for the `fuse`."""
        if not self._is_lost():
            self._packet_out(request_frame(request, tag, leader))
        if "READ" not in request.op:
            self._process.wrote()

    def probe(self, probe: Probe) -> None:
        self._packet_out(probe_frame(probe))

    def confirm_alarm(self) -> None:
        self._packet_out(control_frame("OP_CONFIRM", b""))

    def set_sync_timers(self, sync_timers: Sequence[SyncTimer]) -> None:
        self._packet_out(ticks.schedule_frame(sync_timers))

    def close(self) -> None:
        """Hang up, fail the calls that are under way, and tell the core."""
        if not self.closed:
            self.hang_up()
            self._network.clock.after(0, partial(self._process.post, self._end))

    def hang_up(self) -> None:
        """Close the connection towards the switch, without telling the core."""
        self.closed = True
        self._network.clock.after(self._latency, partial(self._to_node, partial(self._node.leave, self)))

    def inspect(self) -> Found:
        return Found(not self._node.outdated, PROGRAM_FORMAT) if self._node.program else Found(False, None)

    def load_program(self, room: Room, backup: str) -> None:
        self._check_primary()
        self._node.load(sized_pipeline(room), backup)
        self._process.wrote()

    def read_backup(self) -> str | None:
        return self._node.backup

    def read_rules(self, table: str | None = None) -> Rules:
        return {match: action for match, action in self._program().rules.items() if table in (None, match.table)}

    def write(self, updates: Sequence[Update]) -> None:
        """Apply the updates one by one. A write that is drawn to fail applies about half of them, and raises."""
        self._check_primary()
        chance = self._network.chance
        process = self._process
        failing = process.failing and chance.random() < process.failing
        applied = [update for update in updates if not failing or chance.random() < 0.5]
        for update in applied:
            if not process.gate.ended:
                self._program().apply(update)
                process.wrote()
        if failing:
            raise SwitchError(f"{self.access.name}: a write failed")

    def counts(self, cells: Iterable[Cell]) -> dict[Cell, int]:
        return {cell: self._program().count(cell) for cell in cells}

    def clear_counts(self, cells: Iterable[Cell]) -> None:
        self._check_primary()
        for cell in cells:
            self._program().clear(cell)

    def hits(
        self, entries_or_tables: Iterable[Match | str], cells: Iterable[Cell]
    ) -> tuple[dict[Match, int], dict[Cell, int]]:
        raise NotImplementedError("simulated controllers do not follow the traffic")

    def packet_in(self, frame: bytes) -> None:
        """Pass a switch's frame on to the core, unless noise loses it."""
        message = read_frame(frame)
        if message and not self._is_lost():
            self._reply(partial(self._process.controller.fleet.on_message, self, message))

    def tell(self, primary: bool, highest: ElectionId) -> None:
        self._reply(partial(self._process.controller.fleet.on_arbitration, self, primary, not primary, highest))

    def reset(self) -> None:
        self._reply(self.close)

    def _is_lost(self) -> bool:
        """A packet-in or packet-out is lost only if the noise strikes twice, so far more seldom than on a link."""
        return self._network.loses() and self._network.loses()

    def _end(self) -> None:
        for outcome in list(self._calls):
            outcome.fail(SwitchError(f"{self.access.name}: the connection was lost"))
        self._process.lost(self)

    def _program(self) -> Program:
        if not self._node.program:
            raise SwitchError(f"{self.access.name}: no pipeline")
        return self._node.program

    def _check_primary(self) -> None:
        if not self._node.primary or self._node.bids[self._node.primary] != self._caller_id:
            raise SwitchError(f"{self.access.name}: not the primary")

    def _packet_out(self, frame: bytes) -> None:
        self._send(lambda: self._node.receive(frame, CPU_PORT) if self._node.primary is self else None)

    def _send(self, call: Call) -> None:
        # It passes the process's own gate, so one that hangs between two writes makes the second when it wakes.
        if not self.closed:
            self._process.gate.do(partial(self._network.clock.after, self._latency, partial(self._to_node, call)))

    def _to_node(self, call: Call) -> None:
        self.route.do(partial(self._node.gate.do, call))

    def _reply(self, call: Call) -> None:
        arrive = partial(self._process.post, lambda: self.closed or call())
        self._network.clock.after(self._latency, partial(self.route.do, arrive))
