"""networkx's node-link JSON, and the networks of the topohub package, which come in that form with demands."""

import re
from collections.abc import Iterator, Mapping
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
    on_earth,
    switch_names,
)
from p4replica.topologies.formats.source import Source
from p4replica.topologies.limits import MAX_LINKS, MAX_SWITCHES

_TOPOHUB_NAME = re.compile(r"(backbone|caida|gabriel|sndlib|topozoo)(/[\w-]+)+", re.ASCII)


def read_node_link(source: Source, *, without: str | None = None, delay_unit: str = "ms") -> Draft:
    """The network of a node-link document. networkx's own reader would invent the nodes that a typo names."""
    # networkx has written the list under both keys.
    key = "links" if "links" in source.document.entries() else "edges"
    top = source.document.mapping(["nodes", key], others=True)
    nodes: dict[str, Attributes] = {}
    for item in top["nodes"].items(MAX_SWITCHES):
        add_node(nodes, item.mapping(["id"], others=True)["id"], item.value)
    edges = []
    for item in top[key].items(MAX_LINKS):
        ends = item.mapping(["source", "target"], others=True)
        edges.append((known_node(ends["source"], nodes), known_node(ends["target"], nodes), item))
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
    )
    demands = _demands_section(top)
    return replace(draft, demands=list(_demands(demands, names))) if demands else draft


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
