"""What is plugged in where: the switches that a controller is given, their hosts, and the ports of their links."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from ipaddress import ip_address
from pathlib import Path
from typing import Any, NamedTuple

from p4replica.errors import InputError
from p4replica.topologies.addresses import AddressedHost, addressed
from p4replica.topologies.model import Flow, Host, Network, Scenario
from p4replica.topologies.policies import with_chains
from p4replica.topologies.services import SCAN, TCP, UDP

FIRST_FLOW_PORT = 20000
PORT_BLOCK = 1024
"""A flow that gives no source port sends from a block of this many, below those that kernels choose."""

LinkPorts = Mapping[tuple[str, str], int]
"""For each directed link, the port that it leaves by."""


@dataclass(frozen=True, kw_only=True)
class HostPort(AddressedHost):
    """A host with its addresses, and where it is plugged in. `plugged_in` makes one."""

    port: int
    number: int
    """Its place among the hosts of the first scenario, counted from 1, from which its default addresses follow."""
    listed: Mapping[str, Any] = field(compare=False)
    """The addresses that a switches file gives it, as fields of a Host. They win over any scenario's."""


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


def is_local(address: str) -> bool:
    """Whether HOST:PORT or unix:PATH is on this machine."""
    host = address.rpartition(":")[0].rpartition("/")[2].removeprefix("ipv4:").removeprefix("ipv6:").strip("[]")
    try:
        number = ip_address(host)
    except ValueError:
        return address.startswith(("unix:", "unix-abstract:")) or f".{host.lower().rstrip('.')}".endswith(".localhost")
    number = getattr(number, "ipv4_mapped", None) or number
    return number.is_loopback or number.is_unspecified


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


def plugged_in(host: Host, port: int, number: int, listed: Mapping[str, Any] | None = None) -> HostPort:
    """Put a host on a port. What neither it nor a switches file has `listed` comes from its number, as in Mininet."""
    listed = listed or {}
    return HostPort(**vars(addressed(replace(host, **listed), number)), port=port, number=number, listed=listed)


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


def readdressed(hosts: Sequence[HostPort], network: Network) -> list[HostPort]:
    """The hosts with the addresses that a later scenario gives them. One that it lacks loses only its prefixes."""
    ports = _ports_by_name(hosts, network)
    # Where two of the scenario's hosts lay claim to a port, the one that has its name comes last, and wins.
    by_rank = sorted((host for host in network.hosts if host.name in ports), key=lambda h: ports[h.name].name == h.name)
    described = {ports[host.name].name: host for host in by_rank}

    def now(host: HostPort) -> HostPort:
        if host.name not in described:
            return replace(host, behind=host.listed.get("behind", ()))
        later = replace(described[host.name], name=host.name, switch=host.switch)
        return plugged_in(later, host.port, host.number, host.listed)

    return list(map(now, hosts))


def overruled(hosts: Sequence[HostPort], first: Network, later: Network) -> list[str]:
    """Name the addresses that a later scenario changes in vain, since the switches file gives others."""
    ports = _ports_by_name(hosts, later)
    before = {host.name: host for host in first.hosts}
    found = []
    for host in later.hosts:
        listed = ports[host.name].listed if host.name in ports else {}
        for key, value in listed.items():
            if getattr(host, key) not in (value, getattr(before.get(host.name, host), key)):
                found.append(f"the `{key}` of {host.name}")
    return found


def with_addresses(scenario: Scenario, hosts: Sequence[HostPort]) -> Scenario:
    """The scenario with its policy's hosts at their real addresses, and with the chains that follow from those.

    If its traffic is a capture, whose flows follow from who owns what, its network takes those addresses too.
    """
    network = scenario.network
    ports = _ports_by_name(readdressed(hosts, network), network)
    if scenario.capture:
        listed = [replace(host, **ports[host.name].listed) if host.name in ports else host for host in network.hosts]
        scenario = replace(scenario, network=replace(network, hosts=tuple(listed)))
    return with_chains(scenario, ports) if scenario.policy else scenario


def _ports_by_name(hosts: Iterable[HostPort], network: Network) -> dict[str, HostPort]:
    """The hosts by their own names, and by those that a scenario has for them."""
    by_name: dict[str, HostPort] = {}
    on_switch: defaultdict[str, list[HostPort]] = defaultdict(list)
    for host in hosts:
        by_name[host.name] = host
        on_switch[host.switch].append(host)
    # The switches file may give a host another name, and it then goes by its place on its switch.
    for described in network.hosts:
        if on_switch[described.switch]:
            by_name.setdefault(described.name, on_switch[described.switch].pop(0))
    return by_name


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
