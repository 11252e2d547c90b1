"""Three switches under the real controller core, which take one packet at a time and sync only when told to.

It all runs on the simulation's virtual clock. The tests of policies use it too, also with switches of a real target.
"""

import random
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from ipaddress import IPv4Address
from typing import Any

from bench.simulation.clock import Clock
from bench.simulation.network import CPU_PORT, TICK_PORT, Network, Node
from bench.simulation.process import Process
from bench.simulation.programs import Program
from p4replica.controller.core.config.settings import Settings, Solving
from p4replica.controller.core.config.wiring import SwitchAccess
from p4replica.controller.core.io.messages import Answer, Request, Schedule, SyncTimer
from p4replica.controller.core.migration.deployment import Deployment
from p4replica.controller.core.replanning.intents import Intent
from p4replica.controller.core.tables.policy_rules import packed_key
from p4replica.controller.runtime.frames import read_frame, request_frame
from p4replica.controller.runtime.ticks import read_schedule, tick_frame
from p4replica.emulation.network.layout import Layout, lay_out
from p4replica.p4.program import constant, header_size, pack
from p4replica.planner.model.plan import Placement, Plan
from p4replica.planner.routing.build_plan import route_shortest
from p4replica.topologies.load import load_scenario
from p4replica.topologies.model import Scenario

SWITCHES = ("s1", "s2", "s3")
HOSTS = {"h1": "s1", "h2": "s2", "h3": "s3", "h4": "s3"}
TOPOLOGY = {"links": [["s1", "s2"], ["s2", "s3"]], "hosts": HOSTS}
ADDRESSES = {host: int(IPv4Address(f"10.0.0.{number}")) for number, host in enumerate(HOSTS, 1)}
WALK_SECONDS = 0.02
PATIENCE_SECONDS = 60

MakeNode = Callable[[Network, SwitchAccess], Node]


class _Wires(Network):
    """A network with no ticker, which is its own observer and records what arrives."""

    def __init__(self, layout: Layout, make_node: MakeNode) -> None:
        super().__init__(layout, Clock(), random.Random(0), self)
        self.nodes = {name: make_node(self, access) for name, access in self.access.items()}
        self.arrivals: list[tuple[str, bytes]] = []
        self.answers: list[Answer] = []
        self.sync_timers: dict[str, list[SyncTimer]] = {}

    def watch(self, switch: str, program: Program, frame: bytes, port: int) -> None:
        program.process(frame, port)

    def delivered(self, host: str, frame: bytes) -> None:
        self.arrivals.append((host, frame[header_size("ethernet") :]))

    def died(self, switch: str) -> None:
        pass

    def transmit(self, node: Node, port: int, frame: bytes) -> None:
        message = read_frame(frame) if port in (CPU_PORT, TICK_PORT) else None
        if port == CPU_PORT and isinstance(message, Answer) and not message.tag:
            self.answers.append(message)
        elif port == TICK_PORT and isinstance(message, Schedule):
            self.sync_timers[node.name] = read_schedule(message.body)
        else:
            super().transmit(node, port, frame)


class _Placed(Solving):
    """Puts each state where it is told to, or on s2, without a solver."""

    def __call__(self, scenario: Scenario) -> Plan:
        place = self.place or {}
        return route_shortest(scenario, {state.name: place.get(state.name, ("s2",)) for state in scenario.states})


class Fabric:
    """A line of three switches with four hosts, and a controller that has installed the scenario last loaded."""

    def __init__(self, make_node: MakeNode = Node) -> None:
        self.scenario = load_scenario({"topology": TOPOLOGY, "policy": "pass"})
        self._place: dict[str, tuple[str, ...]] = {}
        self._wires = _Wires(lay_out(self.scenario.network), make_node)
        self._hosts = {host.name: host for host in self._wires.layout.hosts}
        self.clock = self._wires.clock
        self.nodes = self._wires.nodes.values()
        self._start_controller()

    @property
    def deployment(self) -> Deployment:
        """The plan that the switches run, with its slots."""
        assert self.controller.deployment
        return self.controller.deployment

    def load(self, place: Placement | None = None, **keys: Any) -> Scenario:
        """Reload with a scenario of these keys. A state that `place` leaves out has one replica, on s2."""
        before = self.controller.intent
        self._save(place, keys)
        self._process.begin(self.controller.reload)
        self._settle(before)
        return self.scenario

    @contextmanager
    def without_controller(self, place: Placement | None = None, **keys: Any) -> Iterator[None]:
        """Kill the controller, and afterwards start another on a scenario of these keys."""
        self._process.kill()
        self.clock.run(WALK_SECONDS)
        yield
        self._save(place, keys)
        self._start_controller()

    def send(self, host: str, packet: bytes) -> list[str]:
        """Send an IPv4 packet from a host, and return the hosts that get it."""
        self._wires.arrivals.clear()
        self._enter(host, packet)
        self.clock.run(WALK_SECONDS)
        assert all(arrived == packet for _, arrived in self._wires.arrivals)
        return [name for name, _ in self._wires.arrivals]

    def send_all(self, host: str, packets: Iterable[bytes]) -> None:
        """Send many packets at once, which is much faster than one by one."""
        for packet in packets:
            self._enter(host, packet)
        self.clock.run(WALK_SECONDS)

    def _enter(self, host: str, packet: bytes) -> None:
        frame = pack("ethernet", ethertype=constant("ETHERTYPE_IPV4")) + packet
        self._wires.arrive(self._hosts[host].switch, frame, self._hosts[host].port)

    def sync(self, name: str, frames: int | None = None) -> None:
        """Have each replica of a state send each peer so many frames, or else as many as it has pieces."""
        for switch, sync_timers in self._wires.sync_timers.items():
            for timer in sync_timers:
                if timer.slot == self.deployment.slots[name][switch]:
                    for number in range(frames or timer.pieces):
                        self._wires.arrive(switch, tick_frame(timer, number), TICK_PORT)
        self.clock.run(WALK_SECONDS / 2)

    def read(self, name: str, *key: int) -> list[int]:
        """What each replica reads for a key."""
        slots = self.deployment.slots[name]
        cells = packed_key(key)
        replicas = self.deployment.plan.replicas[name]
        return [self.ask(switch, [Request("OP_LOOK_UP", slots[switch], cells=cells)])[0].cells for switch in replicas]

    def ask(self, switch: str, requests: Sequence[Request]) -> list[Answer]:
        """Put register requests straight to a switch's CPU port, past the controller."""
        self._wires.answers = []
        for request in requests:
            self._wires.arrive(switch, request_frame(request, 0), CPU_PORT)
        return self._wires.answers

    def unjudged(self) -> int:
        """The packets that all switches have dropped because the policy could not judge them."""
        cell = "dropped", constant("DROPPED_UNJUDGED") * constant("MAX_STEPS")
        return sum(node.program.count(cell) for node in self.nodes if node.program)

    def step_clocks(self, seconds: float) -> None:
        """Set every switch's clock forward, so that windows pass without any frame being sent."""
        for node in self.nodes:
            node.clock_offset += seconds

    @contextmanager
    def losing_frames(self) -> Iterator[None]:
        """Have every link lose all its frames for as long as the context lasts."""
        self._wires.cut = set(map(frozenset, self._wires.layout.ports))
        yield
        self._wires.cut = set()

    def _save(self, place: Placement | None, keys: dict[str, Any]) -> None:
        self.scenario = load_scenario({"topology": TOPOLOGY, **keys})
        self._place.clear()
        self._place.update({state: tuple(switches) for state, switches in (place or {}).items()})

    def _start_controller(self) -> None:
        settings = Settings(_Placed(place=self._place), drift=None, reload=lambda: self.scenario)
        self._process = Process(self._wires, settings.solving(self.scenario), settings, lambda process: None)
        self.controller = self._process.controller
        self._settle(None)

    def _settle(self, before: Intent | None) -> None:
        deadline = self.clock.now + PATIENCE_SECONDS
        while self.controller.intent is before or not self.controller.is_whole:
            assert self.clock.now < deadline, (self.controller.trouble, self.controller.event_log.events)
            self.clock.run(WALK_SECONDS)
        # The schedules may still be on their way, since nothing confirms them.
        self.clock.run(WALK_SECONDS)
