"""Find a state in the switches, by their slot maps and tables as they were last read."""

from collections.abc import Iterable
from typing import NamedTuple

from p4replica.controller.core.io.switch import Switch
from p4replica.controller.core.tables.replica_rules import replica_match
from p4replica.controller.core.tables.slot_map import identity_of
from p4replica.topologies.model import State


class Running(NamedTuple):
    """What the table entry of a running replica says."""

    slot: int
    writer: int
    clock: int


def slots_of(state: State, switches: Iterable[Switch]) -> dict[Switch, int]:
    """The state's slot in each switch. It must have been given one everywhere."""
    return {switch: switch.slot_map.slots[identity_of(state)] for switch in switches}


def holders_of(state: State, switches: Iterable[Switch]) -> dict[Switch, int]:
    """The same for only those switches that may hold lanes of it."""
    return {switch: slot for switch, slot in slots_of(state, switches).items() if switch.slot_map.entries[slot].holds}


def running_replicas(state: State, switches: Iterable[Switch]) -> dict[Switch, Running]:
    """The switches whose tables make them replicas of the state at present."""
    running = {}
    for switch, slot in holders_of(state, switches).items():
        action = switch.rules.get(replica_match(slot))
        if action and action.arguments["identity"] == identity_of(state):
            running[switch] = Running(slot, action.arguments["writer"], action.arguments["clock"])
    return running
