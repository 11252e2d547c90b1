"""Edge lists: a link a line, as two names and further columns, or as networkx's write_edgelist saves them."""

import ast
import logging
import re
import warnings
from collections.abc import Sequence

from p4replica.errors import InputError
from p4replica.topologies.draft import Draft, switches_of
from p4replica.topologies.fields import Field, show, with_plain_spaces
from p4replica.topologies.formats.link_columns import Layout, find_layout, is_link
from p4replica.topologies.formats.links import Links
from p4replica.topologies.formats.lookalikes import refuse_other_tables, refuse_scattered, without_counts
from p4replica.topologies.formats.source import Source, UnknownFormatError
from p4replica.topologies.formats.table import Numbers, Row, read_rows
from p4replica.topologies.limits import MAX_LINKS, check_count
from p4replica.topologies.text import count_lines

_FORM = (
    "an edge list has 'switch switch' or 'switch switch speed' on each line, with quotes around names with spaces; "
    "other columns need a header that has 'source' and 'target' above the ends"
)
# What may follow the columns of a line: networkx's attributes, or a comment.
_TAIL = re.compile(r"[ \t,;|](\{(?:'.*)?\})[ \t]*$|[ \t]#[ \t].*", re.MULTILINE)
_OPENING = re.compile(r"\A(?:%(?:[% ].*)?\n|sep=.\n)+")
_LONGEST_ATTRIBUTES = 10_000

log = logging.getLogger(__name__)


def read_edge_list(source: Source) -> Draft:
    """Read the network of an edge list. A link that is listed in both directions is one link."""
    origin = source.origin
    check_count(count_lines(source.text), MAX_LINKS, "lines of links", origin)
    lines, attributes = _without_tails(source.text)
    layout = find_layout(lines, origin, speeds=source.speeds)
    rows = list(read_rows("\n".join(lines), origin, layout.delimiter, layout.first_line))
    if layout.width is None or (not layout.ends_are_headed and layout.first_line == 1):
        rows = without_counts(rows, origin)
    _check_form(rows, layout, lines, origin)
    table = _plain_cells(rows)
    _refuse_lookalikes(table, layout, origin)
    columns = _value_columns(table, layout, source)

    numbers = Numbers(layout.delimiter)
    readers = dict.fromkeys(columns, numbers)
    if not source.speeds:
        # Speeds that were not asked for have no say in how the other numbers are read.
        readers["capacity"] = Numbers(layout.delimiter)
    links = Links(origin, source.speeds, delay_unit=layout.delay_unit, speed_unit=layout.speed_unit)
    for row, cells in zip(rows, table, strict=True):
        line = row.field(origin)
        values = {key: readers[key].field(cells[at], key, line).value for key, at in columns.items() if at < len(cells)}
        values |= {key: cells[at] for key, at in layout.units.items() if at < len(cells)}
        if row.line in attributes:
            values |= _attributes(attributes[row.line], line, source.speeds)
        a = Field(cells[layout.ends[0]], "from", line).name()
        b = Field(cells[layout.ends[1]], "to", line).name()
        links.add(a, b, Field(values, line.place) if values else line)
    numbers.check()
    return links.draft(switches_of(links.found), directed=True)


def _plain_cells(rows: Sequence[Row]) -> list[list[str]]:
    return [[cell if cell.isascii() else with_plain_spaces(cell) for cell in row.filled] for row in rows]


def _refuse_lookalikes(table: Sequence[Sequence[str]], layout: Layout, origin: str) -> None:
    first, second = layout.ends
    if layout.width is None:
        refuse_other_tables(table, origin, headed=False)
    elif not layout.ends_are_headed:
        refuse_other_tables([[row[first], row[second], *row[second + 1 :]] for row in table], origin, headed=True)
    refuse_scattered(table, [(row[first], row[second]) for row in table], origin)


def _value_columns(table: Sequence[Sequence[str]], layout: Layout, source: Source) -> dict[str, int]:
    """Return the columns of speeds, delays and weights, without those that could be misread."""
    columns = dict(layout.values)
    if layout.width is None and any(len(row) > 3 for row in table):
        hint = "a header such as 'source target capacity delay' says what they hold"
        if source.speeds:
            raise InputError(f"{source.origin}: any of the further columns could be the speed; {hint}")
        log.warning("%s: reading the first two columns as links, and ignoring the others; %s", source.origin, hint)
        columns.clear()
    if not source.speeds and _speeds_are_in_doubt(table, layout):
        columns.pop("capacity", None)
    return columns


def _speeds_are_in_doubt(table: Sequence[Sequence[str]], layout: Layout) -> bool:
    """Whether a number such as 1,000 could be read in two ways."""
    numbers = Numbers(layout.delimiter)
    place = Field(None, "")
    for cell in {cells[at] for at in layout.values.values() for cells in table if at < len(cells)}:
        numbers.field(cell, "", place)
    try:
        numbers.check()
    except InputError:
        return True
    return False


def _without_tails(text: str) -> tuple[list[str], dict[int, str]]:
    """The lines with their columns alone, and networkx's attributes by line number."""
    # Matrix Market and KONECT open with comments of their own kind, and a file for Excel with its delimiter.
    lines = _OPENING.sub(lambda match: "\n" * match[0].count("\n"), text).split("\n")
    attributes = {}
    for index, line in enumerate(lines):
        tail = _TAIL.search(line) if len(line) <= _LONGEST_ATTRIBUTES else None
        if tail:
            lines[index] = line[: tail.start()] or line
            if tail[1]:
                attributes[index + 1] = tail[1]
    return lines, attributes


def _check_form(rows: Sequence[Row], layout: Layout, lines: Sequence[str], origin: str) -> None:
    def fits(cells: Sequence[str]) -> bool:
        return is_link(cells) if layout.width is None else max(layout.ends) < len(cells) <= layout.width

    if misfits := [row for row in rows if not fits(row.filled)]:
        # Where most rows are links, the file is an edge list with a mistake in it.
        error = InputError if layout.width or 2 * len(misfits) <= len(rows) else UnknownFormatError
        form = (
            _FORM
            if layout.width is None
            else f"it must have both ends, and at most the header's {layout.width} columns"
        )
        raise error(
            f"{origin}, line {misfits[0].line}: {show(lines[misfits[0].line - 1].strip())} is not a link: {form}"
        )


def _attributes(text: str, line: Field, needed: bool) -> dict[str, object]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            # NumPy 2 prints its numbers as calls.
            return dict(ast.literal_eval(re.sub(r"np\.\w+\(", "(", text)).items())
    except (AttributeError, MemoryError, RecursionError, SyntaxError, TypeError, ValueError):
        if needed:
            raise Field(text, "attributes", line).expected("a dictionary of plain values") from None
        return {}
