"""Repetita's .graph and .demands files. Both refer to a node by its place in the graph's list, counted from 0."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import replace

from p4replica.errors import InputError
from p4replica.topologies.draft import Demand, Draft, Traffic
from p4replica.topologies.fields import Field
from p4replica.topologies.formats.graphs import draft_from_nodes, switch_names
from p4replica.topologies.formats.records import Record, counted, records, refuse_more
from p4replica.topologies.formats.source import Source
from p4replica.topologies.limits import MAX_FLOWS, MAX_LINKS, MAX_SWITCHES
from p4replica.topologies.names import Names


def read_repetita(source: Source) -> Draft:
    """The network of a .graph file, whose delays are microseconds and speeds kbit/s."""
    lines = records(source)
    nodes = {
        index: record.attributes(record.fields("label x y")).value
        for index, record in enumerate(_section(lines, "NODES", MAX_SWITCHES, source))
    }
    edges = []
    for record in _section(lines, "EDGES", MAX_LINKS, source):
        edge = record.fields("label src dest weight bw delay")
        a, b = (edge[end].whole(most=len(nodes) - 1) for end in ("src", "dest"))
        edges.append((a, b, record.attributes(edge)))
    refuse_more(lines, "edges")
    names = switch_names(nodes, ids_are_names=False)
    draft = draft_from_nodes(
        nodes, names, edges, source.origin, speeds=source.speeds, directed=True, delay_unit="us", speed_unit=1e-3
    )
    # Networks without a map have every node at the origin.
    positions = draft.positions if len(set(draft.positions.values())) > 1 else {}
    return replace(draft, positions=positions, numbering=draft.switches)


def read_repetita_demands(source: Source, names: Names) -> Traffic:
    """The traffic of a .demands file."""
    return Traffic(_demands(source, names.numbering))


def _demands(source: Source, switches: Sequence[str]) -> Iterator[Demand]:
    lines = records(source)
    for record in _section(lines, "DEMANDS", MAX_FLOWS, source):
        demand = record.fields("label src dest bw")
        src, dst = (
            Field(switches[demand[end].whole(most=len(switches) - 1)], end, record.line) for end in ("src", "dest")
        )
        yield {"src": src, "dst": dst, "demand": demand["bw"]}
    refuse_more(lines, "demands")


def _section(lines: Iterator[Record], title: str, limit: int, source: Source) -> Iterator[Record]:
    if (heading := next(lines, None)) is None:
        raise InputError(f"{source.origin}: there is no {title} section; is the file cut off?")
    if heading.words[0] != title:
        raise heading.line.expected(f"'{title}' and their number")
    # The line after a heading is a reminder for people, in any words.
    below = itertools.islice(lines, 1, None)
    return counted(below, heading.fields("title count")["count"], limit, title.lower())
