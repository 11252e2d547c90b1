"""Recognise tables, and opening rows, that only look like lists of links.

Nearly any table has two columns, so a matrix or a list of coordinates could be misread as an edge list.
"""

import logging
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from p4replica.errors import InputError
from p4replica.topologies.fields import show
from p4replica.topologies.formats.table import Row, is_number
from p4replica.topologies.parts import largest_part

_Table = Sequence[Sequence[str]]

_HEADER_HINT = "if it does list links, give it a header such as 'source target capacity delay'"
_WIDEST_LINK = 8
_LONGEST_COUNT = 9

log = logging.getLogger(__name__)


def without_counts(rows: list[Row], origin: str) -> list[Row]:
    """Drop the numbers of nodes and links with which a table without a header may open.

    They stand on one line, or on a line each. If they count links that do not follow, the file is refused as cut off.
    """
    opening = 2 if [len(row.filled) for row in rows[:2]] == [1, 1] else 1
    cells = [cell for row in rows[:opening] for cell in row.filled]
    below = rows[opening:]
    if not below or not _could_be_counts(cells):
        return rows
    counts = _compare_counts(cells, rows[0], below)
    line = rows[0].field(origin)
    if counts.match_the_table():
        log.warning("%s: taking %s as counts, not as a link", line.place, show(" ".join(cells)))
        return below
    if counts.suggest_a_cut_off_file():
        raise line.error(
            f"this line counts {counts.links} links, and {len(below)} follow; is the file cut off? Or {_HEADER_HINT}"
        )
    return rows


def _could_be_counts(cells: Sequence[str]) -> bool:
    """Counts are one or two whole numbers, or Matrix Market's three: rows, as many columns, and entries."""
    if not all(map(_is_count, cells)):
        return False
    return len(cells) <= 2 or (len(cells) == 3 and cells[0] == cells[1])


@dataclass(frozen=True)
class _Counts:
    """The numbers that open a table and may count its nodes and links, beside what the rows below them hold."""

    cells: Sequence[str]
    found_nodes: set[str]
    found_links: tuple[int, int]
    """The number of rows, and the number of links if both directions count as one."""
    could_be_a_link: bool
    """Whether the first row looks like those below it. If so, it takes more to show that it holds counts."""

    @property
    def nodes(self) -> int:
        return int(self.cells[0])

    @property
    def links(self) -> int:
        return int(self.cells[-1])

    def match_the_table(self) -> bool:
        if not self.could_be_a_link:
            counts_only_nodes = len(self.cells) == 1 and self.nodes >= len(self.found_nodes)
            return self.links in self.found_links or self.nodes in self.found_links or counts_only_nodes
        if self.links <= 1 or self.links not in self.found_links or not self._nodes_are_numbered():
            return False
        return len(self.found_nodes) == self.nodes or self.cells[-1] not in self.found_nodes

    def suggest_a_cut_off_file(self) -> bool:
        """Whether most of the counted nodes are there, although the number of links is wrong."""
        if len(self.cells) == 1 or not self.nodes / 2 < len(self.found_nodes) <= self.nodes:
            return False
        return not self.could_be_a_link or (self._nodes_are_numbered() and self.links > self.nodes + 1)

    def _nodes_are_numbered(self) -> bool:
        highest = self.nodes
        return all(_is_count(node) and int(node) <= highest for node in self.found_nodes)


def _compare_counts(cells: Sequence[str], first: Row, below: Sequence[Row]) -> _Counts:
    table = [row.filled for row in below]
    nodes = {end for row in table for end in row[:2]}
    undirected = {tuple(sorted(row[:2])) for row in table}
    is_as_wide = len(first.filled) == 2 and any(len(row) <= 2 for row in table)
    could_be_a_link = is_as_wide and any(map(is_number, nodes))
    return _Counts(cells, nodes, (len(table), len(undirected)), could_be_a_link)


def refuse_other_tables(table: _Table, origin: str, *, headed: bool) -> None:
    """Refuse a table whose first two columns are not the ends of links.

    If it is `headed`, the header explains the further columns, so only the first two are judged.
    """
    what = None if headed else _guess_from_rows(table)
    what = what or _guess_from_ends(table)
    if what:
        raise InputError(f"{origin}: this seems to be {what}; {_HEADER_HINT}")


def refuse_scattered(table: _Table, ends: Sequence[tuple[str, str]], origin: str) -> None:
    """Refuse a table whose links, given by their `ends`, would leave most of its names unconnected."""
    if not ends:
        return
    first = _column(ends, 0)
    second = _column(ends, 1)
    total = len(first | second)
    largest = len(largest_part(first | second, ends))
    if 2 * largest > total or (2 * largest == total and first & second):
        return
    if len(first) < len(ends):
        what = "several networks, or its columns are split at the wrong delimiter"
    elif all(len(row) > 2 and all(map(is_number, row[-2:])) for row in table):
        what = "a table of coordinates"
    else:
        what = "a list of nodes"
    raise InputError(
        f"{origin}: read as links, this connects only {largest:,} of its {total:,} names; it seems to be {what}. "
        "An edge list holds one network, a link a line"
    )


def _guess_from_rows(table: _Table) -> str | None:
    """Say what a table seems to be from the shape of its rows, or return None if it may hold links."""
    widths = {len(row) for row in table}
    width = max(widths, default=0)
    if width < 3:
        return None
    if _starts_with_keywords(table):
        return "records that each start with a keyword"
    is_ragged = len(widths) > 1
    if (width > 3 and is_ragged) or _is_mutual(table):
        return "lists of neighbours"
    if is_ragged:
        return None
    if _is_indexed(table):
        return "a table whose first column serves to number the links, or the nodes of a list of coordinates"
    return "a matrix" if _is_matrix(table, width) else None


def _starts_with_keywords(table: _Table) -> bool:
    """Whether most rows start with the same word and then a number, as in "e 1 2"."""
    [(word, count)] = Counter(row[0] for row in table).most_common(1)
    if len(table) <= 3 or 2 * count <= len(table) or is_number(word):
        return False
    return all(is_number(row[1]) for row in table if row[0] == word)


def _is_matrix(table: _Table, width: int) -> bool:
    """Whether a table of numbers is square, or too wide for links. One of 3 by 3 also needs zeros on its diagonal."""
    if not all(map(is_number, table[0])):
        return False
    if width > _WIDEST_LINK:
        return True
    if len(table) != width:
        return False
    return width > 3 or all(not row[index].strip("0.,") for index, row in enumerate(table))


def _guess_from_ends(table: _Table) -> str | None:
    """Say what a table seems to be from its first two columns, or return None if it may hold links."""
    first = _column(table, 0)
    second = _column(table, 1)
    only_second = second - first
    if only_second and all(map(_is_bracketed, only_second)):
        return "lists of neighbours"
    if first & second or len(table) < 2 or not all(map(is_number, second)):
        return None
    if any(map(is_number, first)) and all(map(str.isdecimal, second)):
        return None
    return "a table of coordinates" if all(len(row) > 2 for row in table) else "a number for each name"


def _is_mutual(table: _Table) -> bool:
    """Whether each row is a node followed by its neighbours, each of which lists that node in turn."""
    neighbours = {row[0]: set(row[1:]) for row in table}
    if len(neighbours) < len(table):
        return False
    for node, *listed in table:
        if node in listed or len(neighbours[node]) < len(listed):
            return False
        if any(node not in neighbours.get(other, ()) for other in listed):
            return False
    return True


def _is_indexed(table: _Table) -> bool:
    """Whether the first column counts the rows, and the next two look like the ends of links."""
    start = 0 if table[0][0] == "0" else 1
    if len(table) < 4 or any(row[0] != str(number) for number, row in enumerate(table, start)):
        return False
    second = _column(table, 1)
    third = _column(table, 2)
    loops = sum(1 for row in table if row[1] == row[2])
    alike = 2 * len(second & third) >= len(third) > len(second) / 2 and 20 * loops <= len(table)
    # A ring or a line counts its rows too, and its speeds may happen to be small numbers.
    return alike and (len(second) < len(table) or len(table[0]) > 3)


def _column(table: _Table, index: int) -> set[str]:
    return {row[index] for row in table}


def _is_bracketed(cell: str) -> bool:
    return cell.startswith("[") and cell.endswith("]")


def _is_count(cell: str) -> bool:
    return cell.isdecimal() and len(cell) <= _LONGEST_COUNT
