"""The links and the flows that a scenario file writes out."""

from collections.abc import Mapping

from p4replica.topologies.address_keys import ADDRESS_KEYS, read_address_keys
from p4replica.topologies.draft import Draft, Traffic, switches_of
from p4replica.topologies.fields import Field, did_you_mean, show
from p4replica.topologies.limits import MAX_FLOWS, MAX_LINKS, MAX_NUMBER, MAX_SWITCHES
from p4replica.topologies.model import Host, Link
from p4replica.topologies.services import SERVICE_KEYS
from p4replica.topologies.shapes import SHAPE_KEYS, read_link_setting, read_shape


def read_topology(section: Field) -> Draft:
    """A topology that is written out as `links`, whose capacities always bind."""
    keys = section.mapping(["links"], ["name", "switches", "hosts", "grid", "positions", "coordinates"])
    rows = [_link_keys(item) for item in keys["links"].items(MAX_LINKS)]
    links = [_read_link(a, b, values) for a, b, values in rows]
    switches = read_names(keys["switches"]) if "switches" in keys else dict.fromkeys(switches_of(links))
    for a, b, _ in rows:
        a.choice(switches, "switch")
        b.choice(switches, "switch")
    return Draft(
        list(switches),
        links,
        _read_hosts(keys["hosts"], switches) if "hosts" in keys else None,
        _read_grid(keys["grid"], len(switches)) if "grid" in keys else None,
        _read_positions(keys["positions"], switches) if "positions" in keys else {},
        name=keys["name"].text() if "name" in keys else None,
        coordinates=_read_coordinates(keys["coordinates"], switches) if "coordinates" in keys else {},
    )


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


def read_flows(section: Field) -> Traffic:
    """The flows of a `flows` list."""
    items = section.items(MAX_FLOWS)
    optional = ("demand", "states", "start", "stop", *SERVICE_KEYS)
    return Traffic((item.mapping(("src", "dst"), optional) for item in items), listed=True)


def _link_keys(item: Field) -> tuple[Field, Field, dict[str, Field]]:
    """The ends of a link in either of its forms, and the values that it has."""
    if item.is_mapping:
        values = item.mapping(["ends"], ["capacity", *SHAPE_KEYS, "weight", "nominal"])
        a, b = values.pop("ends").row("[switch, switch]", 2, 2)
    else:
        a, b, *rest = item.row("[switch, switch] or [switch, switch, capacity] or {ends: [switch, switch]}", 2, 3)
        values = dict(zip(["capacity"], rest, strict=False))
    return a, b, {key: field for key, field in values.items() if not field.is_null}


def _read_link(a: Field, b: Field, values: Mapping[str, Field]) -> Link:
    shape = read_shape(values)
    nominal = read_link_setting(values.get("nominal"))
    return Link(
        a.name(),
        b.name(),
        values["capacity"].number() if "capacity" in values else None,
        shape.delay if nominal.delay is None else nominal.delay,
        values["weight"].number() if "weight" in values else None,
        nominal.bw,
        nominal.loss,
        shape,
    )


def _read_hosts(section: Field, switches: Mapping[str, None]) -> list[Host]:
    hosts = []
    for name, entry in section.named_entries().items():
        if name in switches:
            raise entry.error(f"{show(name)} names both a host and a switch")
        keys = entry.mapping(["switch"], ADDRESS_KEYS) if entry.is_mapping else {"switch": entry}
        hosts.append(Host(name, keys["switch"].choice(switches, "switch"), **read_address_keys(keys)))
    return hosts


def _read_grid(section: Field, switches: int) -> tuple[int, int]:
    rows, columns = (field.whole(least=1) for field in section.row("[rows, columns]", 2, 2))
    if rows * columns != switches:
        raise section.error(f"a grid of {rows} by {columns} does not hold {switches} switches")
    return rows, columns


def _read_positions(section: Field, switches: Mapping[str, None]) -> dict[str, tuple[float, float]]:
    positions = {}
    for name, point in _by_switch(section, switches).items():
        x, y = (field.number(least=-MAX_NUMBER) for field in point.row("[x, y]", 2, 2))
        positions[name] = x, y
    return positions


def _read_coordinates(section: Field, switches: Mapping[str, None]) -> dict[str, tuple[float, float]]:
    points = {name: point.mapping(["lat", "lon"]) for name, point in _by_switch(section, switches).items()}
    return {name: (point["lon"].number(-180, 180), point["lat"].number(-90, 90)) for name, point in points.items()}


def _by_switch(section: Field, switches: Mapping[str, None]) -> Mapping[str, Field]:
    entries = section.named_entries()
    for name, entry in entries.items():
        if name not in switches:
            raise entry.error(f"unknown switch {show(name)}{did_you_mean(name, switches)}")
    return entries
