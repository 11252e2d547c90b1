"""Tell which states a new scenario empties, from what the switches hold."""

from collections.abc import Collection, Iterable

from p4replica.controller.core.tables.slot_map import SlotMap, identity_of, lives
from p4replica.topologies.model import State


def emptying_warnings(states: Iterable[State], slot_maps: Collection[SlotMap]) -> list[str]:
    """Return a warning for each state that the switches hold under its name, but with another kind or shape.

    It needs no earlier scenario, so it also serves a controller that has just started or taken over.
    """
    alive = lives(slot_maps)
    held = {entry.identity: entry for slot_map in slot_maps for entry in slot_map.entries.values()}
    warnings = []
    for state in states:
        if identity_of(state) in alive:
            continue
        old_kinds = (held[identity].kind_if_named(state.name) for identity in alive)
        if old_kind := next(filter(None, old_kinds), None):
            warnings.append(f"{state.name!r} is emptied, because {_change(state, old_kind)}")
    return warnings


def _change(state: State, old_kind: str) -> str:
    if old_kind != state.kind:
        return f"its kind has changed from {old_kind} to {state.kind}"
    for key in "size", "pieces":
        if key in state.parameters:
            return f"{key}: {state.parameters[key]:g} gives it another shape"
    return "its number of pieces has changed"
