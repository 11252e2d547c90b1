"""What is plugged in where: the switches that a controller is given, their hosts, and the ports of their links."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from ipaddress import IPv4Address
from pathlib import Path
from typing import NamedTuple

from p4replica.errors import InputError
from p4replica.topologies.model import Flow, Scenario, numbered_address
from p4replica.topologies.policies import with_chains
from p4replica.topologies.services import SCAN, TCP, UDP

FIRST_FLOW_PORT = 20000
PORT_BLOCK = 1024
"""A flow that gives no source port sends from a block of this many, below those that kernels choose."""

LinkPorts = Mapping[tuple[str, str], int]
"""For each directed link, the port that it leaves by."""


@dataclass(frozen=True)
class HostPort:
    """A host, where it is plugged in, and its addresses."""

    name: str
    switch: str
    port: int
    ip: IPv4Address
    mac: int


@dataclass(frozen=True)
class Tls:
    """PEM files: the authority to trust (None for the system's), and the client's own certificate and key."""

    ca: Path | None = None
    cert: Path | None = None
    key: Path | None = None


@dataclass(frozen=True)
class SwitchAccess:
    """How to reach a switch, and what is known of its ports without asking it."""

    name: str
    address: str
    device_id: int
    hosts: tuple[HostPort, ...]
    ports: tuple[int, ...]
    """The ports that may lead to other switches."""
    ticker: bool = False
    """Whether a ticker hangs on its tick port. If not, the controller ticks by packet-out."""
    tls: Tls | None = None


class Service(NamedTuple):
    """Some of the packets between two hosts, given by protocol and ports. None stands for any."""

    proto: int | None = None
    dport: int | None = None
    sport: int | None = None
    sports: int = 1
    """The number of source ports, counted from `sport`."""
    own_port: bool = False
    """Whether a port was chosen for the flow, to tell its packets from another flow's."""

    @property
    def priority(self) -> int:
        """The priority of its table entry. Each trait outweighs all those before it together."""
        priority = 1
        if self.proto is not None:
            priority += 1
        if self.sport is not None:
            priority += 2
        if self.dport is not None:
            priority += 4
        if self.own_port:
            priority += 8
        if self.sports > 1:
            priority += 16
        return priority


_ANY = Service()


@dataclass(frozen=True)
class FlowEnds:
    """The hosts of a flow, the ports that an emulation gives its packets, and the packets that take its route."""

    src: HostPort
    dst: HostPort
    dst_port: int
    src_port: int = PORT_BLOCK
    service: Service = _ANY

    @property
    def first(self) -> bool:
        """Whether it takes whatever the other flows between its hosts do not."""
        return self.service == _ANY


def numbered_host(name: str, switch: str, port: int, number: int) -> HostPort:
    """The host that Mininet would give this number: 10.0.0.1 and 00:00:00:00:00:01 for the first."""
    return HostPort(name, switch, port, IPv4Address(numbered_address(number)), number)


def mac_text(mac: int) -> str:
    """A MAC address in the usual form, such as 00:00:00:00:00:01."""
    return mac.to_bytes(6, "big").hex(":")


def all_hosts(switches: Iterable[SwitchAccess]) -> list[HostPort]:
    """The hosts of all these switches, in the switches' order."""
    return [host for switch in switches for host in switch.hosts]


def flow_ends(flows: Iterable[Flow], hosts: Iterable[HostPort]) -> Iterator[FlowEnds | None]:
    """The ends of each flow in turn, or None for one that lacks a host at either end."""
    by_place: dict[tuple[str, str | None], HostPort] = {}
    for host in hosts:
        by_place.setdefault((host.switch, None), host)
        by_place[host.switch, host.name] = host
    between: defaultdict[tuple[str, str], list[Flow]] = defaultdict(list)
    pairs: list[tuple[HostPort, HostPort] | None] = []
    for flow in flows:
        src = by_place.get((flow.src, flow.src_host))
        dst = by_place.get((flow.dst, flow.dst_host))
        if src is None or dst is None or src is dst:
            pairs.append(None)
        else:
            pairs.append((src, dst))
            between[src.name, dst.name].append(flow)
    shares = {names: iter(_share_out(sharing)) for names, sharing in between.items()}
    for pair in pairs:
        if pair is None:
            yield None
        else:
            src, dst = pair
            dst_port, src_port, service = next(shares[src.name, dst.name])
            yield FlowEnds(src, dst, dst_port, src_port, service)


def _share_out(flows: Sequence[Flow]) -> list[tuple[int, int, Service]]:
    """The destination port, the source port and the service of each flow between two hosts.

    A flow has all packets of its service, unless another flow would then get its packets or lose its own.
    """
    asked = [Service(flow.proto, flow.dport, flow.sport) for flow in flows]
    different = set(asked)
    taken = set()
    shares = []
    for number, (flow, whole) in enumerate(zip(flows, asked, strict=True)):
        dport = FIRST_FLOW_PORT + number if flow.dport is None else flow.dport
        sport = PORT_BLOCK * (1 + number % 31) if flow.sport is None else flow.sport
        stronger = (other for other in different if other.priority > whole.priority)
        captured = flow.demand and any(_matches(other, flow, dport, sport) for other in stronger)
        service = _narrowed(whole, flow, dport, sport) if captured or whole in taken else whole
        taken.add(service)
        shares.append((dport, sport, service))
    return shares


def _matches(service: Service, flow: Flow, dport: int, sport: int) -> bool:
    """Whether a service covers packets that a flow sends with these ports. A scan goes to any destination port."""
    return (
        service.proto in (None, flow.proto or UDP)
        and service.sport in (None, sport)
        and (service.dport in (None, dport) or flow.pattern == SCAN)
    )


def _narrowed(service: Service, flow: Flow, dport: int, sport: int) -> Service:
    """The service cut down to a port of the flow's own, if the flow leaves one of its ports open to choice."""
    if flow.proto not in (None, TCP, UDP):
        return service
    if flow.dport is None and flow.pattern != SCAN:
        return service._replace(dport=dport, own_port=True)
    if flow.sport is None:
        return service._replace(sport=sport, sports=PORT_BLOCK, own_port=True)
    return service


def with_addresses(scenario: Scenario, hosts: Iterable[HostPort]) -> Scenario:
    """The scenario with its policy's hosts at their real addresses, and with the chains that follow from those."""
    if not scenario.policy:
        return scenario
    addresses: dict[str, int] = {}
    on_switch: defaultdict[str, list[HostPort]] = defaultdict(list)
    for host in hosts:
        addresses[host.name] = int(host.ip)
        on_switch[host.switch].append(host)
    # The switches file may give a host another name, and it then goes by its place on its switch.
    for listed in scenario.network.hosts:
        if on_switch[listed.switch]:
            addresses.setdefault(listed.name, int(on_switch[listed.switch].pop(0).ip))
    return with_chains(scenario, addresses.items())


def check_hosts(first: Scenario, later: Scenario, hosts: Iterable[HostPort]) -> None:
    """Refuse a later scenario whose host names may no longer mean the ports that the first matched them to."""
    advice = "hosts are matched to ports when the controller starts, so restart it for that"
    ends = dict.fromkeys(end for flow in later.flows for end in ((flow.src, flow.src_host), (flow.dst, flow.dst_host)))
    before = _host_names(first)
    for switch, now in _host_names(later).items():
        moved = _moved_host(before[switch], now, first_is_meant=(switch, None) in ends)
        if moved is not None:
            raise InputError(f"host {moved!r} has another place among the hosts of {switch!r}; {advice}")
    known = {(host.switch, host.name) for host in hosts}
    known |= {(host.switch, host.name) for host in first.network.hosts}
    for switch, name in ends:
        if name is not None and (switch, name) not in known:
            raise InputError(f"switch {switch!r} has no port for a host {name!r}; {advice}")


def _host_names(scenario: Scenario) -> defaultdict[str, list[str]]:
    """The hosts of each switch, in the scenario's order."""
    names: defaultdict[str, list[str]] = defaultdict(list)
    for host in scenario.network.hosts:
        names[host.switch].append(host.name)
    return names


def _moved_host(before: list[str], now: list[str], first_is_meant: bool) -> str | None:
    """A host of one switch whose new place in the list leaves its port in doubt, if there is one.

    With hosts only taken out, each name keeps its port. But a flow that names no host means the switch's first.
    """
    shifted = [name for at, name in enumerate(now) if name in before and before.index(name) != at]
    if not shifted:
        return None
    only_fewer = now == [name for name in before if name in now]
    has_other_first = first_is_meant and now[0] in shifted
    return None if only_fewer and not has_other_first else shifted[0]
