"""Tell from the header of a traffic table, and from its first rows, what each column holds."""

import logging
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from p4replica.topologies.fields import Field, did_you_mean, show, show_some
from p4replica.topologies.formats.headings import (
    Rank,
    column_of,
    delay_unit_in,
    end_of,
    heads_addresses,
    heads_bytes,
    heads_ports,
    speed_unit_in,
    words_of,
)
from p4replica.topologies.formats.table import is_number

KEYS = ("src", "dst", "demand", "states", "start", "stop")
"""The columns of a table without a header, in order."""
SERVICE = ("proto", "sport", "dport")

_MOMENT = re.compile(r"\d{4}[-/.]\d\d?[-/.]\d|\d\d?[-/.]\d\d?[-/.]\d{4}|\d\d?:\d\d(?!\S*:\w\w:)|\d{10,}(\.\d+)?$")
# These may number the matrices of a series, or say how often each flow sends.
_LENGTHS_OF_TIME = (("period",), ("interval",))
_NEVER_A_DEMAND = {"id", "index", "no", "vlan", "tos", "dscp", "ttl", "flags", "priority", "duration", "td", "as"}

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Columns:
    """Where a table has each key of a flow, and how its rows add up."""

    keys: Mapping[str, int]
    width: int
    times: Sequence[int] = ()
    """The columns that together tell to which matrix of a series a row belongs."""
    is_export: bool = False
    """Whether the rows are a flow exporter's records, whose bytes add up whatever their times."""
    unit: float | None = None
    """That of the demands in Mbit/s, if their heading names one."""


def find_columns(headings: Sequence[str], below: Sequence[Sequence[str]], header: Field) -> Columns:
    """Match the headings to the keys of a flow, and say which columns are not read. `below` are the first rows."""
    cells = [[row[index] for row in below if index < len(row) and row[index]] for index in range(len(headings))]
    meanings = [_meaning(heading, column) for heading, column in zip(headings, cells, strict=True)]
    ends_recur = _ends_recur(meanings, below)
    meanings = _with_other_times(meanings, headings, cells, ends_recur)
    is_export = _is_export(headings, meanings)
    keys = {}
    for key in (*KEYS, *SERVICE, "reply") if is_export else (*KEYS, *SERVICE):
        found = [index for index, meaning in enumerate(meanings) if meaning == key]
        if found:
            keys[key] = _only_column(key, found, headings, header, is_export)
    times = [] if is_export else [index for index, meaning in enumerate(meanings) if meaning == "time"]
    unread = [index for index in range(len(headings)) if index not in keys.values() and index not in times]
    if "demand" not in keys:
        _refuse_unnamed_demands([index for index in unread if not meanings[index]], headings, cells, header)
    _refuse_other_units_of_time([headings[keys[key]] for key in ("start", "stop") if key in keys], header)
    _say_what_is_read(headings, keys, unread, is_export, header)
    if ends_recur and not is_export and not times and any(headings[index] for index in unread):
        log.warning("%s: rows with the same ends add up, unless a column is headed 'time'", header.place)
    unit = speed_unit_in(headings[keys["demand"]]) if "demand" in keys else None
    return Columns(keys, len(headings), times, is_export, unit)


def _meaning(heading: str, cells: Sequence[str]) -> str | None:
    """What a heading stands for, unless the cells below it show otherwise."""
    key = column_of(heading)
    if key in ("start", "stop") and _are_moments(cells):
        return "time"
    # The ports of a cabling table, such as eth1, are not those of TCP.
    if key in ("sport", "dport") and cells and not any(map(is_number, cells)):
        return None
    return key


def _ends_recur(meanings: Sequence[str | None], rows: Sequence[Sequence[str]]) -> bool:
    """Whether two rows have the same source and destination, as those of a series do."""
    columns = [index for index, meaning in enumerate(meanings) if meaning in ("src", "dst")]
    ends = {tuple(row[index] for index in columns if index < len(row)) for row in rows}
    return len(ends) < len(rows)


def _with_other_times(
    meanings: Sequence[str | None], headings: Sequence[str], cells: Sequence[Sequence[str]], ends_recur: bool
) -> list[str | None]:
    """Find the times whose heading does not settle it: "t" beside a destination, dates, or a "period"."""
    found = list(meanings)
    for index, heading in enumerate(headings):
        column = cells[index]
        # The first rows of a long series all have the same time.
        is_like_a_series = index == 0 or ends_recur or len(set(column)) == 1
        is_t_for_time = heading.lower() == "t" and meanings.count("dst") > 1
        has_dates = not meanings[index] and _are_moments(column) and not is_number(column[0])
        if is_t_for_time or (has_dates and is_like_a_series):
            found[index] = "time"
        elif words_of(heading) in _LENGTHS_OF_TIME and not is_like_a_series:
            found[index] = None
    return found


def _are_moments(cells: Sequence[str]) -> bool:
    return bool(cells) and all(map(_MOMENT.match, cells))


def _is_export(headings: Sequence[str], meanings: Sequence[str | None]) -> bool:
    """Whether a table counts bytes, and does so by address, protocol or port."""
    headed = list(zip(headings, meanings, strict=True))
    has_bytes = any(key == "demand" and heads_bytes(heading) for heading, key in headed)
    has_demands = any(heading.lower().startswith("demand") for heading in headings)
    is_by_packet = any(key in SERVICE or (key == "src" and heads_addresses(heading)) for heading, key in headed)
    return has_bytes and is_by_packet and not has_demands


def _only_column(key: str, found: list[int], headings: Sequence[str], header: Field, is_export: bool) -> int:
    """Choose among the columns whose headings could all mean one key, or refuse the table."""
    if key in ("src", "dst"):
        ranks = {index: end.rank if (end := end_of(headings[index])) else Rank.ADDRESS for index in found}
        found = [index for index in found if ranks[index] == min(ranks.values())]
    # Beside a column that is headed with the key itself, one headed with a synonym means something else.
    found = [index for index in found if headings[index].lower().startswith(key)] or found
    if key == "demand" and is_export:
        found = [index for index in found if heads_bytes(headings[index])] or found
    if len(found) > 1:
        first, second = (show(headings[index]) for index in found[:2])
        raise header.error(
            f"ambiguous: both {first} and {second} could be the {key} column; rename the right one to {key!r}, "
            "or take the other out"
        )
    return found[0]


def _refuse_unnamed_demands(
    unknown: Sequence[int], headings: Sequence[str], cells: Sequence[Sequence[str]], header: Field
) -> None:
    """Where no column is headed as the demand, refuse one of numbers whose heading leaves open that it is."""
    suspects = []
    for index in unknown:
        heading = headings[index]
        is_something_else = heads_ports(heading) or not _NEVER_A_DEMAND.isdisjoint(words_of(heading))
        has_amounts = any(cell[0].isdigit() and not _MOMENT.match(cell) for cell in cells[index])
        if has_amounts and not heading and index > 0:
            raise header.error("there is no demand column, and a column has no heading")
        if has_amounts and heading and not is_something_else:
            suspects.append(show(heading))
    if suspects:
        raise header.error(
            f"there is no demand column; if it is {' or '.join(suspects[:5])}, rename it to 'demand'. "
            "If every flow has a demand of 1, add a column that says so"
        )


def _refuse_other_units_of_time(headings: Sequence[str], header: Field) -> None:
    for heading in headings:
        if delay_unit_in(heading) not in (None, "s", "sec"):
            raise header.error(f"{show(heading)} must be in seconds")


def _say_what_is_read(
    headings: Sequence[str], keys: Mapping[str, int], unread: Sequence[int], is_export: bool, header: Field
) -> None:
    notes = []
    ignored = [headings[index] for index in unread if headings[index]]
    if is_export:
        src, dst, demand = (show(headings[keys[key]]) for key in KEYS[:3])
        notes.append(f"adding up {demand} from {src} to {dst} as the demands")
    elif "demand" not in keys and len(headings) > 2:
        notes.append("there is no demand column, so each row has a demand of 1")
    if ignored:
        absent = [key for key in (*KEYS, *SERVICE) if key not in keys]
        hint = did_you_mean(ignored[0], absent) if len(ignored) == 1 else ""
        if any(map(heads_ports, ignored)):
            hint = "; ports are numbers under 'sport' or 'dport'"
        notes.append(f"ignoring the column{'s' * (len(ignored) > 1)} {show_some(list(map(show, ignored)), 8)}{hint}")
    if notes:
        log.warning("%s: %s", header.place, ", and ".join(notes))
