"""The table entry that makes a switch a replica of a state."""

from collections.abc import Mapping
from typing import NamedTuple

from p4replica.controller.core.tables.rules import Action, Match, Rules
from p4replica.controller.core.tables.slot_map import identity_of, pieces_of
from p4replica.kinds import kinds
from p4replica.kinds.windows import CLOCK_RANGE
from p4replica.p4.program import manifest
from p4replica.planner.model.freshness import sync_round
from p4replica.topologies.model import State


class TreeMembership(NamedTuple):
    """A replica's part in a tree."""

    tree: int
    """The random bits that name the tree."""
    rows: Mapping[str, int]
    """The register row in which the replica keeps each neighbour's sums."""


class ReplicaConfig(NamedTuple):
    """What one switch must be told to act as a replica of one state."""

    slot: int
    writer: int
    clock: int
    """The microseconds that the replica adds to its switch's steady clock."""
    lanes: Mapping[int, int]
    """The number of each writer's lane."""
    born: int = 0
    """When the state's life began."""
    tree_membership: TreeMembership | None = None


def replica_match(slot: int) -> Match:
    """The key of a slot's entry in the table `replicas`."""
    return Match("replicas", (slot,))


def replicas_in(rules: Rules) -> dict[int, int]:
    """The identity of the state that runs in each slot."""
    return {match.key[0]: action.arguments["identity"] for match, action in rules.items() if match.table == "replicas"}


def replica_rule(state: State, config: ReplicaConfig, unit_rate: float) -> tuple[Match, Action]:
    """The entry that enables a replica, with its lane and its kind's parameters."""
    kind = kinds()[state.kind]
    seconds = sync_round(state, unit_rate)
    values = (*kind.arguments(state.parameters, seconds), 0, 0, 0, 0)[:4]
    arguments = {
        "identity": identity_of(state),
        "writer": config.writer,
        "lane": config.lanes[config.writer],
        "kind": manifest()["kinds"][state.kind],
        "pieces": pieces_of(state),
        "clock": config.clock,
        "patience": min(round(kind.patience(seconds) * 1e6), CLOCK_RANGE - 1),
        "catches_up": int(kind.catches_up),
        "keyed": int(kind.keyed),
        "life": (config.born << 32 | identity_of(state)) % 2**64 if kind.union else 0,
        **{f"arg{number}": value for number, value in enumerate(values)},
    }
    return replica_match(config.slot), Action("hold", arguments)


def sync_arguments(source: str, peer: str, configs: Mapping[str, ReplicaConfig]) -> dict[str, int]:
    """The arguments of a sync route, which say where the peer keeps what the frames bring.

    A union has no lane for its peers.
    """
    here = configs[source].tree_membership
    there = configs[peer].tree_membership
    lane = {"lane": configs[peer].lanes.get(configs[source].writer, 0)}
    if here and there and peer in here.rows and source in there.rows:
        return {**lane, "tree": here.tree, "row": there.rows[source], "back": here.rows[peer]}
    return lane
