"""The addresses that hosts have, and which host owns each IPv4 address.

hosts = addressed_hosts(scenario.network)
Owners(hosts).owner_of(int(IPv4Address("172.16.5.9")))  # "campus"
"""

from bisect import bisect_right
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from ipaddress import IPv4Address, IPv4Network

from p4replica.errors import InputError
from p4replica.topologies.model import Host, Network

DEFAULT_PREFIX_LENGTH = 8
"""That of Mininet, for an address that is given without one."""

_FIRST_NUMBERED = IPv4Address("10.0.0.0")
_ADDRESS_COUNT = 2**32

Range = tuple[int, int]
"""The first and the last of a run of addresses."""


@dataclass(frozen=True, kw_only=True)
class AddressedHost:
    """A host with the addresses that it runs with: its own where it has them, and otherwise Mininet's."""

    name: str
    switch: str
    ip: IPv4Address
    mac: int
    prefix_length: int = DEFAULT_PREFIX_LENGTH
    gateway: IPv4Address | None = None
    behind: tuple[IPv4Network, ...] = ()


def addressed_hosts(network: Network) -> list[AddressedHost]:
    """Return a network's hosts, in its order, with their defaults filled in."""
    return [addressed(host, number) for number, host in enumerate(network.hosts, 1)]


def addressed(host: Host, number: int) -> AddressedHost:
    """Fill in what a host lacks as Mininet would: 10.0.0.1/8 and 00:00:00:00:00:01 for the host number 1."""
    return AddressedHost(
        name=host.name,
        switch=host.switch,
        ip=host.ip.ip if host.ip else _FIRST_NUMBERED + number,
        mac=number if host.mac is None else host.mac,
        prefix_length=host.ip.network.prefixlen if host.ip else DEFAULT_PREFIX_LENGTH,
        gateway=host.gateway,
        behind=host.behind,
    )


def check_addresses(hosts: Iterable[AddressedHost], place: str) -> None:
    """Refuse two hosts with one address, or with the same prefix behind them. `place` starts the message."""
    by_address: dict[IPv4Address, AddressedHost] = {}
    by_prefix: dict[IPv4Network, AddressedHost] = {}
    for number, host in enumerate(hosts, 1):
        other = by_address.setdefault(host.ip, host)
        if other is not host:
            is_numbered = _FIRST_NUMBERED < host.ip <= _FIRST_NUMBERED + number
            hint = "; the K-th host has 10.0.0.K unless it is given an `ip`" if is_numbered else ""
            raise InputError(f"{place}: {other.name!r} and {host.name!r} both have the address {host.ip}{hint}")
        for prefix in host.behind:
            other = by_prefix.setdefault(prefix, host)
            if other is not host:
                raise InputError(f"{place}: {prefix} is behind both {other.name!r} and {host.name!r}")


class Owners:
    """Knows the owner of each address: the host that has it, or else the one with the longest prefix that holds it."""

    def __init__(self, hosts: Iterable[AddressedHost]) -> None:
        runs = _runs(hosts)
        self.starts: list[int] = list(runs)
        """The addresses at which the owner changes, in rising order. The first is 0."""
        self.names: list[str | None] = list(runs.values())
        """The owner from each of `starts` on, or None where there is none."""

    def owner_of(self, address: int) -> str | None:
        """Return the name of the host that owns an address, if any does."""
        return self.names[bisect_right(self.starts, address) - 1]

    def ranges(self) -> Iterator[tuple[str | None, Range]]:
        """Yield each longest run of addresses with one owner, or with none, in rising order."""
        ends = [*self.starts[1:], _ADDRESS_COUNT]
        for name, start, end in zip(self.names, self.starts, ends, strict=True):
            yield name, (start, end - 1)


def _runs(hosts: Iterable[AddressedHost]) -> dict[int, str | None]:
    """Map 0, and each address at which the owner changes, to the owner from there on."""
    changes: dict[int, str | None] = {0: None}
    # The claims that hold the address reached so far, outermost first. Each is the address after it, and its host.
    around: list[tuple[int, str | None]] = [(_ADDRESS_COUNT + 1, None)]
    for start, length, name in [*sorted(_claims(hosts)), (_ADDRESS_COUNT, 32, "")]:
        while around[-1][0] <= start:
            end, _ = around.pop()
            changes[end] = around[-1][1]
        around.append((start + 2 ** max(0, 32 - length), name))
        changes[start] = name
    del changes[_ADDRESS_COUNT]
    runs: dict[int, str | None] = {}
    for start, owner in changes.items():
        if not runs or owner != runs[next(reversed(runs))]:
            runs[start] = owner
    return runs


def _claims(hosts: Iterable[AddressedHost]) -> Iterator[tuple[int, int, str]]:
    """Yield the first address, the length and the host of each prefix. A host's own address outranks even a /32."""
    for host in hosts:
        yield int(host.ip), 33, host.name
        for prefix in host.behind:
            yield int(prefix.network_address), prefix.prefixlen, host.name
