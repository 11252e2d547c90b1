"""A host's addresses and routes: how they are set, and what to tell a user who has changed them."""

import socket
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from ipaddress import IPv4Address
from pathlib import Path

from p4replica.controller.core.config.wiring import HostPort
from p4replica.emulation.network.interfaces import (
    ip_batch,
    ip_of,
    is_up,
    mac_of,
    mtu_of,
    turn_ipv6_off,
    turn_offloads_off,
)
from p4replica.emulation.network.layout import HOST_MTU
from p4replica.p4.program import constant
from p4replica.topologies.address_keys import mac_text
from p4replica.topologies.addresses import DEFAULT_PREFIX_LENGTH, Owners, gateway_of

# All namespaces share one table of 1,024 neighbours, which the hosts of a larger subnet would fill by themselves.
MOST_NEIGHBOURS = 12


@dataclass(frozen=True)
class HostSetup:
    """What a host's interface is given. `setups_of` makes these."""

    mac: str
    ip: IPv4Address
    prefix_length: int
    gateway: IPv4Address
    routed: tuple[str, ...]
    """What the host reaches through its gateway, as `ip route` names it."""
    knows_gateway: bool
    """Whether it need not ask for its gateway by ARP. The programs of earlier releases would not answer for that."""

    def commands(self, interface: str) -> list[str]:
        """The `ip` commands that give an interface this address and these routes, in place of any others."""
        return [
            f"address flush dev {interface}",
            # The address's own route is a spare: only that comes back after the interface was down.
            f"address add {self.ip}/{self.prefix_length} dev {interface} metric 1",
            *self.route_commands(interface),
        ]

    def route_commands(self, interface: str) -> list[str]:
        """The `ip` commands for the routes through the gateway. Without `src`, scapy would send from 0.0.0.0."""
        commands = [f"route replace {to} via {self.gateway} dev {interface} src {self.ip} onlink" for to in self.routed]
        if self.knows_gateway:
            switch_mac = mac_text(constant("SWITCH_MAC"))
            commands.append(f"neighbour replace {self.gateway} lladdr {switch_mac} dev {interface} nud permanent")
        return commands


def setups_of(hosts: Sequence[HostPort]) -> dict[str, HostSetup]:
    """Choose each host's routes, and return its setup by its name.

    A host gets a default route only if it needs one, since without it a name lookup fails at once and does not hang.
    """
    owned = [addresses for name, addresses in Owners(hosts).ranges() if name is not None]
    in_subnet = Counter(host.subnet for host in hosts)
    setups = {}
    for host in hosts:
        subnet = host.subnet
        routed = []
        if host.prefix_length <= DEFAULT_PREFIX_LENGTH or in_subnet[subnet] > MOST_NEIGHBOURS:
            routed.append(str(subnet))
        holds_all = int(subnet.network_address) <= owned[0][0] and owned[-1][1] <= int(subnet.broadcast_address)
        if host.gateway or not holds_all:
            routed.append("default")
        setups[host.name] = HostSetup(
            mac=mac_text(host.mac),
            ip=host.ip,
            prefix_length=host.prefix_length,
            gateway=gateway_of(host),
            routed=tuple(routed),
            knows_gateway=not host.gateway and host.prefix_length <= DEFAULT_PREFIX_LENGTH,
        )
    return setups


def configure_host(setup: HostSetup, interface: str) -> None:
    """Give a host its addresses and routes. Call this in the host's namespace."""
    turn_ipv6_off()
    turn_offloads_off([interface])
    # A namespace inherits forwarding from the machine, and would send back the packets for the prefixes behind it.
    forwarding = Path("/proc/sys/net/ipv4/ip_forward")
    if forwarding.read_text().strip() != "0":
        forwarding.write_text("0")
    ip_batch(["link set lo up", f"link set dev {interface} address {setup.mac} up", *setup.commands(interface)])


def reconfigure_host(before: HostSetup, setup: HostSetup, interface: str) -> None:
    """Take a host from one setup to another. If only its routes differ, it keeps its address and loses no packet."""
    if (before.mac, before.ip, before.prefix_length) != (setup.mac, setup.ip, setup.prefix_length):
        configure_host(setup, interface)
        return
    # Unlike `route delete`, this does not fail if the route has gone already.
    removals = [f"route flush exact {to} via {before.gateway}" for to in before.routed if to not in setup.routed]
    ip_batch([*setup.route_commands(interface), *removals])


def host_trouble(setup: HostSetup, node: str, interface: str, peers: Sequence[HostPort]) -> str | None:
    """Why a host whose interface is up cannot talk to its peers, and the cure. Call this in the host's namespace."""
    if not is_up(interface):
        return None
    mac = mac_of(interface)
    if mac != setup.mac:
        return (
            f"{node} is cut off: its MAC address is {mac}, and its switch delivers to {setup.mac}. "
            f"To go back: {node} ip link set dev {interface} address {setup.mac}"
        )
    ip = ip_of(interface)
    if ip != str(setup.ip):
        found = f"its IP address is {ip}" if ip else "it has no IP address"
        cause = f"{found}, and the plan routes by {setup.ip}"
    elif unreachable := [peer.ip for peer in peers if not _has_route(peer)]:
        cause = f"it has no route to {unreachable[0]}"
    else:
        return _mtu_trouble(node, interface)
    cure = "; ".join(f"ip {command}" for command in setup.commands(interface))
    return f"{node} is cut off: {cause}. To go back: {node} {cure}"


def _mtu_trouble(node: str, interface: str) -> str | None:
    mtu = mtu_of(interface)
    if mtu <= HOST_MTU:
        return None
    return (
        f"{node} will lose its large packets: its MTU is {mtu}, and the network carries packets of up to {HOST_MTU} "
        f"bytes. To go back: {node} ip link set dev {interface} mtu {HOST_MTU}"
    )


def _has_route(peer: HostPort) -> bool:
    # To connect a UDP socket sends nothing.
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as trial:
        return not trial.connect_ex((str(peer.ip), 9))
