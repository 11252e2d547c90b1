"""Nearly any table has two columns, so one must show that it holds links. These are the tables that only seem to."""

import logging
from collections import Counter
from collections.abc import Sequence

from p4replica.errors import InputError
from p4replica.topologies.fields import show
from p4replica.topologies.formats.table import Row, is_number
from p4replica.topologies.parts import Parts

_Table = Sequence[Sequence[str]]

_HEADER_HINT = "if it does list links, give it a header such as 'source target capacity delay'"
_WIDEST_LINK = 8
_LONGEST_COUNT = 9


def without_counts(rows: list[Row], origin: str) -> list[Row]:
    """The rows of a table without a header, less the numbers of nodes and links that may open it."""
    opening = 2 if [len(row.filled) for row in rows[:2]] == [1, 1] else 1
    cells, body = [cell for row in rows[:opening] for cell in row.filled], [row.filled for row in rows[opening:]]
    if not body or not all(map(_is_count, cells)) or (len(cells) > 2 and (len(cells) > 3 or cells[0] != cells[1])):
        return rows
    size, listed = int(cells[0]), int(cells[-1])
    nodes = {end for row in body for end in row[:2]}
    lengths = len(body), len({tuple(sorted(row[:2])) for row in body})
    numbered = all(_is_count(node) and int(node) <= size for node in nodes)
    # Where the first row could not be a link like the others, it takes less to tell.
    unlike = len(rows[0].filled) != 2 or all(len(row) > 2 for row in body) or not any(map(is_number, nodes))
    if unlike:
        counts = listed in lengths or size in lengths or (len(cells) == 1 and size >= len(nodes))
    else:
        counts = listed in lengths and listed > 1 and numbered and (len(nodes) == size or cells[-1] not in nodes)
    line = rows[0].field(origin)
    if counts:
        logging.getLogger(__name__).warning("%s: taking %s as counts, not as a link", line.place, show(" ".join(cells)))
        return rows[opening:]
    if len(cells) > 1 and size / 2 < len(nodes) <= size and (unlike or (numbered and listed > size + 1)):
        raise line.error(
            f"this line counts {listed} links, and {len(body)} follow; is the file cut off? Or {_HEADER_HINT}"
        )
    return rows


def refuse_other_tables(table: _Table, origin: str, *, headed: bool) -> None:
    """Refuse a table whose first two columns are no links. Where it is `headed`, the others are known."""
    if what := (not headed and _by_its_rows(table)) or _by_its_ends(table):
        raise InputError(f"{origin}: this seems to be {what}; {_HEADER_HINT}")


def refuse_scattered(table: _Table, ends: Sequence[tuple[str, str]], origin: str) -> None:
    """Refuse a table of which most would be left out as not connected."""
    first, second = ({pair[side] for pair in ends} for side in (0, 1))
    parts, total = Parts(first | second), len(first | second)
    for a, b in ends:
        parts.join(a, b)
    largest = len(parts.largest_first()[0]) if ends else 0
    if 2 * largest > total or (2 * largest == total and (first & second or not ends)):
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


def _by_its_rows(table: _Table) -> str | None:
    widths = {len(row) for row in table}
    width = max(widths, default=0)
    if width < 3:
        return None
    [(word, rows)] = Counter(row[0] for row in table).most_common(1)
    if 2 * rows > len(table) > 3 and not is_number(word) and all(is_number(row[1]) for row in table if row[0] == word):
        return "records that each start with a keyword"
    if (width > 3 and len(widths) > 1) or _is_mutual(table):
        return "lists of neighbours"
    if len(widths) > 1:
        return None
    if _is_indexed(table):
        return "a table whose first column serves to number the links, or the nodes of a list of coordinates"
    is_square = len(table) == width and (width > 3 or all(not row[k].strip("0.,") for k, row in enumerate(table)))
    return "a matrix" if (is_square or width > _WIDEST_LINK) and all(map(is_number, table[0])) else None


def _by_its_ends(table: _Table) -> str | None:
    first, second = ({row[side] for row in table} for side in (0, 1))
    if second and all(name.startswith("[") and name.endswith("]") for name in second - first) and second - first:
        return "lists of neighbours"
    if first & second or len(table) < 2 or not all(map(is_number, second)):
        return None
    if any(map(is_number, first)) and all(map(str.isdecimal, second)):
        return None
    return "a table of coordinates" if all(len(row) > 2 for row in table) else "a number for each name"


def _is_mutual(table: _Table) -> bool:
    """Whether each row is a node with all the nodes whose rows name it."""
    neighbours = {row[0]: set(row[1:]) for row in table}
    return len(neighbours) == len(table) and all(
        len(others) == len(row) - 1 and all(row[0] != other and row[0] in neighbours.get(other, ()) for other in others)
        for row, others in zip(table, neighbours.values(), strict=True)
    )


def _is_indexed(table: _Table) -> bool:
    """Whether the first column counts the rows, and the next two look like the ends of links."""
    start = int(table[0][0] != "0")
    if len(table) < 4 or any(row[0] != str(number) for number, row in enumerate(table, start)):
        return False
    second, third = ({row[side] for row in table} for side in (1, 2))
    loops = sum(row[1] == row[2] for row in table)
    alike = 2 * len(second & third) >= len(third) > len(second) / 2 and 20 * loops <= len(table)
    # A ring or a line counts its rows too, and its speeds may happen to be small numbers.
    return alike and (len(second) < len(table) or len(table[0]) > 3)


def _is_count(cell: str) -> bool:
    return cell.isdecimal() and len(cell) <= _LONGEST_COUNT
