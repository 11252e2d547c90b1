"""GraphML. networkx parses it, after a check for what it would let through."""

import warnings

from p4replica.errors import InputError
from p4replica.topologies.draft import Draft
from p4replica.topologies.fields import did_you_mean, show
from p4replica.topologies.formats.graphs import draft_from_graph
from p4replica.topologies.formats.source import Source
from p4replica.topologies.markup import Element, without_prologue


def read_graphml(source: Source) -> Draft:
    """The network of a GraphML file."""
    import networkx

    text = without_prologue(source.text)
    origin = source.origin
    _check(source.xml)
    try:
        with warnings.catch_warnings():
            # They are about ports and untyped keys, which do not matter here.
            warnings.simplefilter("ignore")
            graph = networkx.parse_graphml(text, edge_key_type=lambda _: None, force_multigraph=True)
    except KeyError as error:
        raise InputError(f"{origin}: not valid GraphML: unknown type or truth value {show(error.args[0])}") from None
    except (networkx.NetworkXError, AttributeError, SyntaxError, TypeError, ValueError) as error:
        raise InputError(f"{origin}: not valid GraphML: {str(error)[:160]}") from None
    for _, _, data in graph.edges(data=True):
        data.update(graph.graph.get("edge_default", {}) | data)
    return draft_from_graph(graph, origin, speeds=source.speeds)


def _check(root: Element) -> None:
    """Refuse the ids that networkx would silently merge or invent."""
    for second in root.all("graph")[1:]:
        raise second.content.error("a second graph starts here; a file holds one")
    nodes: dict[str, None] = {}
    ends = []
    for element in root.descendants():
        if element.tag == "node":
            node = element.attribute("id")
            if node.value in nodes:
                raise node.error(f"the node id {show(node.value)} is repeated")
            nodes[node.value] = None
        elif element.tag == "edge":
            ends += [element.attribute("source"), element.attribute("target")]
    for end in ends:
        if end.value not in nodes:
            raise end.error(f"an edge ends at the unknown node {show(end.value)}{did_you_mean(end.value, nodes)}")
