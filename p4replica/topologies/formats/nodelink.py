"""networkx's node-link JSON, and the networks of the topohub package, which come in that form with demands."""

import re
from collections.abc import Hashable, Iterator, Mapping
from pathlib import Path

from p4replica.errors import InputError
from p4replica.topologies.draft import Demand, Draft
from p4replica.topologies.fields import Field, did_you_mean, show
from p4replica.topologies.formats.graphs import Attributes, positions, speed, switch_names
from p4replica.topologies.limits import MAX_LINKS, MAX_SWITCHES
from p4replica.topologies.model import Link

_TOPOHUB_NAME = re.compile(r"(backbone|caida|gabriel|sndlib|topozoo)(/[\w-]+)+", re.ASCII)


def read_node_link(root: Field, speeds: bool) -> Draft:
    """The network of a node-link document. networkx's own reader would invent the nodes that a typo names."""
    # networkx has written the list under both keys.
    key = "links" if "links" in root.entries() else "edges"
    top = root.mapping(["nodes", key], others=True)
    nodes: dict[Hashable, Attributes] = {}
    for item in top["nodes"].items(MAX_SWITCHES):
        node = item.mapping(["id"], others=True)["id"]
        if _node_id(node) in nodes:
            raise node.error(f"the node id {show(node.value)} is repeated")
        nodes[_node_id(node)] = item.value
    names = switch_names(nodes, ids_are_names=True)
    links = []
    for item in top[key].items(MAX_LINKS):
        ends = item.mapping(["source", "target"], others=True)
        links.append(Link(_name(ends["source"], names), _name(ends["target"], names), speed(item) if speeds else None))
    graph = top["graph"].entries() if "graph" in top and top["graph"].is_mapping else {}
    return Draft(
        list(names.values()),
        links,
        positions=positions(nodes, names),
        demands=list(_demands(graph["demands"], names)) if "demands" in graph and graph["demands"].is_mapping else (),
        directed="directed" in top and str(top["directed"].value).lower() == "true",
    )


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
    return read_node_link(Field(document, name), speeds)


def _node_id(field: Field) -> str:
    # A tuple, such as a node of grid_2d_graph, is saved as a list.
    return str(tuple(field.value)) if field.is_list else field.name()


def _name(field: Field, names: Mapping[Hashable, str]) -> str:
    node = _node_id(field)
    if node not in names:
        raise field.error(f"unknown node {show(node)}{did_you_mean(node, map(str, names))}")
    return names[node]


def _demands(section: Field, names: Mapping[Hashable, str]) -> Iterator[Demand]:
    for source, row in section.entries().items():
        for target, amount in row.entries().items():
            src, dst = (Field(_name(Field(node, target, row), names), target, row) for node in (source, target))
            yield {"src": src, "dst": dst, "demand": amount}
