"""The sum of like flows, and the mean of several tables of flows."""

import itertools
from collections.abc import Iterable, Iterator, Sequence

from p4replica.topologies.draft import Demand
from p4replica.topologies.fields import Field
from p4replica.topologies.names import Names

_TELLING_KEYS = ("states", "start", "stop", "proto", "sport", "dport")


def mean(tables: Sequence[Iterable[Demand]], names: Names) -> Iterable[Demand]:
    """A flow that a table lacks counts as 0 there."""
    return tables[0] if len(tables) == 1 else added_up(itertools.chain(*tables), names, len(tables))


def added_up(entries: Iterable[Demand], names: Names, divisor: int = 1) -> Iterator[Demand]:
    """Make one flow of all that differ in nothing but their demands, and divide the sum of those."""
    sums: dict[tuple[str, ...], tuple[Demand, float]] = {}
    for entry in entries:
        rest = (f"{key} {entry[key].value}" for key in _TELLING_KEYS if key in entry)
        flow = names.spelling(entry["src"]), names.spelling(entry["dst"]), *rest
        first, total = sums.get(flow, (entry, 0))
        sums[flow] = first, total + (entry["demand"].number() if "demand" in entry else 1)
    for entry, total in sums.values():
        yield {**entry, "demand": Field(total / divisor, entry["src"].place)}
