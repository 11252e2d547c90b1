"""Switches, their tickers and the links between them."""

import math
import random
from functools import partial
from typing import Protocol

from bench.simulation.clock import Clock, Gate
from bench.simulation.programs import Program
from p4replica.controller.core.config.wiring import SwitchAccess
from p4replica.controller.core.io.environment import ElectionId
from p4replica.controller.core.io.messages import Schedule
from p4replica.controller.runtime.frames import read_frame
from p4replica.controller.runtime.ticks import TickScheduler, read_schedule
from p4replica.emulation.network.layout import Layout
from p4replica.p4.program import constant

LINK_SECONDS = 0.001
LATEST_SECONDS = 6.0
CPU_PORT, TICK_PORT = constant("CPU_PORT"), constant("TICK_PORT")
_DATA = constant("ETHERTYPE_DATA").to_bytes(2, "big")


class Client(Protocol):
    """A controller's connection, as its switch sees it."""

    def packet_in(self, frame: bytes) -> None:
        """Take a frame that the switch has sent to its CPU port."""

    def tell(self, primary: bool, highest: ElectionId) -> None:
        """Take the result of an arbitration: whether this client is primary, and the highest election id."""

    def reset(self) -> None:
        """Learn that the switch has ended the connection."""


class Observer(Protocol):
    """Whoever keeps track of what happens in a network."""

    def watch(self, switch: str, program: Program, frame: bytes, port: int) -> None:
        """Have a switch's program process a frame."""

    def delivered(self, host: str, frame: bytes) -> None:
        """Learn that a frame has reached a host."""

    def died(self, switch: str) -> None:
        """Learn that a switch has died with all that it held."""


class Node:
    """One run of a switch, from its start to its death. It arbitrates as BMv2 does."""

    def __init__(self, network: "Network", access: SwitchAccess) -> None:
        self.name = access.name
        self.gate = Gate()
        self.program: Program | None = None
        self.backup: str | None = None
        self.outdated = False
        """Whether the controllers take its program for another build than theirs."""
        self.bids: dict[Client, ElectionId] = {}
        self.primary: Client | None = None
        self.clock_offset = -network.clock.now
        self._network = network

    def load(self, config: bytes, backup: str | None = None) -> None:
        """Start a program with empty tables and registers."""
        network = self._network
        self.backup = backup
        self.outdated = False
        self.program = Program(config, partial(network.transmit, self), self._microseconds)

    def receive(self, frame: bytes, port: int) -> None:
        """Process a frame under the observer's eyes. A switch without a program drops it."""
        if self.program:
            self._network.observer.watch(self.name, self.program, frame, port)

    def bid(self, client: Client, election_id: ElectionId) -> None:
        """Take a client's election id. A client that bids the same as another is disconnected."""
        if any(other is not client and held == election_id for other, held in self.bids.items()):
            client.reset()
            return
        self.bids[client] = election_id
        if not self._elect():
            client.tell(client is self.primary, max(self.bids.values()))

    def leave(self, client: Client) -> None:
        """Drop a client's bid, which may make another the primary."""
        self.bids.pop(client, None)
        self._elect()

    def _elect(self) -> bool:
        """Make the highest bidder primary. If that is a change, tell all clients and return True."""
        highest = max(self.bids, key=self.bids.__getitem__, default=None)
        if highest is self.primary:
            return False
        self.primary = highest
        for client in self.bids:
            client.tell(client is self.primary, max(self.bids.values()))
        return True

    def _microseconds(self) -> int:
        return round((self._network.clock.now + self.clock_offset) * 1e6) % 2**48


class Network:
    """Carries frames between switches, hosts and tickers, and loses, delays or repeats them as it is told."""

    def __init__(self, layout: Layout, clock: Clock, chance: random.Random, observer: Observer) -> None:
        self.layout = layout
        self.clock = clock
        self.chance = chance
        self.observer = observer
        self.access = {access.name: access for access in layout.switches}
        self.nodes = {name: Node(self, access) for name, access in self.access.items()}
        self.clients: dict[Node, list[Client]] = {}
        self.cut: set[frozenset[str]] = set()
        self.link_seconds = LINK_SECONDS
        self.noise = 0.0
        """The share of frames that are lost, and the same again that are late, and that are repeated."""
        self._far = {(a, port): (b, layout.ports[b, a]) for (a, b), port in layout.ports.items()}
        self._hosts = {(host.switch, host.port): host for host in layout.hosts}
        self._scheduler = TickScheduler()
        self._next_tick = math.inf

    def kill(self, name: str) -> None:
        """End a switch with all that it holds, and with its connections."""
        node = self.nodes[name]
        if not node.gate.ended:
            node.gate.ended = True
            self.observer.died(name)
            self._disconnect(node)

    def outdate(self, name: str) -> None:
        """Have the controllers connect to a switch anew, and find that it runs another build of the program."""
        node = self.nodes[name]
        node.outdated = True
        self._disconnect(node)

    def start(self, name: str) -> None:
        """Start a switch afresh, without a program, if it is dead."""
        if self.nodes[name].gate.ended:
            self.nodes[name] = Node(self, self.access[name])

    def arrive(self, name: str, frame: bytes, port: int) -> None:
        """Hand a frame to a switch's port. It waits if the switch hangs, and is lost if it is dead."""
        node = self.nodes[name]
        node.gate.do(partial(node.receive, frame, port))

    def loses(self) -> bool:
        """Draw whether the noise strikes this time."""
        return bool(self.noise) and self.chance.random() < self.noise

    def transmit(self, node: Node, port: int, frame: bytes) -> None:
        """Take a frame that a switch sends to whatever is on that port."""
        place = node.name, port
        if place in self._far:
            self._cross_link(node.name, *self._far[place], frame)
        elif port == CPU_PORT:
            if node.primary:
                node.primary.packet_in(frame)
        elif port == TICK_PORT:
            message = read_frame(frame)
            if isinstance(message, Schedule):
                self._scheduler.set(node.name, read_schedule(message.body), self.clock.now)
                self._plan_tick()
        elif place in self._hosts:
            self.observer.delivered(self._hosts[place].name, frame)

    def _disconnect(self, node: Node) -> None:
        for client in self.clients.pop(node, ()):
            client.reset()

    def _cross_link(self, near: str, far: str, far_port: int, frame: bytes) -> None:
        if (self.cut and frozenset((near, far)) in self.cut) or self.loses():
            return
        arrive = partial(self.arrive, far, frame, far_port)
        self.clock.after(self._delay() if self.loses() else self.link_seconds, arrive)
        # A host's packet that a link repeats is another packet, to any counter.
        if self.loses() and frame[12:14] != _DATA:
            self.clock.after(self._delay(), arrive)

    def _delay(self) -> float:
        return LATEST_SECONDS * self.chance.random() ** 4

    def _plan_tick(self) -> None:
        due = self._scheduler.next_time()
        if due < self._next_tick:
            self._next_tick = due
            self.clock.at(due, partial(self._tick, due))

    def _tick(self, due: float) -> None:
        if due == self._next_tick:
            self._next_tick = math.inf
            for name, frame in self._scheduler.due(self.clock.now):
                self.arrive(name, frame, TICK_PORT)
            self._plan_tick()
