"""Turn a network as a file gives it into one that can be planned: simple, connected, and with hosts."""

import logging
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

from p4replica.errors import InputError
from p4replica.topologies.addresses import addressed_hosts, check_addresses
from p4replica.topologies.draft import Demand, Draft, by_number
from p4replica.topologies.fields import UNPRINTABLE, show_some
from p4replica.topologies.limits import MAX_LINKS, MAX_NUMBER, MAX_SWITCHES, check_count
from p4replica.topologies.model import Host, Link, Network, Shape
from p4replica.topologies.parts import largest_part

log = logging.getLogger(__name__)

_Value = TypeVar("_Value")


@dataclass(frozen=True)
class Topology:
    """A network, and what else its source has to say about traffic."""

    network: Network
    left_out: frozenset[str] = frozenset()
    """The switches and hosts that are not connected to the network."""
    demands: Sequence[Demand] = ()
    speed_unit: float | None = None
    has_own_hosts: bool = False
    """Whether the hosts are the source's, and were not added to it."""


def tidy(draft: Draft, name: str, origin: str) -> Topology:
    """Merge parallel links, drop self-loops, and keep the largest connected part.

    The network is called `name` unless its file names it. `origin` names the file in messages.
    """
    _check_size(draft, origin)
    links = _merge(draft.links, draft.directed)
    switches, left_out = _split_off_unconnected(draft.switches, links, origin)
    kept = set(switches)
    hosts = one_host_each(switches, left_out) if draft.hosts is None else draft.hosts
    network = Network(
        name=_printable(draft.name or name),
        switches=switches,
        links=tuple(link for link in links if link.a in kept),
        hosts=tuple(host for host in hosts if host.switch in kept),
        grid=None if left_out else draft.grid,
        positions=_only(kept, draft.positions),
        numbering=_numbering(draft, switches),
        coordinates=_only(kept, draft.coordinates),
    )
    check_addresses(addressed_hosts(network), origin)
    hosts_left_out = [host.name for host in hosts if host.switch not in kept]
    return Topology(network, frozenset(left_out + hosts_left_out), draft.demands, draft.speed_unit, bool(draft.hosts))


def _check_size(draft: Draft, origin: str) -> None:
    if not draft.switches:
        raise InputError(f"{origin}: the network has no switches")
    check_count(len(draft.switches), MAX_SWITCHES, "switches", origin)
    check_count(len(draft.links), MAX_LINKS, "links", origin)


def _split_off_unconnected(
    switches: Sequence[str], links: Iterable[Link], origin: str
) -> tuple[tuple[str, ...], list[str]]:
    """Return the switches of the largest connected part, and the others. Warn if there are any others."""
    largest = largest_part(switches, ((link.a, link.b) for link in links))
    kept = tuple(switch for switch in switches if switch in largest)
    left_out = [switch for switch in switches if switch not in largest]
    if left_out:
        log.warning(
            "%s: the network is not connected; keeping its largest part (%d of %d switches) and leaving out %s",
            *(origin, len(kept), len(switches), show_some(left_out, most=100)),
        )
    return kept, left_out


def _printable(name: str) -> str:
    return UNPRINTABLE.sub(" ", name).strip() or "network"


def _only(kept: set[str], by_switch: Mapping[str, _Value]) -> dict[str, _Value]:
    return {switch: value for switch, value in by_switch.items() if switch in kept}


def _numbering(draft: Draft, kept: Sequence[str]) -> tuple[str, ...]:
    """Return the file's switches in the order of their numbers, or nothing if the kept switches tell that order."""
    numbering = list(draft.numbering) or by_number(draft.switches)
    return () if numbering == by_number(kept) else tuple(numbering)


def one_host_each(switches: Sequence[str], reserved: Iterable[str] = ()) -> tuple[Host, ...]:
    """Put a host hK on the K-th switch. Underscores are added to a name that a switch has, or that is `reserved`."""
    taken = {*switches, *reserved}
    hosts = []
    for number, switch in enumerate(switches, 1):
        name = f"h{number}"
        while name in taken:
            name += "_"
        hosts.append(Host(name, switch))
    return tuple(hosts)


def _merge(links: Iterable[Link], directed: bool) -> list[Link]:
    """Drop self-loops, and make one link of all that join the same two switches."""
    merged: dict[tuple[str, str], Link] = {}
    for link in links:
        ends = (link.b, link.a) if not directed and (link.b, link.a) in merged else (link.a, link.b)
        if ends in merged:
            merged[ends] = _combined(merged[ends], link, _total_rate, min)
        elif link.a != link.b:
            merged[ends] = link
    if directed:
        # The two directions become one link, which promises no more than the worse of them.
        for a, b in list(merged):
            if (a, b) in merged and (b, a) in merged:
                merged[a, b] = _combined(merged[a, b], merged.pop((b, a)), partial(_of_known, min), max)
    return list(merged.values())


def _combined(
    one: Link,
    other: Link,
    rate: Callable[[float | None, float | None], float | None],
    pick: Callable[[float, float], float],
) -> Link:
    """Make one link of two. `rate` combines their capacities and speeds, and `pick` their other figures."""

    def figures(first: Link | Shape, second: Link | Shape) -> dict[str, Any]:
        return {
            "bw": rate(first.bw, second.bw),
            "delay": _of_known(pick, first.delay, second.delay),
            "loss": _of_known(pick, first.loss, second.loss),
        }

    shape = one.shape if one.shape == other.shape == Shape() else Shape(**figures(one.shape, other.shape))
    capacity = rate(one.capacity, other.capacity)
    weight = _of_known(pick, one.weight, other.weight)
    return Link(one.a, one.b, capacity, weight=weight, shape=shape, **figures(one, other))


def _of_known(combine: Callable[[float, float], float], one: float | None, other: float | None) -> float | None:
    """Combine two values, or return the only one that is known."""
    if one is None:
        return other
    return one if other is None else combine(one, other)


def _total_rate(one: float | None, other: float | None) -> float | None:
    """Add the rates of two parallel links. If either has no limit, which is None, then neither has the sum."""
    return None if one is None or other is None else min(one + other, MAX_NUMBER)
