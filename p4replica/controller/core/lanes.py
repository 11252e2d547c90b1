"""Give each state a slot and each replica a lane. Pure.

A lane has one writer at a time and is never reset. Its next writer goes on from the value that the last one left, so
a stale sync frame is merely too small to matter, and lanes can be reused without end.
"""

import zlib
from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass

from p4replica.controller.core.rules import Action, Match, Rules
from p4replica.errors import RunError
from p4replica.kinds import kinds
from p4replica.p4.program import constant, manifest
from p4replica.topologies.model import State

STALE_ROUNDS = 3
STALE_MARGIN_SECONDS = 0.5
CLOCK_RANGE = 2**48


@dataclass(frozen=True)
class Holding:
    """A replica, as its switch's `replicas` table has it."""

    switch: str
    slot: int
    identity: int
    lane: int
    clock: int = 0


def pieces_of(state: State) -> int:
    return kinds()[state.kind].pieces(state.parameters)


def identity_of(state: State) -> int:
    """Stays the same for as long as the state's count keeps its meaning. Never 0, which is an empty slot's."""
    return zlib.crc32(f"{state.kind} {pieces_of(state)} {state.name}".encode(errors="backslashreplace")) or 1


def sync_round(state: State, unit_rate: float) -> float:
    """The seconds in which a replica sends each peer every piece; 0 if it sends none."""
    return pieces_of(state) / (state.sync_rate * unit_rate) if state.sync_rate else 0.0


def holdings_in(switch: str, rules: Rules) -> list[Holding]:
    return [
        Holding(switch, match.key[0], *(action.arguments[name] for name in ("identity", "lane", "clock")))
        for match, action in rules.items()
        if match.table == "replicas"
    ]


def replica_rule(state: State, holding: Holding, unit_rate: float) -> tuple[Match, Action]:
    seconds = sync_round(state, unit_rate)
    values = (*kinds()[state.kind].arguments(state.parameters, seconds), 0, 0, 0, 0)[:4]
    arguments = {
        "identity": holding.identity,
        "lane": holding.lane,
        "kind": manifest()["kinds"][state.kind],
        "pieces": pieces_of(state),
        "clock": holding.clock,
        "stale": min(round((STALE_ROUNDS * seconds + STALE_MARGIN_SECONDS) * 1e6), CLOCK_RANGE - 1),
        **{f"arg{number}": value for number, value in enumerate(values)},
    }
    return Match("replicas", (holding.slot,)), Action("hold", arguments)


def assign_slots(states: Sequence[State], running: Collection[Holding]) -> dict[str, int]:
    """A running state keeps its slot. A new one takes an empty slot, or failing that one of a state on its way out."""
    slots: dict[str, int] = {}
    for state in states:
        votes = Counter(holding.slot for holding in running if holding.identity == identity_of(state))
        if kept := [slot for slot, _ in votes.most_common() if slot not in slots.values()]:
            slots[state.name] = kept[0]
    occupied = {holding.slot for holding in running}
    free = sorted(set(range(constant("MAX_STATES"))) - set(slots.values()), key=lambda slot: (slot in occupied, slot))
    return {state.name: slots[state.name] if state.name in slots else free.pop(0) for state in states}


def assign_lanes(
    wanted: Mapping[str, int],
    running: Iterable[Holding],
    absent: Iterable[Holding],
    used: Collection[int],
    *,
    all_seen: bool,
) -> dict[str, int]:
    """The lane of each of one state's replicas. `wanted` numbers their switches by their place in the network.

    A switch that is out of reach may still be writing its lane, so that lane is the last to be given away. If there
    is a switch that this controller has never seen, any `used` lane may be its. Otherwise used lanes come first,
    which keeps down the number that each hand-over must read.
    """
    lanes: dict[str, int] = {}
    taken: set[int] = set()
    for holding in running:
        if holding.switch in wanted and holding.lane not in taken:
            lanes[holding.switch] = holding.lane
        taken.add(holding.lane)
    doubtful = {holding.lane for holding in absent}
    count = constant("MAX_LANES")
    for switch, number in wanted.items():
        if switch not in lanes:
            # Counting from the switch's own number keeps it clear of an unseen replica that nobody has heard from.
            free = [lane for step in range(count) if (lane := (number + step) % count) not in taken]
            if not free:
                raise RunError(f"all {count} lanes of a state are in use")
            lanes[switch] = min(free, key=lambda lane: (lane in doubtful, (lane in used) != all_seen))
            taken.add(lanes[switch])
    return lanes
