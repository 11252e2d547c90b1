"""A capture as a scenario's traffic: which hosts its packets go between, and the flows that they add up to.

scenario = load_scenario("manhattan4", traffic="trace.pcap")
for packet, src_host, dst_host in UsedPackets(scenario.network, scenario.capture.path): ...
"""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from p4replica.captures.packets import CapturedPacket, PacketReader
from p4replica.errors import InputError
from p4replica.topologies.addresses import Owners, addressed_hosts
from p4replica.topologies.dealing import deal_addresses
from p4replica.topologies.limits import MAX_FLOWS, check_count
from p4replica.topologies.model import DEFAULT_UNIT_RATE, Capture, Flow, Network, Scenario

ONE_OWNER = "both ends at one host"
NO_OWNER = "no host owns an end"
"""Only where the addresses were not dealt out for this very capture."""


class UsedPackets:
    """One pass over a capture. Iterating yields each packet that crosses the network, and its two hosts by name."""

    def __init__(self, network: Network, path: Path, activity: str | None = None) -> None:
        """With an `activity`, such as "judging", stderr shows how far the reading is."""
        self.reader = PacketReader(path, activity)
        self._owners = Owners(addressed_hosts(network))

    def __iter__(self) -> Iterator[tuple[CapturedPacket, str, str]]:
        owner_of = self._owners.owner_of
        for packet in self.reader:
            src_host = owner_of(packet.src)
            dst_host = owner_of(packet.dst)
            if src_host is None or dst_host is None:
                self.reader.left_out[NO_OWNER] += 1
            elif src_host == dst_host:
                self.reader.left_out[ONE_OWNER] += 1
            else:
                yield packet, src_host, dst_host

    def counted(self, capture: Capture) -> Capture:
        """After the pass, warn of flaws and return `capture` with its counts. Refuse one with no used packet."""
        reader = self.reader
        reader.warn_of_flaws()
        packets = reader.frames - reader.left_out.total()
        left_out = dict(reader.left_out.most_common())
        if not reader.frames:
            raise InputError(f"{reader.path}: the capture holds no packet")
        if not packets:
            causes = "; ".join(f"{cause}: {count:,}" for cause, count in left_out.items())
            raise InputError(
                f"{reader.path}: no packet goes from one host to another, since all are left out ({causes})"
            )
        return replace(capture, packets=packets, left_out=left_out, seconds=reader.seconds)


def with_dealt_addresses(scenario: Scenario, seed: int) -> Scenario:
    """Put the addresses of the scenario's capture that no host owns behind its hosts."""
    assert scenario.capture
    path = scenario.capture.path
    network = scenario.network
    if len(network.hosts) < 2:
        raise InputError(f"{path}: a capture's packets go between hosts, and {network.name} has fewer than two")
    dealt = deal_addresses(PacketReader(path, "finding the addresses in"), network, seed)
    hosts = tuple(replace(host, behind=(*host.behind, *dealt.get(host.name, ()))) for host in network.hosts)
    capture = Capture(path, dealt={host.name: tuple(dealt[host.name]) for host in hosts if host.name in dealt})
    return replace(scenario, network=replace(network, hosts=hosts), capture=capture)


def without_dealt_addresses(scenario: Scenario) -> Scenario:
    """Take back the prefixes that were dealt out for the scenario's capture, if it has one."""
    dealt = scenario.capture.dealt if scenario.capture else {}
    hosts = []
    for host in scenario.network.hosts:
        own_prefixes = tuple(prefix for prefix in host.behind if prefix not in dealt.get(host.name, ()))
        hosts.append(replace(host, behind=own_prefixes))
    return replace(scenario, network=replace(scenario.network, hosts=tuple(hosts)))


def with_captured_flows(scenario: Scenario) -> Scenario:
    """Give a scenario one flow for each two hosts between which its capture has packets."""
    assert scenario.capture
    used = UsedPackets(scenario.network, scenario.capture.path, "counting the packets of")
    packets_between = Counter((src_host, dst_host) for _, src_host, dst_host in used)
    capture = used.counted(scenario.capture)
    check_count(len(packets_between), MAX_FLOWS, "flows", str(capture.path))
    # Packets that all have one time are taken as those of one second.
    packets_per_demand = (capture.seconds or 1.0) * (scenario.unit_rate or DEFAULT_UNIT_RATE)
    chain = tuple(state.name for state in scenario.states)
    switch_of = {host.name: host.switch for host in scenario.network.hosts}
    place_of = {name: place for place, name in enumerate(switch_of)}
    flows = []
    for src, dst in sorted(packets_between, key=lambda ends: (place_of[ends[0]], place_of[ends[1]])):
        demand = packets_between[src, dst] / packets_per_demand
        flows.append(Flow(switch_of[src], switch_of[dst], demand, chain, src_host=src, dst_host=dst))
    return replace(scenario, flows=tuple(flows), capture=capture)
