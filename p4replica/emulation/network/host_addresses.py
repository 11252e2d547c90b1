"""A host's addresses and routes: how they are set, and what to tell a user who has changed them."""

import socket

from p4replica.controller.core.config.wiring import HostPort, mac_text
from p4replica.emulation.network.interfaces import ip_batch, ip_of, is_up, mac_of, turn_ipv6_off, turn_offloads_off

# Hosts send everything here, which takes one neighbour entry each in place of one for every other host.
GATEWAY = "10.255.255.254"


def configure_host(host: HostPort, interface: str) -> None:
    """Give a host its address and routes. Call this in the host's namespace."""
    turn_ipv6_off()
    turn_offloads_off([interface])
    ip_batch(
        [
            "link set lo up",
            # Switches ignore the MAC address that a frame is sent to, so no neighbour entry can be missed.
            f"link set dev {interface} arp off up",
            # When the interface goes down and up, the kernel restores the address's own route, but not the gateway's.
            f"address add {host.ip}/8 dev {interface} metric 1",
            f"route add 10.0.0.0/8 via {GATEWAY} dev {interface} onlink",
        ]
    )


def host_trouble(host: HostPort, node: str, interface: str, peer: HostPort) -> str | None:
    """Why a host whose interface is up cannot talk to a peer, and the cure. Call this in the host's namespace."""
    if not is_up(interface):
        return None
    mac = mac_of(interface)
    planned = mac_text(host.mac)
    if mac != planned:
        return (
            f"{node} is cut off: its MAC address is {mac}, and its switch delivers to {planned}. "
            f"To go back: {node} ip link set dev {interface} address {planned}"
        )
    ip = ip_of(interface)
    if ip != str(host.ip):
        found = f"its IP address is {ip}" if ip else "it has no IP address"
        cause = f"{found}, and the plan routes by {host.ip}"
    elif not _has_route(peer):
        cause = f"it has no route to {peer.ip}"
    else:
        return None
    cure = f"ip address flush dev {interface}; ip address add {host.ip}/8 dev {interface}"
    return f"{node} is cut off: {cause}. To go back: {node} {cure}"


def _has_route(peer: HostPort) -> bool:
    # To connect a UDP socket sends nothing.
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as trial:
        return not trial.connect_ex((str(peer.ip), 9))
