"""The one table of formats. Detection, the messages for what cannot be read, and the manual's list follow from it."""

import re
from collections.abc import Callable
from dataclasses import dataclass

from p4replica.captures.frames import starts_like_capture
from p4replica.errors import InputError
from p4replica.topologies.draft import Draft, Traffic
from p4replica.topologies.fields import Field, show
from p4replica.topologies.formats import containerlab, miniedit, p4utils, repetita, sndlib, totem, workbook
from p4replica.topologies.formats.brite import read_brite
from p4replica.topologies.formats.demands import read_demands
from p4replica.topologies.formats.dot import read_dot
from p4replica.topologies.formats.edgelist import read_edge_list
from p4replica.topologies.formats.gml import read_gml
from p4replica.topologies.formats.graphml import read_graphml
from p4replica.topologies.formats.kathara import read_kathara
from p4replica.topologies.formats.matrices import read_npy
from p4replica.topologies.formats.nodelink import read_node_link
from p4replica.topologies.formats.p4topo import read_p4_topo
from p4replica.topologies.formats.rocketfuel import read_rocketfuel
from p4replica.topologies.formats.source import Source, UnknownFormatError
from p4replica.topologies.formats.tutorials import read_tutorial
from p4replica.topologies.formats.written import read_flows
from p4replica.topologies.names import Names
from p4replica.topologies.text import count_lines

_Test = Callable[[Source], bool]

_DOCUMENTS = (".json", ".yaml", ".yml")
_XML = (".xml", ".graphml")
# These extensions settle the syntax, whatever the file starts with.
_SETTLED = (*_DOCUMENTS, *_XML, ".gml", ".csv", ".tsv")


@dataclass(frozen=True)
class Format:
    """A kind of file, with its readers or, where it has none, what to do `instead`."""

    name: str
    told_by: str
    matches: _Test
    network: Callable[[Source], Draft | Field] | None = None
    """A scenario file gives the root of its document."""
    traffic: Callable[[Source, Names], Traffic] | None = None
    instead: str = ""


def _magic(pattern: bytes, *extensions: str) -> _Test:
    return lambda source: re.match(pattern, source.data, re.DOTALL) is not None or _named(source, *extensions)


def _named(source: Source, *extensions: str) -> bool:
    return source.file_name.endswith(extensions)


def _text(pattern: str, *extensions: str) -> _Test:
    """A test for one of `extensions` or, unless the extension is another's, for `pattern` near the start."""
    return lambda source: (
        source.given is None
        and (
            _named(source, *extensions)
            or (not _named(source, *_SETTLED) and re.search(pattern, source.start, re.MULTILINE) is not None)
        )
    )


_is_xml = _text(r"\A<(?:[?!]|[\w:]+(?:\s+[\w:]+\s*=|\s*/?>))", *_XML)
_is_document_file = _text(r"\A\{|^(topology|states|flows)[ \t]*:", *_DOCUMENTS)


def _is_document(source: Source) -> bool:
    return source.given is not None or _is_document_file(source)


def _document(test: Callable[[Field], bool]) -> _Test:
    return lambda source: _is_document(source) and source.document.is_mapping and test(source.document)


def _keys(*keys: str) -> _Test:
    return _document(lambda root: "topology" not in root.value and any(key in root.value for key in keys))


def _root(tag: str) -> _Test:
    return lambda source: _is_xml(source) and source.xml.tag == tag


def _is_workbook(source: Source) -> bool:
    return source.data.startswith(b"PK") and (_named(source, ".xlsx", ".xlsm") or b"xl/workbook.xml" in source.data)


def _is_other_capture(source: Source) -> bool:
    """An empty file is left to the message that says so."""
    return bool(source.data) and _magic(b"snoop\0\0\0|GMBU.\x02", ".pcap", ".pcapng", ".erf")(source)


def _is_inet(source: Source) -> bool:
    """Counts, then that many numbered nodes with two coordinates, then that many links."""
    start = re.match(r"(\d{1,9})[ \t]+(\d{1,9})[ \t]*\n0([ \t]+\d+){2}[ \t]*\n1\s", source.start)
    return start is not None and count_lines(source.text.lstrip()) == 1 + int(start[1]) + int(start[2])


def _is_gns3(source: Source) -> bool:
    if not _is_document(source) or not source.document.is_mapping:
        return _named(source, ".gns3")
    topology = source.document.value.get("topology")
    nodes = topology.get("nodes") if isinstance(topology, dict) else None
    has_ids = isinstance(nodes, list) and any(isinstance(node, dict) and "node_id" in node for node in nodes)
    return has_ids or _named(source, ".gns3")


def _listed_flows(source: Source, _: Names) -> Traffic:
    root = source.document
    return read_flows(root if root.is_list else root.mapping(["flows"], others=True)["flows"])


# The first that matches is taken. Those that are no text come first, so that they are never decoded.
FORMATS = (
    Format("NumPy array", "Its first bytes", _magic(b"\x93NUMPY"), traffic=read_npy),
    Format("Excel workbook", "Its first bytes", _is_workbook, workbook.read_workbook, workbook.read_workbook_traffic),
    Format(
        "Packet capture through a pipe",
        "Its first bytes",
        lambda source: starts_like_capture(source.data),
        instead="save it as a file, since it is read more than once",
    ),
    Format(
        "Python pickle",
        "Its first bytes, or `.pkl`",
        _magic(b"\x80[\x02-\x05]", ".pkl", ".pickle", ".gpickle"),
        instead="loading one can run any code, so save a graph as GraphML and a matrix as .npy",
    ),
    Format(
        "Spreadsheet other than .xlsx",
        "Its first bytes",
        _magic(b"\xd0\xcf\x11\xe0|PK.{28}mimetypeapplication/vnd.oasis"),
        instead="save it as CSV or .xlsx",
    ),
    Format(
        "Archive (zip, npz, tar, bzip2, xz, zstd, or gzip inside gzip)",
        "Its first bytes",
        _magic(b"PK\x03\x04|BZh[1-9]1AY|\xfd7zXZ|\\(\xb5/\xfd|\x1f\x8b|.{257}ustar(\0|  \0)"),
        instead="unpack it, and name one of its files",
    ),
    Format(
        "Packet capture that is neither pcap nor pcapng",
        "The first bytes of snoop or Network Monitor, or `.pcap`, `.pcapng` or `.erf`",
        _is_other_capture,
        instead="check that it is whole, and convert it with `editcap -F pcapng`",
    ),
    Format(
        "Python script, such as a Mininet topology",
        "`.py`, or an import of Mininet or p4-utils",
        _text(r"^(from|import) (mininet|p4utils)\b", ".py"),
        instead="it is never run, so list its links in an edge list or a scenario file",
    ),
    Format("GraphML", "`<graphml>`", _root("graphml"), read_graphml),
    Format("SNDlib XML", "`<network>`", _root("network"), sndlib.read_sndlib_xml, sndlib.read_sndlib_xml_traffic),
    Format("TOTEM domain", "`<domain>`", _root("domain"), totem.read_totem),
    Format(
        "TOTEM traffic matrix", "`<TrafficMatrixFile>`", _root("TrafficMatrixFile"), traffic=totem.read_totem_traffic
    ),
    Format(
        "Graphviz DOT",
        "`.dot`, `.gv`, or `graph {` or `digraph {`",
        _text(r'(?i)^(strict\s+)?(di)?graph(\s+\w+|\s*"[^"]*")?\s*\{', ".dot", ".gv"),
        read_dot,
    ),
    Format(
        "SNDlib native text",
        "`?SNDlib` or `NODES (`",
        _text(r"^[ \t]*(\?SNDlib|NODES[ \t]*\()"),
        sndlib.read_sndlib,
        sndlib.read_sndlib_traffic,
    ),
    Format("GML", "`.gml`, or `graph [`", _text(r"^[ \t]*graph\s*\[", ".gml"), read_gml),
    Format(
        "GNS3 project",
        "`.gns3`, or `nodes` with `node_id` in `topology`",
        _is_gns3,
        instead="list its links in an edge list, or its links and hosts in a scenario file",
    ),
    Format(
        "p4lang's p4app.json",
        "`program` and `targets`",
        _document(lambda root: "targets" in root.value and "program" in root.value and "topology" not in root.value),
        instead="copy its `links` and `hosts` into a file of their own and add `switches`, as in the P4 tutorials",
    ),
    Format(
        "containerlab", "`nodes` in `topology`", _document(containerlab.is_containerlab), containerlab.read_containerlab
    ),
    Format("p4-utils p4app.json", "`p4_src`, or hosts with options", _document(p4utils.is_p4app), p4utils.read_p4app),
    Format(
        "p4-utils topology.json",
        "`nodes` with `isHost`",
        _document(p4utils.is_saved_topology),
        p4utils.read_saved_topology,
    ),
    Format("Node-link JSON", "`nodes`", _keys("nodes"), read_node_link),
    Format("MiniEdit", "`switches` with `opts`", _document(miniedit.is_miniedit), miniedit.read_miniedit),
    Format("P4 tutorials topology.json", "`switches` or `hosts`", _keys("switches", "hosts"), read_tutorial),
    Format("Scenario file", "Any other YAML or JSON", _is_document, lambda source: source.document, _listed_flows),
    Format(
        "P4 tutorials topo.txt",
        "`switches N`",
        _text(r"(?i)\A(switches|hosts)\s+\d+\s+(hosts|switches)\s"),
        read_p4_topo,
    ),
    Format("Kathará lab.conf", "`device[0]=`", _text(r"^[ \t]*[\w.-]+\[\d+\][ \t]*=", "lab.conf"), read_kathara),
    Format("Repetita graph", "`NODES N`", _text(r"\ANODES[ \t]+\d+[ \t]*$"), repetita.read_repetita),
    Format(
        "Repetita demands", "`DEMANDS N`", _text(r"\ADEMANDS[ \t]+\d+[ \t]*$"), traffic=repetita.read_repetita_demands
    ),
    Format("BRITE", "`.brite`, or `Topology: (`", _text(r"\ATopology:\s*\(", ".brite"), read_brite),
    Format(
        "Rocketfuel router map (.cch)",
        "`.cch`, or `1 @place … ->`",
        _text(r"\A-?\d+[ \t]+@\S.*->", ".cch"),
        instead="use the weights.intra or latencies.intra of the same network",
    ),
    Format(
        "Rocketfuel weights or latencies",
        "`.intra`, or names such as `Paris,+France12`",
        _text(r"\A([^\s,]+,\+\S+\d[ \t]+){2}[\d.]+[ \t]*$", ".intra"),
        read_rocketfuel,
    ),
    Format(
        "ns-3 topology, as for HPCC",
        "Three counts, the switches, then links with a speed and a delay",
        _text(r"\A\d+([ \t]+\d+){2,5}([ \t]+\w+)?\s*\n\d[\d \t]*\n\s*\d+[ \t]+\d+[ \t]+\S+[ \t]+[\d.]+[mun]?s\s"),
        instead="write the links between the switches of its second line in a scenario file, and the rest as `hosts`",
    ),
    Format(
        "nfdump's output for people",
        "`Src IP Addr:Port`",
        lambda source: source.given is None and re.match(r".*  Src IP Addr:Port  ", source.start) is not None,
        instead="export the flows with `nfdump -o csv`",
    ),
    Format(
        "Output of the Inet generator",
        "Counts, nodes, then links",
        _is_inet,
        instead="keep only the lines after the nodes, under the header 'source target weight'",
    ),
    Format(
        "Index of Abilene's links",
        "`A,B 1 0`",
        _text(r"\A([^\s,]+),([^\s,]+)[ \t]+1[ \t]+[012][ \t]*\n[^\s,]+,[^\s,]+[ \t]+2[ \t]+[012][ \t]*$"),
        instead="keep only the pairs of names from the lines of type 0",
    ),
    Format(
        "Routers, then links, as for Abilene and ndnSIM",
        "`router` alone on the first line",
        _text(r"\Arouter[ \t]*\n(?s:.*)^link[ \t]*$"),
        instead="keep only the lines after 'link', under a header such as 'source target capacity weight'",
    ),
    Format("Table", "Any other text", lambda source: not _is_xml(source), read_edge_list, read_demands),
)


def read_network(source: Source) -> Draft | Field:
    """The network in a file or, if it is a scenario file, the root of its document."""
    try:
        found = _format(source)
        if found.network is None:
            raise InputError(f"{source.origin}: {found.name} holds traffic, not a network; give it to --traffic")
        return found.network(source)
    except UnknownFormatError as error:
        raise InputError(f"{error}. Networks are read from: {_names(lambda each: each.network)}") from None


def read_traffic(source: Source, names: Names) -> Traffic:
    """The traffic in a file."""
    try:
        found = _format(source)
        if found.traffic is None:
            raise UnknownFormatError(f"{source.origin}: {found.name} holds a network, not traffic")
        return found.traffic(source, names)
    except UnknownFormatError as error:
        raise InputError(f"{error}. Traffic is read from: {_names(lambda each: each.traffic)}") from None


def _format(source: Source) -> Format:
    found = next((each for each in FORMATS if each.matches(source)), None)
    if found is None:
        raise UnknownFormatError(f"{source.origin}: XML that starts with {show(f'<{source.xml.tag}>')} is not read")
    if found.instead:
        raise InputError(f"{source.origin}: this kind of file is not read: {found.name}; {found.instead}")
    return found


def _names(reader: Callable[[Format], object]) -> str:
    return ", ".join(each.name for each in FORMATS if reader(each))
