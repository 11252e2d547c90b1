"""What a reader makes of a file: a network or its traffic as written, before it is tidied and checked."""

import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field

from p4replica.topologies.fields import Field
from p4replica.topologies.model import Host, Link

Demand = Mapping[str, Field]
"""A flow by the keys of a scenario file, unchecked until it is used: other traffic may take its place."""

_NUMBERED = re.compile(r"(\D*)([0-9]+)")


@dataclass(frozen=True)
class Draft:
    """A network as it was read. Its links join its switches, but may be parallel or loops, and leave it in parts."""

    switches: Sequence[str]
    links: Sequence[Link]
    hosts: Sequence[Host] | None = None
    """None gives every switch one host."""
    grid: tuple[int, int] | None = None
    positions: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    demands: Sequence[Demand] = ()
    directed: bool = False
    """Whether each of `links` stands for one direction only."""
    name: str | None = None
    numbering: Sequence[str] = ()
    """The switches by the numbers that the file gives them, if it does."""
    speed_unit: float | None = None
    """In Mbit/s, where capacities were read and the file declares their unit."""
    coordinates: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    """Longitude and latitude, where the file says that this is what they are."""


@dataclass(frozen=True)
class Traffic:
    """Flows as they were read."""

    demands: Iterable[Demand]
    listed: bool = False
    """Whether each was written on purpose. A measured table may well hold zeros and a diagonal."""
    matrices: int = 1
    """How many the file holds. `demands` is their mean, or the one that was asked for."""
    unit: float | None = None
    """In Mbit/s, where the file declares one."""


def switches_of(links: Iterable[Link]) -> list[str]:
    """The switches of a bare list of links."""
    return in_order(dict.fromkeys(end for link in links for end in (link.a, link.b)))


def in_order(names: Collection[str]) -> list[str]:
    """Sort names by number if they are numbered alike (s1, s2, ..., s10), and otherwise keep their order."""
    numbered = [match for name in names if (match := _NUMBERED.fullmatch(name))]
    if len(numbered) == len(names) and len({match[1] for match in numbered}) == 1:
        return [match[0] for match in sorted(numbered, key=lambda match: int(match[2]))]
    return list(names)


def by_number(ids: Collection[str]) -> list[str]:
    """Sort ids by value if all are whole numbers, and otherwise keep their order."""
    if not all(each.isascii() and each.isdecimal() for each in ids):
        return list(ids)
    return sorted(ids, key=lambda each: (len(each.lstrip("0")), each.lstrip("0")))
