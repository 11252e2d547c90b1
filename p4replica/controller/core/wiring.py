"""What is plugged in where: the switches that a controller is given, their hosts, and the ports of their links."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from ipaddress import IPv4Address
from pathlib import Path

from p4replica.errors import InputError
from p4replica.topologies.model import Flow, Scenario

DEFAULT_UNIT_RATE = 20.0
FIRST_FLOW_PORT = 20000
_FIRST_ADDRESS = IPv4Address("10.0.0.0")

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


@dataclass(frozen=True)
class FlowEnds:
    """The hosts of a flow. Of the flows between two hosts, the first also takes whatever the others' ports do not."""

    src: HostPort
    dst: HostPort
    dst_port: int

    @property
    def first(self) -> bool:
        return self.dst_port == FIRST_FLOW_PORT


def numbered_host(name: str, switch: str, port: int, number: int) -> HostPort:
    """The host that Mininet would give this number: 10.0.0.1 and 00:00:00:00:00:01 for the first."""
    return HostPort(name, switch, port, _FIRST_ADDRESS + number, number)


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
    earlier: Counter[tuple[str, str]] = Counter()
    for flow in flows:
        src, dst = by_place.get((flow.src, flow.src_host)), by_place.get((flow.dst, flow.dst_host))
        if src is None or dst is None or src == dst:
            yield None
        else:
            yield FlowEnds(src, dst, FIRST_FLOW_PORT + earlier[src.name, dst.name])
            earlier[src.name, dst.name] += 1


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
