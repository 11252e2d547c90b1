"""networkx's node-link JSON, and the networks of the topohub package, which come in that form with demands."""

import logging
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from p4replica.errors import InputError
from p4replica.topologies.draft import Demand, Draft
from p4replica.topologies.fields import Field, did_you_mean
from p4replica.topologies.formats.graphs import (
    Attributes,
    add_node,
    draft_from_nodes,
    known_node,
    node_id,
    on_earth,
    switch_names,
)
from p4replica.topologies.formats.source import Source
from p4replica.topologies.limits import MAX_LINKS, MAX_SWITCHES

_TOPOHUB_NAME = re.compile(r"(backbone|caida|gabriel|sndlib|topozoo)(/[\w-]+)+", re.ASCII)
_SIDES = ("source", "target")

log = logging.getLogger(__name__)


def read_node_link(source: Source, *, without: str | None = None, delay_unit: str = "ms") -> Draft:
    """The network of a node-link document. networkx's own reader would invent the nodes that a typo names."""
    # networkx has written the list under both keys.
    key = "links" if "links" in source.document.entries() else "edges"
    top = source.document.mapping(["nodes", key], others=True)
    listed = list(top["nodes"].items(MAX_SWITCHES))
    links = [(item.mapping(["source", "target"], others=True), item) for item in top[key].items(MAX_LINKS)]
    nodes = _nodes(listed)
    by_end = _nodes_by_end(list(nodes), [ends[side] for ends, _ in links for side in _SIDES], listed, source.origin)
    edges = []
    for ends, item in links:
        a, b = (by_end[known_node(ends[side], by_end)] for side in _SIDES)
        edges.append((a, b, item))
    nodes = {node: data for node, data in nodes.items() if node != without}
    names = switch_names(nodes, ids_are_names=True)
    draft = draft_from_nodes(
        nodes,
        names,
        (edge for edge in edges if without not in edge[:2]),
        source.origin,
        speeds=source.speeds,
        directed="directed" in top and str(top["directed"].value).lower() == "true",
        delay_unit=delay_unit,
        shared=_of_the_graph(source.document),
    )
    demands = _demands_section(top)
    return replace(draft, demands=list(_demands(demands, names))) if demands else draft


def _nodes(listed: Sequence[Field]) -> dict[str, Attributes]:
    """The nodes by their ids. Where none has one, as in d3's files, their names serve, or else their places."""
    keys = [key for key in ("id", "name", "label") if any(key in item.entries() for item in listed)]
    nodes: dict[str, Attributes] = {}
    names = [str(item.value.get(keys[0])) for item in listed if keys and keys[0] in item.value]
    has_ids = "id" in keys or len(set(names)) == len(listed)
    for place, item in enumerate(listed):
        node = item.mapping(keys[:1], others=True)[keys[0]] if has_ids else Field(place, item.place)
        add_node(nodes, node, item.value)
    return nodes


def _nodes_by_end(ids: Sequence[str], ends: Sequence[Field], listed: Sequence[Field], origin: str) -> dict[str, str]:
    """Map what a link may have as its end to a node's id. d3 and networkx 1 write the node's place in the list."""
    by_id = {node: node for node in ids}
    by_place = {str(place): node for place, node in enumerate(ids)}
    written = set(map(node_id, ends))
    if not written or by_id == by_place or not written <= by_place.keys():
        return by_id
    if written <= by_id.keys() and "id" not in listed[0].value:
        raise InputError(
            f"{origin}: ambiguous: the ends of the links could be the nodes' names or their places in the list; "
            "give each node an 'id'"
        )
    # Among ids that are numbers, an end that is none of them is a mistake.
    if "id" in listed[0].value and any(map(str.isdecimal, ids)):
        return by_id
    log.warning("%s: reading the ends of the links as places in the list of nodes, counted from 0", origin)
    return by_place


def _of_the_graph(root: Field) -> Field:
    """The attributes of the whole graph. networkx writes them under `graph`, and people often beside the nodes."""
    graph = root.value.get("graph")
    return Field(root.value | graph, root.place) if isinstance(graph, dict) else root


def _demands_section(top: Mapping[str, Field]) -> Field | None:
    """Find the demands, which topohub keeps among the attributes of the graph."""
    graph = top["graph"].entries() if "graph" in top and top["graph"].is_mapping else {}
    return graph["demands"] if "demands" in graph and graph["demands"].is_mapping else None


def is_topohub_name(name: str) -> bool:
    """Whether `name` lies in one of topohub's groups, such as topozoo/Abilene."""
    return _TOPOHUB_NAME.fullmatch(name) is not None


def read_topohub(name: str, speeds: bool) -> Draft:
    """The network that topohub has under `name`."""
    try:
        import topohub
    except ImportError:
        raise InputError(
            f"{name}: no such file; for topohub's network of this name, run: pip install topohub"
        ) from None
    try:
        document = topohub.get(name)
    except KeyError:
        folder = Path(topohub.__file__).with_name("data")
        known = sorted(path.relative_to(folder).with_suffix("").as_posix() for path in folder.rglob("*.json"))
        raise InputError(f"{name}: neither a file nor a network of topohub{did_you_mean(name, known)}") from None
    except UnicodeError:
        raise InputError(f"{name}: topohub cannot read this network in the current locale; set PYTHONUTF8=1") from None
    draft = read_node_link(Source(name, given=document, speeds=speeds))
    # Gabriel graphs are generated on a plane; the other groups give degrees.
    return draft if name.startswith("gabriel/") else replace(draft, coordinates=on_earth(draft.positions))


def _demands(section: Field, names: Mapping[str, str]) -> Iterator[Demand]:
    for source, row in section.entries().items():
        for target, amount in row.entries().items():
            src, dst = (
                Field(names[known_node(Field(node, target, row), names)], target, row) for node in (source, target)
            )
            yield {"src": src, "dst": dst, "demand": amount}
