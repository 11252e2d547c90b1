"""The shaped links of a running network, as the rest of an emulation sees them."""

import logging
import threading
from collections import Counter

from p4replica.controller.core.tables.rules import Slots
from p4replica.emulation.capture.remaining_route import follow_steps
from p4replica.emulation.links.link_model import shape_trouble
from p4replica.emulation.links.losses import LinkDrop
from p4replica.emulation.links.shaper_process import Ends, Shaper
from p4replica.emulation.network.layout import Layout
from p4replica.emulation.sandbox.background_process import BackgroundProcess
from p4replica.emulation.traffic.generator import FlowOf
from p4replica.topologies.fields import show_some
from p4replica.topologies.model import Network, Shape

log = logging.getLogger(__name__)


def _shapes(network: Network) -> dict[Ends, Shape]:
    return {ends: link.shape for link in network.links for ends in ((link.a, link.b), (link.b, link.a))}


class ShapedLinks:
    """Controls the process that shapes links. If all links are ideal, there is no process and it does nothing.

    Make it before the network, whose shaped links end in the namespace of that process.
    """

    def __init__(self, network: Network, layout: Layout) -> None:
        self._network = network
        self._layout = layout
        self._following = threading.Lock()
        self._links = {ends for ends, shape in _shapes(network).items() if not shape.is_ideal}
        self._shaper = BackgroundProcess(Shaper) if self._links else None
        self.namespaces = dict.fromkeys(self._links, self._shaper.call(Shaper.pid)) if self._shaper else {}
        """For each direction of each shaped link, the process in whose namespace it ends."""

    def start(self) -> None:
        """Start to carry frames, once the network has made its interfaces."""
        if self._shaper:
            interfaces = {link: self._layout.interface(link[0], self._layout.ports[link]) for link in self._links}
            self._shaper.call(Shaper.connect, interfaces)
            self._shaper.call(Shaper.reshape, _shapes(self._network))

    def follow(self, network: Network) -> None:
        """Give the links the shapes that they have in a scenario that was read again."""
        with self._following:
            if network is self._network:
                return
            self._network = network
            if trouble := shape_trouble(network):
                log.warning("the links stay as they are: %s", trouble)
                return
            if self._shaper:
                self._shaper.call(Shaper.reshape, _shapes(network))
            self._warn_of_ideal_links(network)

    def _warn_of_ideal_links(self, network: Network) -> None:
        ideal = self._layout.ports.keys() - self._links
        shaped_now = [link for link in network.links if not link.shape.is_ideal]
        names = [f"{link.a} – {link.b}" for link in shaped_now if (link.a, link.b) in ideal]
        if names:
            log.warning("links that started ideal stay so until the emulation starts again: %s", show_some(names))

    def let_drop(self, dropping: bool) -> None:
        """Turn random loss and the limits of the queues on or off."""
        if self._shaper:
            self._shaper.call(Shaper.let_drop, dropping)

    def follow_flows(self, flow_of: FlowOf) -> None:
        """From now on, note the flow and the remaining route of each dropped frame."""
        if self._shaper:
            self._shaper.call(Shaper.follow_flows, flow_of)

    def is_idle(self) -> bool:
        """Whether no frame is under way on a shaped link."""
        return not self._shaper or self._shaper.call(Shaper.is_idle)

    def missed(self) -> int:
        """The number of frames that were lost because the shaper could not keep up."""
        return self._shaper.call(Shaper.missed) if self._shaper else 0

    def drops(self, slots: Slots) -> tuple[LinkDrop, ...]:
        """List what the links have dropped so far. `slots` gives the states on the frames' routes their names."""
        neighbours = {(a, port): b for (a, b), port in self._layout.ports.items()}
        dropped = self._shaper.call(Shaper.dropped) if self._shaper else Counter()
        return tuple(
            LinkDrop(link, kind, cause, frames, *follow_steps(link[1], steps, neighbours, slots), flow)
            for (link, kind, cause, steps, flow), frames in dropped.items()
        )
