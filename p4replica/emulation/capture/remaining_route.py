"""What a frame on a link says of the way that it has yet to go. Pure."""

from collections.abc import Iterable, Mapping
from functools import lru_cache
from typing import NamedTuple

from p4replica.controller.core.tables.rules import Slots
from p4replica.p4.program import constant, header_size, unpack
from p4replica.p4.route import FURTHER_HEADERS, unpack_route


class RemainingRoute(NamedTuple):
    steps: tuple[int, ...]
    """Ports, and states from FIRST_STATE_STEP up. The first is for the switch that the frame comes to."""
    payload: bytes
    """What follows the route header."""


def ethertype_of(frame: bytes) -> int:
    return frame[12] << 8 | frame[13]


def read_remaining_route(frame: bytes) -> RemainingRoute | None:
    """None for a frame that is neither data nor sync."""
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
    return sum(map(header_size, ("route", *FURTHER_HEADERS[: unpack("route", first_header)[0]["further"]])))


@lru_cache(maxsize=4096)
def _steps_of(route: bytes) -> tuple[int, ...]:
    return tuple(unpack_route(route)[1])


def slot_of(step: int) -> int | None:
    """None for a step that is a port."""
    return slot if (slot := step - constant("FIRST_STATE_STEP")) >= 0 else None


def state_in(slot: int, switch: str, slots: Slots) -> str:
    return next((state for state, at in slots.items() if at.get(switch) == slot), f"the state in slot {slot}")


def follow_steps(
    switch: str, steps: Iterable[int], neighbours: Mapping[tuple[str, int], str], slots: Slots
) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """The switches that these steps lead through, and the states that they apply."""
    walk, states = [switch], []
    for step in steps:
        if (slot := slot_of(step)) is not None:
            states.append(state_in(slot, walk[-1], slots))
        elif (walk[-1], step) in neighbours:
            walk.append(neighbours[walk[-1], step])
    return tuple(walk), tuple(states)
