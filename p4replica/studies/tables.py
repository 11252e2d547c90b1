"""A study's rows as plain values, as CSV, and as text for people."""

import csv
import io
from collections.abc import Iterator
from typing import Any

from p4replica.studies.means import Mean, Record
from p4replica.studies.study import Rows

_FORMULA_STARTS = ("=", "+", "-", "@")


def flat_rows(rows: Rows) -> list[dict[str, Any]]:
    """Return the rows as plain values. A mean becomes two columns, NAME and NAME_ci95."""
    averaged = {key for row in rows for key, cell in row.items() if isinstance(cell, Mean)}
    return [
        {key: round(cell, 9) if isinstance(cell, float) else cell for key, cell in _flat(row, averaged)} for row in rows
    ]


def _flat(row: Record, averaged: set[str]) -> Iterator[tuple[str, Any]]:
    for key, cell in row.items():
        if key in averaged:
            yield key, cell and cell.value
            yield f"{key}_ci95", cell and cell.ci95
        else:
            yield key, cell


def to_csv(rows: Rows) -> bytes:
    """Return the content of a CSV file, with names escaped so that no spreadsheet runs them as formulas."""
    flat = flat_rows(rows)
    text = io.StringIO()
    writer = csv.DictWriter(text, list(flat[0]))
    writer.writeheader()
    writer.writerows({key: _inert(cell) for key, cell in row.items()} for row in flat)
    return text.getvalue().encode()


def _inert(cell: object) -> object:
    """A spreadsheet would run a name such as =A1 as a formula, but not behind an apostrophe."""
    return f"'{cell}" if isinstance(cell, str) and cell.lstrip().startswith(_FORMULA_STARTS) else cell


def heading(key: str) -> str:
    """Turn a column's key into words for people: `saving_percent` becomes `saving (%)`."""
    return (
        key.replace("_percent", " (%)")
        .replace("_mbps", " (Mbit/s)")
        .replace("_ms", " (ms)")
        .replace("pmr", "PMR")
        .replace("_", " ")
    )


def cell_text(cell: object) -> str:
    """Write a cell for people, with numbers rounded and a dash for a missing value."""
    if isinstance(cell, int | float):
        return str(Mean(cell))
    return "–" if cell is None else str(cell)
