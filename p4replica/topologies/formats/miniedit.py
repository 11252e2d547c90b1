"""The .mn files of MiniEdit, Mininet's editor. Its controllers and start commands are not read."""

from dataclasses import replace

from p4replica.topologies.draft import Draft, in_order
from p4replica.topologies.fields import Field, show
from p4replica.topologies.formats.graphs import as_point
from p4replica.topologies.formats.links import MININET_DELAY_UNIT, Links
from p4replica.topologies.formats.source import Source
from p4replica.topologies.limits import MAX_LINKS, MAX_SWITCHES

_Point = tuple[float, float] | None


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
    return replace(links.draft(in_order(switches)), positions=positions)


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
