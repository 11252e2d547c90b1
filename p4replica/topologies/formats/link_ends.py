"""Find the two columns of a table that hold the ends of its links, by their headings and else by their cells."""

import itertools
import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from p4replica.topologies.formats.headings import (
    End,
    Rank,
    end_of,
    heads_nodes,
    heads_ports,
    quantity_of,
    words_of,
)

_Table = Sequence[Sequence[str]]

_INTERFACE = re.compile(r"(eth|ethernet|e|en[ops]|gi|ge|te|xe|et|fa|swp|port|\w+ethernet)[ -]?\d[\w/.:-]*", re.I)
_MOST_COMPARED = 50
_OF_THE_ROW = {"id", "index", "idx", "no", "nr", "number", "link", "edge", "cable", "name", "label"}


class Ends(NamedTuple):
    """The columns that could be the ends. There are two if the table has one reading."""

    columns: Sequence[int]
    are_headed: bool
    """Whether the headings say so. Otherwise this is a guess."""


def headed_ends(headings: Sequence[str], below: _Table, *, letters: bool) -> Ends | None:
    """Find the ends by their headings. Single letters, such as "u v", count only with `letters`."""
    ends = _ends_among(headings, letters)
    sources = _best_for("src", ends, below)
    targets = _best_for("dst", ends, below)
    nodes = [index for index, heading in enumerate(headings) if heads_nodes(heading)]
    if sources and targets:
        others = _numbered_alike(headings, sources[0], targets[0]) + _rivals(ends, sources[0], targets[0], nodes)
        columns = sorted({*sources, *targets, *others}) if others else sources + targets
        return Ends(columns, are_headed=True)
    # "device,port,neighbor,port" marks one end only, and "device,port,device,port" neither.
    columns = sorted(sources + targets + nodes)
    return Ends(columns, are_headed=True) if nodes and len(columns) > 1 else None


def _numbered_alike(headings: Sequence[str], source: int, target: int) -> list[int]:
    """Find the columns such as "node3" beside "node1" and "node2". They head a matrix, or paths."""
    stems = [heading.rstrip("0123456789") for heading in headings]
    alike = [index for index, stem in enumerate(stems) if stem == stems[source] == stems[target]]
    return [index for index in alike if index not in (source, target)]


def _ends_among(headings: Sequence[str], letters: bool) -> dict[int, End]:
    """Return the columns that may head an end's node. Beside a pair such as "u v", "start" is something else."""
    ends = {index: end for index, end in enumerate(map(end_of, headings)) if end and not end.is_port}
    lettered_sides = {end.side for end in ends.values() if end.rank == Rank.LETTER}
    if not letters:
        return {index: end for index, end in ends.items() if end.rank != Rank.LETTER}
    return {index: end for index, end in ends.items() if end.rank != Rank.LOOSE or len(lettered_sides) < 2}


def _rivals(ends: Mapping[int, End], source: int, target: int, nodes: list[int]) -> list[int]:
    """Find a pair such as "device" and "neighbor" that could be the ends as well, unless both ends are sure."""
    neighbours = [index for index, end in ends.items() if end.rank == Rank.LOOSE]
    are_sure = ends[source].rank == ends[target].rank == Rank.NODE
    return nodes + neighbours if nodes and neighbours and not are_sure else []


def _best_for(side: str, ends: Mapping[int, End], below: _Table) -> list[int]:
    """Return the columns with the surest heading for one end. Those that only spell the first another way are one."""
    ranks = {index: end.rank for index, end in ends.items() if end.side == side}
    best = [index for index, rank in ranks.items() if rank == min(ranks.values())]
    return best[:1] + [index for index in best[1:] if not _go_together(below, best[0], index)]


def _go_together(table: _Table, first: int, second: int) -> bool:
    """Whether each cell of one column stands beside one and the same of the other, as an id does beside a name."""
    pairs = {(row[first], row[second]) for row in table if len(row) > max(first, second)}
    return len(pairs) == len(_cells(table, first)) == len(_cells(table, second))


def guessed_ends(headings: Sequence[str], below: _Table) -> Ends:
    """Return the columns that hold nothing else, or the first two of them if more than their place speaks for that."""
    columns = [index for index, heading in enumerate(headings) if _could_be_an_end(heading, _cells(below, index))]
    if len(columns) > 2:
        columns = [index for index in columns if not set(words_of(headings[index])) <= _OF_THE_ROW] or columns
    if len(columns) > _MOST_COMPARED:
        return Ends(columns, are_headed=False)
    pairs = list(itertools.combinations(columns, 2))
    twins = [(a, b) for a, b in pairs if _are_twins(headings[a], headings[b])]
    sharing = [(a, b) for a, b in pairs if _cells(below, a) & _cells(below, b)]
    is_settled = len(columns) > 2 and (twins or sharing) == pairs[:1]
    return Ends(columns[:2] if is_settled else columns, are_headed=False)


def _could_be_an_end(heading: str, cells: set[str]) -> bool:
    is_ports = heads_ports(heading) or all(map(_INTERFACE.fullmatch, cells))
    return not is_ports and quantity_of(heading) is None


def _are_twins(one: str, other: str) -> bool:
    """Whether two headings are the same but for one word, as "AS1" and "AS2" are."""
    first = words_of(one)
    second = words_of(other)
    return len(first) == len(second) > 1 and sum(a != b for a, b in zip(first, second, strict=True)) <= 1


def _cells(table: _Table, index: int) -> set[str]:
    return {row[index] for row in table if index < len(row) and row[index]}
