"""A few switches under the real controller core, which take one packet at a time and sync only when told to.

Links and the controller run on the simulation's virtual clock. The switches are the pipeline in this process, on that
clock too, or else rigs of a real target.
"""

import random
from collections import Counter
from contextlib import contextmanager
from functools import partial
from itertools import count

from p4.v1 import p4runtime_pb2 as p4

from bench.simulation.clock import Clock
from bench.simulation.network import TICK_PORT, Network, Node
from bench.simulation.process import Process
from p4replica.controller.core.banks import packed_key
from p4replica.controller.core.messages import Answer, Beat, Request
from p4replica.controller.core.roster import pieces_of
from p4replica.controller.core.settings import Settings, Solving
from p4replica.controller.core.tally import add_up
from p4replica.controller.runtime.entries import our_entries
from p4replica.controller.runtime.frames import read_frame, request_frame
from p4replica.controller.runtime.ticks import tick_frame
from p4replica.emulation.blueprint import lay_out
from p4replica.p4.program import constant
from p4replica.planner.routing import route_shortest
from p4replica.topologies.load import load_scenario
from tests.dataplane.rig import CPU
from tests.dataplane.shipped import PROGRAM, ethernet

TOPOLOGY = {"links": [["s1", "s2"], ["s2", "s3"]], "hosts": {"h1": "s1", "h2": "s2", "h3": "s3", "h4": "s3"}}
SWITCHES = ("s1", "s2", "s3")
ADDRESSES = {host: 0x0A000000 + number for number, host in enumerate(TOPOLOGY["hosts"], 1)}
WALK_SECONDS = 0.02


class RigProgram:
    """As the simulation's Program."""

    def __init__(self, rig, transmit):
        rig.load(PROGRAM)
        self.rules, self._rig, self._transmit = {}, rig, transmit

    def process(self, frame, port):
        for out, frames in self._rig.exchange(port, frame).items():
            for sent in frames:
                self._transmit(out, sent)

    def apply(self, update):
        (encoded,) = p4.WriteRequest.FromString(our_entries().update(update)).updates
        self._rig.client.write(encoded.type, encoded.entity)
        if update.action:
            self.rules[update.match] = update.action
        else:
            del self.rules[update.match]

    def count(self, cell):
        return self._rig.client.read(our_entries().counter_cell(*cell))[0].counter_entry.data.packet_count

    def clear(self, cell):
        self._rig.client.write(p4.Update.MODIFY, PROGRAM.counter(*cell, packet_count=0))

    def decisions(self):
        entities = self._rig.client.read(our_entries().entry_counters("decisions"))
        return dict(map(our_entries().read_hits, entities))


class RigNode(Node):
    def __init__(self, network, access, rig):
        super().__init__(network, access)
        self._rig, self._transmit = rig, partial(network.transmit, self)

    def load(self, config, parcel=None):
        self.program, self.parcel = RigProgram(self._rig, self._transmit), parcel


class Wires(Network):
    """With no ticker, and itself in place of the ledger."""

    def __init__(self, layout, rigs):
        super().__init__(layout, Clock(), random.Random(0), self)
        self.arrivals, self.answers = [], []
        for name, rig in zip(self.access, rigs, strict=False):
            self.nodes[name] = RigNode(self, self.access[name], rig)

    def watch(self, name, program, frame, port):
        program.process(frame, port)

    def delivered(self, host, frame):
        self.arrivals.append((host, frame[14:]))

    def transmit(self, node, port, frame):
        if port == CPU and isinstance(answer := read_frame(frame), Answer) and not answer.tag:
            self.answers.append(answer)
        elif port != TICK_PORT:
            super().transmit(node, port, frame)


class _Placed(Solving):
    def __call__(self, scenario):
        return route_shortest(scenario, {state.name: self.place.get(state.name, ("s2",)) for state in scenario.states})


class Fabric:
    """Without `rigs`, the switches run in this process."""

    def __init__(self, rigs=()):
        self._scenario, self._place = load_scenario({"topology": TOPOLOGY, "policy": "pass"}), {}
        self._wires = Wires(lay_out(self._scenario.network), rigs)
        self._hosts = {host.name: host for host in self._wires.layout.hosts}
        self.clock = self._wires.clock
        settings = Settings(_Placed(place=self._place), drift=None, reload=lambda: self._scenario)
        self._process = Process(self._wires, settings.solving(self._scenario), settings, lambda process: None)
        self.controller = self._process.controller
        self._settle()

    def load(self, place=None, **keys):
        """Reload with this scenario. A state that `place` leaves out has one replica, on s2."""
        self._scenario = load_scenario({"topology": TOPOLOGY, **keys})
        self._place.clear()
        self._place.update(place or {})
        before = self.controller.intent
        self._process.begin(self.controller.reload)
        self._settle(before)
        return self._scenario

    def send(self, host, packet):
        """Send an IPv4 packet from a host, and return the hosts that get it."""
        self._wires.arrivals.clear()
        self._wires.arrive(self._hosts[host].switch, ethernet("IPV4") + packet, self._hosts[host].port)
        self.clock.run(WALK_SECONDS)
        assert all(arrived == packet for _, arrived in self._wires.arrivals)
        return [name for name, _ in self._wires.arrivals]

    def sync(self, name, frames=None, strict=False):
        """Have each replica of a state send each peer so many frames, or else a round of them."""
        deployment, (state,) = self.controller.deployment, (s for s in self._scenario.states if s.name == name)
        replicas = deployment.plan.replicas[name]
        for switch in replicas:
            for peer in range(len(replicas) - 1):
                beat = Beat(deployment.slots[name][switch], peer, pieces_of(state), 1)
                for number in range(frames or beat.pieces):
                    self._wires.arrive(switch, tick_frame(beat, number, strict), TICK_PORT)
        self.clock.run(WALK_SECONDS / 2)

    def read(self, name, *key):
        """What each replica reads for a key."""
        deployment = self.controller.deployment
        self._wires.answers.clear()
        for switch in deployment.plan.replicas[name]:
            request = Request("OP_LOOK_UP", deployment.slots[name][switch], cells=packed_key(key))
            self._wires.arrive(switch, request_frame(request, 0), CPU)
        return [answer.cells for answer in self._wires.answers]

    def step_clocks(self, seconds):
        for node in self._wires.nodes.values():
            node.clock_offset += seconds

    @contextmanager
    def losing_frames(self):
        self._wires.cut = set(map(frozenset, TOPOLOGY["links"]))
        yield
        self._wires.cut = set()

    def unjudged(self):
        cell = "dropped", constant("DROPPED_UNJUDGED") * constant("MAX_STEPS")
        return sum(node.program.count(cell) for node in self._wires.nodes.values())

    def taken(self):
        """The packets at each spot of the policy, by the counters of rigs."""
        tallies = [(node.program.decisions(), Counter()) for node in self._wires.nodes.values()]
        return +Counter(add_up(self._scenario.policy, self.controller.deployment.bank, tallies).taken)

    def _settle(self, before=None):
        for step in count():
            if self.controller.intent is not before and self.controller.is_whole:
                return
            assert step < 3000, (self.controller.trouble, self.controller.journal.events)
            self.clock.run(0.02)
