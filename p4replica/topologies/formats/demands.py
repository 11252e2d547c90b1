"""Traffic tables in CSV or TSV: a flow a row, or a square matrix."""

import itertools
import logging
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from p4replica.errors import InputError
from p4replica.topologies.draft import Demand
from p4replica.topologies.fields import Field, did_you_mean, show, show_some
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
from p4replica.topologies.limits import MAX_FLOWS, check_count
from p4replica.topologies.names import Names
from p4replica.topologies.text import count_lines

_KEYS = ("src", "dst", "demand", "states", "start", "stop")
_NO_STATES = ("-", "none", "[]")
_STATE_SEPARATORS = re.compile(r"->|[,;|>+→]")
_NO_DEMAND = ("", "0", "-", "–", "—")


def parse_demands(text: str, origin: str, names: Names) -> Iterator[Demand]:
    """The entries of a traffic table. The names of the network help to tell its layout."""
    check_count(count_lines(text) - 1, MAX_FLOWS, "rows of flows", origin)
    samples = {delimiter: sample_rows(text, delimiter) for delimiter in DELIMITERS}
    headers = {delimiter: row for delimiter, rows in samples.items() if (row := _header(rows, delimiter, names))}
    delimiter = next(iter(headers), None) or max(samples, key=lambda each: _sense(samples[each], names))
    table = _Table(text, origin, delimiter, names, Numbers(delimiter))
    if headers:
        yield from table.below_header(headers[delimiter])
    else:
        yield from table.without_header([row for row in samples[delimiter] if not is_comment(row.cells[0])])
    table.numbers.check()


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
        if sum(map(names.knows, row.cells)) > 1:
            break
    return None


def _sense(rows: Sequence[Row], names: Names) -> tuple[int, int]:
    """How well a delimiter splits the rows: into names and numbers, or at least into something."""
    starts = [row.cells[:2] for row in rows if len(row.filled) > 1]
    sensible = sum(all(not cell or names.knows(cell) or is_number(cell) for cell in cells) for cells in starts)
    return sensible, len(starts)


@dataclass(frozen=True)
class _Table:
    text: str
    origin: str
    delimiter: str
    names: Names
    numbers: Numbers

    def below_header(self, header: Row) -> Iterator[Demand]:
        headings = header.filled[1:] if header.cells[0] == "#" and self.delimiter == " " else header.filled
        columns = _columns(headings, header.field(self.origin))
        return self._flows(header.line + 1, columns, len(headings))

    def without_header(self, sample: Sequence[Row]) -> Iterator[Demand]:
        knows = self.names.knows
        # Lines of one cell are titles, unless that cell is the first of a row that was cut short.
        rows = [row for row in sample if len(row.filled) > 1 or knows(row.cells[0])]
        if not rows:
            raise InputError(f"{self.origin}: found neither rows of source, destination and demand, nor a matrix")
        for row, below in itertools.pairwise([*rows, rows[-1]]):
            if headings := self._matrix_columns(row, below):
                return self._matrix(
                    row.line + 1, row, headings, labelled=headings != row.filled or knows(below.cells[0])
                )
            if any(map(knows, row.cells[:2])) or all(map(is_number, row.filled)):
                break
        first = rows[0]
        if self._is_bare_matrix(rows):
            return self._matrix(first.line, first, self.names.switches, labelled=False)
        if not any(knows(cell) or is_number(cell) for cell in first.cells):
            raise first.field(self.origin).error(
                f"{show(self.delimiter.join(first.filled))} names no switch, nor both a source and a destination "
                "column; the usual header is src,dst,demand"
            )
        keys = _KEYS if any(len(row.filled) > 2 for row in rows) else _KEYS[:2]
        return self._flows(first.line, {key: index for index, key in enumerate(keys)}, len(keys))

    def _matrix_columns(self, row: Row, below: Row) -> list[str]:
        """The names in `row`, if it is the header of a matrix."""
        corner, *headings = row.filled
        known = sum(self.names.knows(name, any_case=True) for name in headings)
        if not headings or is_number(corner):
            return []
        if not self.names.knows(corner):
            # One name that is known, as in "s1x,s2,3", is a flow with a typo.
            return headings if known > max(1, len(headings) / 2) or (known and not corner) else []
        # R leaves out the corner, and pandas may leave out the whole first column.
        has_values = all(is_number(cell) or cell in _NO_DEMAND for cell in below.cells[1:])
        return row.filled if known == len(headings) and has_values and not any(map(is_number, headings)) else []

    def _is_bare_matrix(self, rows: Sequence[Row]) -> bool:
        """Whether the table is numbers alone, by the network's order of switches."""
        cells = rows[0].filled
        if not all(map(is_number, cells)):
            return False
        if len(cells) > 3:
            return True
        is_square = len(cells) == len(rows) == len(self.names.switches)
        if is_square and all(self.names.knows(cell) for row in rows for cell in row.cells[:2]):
            raise InputError(
                f"{self.origin}: ambiguous: this is a square matrix and also rows of flows; add a header to say which"
            )
        return is_square

    def _flows(self, first_line: int, columns: dict[str, int], width: int) -> Iterator[Demand]:
        for row in read_rows(self.text, self.origin, self.delimiter, first_line):
            line, cells = row.field(self.origin), row.cells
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

    def _chain(self, cell: str) -> list[str]:
        if cell in self.names.states:
            return [cell]
        if cell.lower() in _NO_STATES:
            return []
        parts = [part.strip(" '\"") for part in _STATE_SEPARATORS.split(cell.strip("[]"))]
        return [name for part in parts for name in ([part] if part in self.names.states else part.split() or [part])]

    def _matrix(self, first_line: int, header: Row, headings: Sequence[str], *, labelled: bool) -> Iterator[Demand]:
        check_count(len(headings) * (len(headings) - 1), MAX_FLOWS, "cells of a matrix", self.origin)
        top = header.field(self.origin)
        columns: dict[str, Field] = {}
        for number, heading in enumerate(headings, 1 + labelled):
            column = Field(heading, f"column {number}", top)
            # Headings are often restyled. Two that then mean the same switch are refused, so none is misread.
            if (name := self.names.spelling(column, any_case=True)) in columns:
                raise column.error(f"the column {show(name)} is repeated")
            columns[name] = Field(name, f"column {number}", top)
        waiting = dict.fromkeys(columns)
        size = f"the matrix must be {len(headings)} by {len(headings)}"
        for row in read_rows(self.text, self.origin, self.delimiter, first_line):
            line, cells = row.field(self.origin), row.cells[labelled:]
            if len(cells) < len(headings) or any(cells[len(headings) :]):
                raise line.error(f"{size}, and this row has {len(row.filled) - labelled} values")
            if not labelled and not waiting:
                raise line.error(f"{size}, and this row is one too many")
            source = Field(row.cells[0] if labelled else next(iter(waiting)), "column 1", line)
            if (name := self.names.spelling(source)) not in waiting:
                raise source.error(f"the row {show(name)} is repeated, or has no column; {size}")
            del waiting[name]
            for column, cell in zip(columns.values(), cells, strict=False):
                if cell not in _NO_DEMAND:
                    demand = self.numbers.field(cell, f"column {column.value}", line)
                    yield {"src": source, "dst": column, "demand": demand}
        if waiting:
            raise InputError(f"{self.origin}: {size}, and has no row for {show_some(waiting)}; is the file cut off?")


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
