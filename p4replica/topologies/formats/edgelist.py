"""Edge lists: a link a line, as two names and perhaps a speed, or as networkx's write_edgelist saves them."""

import ast
import re
from collections.abc import Sequence

from p4replica.errors import InputError
from p4replica.topologies.draft import Draft, switches_of
from p4replica.topologies.fields import Field, show
from p4replica.topologies.formats.graphs import SPEEDS, speed
from p4replica.topologies.formats.table import (
    DELIMITERS,
    Numbers,
    Row,
    column_of,
    is_comment,
    is_number,
    read_rows,
    sample_rows,
)
from p4replica.topologies.limits import MAX_LINKS, check_count
from p4replica.topologies.model import Link
from p4replica.topologies.text import count_lines

_FORM = "an edge list has 'switch switch' or 'switch switch speed' on each line, with quotes around names with spaces"
_SPEED_HEADING = re.compile("|".join([*SPEEDS, "speed"]), re.IGNORECASE)
# What may follow the columns of a line: networkx's attributes, or a comment.
_TAIL = re.compile(r"[ \t,;|](\{(?:'.*)?\})[ \t]*$|[ \t]#[ \t].*", re.MULTILINE)
_LONGEST_ATTRIBUTES = 10_000


def parse_edge_list(text: str, origin: str, speeds: bool) -> Draft:
    """The network of an edge list."""
    check_count(count_lines(text), MAX_LINKS, "lines of links", origin)
    attributes: dict[int, str] = {}
    lines = text.split("\n")
    for index, line in enumerate(lines):
        if tail := len(line) <= _LONGEST_ATTRIBUTES and _TAIL.search(line):
            lines[index], attributes[index + 1] = line[: tail.start()], tail[1]
    text = "\n".join(lines)

    delimiter, header = _layout(text, lines)
    a, b, third = _columns(header, origin) if header else (0, 1, 2)
    numbers = Numbers(delimiter)
    links = []
    for row in read_rows(text, origin, delimiter, header.line + 1 if header else 1):
        line_field, cells = row.field(origin), row.filled
        fits = len(cells) <= len(header.cells) if header else len(cells) <= 3 and all(map(is_number, cells[2:]))
        if not fits or len(cells) <= max(a, b):
            raise line_field.error(f"{show(lines[row.line - 1].strip())} is not a link: {_FORM}")
        capacity = None
        if speeds and attributes.get(row.line):
            capacity = speed(_attributes(attributes[row.line], line_field))
        elif speeds and third is not None and third < len(cells) and cells[third]:
            capacity = numbers.field(cells[third], "speed", line_field).number()
        links.append(
            Link(Field(cells[a], "from", line_field).name(), Field(cells[b], "to", line_field).name(), capacity)
        )
    numbers.check()
    return Draft(switches_of(links), links)


def _layout(text: str, lines: Sequence[str]) -> tuple[str, Row | None]:
    """The delimiter, and the header if there is one."""
    samples = {
        delimiter: [row for row in sample_rows(text, delimiter) if not is_comment(row.cells[0])]
        for delimiter in DELIMITERS
    }
    split = {delimiter: [row for row in rows if len(row.filled) > 1] for delimiter, rows in samples.items()}
    for delimiter, rows in split.items():
        # "a b" and "s t" are links, and so is "source sink" where those come up again as switches.
        headings = {column_of(cell): cell for row in rows[:1] for cell in row.cells if len(cell) > 1}
        if "src" in headings and "dst" in headings and not any(map(is_number, rows[0].cells)):
            ends = "|".join(re.escape(headings[column]) for column in ("src", "dst"))
            switch = re.compile(rf'(?:^|[{delimiter}]) ?"?(?:{ends})"? ?(?:[{delimiter}]|$)')
            if not any(switch.search(line) for line in lines[rows[0].line :] if not is_comment(line)):
                return delimiter, rows[0]
    return max(split, key=lambda delimiter: len(split[delimiter])), None


def _columns(header: Row, origin: str) -> tuple[int, int, int | None]:
    columns: Sequence[str | None] = [column_of(cell) for cell in header.cells]
    if any(cell.lower().startswith("demand") for cell in header.cells):
        raise InputError(f"{origin}: this is a table of demands, not a network; give it to --traffic")
    third = next((index for index, cell in enumerate(header.cells) if _SPEED_HEADING.search(cell)), None)
    return columns.index("src"), columns.index("dst"), third


def _attributes(text: str, line: Field) -> Field:
    try:
        return Field(ast.literal_eval(text), "attributes", line)
    except (MemoryError, RecursionError, SyntaxError, TypeError, ValueError):
        raise Field(text, "attributes", line).expected("a dictionary of plain values") from None
