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
    """Some of the packets between two hosts. None stands for any."""

    proto: int | None = None
    dport: int | None = None
    sport: int | None = None
    sports: int = 1
    """How many, from `sport` on."""
    own_port: bool = False
    """Whether a port was chosen for the flow, to tell its packets from another flow's."""

    @property
    def priority(self) -> int:
        given = (self.proto is not None) + 2 * (self.sport is not None) + 4 * (self.dport is not None)
        return 1 + given + 8 * self.own_port + 16 * (self.sports > 1)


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
    return mac.to_bytes(6, "big").hex(":")


def all_hosts(switches: Iterable[SwitchAccess]) -> list[HostPort]:
    return [host for switch in switches for host in switch.hosts]


def flow_ends(flows: Iterable[Flow], hosts: Iterable[HostPort]) -> Iterator[FlowEnds | None]:
    """The ends of each flow in turn, or None for one that lacks a host at either end."""
    by_place: dict[tuple[str, str | None], HostPort] = {}
    for host in hosts:
        by_place.setdefault((host.switch, None), host)
        by_place[host.switch, host.name] = host
    flows = list(flows)
    between: defaultdict[tuple[str, str], list[Flow]] = defaultdict(list)
    places: list[tuple[HostPort, HostPort, int] | None] = []
    for flow in flows:
        src, dst = by_place.get((flow.src, flow.src_host)), by_place.get((flow.dst, flow.dst_host))
        if src is None or dst is None or src is dst:
            places.append(None)
        else:
            places.append((src, dst, len(between[src.name, dst.name])))
            between[src.name, dst.name].append(flow)
    shares = {pair: _share_out(sharing) for pair, sharing in between.items()}
    for place in places:
        yield place and FlowEnds(place[0], place[1], *shares[place[0].name, place[1].name][place[2]])


def _share_out(flows: Sequence[Flow]) -> list[tuple[int, int, Service]]:
    """The ports and the service of each flow between two hosts.

    A flow has all packets of its service, unless another flow would then get its packets or lose its own.
    """
    services = [Service(flow.proto, flow.dport, flow.sport) for flow in flows]
    different, taken, shares = set(services), set(), []
    for number, (flow, whole) in enumerate(zip(flows, services, strict=True)):
        dport = FIRST_FLOW_PORT + number if flow.dport is None else flow.dport
        sport = PORT_BLOCK * (1 + number % 31) if flow.sport is None else flow.sport
        captured = flow.demand and any(
            other.priority > whole.priority
            and other.proto in (None, flow.proto or UDP)
            and other.sport in (None, sport)
            and (other.dport in (None, dport) or flow.pattern == SCAN)
            for other in (different if len(different) > 1 else ())
        )
        service = whole
        if (captured or whole in taken) and flow.proto in (None, TCP, UDP):
            if flow.dport is None and flow.pattern != SCAN:
                service = whole._replace(dport=dport, own_port=True)
            elif flow.sport is None:
                service = whole._replace(sport=sport, sports=PORT_BLOCK, own_port=True)
        taken.add(service)
        shares.append((dport, sport, service))
    return shares


def with_addresses(scenario: Scenario, hosts: Iterable[HostPort]) -> Scenario:
    """With its policy's hosts at the addresses that they really have, and the chains that follow from those."""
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
    """Refuse a scenario whose names may no longer mean the ports that they were matched to by the first."""
    advice = "hosts are matched to ports when the controller starts, so restart it for that"
    before: defaultdict[str, list[str]] = defaultdict(list)
    after: defaultdict[str, list[str]] = defaultdict(list)
    for scenario, names in (first, before), (later, after):
        for host in scenario.network.hosts:
            names[host.switch].append(host.name)
    ends = dict.fromkeys(end for f in later.flows for end in ((f.src, f.src_host), (f.dst, f.dst_host)))
    for switch, now in after.items():
        shifted = [name for at, name in enumerate(now) if name in before[switch] and before[switch].index(name) != at]
        # With hosts only taken out, each name keeps its port. But a flow that names none means the first.
        only_fewer = now == [name for name in before[switch] if name in now]
        if shifted and not (only_fewer and (now[0] not in shifted or (switch, None) not in ends)):
            raise InputError(f"host {shifted[0]!r} has another place among the hosts of {switch!r}; {advice}")
    known = {(h.switch, h.name) for h in hosts} | {(h.switch, h.name) for h in first.network.hosts}
    for switch, name in ends:
        if name is not None and (switch, name) not in known:
            raise InputError(f"switch {switch!r} has no port for a host {name!r}; {advice}")
