"""A fabric's switches as rigs of a real target, whose clocks are the machine's."""

from collections import Counter
from copy import copy
from functools import partial

from p4.v1 import p4runtime_pb2 as p4

from bench.simulation.network import Node
from p4replica.controller.core.io.policy_counters import add_up
from p4replica.controller.runtime.entries import our_entries
from tests.dataplane.shipped import PROGRAM


class RigProgram:
    """As the simulation's Program."""

    def __init__(self, rig, config, transmit):
        sized = copy(PROGRAM)
        sized.pipeline = config
        rig.load(sized)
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

    def load(self, config, backup=None):
        self.program, self.backup = RigProgram(self._rig, config, self._transmit), backup


def taken(fabric):
    """The packets at each spot of the policy, by the switches' counters."""
    tallies = [(node.program.decisions(), Counter()) for node in fabric.nodes]
    return +Counter(add_up(fabric.scenario.policy, fabric.deployment.policy_id, tallies).taken)
