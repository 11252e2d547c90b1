"""Networks from graphs whose nodes and edges carry attributes: networkx graphs, and the formats that hold one."""

import logging
from collections import Counter
from collections.abc import Collection, Hashable, Iterable, Mapping
from dataclasses import replace
from typing import Any, TypeVar

from p4replica.topologies.draft import Draft, by_number
from p4replica.topologies.fields import UNPRINTABLE, Field, composed, did_you_mean, show, show_some, with_plain_spaces
from p4replica.topologies.formats.host_settings import (
    Settings,
    from_link_options,
    from_options,
    with_settings,
)
from p4replica.topologies.formats.links import Links
from p4replica.topologies.limits import MAX_LINKS, MAX_NAME_LENGTH, MAX_NUMBER, MAX_SWITCHES, check_count

Attributes = Mapping[Any, Any]
Node = TypeVar("Node", bound=Hashable)

# GML has no truth values, so networkx saves True as 1.
_YES = ("true", "1")
ROLES = ("type", "kind", "role", "function")
_HOST_ROLES = ("host", "server", "client", "pc")
_LABELS = ("label", "name")
_DEGREES = (("longitude", "latitude"), ("lon", "lat"))
_COORDINATES = (*_DEGREES, ("x", "y"))
# Leaves room for what tells repeated labels apart.
_LABEL_LENGTH = MAX_NAME_LENGTH // 2 - 8

log = logging.getLogger(__name__)


def draft_from_graph(graph: Any, origin: str, *, speeds: bool, ids_are_names: bool = False) -> Draft:
    """The network of a networkx graph of any class."""
    check_count(graph.number_of_nodes(), MAX_SWITCHES, "switches", origin)
    check_count(graph.number_of_edges(), MAX_LINKS, "links", origin)
    nodes = dict(graph.nodes(data=True))
    order = {node: index for index, node in enumerate(nodes)}
    names = switch_names(nodes, ids_are_names=ids_are_names)
    # Sorted, so that one network gives one plan in whichever order its files list the edges.
    edges = sorted(graph.edges(data=True), key=lambda edge: (order[edge[0]], order[edge[1]]))
    placed = ((a, b, Field(data, f"{origin}, link {names[a]} - {names[b]}")) for a, b, data in edges)
    shared = Field(graph.graph, origin)
    return draft_from_nodes(nodes, names, placed, origin, speeds=speeds, directed=graph.is_directed(), shared=shared)


def draft_from_nodes(
    nodes: Mapping[Node, Attributes],
    names: Mapping[Node, str],
    edges: Iterable[tuple[Node, Node, Field]],
    origin: str,
    *,
    speeds: bool,
    directed: bool,
    delay_unit: str = "ms",
    speed_unit: float | None = None,
    shared: Field | None = None,
) -> Draft:
    """The network of nodes by their ids, and edges with their attributes. A node is a host if `isHost` says so."""
    switches = {node: names[node] for node, data in nodes.items() if str(data.get("isHost")).lower() not in _YES}
    hosts = [names[node] for node in nodes if node not in switches]
    links = Links(origin, speeds, hosts or None, delay_unit, speed_unit, shared)
    _warn_of_roles({name: nodes[node] for node, name in switches.items()}, origin)
    settings = {
        names[node]: from_options(Field(data, f"{origin}, node {names[node]}"))
        for node, data in nodes.items()
        if node not in switches
    }
    for a, b, attributes in edges:
        links.add(names[a], names[b], attributes)
        for host in settings.keys() & (names[a], names[b]) if settings else ():
            settings[host] = _from_link(attributes, host) | settings[host]
    draft = with_settings(links.draft(switches.values(), directed=directed), settings)
    by_id = {str(node): name for node, name in switches.items()}
    ids = by_number(by_id)
    # Ids that only count the nodes say less than names that are numbers: networkx saves a GML file that way.
    numbering = [] if ids == list(by_id) else [by_id[node] for node in ids]
    return replace(draft, positions=positions(nodes, names), numbering=numbering, coordinates=_degrees(nodes, names))


def _warn_of_roles(switches: Mapping[str, Attributes], origin: str) -> None:
    """Say so if nodes that are read as switches have a field that calls them hosts."""
    called_hosts = []
    for name, data in switches.items():
        attributes = _lower_keys(data)
        if any(str(attributes.get(key)).lower() in _HOST_ROLES for key in ROLES):
            called_hosts.append(name)
    if called_hosts:
        listed = show_some(called_hosts, most=8)
        log.warning("%s: reading %s as switches, whatever their type; a host has 'isHost' set to 1", origin, listed)


def _from_link(attributes: Field, host: str) -> Settings:
    """The addresses that a link gives a host. A graph keeps no order of a link's ends, so Mininet names them."""
    values = attributes.value if attributes.is_mapping else {}
    return next((from_link_options(attributes, end) for end in (1, 2) if values.get(f"node{end}") == host), {})


def add_node(nodes: dict[str, Attributes], node: Field, attributes: Attributes) -> None:
    """Add a node whose id must be new."""
    if node_id(node) in nodes:
        raise node.error(f"the node id {show(node.value)} is repeated")
    nodes[node_id(node)] = attributes


def known_node(node: Field, nodes: Collection[str]) -> str:
    """The id of a node that must be among `nodes`."""
    if (found := node_id(node)) not in nodes:
        raise node.error(f"unknown node {show(found)}{did_you_mean(found, nodes)}")
    return found


def node_id(node: Field) -> str:
    """A tuple, such as a node of grid_2d_graph, is saved as a list."""
    return str(tuple(node.value)) if node.is_list else node.name()


def switch_names(nodes: Mapping[Node, Attributes], *, ids_are_names: bool) -> dict[Node, str]:
    """A distinct name for each node: its label, its id where it has none, and label#id where labels repeat.

    With `ids_are_names`, labels are used only where the ids are mere numbers.
    """
    labelled = not ids_are_names or all(str(node).isdigit() for node in nodes)
    wanted = {node: (labelled and _label(data)) or _printable(node) or "switch" for node, data in nodes.items()}
    counts = Counter(wanted.values())
    taken = set(counts)
    names = dict(wanted)
    for number, (node, label) in enumerate(wanted.items(), 1):
        if counts[label] > 1:
            name = f"{label}#{_printable(node)}"
            while name in taken:
                name = f"{label}#{number}"
                number += len(nodes)
            taken.add(name)
            names[node] = name
    return names


def positions(nodes: Mapping[Node, Attributes], names: Mapping[Node, str]) -> dict[str, tuple[float, float]]:
    """The coordinates of the nodes that have usable ones. They only serve drawings, so bad ones are no error."""
    found = {}
    for node, data in nodes.items():
        attributes = _lower_keys(data)
        pairs = [attributes.get("pos"), *((attributes.get(x), attributes.get(y)) for x, y in _COORDINATES)]
        if point := next(filter(None, map(as_point, pairs)), None):
            found[names[node]] = point
    return found


def _degrees(nodes: Mapping[Node, Attributes], names: Mapping[Node, str]) -> Mapping[str, tuple[float, float]]:
    found = {}
    for node, data in nodes.items():
        attributes = _lower_keys(data)
        if point := next(filter(None, (as_point((attributes.get(x), attributes.get(y))) for x, y in _DEGREES)), None):
            found[names[node]] = point
    return on_earth(found)


def on_earth(points: Mapping[str, tuple[float, float]]) -> Mapping[str, tuple[float, float]]:
    """The points if all can be a longitude and a latitude. One that cannot shows that they are only a drawing's."""
    return points if all(abs(x) <= 180 and abs(y) <= 90 for x, y in points.values()) else {}


def as_point(pair: Iterable[Any] | None) -> tuple[float, float] | None:
    """Two finite numbers, or None for anything else."""
    if pair is None or isinstance(pair, str):
        return None
    try:
        x, y = map(float, pair)
    except (TypeError, ValueError, OverflowError):
        return None
    return (x, y) if abs(x) <= MAX_NUMBER and abs(y) <= MAX_NUMBER else None


def _lower_keys(data: Attributes) -> dict[str, Any]:
    return {str(key).lower(): value for key, value in data.items()}


def _label(data: Attributes) -> str:
    attributes = _lower_keys(data)
    labels = (_printable(label) for key in _LABELS if isinstance(label := attributes.get(key), str | int | float))
    return with_plain_spaces(next(filter(None, labels), ""))


def _printable(value: object) -> str:
    return composed(UNPRINTABLE.sub(" ", str(value))).strip()[:_LABEL_LENGTH].rstrip()
