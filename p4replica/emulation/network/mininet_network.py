"""The Mininet network: hosts, P4 switches and the links between them."""

import threading
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NoReturn

from mininet.link import Intf, Link
from mininet.log import error, output
from mininet.net import Mininet
from mininet.node import Host, Switch

from p4replica.controller.core.config.wiring import HostPort
from p4replica.emulation.network.host_addresses import (
    HostSetup,
    configure_host,
    host_trouble,
    reconfigure_host,
    setups_of,
)
from p4replica.emulation.network.interfaces import ip_batch, is_up, network_of, turn_ipv6_off, turn_offloads_off
from p4replica.emulation.network.iperf import quoted_errors, run_iperf
from p4replica.emulation.network.layout import HOST_MTU, Layout
from p4replica.emulation.network.link_down import LinkEnd
from p4replica.emulation.network.node_shell import ShellNode
from p4replica.emulation.network.switch_targets import SwitchProcess, Target
from p4replica.emulation.sandbox.requirements import require
from p4replica.errors import InputError, RunError
from p4replica.p4.program import constant
from p4replica.p4.route import route_size
from p4replica.switch.spec import SwitchSpec
from p4replica.topologies.address_keys import mac_text

# This fits the longest schedule: that of a switch which is the hub of 16 trees of 32 replicas each.
TICK_MTU = 2000


def _refuse_change(*_: Any, **__: Any) -> NoReturn:
    raise InputError(
        "hosts, switches and links come from the scenario: change it, and start the emulation again "
        "(`link A B down` and `switch NAME stop` take one out of service)"
    )


class P4Host(ShellNode, Host):  # type: ignore[misc]
    """A host whose shell survives what users run in it. Its interface is set up by `configure_host`."""


class P4Switch(ShellNode, Switch):  # type: ignore[misc]
    """A switch of either target, which can be stopped and started again on the same ports."""

    def __init__(self, name: str, *, target: Target, spec: SwitchSpec, **parameters: Any) -> None:
        super().__init__(name, dpid=f"{spec.device_id:x}", **parameters)
        self.target = target
        self.spec = spec
        self.process: SwitchProcess | None = None

    def start(self, controllers: Sequence[Any] = ()) -> None:
        """Start a process with empty tables and registers, unless one is running."""
        if not (self.process and self.process.running()):
            self.process = self.target.start(self.spec)

    def stop(self, deleteIntfs: bool = False) -> None:
        """Kill the switch's process. Its interfaces stay."""
        if self.process:
            self.process.stop()

    attach = detach = _refuse_change

    def dpctl(self, *_: str) -> str:
        """Answer Mininet's `dpctl` command with the way to reach a P4 switch."""
        return (
            f"a P4 switch has no dpctl; attach p4runtime-shell to {self.spec.address}, device {self.spec.device_id}\n"
        )


class _BuiltInterface(Intf):  # type: ignore[misc]
    def config(self, **_: Any) -> None:
        """Do nothing, since `_make_links` has set all interfaces up at once."""

    def status(self) -> str:
        """What `links` shows."""
        with network_of(self.node.pid):
            up = is_up(self.name)
        if up is None:
            return "MISSING"
        if not up or LinkEnd(self.node.pid, self.name).is_down():
            return "DOWN"
        stopped = isinstance(self.node, P4Switch) and not (self.node.process and self.node.process.running())
        return "STOPPED" if stopped else "OK"


class _BuiltLink(Link):  # type: ignore[misc]
    @classmethod
    def makeIntfPair(cls, *_: Any, **__: Any) -> None:
        """Do nothing, since `_make_links` makes all veth pairs at once."""


class P4Network(Mininet):  # type: ignore[misc]
    """A Mininet network of P4 switches. It is never taken down piece by piece, but ends with its sandbox."""

    # Switches get their ports when they start, and the controller its hosts.
    addHost = addSwitch = addLink = addController = delNode = delLink = _refuse_change

    def __init__(self, layout: Layout, target: Target, logs: Path, shaped: Mapping[tuple[str, str], int]) -> None:
        """`shaped` has the links that pass through another namespace, each with a process in that."""
        # Otherwise Mininet tries to raise limits of the whole machine.
        Mininet.inited = True
        super().__init__(controller=None, build=False)
        self.layout = layout
        self._setups: dict[str, HostSetup] = {}
        self._addressing = threading.Lock()
        turn_ipv6_off()
        for host in layout.hosts:
            super().addHost(layout.host_nodes[host.name], cls=P4Host, ip=f"{host.ip}/{host.prefix_length}")
        for access in layout.switches:
            ports = (*(host.port for host in access.hosts), *access.ports)
            interfaces = {port: layout.interface(access.name, port) for port in ports}
            interfaces[constant("TICK_PORT")] = layout.tick_interfaces(access.name)[0]
            node = layout.nodes[access.name]
            spec = SwitchSpec(access.address, access.device_id, interfaces, constant("CPU_PORT"), logs / f"{node}.log")
            spec.log.write_bytes(b"")
            super().addSwitch(node, cls=P4Switch, target=target, spec=spec)
        self._make_links(shaped)
        self.built = True

    def __getitem__(self, name: str) -> Any:
        if name not in self.layout.nodes_by_any_name:
            raise InputError(f"unknown node {name!r}")
        return super().__getitem__(self.layout.nodes_by_any_name[name])

    def getNodeByName(self, *names: str) -> Any:
        """Look nodes up as Mininet does, but refuse an unknown name with a message."""
        nodes = [self[name] for name in names]
        return nodes[0] if len(nodes) == 1 else nodes

    def host_pid(self, host: HostPort) -> int:
        """The id of a process in the host's network namespace."""
        return int(self[self.layout.host_nodes[host.name]].pid)

    def start(self) -> None:
        """Start the switches, without waiting for them, and give the hosts their addresses."""
        for switch in self.switches:
            switch.start()
        self.address_hosts(self.layout.hosts)

    def address_hosts(self, hosts: Sequence[HostPort]) -> None:
        """Give the hosts these addresses. One whose addresses and routes would stay the same is not touched."""
        with self._addressing:
            self.layout = self.layout.with_hosts(hosts)
            for name, setup in setups_of(hosts).items():
                if setup != self._setups.get(name):
                    self._configure(self[self.layout.host_nodes[name]], self._setups.get(name), setup)
                    self._setups[name] = setup

    @staticmethod
    def _configure(node: Any, before: HostSetup | None, setup: HostSetup) -> None:
        interface = node.defaultIntf()
        interface.ip = str(setup.ip)
        interface.prefixLen = setup.prefix_length
        interface.mac = setup.mac
        with network_of(node.pid):
            if before:
                reconfigure_host(before, setup, interface.name)
            else:
                configure_host(setup, interface.name)

    def check_switches(self) -> None:
        """Raise a RunError if a switch has died, with the last line of its log."""
        for switch in self.switches:
            if not switch.process.running():
                lines = switch.spec.log.read_text(errors="replace").strip().splitlines()
                last_words = f": {lines[-1]}" if lines else ""
                raise RunError(f"switch {switch.name} has died{last_words}")

    def host_troubles(self) -> Iterator[str]:
        """Yield a message for each host that the user has cut off by changing its addresses, routes or MTU."""
        hosts = self.layout.hosts
        by_address = sorted(hosts, key=lambda host: host.ip)
        # A host that reaches the lowest and the highest address has a route that holds all, or a default route.
        peers = by_address[:1] + by_address[-1:]
        for host in hosts:
            node = self[self.layout.host_nodes[host.name]]
            if node.shell and node.shell.poll() is None:
                with self._addressing, network_of(node.pid):
                    trouble = host_trouble(self._setups[host.name], node.name, f"{node}-eth0", peers)
                if trouble:
                    yield trouble

    def configLinkStatus(self, src: str, dst: str, status: str) -> None:
        """Bring the links between two nodes up, or take them down. If one end cannot be taken down, all come up."""
        interfaces = [end for link in self.linksBetween(self[src], self[dst]) for end in (link.intf1, link.intf2)]
        ends = [LinkEnd(interface.node.pid, interface.name) for interface in interfaces]
        if status == "up":
            for interface, end in zip(interfaces, ends, strict=True):
                end.bring_up()
                interface.node.pexec(["ip", "link", "set", "dev", interface.name, "up"])
                self._restore_routes(interface)
            return
        try:
            for end in ends:
                end.take_down()
        except RunError:
            for end in ends:
                end.bring_up()
            raise

    def _restore_routes(self, interface: Any) -> None:
        """Give a host back the routes that its interface lost by going down. `host_troubles` tells if that fails."""
        for name, node in self.layout.host_nodes.items():
            if node == interface.node.name:
                for command in self._setups[name].route_commands(interface.name):
                    interface.node.pexec(["ip", *command.split()])

    def ping(self, *arguments: Any, **options: Any) -> Any:
        """Ping as Mininet does, but first say how to install `ping` if it is missing."""
        require("ping")
        return super().ping(*arguments, **options)

    def pingFull(self, *arguments: Any, **options: Any) -> Any:
        """Ping with full results as Mininet does, but first say how to install `ping` if it is missing."""
        require("ping")
        return super().pingFull(*arguments, **options)

    def pingPair(self) -> Any:
        """Ping between the first two hosts."""
        return self.ping(self._at_least_two_hosts("pingpair")[:2])

    def pingPairFull(self) -> Any:
        """Ping between the first two hosts, with full results."""
        return self.pingFull(self._at_least_two_hosts("pingpairfull")[:2])

    def _at_least_two_hosts(self, command: str) -> list[Any]:
        if len(self.hosts) < 2:
            raise InputError(f"{command} takes two hosts, and this network has {len(self.hosts)}")
        return list(self.hosts)

    def iperf(
        self, hosts: Sequence[Any] | None = None, l4Type: str = "TCP", udpBw: str = "10M", seconds: float = 5, **_: Any
    ) -> None:
        """Measure the bandwidth between two hosts, by default the first and the last, and print it as Mininet does."""
        client, *_others, server = hosts or self._at_least_two_hosts("iperf")
        output(f"*** Iperf: testing {l4Type} bandwidth between {client} and {server}\n")
        if not server.IP():
            raise InputError(f"{server} has no IP address for iperf to send to")
        udp = l4Type == "UDP"
        received, sent = run_iperf(client, server, seconds, udpBw if udp else None)
        reports = [self._parseIperf(text) for text in (received, sent) if "/sec" in text]
        if "connected with" in received and reports:
            output(f"*** Results: {[udpBw, *reports] if udp else reports}\n")
        else:
            error(f"iperf failed: {server} does not answer {client}{quoted_errors(sent)}\n")

    def _make_links(self, shaped: Mapping[tuple[str, str], int]) -> None:
        """Make the veth pairs of all hosts, links and tick ports with one `ip` process, and tell Mininet of them."""
        layout = self.layout
        commands = ["link set lo up"]
        ours = []

        def pair(near: str, far: str, mtu: int, elsewhere: str = "") -> None:
            commands.append(f"link add name {near} mtu {mtu} type veth peer name {far} mtu {mtu} {elsewhere}")
            ours.extend([near] if elsewhere else [near, far])

        built = {"cls": _BuiltLink, "intf": _BuiltInterface}
        for host in layout.hosts:
            node = layout.host_nodes[host.name]
            mac = mac_text(host.mac)
            place = f"address {mac} netns {self.host_pid(host)}"
            pair(layout.interface(host.switch, host.port), f"{node}-eth0", HOST_MTU, place)
            super().addLink(node, layout.nodes[host.switch], 0, host.port, addr1=mac, addr2=None, **built)
        for (a, b), port in layout.ports.items():
            # Each link is listed in both directions.
            if a < b:
                back = layout.ports[b, a]
                ends = (layout.interface(a, port), layout.interface(b, back))
                mtu = HOST_MTU + route_size()
                if (a, b) in shaped:
                    for end in ends:
                        pair(end, end, mtu, f"netns {shaped[a, b]}")
                else:
                    pair(*ends, mtu)
                super().addLink(layout.nodes[a], layout.nodes[b], port, back, addr1=None, addr2=None, **built)
        for switch in layout.nodes:
            pair(*layout.tick_interfaces(switch), TICK_MTU)
        ip_batch([*commands, *(f"link set dev {interface} up" for interface in ours)])
        turn_offloads_off(ours)
