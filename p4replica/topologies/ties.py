"""Tied states have their replicas on the same switches, so the limits on each of them hold for all."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from p4replica.errors import InputError
from p4replica.topologies.fields import show_some
from p4replica.topologies.model import Scenario, State

_Placement = Mapping[str, tuple[str, ...]]


def tie_of_each(scenario: Scenario) -> dict[str, tuple[State, ...]]:
    """Map each state's name to the states that share its replicas, itself included. Most states are alone."""
    by_name = {state.name: state for state in scenario.states}
    ties: dict[str, tuple[State, ...]] = {name: (state,) for name, state in by_name.items()}
    for names in scenario.ties:
        ties |= dict.fromkeys(names, tuple(by_name[name] for name in names))
    return ties


def with_common_limits(scenario: Scenario) -> Scenario:
    """Return the scenario with the tightest `allowed`, `min_replicas` and `max_replicas` of a tie in all its states."""
    if not scenario.ties:
        return scenario
    ties = tie_of_each(scenario)
    return replace(scenario, states=tuple(_within_limits_of(ties[state.name], state) for state in scenario.states))


def _within_limits_of(tie: Sequence[State], state: State) -> State:
    return replace(
        state,
        min_replicas=max(member.min_replicas for member in tie),
        max_replicas=min(member.max_replicas for member in tie),
        allowed=_allowed_to_all(tie),
    )


def _allowed_to_all(tie: Sequence[State]) -> tuple[str, ...] | None:
    lists = [state.allowed for state in tie if state.allowed is not None]
    if not lists:
        return None
    common = set(lists[0]).intersection(*lists)
    return tuple(switch for switch in lists[0] if switch in common)


def check_ties(scenario: Scenario) -> None:
    """Raise InputError if the limits of some tied states leave them no common placement."""
    ties = tie_of_each(scenario)
    for names in scenario.ties:
        tie = ties[names[0]]
        neediest = max(tie, key=lambda state: state.min_replicas)
        tightest = min(tie, key=lambda state: state.max_replicas)
        allowed = _allowed_to_all(tie)
        wish = f"{neediest.name!r} has a min_replicas of {neediest.min_replicas}"
        if allowed == ():
            raise tie_error(tie, "no switch is in the `allowed` of all of them")
        if allowed and len(allowed) < neediest.min_replicas:
            raise tie_error(tie, f"{wish}, and the `allowed` of all of them leave only {show_some(allowed)}")
        if neediest.min_replicas > tightest.max_replicas:
            raise tie_error(tie, f"{wish}, and {tightest.name!r} has a max_replicas of {tightest.max_replicas}")


def placed_together(scenario: Scenario, place: _Placement) -> _Placement:
    """Extend a placement to the states that are tied to those in it. Raises InputError if it parts a tie."""
    ties = tie_of_each(scenario)
    extended = dict(place)
    for names in scenario.ties:
        placed = [name for name in names if name in place]
        for name in placed:
            if set(place[name]) != set(place[placed[0]]):
                first, second = (f"{each!r} on {show_some(place[each])}" for each in (placed[0], name))
                raise tie_error(ties[name], f"--place puts {first} and {second}")
        if placed:
            extended |= dict.fromkeys(names, place[placed[0]])
    return extended


def tie_error(tie: Sequence[State], problem: str) -> InputError:
    """Make the error for tied states that have no common placement, for the caller to raise."""
    *others, last = (repr(state.name) for state in tie)
    return InputError(f"{', '.join(others)} and {last} are tied, so they need the same switches, but {problem}")
