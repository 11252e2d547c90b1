"""What became of one packet, from where it was seen and from the counters that rose meanwhile. Pure."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from ipaddress import IPv4Address
from typing import NamedTuple

from p4replica.controller.core.config.wiring import HostPort
from p4replica.controller.core.io.environment import Cell
from p4replica.controller.core.tables.rules import Slots
from p4replica.emulation.capture.remaining_route import next_slots, slot_of, state_in
from p4replica.p4.program import constant

Steps = tuple[int, ...]


class End(NamedTuple):
    """The source or the destination of the traced packet: an address, and the host that owns it."""

    host: HostPort
    address: IPv4Address


class Seen(NamedTuple):
    """One observation of the traced packet, as it entered or left a port of a switch."""

    seconds: float
    switch: str
    port: int
    leaving: bool
    steps: Steps | None
    """The steps that were left in its route header. At a host's port it has no route header."""


class Stop(NamedTuple):
    """One line of a trace: when the packet came to a switch or host, and what happened to it there."""

    milliseconds: float
    place: str
    events: tuple[str, ...]


@dataclass(frozen=True)
class Evidence:
    """All that was observed while the packet was under way."""

    seen: Sequence[Seen]
    """The observations in order: into a switch, out of it, into the next, and so on."""
    routes: Collection[Steps]
    """The routes of the first switch's entries for these two hosts that some packet hit."""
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
        """The remark to add to a finding that rests on a counter, which another packet may have raised."""
        return "" if self.alone else ", perhaps for another packet"


def _other_droppers() -> dict[int, str]:
    """The rows of the counter `dropped` that are no state's."""
    return {constant("DROPPED_BY_POLICY"): "policy: drop", constant("DROPPED_UNJUDGED"): "policy: cannot judge, drop"}


def _dropped_cell(row: int, steps: Steps) -> Cell:
    return "dropped", row * constant("MAX_STEPS") + sum(slot_of(step) is None for step in steps)


def cells_along(switch: str, steps: Steps, neighbours: Mapping[tuple[str, int], str]) -> Iterator[tuple[str, Cell]]:
    """Yield each counter cell that a packet on this route could raise, with the switch that has it."""
    while steps:
        slots = next_slots(steps)
        for row in (*slots, *_other_droppers()):
            yield switch, _dropped_cell(row, steps)
        for slot in slots:
            yield switch, ("alarms", slot)
        onward = steps[len(slots) :]
        if not onward or (switch, onward[0]) not in neighbours:
            return
        switch = neighbours[switch, onward[0]]
        steps = onward[1:]


def stops_of(evidence: Evidence) -> list[Stop]:
    """List each switch that the packet came to, and then the host if it got there."""
    stops: list[Stop] = []
    seen = evidence.seen
    for arrival, departure, next_arrival in zip(seen[::2], [*seen[1::2], None], [*seen[2::2], None], strict=False):
        # A walk may come by again, and the counters do not tell at which visit they rose.
        is_first_visit = all(stop.place != arrival.switch for stop in stops)
        alarms = _policy_alarms(evidence, arrival.switch) if is_first_visit else []
        events = tuple(_events_at(evidence, arrival, departure, next_arrival, alarms))
        stops.append(Stop(1000 * (arrival.seconds - seen[0].seconds), arrival.switch, events))
        if departure is not None and departure.steps is None:
            host = evidence.beyond[departure.switch, departure.port]
            stops.append(Stop(1000 * (departure.seconds - seen[0].seconds), host, ("delivered",)))
    return stops


def _events_at(
    evidence: Evidence, arrival: Seen, departure: Seen | None, next_arrival: Seen | None, alarms: Sequence[str]
) -> Iterator[str]:
    """Tell what happened to the packet during one visit to a switch."""
    steps = arrival.steps
    if steps is None:
        steps = _first_route(evidence.routes, departure)
    if steps is None and evidence.routes:
        yield "other traffic hides which states it passed"
    if departure is None:
        yield from _ending(evidence, arrival.switch, steps, alarms)
        return
    yield from _passed(evidence, arrival.switch, next_slots(steps or ()))
    yield from alarms
    beyond = evidence.beyond[departure.switch, departure.port]
    if departure.steps is not None and next_arrival is None:
        yield f"lost on the link to {beyond}"
    else:
        yield f"on to {beyond}"


def _first_route(routes: Collection[Steps], departure: Seen | None) -> Steps | None:
    """Find the route that the first switch gave the packet, if only one fits.

    That switch takes the first steps off the header that it pushes, so no link shows them.
    """
    if departure:
        rest = (departure.port, *(departure.steps or ()))
        routes = {steps for steps in routes if steps[len(next_slots(steps)) :] == rest}
    return next(iter(routes)) if len(routes) == 1 else None


def _passed(evidence: Evidence, switch: str, slots: Sequence[int]) -> Iterator[str]:
    """Tell what each of these states did to a packet that got past it.

    Under a policy, a packet skips the states of its route that no decision has made it wait for. A route may stop
    for a tied state several times, and that is told once.
    """
    awaited = {
        state_in(slot, at, evidence.slots)
        for at, decisions in evidence.decided.items()
        for decision in decisions
        if (slot := slot_of(decision["awaited"])) is not None
    }
    for slot in dict.fromkeys(slots):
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
    """Tell why a packet did not leave a switch."""
    if switch not in evidence.risen:
        yield "lost: the switch does not answer"
        return
    if steps is None:
        yield "went no further" if evidence.routes else "lost: the switch has no route for it"
        return
    slots = next_slots(steps)
    verdicts = {slot: f"{state_in(slot, switch, evidence.slots)}: drop" for slot in slots} | _other_droppers()
    rows = [row for row in verdicts if _dropped_cell(row, steps) in evidence.risen[switch]]
    if not rows:
        yield _lost_without_drop(evidence, switch, steps[len(slots) :])
        return
    passed_slots = slots[: slots.index(rows[0])] if rows[0] in slots else slots
    yield from _passed(evidence, switch, passed_slots)
    yield from alarms
    yield " or ".join(verdicts[row] for row in rows)


def _lost_without_drop(evidence: Evidence, switch: str, onward: Steps) -> str:
    beyond = evidence.beyond.get((switch, onward[0])) if onward else None
    if beyond:
        return f"lost: no state dropped it, and it did not enter the link to {beyond}"
    return "lost: its route leads nowhere"
