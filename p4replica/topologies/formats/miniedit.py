"""The .mn files of MiniEdit, Mininet's editor. Its controllers are not read, and its start commands are never run."""

from collections.abc import Mapping
from dataclasses import replace
from ipaddress import IPv4Network

from p4replica.topologies.draft import Draft, in_order
from p4replica.topologies.fields import Field, show
from p4replica.topologies.formats.graphs import as_point
from p4replica.topologies.formats.host_settings import (
    Settings,
    commands_in,
    from_commands,
    from_options,
    with_settings,
)
from p4replica.topologies.formats.links import MININET_DELAY_UNIT, Links
from p4replica.topologies.formats.source import Source
from p4replica.topologies.limits import MAX_LINKS, MAX_SWITCHES

_Point = tuple[float, float] | None
_USUAL_BASE = "10.0.0.0/8"


def is_miniedit(root: Field) -> bool:
    """The tutorials' topology.json has the same three lists, but of names."""
    switches = root.value.get("switches")
    return isinstance(switches, list) and any(isinstance(switch, dict) and "opts" in switch for switch in switches)


def read_miniedit(source: Source) -> Draft:
    """The network of a drawing. Legacy switches and routers count as switches."""
    top = source.document.mapping(["switches", "links"], others=True)
    nodes: dict[str, _Point] = {}
    switches = _add_nodes(nodes, top["switches"], "s")
    hosts = _add_nodes(nodes, top["hosts"], "h") if "hosts" in top else []
    links = Links(source.origin, source.speeds, hosts or None, MININET_DELAY_UNIT)
    for item in top["links"].items(MAX_LINKS):
        link = item.mapping(["src", "dest"], others=True)
        links.add(link["src"].choice(nodes, "node"), link["dest"].choice(nodes, "node"), link.get("opts", item))
    # On a canvas, y grows downward.
    positions = {switch: (point[0], 0 - point[1]) for switch in switches if (point := nodes[switch])}
    settings = dict(zip(hosts, _host_settings(top), strict=True)) if hosts else {}
    return replace(with_settings(links.draft(in_order(switches)), settings), positions=positions)


def _host_settings(top: Mapping[str, Field]) -> list[Settings]:
    """The addresses of each host. In a drawing that has any of its own, the others count up from its `ipBase`."""
    items = list(top["hosts"].items())
    options = [item.entries()["opts"] for item in items]
    settings = [from_options(each) | from_commands(commands_in(each, "startCommand")) for each in options]
    preferences = top["application"].entries() if "application" in top and top["application"].is_mapping else {}
    base = preferences.get("ipBase", Field(_USUAL_BASE, "ipBase"))
    if base.value != _USUAL_BASE or any("ip" in each for each in settings):
        for item, own, each in zip(items, options, settings, strict=True):
            number = own.entries().get("nodeNum") or item.entries().get("number")
            if "ip" not in each and number:
                each["ip"] = _counted_from(base, number)
    return settings


def _counted_from(base: Field, number: Field) -> Field:
    try:
        subnet = IPv4Network(base.text(), strict=False)
    except ValueError:
        raise base.expected(f"an IPv4 prefix such as {_USUAL_BASE}") from None
    address = subnet[number.whole(most=subnet.num_addresses - 1)]
    return Field(f"{address}/{subnet.prefixlen}", number.place)


def _add_nodes(nodes: dict[str, _Point], section: Field, prefix: str) -> list[str]:
    added = []
    for item in section.items(MAX_SWITCHES):
        options = item.mapping(["opts"], others=True)["opts"].entries()
        if (name := options.get("hostname")) is None:
            # The first releases saved only a node's number.
            name = Field(prefix + item.mapping(["number"], others=True)["number"].name(), item.place)
        if name.name() in nodes:
            raise name.error(f"the name {show(name.name())} is repeated")
        nodes[name.name()] = as_point([item.value.get("x"), item.value.get("y")])
        added.append(name.name())
    return added
