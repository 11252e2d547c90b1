"""Turn a network as a file gives it into one that can be planned: simple, connected, and with hosts."""

import logging
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

from p4replica.errors import InputError
from p4replica.topologies.draft import Demand, Draft, by_number
from p4replica.topologies.fields import UNPRINTABLE, show_some
from p4replica.topologies.limits import MAX_LINKS, MAX_NUMBER, MAX_SWITCHES, check_count
from p4replica.topologies.model import Host, Link, Network, Shape
from p4replica.topologies.parts import Parts


@dataclass(frozen=True)
class Topology:
    """A network, and what else its source has to say about traffic."""

    network: Network
    left_out: frozenset[str] = frozenset()
    """The switches and hosts that are not connected to the network."""
    demands: Sequence[Demand] = ()
    speed_unit: float | None = None


def tidy(draft: Draft, name: str, origin: str) -> Topology:
    """Merge parallel links, drop self-loops, and keep the largest connected part."""
    if not draft.switches:
        raise InputError(f"{origin}: the network has no switches")
    check_count(len(draft.switches), MAX_SWITCHES, "switches", origin)
    check_count(len(draft.links), MAX_LINKS, "links", origin)
    links = _merge(draft.links, draft.directed)
    parts = Parts(draft.switches)
    for link in links:
        parts.join(link.a, link.b)
    kept = parts.largest_first()[0]
    switches = tuple(switch for switch in draft.switches if switch in kept)
    left_out = [switch for switch in draft.switches if switch not in kept]
    if left_out:
        logging.getLogger(__name__).warning(
            "%s: the network is not connected; keeping its largest part (%d of %d switches) and leaving out %s",
            *(origin, len(switches), len(draft.switches), show_some(left_out, most=100)),
        )
    hosts = one_host_each(switches, left_out) if draft.hosts is None else draft.hosts
    numbering = list(draft.numbering) or by_number(draft.switches)
    network = Network(
        UNPRINTABLE.sub(" ", draft.name or name).strip() or "network",
        switches,
        tuple(link for link in links if link.a in kept),
        tuple(host for host in hosts if host.switch in kept),
        None if left_out else draft.grid,
        {switch: position for switch, position in draft.positions.items() if switch in kept},
        () if numbering == by_number(switches) else tuple(numbering),
        {switch: point for switch, point in draft.coordinates.items() if switch in kept},
    )
    left_out += [host.name for host in hosts if host.switch not in kept]
    return Topology(network, frozenset(left_out), draft.demands, draft.speed_unit)


def one_host_each(switches: Sequence[str], reserved: Iterable[str] = ()) -> tuple[Host, ...]:
    """Host hK on the K-th switch, with underscores added where a switch has that name."""
    taken = {*switches, *reserved}
    hosts = []
    for number, switch in enumerate(switches, 1):
        name = f"h{number}"
        while name in taken:
            name += "_"
        hosts.append(Host(name, switch))
    return tuple(hosts)


def _merge(links: Iterable[Link], directed: bool) -> list[Link]:
    merged: dict[tuple[str, str], Link] = {}
    for link in links:
        ends = (link.b, link.a) if not directed and (link.b, link.a) in merged else (link.a, link.b)
        if first := merged.get(ends):
            merged[ends] = _combined(first, link, _together, min)
        elif link.a != link.b:
            merged[ends] = link
    # The two directions of a directed graph become one link, which promises no more than the worse of them.
    for a, b in list(merged) if directed else []:
        if (a, b) in merged and (b, a) in merged:
            merged[a, b] = _combined(merged[a, b], merged.pop((b, a)), partial(_of, min), max)
    return list(merged.values())


def _combined(
    one: Link,
    other: Link,
    rate: Callable[[float | None, float | None], float | None],
    pick: Callable[[float, float], float],
) -> Link:
    """`rate` combines capacities and speeds, and `pick` all else."""

    def figures(x: Link | Shape, y: Link | Shape) -> dict[str, Any]:
        return {"bw": rate(x.bw, y.bw), "delay": _of(pick, x.delay, y.delay), "loss": _of(pick, x.loss, y.loss)}

    shape = one.shape if one.shape == other.shape == Shape() else Shape(**figures(one.shape, other.shape))
    capacity, weight = rate(one.capacity, other.capacity), _of(pick, one.weight, other.weight)
    return Link(one.a, one.b, capacity, weight=weight, shape=shape, **figures(one, other))


def _of(combine: Callable[[float, float], float], one: float | None, other: float | None) -> float | None:
    """Both values combined, or the one that is known."""
    return other if one is None else one if other is None else combine(one, other)


def _together(one: float | None, other: float | None) -> float | None:
    """None is no limit."""
    return None if one is None or other is None else min(one + other, MAX_NUMBER)
