"""SNDlib's native text format: a network with its demands, or one of its demand matrices, which has no links."""

import re
from collections.abc import Iterator

from p4replica.errors import InputError
from p4replica.topologies.draft import Demand, Draft
from p4replica.topologies.fields import Field, show
from p4replica.topologies.formats.graphs import as_point
from p4replica.topologies.limits import MAX_FLOWS, MAX_LINKS, MAX_SWITCHES, check_count
from p4replica.topologies.model import Link
from p4replica.topologies.text import numbered_lines

SIGNATURE = re.compile(r"^[ \t]*(\?SNDlib|NODES[ \t]*\()", re.MULTILINE)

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


def parse_sndlib(text: str, origin: str, speeds: bool) -> Draft:
    """The network and the demands of an SNDlib file."""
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
            # A link with nothing installed yet is one whose capacity the instance leaves open.
            capacity = Field(record[3] or 0, "capacity", line).number() if speeds else 0
            links.append(Link(source.choice(points, "node"), target.choice(points, "node"), capacity or None))
        else:
            demands.append({"src": source, "dst": target, "demand": Field(record[3], "demand", line)})
    positions = {name: point for name, point in points.items() if point}
    return Draft(list(points), links, positions=positions, demands=demands)


def _records(text: str, origin: str) -> Iterator[tuple[str, re.Match[str], Field]]:
    """Each record of the sections in _RECORDS, with its section and its line."""
    section, opened, depth, count = "", 0, 0, 0
    seen = set()
    for number, whole in numbered_lines(text):
        content = whole.partition("#")[0].strip()
        if not content or (content.startswith("?") and not depth):
            continue
        line = Field(content, f"{origin}, line {number}")
        if not depth:
            if not (start := _SECTION.fullmatch(content)):
                raise line.expected("a section such as 'NODES ('")
            section, opened, count = start[1], number, 0
            seen.add(section)
        elif section in _RECORDS and content != ")":
            pattern, form, limit = _RECORDS[section]
            if not (record := pattern.fullmatch(content)):
                raise line.expected(f"'{form}'")
            count += 1
            check_count(count, limit, section.lower(), origin)
            yield section, record, line
        depth = max(0, depth + content.count("(") - content.count(")"))
    if depth:
        raise InputError(f"{origin}, line {opened}: the {section} section is never closed; is the file cut off?")
    if missing := [section for section in _RECORDS if section not in seen]:
        # Without it a cut-off file would quietly get generated traffic.
        raise InputError(
            f"{origin}: there is no {missing[0]} section; unless the file is cut off, add '{missing[0]} ( )'"
        )
