"""A running network with its ticker and traffic sources, inside a sandbox."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from p4replica.emulation.background import Background
from p4replica.emulation.blueprint import Layout, lay_out
from p4replica.emulation.network import P4Network
from p4replica.emulation.targets import open_target
from p4replica.emulation.ticker import Ticker
from p4replica.emulation.traffic import Traffic
from p4replica.topologies.model import Network

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Testbed:
    target: str
    layout: Layout
    net: P4Network
    ticker: Background[Ticker]
    traffic: Background[Traffic]

    @property
    def patience(self) -> float:
        """The seconds that a controller may take to program it, on a slow machine."""
        return 60 + len(self.layout.hosts) ** 2 / 100


@contextmanager
def start_testbed(network: Network, target: str, folder: Path) -> Iterator[Testbed]:
    """Start empty switches, without waiting for them."""
    log.info("starting %d %s switches and %d hosts", len(network.switches), target, len(network.hosts))
    layout = lay_out(network, folder)
    with open_target(target) as switches:
        net = P4Network(layout, switches, folder)
        ticker = Background(lambda: Ticker({switch: layout.tick_interfaces(switch)[1] for switch in layout.nodes}))
        traffic = Background(lambda: Traffic({host.name: net.host_pid(host) for host in layout.hosts}))
        net.start()
        yield Testbed(target, layout, net, ticker, traffic)
