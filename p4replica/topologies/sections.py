"""Check the sections of a scenario file that say nothing of the network: its states and its timing."""

from collections.abc import Mapping

from p4replica.kinds import kinds
from p4replica.kinds.description import Parameter
from p4replica.topologies.constraints import read_allowed
from p4replica.topologies.fields import Field
from p4replica.topologies.limits import MAX_STATES, check_count
from p4replica.topologies.model import DEFAULT_KIND, DEFAULT_MAX_REPLICAS, State
from p4replica.topologies.sync_keys import SYNC_KEYS, read_sync
from p4replica.topologies.units import seconds

TIMING_KEYS = ("duration", "unit_rate")


def read_timing(top: Mapping[str, Field]) -> tuple[float | None, float | None]:
    """The values of TIMING_KEYS, in order."""
    duration, rate = (top[key].positive() if key in top and not top[key].is_null else None for key in TIMING_KEYS)
    return duration, rate


def read_states(section: Field | None, has_policy: bool = False) -> tuple[State, ...]:
    """The states in the order declared, each checked against the description of its kind."""
    if section is None:
        return () if has_policy else (State(),)
    entries = section.named_entries()
    if not entries and not has_policy:
        raise section.error("there is no state; leave this key out to get one counter")
    check_count(len(entries), MAX_STATES, "states", section.place)
    return tuple(_read_state(name, entry) for name, entry in entries.items())


def _read_state(name: str, section: Field) -> State:
    keys = {} if section.is_null else section.entries()
    kind = kinds()[keys["kind"].choice(kinds(), "kind") if "kind" in keys else DEFAULT_KIND]
    own = [parameter.name for parameter in kind.parameters]
    _refuse_parameters_of_other_kinds(keys, kind.name, own)
    if keys:
        section.mapping(optional=["kind", "min_replicas", "max_replicas", "allowed", *SYNC_KEYS, *own])
    return State(
        name,
        keys["max_replicas"].whole(least=1) if "max_replicas" in keys else DEFAULT_MAX_REPLICAS,
        kind=kind.name,
        parameters={each.name: _read_parameter(each, keys.get(each.name), section) for each in kind.parameters},
        min_replicas=keys["min_replicas"].whole(least=1) if "min_replicas" in keys else 1,
        allowed=read_allowed(keys["allowed"]) if "allowed" in keys else None,
        **read_sync(keys),
    )


def _refuse_parameters_of_other_kinds(keys: Mapping[str, Field], kind: str, own: list[str]) -> None:
    for other in kinds().values():
        for parameter in other.parameters:
            if parameter.name in keys and parameter.name not in own:
                raise keys[parameter.name].error(
                    f"a {kind} has no {parameter.name!r}; did you mean to add 'kind: {other.name}'?"
                )


def _read_parameter(parameter: Parameter, field: Field | None, state: Field) -> float | str:
    if field is None:
        if parameter.default is None:
            raise state.error(f"the key {parameter.name!r} is missing: {parameter.meaning}")
        return parameter.default
    if parameter.choices:
        return field.choice(parameter.choices, parameter.name)
    if parameter.is_time:
        return seconds(field, parameter.least, parameter.most)
    return (field.whole if parameter.whole else field.number)(parameter.least, parameter.most)
