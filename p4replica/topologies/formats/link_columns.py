"""Tell how a table of links is laid out: its delimiter, its header if it has one, and what each column holds."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from p4replica.errors import InputError
from p4replica.topologies.fields import Field
from p4replica.topologies.formats.links import DELAYS, SPEEDS, WEIGHTS
from p4replica.topologies.formats.table import (
    DELIMITERS,
    Row,
    column_of,
    is_comment,
    is_number,
    sample_rows,
    split_line,
    without_comments,
)
from p4replica.topologies.parts import largest_part
from p4replica.topologies.units import SPEED, TIME_UNITS, speed

_VALUES = {
    "capacity": re.compile("|".join([*SPEEDS, "speed", r"^(cap|rate|[kmg]bps)\b"]), re.IGNORECASE),
    "delay": re.compile("|".join(DELAYS), re.IGNORECASE),
    "weight": re.compile("|".join([*WEIGHTS, "ospf", "igp"]), re.IGNORECASE),
}
_AXES = re.compile(r"\b(x y|y x|lat\w* (lon|lng)\w*|(lon|lng)\w* lat\w*)\b", re.IGNORECASE)
_SPEED_UNIT = re.compile(r"(?<![a-z])([kmgt]?)b(?:ps|/s|it)", re.IGNORECASE)
_DELAY_UNITS = {"seconds": "s", "microseconds": "us", "nanoseconds": "ns"} | {unit: unit for unit in TIME_UNITS}
_TITLE_ROWS = 10


@dataclass(frozen=True)
class Layout:
    """How to read a table of links. Without a header, the first two columns are the ends and a third is the speed."""

    delimiter: str
    first_line: int = 1
    width: int | None = None
    """The number of columns in the header, or None if there is no header."""
    ends: tuple[int, int] = (0, 1)
    ends_are_headed: bool = False
    values: Mapping[str, int] = field(default_factory=lambda: {"capacity": 2})
    delay_unit: str = "ms"
    speed_unit: float = 1
    """How many Mbit/s a speed of 1 stands for."""


class _Header(NamedTuple):
    headings: list[str]
    layout: Layout
    is_as_wide_as_next_row: bool = False


class _SplitScore(NamedTuple):
    """How well a delimiter splits rows into links. Scores compare field by field, and higher is better."""

    links: int
    rows_split: int
    names_recur: bool
    names_hold_no_delimiter: bool
    share_connected: float


def find_layout(lines: Sequence[str], origin: str) -> Layout:
    """Work out the layout from a table's first rows: from its header, or from a comment that serves as one."""
    text = "\n".join(lines)
    samples = {delimiter: sample_rows(text, delimiter) for delimiter in DELIMITERS}
    data = {delimiter: without_comments(rows) for delimiter, rows in samples.items()}
    header = _best_header(data, lines)
    if header:
        return _unless_demands(header, origin)
    delimiter = max(data, key=lambda each: _split_score(data[each]))
    rows = data[delimiter]
    comments = _comments_like_rows(samples[delimiter], rows, lines)
    header = _header_in_comments(comments, delimiter)
    if header:
        return _unless_demands(header, origin)
    _refuse_coordinates([*comments, *(row.cells for row in rows[:1])], origin)
    return Layout(delimiter)


def is_link(cells: Sequence[str]) -> bool:
    """Whether a row without a header could be two names and then numbers."""
    return len(cells) > 1 and all(cells[:2]) and all(map(_is_value, cells[2:3]))


def _is_value(cell: str) -> bool:
    return is_number(cell) or SPEED.fullmatch(cell) is not None


def _split_score(rows: Sequence[Row]) -> _SplitScore:
    links = [row.cells[:2] for row in rows if is_link(row.filled)]
    first = {link[0] for link in links}
    second = {link[1] for link in links}
    names = first | second
    all_names = "".join(names)
    return _SplitScore(
        links=len(links),
        rows_split=sum(1 for row in rows if len(row.filled) > 1),
        names_recur=bool(first & second),
        names_hold_no_delimiter=not any(delimiter in all_names for delimiter in DELIMITERS),
        share_connected=len(largest_part(names, links)) / len(names) if links else 0,
    )


def _best_header(data: Mapping[str, Sequence[Row]], lines: Sequence[str]) -> _Header | None:
    """Look for a header with each delimiter, and prefer one that is as wide as the row below it."""
    headers = [_header(rows, delimiter, lines) for delimiter, rows in data.items()]
    return max(filter(None, headers), key=lambda header: header.is_as_wide_as_next_row, default=None)


def _header(rows: Sequence[Row], delimiter: str, lines: Sequence[str]) -> _Header | None:
    """Find a header that is not a comment. A few rows of titles may stand above it."""
    for index, row in enumerate(rows[:_TITLE_ROWS]):
        headings = _with_units(row.cells)
        below = rows[index + 1].cells if index + 1 < len(rows) else headings
        layout = _layout_from_headings(headings, delimiter, letters=False)
        if not layout or len(below) <= max(layout.ends):
            continue
        # What looked like a title is a link if its words come up again as switches, and so is a bare "source sink".
        suspects = _ends_of_links(rows[:index], len(row.filled))
        if set(suspects) & set(headings):
            continue
        if not layout.values and len(row.filled) <= 2:
            suspects += [headings[end] for end in layout.ends]
        if not _any_is_a_cell(suspects, lines[row.line :], delimiter):
            return _Header(headings, replace(layout, first_line=row.line + 1), len(below) == len(headings))
    return None


def _ends_of_links(rows: Sequence[Row], width: int) -> list[str]:
    """Return the first two cells of each row that could be a link of `width` columns."""
    names = []
    for row in rows:
        if len(row.filled) == width and is_link(row.filled):
            names += row.filled[:2]
    return names


def _any_is_a_cell(names: Sequence[str], lines: Sequence[str], delimiter: str) -> bool:
    """Whether one of the names fills a cell of some line. A search is much faster than splitting every line."""
    any_name = "|".join(map(re.escape, names))
    if not any_name:
        return False
    cell = re.compile(rf'(?:^|[{delimiter}]) ?"?(?:{any_name})"? ?(?:[{delimiter}]|$)')
    return any(cell.search(line) for line in lines if not is_comment(line))


def _comments_like_rows(sample: Sequence[Row], rows: Sequence[Row], lines: Sequence[str]) -> list[list[str]]:
    """Split the comments above the first row in every way that gives as many cells as most rows have, nearest first."""
    if not rows:
        return []
    [(width, _)] = Counter(len(row.filled) for row in rows).most_common(1)
    comments = [lines[row.line - 1] for row in sample if row.line < rows[0].line]
    candidates = []
    for comment in reversed(comments):
        for delimiter in DELIMITERS:
            headings = _with_units(split_line(comment.strip().lstrip("# "), delimiter))
            if len(headings) == width:
                candidates.append(headings)
    return candidates


def _header_in_comments(comments: Sequence[list[str]], delimiter: str) -> _Header | None:
    for headings in comments:
        columns = Counter(map(column_of, headings))
        # A sentence such as "from A to B" has too many ends.
        if columns["src"] > 1 or columns["dst"] > 1:
            continue
        layout = _layout_from_headings(headings, delimiter, letters=True)
        if layout:
            return _Header(headings, layout)
    return None


def _layout_from_headings(headings: Sequence[str], delimiter: str, *, letters: bool) -> Layout | None:
    """Return what a row says of the columns, or None if it is no header.

    Rows such as "a b" and "s t" are taken for links, unless `letters` is set or another heading names a value.
    """
    if any(map(_is_value, headings)):
        return None
    values = _value_columns(headings)
    ends = _end_columns(headings, letters=letters or bool(values))
    # Ends that have no headings must be the first two columns, so no value may stand there.
    if ends is None and min(values.values(), default=0) < 2:
        return None
    return Layout(
        delimiter,
        width=len(headings),
        ends=ends or (0, 1),
        ends_are_headed=ends is not None,
        values=values,
        delay_unit=_delay_unit(headings[values["delay"]]) if "delay" in values else "ms",
        speed_unit=_speed_unit(headings[values["capacity"]]) if "capacity" in values else 1,
    )


def _value_columns(headings: Sequence[str]) -> dict[str, int]:
    """Find the first column that is headed as a capacity, as a delay, and as a weight."""
    values: dict[str, int] = {}
    for index, heading in enumerate(headings):
        for key, pattern in _VALUES.items():
            if pattern.search(heading):
                values.setdefault(key, index)
                break
    return values


def _end_columns(headings: Sequence[str], *, letters: bool) -> tuple[int, int] | None:
    """Find the columns of the source and the target. A heading that is a word goes before a single letter."""
    candidates = [index for index, heading in enumerate(headings) if len(heading) > 1]
    if letters:
        candidates += [index for index, heading in enumerate(headings) if len(heading) <= 1]
    columns: dict[str | None, int] = {}
    for index in candidates:
        columns.setdefault(column_of(headings[index]), index)
    return (columns["src"], columns["dst"]) if "src" in columns and "dst" in columns else None


def _delay_unit(heading: str) -> str:
    words = re.findall(r"[^\W\d_]+", heading.lower())
    return next((_DELAY_UNITS[word] for word in words if word in _DELAY_UNITS), "ms")


def _speed_unit(heading: str) -> float:
    """Return the unit that a heading such as "bw (Gbps)" names, in Mbit/s."""
    unit = _SPEED_UNIT.search(heading)
    if not unit:
        return 1
    return speed(Field(f"1{unit[1].lower()}bps", "unit")) or 1


def _with_units(cells: Sequence[str]) -> list[str]:
    """Join each unit to its heading again, since splitting at spaces makes two cells of "delay (ms)"."""
    headings: list[str] = []
    for cell in cells:
        if headings and cell.startswith(("(", "[")):
            headings[-1] += f" {cell}"
        else:
            headings.append(cell)
    return headings


def _unless_demands(header: _Header, origin: str) -> Layout:
    """Return the header's layout, unless it is the header of a traffic table."""
    if any(heading.lower().startswith("demand") for heading in header.headings):
        raise InputError(f"{origin}: this is a table of demands, not a network; give it to --traffic")
    return header.layout


def _refuse_coordinates(possible_headers: Sequence[Sequence[str]], origin: str) -> None:
    if any(_AXES.search(" ".join(headings[1:])) for headings in possible_headers):
        raise InputError(f"{origin}: this seems to be a table of coordinates, not of links")
