"""Send one packet, and watch every port of every switch for it."""

import logging
import secrets
import select
import socket
import time
from collections.abc import Collection, Iterator, Mapping
from contextlib import closing, contextmanager, suppress

from p4replica.controller.core.config.wiring import HostPort
from p4replica.controller.core.io.environment import Cell
from p4replica.controller.core.migration.deployment import Deployment
from p4replica.controller.core.tables.rules import DATA_TABLES, Match, Rules
from p4replica.controller.observation import on_those_that_answer
from p4replica.emulation.capture.packet_ring import PacketRing
from p4replica.emulation.capture.remaining_route import ethertype_of, read_remaining_route
from p4replica.emulation.network.interfaces import network_of
from p4replica.emulation.testbed import Testbed
from p4replica.emulation.tracing.packet_journey import End, Evidence, Seen, Steps, Stop, cells_along, stops_of
from p4replica.errors import RunError
from p4replica.p4.program import constant
from p4replica.p4.route import steps_in

SLOTS = 8192
SWITCH_SECONDS = 1.0
"""For how long a busy switch may hold the packet."""

log = logging.getLogger(__name__)


def trace(testbed: Testbed, running: Deployment, src: End, dst: End, port: int, crossing: float) -> list[Stop]:
    """Follow a UDP packet to a port of `dst`. `crossing` is the most seconds that it can spend on a link."""
    layout = testbed.layout
    neighbours = {(near, number): far for (near, far), number in layout.ports.items()}
    beyond = neighbours | {(host.switch, host.port): host.name for host in layout.hosts}
    counters = _RouteCounters(running, src.host, dst.host, neighbours)
    with closing(PacketRing(SLOTS)) as ring, _listening(testbed, dst, port):
        watch = _Watch(ring, {socket.if_nametoindex(layout.interface(*place)): place for place in beyond})
        before = counters.read(counters.switches)
        watch.read()
        _send(testbed, src, dst, port, watch.payload)
        watch.wait(SWITCH_SECONDS + crossing)
        after = counters.read(before)
        watch.read()
        if missed := ring.missed():
            log.warning("the machine was too busy to look at %s frames, and this packet may be among them", missed)
    if not watch.seen:
        raise RunError(f"the packet did not come from {src.host.name} to its switch")
    risen = {switch: _risen(before[switch], counts) for switch, counts in after.items()}
    evidence = Evidence(
        seen=watch.seen,
        routes=counters.routes_hit(risen),
        risen=counters.cells_among(risen),
        decided=counters.decisions_taken(risen),
        alone=watch.alone,
        slots=running.slots,
        beyond=beyond,
    )
    return stops_of(evidence)


_Counts = Mapping[Match | Cell, int]
"""The packets that one switch has counted, for each table entry and counter cell."""
_Risen = Mapping[str, set[Match | Cell]]
"""For each switch that answers, the table entries and counter cells that have counted more than before."""


def _risen(before: _Counts, after: _Counts) -> set[Match | Cell]:
    return {key for key, packets in after.items() if packets > before.get(key, 0)}


class _RouteCounters:
    """The table entries and counter cells, on all switches, that a packet between two hosts could raise."""

    def __init__(
        self, running: Deployment, src: HostPort, dst: HostPort, neighbours: Mapping[tuple[str, int], str]
    ) -> None:
        self._running = running
        self._first_switch = src.switch
        self._routes: dict[Match, Steps] = {}
        self._cells: dict[str, set[Cell]] = {src.switch: set()}
        self._has_policy = False
        for match, action in _rules(running, src.switch, *DATA_TABLES).items():
            if match.key[:2] != (src.port, int(dst.ip)):
                continue
            self._routes[match] = tuple(steps_in(action.arguments["steps"], action.arguments["hops"]))
            for switch, cell in cells_along(src.switch, self._routes[match], neighbours):
                self._cells.setdefault(switch, set()).add(cell)
            if action.arguments["node"]:
                self._has_policy = True
        self._decisions: dict[str, Rules] = {}
        if self._has_policy:
            self._decisions = {switch: _rules(running, switch, "decisions") for switch in self._cells}

    @property
    def switches(self) -> set[str]:
        """The switches on the routes to which there is a connection."""
        return self._cells.keys() & self._running.channels.keys()

    def read(self, switches: Collection[str]) -> Mapping[str, _Counts]:
        """Read the counts of those of the switches that answer."""
        return on_those_that_answer(switches, self._read_switch)

    def routes_hit(self, risen: _Risen) -> set[Steps]:
        return {steps for match, steps in self._routes.items() if match in risen.get(self._first_switch, ())}

    def cells_among(self, risen: _Risen) -> dict[str, list[Cell]]:
        return {switch: [cell for cell in self._cells[switch] if cell in keys] for switch, keys in risen.items()}

    def decisions_taken(self, risen: _Risen) -> dict[str, list[Mapping[str, int]]]:
        taken: dict[str, list[Mapping[str, int]]] = {}
        for switch, rules in self._decisions.items():
            taken[switch] = [action.arguments for match, action in rules.items() if match in risen.get(switch, ())]
        return taken

    def _read_switch(self, switch: str) -> _Counts:
        tables: list[str] = []
        if switch == self._first_switch:
            tables += DATA_TABLES
        if self._has_policy:
            tables.append("decisions")
        hits, counts = self._running.channels[switch].hits(tables, self._cells[switch])
        return dict([*hits.items(), *counts.items()])


def _rules(running: Deployment, switch: str, *tables: str) -> Rules:
    """Read these tables from a switch. A switch that does not answer is taken to have no rules."""
    rules: Rules = {}
    with suppress(RunError):
        for table in tables if switch in running.channels else ():
            rules |= running.channels[switch].read_rules(table)
    return rules


def _socket(testbed: Testbed, end: End) -> socket.socket:
    with network_of(testbed.net.host_pid(end.host)):
        return socket.socket(socket.AF_INET, socket.SOCK_DGRAM)


@contextmanager
def _listening(testbed: Testbed, dst: End, port: int) -> Iterator[None]:
    """Keep the port open, since a closed one would answer with ICMP, which states would count."""
    with _socket(testbed, dst) as listener:
        # Someone else may listen there already.
        with suppress(OSError):
            listener.bind((str(dst.address), port))
        yield


def _send(testbed: Testbed, src: End, dst: End, port: int, payload: bytes) -> None:
    with _socket(testbed, src) as sender:
        try:
            if src.address != src.host.ip:
                # The host does not have this address, so it sends as a proxy would.
                sender.setsockopt(socket.IPPROTO_IP, socket.IP_TRANSPARENT, 1)
                sender.bind((str(src.address), 0))
            sender.sendto(payload, (str(dst.address), port))
        except OSError as error:
            raise RunError(f"{src.host.name} cannot send to {dst.address}: {error.strerror}") from None


class _Watch:
    """Picks the traced packet out of all frames by its payload, and notes whether any other was under way."""

    def __init__(self, ring: PacketRing, places: Mapping[int, tuple[str, int]]) -> None:
        """`places` has the switch and port of each interface."""
        self._ring = ring
        self._places = places
        # The traffic generator reads the zeros as run number 0, which it never uses, and so ignores the packet.
        self.payload = bytes(4) + b"p4replica trace " + secrets.token_bytes(16)
        self.seen: list[Seen] = []
        self.alone = True

    def wait(self, patience: float) -> None:
        """Wait until the packet leaves for a host, or has not been seen for `patience` seconds."""
        deadline = time.monotonic() + patience
        readable = select.poll()
        readable.register(self._ring, select.POLLIN)
        while not self._has_left_for_host():
            seconds_left = deadline - time.monotonic()
            readable.poll(1000 * max(seconds_left, 0))
            if self.read():
                deadline = time.monotonic() + patience
            elif seconds_left <= 0:
                return

    def _has_left_for_host(self) -> bool:
        return bool(self.seen) and self.seen[-1].leaving and self.seen[-1].steps is None

    def read(self) -> bool:
        """Read the waiting frames, and say whether the packet was among them."""
        known = len(self.seen)
        for interface, outgoing, nanoseconds, frame, _ in self._ring.read(SLOTS):
            if interface in self._places and frame.endswith(self.payload):
                route = read_remaining_route(frame)
                self.seen.append(Seen(nanoseconds / 1e9, *self._places[interface], outgoing, route and route.steps))
            elif ethertype_of(frame) in (constant("ETHERTYPE_DATA"), constant("ETHERTYPE_IPV4")):
                self.alone = False
        return len(self.seen) > known
