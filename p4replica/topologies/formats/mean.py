"""The mean of several tables of flows."""

from collections.abc import Iterable, Iterator, Sequence

from p4replica.topologies.draft import Demand
from p4replica.topologies.fields import Field
from p4replica.topologies.names import Names


def mean(tables: Sequence[Iterable[Demand]], names: Names) -> Iterator[Demand]:
    """A flow that a table lacks counts as 0 there."""
    if len(tables) == 1:
        yield from tables[0]
        return
    sums: dict[tuple[str, ...], tuple[Demand, float]] = {}
    for table in tables:
        for entry in table:
            rest = (f"{key} {entry[key].value}" for key in ("states", "start", "stop") if key in entry)
            flow = names.spelling(entry["src"]), names.spelling(entry["dst"]), *rest
            first, total = sums.get(flow, (entry, 0))
            sums[flow] = first, total + (entry["demand"].number() if "demand" in entry else 1)
    for entry, total in sums.values():
        yield {**entry, "demand": Field(total / len(tables), entry["src"].place)}
