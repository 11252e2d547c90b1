"""A running network with its ticker and traffic sources, inside a sandbox."""

import logging
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

from p4replica.emulation.capture.dissector import DISSECTOR_FILE, dissector
from p4replica.emulation.capture.pcap_writer import PcapWriter
from p4replica.emulation.links.shaped_links import ShapedLinks
from p4replica.emulation.network.layout import Layout, lay_out
from p4replica.emulation.network.mininet_network import P4Network
from p4replica.emulation.network.switch_targets import open_target
from p4replica.emulation.network.ticker import Ticker
from p4replica.emulation.sandbox.background_process import BackgroundProcess
from p4replica.emulation.sandbox.run_job import LOGS
from p4replica.emulation.traffic.generator import Traffic
from p4replica.output import replacing
from p4replica.topologies.model import Network

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Testbed:
    """The parts of a running emulation, all but its controller. `start_testbed` makes one."""

    target: str
    net: P4Network
    ticker: BackgroundProcess[Ticker]
    traffic: BackgroundProcess[Traffic]
    shaped_links: ShapedLinks

    @property
    def layout(self) -> Layout:
        """The names and ports of the network, and the addresses that its hosts have now."""
        return self.net.layout

    @property
    def patience(self) -> float:
        """The seconds that a controller may take to program this network on a slow machine."""
        return 60 + len(self.layout.hosts) ** 2 / 100


@contextmanager
def start_testbed(network: Network, target: str, folder: Path, pcap: Path | None = None) -> Iterator[Testbed]:
    """Start empty switches, without waiting for them. Links drop nothing until `shaped_links.let_drop`."""
    log.info("starting %d %s switches and %d hosts", len(network.switches), target, len(network.hosts))
    layout = lay_out(network, folder)
    shaped_links = ShapedLinks(network, layout)
    with open_target(target) as switches, ExitStack() as stack:
        net = P4Network(layout, switches, folder / LOGS, shaped_links.namespaces)
        shaped_links.start()
        if pcap:
            stack.enter_context(_capturing(layout, pcap))
        ticker = BackgroundProcess(
            lambda: Ticker({switch: layout.tick_interfaces(switch)[1] for switch in layout.nodes})
        )
        traffic = BackgroundProcess(lambda: Traffic({host.name: net.host_pid(host) for host in layout.hosts}))
        net.start()
        yield Testbed(target, net, ticker, traffic, shaped_links)


@contextmanager
def _capturing(layout: Layout, folder: Path) -> Iterator[None]:
    with replacing(folder / DISSECTOR_FILE) as script:
        script.write(dissector().encode())
    capture = BackgroundProcess(lambda: PcapWriter(layout, folder))
    # Once the process has answered a call, it is listening.
    capture.call(PcapWriter.flush)
    try:
        yield
    finally:
        if trouble := capture.call(PcapWriter.flush):
            log.warning("the captures in %s are not complete: %s", folder, trouble)
