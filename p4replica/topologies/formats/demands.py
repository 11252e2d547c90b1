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
    without_comments,
)
from p4replica.topologies.limits import MAX_FLOWS, check_count
from p4replica.topologies.names import Names
from p4replica.topologies.text import count_lines

_SAMPLE_CELLS = 100
_KEYS = ("src", "dst", "demand", "states", "start", "stop")
_NO_STATES = ("-", "none", "[]")
_STATE_SEPARATORS = re.compile(r"->|[,;|>+→]")

log = logging.getLogger(__name__)


def read_demands(source: Source, names: Names) -> Traffic:
    """Read the traffic of a table. The names of the network help to tell its layout."""
    check_count(count_lines(source.text) - 1, MAX_FLOWS, "rows of flows", source.origin)
    samples = {delimiter: sample_rows(source.text, delimiter) for delimiter in DELIMITERS}
    for delimiter, rows in samples.items():
        header = _header(rows, delimiter, names)
        if header:
            return Traffic(_Table(source, delimiter, names, Numbers(delimiter)).below_header(header))
    data = {delimiter: without_comments(rows) for delimiter, rows in samples.items()}
    delimiter = max(data, key=lambda each: _split_score(data[each], names))
    return _Table(source, delimiter, names, Numbers(delimiter)).without_header(data[delimiter])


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
    columns = {cell: column_of(cell) for cell in row.cells if cell != "#"}
    # Switches may be called a and b, or source and sink, so their names are headings only beside a demand column.
    headed = {column for cell, column in columns.items() if not names.knows(cell)}
    if "demand" in headed:
        headed = set(columns.values())
    # Split at spaces, a title such as "Traffic from A to B" would pass for a header.
    is_sentence = delimiter == " " and len(headed - {None}) < len(columns)
    return {"src", "dst"} <= headed and not is_sentence and not any(map(is_number, row.cells))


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
    numbers: Numbers

    def below_header(self, header: Row) -> Iterator[Demand]:
        headings = header.filled[1:] if header.cells[0] == "#" and self.delimiter == " " else header.filled
        columns = _columns(headings, header.field(self.source.origin))
        return self._flows(header.line + 1, columns, len(headings))

    def without_header(self, sample: Sequence[Row]) -> Traffic:
        """Read a table that heads no source and destination: a matrix with or without names, or bare flows."""
        # Lines of one cell are titles, unless that cell is the first of a row that was cut short.
        rows = [row for row in sample if len(row.filled) > 1 or self.names.knows(row.cells[0])]
        if not rows:
            raise InputError(
                f"{self.source.origin}: found neither rows of source, destination and demand, nor a matrix"
            )
        for row, below in itertools.pairwise([*rows, rows[-1]]):
            headings = self._matrix_columns(row, below)
            if headings:
                return Traffic(read_pivot(self.source, self.delimiter, row, headings, below, self.names))
            if any(map(self.names.knows, row.cells[:2])) or all(map(is_number, row.filled)):
                break
        if self._is_bare_matrix(rows):
            return read_bare_matrices(self.source, self.delimiter, rows[0].line, self.names)
        return Traffic(self._bare_flows(rows))

    def _bare_flows(self, rows: Sequence[Row]) -> Iterator[Demand]:
        """Read flows whose columns are in the usual order. `rows` are the first few of them."""
        first = rows[0]
        if not any(self.names.knows(cell) or is_number(cell) for cell in first.cells):
            raise first.field(self.source.origin).error(
                f"{show(self.delimiter.join(first.filled))} names no switch, nor both a source and a destination "
                "column; the usual header is src,dst,demand"
            )
        keys = _KEYS if any(len(row.filled) > 2 for row in rows) else _KEYS[:2]
        return self._flows(first.line, {key: index for index, key in enumerate(keys)}, len(keys))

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
        if len(cells) > len(_KEYS) and 2 * sum(map(is_number, cells)) > len(cells):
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

    def _flows(self, first_line: int, columns: dict[str, int], width: int) -> Iterator[Demand]:
        for row in read_rows(self.source.text, self.source.origin, self.delimiter, first_line):
            line = row.field(self.source.origin)
            cells = row.cells
            if any(cells[width:]):
                raise line.error(self._too_wide(row, width))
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

    def _too_wide(self, row: Row, width: int) -> str:
        hint = "; quote a cell that holds a comma, such as a decimal comma" if self.delimiter == "," else ""
        return f"{show(row.filled[-1])} lies beyond the table's {width} columns{hint}"

    def _chain(self, cell: str) -> list[str]:
        """Split a cell such as "a -> b" or "[a, b]" into the names of states."""
        if cell in self.names.states:
            return [cell]
        if cell.lower() in _NO_STATES:
            return []
        chain: list[str] = []
        for part in _STATE_SEPARATORS.split(cell.strip("[]")):
            name = part.strip(" '\"")
            chain += [name] if name in self.names.states or not name.split() else name.split()
        return chain


def _heads_values(row: Row, below: Row) -> bool:
    """Whether a row without numbers stands above a row of demands, which may have its label at either end."""
    has_label_last = len(below.filled) > len(row.filled) and is_number(below.cells[0])
    values = below.filled[:-1] if has_label_last else below.cells
    has_values = all(is_number(cell) or cell in NO_DEMAND for cell in values[1:])
    return has_values and not any(map(is_number, row.filled[1:]))


def _columns(headings: Sequence[str], header: Field) -> dict[str, int]:
    """Return the index of each key of a flow that has a column."""
    columns = {}
    for key in _KEYS:
        index = _column_for(key, headings, header)
        if index is not None:
            columns[key] = index
    _report_unused(headings, columns, header)
    return columns


def _column_for(key: str, headings: Sequence[str], header: Field) -> int | None:
    found = [index for index, heading in enumerate(headings) if column_of(heading) == key]
    # Beside a column that is headed with the key itself, one headed with a synonym means something else.
    found = [index for index in found if headings[index].lower().startswith(key)] or found
    if len(found) > 1:
        first, second = (show(headings[index]) for index in found[:2])
        raise header.error(f"ambiguous: both {first} and {second} could be the {key} column; rename one")
    return found[0] if found else None


def _report_unused(headings: Sequence[str], columns: dict[str, int], header: Field) -> None:
    """Warn of each column that is not read. Where there is no demand column, refuse it: it might be that one."""
    absent = [key for key in _KEYS if key not in columns]
    for index, heading in enumerate(headings):
        if heading and index not in columns.values():
            if "demand" in absent:
                raise header.error(f"there is no demand column; if it is {show(heading)}, rename it to 'demand'")
            log.warning("%s: ignoring the column %s%s", header.place, show(heading), did_you_mean(heading, absent))
    if "demand" in absent and "" in headings[1:]:
        raise header.error("there is no demand column, and a column has no heading")
