"""Collect the links that a reader finds, with their speeds, delays and weights, and hang hosts on their switches."""

import logging
import re
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

from p4replica.errors import InputError
from p4replica.topologies.draft import Draft, in_order
from p4replica.topologies.fields import Field, show, show_some
from p4replica.topologies.formats.headings import (
    delay_unit_in,
    figure_measured_in,
    link_speed_unit_in,
    quantity_of,
)
from p4replica.topologies.limits import MAX_LINKS, MAX_NUMBER, check_count
from p4replica.topologies.model import Host, Link
from p4replica.topologies.units import SPEED, milliseconds, percent, speed

# Of a link's several names for one thing, these go first. The Topology Zoo's raw speed is in bit/s.
_RAW_SPEED = "linkspeedraw"
_PREFERRED = ("capacity", "bandwidth", "bw", _RAW_SPEED, "delay", "latency", "weight", "cost", "metric")
# Mininet hands a delay to tc as it is, and there a bare number is microseconds.
MININET_DELAY_UNIT = "usec"
_LIKE_A_HOST = re.compile(r"h(ost)?[0-9]+")

log = logging.getLogger(__name__)


class _Figure(NamedTuple):
    """A link's speed, delay, weight or loss, the name that it stands under, and the field of its unit."""

    field: Field
    name: str
    unit: Field | None


class Links:
    """Collects the links of one file, and warns once about whatever in them could not be used.

    `hosts` is None for a file that says nothing of hosts. With `speeds`, a link's speed is its capacity too, and one
    that cannot be read is an error. The units are those of bare numbers, and `speed_unit` is in Mbit/s.
    The `shared` attributes of the whole graph may name units too.
    """

    def __init__(
        self,
        origin: str,
        speeds: bool,
        hosts: Collection[str] | None = None,
        delay_unit: str = "ms",
        speed_unit: float | None = None,
        shared: Field | None = None,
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
        self._unread: dict[str, None] = {}
        self._shared_units = self._units_among(_given(shared)) if shared else {}
        self._has_bare_speeds = False
        self.found: list[Link] = []

    def add(self, a: str, b: str, link: Field) -> None:
        """Link two nodes. Where `link` is a mapping, it holds their link's attributes."""
        if self._hosts and (a in self._hosts or b in self._hosts):
            self._attach_host(a, b, link, self._hosts)
            return
        figures = self._figures(_given(link))
        delay = self._optional(figures.get("delay"), self._delay)
        weight = self._optional(figures.get("weight"), lambda figure: figure.field.number())
        loss = self._optional(figures.get("loss"), lambda figure: percent(figure.field))
        capacity, bw = self._speed(figures.get("capacity"))
        self.found.append(Link(a, b, capacity, delay, weight, bw, loss))
        check_count(len(self.found), MAX_LINKS, "links", self._origin)

    def draft(self, switches: Iterable[str], *, directed: bool = False) -> Draft:
        """Return the network of these switches, in this order, with the links and hosts collected so far."""
        self._warn_of_values()
        has_capacities = any(link.capacity is not None for link in self.found)
        unit = self._speed_unit if self._has_bare_speeds else self._speed_unit or 1
        draft = Draft(list(switches), self.found, directed=directed, speed_unit=unit if has_capacities else None)
        if self._hosts is None:
            self._warn_of_likely_hosts()
            return draft
        if self._spare:
            log.warning("%s: a host has one link, so %s", self._origin, show_some(self._spare))
        loose = [host for host in self._hosts if host not in self._homes]
        if loose:
            log.warning("%s: leaving out hosts without a link: %s", self._origin, show_some(loose))
        hosts = [Host(host, self._homes[host]) for host in in_order(self._hosts) if host in self._homes]
        return replace(draft, hosts=hosts)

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
        if self._unread:
            hint = "a link's figures are read from 'capacity', 'delay' and 'weight'"
            log.warning("%s: ignoring the fields %s; %s", self._origin, show_some(self._unread, most=8), hint)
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

    def _figures(self, given: Mapping[str, Field]) -> dict[str, _Figure]:
        """Pick a link's figures out of its attributes, and note those that might have been one that it lacks."""
        if not given:
            return {}
        names, doubtful = _figure_names(tuple(given))
        self._unread |= {show(name): None for name, key in doubtful.items() if self._speeds or key != "capacity"}
        units = self._shared_units | self._units_among(given)
        return {key: _Figure(given[name], name, units.get(key)) for key, name in names.items()}

    def _units_among(self, attributes: Mapping[str, Field]) -> dict[str, Field]:
        """Return the fields such as `bandwidthUnits` by their figures, and note other fields that may hold a unit."""
        units = {}
        for name, field in attributes.items():
            quantity = quantity_of(name)
            if quantity and quantity.is_unit and quantity.is_plain:
                is_bare = name.lower().startswith("unit")
                key = figure_measured_in(str(field.value)) if is_bare else quantity.key
                if key:
                    units[key] = field
                else:
                    self._unread[show(name)] = None
            elif self._speeds and _is_speed_unit(field.value):
                self._unread[show(name)] = None
        return units

    def _delay(self, figure: _Figure) -> float:
        field = figure.field
        unit = delay_unit_in(figure.name)
        if figure.unit and not unit:
            unit = delay_unit_in(str(figure.unit.value))
            if unit is None:
                raise figure.unit.expected("a unit of time, such as ms")
        delay = milliseconds(field, unit or self._delay_unit)
        if delay and not unit and self._delay_unit == MININET_DELAY_UNIT and str(field.value).strip()[-1].isdigit():
            self._unitless = self._unitless or field
        return delay

    def _speed(self, figure: _Figure | None) -> tuple[float | None, float | None]:
        """Return a link's speed twice: as a capacity in the file's own unit, and in Mbit/s."""
        if figure is None:
            return None, None
        try:
            unit = _own_speed_unit(figure)
            amount = speed(figure.field)
        except InputError:
            if self._speeds:
                raise
            return None, None
        if amount is None:
            return None, None
        files_unit = self._speed_unit or 1
        self._has_bare_speeds |= unit is None
        megabits = _times(amount, unit or files_unit)
        capacity = amount if unit is None else megabits / files_unit
        return capacity if self._speeds else None, megabits or None

    def _optional(self, figure: _Figure | None, read: Callable[[_Figure], float]) -> float | None:
        """Read a figure if it is given. A value that cannot be read costs only a warning.

        A network is of use without its delays and weights, and a graph may mean something else by those words.
        """
        try:
            return read(figure) if figure else None
        except InputError as error:
            self._unusable.append(str(error))
            return None


def _given(link: Field) -> dict[str, Field]:
    """The attributes that are not blank."""
    attributes = link.entries() if link.is_mapping and link.value else {}
    return {name: field for name, field in attributes.items() if not _is_blank(field)}


@lru_cache(maxsize=256)
def _figure_names(names: tuple[str, ...]) -> tuple[dict[str, str], dict[str, str]]:
    """Return the attribute to read for each figure, and the figure that each doubtful attribute may stand for."""
    preference = {name: place for place, name in enumerate(_PREFERRED)}
    chosen: dict[str, str] = {}
    doubtful = {}
    for name in sorted(names, key=lambda name: preference.get(name.lower(), len(preference))):
        quantity = quantity_of(name)
        if name.lower() == "loss":
            chosen["loss"] = name
        elif quantity and not quantity.is_unit:
            if quantity.is_plain or name.lower() == _RAW_SPEED:
                chosen.setdefault(quantity.key, name)
            else:
                doubtful[name] = quantity.key
    return chosen, {name: key for name, key in doubtful.items() if key not in chosen}


def _is_speed_unit(value: object) -> bool:
    """Whether a value is a unit such as "Gb/s". A lone "M" may be anything."""
    return isinstance(value, str) and len(value) > 2 and figure_measured_in(value) == "capacity"


def _own_speed_unit(figure: _Figure) -> float | None:
    """The unit in Mbit/s that a link names for its speed: with the number, in the attribute's name, or beside it."""
    if isinstance(figure.field.value, str) and SPEED.fullmatch(figure.field.value.strip()):
        return 1
    if figure.name.lower() == _RAW_SPEED:
        return 1e-6
    unit = link_speed_unit_in(figure.name)
    if unit or figure.unit is None:
        return unit
    unit = link_speed_unit_in(str(figure.unit.value))
    if unit is None:
        raise figure.unit.expected("a unit of speed, such as Mbps or Gb/s")
    return unit


def _times(amount: float, unit: float) -> float:
    # Dividing keeps 155,000,000 bit/s at 155 Mbit/s, which multiplying by 0.000001 would not.
    return min(amount * unit if unit >= 1 else amount / round(1 / unit), MAX_NUMBER)


def _is_blank(field: Field) -> bool:
    return field.is_null or (isinstance(field.value, str) and not field.value)
