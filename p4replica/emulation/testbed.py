"""A running network with its ticker and traffic sources, inside a sandbox."""

import logging
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

from p4replica.emulation.capture.dissector import DISSECTOR_FILE, dissector
from p4replica.emulation.capture.pcap_writer import Capture
from p4replica.emulation.links.shaped_links import Shaping
from p4replica.emulation.network.layout import Layout, lay_out
from p4replica.emulation.network.mininet_network import P4Network
from p4replica.emulation.network.switch_targets import open_target
from p4replica.emulation.network.ticker import Ticker
from p4replica.emulation.sandbox.background_process import Background
from p4replica.emulation.sandbox.run_job import LOGS
from p4replica.emulation.traffic.generator import Traffic
from p4replica.output import replacing
from p4replica.topologies.model import Network

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Testbed:
    target: str
    layout: Layout
    net: P4Network
    ticker: Background[Ticker]
    traffic: Background[Traffic]
    shaping: Shaping

    @property
    def patience(self) -> float:
        """The seconds that a controller may take to program it, on a slow machine."""
        return 60 + len(self.layout.hosts) ** 2 / 100


@contextmanager
def start_testbed(network: Network, target: str, folder: Path, pcap: Path | None = None) -> Iterator[Testbed]:
    """Start empty switches, without waiting for them. Links drop nothing until `shaping.let_drop`."""
    log.info("starting %d %s switches and %d hosts", len(network.switches), target, len(network.hosts))
    layout = lay_out(network, folder)
    shaping = Shaping(network, layout)
    with open_target(target) as switches, ExitStack() as stack:
        net = P4Network(layout, switches, folder / LOGS, shaping.namespaces)
        shaping.start()
        if pcap:
            stack.enter_context(_capturing(layout, pcap))
        ticker = Background(lambda: Ticker({switch: layout.tick_interfaces(switch)[1] for switch in layout.nodes}))
        traffic = Background(lambda: Traffic({host.name: net.host_pid(host) for host in layout.hosts}))
        net.start()
        yield Testbed(target, layout, net, ticker, traffic, shaping)


@contextmanager
def _capturing(layout: Layout, folder: Path) -> Iterator[None]:
    with replacing(folder / DISSECTOR_FILE) as script:
        script.write(dissector().encode())
    capture = Background(lambda: Capture(layout, folder))
    # Its answer shows that it is listening.
    capture.call(Capture.flush)
    try:
        yield
    finally:
        if trouble := capture.call(Capture.flush):
            log.warning("the captures in %s are not complete: %s", folder, trouble)
