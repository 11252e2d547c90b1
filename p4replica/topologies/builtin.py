"""The built-in networks, named by family and size: manhattan4, wattsstrogatz36, ring6, line5, fattree4."""

import itertools
import math
import random
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache

from p4replica.errors import InputError
from p4replica.topologies.fields import did_you_mean, show
from p4replica.topologies.limits import MAX_LINKS, MAX_SWITCHES, check_count
from p4replica.topologies.model import DEFAULT_SEED, Link, Network
from p4replica.topologies.tidy import one_host_each

WATTS_STROGATZ_NEIGHBOURS = 8
WATTS_STROGATZ_REWIRING = 0.1

_NAME = re.compile(r"([a-z]+)([0-9]{1,30})")
_Point = tuple[float, float]


@dataclass(frozen=True)
class _Shape:
    """A network whose switches are still indices."""

    positions: Sequence[_Point]
    links: Iterable[tuple[int, int]]
    grid: tuple[int, int] | None = None


def _grid(rows: int, columns: int) -> _Shape:
    count = rows * columns
    across = [(index, index + 1) for index in range(count) if (index + 1) % columns]
    down = [(index, index + columns) for index in range(count - columns)]
    positions = [(float(index % columns), float(rows - 1 - index // columns)) for index in range(count)]
    return _Shape(positions, across + down, (rows, columns))


def _circle(count: int) -> list[_Point]:
    angles = (math.tau * index / count for index in range(count))
    return [(math.sin(angle), math.cos(angle)) for angle in angles]


def _ring(count: int) -> _Shape:
    closing = [(0, count - 1)] if count > 2 else []
    return _Shape(_circle(count), [*itertools.pairwise(range(count)), *closing])


def _watts_strogatz(count: int, seed: int) -> _Shape:
    if count <= WATTS_STROGATZ_NEIGHBOURS + 1:
        return _Shape(_circle(count), itertools.combinations(range(count), 2))
    import networkx

    # The word keeps these draws apart from those of the traffic, which has the same seed.
    draws = random.Random(f"network {seed}")
    graph = networkx.connected_watts_strogatz_graph(
        count, WATTS_STROGATZ_NEIGHBOURS, WATTS_STROGATZ_REWIRING, seed=draws
    )
    return _Shape(_circle(count), graph.edges)


def _fat_tree(ports: int) -> _Shape:
    """Three rows: the core, then the aggregation and the edge switches, pod by pod."""
    if ports % 2:
        raise InputError(f"fattree{ports}: a fat tree needs an even number of ports, such as fattree{ports + 1}")
    half = ports // 2
    cores = half * half
    row = ports * half
    links = []
    for index, other in itertools.product(range(row), range(half)):
        pod, place = divmod(index, half)
        links += [(place * half + other, cores + index), (cores + index, cores + row + pod * half + other)]
    positions = [(2 * index + 0.5, 2.0) for index in range(cores)]
    positions += [(float(index), y) for y in (1.0, 0.0) for index in range(row)]
    return _Shape(positions, links)


@dataclass(frozen=True)
class _Family:
    example: int
    shape: Callable[[int, int], _Shape]
    """From the size and the seed."""
    switches: Callable[[int], int] = lambda size: size
    links: Callable[[int], int] = lambda size: 0
    """Given where the links can pass their limit before the switches do."""
    seeded: bool = False


_FAMILIES = {
    "manhattan": _Family(4, lambda side, _: _grid(side, side), switches=lambda side: side**2),
    "wattsstrogatz": _Family(36, _watts_strogatz, seeded=True),
    "ring": _Family(6, lambda count, _: _ring(count)),
    "line": _Family(5, lambda count, _: _grid(1, count)),
    "fattree": _Family(4, lambda ports, _: _fat_tree(ports), lambda k: 5 * k**2 // 4, lambda k: k**3 // 2),
}
EXAMPLES = tuple(f"{name}{family.example}" for name, family in _FAMILIES.items())


def is_builtin(name: str) -> bool:
    """Whether `name` is a family and a size, even a size that is refused."""
    match = _NAME.fullmatch(name)
    return match is not None and match[1] in _FAMILIES


def similar_builtin(name: str) -> str:
    """A "did you mean" for a name that is not built in, of the size that it asks for."""
    size = re.search(r"[0-9]+", name)
    return did_you_mean(name, [family + size[0] for family in _FAMILIES] if size else EXAMPLES)


def builtin_network(name: str, seed: int = DEFAULT_SEED) -> Network:
    """The network of a built-in name. Only Watts-Strogatz graphs depend on the seed."""
    match = _NAME.fullmatch(name)
    if match is None or match[1] not in _FAMILIES:
        raise InputError(f"unknown built-in network {show(name)}{similar_builtin(name)}")
    family = _FAMILIES[match[1]]
    return _build(name, family, int(match[2]), seed if family.seeded else 0)


# A study asks for the same grid once for each of its runs.
@lru_cache(maxsize=16)
def _build(name: str, family: _Family, size: int, seed: int) -> Network:
    if size < 1:
        raise InputError(f"{name}: the size must be at least 1")
    check_count(family.switches(size), MAX_SWITCHES, "switches", name)
    check_count(family.links(size), MAX_LINKS, "links", name)
    shape = family.shape(size, seed)
    switches = tuple(f"s{number}" for number in range(1, len(shape.positions) + 1))
    links = tuple(Link(switches[a], switches[b]) for a, b in sorted(shape.links))
    positions = dict(zip(switches, shape.positions, strict=True))
    return Network(name, switches, links, one_host_each(switches), shape.grid, positions)
