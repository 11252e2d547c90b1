"""Collect the links that a reader finds, with their speeds, delays and weights, and hang hosts on their switches."""

import logging
import re
from collections.abc import Callable, Collection, Iterable, Mapping

from p4replica.errors import InputError
from p4replica.topologies.draft import Draft, in_order
from p4replica.topologies.fields import Field, show, show_some
from p4replica.topologies.limits import MAX_LINKS, check_count
from p4replica.topologies.model import Host, Link
from p4replica.topologies.units import milliseconds, percent, speed

# What to divide each attribute by. The Topology Zoo's is in bit/s, which would dwarf any demand.
SPEEDS = {"capacity": 1, "bandwidth": 1, "bw": 1, "linkspeedraw": 1e6}
DELAYS = ("delay", "latency")
WEIGHTS = ("weight", "cost", "metric")
# Mininet hands a delay to tc as it is, and there a bare number is microseconds.
MININET_DELAY_UNIT = "usec"
_LIKE_A_HOST = re.compile(r"h(ost)?[0-9]+")

log = logging.getLogger(__name__)


class Links:
    """Collects the links of one file, and warns once about whatever in them could not be used.

    `hosts` is None for a file that says nothing of hosts. With `speeds`, a link's speed is its capacity too, and one
    that cannot be read is an error. The units are those of bare numbers, and `speed_unit` is in Mbit/s.
    """

    def __init__(
        self,
        origin: str,
        speeds: bool,
        hosts: Collection[str] | None = None,
        delay_unit: str = "ms",
        speed_unit: float = 1,
    ) -> None:
        self._origin = origin
        self._speeds = speeds
        self._hosts = None if hosts is None else dict.fromkeys(hosts)
        self._delay_unit = delay_unit
        self._speed_unit = speed_unit
        self._homes: dict[str, str] = {}
        self._spare: dict[str, None] = {}
        self._unusable: list[str] = []
        self._unitless: Field | None = None
        self.found: list[Link] = []

    def add(self, a: str, b: str, link: Field) -> None:
        """Link two nodes. Where `link` is a mapping, it holds their link's attributes."""
        if self._hosts and (a in self._hosts or b in self._hosts):
            self._attach_host(a, b, link, self._hosts)
            return
        attributes = link.entries() if link.is_mapping and link.value else {}
        given = {key.lower(): field for key, field in attributes.items() if not _is_blank(field)}
        delay = self._optional(given, DELAYS, self._delay)
        weight = self._optional(given, WEIGHTS, Field.number)
        loss = self._optional(given, ("loss",), percent)
        capacity, bw = self._speed(given)
        self.found.append(Link(a, b, capacity, delay, weight, bw, loss))
        check_count(len(self.found), MAX_LINKS, "links", self._origin)

    def draft(self, switches: Iterable[str], *, directed: bool = False) -> Draft:
        """Return the network of these switches, in this order, with the links and hosts collected so far."""
        self._warn_of_values()
        if self._hosts is None:
            self._warn_of_likely_hosts()
            return Draft(list(switches), self.found, None, directed=directed)
        if self._spare:
            log.warning("%s: a host has one link, so %s", self._origin, show_some(self._spare))
        loose = [host for host in self._hosts if host not in self._homes]
        if loose:
            log.warning("%s: leaving out hosts without a link: %s", self._origin, show_some(loose))
        hosts = [Host(host, self._homes[host]) for host in in_order(self._hosts) if host in self._homes]
        return Draft(list(switches), self.found, hosts, directed=directed)

    def _attach_host(self, a: str, b: str, link: Field, hosts: Collection[str]) -> None:
        """Hang the end that is a host on the other end. A host keeps the first switch that it is linked to."""
        host, switch = (a, b) if a in hosts else (b, a)
        if switch in hosts:
            raise link.error(f"the link joins two hosts, {show(a)} and {show(b)}; a host hangs on a switch")
        if self._homes.setdefault(host, switch) != switch:
            self._spare[f"{host} stays on {self._homes[host]} and is not linked to {switch}"] = None

    def _warn_of_values(self) -> None:
        if self._unusable:
            log.warning("%s; leaving out %d such delays or weights", self._unusable[0], len(self._unusable))
        bare = self._unitless
        if bare:
            log.warning("%s: %s has no unit, so it is microseconds, as in Mininet", bare.place, show(bare.value))

    def _warn_of_likely_hosts(self) -> None:
        leaves = self._named_like_hosts()
        if leaves:
            hint = "a scenario file's 'hosts' says which nodes are hosts"
            log.warning("%s: reading %s as switches; %s", self._origin, show_some(leaves, most=4), hint)

    def _named_like_hosts(self) -> list[str]:
        nodes = {end for link in self.found for end in (link.a, link.b)}
        neighbours: dict[str, set[str]] = {node: set() for node in nodes if _LIKE_A_HOST.fullmatch(node)}
        for link in self.found if neighbours else ():
            neighbours.get(link.a, set()).add(link.b)
            neighbours.get(link.b, set()).add(link.a)
        return sorted(node for node, others in neighbours.items() if len(others) == 1)

    def _delay(self, field: Field) -> float:
        delay = milliseconds(field, self._delay_unit)
        if delay and self._delay_unit == MININET_DELAY_UNIT and str(field.value).strip()[-1].isdigit():
            self._unitless = self._unitless or field
        return delay

    def _speed(self, given: Mapping[str, Field]) -> tuple[float | None, float | None]:
        """Return a link's speed twice: as a capacity in the file's own unit, and in Mbit/s."""
        for key, divisor in SPEEDS.items():
            if key in given:
                try:
                    capacity = speed(given[key]) if self._speeds else None
                    return capacity and capacity / divisor, (speed(given[key], self._speed_unit) or 0) / divisor or None
                except InputError:
                    if self._speeds:
                        raise
                    break
        return None, None

    def _optional(
        self, given: Mapping[str, Field], keys: Iterable[str], read: Callable[[Field], float]
    ) -> float | None:
        """Read the first of `keys` that is given. A value that cannot be read costs only a warning.

        A network is of use without its delays and weights, and a graph may mean something else by those words.
        """
        for key in keys:
            if key in given:
                try:
                    return read(given[key])
                except InputError as error:
                    self._unusable.append(str(error))
                    break
        return None


def _is_blank(field: Field) -> bool:
    return field.is_null or (isinstance(field.value, str) and not field.value)
