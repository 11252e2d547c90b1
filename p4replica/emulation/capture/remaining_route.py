"""Read from a frame's route header which way it has yet to go. Pure."""

from collections.abc import Iterable, Mapping
from functools import lru_cache
from typing import NamedTuple

from p4replica.controller.core.tables.rules import Slots
from p4replica.p4.program import constant, header_size, unpack
from p4replica.p4.route import FURTHER_HEADERS, unpack_route


class RemainingRoute(NamedTuple):
    """The steps that are left in a frame's route header, and the rest of the frame."""

    steps: tuple[int, ...]
    """Each is a port or, from FIRST_STATE_STEP up, a state. The first is for the switch that the frame comes to."""
    payload: bytes
    """What follows the route header."""


def ethertype_of(frame: bytes) -> int:
    return frame[12] << 8 | frame[13]


def read_remaining_route(frame: bytes) -> RemainingRoute | None:
    """Parse the route header. The result is None for a frame that is neither data nor sync, or is cut short."""
    if ethertype_of(frame) not in (constant("ETHERTYPE_DATA"), constant("ETHERTYPE_SYNC")):
        return None
    start = header_size("ethernet")
    try:
        end = start + _route_length(frame[start : start + header_size("route")])
        return RemainingRoute(_steps_of(frame[start:end]), frame[end:])
    except ValueError:
        return None


# A run has many frames and few routes.
@lru_cache(maxsize=4096)
def _route_length(first_header: bytes) -> int:
    fields, _ = unpack("route", first_header)
    headers = ("route", *FURTHER_HEADERS[: fields["further"]])
    return sum(map(header_size, headers))


@lru_cache(maxsize=4096)
def _steps_of(route: bytes) -> tuple[int, ...]:
    return tuple(unpack_route(route)[1])


def slot_of(step: int) -> int | None:
    """The slot of the state that a step applies, or None if the step is a port."""
    slot = step - constant("FIRST_STATE_STEP")
    return slot if slot >= 0 else None


def next_slots(steps: Iterable[int]) -> list[int]:
    """The slots of the states that a switch applies before it sends a frame with these steps on."""
    slots = []
    for step in steps:
        slot = slot_of(step)
        if slot is None:
            break
        slots.append(slot)
    return slots


def state_in(slot: int, switch: str, slots: Slots) -> str:
    """Name the state in a slot of a switch, or describe it if `slots` does not have it."""
    for state, slot_at in slots.items():
        if slot_at.get(switch) == slot:
            return state
    return f"the state in slot {slot}"


def follow_steps(
    switch: str, steps: Iterable[int], neighbours: Mapping[tuple[str, int], str], slots: Slots
) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """The switches that these steps lead through, and the states that they apply."""
    walk = [switch]
    states = []
    for step in steps:
        slot = slot_of(step)
        if slot is not None:
            states.append(state_in(slot, walk[-1], slots))
        elif (walk[-1], step) in neighbours:
            walk.append(neighbours[walk[-1], step])
    return tuple(walk), tuple(states)
