"""Tell how a table of links is laid out: its delimiter, its header if it has one, and what each column holds."""

import logging
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from p4replica.errors import InputError
from p4replica.topologies.fields import show, show_some
from p4replica.topologies.formats.headings import (
    delay_unit_in,
    end_of,
    heads_ports,
    link_speed_unit_in,
    quantity_of,
    words_of,
)
from p4replica.topologies.formats.link_ends import Ends, guessed_ends, headed_ends
from p4replica.topologies.formats.table import (
    DELIMITERS,
    Row,
    is_comment,
    is_number,
    sample_rows,
    split_line,
    without_comments,
)
from p4replica.topologies.parts import largest_part
from p4replica.topologies.units import SPEED

_AXES = re.compile(r"\b(x y|y x|lat\w* (lon|lng)\w*|(lon|lng)\w* lat\w*)\b", re.IGNORECASE)
_TITLE_ROWS = 10

log = logging.getLogger(__name__)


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
    units: Mapping[str, int] = field(default_factory=dict)
    """The columns that hold the units of `values`, by their headings and places."""
    delay_unit: str = "ms"
    speed_unit: float | None = None
    """How many Mbit/s a speed of 1 stands for, if the header says so."""


class _Header(NamedTuple):
    headings: list[str]
    ends: Ends
    delimiter: str
    line: int = 0
    """That of a header which is no comment."""
    is_as_wide_as_next_row: bool = False


class _SplitScore(NamedTuple):
    """How well a delimiter splits rows into links. Scores compare field by field, and higher is better."""

    links: int
    rows_split: int
    names_recur: bool
    names_hold_no_delimiter: bool
    share_connected: float


def find_layout(lines: Sequence[str], origin: str, *, speeds: bool) -> Layout:
    """Work out the layout from a table's header, or from a comment that serves as one. `speeds` are needed or not."""
    text = "\n".join(lines)
    samples = {delimiter: sample_rows(text, delimiter) for delimiter in DELIMITERS}
    data = {delimiter: without_comments(rows) for delimiter, rows in samples.items()}
    header = _best_header(data, lines)
    if header:
        return _layout(header, origin, speeds)
    delimiter = max(data, key=lambda each: _split_score(data[each]))
    rows = data[delimiter]
    comments = _comments_like_rows(samples[delimiter], rows, lines)
    header = _header_in_comments(comments, rows, delimiter)
    if header:
        return _layout(header, origin, speeds)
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
    """Look for a header with each delimiter. Prefer one that is as wide as the row below it, and names the ends."""
    headers = [header for delimiter, rows in data.items() for header in _headers(rows, delimiter, lines)]
    return max(headers, key=lambda header: (header.is_as_wide_as_next_row, header.ends.are_headed), default=None)


def _headers(rows: Sequence[Row], delimiter: str, lines: Sequence[str]) -> Iterator[_Header]:
    """Yield each row that could be the header, and is no comment. A few rows of titles may stand above it."""
    for index, row in enumerate(rows[:_TITLE_ROWS]):
        headings = _with_units(row.cells)
        if any(map(_is_value, headings)):
            continue
        below = [each.cells for each in rows[index + 1 :]]
        width = len(below[0]) if below else len(headings)
        has_values = any(map(quantity_of, headings))
        # Rows such as "a b" and "s t" are links.
        ends = headed_ends(headings, below, letters=has_values or any(len(word) > 1 for word in headings[2:]))
        if ends is None and _is_unknown_header(headings, below):
            ends = guessed_ends(headings, below)
        if ends is None or width <= max(ends.columns[:2], default=0):
            continue
        # What looked like a title is a link if its words come up again as switches, and so is a bare "source sink".
        suspects = _ends_of_links(rows[:index], len(row.filled))
        if set(suspects) & set(headings):
            continue
        if not has_values and not (ends.are_headed and _are_whole_words(row, headings, ends)):
            suspects += [headings[end] for end in ends.columns]
        if not _any_is_a_cell(list(filter(None, suspects)), lines[row.line :], delimiter):
            yield _Header(headings, ends, delimiter, row.line, width == len(headings))
            if ends.are_headed:
                return


def _are_whole_words(row: Row, headings: Sequence[str], ends: Ends) -> bool:
    """Whether a row too wide for a bare link heads its ends with words such as "source", unlike "host1" or "a"."""
    return len(row.filled) > 2 and all(len(headings[end]) > 1 == len(words_of(headings[end])) for end in ends.columns)


def _is_unknown_header(headings: Sequence[str], below: Sequence[Sequence[str]]) -> bool:
    """Whether a row that names no ends is a header all the same: it names ports or values, or stands above numbers."""
    if len(headings) < 3 or not below:
        return False
    if any(map(quantity_of, headings[2:])):
        return True
    if len(below[0]) != len(headings):
        return False
    names_ports = any(heads_ports(heading) and not heading[-1].isdigit() for heading in headings)
    return names_ports or any(heading and _is_value(cell) for heading, cell in zip(headings, below[0], strict=True))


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


def _header_in_comments(comments: Sequence[list[str]], rows: Sequence[Row], delimiter: str) -> _Header | None:
    below = [row.cells for row in rows]
    for headings in comments:
        sides = Counter(end.side for end in map(end_of, headings) if end and not end.is_port)
        # A sentence such as "from A to B" has too many ends.
        if max(sides.values(), default=0) > 1 or any(map(_is_value, headings)):
            continue
        ends = headed_ends(headings, below, letters=True)
        if ends is None and any(map(quantity_of, headings[2:])):
            ends = guessed_ends(headings, below)
        if ends and len(ends.columns) == 2:
            return _Header(headings, ends, delimiter)
    return None


def _layout(header: _Header, origin: str, speeds: bool) -> Layout:
    """Return what a header says of the columns. Refuse it if it has several readings, and say what is guessed."""
    headings = header.headings
    _refuse_other_headers(header, origin)
    first, second = header.ends.columns
    values = _value_columns(headings, origin, speeds)
    units = {}
    for index, quantity in enumerate(map(quantity_of, headings)):
        if quantity and quantity.is_unit and quantity.is_plain and values:
            units[f"{headings[index]} (column {index + 1})"] = index
    _say_what_is_read(header, values, units.values(), origin)
    _warn_of_unknown_units(headings, values, origin, speeds)
    return Layout(
        header.delimiter,
        first_line=header.line + 1,
        width=len(headings),
        ends=(first, second),
        ends_are_headed=header.ends.are_headed,
        values=values,
        units=units,
        delay_unit=("delay" in values and delay_unit_in(headings[values["delay"]])) or "ms",
        speed_unit=link_speed_unit_in(headings[values["capacity"]]) if "capacity" in values else None,
    )


def _refuse_other_headers(header: _Header, origin: str) -> None:
    """Refuse the header of traffic or of coordinates, and one that leaves open where the ends are."""
    headings = header.headings
    if any(heading.lower().startswith("demand") for heading in headings):
        raise InputError(f"{origin}: this is a table of demands, not a network; give it to --traffic")
    if not header.ends.are_headed:
        _refuse_coordinates([headings], origin)
    columns = header.ends.columns
    if len(columns) != 2:
        listed = _quoted(headings, columns if len(columns) > 2 else range(len(headings)))
        raise InputError(
            f"{origin}, line {header.line}: the header does not say which two of the columns {listed} are a link's "
            "ends; head those 'source' and 'target', and no others. A table of links has a link a row, not a matrix"
        )


def _value_columns(headings: Sequence[str], origin: str, speeds: bool) -> dict[str, int]:
    """Find the columns of the speed, the delay and the weight. A plain heading goes before one with further words."""
    found: dict[str, dict[int, bool]] = {}
    for index, quantity in enumerate(map(quantity_of, headings)):
        if quantity and not quantity.is_unit:
            found.setdefault(quantity.key, {})[index] = quantity.is_plain
    values = {}
    for key, is_plain in found.items():
        best = [index for index in is_plain if is_plain[index]] or list(is_plain)
        best = [index for index in best if key in headings[index].lower()] or best
        if key == "capacity" and speeds and len(best) > 1:
            raise InputError(
                f"{origin}: ambiguous: any of the columns {_quoted(headings, best)} could be the speed; "
                "head the right one 'capacity'"
            )
        values[key] = best[0]
    return values


def _say_what_is_read(header: _Header, values: Mapping[str, int], units: Iterable[int], origin: str) -> None:
    """Name the columns that are read and those that are not, if the ends are a guess or anything is left out."""
    headings = header.headings
    first, second = header.ends.columns
    used = {first, second, *values.values(), *units}
    ignored = [index for index, heading in enumerate(headings) if heading and index not in used]
    if header.ends.are_headed and not ignored:
        return
    parts = [f"{show(headings[first])} and {show(headings[second])} as the ends"]
    parts += [f"{show(headings[index])} as the {key}" for key, index in values.items()]
    rest = f", and ignoring {_quoted(headings, ignored)}" if ignored else ""
    log.warning("%s: reading the columns %s%s", origin, ", ".join(parts), rest)


def _warn_of_unknown_units(headings: Sequence[str], values: Mapping[str, int], origin: str, speeds: bool) -> None:
    """Say so if the brackets in the heading of the speed or the delay hold something else than a known unit."""
    for key, index in values.items():
        heading = headings[index]
        is_bare_speed = key == "capacity" and speeds and not link_speed_unit_in(heading)
        is_bare_delay = key == "delay" and not delay_unit_in(heading)
        if (is_bare_speed or is_bare_delay) and heading.endswith((")", "]")):
            usual = "Mbit/s" if is_bare_speed else "ms"
            log.warning("%s: %s names no unit that is known, so it is read as %s", origin, show(heading), usual)


def _quoted(headings: Sequence[str], columns: Iterable[int]) -> str:
    return show_some([show(headings[index]) for index in columns], most=8)


def _with_units(cells: Sequence[str]) -> list[str]:
    """Join each unit to its heading again, since splitting at spaces makes two cells of "delay (ms)"."""
    headings: list[str] = []
    for cell in cells:
        if headings and cell.startswith(("(", "[")):
            headings[-1] += f" {cell}"
        else:
            headings.append(cell)
    return headings


def _refuse_coordinates(possible_headers: Sequence[Sequence[str]], origin: str) -> None:
    if any(_AXES.search(" ".join(headings[1:])) for headings in possible_headers):
        raise InputError(f"{origin}: this seems to be a table of coordinates, not of links")
