"""Switches, their tickers and the links between them."""

import math
import random
from functools import partial
from typing import Protocol

from bench.simulation.clock import Clock, Gate
from bench.simulation.ledger import Ledger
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

    def packet_in(self, frame: bytes) -> None: ...

    def tell(self, primary: bool, highest: ElectionId) -> None: ...

    def reset(self) -> None: ...


class Node:
    """One run of a switch, from its start to its death. It arbitrates as BMv2 does."""

    def __init__(self, network: "Network", access: SwitchAccess) -> None:
        self.name, self.gate = access.name, Gate()
        self.program: Program | None = None
        self.backup: str | None = None
        self.bids: dict[Client, ElectionId] = {}
        self.primary: Client | None = None
        self.clock_offset = -network.clock.now
        self._network = network

    def load(self, config: bytes, backup: str | None = None) -> None:
        network, self.backup = self._network, backup
        self.program = Program(config, partial(network.transmit, self), self._microseconds)

    def receive(self, frame: bytes, port: int) -> None:
        if self.program:
            self._network.ledger.watch(self.name, self.program, frame, port)

    def bid(self, client: Client, election_id: ElectionId) -> None:
        if any(other is not client and held == election_id for other, held in self.bids.items()):
            client.reset()
            return
        self.bids[client] = election_id
        if not self._elect():
            client.tell(client is self.primary, max(self.bids.values()))

    def leave(self, client: Client) -> None:
        self.bids.pop(client, None)
        self._elect()

    def _elect(self) -> bool:
        before, self.primary = self.primary, max(self.bids, key=self.bids.__getitem__, default=None)
        for client in self.bids if self.primary is not before else ():
            client.tell(client is self.primary, max(self.bids.values()))
        return self.primary is not before

    def _microseconds(self) -> int:
        return round((self._network.clock.now + self.clock_offset) * 1e6) % 2**48


class Network:
    def __init__(self, layout: Layout, clock: Clock, chance: random.Random, ledger: Ledger) -> None:
        self.layout, self.clock, self.chance, self.ledger = layout, clock, chance, ledger
        self.access = {access.name: access for access in layout.switches}
        self.nodes = {name: Node(self, access) for name, access in self.access.items()}
        self.clients: dict[Node, list[Client]] = {}
        self.cut: set[frozenset[str]] = set()
        self.noise = 0.0
        """The share of frames that are lost, and the same again that are late, and that are repeated."""
        self._far = {(a, port): (b, layout.ports[b, a]) for (a, b), port in layout.ports.items()}
        self._hosts = {(host.switch, host.port): host for host in layout.hosts}
        self._scheduler = TickScheduler()
        self._next_tick = math.inf

    def kill(self, name: str) -> None:
        node = self.nodes[name]
        if not node.gate.ended:
            node.gate.ended = True
            self.ledger.died(name)
            for client in self.clients.pop(node, ()):
                client.reset()

    def start(self, name: str) -> None:
        if self.nodes[name].gate.ended:
            self.nodes[name] = Node(self, self.access[name])

    def arrive(self, name: str, frame: bytes, port: int) -> None:
        node = self.nodes[name]
        node.gate.do(partial(node.receive, frame, port))

    def loses(self) -> bool:
        return bool(self.noise) and self.chance.random() < self.noise

    def transmit(self, node: Node, port: int, frame: bytes) -> None:
        if far := self._far.get((node.name, port)):
            if (self.cut and frozenset((node.name, far[0])) in self.cut) or self.loses():
                return
            arrive = partial(self.arrive, far[0], frame, far[1])
            self.clock.after(self._delay() if self.loses() else LINK_SECONDS, arrive)
            # A host's packet that a link repeats is another packet, to any counter.
            if self.loses() and frame[12:14] != _DATA:
                self.clock.after(self._delay(), arrive)
        elif port == CPU_PORT:
            if node.primary:
                node.primary.packet_in(frame)
        elif port == TICK_PORT:
            if isinstance(message := read_frame(frame), Schedule):
                self._scheduler.set(node.name, read_schedule(message.body), self.clock.now)
                self._plan_tick()
        elif host := self._hosts.get((node.name, port)):
            self.ledger.delivered(host.name, frame)

    def _delay(self) -> float:
        return LATEST_SECONDS * self.chance.random() ** 4

    def _plan_tick(self) -> None:
        if (due := self._scheduler.next_time()) < self._next_tick:
            self._next_tick = due
            self.clock.at(due, partial(self._tick, due))

    def _tick(self, due: float) -> None:
        if due == self._next_tick:
            self._next_tick = math.inf
            for name, frame in self._scheduler.due(self.clock.now):
                self.arrive(name, frame, TICK_PORT)
            self._plan_tick()
