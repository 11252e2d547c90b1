"""Read the sections of a scenario file that need no other file: a written-out topology, the states and the flows."""

from collections.abc import Mapping

from p4replica.kinds import kinds
from p4replica.kinds.description import Parameter
from p4replica.topologies.fields import Field, did_you_mean, show
from p4replica.topologies.flows import FlowChecker
from p4replica.topologies.limits import MAX_FLOWS, MAX_LINKS, MAX_NUMBER, MAX_STATES, MAX_SWITCHES, check_count
from p4replica.topologies.model import (
    DEFAULT_KIND,
    DEFAULT_MAX_REPLICAS,
    DEFAULT_SYNC_RATE,
    Flow,
    Host,
    Link,
    State,
)
from p4replica.topologies.tidy import Draft, Topology, switches_of, tidy

TIMING_KEYS = ("duration", "unit_rate")


def read_timing(top: Mapping[str, Field]) -> list[float | None]:
    """The values of TIMING_KEYS, in order."""
    return [top[key].positive() if key in top and not top[key].is_null else None for key in TIMING_KEYS]


def read_topology(section: Field, default_name: str) -> Topology:
    """A topology that is written out as `links`, whose capacities always bind."""
    keys = section.mapping(["links"], ["name", "switches", "hosts", "grid", "positions"])
    rows = [item.row("[switch, switch] or [switch, switch, capacity]", 2, 3) for item in keys["links"].items(MAX_LINKS)]
    links = [Link(a.name(), b.name(), read_capacity(*capacity)) for a, b, *capacity in rows]
    switches = read_names(keys["switches"]) if "switches" in keys else dict.fromkeys(switches_of(links))
    for row in rows:
        for end in row[:2]:
            end.choice(switches, "switch")
    draft = Draft(
        list(switches),
        links,
        _read_hosts(keys["hosts"], switches) if "hosts" in keys else None,
        _read_grid(keys["grid"], len(switches)) if "grid" in keys else None,
        _read_positions(keys["positions"], switches) if "positions" in keys else {},
    )
    return tidy(draft, keys["name"].text() if "name" in keys else default_name, section.place)


def read_capacity(field: Field | None = None) -> float | None:
    """A link's capacity, or None where it has no limit."""
    return None if field is None or field.is_null else field.number()


def read_names(section: Field) -> dict[str, None]:
    """Distinct names in their order, from a list or from the keys of a mapping."""
    if section.is_mapping:
        return dict.fromkeys(section.named_entries())
    names: dict[str, None] = {}
    for item in section.items(MAX_SWITCHES):
        if item.name() in names:
            raise item.error(f"the name {show(item.name())} is repeated")
        names[item.name()] = None
    return names


def read_states(section: Field) -> tuple[State, ...]:
    """The states in the order declared, each checked against the description of its kind."""
    entries = section.named_entries()
    if not entries:
        raise section.error("there is no state; leave this key out to get one counter")
    check_count(len(entries), MAX_STATES, "states", section.place)
    return tuple(_read_state(name, entry) for name, entry in entries.items())


def read_flows(section: Field, checker: FlowChecker) -> tuple[Flow, ...]:
    """The flows of a `flows` list."""
    items = section.items(MAX_FLOWS)
    return checker.listed(item.mapping(("src", "dst"), ("demand", "states", "start", "stop")) for item in items)


def _read_hosts(section: Field, switches: Mapping[str, None]) -> list[Host]:
    hosts = []
    for name, switch in section.named_entries().items():
        if name in switches:
            raise switch.error(f"{show(name)} names both a host and a switch")
        hosts.append(Host(name, switch.choice(switches, "switch")))
    return hosts


def _read_grid(section: Field, switches: int) -> tuple[int, int]:
    rows, columns = (field.whole(least=1) for field in section.row("[rows, columns]", 2, 2))
    if rows * columns != switches:
        raise section.error(f"a grid of {rows} by {columns} does not hold {switches} switches")
    return rows, columns


def _read_positions(section: Field, switches: Mapping[str, None]) -> dict[str, tuple[float, float]]:
    positions = {}
    for name, point in section.named_entries().items():
        if name not in switches:
            raise point.error(f"unknown switch {show(name)}{did_you_mean(name, switches)}")
        x, y = (field.number(least=-MAX_NUMBER) for field in point.row("[x, y]", 2, 2))
        positions[name] = x, y
    return positions


def _read_state(name: str, section: Field) -> State:
    keys = {} if section.is_null else section.entries()
    kind = kinds()[keys["kind"].choice(kinds(), "kind") if "kind" in keys else DEFAULT_KIND]
    own = [parameter.name for parameter in kind.parameters]
    for other in kinds().values():
        for parameter in other.parameters:
            if parameter.name in keys and parameter.name not in own:
                raise keys[parameter.name].error(
                    f"a {kind.name} has no {parameter.name!r}; did you mean to add 'kind: {other.name}'?"
                )
    if keys:
        section.mapping(optional=["kind", "max_replicas", "sync_rate", *own])
    return State(
        name,
        keys["max_replicas"].whole(least=1) if "max_replicas" in keys else DEFAULT_MAX_REPLICAS,
        keys["sync_rate"].number() if "sync_rate" in keys else DEFAULT_SYNC_RATE,
        kind.name,
        {each.name: _read_parameter(each, keys.get(each.name), section) for each in kind.parameters},
    )


def _read_parameter(parameter: Parameter, field: Field | None, state: Field) -> float | str:
    if field is None:
        if parameter.default is None:
            raise state.error(f"the key {parameter.name!r} is missing: {parameter.meaning}")
        return parameter.default
    if parameter.choices:
        return field.choice(parameter.choices, parameter.name)
    return (field.whole if parameter.whole else field.number)(parameter.least, parameter.most)
