"""The table entry that makes a switch a replica of a state."""

from collections.abc import Mapping
from typing import NamedTuple

from p4replica.controller.core.tables.rules import Action, Match, Rules
from p4replica.controller.core.tables.slot_map import identity_of, pieces_of
from p4replica.kinds import kinds
from p4replica.kinds.windows import CLOCK_RANGE
from p4replica.p4.program import manifest
from p4replica.topologies.model import State


class TreeMembership(NamedTuple):
    """A replica's part in a tree."""

    tree: int
    rows: Mapping[str, int]
    """Where it keeps each neighbour's sums."""


class ReplicaConfig(NamedTuple):
    """A replica's place in its switch."""

    slot: int
    writer: int
    clock: int
    lanes: Mapping[int, int]
    """The number of each writer's lane."""
    born: int = 0
    """When the state's life began."""
    branches: TreeMembership | None = None


def sync_round(state: State, unit_rate: float) -> float:
    """The seconds in which a replica sends each peer every piece; 0 if it sends none."""
    return pieces_of(state) / (state.sync_rate * unit_rate) if state.sync_rate else 0.0


def replica_match(slot: int) -> Match:
    return Match("replicas", (slot,))


def replicas_in(rules: Rules) -> dict[int, int]:
    """The identity of the state that runs in each slot."""
    return {match.key[0]: action.arguments["identity"] for match, action in rules.items() if match.table == "replicas"}


def replica_rule(state: State, config: ReplicaConfig, unit_rate: float) -> tuple[Match, Action]:
    kind, seconds = kinds()[state.kind], sync_round(state, unit_rate)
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
    """Where the peer keeps what a replica sends it. A union has no lane for its peers."""
    here, there = configs[source].branches, configs[peer].branches
    lane = {"lane": configs[peer].lanes.get(configs[source].writer, 0)}
    if here and there and peer in here.rows and source in there.rows:
        return {**lane, "tree": here.tree, "row": there.rows[source], "back": here.rows[peer]}
    return lane
