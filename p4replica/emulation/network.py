"""The Mininet network: hosts, P4 switches and the links between them."""

import signal
import subprocess
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from mininet.link import Intf, Link
from mininet.log import error, output
from mininet.net import Mininet
from mininet.node import Switch

from p4replica.controller.core.wiring import HostPort, mac_text
from p4replica.emulation.blueprint import Layout
from p4replica.emulation.interfaces import ip_batch, network_of, turn_ipv6_off, turn_offloads_off
from p4replica.emulation.targets import SwitchProcess, Target
from p4replica.errors import RunError
from p4replica.p4.program import constant, header_size
from p4replica.switch.spec import SwitchSpec

HOST_MTU = 1500
# Hosts send everything here, which takes one neighbour entry each in place of one for every other host.
GATEWAY = "10.255.255.254"


class P4Switch(Switch):  # type: ignore[misc]
    """`stop` kills the switch's process, and `start` starts an empty one on the same ports."""

    def __init__(self, name: str, *, target: Target, spec: SwitchSpec, **parameters: Any) -> None:
        super().__init__(name, dpid=f"{spec.device_id:x}", **parameters)
        self.target, self.spec = target, spec
        self.process: SwitchProcess | None = None

    def start(self, controllers: Sequence[Any] = ()) -> None:
        if not (self.process and self.process.running()):
            self.process = self.target.start(self.spec)

    def stop(self, deleteIntfs: bool = False) -> None:
        if self.process:
            self.process.stop()

    def dpctl(self, *_: str) -> str:
        return (
            f"a P4 switch has no dpctl; attach p4runtime-shell to {self.spec.address}, device {self.spec.device_id}\n"
        )


class _BuiltInterface(Intf):  # type: ignore[misc]
    def config(self, **_: Any) -> None:
        """Done already, in bulk."""


class _BuiltLink(Link):  # type: ignore[misc]
    @classmethod
    def makeIntfPair(cls, *_: Any, **__: Any) -> None:
        """Done already, in bulk."""


class P4Network(Mininet):  # type: ignore[misc]
    """It is never taken down piece by piece: it ends with its sandbox."""

    def __init__(self, layout: Layout, target: Target, folder: Path) -> None:
        # Otherwise Mininet tries to raise limits of the whole machine.
        Mininet.inited = True
        super().__init__(controller=None, build=False)
        self.layout = layout
        turn_ipv6_off()
        for host in layout.hosts:
            self.addHost(layout.host_nodes[host.name], ip=f"{host.ip}/8")
        for access in layout.switches:
            ports = (*(host.port for host in access.hosts), *access.ports)
            interfaces = {port: layout.interface(access.name, port) for port in ports}
            interfaces[constant("TICK_PORT")] = layout.tick_interfaces(access.name)[0]
            node = layout.nodes[access.name]
            spec = SwitchSpec(
                access.address, access.device_id, interfaces, constant("CPU_PORT"), folder / f"{node}.log"
            )
            self.addSwitch(node, cls=P4Switch, target=target, spec=spec)
        self._make_links()
        self.built = True

    def host_pid(self, host: HostPort) -> int:
        return int(self[self.layout.host_nodes[host.name]].pid)

    def start(self) -> None:
        for switch in self.switches:
            switch.start()
        for host in self.layout.hosts:
            self._configure(host)

    def check_switches(self) -> None:
        for switch in self.switches:
            if not switch.process.running():
                said = switch.spec.log.read_text(errors="replace").strip().splitlines()[-1:]
                raise RunError(f"switch {switch.name} has died{''.join(f': {line}' for line in said)}")

    def configLinkStatus(self, src: str, dst: str, status: str) -> None:
        """Cut a link by discarding all that is sent on it.

        Mininet would take its interfaces down, which hangs BMv2 in libpcap, deaf on every port, until they are up.
        """
        for link in self.linksBetween(self[src], self[dst]):
            for end in (link.intf1, link.intf2):
                discipline = "blackhole" if status == "down" else "noqueue"
                if complaint := end.node.pexec(["tc", "qdisc", "replace", "dev", end.name, "root", discipline])[1]:
                    raise RunError(f"cannot take the link {status}: {complaint.strip()}")

    def iperf(
        self, hosts: Sequence[Any] | None = None, l4Type: str = "TCP", udpBw: str = "10M", seconds: float = 5, **_: Any
    ) -> None:
        """In place of Mininet's, which kills every process called iperf."""
        client, server = hosts or (self.hosts[0], self.hosts[-1])
        output(f"*** Iperf: testing {l4Type} bandwidth between {client} and {server}\n")
        udp = ["-u"] if l4Type == "UDP" else []
        listener = server.popen(["iperf", "-s", *udp], stdin=subprocess.DEVNULL, stderr=subprocess.STDOUT, text=True)
        try:
            # It prints its banner once it listens.
            listener.stdout.readline()
            rate = ["-b", udpBw] if udp else []
            command = ["timeout", str(seconds + 10), "iperf", "-c", server.IP(), "-t", str(seconds), *udp, *rate]
            sent, complaint, _status = client.pexec(command)
            time.sleep(0.5)
        finally:
            listener.send_signal(signal.SIGKILL)
            received = listener.communicate()[0]
        if "/sec" in sent:
            reports = [self._parseIperf(text) for text in (received, sent) if "/sec" in text]
            output(f"*** Results: {[udpBw, *reports] if udp else reports}\n")
        else:
            error(f"iperf failed: {complaint.strip() or 'no answer'}\n")

    def _make_links(self) -> None:
        layout, commands, ours = self.layout, ["link set lo up"], []

        def pair(near: str, far: str, mtu: int, elsewhere: str = "") -> None:
            commands.append(f"link add name {near} mtu {mtu} type veth peer name {far} mtu {mtu} {elsewhere}")
            ours.extend([near] if elsewhere else [near, far])

        built = {"cls": _BuiltLink, "intf": _BuiltInterface}
        for host in layout.hosts:
            node, mac = layout.host_nodes[host.name], mac_text(host.mac)
            place = f"address {mac} netns {self.host_pid(host)}"
            pair(layout.interface(host.switch, host.port), f"{node}-eth0", HOST_MTU, place)
            self.addLink(node, layout.nodes[host.switch], 0, host.port, addr1=mac, addr2=None, **built)
        for (a, b), port in layout.ports.items():
            if a < b:
                back = layout.ports[b, a]
                pair(layout.interface(a, port), layout.interface(b, back), HOST_MTU + header_size("route"))
                self.addLink(layout.nodes[a], layout.nodes[b], port, back, addr1=None, addr2=None, **built)
        for switch in layout.nodes:
            pair(*layout.tick_interfaces(switch), HOST_MTU)
        ip_batch([*commands, *(f"link set dev {interface} up" for interface in ours)])
        turn_offloads_off(ours)

    def _configure(self, host: HostPort) -> None:
        interface = self[self.layout.host_nodes[host.name]].defaultIntf()
        interface.ip, interface.prefixLen = str(host.ip), 8
        with network_of(self.host_pid(host)):
            turn_ipv6_off()
            turn_offloads_off([interface.name])
            ip_batch(
                [
                    "link set lo up",
                    f"link set dev {interface} up",
                    f"address add {host.ip}/8 dev {interface} noprefixroute",
                    f"neighbour add {GATEWAY} lladdr 02:00:00:00:00:01 dev {interface} nud permanent",
                    f"route add 10.0.0.0/8 via {GATEWAY} dev {interface} onlink",
                ]
            )
