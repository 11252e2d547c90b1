"""Tell a file's format by its extension or, failing that, by how it starts, and hand it to that format's reader."""

import re
from pathlib import Path

from p4replica.errors import InputError
from p4replica.topologies.draft import Draft, Traffic
from p4replica.topologies.fields import Field
from p4replica.topologies.formats import sndlib
from p4replica.topologies.formats.demands import parse_demands
from p4replica.topologies.formats.edgelist import parse_edge_list
from p4replica.topologies.formats.gml import parse_gml
from p4replica.topologies.formats.nodelink import read_node_link
from p4replica.topologies.formats.tutorials import read_tutorial
from p4replica.topologies.formats.written import read_flows
from p4replica.topologies.names import Names
from p4replica.topologies.structured import parse_document
from p4replica.topologies.text import read_text

_EXTENSIONS = {
    ".gml": "gml",
    ".graphml": "graphml",
    ".xml": "graphml",
    ".json": "document",
    ".yaml": "document",
    ".yml": "document",
    ".csv": "table",
    ".tsv": "table",
}
_SIGNATURES = {
    "graphml": re.compile(r"\A\s*<"),
    "sndlib": sndlib.SIGNATURE,
    "gml": re.compile(r"^[ \t]*graph\s*\[", re.MULTILINE),
    "document": re.compile(r"\A\s*\{|^(topology|states|flows)[ \t]*:", re.MULTILINE),
}
_SNIFFED_CHARACTERS = 2**14


def read_network_file(path: Path, speeds: bool) -> Draft | Field:
    """The network in a file or, if it is a scenario file, the root of its document."""
    text, origin = read_text(path), str(path)
    match _format(path, text):
        case "gml":
            return parse_gml(text, origin, speeds)
        case "graphml":
            # The XML modules take longer to import than most files take to read.
            from p4replica.topologies.formats.graphml import parse_graphml

            return parse_graphml(text, origin, speeds)
        case "sndlib":
            return sndlib.parse_sndlib(text, origin, speeds)
        case "document":
            return read_network_document(parse_document(text, origin), speeds)
    return parse_edge_list(text, origin, speeds)


def read_network_document(root: Field, speeds: bool) -> Draft | Field:
    """The network in a document or, if it is a scenario, `root` itself."""
    keys = root.entries()
    if "topology" in keys:
        return root
    if "nodes" in keys:
        return read_node_link(root, speeds)
    if "switches" in keys or "hosts" in keys:
        return read_tutorial(root, speeds)
    return root


def read_traffic_file(path: Path, names: Names) -> Traffic:
    """The flows of a table, of an SNDlib file's demands, or of a YAML or JSON list."""
    text, origin = read_text(path), str(path)
    match _format(path, text):
        case "gml" | "graphml":
            raise InputError(f"{origin}: traffic must be CSV, TSV, YAML, JSON or SNDlib's native text")
        case "sndlib":
            return Traffic(sndlib.parse_sndlib(text, origin, speeds=False).demands)
        case "document":
            root = parse_document(text, origin)
            return read_flows(root if root.is_list else root.mapping(["flows"], others=True)["flows"])
    return Traffic(parse_demands(text, origin, names))


def _format(path: Path, text: str) -> str:
    start = text[:_SNIFFED_CHARACTERS]
    sniffed = (name for name, signature in _SIGNATURES.items() if signature.search(start))
    return _EXTENSIONS.get(path.suffix.lower()) or next(sniffed, "table")
