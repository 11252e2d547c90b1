"""SNDlib's native text and its XML: a network with its demands, or one of its demand matrices, which has no links."""

import re
from collections.abc import Iterator

from p4replica.errors import InputError
from p4replica.topologies.draft import Demand, Draft, Traffic
from p4replica.topologies.fields import Field, show
from p4replica.topologies.formats.graphs import Attributes, add_node, as_point, known_node, on_earth, positions
from p4replica.topologies.formats.source import Source
from p4replica.topologies.limits import MAX_FLOWS, MAX_LINKS, MAX_SWITCHES, check_count
from p4replica.topologies.markup import Element
from p4replica.topologies.model import Link
from p4replica.topologies.names import Names
from p4replica.topologies.text import numbered_lines

_SECTION = re.compile(r"(\w+)\s*\((\s*\))?")
_NODE = re.compile(r"([^\s()]+)(?:\s*\(([^()]*)\))?")
_JOINS = r"[^\s()]+\s*\(\s*([^\s()]+)\s+([^\s()]+)\s*\)\s*"
_LINK = re.compile(_JOINS + r"(?:([^\s()]+)\s[^()]*\([^()]*\))?")
_DEMAND = re.compile(_JOINS + r"[^\s()]+\s+([^\s()]+)\s+[^\s()]+")
_RECORDS = {
    "NODES": (_NODE, "name ( longitude latitude )", MAX_SWITCHES),
    "LINKS": (_LINK, "id ( source target ) capacity cost cost cost ( modules )", MAX_LINKS),
    "DEMANDS": (_DEMAND, "id ( source target ) unit demand length", MAX_FLOWS),
}


def read_sndlib(source: Source) -> Draft:
    """The network of a native file, with its demands."""
    return _with_links(_native(source.text, source.origin, source.speeds), source.origin)


def read_sndlib_traffic(source: Source, _: Names) -> Traffic:
    """The demands of a native file."""
    return Traffic(_native(source.text, source.origin, speeds=False).demands)


def read_sndlib_xml(source: Source) -> Draft:
    """The network of an XML file, with its demands."""
    structure = source.xml.child("networkStructure")
    nodes: dict[str, Attributes] = {}
    for node in structure.all("nodes", "node"):
        add_node(nodes, node.attribute("id"), {axis: node.text_at("coordinates", axis) for axis in "xy"})
    links = []
    for link in structure.all("links", "link"):
        a, b = (known_node(link.child(end).content, nodes) for end in ("source", "target"))
        installed = next((module.content for module in link.all("preInstalledModule", "capacity")), Field(0, ""))
        links.append(_link(a, b, installed, source.speeds))
    points = positions(nodes, {node: node for node in nodes})
    is_map = any(each.attributes.get("coordinatesType") == "geographical" for each in structure.all("nodes"))
    demands = _xml_demands(source.xml)
    degrees = on_earth(points) if is_map else {}
    draft = Draft(list(nodes), links, positions=points, demands=demands, directed=True, coordinates=degrees)
    return _with_links(draft, source.origin)


def read_sndlib_xml_traffic(source: Source, _: Names) -> Traffic:
    """The demands of an XML file."""
    return Traffic(_xml_demands(source.xml))


def _link(a: str, b: str, installed: Field, speeds: bool) -> Link:
    """A link with nothing installed yet is one whose capacity the instance leaves open."""
    try:
        bw = installed.number() or None
    except InputError:
        if speeds:
            raise
        bw = None
    return Link(a, b, bw if speeds else None, bw=bw)


def _xml_demands(root: Element) -> list[Demand]:
    tags = {"src": "source", "dst": "target", "demand": "demandValue"}
    return [{key: demand.child(tag).content for key, tag in tags.items()} for demand in root.all("demands", "demand")]


def _with_links(draft: Draft, origin: str) -> Draft:
    if draft.demands and not draft.links:
        raise InputError(f"{origin}: this is a demand matrix of SNDlib, and has no links; give it to --traffic")
    return draft


def _native(text: str, origin: str, speeds: bool) -> Draft:
    points: dict[str, tuple[float, float] | None] = {}
    links = []
    demands: list[Demand] = []
    for section, record, line in _records(text, origin):
        if section == "NODES":
            name = Field(record[1], "node", line).name()
            if name in points:
                raise line.error(f"the node {show(name)} is repeated")
            points[name] = as_point((record[2] or "").split())
            continue
        source, target = Field(record[1], "source", line), Field(record[2], "target", line)
        if section == "LINKS":
            installed = Field(record[3] or 0, "capacity", line)
            links.append(_link(source.choice(points, "node"), target.choice(points, "node"), installed, speeds))
        else:
            demands.append({"src": source, "dst": target, "demand": Field(record[3], "demand", line)})
    placed = {name: point for name, point in points.items() if point}
    # Some instances list each link in both directions.
    return Draft(list(points), links, positions=placed, demands=demands, directed=True, coordinates=on_earth(placed))


def _records(text: str, origin: str) -> Iterator[tuple[str, re.Match[str], Field]]:
    """Each record of the sections in _RECORDS, with its section and its line."""
    section = ""
    opened = depth = count = 0
    seen = set()
    for number, whole in numbered_lines(text):
        content = whole.partition("#")[0].strip()
        if not content or (content.startswith("?") and not depth):
            continue
        line = Field(content, f"{origin}, line {number}")
        if not depth:
            section = _matched(_SECTION, line, "a section such as 'NODES ('")[1]
            opened = number
            count = 0
            seen.add(section)
        elif section in _RECORDS and content != ")":
            pattern, form, limit = _RECORDS[section]
            record = _matched(pattern, line, f"'{form}'")
            count += 1
            check_count(count, limit, section.lower(), origin)
            yield section, record, line
        depth = max(0, depth + content.count("(") - content.count(")"))
    if depth:
        raise InputError(f"{origin}, line {opened}: the {section} section is never closed; is the file cut off?")
    _check_sections(seen, origin)


def _matched(pattern: re.Pattern[str], line: Field, form: str) -> re.Match[str]:
    match = pattern.fullmatch(line.value)
    if not match:
        raise line.expected(form)
    return match


def _check_sections(seen: set[str], origin: str) -> None:
    """Require every section. Otherwise a file that is cut off would quietly get generated traffic."""
    for section in _RECORDS:
        if section not in seen:
            raise InputError(
                f"{origin}: there is no {section} section; unless the file is cut off, add '{section} ( )'"
            )
