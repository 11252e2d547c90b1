"""Networks from graphs whose nodes and edges carry attributes: networkx graphs, and the formats that hold one."""

import math
from collections import Counter
from collections.abc import Hashable, Iterable, Mapping
from typing import Any

from p4replica.topologies.draft import Draft
from p4replica.topologies.fields import UNPRINTABLE, Field, composed
from p4replica.topologies.limits import MAX_LINKS, MAX_NAME_LENGTH, MAX_NUMBER, MAX_SWITCHES, check_count
from p4replica.topologies.model import Link

Attributes = Mapping[Any, Any]

# What to divide each attribute by. The Topology Zoo's is in bit/s, which would dwarf any demand.
SPEEDS = {"capacity": 1, "bandwidth": 1, "bw": 1, "linkspeedraw": 1e6}
_LABELS = ("label", "name")
_COORDINATES = (("longitude", "latitude"), ("lon", "lat"), ("x", "y"))
# Leaves room for what tells repeated labels apart.
_LABEL_LENGTH = MAX_NAME_LENGTH // 2 - 8


def draft_from_graph(graph: Any, origin: str, *, speeds: bool, ids_are_names: bool = False) -> Draft:
    """The network of a networkx graph of any class."""
    check_count(graph.number_of_nodes(), MAX_SWITCHES, "switches", origin)
    check_count(graph.number_of_edges(), MAX_LINKS, "links", origin)
    nodes = dict(graph.nodes(data=True))
    names = switch_names(nodes, ids_are_names=ids_are_names)
    order = {node: index for index, node in enumerate(nodes)}
    # Sorted, so that one network gives one plan in whichever order its files list the edges.
    edges = sorted(graph.edges(data=True), key=lambda edge: (order[edge[0]], order[edge[1]]))
    links = [
        Link(names[a], names[b], speed(Field(data, f"{origin}, link {names[a]} - {names[b]}")) if speeds else None)
        for a, b, data in edges
    ]
    return Draft(list(names.values()), links, positions=positions(nodes, names), directed=graph.is_directed())


def switch_names(nodes: Mapping[Hashable, Attributes], *, ids_are_names: bool) -> dict[Hashable, str]:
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


def speed(link: Field) -> float | None:
    """The speed among a link's attributes, if it has one."""
    given = {key.lower(): field for key, field in link.entries().items() if not field.is_null and field.value != ""}
    for key, divisor in SPEEDS.items():
        if key in given:
            # networkx writes "no limit" as an infinite capacity.
            return None if given[key].value == math.inf else given[key].number() / divisor
    return None


def positions(nodes: Mapping[Hashable, Attributes], names: Mapping[Hashable, str]) -> dict[str, tuple[float, float]]:
    """The coordinates of the nodes that have usable ones. They only serve drawings, so bad ones are no error."""
    found = {}
    for node, data in nodes.items():
        attributes = _lower_keys(data)
        pairs = [attributes.get("pos"), *((attributes.get(x), attributes.get(y)) for x, y in _COORDINATES)]
        if point := next(filter(None, map(as_point, pairs)), None):
            found[names[node]] = point
    return found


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
    return next(filter(None, labels), "")


def _printable(value: object) -> str:
    return composed(UNPRINTABLE.sub(" ", str(value))).strip()[:_LABEL_LENGTH].rstrip()
