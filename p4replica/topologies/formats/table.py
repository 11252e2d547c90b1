"""Rows and numbers of delimited text, as spreadsheets and scripts in any locale save it."""

import csv
import re
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

from p4replica.errors import InputError
from p4replica.topologies.fields import Field, show
from p4replica.topologies.text import numbered_lines

# In order of preference: a comma may be part of a name or a number, and a space nearly anything.
DELIMITERS = ("\t", ";", ",", "|", " ")
_SAMPLE_ROWS = 50
_SAMPLE_COMMENTS = 200
_TITLE_ROWS = 10

_SPACES = re.compile(r"(?<=\d)[ \u00a0\u2009\u202f'’](?=\d{3}(?!\d))")
_PLAIN = re.compile(r"[+-]?(?=[.,]?\d)\d*(?:(?P<mark>[.,])\d*)?(?:[eE][+-]?\d+)?")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}(?P<group>[.,])\d{3}(?:(?P=group)\d{3})*(?:(?!(?P=group))[.,]\d+)?")


@dataclass(frozen=True, slots=True)
class Row:
    """The cells of a line without their padding, at least one of them not empty."""

    line: int
    cells: list[str]

    def field(self, origin: str) -> Field:
        """The parent of the fields of this row's cells."""
        return Field(None, f"{origin}, line {self.line}")

    @property
    def is_comment(self) -> bool:
        return is_comment(self.cells[0])

    @property
    def filled(self) -> list[str]:
        """The cells up to the last that is not empty."""
        width = len(self.cells)
        while not self.cells[width - 1]:
            width -= 1
        return self.cells[:width]


def sample_rows(text: str, delimiter: str) -> list[Row]:
    """The first rows, and the comments that could be their header.

    Each line is split on its own, so that a stray quote in a title does no harm.
    """
    lines: list[tuple[int, str]] = []
    comments: deque[tuple[int, str]] = deque(maxlen=_SAMPLE_COMMENTS)
    for number, line in numbered_lines(text):
        if not is_comment(line):
            if not line.isspace() and any(split_line(line, delimiter)):
                lines.append((number, line))
            if len(lines) == _SAMPLE_ROWS:
                break
        elif len(lines) <= _TITLE_ROWS:
            comments.append((number, line))
    return [Row(number, split_line(line, delimiter)) for number, line in sorted([*comments, *lines])]


def read_rows(text: str, origin: str, delimiter: str, first_line: int) -> Iterator[Row]:
    """The rows from `first_line` on, without comments."""
    current = start = 0

    def lines() -> Iterator[str]:
        nonlocal current, start
        for current, line in numbered_lines(text):
            if current >= first_line and (start or not is_comment(line)):
                start = start or current
                yield line

    try:
        for cells in _reader(lines(), delimiter, strict=True):
            row = Row(start, [cell.strip() for cell in cells])
            start = 0
            if any(row.cells):
                yield row
    except csv.Error as error:
        raise InputError(f"{origin}, line {start}: a quote is never closed, or is out of place ({error})") from None


def without_comments(rows: Iterable[Row]) -> list[Row]:
    """Keep the rows of a sample that hold titles, headings or data."""
    return [row for row in rows if not row.is_comment]


def is_comment(line: str) -> bool:
    """Whether a line starts with #. A name that starts with # must therefore be quoted."""
    return line.lstrip().startswith("#")


def is_number(cell: str) -> bool:
    """Whether a cell is a number in any locale."""
    plain = _SPACES.sub("", cell)
    return bool(_PLAIN.fullmatch(plain) or _GROUPED.fullmatch(plain))


class Numbers:
    """Reads one table's numbers with either decimal mark, and refuses those that its other numbers leave in doubt."""

    def __init__(self, delimiter: str) -> None:
        # Semicolons are what spreadsheets save where the comma is the decimal mark.
        self._usual = "," if delimiter == ";" else "."
        self._marks: set[str] = set()
        self._doubtful: dict[str, Field] = {}

    def field(self, cell: str, key: str, row: Field) -> Field:
        """The field of a cell, respelled for Python if it is a number."""
        if cell.isdigit():
            return Field(cell, key, row)
        plain = _SPACES.sub("", cell)
        simple = _PLAIN.fullmatch(plain)
        grouped = _GROUPED.fullmatch(plain)
        if simple and grouped:
            self._doubtful.setdefault(simple["mark"], Field(cell, key, row))
        elif simple and simple["mark"]:
            self._marks.add(simple["mark"])
        elif grouped:
            self._marks.add("," if grouped["group"] == "." else ".")
            plain = plain.replace(grouped["group"], "")
        return Field(plain.replace(",", ".") if simple or grouped else cell, key, row)

    def check(self) -> None:
        """Refuse a number such as 1,234, which was read as a fraction, unless the rest of the table agrees.

        Call this after the last cell.
        """
        for mark, field in self._doubtful.items():
            if (self._marks or {self._usual}) != {mark}:
                whole = field.value.replace(mark, "")
                fraction = field.value + "0"
                raise field.error(
                    f"{show(field.value)} is ambiguous: {mark!r} may mark thousands or decimals; "
                    f"write {whole} or {fraction}"
                )


def split_line(line: str, delimiter: str) -> list[str]:
    """The cells of a line or, of a very long one, the first."""
    cells = next(_reader([line[: csv.field_size_limit() - 1]], delimiter, strict=False), [])
    return [cell.strip() for cell in cells]


def _reader(lines: Iterable[str], delimiter: str, *, strict: bool) -> Iterator[Sequence[str]]:
    if delimiter == " ":
        lines = (line.replace("\t", " ").strip() + "\n" for line in lines)
    else:
        # The csv module takes padding before a quoted cell, but not after it.
        padding = re.compile(rf'" +(?={re.escape(delimiter)}|$)')
        lines = (padding.sub('"', line) if '" ' in line else line for line in lines)
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict)
