"""A ring of four switches under one controller, on the simulation's clock, for tests that write their own policies."""

import random
from dataclasses import dataclass

from bench.simulation.clock import Clock
from bench.simulation.network import Network
from bench.simulation.process import Process
from p4replica.controller.core.config.settings import Settings, Solving
from p4replica.controller.core.io.environment import SwitchError
from p4replica.emulation.network.layout import lay_out
from p4replica.p4.program import constant, pack
from p4replica.planner.routing.build_plan import route_shortest
from p4replica.topologies.load import load_scenario


@dataclass(frozen=True)
class _OnFirstSwitch(Solving):
    """Gives each state one replica, without a solver."""

    def __call__(self, scenario):
        return route_shortest(scenario, {state.name: scenario.network.switches[:1] for state in scenario.states})


class VirtualRing:
    """It stands in for the simulation's ledger, and notes no more than the deliveries."""

    def __init__(self, **document):
        self.document = {"topology": "ring4", **document}
        self.clock = Clock()
        self.deliveries = 0
        self.network = Network(lay_out(self._read().network), self.clock, random.Random(0), self)
        self.start_controller()
        self.clock.run(2)

    def start_controller(self):
        settings = Settings(_OnFirstSwitch(), unit_rate=20, drift=None, reload=self._read)
        self.process = Process(self.network, settings.solving(self._read()), settings, lambda _: None)
        self.controller = self.process.controller

    def reload(self, seconds=0.6, **keys):
        """Change these keys of the scenario, have the controller read it, and let some time pass."""
        self.document |= keys
        self.process.begin(self.controller.reload)
        self.clock.run(seconds)

    def refuse_writes(self, switch, is_refused=lambda update: True):
        """Have a switch refuse some updates. As in P4Runtime, it applies the others of the same write."""
        channel = self.process.channels[switch]

        def write(updates):
            taken = [update for update in updates if not is_refused(update)]
            type(channel).write(channel, taken)
            if taken != list(updates):
                raise SwitchError(f"{switch}: a write failed")

        channel.write = write

    def accept_writes(self, switch):
        del self.process.channels[switch].write

    def rules(self, switch):
        return self.network.nodes[switch].program.rules

    def send(self, source, destination, dport=1):
        hosts = {host.name: host for host in self.network.layout.hosts}
        sender = hosts[source]
        addresses = {"src": int(sender.ip), "dst": int(hosts[destination].ip)}
        frame = pack("ethernet", ethertype=constant("ETHERTYPE_IPV4"))
        frame += pack("ipv4", version=4, ihl=5, length=28, protocol=17, **addresses)
        frame += pack("transport", src_port=1, dst_port=dport) + bytes(4)
        self.network.arrive(sender.switch, frame, sender.port)

    def passes(self, source, destination, dport=1):
        """Send one packet, and say whether it was delivered."""
        before = self.deliveries
        self.send(source, destination, dport)
        self.clock.run(0.02)
        return self.deliveries > before

    def watch(self, _name, program, frame, port):
        program.process(frame, port)

    def died(self, _name):
        pass

    def delivered(self, _host, _frame):
        self.deliveries += 1

    def _read(self):
        return load_scenario(self.document)
