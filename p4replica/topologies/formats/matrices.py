"""Matrices of bare numbers, which follow the network's numbering: square or one to a line, in text or in .npy."""

import io
import math
import warnings
from array import array
from collections.abc import Iterator, Sequence
from tokenize import TokenError
from typing import TYPE_CHECKING, Any

from p4replica.errors import InputError
from p4replica.topologies.draft import Demand, Traffic
from p4replica.topologies.fields import Field
from p4replica.topologies.formats.pivot import NO_DEMAND, is_total
from p4replica.topologies.formats.source import Source
from p4replica.topologies.formats.table import Numbers, Row, is_number, read_rows
from p4replica.topologies.limits import MAX_FLOWS, MAX_NUMBER, check_count
from p4replica.topologies.names import Names

if TYPE_CHECKING:
    from numpy.typing import NDArray

# The magic string, the version, and a header of the largest size that NumPy reads.
_NPY_HEADER_BYTES = 12 + 10_000


def read_bare_matrices(source: Source, delimiter: str, first_line: int, names: Names) -> Traffic:
    """Read the matrices of a table of numbers. A first column that holds no numbers, such as times, is skipped."""
    import numpy as np

    numbers = Numbers(delimiter)
    values = array("d")
    # Where no number can have a decimal comma, a whole row is converted at once.
    plain = not _may_have_decimal_commas(source.text, delimiter)
    order: Sequence[str] = ()
    skipped = width = 0
    for row in read_rows(source.text, source.origin, delimiter, first_line):
        line = row.field(source.origin)
        if is_total(row.cells[0], names):
            continue
        if not width:
            skipped, width = _value_span(row, names)
            order = _order(width, names, line)
            if _numbers_the_columns(row.filled[skipped:], width) and _has_matrices_below(source, row, order):
                continue
        cells = _value_cells(row, skipped, width, order, line)
        values.extend((plain and _plain_row(cells)) or _checked_row(cells, skipped, numbers, line))
    numbers.check()
    if not values or len(values) % len(order) ** 2:
        raise InputError(f"{source.origin}: {_sizes(order)}, and has {len(values) // width} rows; is the file cut off?")
    return _traffic(np.frombuffer(values), order, source)


def _may_have_decimal_commas(text: str, delimiter: str) -> bool:
    if delimiter == ",":
        # Between commas, a number with a comma in it must be quoted.
        return '"' in text
    return delimiter == ";" or "," in text


def _value_span(first: Row, names: Names) -> tuple[int, int]:
    """Tell from the first row how many columns come before the values, and how many values a row has."""
    widths = _widths(names)
    has_label = not is_number(first.cells[0]) and len(first.filled) not in widths
    skipped = 1 if has_label else 0
    # Empty cells at the end of a row are values only if the matrix needs them.
    cells = first.cells if len(first.cells) - skipped in widths else first.filled
    return skipped, len(cells) - skipped


def _numbers_the_columns(cells: list[str], width: int) -> bool:
    """Whether the cells are 0, 1, 2 and so on, which is how pandas heads columns that have no names."""
    return cells == [str(index) for index in range(width)]


def _value_cells(row: Row, skipped: int, width: int, order: Sequence[str], line: Field) -> list[str]:
    if len(row.cells) < skipped + width or any(row.cells[skipped + width :]):
        raise line.error(f"{_sizes(order)}, and this row has {len(row.filled) - skipped} values")
    return row.cells[skipped : skipped + width]


def read_npy(source: Source, names: Names) -> Traffic:
    """The matrices of a NumPy array. Only numbers are read, so nothing is ever unpickled."""
    import numpy as np
    from numpy.lib import format as npy

    file = io.BytesIO(source.data[:_NPY_HEADER_BYTES])
    whole = Field(None, source.origin)
    try:
        with warnings.catch_warnings():
            # They are about files from Python 2, which load all the same.
            warnings.simplefilter("ignore")
            read_header = npy.read_array_header_1_0 if npy.read_magic(file) == (1, 0) else npy.read_array_header_2_0
            shape, by_columns, kind = read_header(file)
    except (LookupError, MemoryError, RecursionError, SyntaxError, TokenError, TypeError, ValueError):
        raise whole.error("not a valid .npy file: its header is damaged") from None
    if kind.kind not in "biuf":
        what = "pickled Python objects, which are never loaded" if kind.hasobject else f"{kind.name} values"
        raise whole.error(f"the array holds {what}; save it with numpy.save(path, numpy.array(matrix, dtype=float))")
    order = _order_of_array(shape, names, whole)
    if len(source.data) - file.tell() != math.prod(shape) * kind.itemsize:
        raise whole.error(f"the file is cut off, or holds more than one array of shape {shape}")
    values = np.frombuffer(source.data, kind, offset=file.tell()).reshape(shape, order="F" if by_columns else "C")
    return _traffic(values, order, source)


def _order_of_array(shape: tuple[int, ...], names: Names, place: Field) -> Sequence[str]:
    """Return the switches of an array's matrices, each of which must be square or lie flat in one row."""
    if min(shape, default=0) < 1 or len(shape) > 3:
        raise place.error(f"an array of shape {shape} is neither a matrix nor a series of them")
    order = _order(shape[-1], names, place)
    is_square = shape[-2:] == (len(order), len(order))
    is_flat = shape[-1] == len(order) ** 2 and len(shape) <= 2
    if not is_square and not is_flat:
        raise place.error(f"{_sizes(order)}, and the array has the shape {shape}")
    return order


def _order(width: int, names: Names, place: Field) -> Sequence[str]:
    """The switches of a matrix with rows this long: all of the network's file, or those that were kept."""
    present = set(names.switches)
    kept = [switch for switch in names.numbering if switch in present]
    for order in (names.numbering, kept):
        if width in (len(order), len(order) ** 2):
            check_count(len(order) * (len(order) - 1), MAX_FLOWS, "cells of a matrix", place.place)
            return order
    raise place.error(f"{_sizes(kept)}, and this has rows of {width:,} values")


def _widths(names: Names) -> set[int]:
    return {len(switches) ** power for switches in (names.numbering, names.switches) for power in (1, 2)}


def _sizes(order: Sequence[str]) -> str:
    return f"the matrix must be {len(order)} by {len(order)}, or {len(order) ** 2:,} values on a line"


def _has_matrices_below(source: Source, row: Row, order: Sequence[str]) -> bool:
    """Whether the rows below `row` are whole matrices by themselves, so that it is a header."""
    lines = source.text.split("\n")[row.line :]
    below = sum(1 for line in lines if line.strip(" \t,;") and line.lstrip()[0] != "#")
    return below > 0 and (len(row.filled) >= len(order) ** 2 or below % len(order) == 0)


def _plain_row(cells: Sequence[str]) -> list[float] | None:
    try:
        values = list(map(float, cells))
    except ValueError:
        return None
    return values if min(values) >= 0 and sum(values) <= MAX_NUMBER else None


def _checked_row(cells: Sequence[str], skipped: int, numbers: Numbers, line: Field) -> list[float]:
    return [
        0 if cell in NO_DEMAND else numbers.field(cell, f"column {number}", line).number()
        for number, cell in enumerate(cells, 1 + skipped)
    ]


def _traffic(values: "NDArray[Any]", order: Sequence[str], source: Source) -> Traffic:
    matrices = values.reshape(-1, len(order), len(order))
    return Traffic(_demands(matrices[source.picked], order, source), matrices=len(matrices))


def _demands(matrices: "NDArray[Any]", order: Sequence[str], source: Source) -> Iterator[Demand]:
    import numpy as np

    # A mean would hide a negative value.
    with np.errstate(all="ignore"):
        bad = ~(np.isfinite(matrices) & (matrices >= 0))
        mean = matrices.mean(axis=0, dtype=float)
    if bad.any():
        index, row, column = map(int, np.unravel_index(bad.argmax(), bad.shape))
        place = f"{source.origin}, matrix {source.matrix or index + 1}, from {order[row]} to {order[column]}"
        raise Field(float(matrices[index, row, column]), place).expected("a number of at least 0")
    ends = [Field(switch, source.origin) for switch in order]
    for row, column in np.argwhere(mean).tolist():
        demand = Field(float(mean[row, column]), f"from {order[row]} to {order[column]}", ends[row])
        yield {"src": ends[row], "dst": ends[column], "demand": demand}
