"""The addresses that hosts have, and which host owns each IPv4 address.

hosts = addressed_hosts(scenario.network)
Owners(hosts).owner_of(int(IPv4Address("172.16.5.9")))  # "campus"
"""

from bisect import bisect_right
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from ipaddress import IPv4Address, IPv4Network
from typing import NamedTuple

from p4replica.errors import InputError
from p4replica.topologies.model import Host, Network

DEFAULT_PREFIX_LENGTH = 8
"""That of Mininet, for an address that is given without one."""

OWN_ADDRESS = 33
"""The length of the claim that a host has on its own address, which outranks even a /32 behind another."""

_FIRST_NUMBERED = IPv4Address("10.0.0.0")
_LINK_LOCAL = IPv4Network("169.254.0.0/24")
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

    @property
    def subnet(self) -> IPv4Network:
        """The addresses that the host takes to be on its own link."""
        return IPv4Network((int(self.ip), self.prefix_length), strict=False)


class Claim(NamedTuple):
    """A host's own address or a prefix behind it, and the host with the next shorter prefix that holds this."""

    start: int
    length: int
    host: str
    outer_host: str | None = None

    @property
    def end(self) -> int:
        """The address after its last."""
        return self.start + (1 << max(0, 32 - self.length))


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


def gateway_of(host: AddressedHost) -> IPv4Address:
    """Return a host's gateway. One that was given none has the last address of its subnet that is not its own."""
    if host.gateway:
        return host.gateway
    # A /32 has no other address, and a subnet wider than a /8 may end in loopback or multicast addresses.
    subnet = host.subnet if DEFAULT_PREFIX_LENGTH <= host.prefix_length < 32 else _LINK_LOCAL
    last = subnet.broadcast_address - (0 if subnet.prefixlen == 31 else 1)
    return last - 1 if last == host.ip else last


def check_addresses(hosts: Iterable[AddressedHost], place: str) -> None:
    """Refuse two hosts with one address or one prefix, and a gateway that cannot be. `place` starts the message."""
    by_address: dict[IPv4Address, AddressedHost] = {}
    by_prefix: dict[IPv4Network, AddressedHost] = {}
    for number, host in enumerate(hosts, 1):
        _check_gateway(host, place)
        other = by_address.setdefault(host.ip, host)
        if other is not host:
            is_numbered = _FIRST_NUMBERED < host.ip <= _FIRST_NUMBERED + number
            hint = "; the K-th host has 10.0.0.K unless it is given an `ip`" if is_numbered else ""
            raise InputError(f"{place}: {other.name!r} and {host.name!r} both have the address {host.ip}{hint}")
        for prefix in host.behind:
            other = by_prefix.setdefault(prefix, host)
            if other is not host:
                raise InputError(f"{place}: {prefix} is behind both {other.name!r} and {host.name!r}")


def _check_gateway(host: AddressedHost, place: str) -> None:
    if host.gateway == host.ip:
        raise InputError(f"{place}: the gateway of {host.name!r}, {host.gateway}, is the host's own address")
    if host.gateway and host.prefix_length < 31 and host.gateway == host.subnet.broadcast_address:
        raise InputError(f"{place}: the gateway of {host.name!r}, {host.gateway}, is its subnet's broadcast address")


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


def claims_of(hosts: Iterable[AddressedHost]) -> Iterator[Claim]:
    """Yield the hosts' addresses and prefixes in rising order, each before those that it holds."""
    written = []
    for host in hosts:
        written.append((int(host.ip), OWN_ADDRESS, host.name))
        written += [(int(prefix.network_address), prefix.prefixlen, host.name) for prefix in host.behind]
    around: list[Claim] = []
    for start, length, name in sorted(written):
        while around and around[-1].end <= start:
            around.pop()
        claim = Claim(start, length, name, around[-1].host if around else None)
        around.append(claim)
        yield claim


def _runs(hosts: Iterable[AddressedHost]) -> dict[int, str | None]:
    """Map 0, and each address at which the owner changes, to the owner from there on."""
    claims = list(claims_of(hosts))
    changes: dict[int, str | None] = {0: None}
    # Of the claims that end together the outermost says who follows, and of those that start together the innermost.
    changes |= {claim.end: claim.outer_host for claim in reversed(claims) if claim.end < _ADDRESS_COUNT}
    changes |= {claim.start: claim.host for claim in claims}
    runs: dict[int, str | None] = {}
    for start, owner in sorted(changes.items()):
        if not runs or owner != runs[next(reversed(runs))]:
            runs[start] = owner
    return runs
