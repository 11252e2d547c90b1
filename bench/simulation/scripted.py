"""A network with a scenario of one's own and one controller, for short scripts whose right outcome is known."""

import random
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from bench.simulation.clock import Clock
from bench.simulation.frames import host_frame
from bench.simulation.ledger import number_of
from bench.simulation.network import Network
from bench.simulation.policies import WRITER, Fields
from bench.simulation.process import Process
from bench.simulation.programs import Program
from bench.simulation.world import UNIT_RATE
from p4replica.controller.core.config.settings import Settings, Solving
from p4replica.controller.core.migration.deployment import Deployment
from p4replica.emulation.network.layout import lay_out
from p4replica.planner.model.plan import Placement, Plan
from p4replica.planner.routing.build_plan import route_shortest
from p4replica.planner.routing.pairing import follow_first
from p4replica.topologies.load import load_scenario
from p4replica.topologies.model import Scenario
from p4replica.topologies.ties import placed_together

START_SECONDS = 5
CROSSING_SECONDS = 0.02


@dataclass(frozen=True)
class _AsPlaced(Solving):
    """Puts replicas where they are told to be. A part of the network that has none gets one on its first switch."""

    def __call__(self, scenario: Scenario) -> Plan:
        switches = scenario.network.switches
        place = placed_together(scenario, self.place or {})
        placement = {}
        for state in scenario.states:
            wanted = place.get(state.name, ())
            placement[state.name] = tuple(switch for switch in wanted if switch in switches) or switches[:1]
        plan = route_shortest(scenario, placement)
        return replace(plan, flows=follow_first(plan, plan.flows, plan.flows))


class Scripted:
    """A running network in which nothing happens unless the script does it. `document` is its scenario file."""

    def __init__(self, place: Placement, link_seconds: float | None = None, **document: Any) -> None:
        self.clock = Clock()
        self.document = document
        self.arrived: set[int] = set()
        """The numbers of the packets that have been delivered."""
        self.on_arrival: Callable[[int], None] = lambda number: None
        """Is called with the number of each packet as it is delivered."""
        self._sent = 0
        self.network = Network(lay_out(self._read().network), self.clock, random.Random(0), self)
        if link_seconds:
            self.network.link_seconds = link_seconds
        self._hosts = {host.name: host for host in self.network.layout.hosts}
        self._settings = Settings(_AsPlaced(place=place), unit_rate=UNIT_RATE, drift=None, reload=self._read)
        self.start_controller()

    def start_controller(self) -> None:
        """Start a controller with the first placement, and give it time to install that."""
        self.process = Process(self.network, self._settings.solving(self._read()), self._settings, lambda _: None)
        self.clock.run(START_SECONDS)

    @property
    def deployment(self) -> Deployment:
        """The plan that runs, which must be complete."""
        controller = self.process.controller
        assert controller.deployment
        assert not controller.trouble, controller.trouble
        return controller.deployment

    def send(self, source: str, destination: str, sport: int = 1, dport: int = 1) -> int:
        """Send a UDP packet from host to host, and return its number."""
        self._sent += 1
        host = self._hosts[source]
        frame = host_frame(host, self._hosts[destination], Fields(WRITER, sport, dport), self._sent)
        self.network.arrive(host.switch, frame, host.port)
        return self._sent

    def passes(self, source: str, destination: str, sport: int = 1, dport: int = 1) -> bool:
        """Send a packet, give it time to cross the network, and say whether it was delivered."""
        number = self.send(source, destination, sport, dport)
        self.clock.run(CROSSING_SECONDS)
        return number in self.arrived

    def readings(self, state: str, *key: int) -> dict[str, int]:
        """What each replica of a keyed state reads for a key."""
        readings = {}
        for switch in self.deployment.plan.replicas[state]:
            program = self.network.nodes[switch].program
            assert program
            readings[switch] = program.look_up(self.deployment.slots[state][switch], *key)
        return readings

    def move(self, **place: tuple[str, ...]) -> None:
        """Have the controller begin to move the replicas of some states."""
        controller = self.process.controller
        before = controller.intent
        intent = controller.propose.replan(before, place)
        self.process.begin(lambda: controller.install(intent, before))

    def reload(self, **keys: Any) -> None:
        """Change these keys of the scenario file, and have the controller begin to reload it."""
        self.document = {**self.document, **keys}
        self.process.begin(self.process.controller.reload)

    def watch(self, switch: str, program: Program, frame: bytes, port: int) -> None:
        """Have a switch process a frame. This and the two below are the network's Observer."""
        program.process(frame, port)

    def delivered(self, host: str, frame: bytes) -> None:
        self.arrived.add(number_of(frame))
        self.on_arrival(number_of(frame))

    def died(self, switch: str) -> None:
        pass

    def _read(self) -> Scenario:
        return load_scenario(self.document)
