"""The XML of the TOTEM toolbox: a domain, and its traffic matrices."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

from p4replica.topologies.draft import Demand, Draft, Traffic
from p4replica.topologies.fields import Field
from p4replica.topologies.formats.graphs import Attributes, add_node, draft_from_nodes, known_node
from p4replica.topologies.formats.mean import mean
from p4replica.topologies.formats.source import Source
from p4replica.topologies.markup import Element
from p4replica.topologies.names import Names
from p4replica.topologies.units import TIME_UNITS

_SPEED_UNITS = {"bps": 1e-6, "kbps": 1e-3, "mbps": 1.0, "gbps": 1e3}


def read_totem(source: Source) -> Draft:
    """Read the network of a domain, without the links that it marks as down."""
    root = source.xml
    topology = root.child("topology")
    nodes: dict[str, Attributes] = {}
    for node in topology.all("nodes", "node"):
        location = next((place.attributes for place in node.all("location")), {})
        add_node(nodes, node.attribute("id"), location)
    draft = draft_from_nodes(
        nodes,
        {node: node for node in nodes},
        _working_links(root, topology, nodes),
        source.origin,
        speeds=source.speeds,
        directed=True,
        delay_unit=_unit(root, "delay", TIME_UNITS) or "ms",
        speed_unit=_speed_unit(root) or 1,
    )
    has_capacities = any(link.capacity is not None for link in draft.links)
    return replace(draft, speed_unit=_speed_unit(root) if has_capacities else None)


def _working_links(root: Element, topology: Element, nodes: dict[str, Attributes]) -> list[tuple[str, str, Field]]:
    """Return the ends and values of each link that is up. Its metric, and maybe its speed, are in the `igp` section."""
    routing = {link.attributes.get("id"): link for link in root.all("igp", "links", "link")}
    edges = []
    for link in topology.all("links", "link"):
        a, b = (known_node(link.child(end).attribute("node"), nodes) for end in ("from", "to"))
        igp = routing.get(link.attributes.get("id"), link)
        bw = link.text_at("bw") or igp.text_at("static", "mbw") or igp.text_at("static", "mrbw")
        values = {"bw": bw, "delay": link.text_at("delay"), "metric": igp.text_at("static", "metric")}
        status = link.holding(link.text_at("status").upper() or "UP").choice(("UP", "DOWN"), "status")
        if status == "UP":
            edges.append((a, b, link.holding(values)))
    return edges


def read_totem_traffic(source: Source, names: Names) -> Traffic:
    """The traffic inside the domain. That between domains names prefixes, not switches."""
    matrices = source.xml.all("IntraTM") or [source.xml.child("IntraTM")]
    tables = [_demands(matrix) for matrix in matrices[source.picked]]
    return Traffic(mean(tables, names), matrices=len(matrices), unit=_speed_unit(source.xml))


def _demands(matrix: Element) -> Iterator[Demand]:
    for src in matrix.all("src"):
        for dst in src.all("dst"):
            yield {"src": src.attribute("id"), "dst": dst.attribute("id"), "demand": dst.content}


def _speed_unit(root: Element) -> float | None:
    return _SPEED_UNITS.get(_unit(root, "bandwidth", _SPEED_UNITS) or "")


def _unit(root: Element, kind: str, known: Mapping[str, float]) -> str | None:
    for unit in root.all("info", "units", "unit"):
        if unit.attributes.get("type", "").lower() == kind:
            return unit.holding(unit.attribute("value").value.lower()).choice(known, "unit")
    return None
