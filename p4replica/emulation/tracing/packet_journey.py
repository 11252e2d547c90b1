"""What became of one packet, from where it was seen and from the counters that rose meanwhile. Pure."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import takewhile
from typing import NamedTuple

from p4replica.controller.core.io.environment import Cell
from p4replica.controller.core.tables.rules import Slots
from p4replica.emulation.capture.remaining_route import slot_of, state_in
from p4replica.p4.program import constant

Steps = tuple[int, ...]


class Seen(NamedTuple):
    """The packet, at a port of a switch."""

    seconds: float
    switch: str
    port: int
    leaving: bool
    steps: Steps | None
    """What its route header had left. At a host's port it has none."""


class Stop(NamedTuple):
    milliseconds: float
    place: str
    events: tuple[str, ...]


@dataclass(frozen=True)
class Evidence:
    seen: Sequence[Seen]
    """In order: into a switch, out of it, into the next, and so on."""
    routes: Collection[Steps]
    """Those entries of the first switch, for these hosts, that a packet hit."""
    risen: Mapping[str, Collection[Cell]]
    """The counters that rose, of each switch that answers."""
    decided: Mapping[str, Sequence[Mapping[str, int]]]
    """The arguments of each of a policy's decisions that was taken, by switch. Empty without a policy."""
    alone: bool
    """Whether no other packet was under way, so that the counters rose for this one."""
    slots: Slots
    beyond: Mapping[tuple[str, int], str]
    """The switch or host behind each port."""

    @property
    def doubt(self) -> str:
        return "" if self.alone else ", perhaps for another packet"


def _other_droppers() -> dict[int, str]:
    """The rows of the counter `dropped` that are no state's."""
    return {constant("DROPPED_BY_POLICY"): "policy: drop", constant("DROPPED_UNJUDGED"): "policy: cannot judge, drop"}


def _first_slots(steps: Steps) -> list[int]:
    """Of the states that the switch applies before the packet leaves it."""
    return [slot or 0 for slot in takewhile(lambda slot: slot is not None, map(slot_of, steps))]


def _dropped_cell(row: int, steps: Steps) -> Cell:
    return "dropped", row * constant("MAX_STEPS") + sum(slot_of(step) is None for step in steps)


def cells_along(switch: str, steps: Steps, neighbours: Mapping[tuple[str, int], str]) -> Iterator[tuple[str, Cell]]:
    """The counters that a packet on this route could raise."""
    while steps:
        slots = _first_slots(steps)
        yield from ((switch, _dropped_cell(row, steps)) for row in (*slots, *_other_droppers()))
        yield from ((switch, ("alarms", slot)) for slot in slots)
        if len(steps) == len(slots) or (switch, steps[len(slots)]) not in neighbours:
            return
        switch, steps = neighbours[switch, steps[len(slots)]], steps[len(slots) + 1 :]


def stops_of(evidence: Evidence) -> list[Stop]:
    """Each switch that the packet came to, and then the host if it got there."""
    stops: list[Stop] = []
    seen = evidence.seen
    for arrival, departure, following in zip(seen[::2], [*seen[1::2], None], [*seen[2::2], None], strict=False):
        at = 1000 * (arrival.seconds - seen[0].seconds)
        steps = arrival.steps if arrival.steps is not None else _first_route(evidence.routes, departure)
        events = [] if steps is not None or not evidence.routes else ["other traffic hides which states it passed"]
        # A walk may come by again, and the counters do not tell at which visit they rose.
        alarms = _policy_alarms(evidence, arrival.switch) if all(stop.place != arrival.switch for stop in stops) else []
        if departure is None:
            stops.append(Stop(at, arrival.switch, (*events, *_ending(evidence, arrival.switch, steps, alarms))))
            break
        events += _passed(evidence, arrival.switch, _first_slots(steps or ()))
        events += alarms
        beyond = evidence.beyond[departure.switch, departure.port]
        lost = departure.steps is not None and following is None
        stops.append(Stop(at, arrival.switch, (*events, f"{'lost on the link' if lost else 'on'} to {beyond}")))
        if departure.steps is None:
            stops.append(Stop(1000 * (departure.seconds - seen[0].seconds), beyond, ("delivered",)))
    return stops


def _first_route(routes: Collection[Steps], departure: Seen | None) -> Steps | None:
    """The first switch pushes the route header and takes its first steps off, so no link shows those."""
    if departure:
        rest = (departure.port, *(departure.steps or ()))
        routes = {steps for steps in routes if steps[len(_first_slots(steps)) :] == rest}
    return next(iter(routes)) if len(routes) == 1 else None


def _passed(evidence: Evidence, switch: str, slots: Sequence[int]) -> Iterator[str]:
    """Under a policy, a packet goes past the states of its route that no decision has made it wait for."""
    awaited = {
        state_in(slot, at, evidence.slots)
        for at, decisions in evidence.decided.items()
        for decision in decisions
        if (slot := slot_of(decision["awaited"])) is not None
    }
    for slot in slots:
        state = state_in(slot, switch, evidence.slots)
        if evidence.decided and state not in awaited:
            yield f"{state}: not needed"
        elif ("alarms", slot) in evidence.risen.get(switch, ()):
            yield f"{state}: pass and alarm{evidence.doubt}"
        else:
            yield f"{state}: pass{evidence.doubt if evidence.decided else ''}"


def _policy_alarms(evidence: Evidence, switch: str) -> list[str]:
    lines = sorted({decision["alarm"] for decision in evidence.decided.get(switch, ())} - {0})
    return [f"policy: alarm in line {line}{evidence.doubt}" for line in lines]


def _ending(evidence: Evidence, switch: str, steps: Steps | None, alarms: Sequence[str]) -> Iterator[str]:
    """Why a packet did not leave a switch."""
    if switch not in evidence.risen:
        yield "lost: the switch does not answer"
        return
    if steps is None:
        yield "went no further" if evidence.routes else "lost: the switch has no route for it"
        return
    slots = _first_slots(steps)
    verdicts = {slot: f"{state_in(slot, switch, evidence.slots)}: drop" for slot in slots} | _other_droppers()
    if rows := [row for row in verdicts if _dropped_cell(row, steps) in evidence.risen[switch]]:
        yield from _passed(evidence, switch, slots[: slots.index(rows[0])] if rows[0] in slots else slots)
        yield from alarms
        yield " or ".join(verdicts[row] for row in rows)
    elif beyond := evidence.beyond.get((switch, steps[len(slots)])) if len(steps) > len(slots) else None:
        yield f"lost: no state dropped it, and it did not enter the link to {beyond}"
    else:
        yield "lost: its route leads nowhere"
