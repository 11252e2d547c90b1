"""Excel workbooks. openpyxl reads the cells, and each sheet then goes the way of a table that was saved as text."""

import csv
import io
import logging
import warnings
from dataclasses import replace
from typing import Any

from p4replica.errors import InputError
from p4replica.topologies.draft import Draft, Traffic
from p4replica.topologies.fields import show_some
from p4replica.topologies.formats.demands import read_demands
from p4replica.topologies.formats.edgelist import read_edge_list
from p4replica.topologies.formats.mean import mean
from p4replica.topologies.formats.source import Source
from p4replica.topologies.formats.table import is_number, sample_rows
from p4replica.topologies.limits import MAX_FILE_BYTES, MAX_FLOWS, MAX_SHEET_CELLS, OVER_THE_SIZE, check_count
from p4replica.topologies.names import Names

_Cells = list[tuple[Any, ...]]


def read_workbook(source: Source) -> Draft:
    """The network whose links are on the first sheet."""
    sheets = _sheets(source)
    first = next(iter(sheets))
    _leave_out(sheets, [first], source)
    return read_edge_list(sheets[first])


def read_workbook_traffic(source: Source, names: Names) -> Traffic:
    """Read the traffic of a workbook. Each sheet that holds traffic counts as one matrix."""
    sheets = _sheets(source)
    used = [title for title, sheet in sheets.items() if _holds_traffic(sheet, names)] or list(sheets)[:1]
    _leave_out(sheets, used, source)
    if len(used) == 1:
        return read_demands(sheets[used[0]], names)
    tables = [read_demands(replace(sheets[title], matrix=None), names).demands for title in used[source.picked]]
    return Traffic(mean(tables, names), matrices=len(used))


def _holds_traffic(sheet: Source, names: Names) -> bool:
    """Whether some row has two switches, or a switch and a number, or is all numbers."""
    for row in sample_rows(sheet.text, "\t"):
        switches, numbers = (sum(map(test, row.cells)) for test in (names.knows, is_number))
        if switches > 1 or (switches and numbers) or numbers == len(row.filled) > 1:
            return True
    return False


def _leave_out(sheets: dict[str, Source], used: list[str], source: Source) -> None:
    if unused := [title for title in sheets if title not in used]:
        logging.getLogger(__name__).warning("%s: ignoring the sheets %s", source.origin, show_some(unused))


def _sheets(source: Source) -> dict[str, Source]:
    """Return the visible sheets that are not empty, by title, as text whose line numbers are the row numbers."""
    written = _load(source, computed=False)
    has_formulas = any(_is_formula(cell) for rows in written.values() for row in rows for cell in row)
    computed = _load(source, computed=True) if has_formulas else written
    sheets = {}
    for title, rows in computed.items():
        origin = f"{source.origin}, sheet {title}"
        text = _as_text(rows, written[title], origin)
        if text.strip('\t\n"'):
            sheets[title] = replace(source, origin=origin, data=text.encode(errors="replace"))
    if not sheets:
        raise InputError(f"{source.origin}: the workbook is empty")
    return sheets


def _as_text(rows: _Cells, written: _Cells, origin: str) -> str:
    """Write a sheet's values with tabs between them. `written` is the same sheet with formulas in place of results."""
    width = max(map(len, rows), default=0)
    check_count(len(rows) * width, MAX_SHEET_CELLS, "cells", origin)
    text = io.StringIO()
    writer = csv.writer(text, delimiter="\t", lineterminator="\n")
    for number, (row, formulas) in enumerate(zip(rows, written, strict=True), 1):
        if any(cell is None and _is_formula(formula) for cell, formula in zip(row, formulas, strict=True)):
            raise InputError(f"{origin}, line {number}: a formula has no result; open the workbook and save it again")
        padding = [""] * (width - len(row))
        writer.writerow([*map(_spelling, row), *padding])
    return text.getvalue()


def _is_formula(cell: object) -> bool:
    return cell.startswith("=") if isinstance(cell, str) else hasattr(cell, "ref")


def _spelling(cell: object) -> str:
    if isinstance(cell, float):
        return str(cell).removesuffix(".0")
    return "" if cell is None else " ".join(str(cell).splitlines())


def _load(source: Source, *, computed: bool) -> dict[str, _Cells]:
    import zipfile

    import openpyxl

    try:
        file = io.BytesIO(source.data)
        # zipfile gives no more of a member than the size that it declares.
        if sum(member.file_size for member in zipfile.ZipFile(file).infolist()) > MAX_FILE_BYTES:
            raise InputError(f"{source.origin}: what the workbook unpacks to is {OVER_THE_SIZE}")
        with warnings.catch_warnings():
            # They are about styles and other parts that are not read here.
            warnings.simplefilter("ignore")
            book = openpyxl.load_workbook(file, read_only=True, data_only=computed, keep_links=False)
            shown = (sheet for sheet in book.worksheets if sheet.sheet_state == "visible")
            return {sheet.title: _cells(sheet, computed, source.origin) for sheet in shown}
    except InputError:
        raise
    # openpyxl lets through whatever a damaged part raises in the code that parses it.
    except Exception as error:
        raise InputError(
            f"{source.origin}: not a valid Excel workbook ({str(error)[:80]}); save it as CSV, or unpack it"
        ) from None


def _cells(sheet: Any, computed: bool, origin: str) -> _Cells:
    # Some programs declare a smaller range than they fill.
    sheet.reset_dimensions()
    rows = []
    count = 0
    for row in sheet.iter_rows():
        # A formula whose result is empty text has a result all the same.
        rows.append(tuple("" if computed and cell.data_type == "str" else cell.value for cell in row))
        count += len(row)
        check_count(len(rows), MAX_FLOWS, "rows", origin)
        check_count(count, MAX_SHEET_CELLS, "cells", origin)
    return rows
