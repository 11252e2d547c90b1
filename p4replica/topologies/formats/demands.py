"""Traffic tables in CSV or TSV: tell whether one is rows of flows or a matrix, and where it starts."""

import itertools
import logging
import re
from collections.abc import Sequence
from dataclasses import dataclass

from p4replica.errors import InputError
from p4replica.topologies.draft import Traffic
from p4replica.topologies.fields import show
from p4replica.topologies.formats.flow_columns import KEYS, Columns, find_columns
from p4replica.topologies.formats.flow_rows import FlowRows
from p4replica.topologies.formats.headings import column_of
from p4replica.topologies.formats.matrices import read_bare_matrices
from p4replica.topologies.formats.pivot import NO_DEMAND, read_pivot
from p4replica.topologies.formats.source import Source
from p4replica.topologies.formats.table import (
    DELIMITERS,
    Row,
    is_number,
    sample_rows,
    without_comments,
)
from p4replica.topologies.limits import MAX_FLOWS, check_count
from p4replica.topologies.names import Names
from p4replica.topologies.text import count_lines

_SAMPLE_CELLS = 100
# What spreadsheets, R and Spark call columns that have no names.
_NUMBERED_COLUMN = re.compile(r"(column|col|field|var|unnamed:|v|x|_c)[ _.]?\d+", re.IGNORECASE)

log = logging.getLogger(__name__)


def read_demands(source: Source, names: Names) -> Traffic:
    """Read the traffic of a table. The names of the network help to tell its layout."""
    check_count(count_lines(source.text) - 1, MAX_FLOWS, "rows of flows", source.origin)
    samples = {delimiter: sample_rows(source.text, delimiter) for delimiter in DELIMITERS}
    for delimiter, rows in samples.items():
        header = _header(rows, delimiter, names)
        if header:
            return _Table(source, delimiter, names).below_header(header, without_comments(rows))
    data = {delimiter: without_comments(rows) for delimiter, rows in samples.items()}
    delimiter = max(data, key=lambda each: _split_score(data[each], names))
    return _Table(source, delimiter, names).without_header(data[delimiter])


def _header(rows: Sequence[Row], delimiter: str, names: Names) -> Row | None:
    """Find the row that heads a source and a destination column, if one comes before the first flow."""
    for row in rows:
        if _is_header(row, delimiter, names):
            return row
        known = [cell for cell in row.cells if names.knows(cell)]
        if not row.is_comment and len(known) > 1:
            break
    return None


def _is_header(row: Row, delimiter: str, names: Names) -> bool:
    if any(map(is_number, row.cells)):
        return False
    columns = {cell: column_of(cell) for cell in row.cells if cell not in ("#", "#fields")}
    # Switches may be called a and b, or source and sink, so their names are headings only beside a demand column.
    headed = {column for cell, column in columns.items() if not names.knows(cell)}
    if "demand" in headed:
        headed = set(columns.values())
    # Split at spaces, a title such as "Traffic from A to B" would pass for a header.
    is_sentence = delimiter == " " and len(headed - {None}) < len(columns)
    return {"src", "dst"} <= headed and not is_sentence


def _split_score(rows: Sequence[Row], names: Names) -> tuple[int, int]:
    """Count the rows that a delimiter splits into names and numbers, and the rows that it splits at all."""

    def is_sensible(cell: str) -> bool:
        return not cell or names.knows(cell) or is_number(cell)

    starts = [row.cells[:2] for row in rows if len(row.filled) > 1]
    sensible = [cells for cells in starts if all(map(is_sensible, cells))]
    return len(sensible), len(starts)


@dataclass(frozen=True)
class _Table:
    source: Source
    delimiter: str
    names: Names

    def below_header(self, header: Row, sample: Sequence[Row]) -> Traffic:
        has_mark = header.cells[0] == "#fields" or (header.cells[0] == "#" and self.delimiter == " ")
        headings = header.filled[1:] if has_mark else header.filled
        below = [row.cells for row in sample if row.line > header.line and len(row.filled) >= 2]
        # The totals that may follow the flows are narrower.
        below = [cells for cells in below if len(cells) >= len(below[0])]
        columns = find_columns(headings, below, header.field(self.source.origin))
        return FlowRows(self.source, self.delimiter, header.line + 1, columns, self.names).traffic()

    def without_header(self, sample: Sequence[Row]) -> Traffic:
        """Read a table that heads no source and destination: a matrix with or without names, or bare flows."""
        # Lines of one cell are titles, unless that cell is the first of a row that was cut short.
        rows = [row for row in sample if len(row.filled) > 1 or self.names.knows(row.cells[0])]
        if not rows:
            raise InputError(
                f"{self.source.origin}: found neither rows of source, destination and demand, nor a matrix"
            )
        if len(rows) > 1 and self._only_numbers_columns(rows[0]):
            place = rows.pop(0).field(self.source.origin).place
            log.warning("%s: this header only numbers the columns, so they are read by their places", place)
        for row, below in itertools.pairwise([*rows, rows[-1]]):
            headings = self._matrix_columns(row, below)
            if headings:
                return Traffic(read_pivot(self.source, self.delimiter, row, headings, below, self.names))
            if any(map(self.names.knows, row.cells[:2])) or all(map(is_number, row.filled)):
                break
        if self._is_bare_matrix(rows):
            return read_bare_matrices(self.source, self.delimiter, rows[0].line, self.names)
        return self._bare_flows(rows)

    def _only_numbers_columns(self, row: Row) -> bool:
        """Whether a row is like "Column1,Column2". The first column may be headed as the time, or not at all."""
        cells = row.filled[:_SAMPLE_CELLS]
        if not cells[0] or column_of(cells[0]) == "time":
            cells = cells[1:]
        return all(_NUMBERED_COLUMN.fullmatch(cell) and not self.names.knows(cell, any_case=True) for cell in cells)

    def _bare_flows(self, rows: Sequence[Row]) -> Traffic:
        """Read flows whose columns are in the usual order. `rows` are the first few of them."""
        first = rows[0]
        if not any(self.names.knows(cell) or cell[:1].isdigit() or is_number(cell) for cell in first.cells):
            raise first.field(self.source.origin).error(
                f"{show(self.delimiter.join(first.filled))} names no switch, nor both a source and a destination "
                "column; the usual header is src,dst,demand, and a matrix has the names of switches or no header"
            )
        keys = KEYS if any(len(row.filled) > 2 for row in rows) else KEYS[:2]
        columns = Columns({key: index for index, key in enumerate(keys)}, len(keys))
        return FlowRows(self.source, self.delimiter, first.line, columns, self.names).traffic()

    def _matrix_columns(self, row: Row, below: Row) -> list[str]:
        """Return the names of the columns if `row` is the header of a matrix, and otherwise nothing."""
        corner, *headings = row.filled
        if not headings or is_number(corner):
            return []
        if self._heads_sources_further_right(row):
            return list(filter(self.names.knows, row.filled))
        known = sum(1 for name in headings if self.names.knows(name, any_case=True))
        if self.names.knows(corner):
            # R leaves out the corner, and pandas may leave out the whole first column.
            return row.filled if known == len(headings) and _heads_values(row, below) else []
        # One name that is known, as in "s1x,s2,3", is a flow with a typo, unless the corner is empty.
        least = max(1, len(headings) / 2) if corner else 0
        return headings if known > least else []

    def _heads_sources_further_right(self, row: Row) -> bool:
        """Whether a row names switches, but for one later cell that heads the column of the sources."""
        headings = row.filled[1:]
        if not any(column_of(cell) == "src" and not self.names.knows(cell) for cell in headings):
            return False
        switches = list(filter(self.names.knows, row.filled))
        return len(switches) == len(headings) > 1

    def _is_bare_matrix(self, rows: Sequence[Row]) -> bool:
        """Whether the table is numbers alone, but for a first column of times."""
        # The sample may end in the middle of a long row's last number.
        cells = rows[0].filled[:_SAMPLE_CELLS]
        if len(cells) > len(KEYS) and 2 * sum(map(is_number, cells)) > len(cells):
            return True
        if not all(map(is_number, cells)):
            return len(cells) > 4 and all(map(is_number, cells[1:])) and not self.names.knows(cells[0])
        if len(cells) > 3:
            return True
        return self._is_small_matrix(rows, len(cells))

    def _is_small_matrix(self, rows: Sequence[Row], width: int) -> bool:
        """Whether rows of two or three numbers are a matrix. They are refused if they could be flows as well."""
        is_square = width == len(rows) and len(rows) in (len(self.names.switches), len(self.names.numbering))
        if is_square and all(self.names.knows(cell) for row in rows for cell in row.cells[:2]):
            raise InputError(
                f"{self.source.origin}: ambiguous: this is a square matrix and also rows of flows; "
                "add a header to say which"
            )
        return is_square


def _heads_values(row: Row, below: Row) -> bool:
    """Whether a row without numbers stands above a row of demands, which may have its label at either end."""
    has_label_last = len(below.filled) > len(row.filled) and is_number(below.cells[0])
    values = below.filled[:-1] if has_label_last else below.cells
    has_values = all(is_number(cell) or cell in NO_DEMAND for cell in values[1:])
    return has_values and not any(map(is_number, row.filled[1:]))
