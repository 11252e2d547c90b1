"""A matrix that names its switches, as a spreadsheet's pivot table does: sources down the side, destinations across."""

import logging
from collections.abc import Iterator, Sequence

from p4replica.errors import InputError
from p4replica.topologies.draft import Demand
from p4replica.topologies.fields import Field, show, show_some
from p4replica.topologies.formats.headings import column_of
from p4replica.topologies.formats.source import Source
from p4replica.topologies.formats.table import Numbers, Row, is_number, read_rows
from p4replica.topologies.limits import MAX_FLOWS, check_count
from p4replica.topologies.names import Names

NO_DEMAND = ("", "0", "-", "–", "—")
_TOTALS = ("all", "sum", "total", "totals", "grand total")

log = logging.getLogger(__name__)


def read_pivot(
    source: Source, delimiter: str, header: Row, headings: Sequence[str], below: Row, names: Names
) -> Iterator[Demand]:
    """Yield a demand for each cell under `header`, whose `headings` name the columns. `below` is the next row."""
    origin = source.origin
    numbers = Numbers(delimiter)
    matrix = _Matrix(origin, header, headings, below, names)
    for row in read_rows(source.text, origin, delimiter, header.line + 1):
        line = row.field(origin)
        if matrix.is_index_name(row):
            matrix.corner = row.cells[0]
            continue
        name, cells = matrix.split(row, line)
        if is_total(name, names):
            continue
        src = matrix.add_source(name, line)
        for column, cell in zip(matrix.columns, cells, strict=False):
            if cell not in NO_DEMAND:
                yield {"src": src, "dst": column, "demand": numbers.field(cell, f"column {column.value}", line)}
    matrix.check_complete()
    numbers.check()
    if len(matrix.corner) > 2 and column_of(matrix.corner) == "dst":
        log.warning("%s: reading each row as a source, though the corner says %s", origin, show(matrix.corner))


class _Matrix:
    """Knows the columns of a matrix and the sources of the rows so far, and checks each new row against them."""

    def __init__(self, origin: str, header: Row, headings: Sequence[str], below: Row, names: Names) -> None:
        self._origin = origin
        self._names = names
        self._width = len(headings)
        self._check_size(self._width)
        self._label = _label_column(header, headings, below, names)
        first_column = 2 if self._label == 0 else 1
        self.columns = _columns(header.field(origin), headings, first_column, names)
        self.corner = header.cells[0] if self._width < len(header.filled) else ""
        self._destinations = [column.value for column in self.columns]
        self._sources: dict[str, None] = {}

    def is_index_name(self, row: Row) -> bool:
        """Whether this is the row, above the values, in which pandas writes only the name of its index."""
        if self._sources or len(row.filled) != 1:
            return False
        return column_of(row.cells[0]) == "src" and not self._names.knows(row.cells[0])

    def split(self, row: Row, line: Field) -> tuple[str, list[str]]:
        """Return the name of a row's source, and the row's values."""
        cells = list(row.cells)
        width = self._width
        square = f"the matrix must be {width} by {width}"
        if self._label is not None:
            name = cells.pop(min(self._label, len(cells) - 1))
        elif len(self._sources) < len(self._destinations):
            name = self._destinations[len(self._sources)]
        else:
            raise line.error(f"{square}, and this row is one too many")
        if len(cells) < width or any(cells[width:]):
            values = len(row.filled) if self._label is None else len(row.filled) - 1
            size = square if self._rows_follow_columns() else f"the matrix has {width} columns"
            raise line.error(f"{size}, and this row has {values} values")
        return name, cells

    def add_source(self, name: str, line: Field) -> Field:
        """Note that a source has had its row, and return it as the `src` of that row's demands."""
        src = Field(name, f"column {(self._label or 0) + 1}", line)
        spelling = self._names.spelling(src)
        if spelling in self._sources:
            raise src.error(f"the row {show(spelling)} is repeated")
        self._sources[spelling] = None
        self._check_size(len(self._sources))
        return src

    def check_complete(self) -> None:
        """Refuse rows that follow the columns and stop short. Rows that name other switches may be as few as wanted."""
        missing = self._destinations[len(self._sources) :]
        if missing and self._rows_follow_columns():
            raise InputError(
                f"{self._origin}: the matrix has {self._width} columns, and has no row for {show_some(missing)}; "
                "is the file cut off? If it is whole, give each a row of zeros"
            )

    def _rows_follow_columns(self) -> bool:
        return list(self._sources) == self._destinations[: len(self._sources)]

    def _check_size(self, rows: int) -> None:
        check_count(rows * (self._width - 1), MAX_FLOWS, "cells of a matrix", self._origin)


def _label_column(header: Row, headings: Sequence[str], below: Row, names: Names) -> int | None:
    """The index of the column that names each row's source. Without one, the rows follow the columns."""
    if len(headings) < len(header.filled):
        return next((index for index, cell in enumerate(header.filled) if cell not in headings), 0)
    if names.knows(below.cells[0]):
        return 0
    return len(headings) if len(below.filled) > len(headings) and not is_number(below.filled[-1]) else None


def _columns(header: Field, headings: Sequence[str], first: int, names: Names) -> list[Field]:
    columns: dict[str, Field] = {}
    for number, heading in enumerate(headings[:-1] if is_total(headings[-1], names) else headings, first):
        column = Field(heading, f"column {number}", header)
        # Headings are often restyled. Two that then mean the same switch are refused, so none is misread.
        if (name := names.spelling(column, any_case=True)) in columns:
            raise column.error(f"the column {show(name)} is repeated")
        columns[name] = Field(name, f"column {number}", header)
    return list(columns.values())


def is_total(heading: str, names: Names) -> bool:
    """Whether a row or a column is labelled as the sum of the others."""
    return heading.lower() in _TOTALS and not names.knows(heading, any_case=True)
