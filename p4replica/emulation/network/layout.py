"""How a scenario's network is built in Mininet: node names, ports, interfaces and addresses. Pure."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

from p4replica.controller.core.config.wiring import HostPort, LinkPorts, SwitchAccess, all_hosts, plugged_in
from p4replica.topologies.model import Network

HOST_MTU = 1500

# An interface's name holds 15 characters, and the longest is NODE-eth239.
_PLAIN_NAME = re.compile(r"[A-Za-z][A-Za-z0-9_]{0,7}")
# The Mininet CLI would take a node of such a name for its command, or its variable.
_CLI_WORD = re.compile(
    "EOF|dpctl|dump|exit|gterm|help|intfs|iperf|iperfudp|link|links|load|net|nodes|noecho|pingall|pingpair|policy|ports|px|py|"
    "quit|reload|replan|replicas|routes|sh|source|state|status|switch|sync|time|trace|traffic|x|xterm"
)


@dataclass(frozen=True)
class Layout:
    """The names, ports and addresses that a network has in Mininet. `lay_out` makes one."""

    switches: tuple[SwitchAccess, ...]
    ports: LinkPorts
    nodes: Mapping[str, str]
    """The Mininet name of each switch: its own where that is safe in a shell and an interface name."""
    host_nodes: Mapping[str, str]

    @property
    def hosts(self) -> list[HostPort]:
        """The hosts of all switches, in the scenario's order."""
        return sorted(all_hosts(self.switches), key=lambda host: host.number)

    @cached_property
    def nodes_by_any_name(self) -> Mapping[str, str]:
        """The Mininet name of each switch and host, by that name and by its own."""
        by_own_name = {**self.nodes, **self.host_nodes}
        return by_own_name | {node: node for node in (*self.nodes.values(), *self.host_nodes.values())}

    def with_hosts(self, hosts: Iterable[HostPort]) -> "Layout":
        """Return the same layout, with these hosts in place of those that have their names."""
        by_name = {host.name: host for host in hosts}
        switches = [replace(each, hosts=tuple(by_name[host.name] for host in each.hosts)) for each in self.switches]
        return replace(self, switches=tuple(switches))

    def interface(self, switch: str, port: int) -> str:
        """The name of the interface that is a switch's port."""
        return f"{self.nodes[switch]}-eth{port}"

    def tick_interfaces(self, switch: str) -> tuple[str, str]:
        """The two ends of the link between a switch and its ticker."""
        return f"{self.nodes[switch]}-tick", f"{self.nodes[switch]}-ticker"


def lay_out(network: Network, folder: Path = Path()) -> Layout:
    """Name the nodes and number the ports, without starting anything.

    Hosts take a switch's first ports and links the next. P4Runtime sockets go in `folder`.
    """
    nodes, host_nodes = _node_names(network)
    last_port: Counter[str] = Counter()
    hosts: dict[str, list[HostPort]] = {switch: [] for switch in network.switches}
    for number, host in enumerate(network.hosts, 1):
        last_port[host.switch] += 1
        hosts[host.switch].append(plugged_in(host, last_port[host.switch], number))
    ports = {}
    for link in network.links:
        for near, far in ((link.a, link.b), (link.b, link.a)):
            last_port[near] += 1
            ports[near, far] = last_port[near]
    switches = []
    for device_id, switch in enumerate(network.switches, 1):
        address = f"unix:{folder / nodes[switch]}.sock"
        link_ports = tuple(range(len(hosts[switch]) + 1, last_port[switch] + 1))
        switches.append(SwitchAccess(switch, address, device_id, tuple(hosts[switch]), link_ports, ticker=True))
    return Layout(tuple(switches), ports, nodes, host_nodes)


def _node_names(network: Network) -> tuple[dict[str, str], dict[str, str]]:
    """Give each switch, and each host, a Mininet name: its own if that is safe, or else a free one such as s7."""
    taken: set[str] = set()
    names = [*network.switches, *(host.name for host in network.hosts)]
    reserved = set(names)

    def node(name: str, prefix: str, number: int) -> str:
        if not _PLAIN_NAME.fullmatch(name) or _CLI_WORD.fullmatch(name) or name in taken:
            name = f"{prefix}{number}"
            while name in reserved or name in taken:
                number += len(names)
                name = f"{prefix}{number}"
        taken.add(name)
        return name

    nodes = {switch: node(switch, "s", number) for number, switch in enumerate(network.switches, 1)}
    host_nodes = {host.name: node(host.name, "h", number) for number, host in enumerate(network.hosts, 1)}
    return nodes, host_nodes
