"""A matrix that names its switches, as a spreadsheet's pivot table does: sources down the side, destinations across."""

import logging
from collections.abc import Iterator, Sequence

from p4replica.errors import InputError
from p4replica.topologies.draft import Demand
from p4replica.topologies.fields import Field, show, show_some
from p4replica.topologies.formats.source import Source
from p4replica.topologies.formats.table import Numbers, Row, column_of, is_number, read_rows
from p4replica.topologies.limits import MAX_FLOWS, check_count
from p4replica.topologies.names import Names

NO_DEMAND = ("", "0", "-", "–", "—")
_TOTALS = ("all", "sum", "total", "totals", "grand total")


def read_pivot(
    source: Source, delimiter: str, header: Row, headings: Sequence[str], below: Row, names: Names
) -> Iterator[Demand]:
    """The entries under `header`, whose `headings` name the columns. `below` is the first row of values."""
    origin, width, numbers = source.origin, len(headings), Numbers(delimiter)
    check_count(width * (width - 1), MAX_FLOWS, "cells of a matrix", origin)
    label = _label_column(header, headings, below, names)
    columns = _columns(header.field(origin), headings, 1 + (label == 0), names)
    corner = header.cells[0] if width < len(header.filled) else ""
    order = [column.value for column in columns]
    size = f"the matrix has {width} columns"
    seen: dict[str, None] = {}
    for row in read_rows(source.text, origin, delimiter, header.line + 1):
        line, cells = row.field(origin), list(row.cells)
        # pandas gives the name of its index a row of its own.
        if not seen and len(row.filled) == 1 and column_of(cells[0]) == "src" and not names.knows(cells[0]):
            corner = cells[0]
            continue
        if label is None and len(seen) == len(order):
            raise line.error(f"the matrix must be {width} by {width}, and this row is one too many")
        name = order[len(seen)] if label is None else cells.pop(min(label, len(cells) - 1))
        if len(cells) < width or any(cells[width:]):
            values = len(row.filled) - (label is not None)
            square = f"the matrix must be {width} by {width}" if list(seen) == order[: len(seen)] else size
            raise line.error(f"{square}, and this row has {values} values")
        if _is_total(name, names):
            continue
        src = Field(name, f"column {(label or 0) + 1}", line)
        if (name := names.spelling(src)) in seen:
            raise src.error(f"the row {show(name)} is repeated")
        seen[name] = None
        check_count(len(seen) * (width - 1), MAX_FLOWS, "cells of a matrix", origin)
        for column, cell in zip(columns, cells, strict=False):
            if cell not in NO_DEMAND:
                yield {"src": src, "dst": column, "demand": numbers.field(cell, f"column {column.value}", line)}
    # Rows may name other switches than the columns, but those that follow the columns and stop short are suspect.
    if (missing := order[len(seen) :]) and list(seen) == order[: len(seen)]:
        raise InputError(
            f"{origin}: {size}, and has no row for {show_some(missing)}; is the file cut off? "
            "If it is whole, give each a row of zeros"
        )
    numbers.check()
    if len(corner) > 2 and column_of(corner) == "dst":
        logging.getLogger(__name__).warning(
            "%s: reading each row as a source, though the corner says %s", origin, show(corner)
        )


def _label_column(header: Row, headings: Sequence[str], below: Row, names: Names) -> int | None:
    """The index of the column that names each row's source. Without one, the rows follow the columns."""
    if len(headings) < len(header.filled):
        return next((index for index, cell in enumerate(header.filled) if cell not in headings), 0)
    if names.knows(below.cells[0]):
        return 0
    return len(headings) if len(below.filled) > len(headings) and not is_number(below.filled[-1]) else None


def _columns(header: Field, headings: Sequence[str], first: int, names: Names) -> list[Field]:
    columns: dict[str, Field] = {}
    for number, heading in enumerate(headings[:-1] if _is_total(headings[-1], names) else headings, first):
        column = Field(heading, f"column {number}", header)
        # Headings are often restyled. Two that then mean the same switch are refused, so none is misread.
        if (name := names.spelling(column, any_case=True)) in columns:
            raise column.error(f"the column {show(name)} is repeated")
        columns[name] = Field(name, f"column {number}", header)
    return list(columns.values())


def _is_total(heading: str, names: Names) -> bool:
    return heading.lower() in _TOTALS and not names.knows(heading, any_case=True)
