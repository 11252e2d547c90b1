"""Traffic tables in CSV or TSV: tell their layout, and read those that have a flow a row."""

import itertools
import logging
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from p4replica.errors import InputError
from p4replica.topologies.draft import Demand, Traffic
from p4replica.topologies.fields import Field, did_you_mean, show
from p4replica.topologies.formats.matrices import read_bare_matrices
from p4replica.topologies.formats.pivot import NO_DEMAND, read_pivot
from p4replica.topologies.formats.source import Source
from p4replica.topologies.formats.table import (
    DELIMITERS,
    Numbers,
    Row,
    column_of,
    is_number,
    read_rows,
    sample_rows,
)
from p4replica.topologies.limits import MAX_FLOWS, check_count
from p4replica.topologies.names import Names
from p4replica.topologies.text import count_lines

_SAMPLE_CELLS = 100
_KEYS = ("src", "dst", "demand", "states", "start", "stop")
_NO_STATES = ("-", "none", "[]")
_STATE_SEPARATORS = re.compile(r"->|[,;|>+→]")


def read_demands(source: Source, names: Names) -> Traffic:
    """The traffic of a table. The names of the network help to tell its layout."""
    text, origin = source.text, source.origin
    check_count(count_lines(text) - 1, MAX_FLOWS, "rows of flows", origin)
    samples = {delimiter: sample_rows(text, delimiter) for delimiter in DELIMITERS}
    headers = {delimiter: row for delimiter, rows in samples.items() if (row := _header(rows, delimiter, names))}
    samples = {delimiter: [row for row in rows if not row.is_comment] for delimiter, rows in samples.items()}
    delimiter = next(iter(headers), None) or max(samples, key=lambda each: _sense(samples[each], names))
    table = _Table(source, delimiter, names, Numbers(delimiter))
    return Traffic(table.below_header(headers[delimiter])) if headers else table.without_header(samples[delimiter])


def _header(rows: Sequence[Row], delimiter: str, names: Names) -> Row | None:
    """The row that heads a source and a destination column, if one comes before the first flow."""
    for row in rows:
        columns = {cell: column_of(cell) for cell in row.cells if cell != "#"}
        # Switches may be called a and b, or source and sink, so a row of those is a header only if it says more.
        says_demand = any(column == "demand" and not names.knows(cell) for cell, column in columns.items())
        headed = {column for cell, column in columns.items() if says_demand or not names.knows(cell)}
        # Split at spaces, a title such as "Traffic from A to B" would pass for a header.
        is_sentence = delimiter == " " and len(headed - {None}) < len(columns)
        if {"src", "dst"} <= headed and not is_sentence and not any(map(is_number, row.cells)):
            return row
        if not row.is_comment and sum(map(names.knows, row.cells)) > 1:
            break
    return None


def _sense(rows: Sequence[Row], names: Names) -> tuple[int, int]:
    """How well a delimiter splits the rows: into names and numbers, or at least into something."""
    starts = [row.cells[:2] for row in rows if len(row.filled) > 1]
    sensible = sum(all(not cell or names.knows(cell) or is_number(cell) for cell in cells) for cells in starts)
    return sensible, len(starts)


@dataclass(frozen=True)
class _Table:
    source: Source
    delimiter: str
    names: Names
    numbers: Numbers

    def below_header(self, header: Row) -> Iterator[Demand]:
        headings = header.filled[1:] if header.cells[0] == "#" and self.delimiter == " " else header.filled
        columns = _columns(headings, header.field(self.source.origin))
        return self._flows(header.line + 1, columns, len(headings))

    def without_header(self, sample: Sequence[Row]) -> Traffic:
        knows = self.names.knows
        # Lines of one cell are titles, unless that cell is the first of a row that was cut short.
        rows = [row for row in sample if len(row.filled) > 1 or knows(row.cells[0])]
        if not rows:
            raise InputError(
                f"{self.source.origin}: found neither rows of source, destination and demand, nor a matrix"
            )
        for row, below in itertools.pairwise([*rows, rows[-1]]):
            if headings := self._matrix_columns(row, below):
                return Traffic(read_pivot(self.source, self.delimiter, row, headings, below, self.names))
            if any(map(knows, row.cells[:2])) or all(map(is_number, row.filled)):
                break
        first = rows[0]
        if self._is_bare_matrix(rows):
            return read_bare_matrices(self.source, self.delimiter, first.line, self.names)
        if not any(knows(cell) or is_number(cell) for cell in first.cells):
            raise first.field(self.source.origin).error(
                f"{show(self.delimiter.join(first.filled))} names no switch, nor both a source and a destination "
                "column; the usual header is src,dst,demand"
            )
        keys = _KEYS if any(len(row.filled) > 2 for row in rows) else _KEYS[:2]
        return Traffic(self._flows(first.line, {key: index for index, key in enumerate(keys)}, len(keys)))

    def _matrix_columns(self, row: Row, below: Row) -> list[str]:
        """The names in `row`, if it is the header of a matrix."""
        corner, *headings = row.filled
        known = sum(self.names.knows(name, any_case=True) for name in headings)
        if not headings or is_number(corner):
            return []
        if any(column_of(cell) == "src" and not self.names.knows(cell) for cell in headings):
            # The sources need not be the first column.
            switches = list(filter(self.names.knows, row.filled))
            if len(switches) == len(headings) > 1:
                return switches
        if not self.names.knows(corner):
            # One name that is known, as in "s1x,s2,3", is a flow with a typo.
            return headings if known > max(1, len(headings) / 2) or (known and not corner) else []
        # R leaves out the corner, and pandas may leave out the whole first column.
        values = below.filled[:-1] if len(below.filled) > len(row.filled) and is_number(below.cells[0]) else below.cells
        has_values = all(is_number(cell) or cell in NO_DEMAND for cell in values[1:])
        return row.filled if known == len(headings) and has_values and not any(map(is_number, headings)) else []

    def _is_bare_matrix(self, rows: Sequence[Row]) -> bool:
        """Whether the table is numbers alone, but for a first column of times."""
        # The sample may end in the middle of a long row's last number.
        cells = rows[0].filled[:_SAMPLE_CELLS]
        if len(cells) > len(_KEYS) and 2 * sum(map(is_number, cells)) > len(cells):
            return True
        if not all(map(is_number, cells)):
            return len(cells) > 4 and all(map(is_number, cells[1:])) and not self.names.knows(cells[0])
        if len(cells) > 3:
            return True
        is_square = len(cells) == len(rows) and len(rows) in (len(self.names.switches), len(self.names.numbering))
        if is_square and all(self.names.knows(cell) for row in rows for cell in row.cells[:2]):
            raise InputError(
                f"{self.source.origin}: ambiguous: this is a square matrix and also rows of flows; "
                "add a header to say which"
            )
        return is_square

    def _flows(self, first_line: int, columns: dict[str, int], width: int) -> Iterator[Demand]:
        for row in read_rows(self.source.text, self.source.origin, self.delimiter, first_line):
            line, cells = row.field(self.source.origin), row.cells
            if any(cells[width:]):
                hint = "; quote a cell that holds a comma, such as a decimal comma" if self.delimiter == "," else ""
                raise line.error(f"{show(row.filled[-1])} lies beyond the table's {width} columns{hint}")
            entry = {}
            for key, index in columns.items():
                cell = cells[index] if index < len(cells) else ""
                if key in ("src", "dst"):
                    entry[key] = Field(cell, key, line)
                elif key == "states":
                    if cell:
                        entry[key] = Field(self._chain(cell), key, line)
                elif cell or key == "demand":
                    entry[key] = self.numbers.field(cell, key, line)
            yield entry
        self.numbers.check()

    def _chain(self, cell: str) -> list[str]:
        if cell in self.names.states:
            return [cell]
        if cell.lower() in _NO_STATES:
            return []
        parts = [part.strip(" '\"") for part in _STATE_SEPARATORS.split(cell.strip("[]"))]
        return [name for part in parts for name in ([part] if part in self.names.states else part.split() or [part])]


def _columns(headings: Sequence[str], header: Field) -> dict[str, int]:
    """The index of each key of a flow that has a column."""
    columns = {}
    for key in _KEYS:
        found = [index for index, heading in enumerate(headings) if column_of(heading) == key]
        # Beside a column that is headed with the key itself, one headed with a synonym means something else.
        found = [index for index in found if headings[index].lower().startswith(key)] or found
        if len(found) > 1:
            first, second = (show(headings[index]) for index in found[:2])
            raise header.error(f"ambiguous: both {first} and {second} could be the {key} column; rename one")
        if found:
            columns[key] = found[0]
    absent = [key for key in _KEYS if key not in columns]
    for index, heading in enumerate(headings):
        if heading and index not in columns.values():
            if "demand" in absent:
                raise header.error(f"there is no demand column; if it is {show(heading)}, rename it to 'demand'")
            logging.getLogger(__name__).warning(
                "%s: ignoring the column %s%s", header.place, show(heading), did_you_mean(heading, absent)
            )
    # Without a demand column nothing may hide in a column that has no heading.
    if "demand" in absent and "" in headings[1:]:
        raise header.error("there is no demand column, and a column has no heading")
    return columns
