"""The output of the BRITE topology generator."""

import re
from collections.abc import Iterator

from p4replica.errors import InputError
from p4replica.topologies.draft import Draft
from p4replica.topologies.fields import Field
from p4replica.topologies.formats.graphs import Attributes, add_node, draft_from_nodes, known_node
from p4replica.topologies.formats.records import Record, counted, records, refuse_more
from p4replica.topologies.formats.source import Source
from p4replica.topologies.limits import MAX_LINKS, MAX_SWITCHES

_HEADING = re.compile(r"(Nodes|Edges):\s*\(\s*(\d+)\s*\):?")


def read_brite(source: Source) -> Draft:
    """The network of a .brite file, whose delays are milliseconds."""
    lines = records(source)
    nodes: dict[str, Attributes] = {}
    for record in _section(lines, "Nodes", MAX_SWITCHES, source):
        node = record.fields("id x y")
        add_node(nodes, node["id"], record.attributes(node).value)
    edges = []
    for record in _section(lines, "Edges", MAX_LINKS, source):
        edge = record.fields("id from to length delay bandwidth")
        # Links between autonomous systems may have a delay of -1, for none.
        if edge["delay"].value.startswith("-1"):
            del edge["delay"]
        edges.append((known_node(edge["from"], nodes), known_node(edge["to"], nodes), record.attributes(edge)))
    refuse_more(lines, "edges")
    names = {node: node for node in nodes}
    return draft_from_nodes(nodes, names, edges, source.origin, speeds=source.speeds, directed=True)


def _section(lines: Iterator[Record], title: str, limit: int, source: Source) -> Iterator[Record]:
    for record in lines:
        if (heading := _HEADING.fullmatch(record.line.value)) and heading[1] == title:
            return counted(lines, Field(heading[2], record.line.place), limit, title.lower())
        if record.words[0].isdecimal():
            raise record.line.expected(f"'{title}: ( N )'")
    raise InputError(f"{source.origin}: there is no {title} section; is the file cut off?")
