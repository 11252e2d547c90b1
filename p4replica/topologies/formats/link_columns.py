"""Tell how a table of links is laid out: its delimiter, its header if it has one, and what each column holds."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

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
)
from p4replica.topologies.parts import Parts
from p4replica.topologies.units import SPEED, TIME_UNITS, speed

_VALUES = {
    "capacity": re.compile("|".join([*SPEEDS, "speed", r"^(cap|rate|[kmg]bps)\b"]), re.IGNORECASE),
    "delay": re.compile("|".join(DELAYS), re.IGNORECASE),
    "weight": re.compile("|".join([*WEIGHTS, "ospf", "igp"]), re.IGNORECASE),
}
_AXES = re.compile(r"\b(x y|y x|lat\w* (lon|lng)\w*|(lon|lng)\w* lat\w*)\b", re.IGNORECASE)
_SPEED_UNIT = re.compile(r"(?<![a-z])([kmgt]?)b(?:ps|/s|it)", re.IGNORECASE)
_TITLE_ROWS = 10


@dataclass(frozen=True)
class Layout:
    """Without a header, the first two columns are the ends and a third is the speed."""

    delimiter: str
    first_line: int = 1
    width: int | None = None
    """That of the header, where there is one."""
    ends: tuple[int, int] = (0, 1)
    ends_are_headed: bool = False
    values: Mapping[str, int] = field(default_factory=lambda: {"capacity": 2})
    delay_unit: str = "ms"
    speed_unit: float = 1
    """In Mbit/s."""


def find_layout(lines: Sequence[str], origin: str) -> Layout:
    """The layout of a table, from its first rows."""
    text = "\n".join(lines)
    samples = {delimiter: sample_rows(text, delimiter) for delimiter in DELIMITERS}
    data = {delimiter: [row for row in rows if not row.is_comment] for delimiter, rows in samples.items()}
    if headers := [found for delimiter, rows in data.items() if (found := _header(rows, delimiter, lines))]:
        _, headings, layout = max(headers, key=lambda found: found[0])
        return _not_demands(headings, layout, origin)
    delimiter = max(data, key=lambda each: _sense(data[each]))
    rows = data[delimiter]
    widths = [width for width, _ in Counter(len(row.filled) for row in rows).most_common(1)]
    comments = [lines[row.line - 1] for row in samples[delimiter] if rows and row.line < rows[0].line]
    splits = (split_line(line.strip().lstrip("# "), each) for line in reversed(comments) for each in DELIMITERS)
    candidates = [headings for cells in splits if len(headings := _with_units(cells)) in widths]
    for headings in candidates:
        columns = Counter(map(column_of, headings))
        # A sentence such as "from A to B" has too many ends.
        if max(columns["src"], columns["dst"]) < 2 and (headed := _headed(headings, delimiter, letters=True)):
            return _not_demands(headings, headed, origin)
    if any(_AXES.search(" ".join(headings[1:])) for headings in [*candidates, *(row.cells for row in rows[:1])]):
        raise InputError(f"{origin}: this seems to be a table of coordinates, not of links")
    return Layout(delimiter)


def is_link(cells: Sequence[str]) -> bool:
    """Whether a row without a header could be two names and then numbers."""
    return len(cells) > 1 and all(cells[:2]) and all(map(_is_value, cells[2:3]))


def _is_value(cell: str) -> bool:
    return is_number(cell) or SPEED.fullmatch(cell) is not None


def _sense(rows: Sequence[Row]) -> tuple[int, int, bool, bool, float]:
    """How well a delimiter splits rows into links: in form, and then into names that come up again and connect."""
    links = [row.cells[:2] for row in rows if is_link(row.filled)]
    first, second = ({link[side] for link in links} for side in (0, 1))
    parts = Parts(first | second)
    for a, b in links:
        parts.join(a, b)
    return (
        len(links),
        sum(len(row.filled) > 1 for row in rows),
        bool(first & second),
        not any(delimiter in name for name in first | second for delimiter in DELIMITERS),
        len(parts.largest_first()[0]) / len(first | second) if links else 0,
    )


def _header(rows: Sequence[Row], delimiter: str, lines: Sequence[str]) -> tuple[bool, list[str], Layout] | None:
    """A header that is no comment: whether the next row is as wide as it, its headings, and what they say."""

    def comes_up_below(names: Sequence[str], row: Row) -> bool:
        name = "|".join(map(re.escape, names))
        switch = re.compile(rf'(?:^|[{delimiter}]) ?"?(?:{name})"? ?(?:[{delimiter}]|$)')
        return bool(name) and any(switch.search(line) for line in lines[row.line :] if not is_comment(line))

    for index, row in enumerate(rows[:_TITLE_ROWS]):
        headings = _with_units(row.cells)
        below = rows[index + 1].cells if index + 1 < len(rows) else headings
        layout = _headed(headings, delimiter, letters=False)
        if not layout or len(below) <= max(layout.ends):
            continue
        # "source sink" is a link where those come up again as switches, and so is what looked like a title.
        suspects = [] if layout.values or len(row.filled) > 2 else [headings[end] for end in layout.ends]
        links = [title.filled for title in rows[:index] if len(title.filled) == len(row.filled)]
        above = [cell for cells in links if is_link(cells) for cell in cells[:2]]
        if not set(above) & set(headings) and not comes_up_below(suspects + above, row):
            return len(below) == len(headings), headings, replace(layout, first_line=row.line + 1)
    return None


def _headed(headings: Sequence[str], delimiter: str, *, letters: bool) -> Layout | None:
    """What a row says of the columns, if it is a header. "a b" and "s t" are links unless `letters` is set."""
    if any(map(_is_value, headings)):
        return None
    values: dict[str, int] = {}
    for index, heading in enumerate(headings):
        if key := next((key for key, pattern in _VALUES.items() if pattern.search(heading)), None):
            values.setdefault(key, index)
    columns: dict[str | None, int] = {}
    for index in sorted(range(len(headings)), key=lambda index: len(headings[index]) < 2):
        if letters or values or len(headings[index]) > 1:
            columns.setdefault(column_of(headings[index]), index)
    headed = "src" in columns and "dst" in columns
    if not headed and min(values.values(), default=0) < 2:
        return None
    words = re.findall(r"[^\W\d_]+", headings[values["delay"]].lower()) if "delay" in values else []
    units = {"seconds": "s", "microseconds": "us", "nanoseconds": "ns"} | {unit: unit for unit in TIME_UNITS}
    speed_unit = _SPEED_UNIT.search(headings[values["capacity"]]) if "capacity" in values else None
    return Layout(
        delimiter,
        width=len(headings),
        ends=(columns["src"], columns["dst"]) if headed else (0, 1),
        ends_are_headed=headed,
        values=values,
        delay_unit=next((units[word] for word in words if word in units), "ms"),
        speed_unit=speed(Field(f"1{speed_unit[1].lower()}bps", "unit")) or 1 if speed_unit else 1,
    )


def _with_units(cells: Sequence[str]) -> list[str]:
    """Split at spaces, "delay (ms)" has become two cells."""
    headings: list[str] = []
    for cell in cells:
        if headings and cell.startswith(("(", "[")):
            headings[-1] += f" {cell}"
        else:
            headings.append(cell)
    return headings


def _not_demands(headings: Sequence[str], layout: Layout, origin: str) -> Layout:
    if any(heading.lower().startswith("demand") for heading in headings):
        raise InputError(f"{origin}: this is a table of demands, not a network; give it to --traffic")
    return layout
