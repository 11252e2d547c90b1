"""Send one packet, and watch every port of every switch for it."""

import logging
import secrets
import select
import socket
import time
from collections import defaultdict
from collections.abc import Iterator, Mapping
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
from p4replica.emulation.tracing.packet_journey import Evidence, Seen, Stop, cells_along, stops_of
from p4replica.errors import RunError
from p4replica.p4.program import constant
from p4replica.p4.route import steps_in

SLOTS = 8192
SWITCH_SECONDS = 1.0
"""For how long a busy switch may hold the packet."""

log = logging.getLogger(__name__)


def trace(
    testbed: Testbed, running: Deployment, src: HostPort, dst: HostPort, port: int, crossing: float
) -> list[Stop]:
    """Follow a UDP packet to a port of `dst`. `crossing` is the most seconds that it can spend on a link."""
    layout = testbed.layout
    neighbours = {(near, number): far for (near, far), number in layout.ports.items()}
    beyond = neighbours | {(host.switch, host.port): host.name for host in layout.hosts}
    entries = {
        m: a for m, a in _rules(running, src.switch, *DATA_TABLES).items() if m.key[:2] == (src.port, int(dst.ip))
    }
    routes = {match: tuple(steps_in(given["steps"], given["hops"])) for match, (_, given) in entries.items()}
    cells: defaultdict[str, set[Cell]] = defaultdict(set, {src.switch: set()})
    for switch, cell in (each for steps in routes.values() for each in cells_along(src.switch, steps, neighbours)):
        cells[switch].add(cell)
    has_policy = any(action.arguments["node"] for action in entries.values())
    decisions = {switch: _rules(running, switch, "decisions") for switch in (cells if has_policy else ())}

    def count(switch: str) -> Mapping[Match | Cell, int]:
        asked = [*(DATA_TABLES if switch == src.switch else ()), *(["decisions"] if has_policy else ())]
        hits, counts = running.channels[switch].hits(asked, cells[switch])
        return dict([*hits.items(), *counts.items()])

    with closing(PacketRing(SLOTS)) as ring, _listening(testbed, dst, port):
        watch = _Watch(ring, {socket.if_nametoindex(layout.interface(*place)): place for place in beyond})
        before = on_those_that_answer(cells.keys() & running.channels.keys(), count)
        watch.read()
        _send(testbed, src, dst, port, watch.payload)
        watch.wait(SWITCH_SECONDS + crossing)
        after = on_those_that_answer(before, count)
        watch.read()
        if missed := ring.missed():
            log.warning("the machine was too busy to look at %s frames, and this packet may be among them", missed)
    if not watch.seen:
        raise RunError(f"the packet did not come from {src.name} to its switch")
    risen = {
        switch: {key for key, n in counts.items() if n > before[switch].get(key, 0)} for switch, counts in after.items()
    }
    hit = {steps for match, steps in routes.items() if match in risen.get(src.switch, ())}
    counters = {switch: [cell for cell in cells[switch] if cell in keys] for switch, keys in risen.items()}
    decided = {
        switch: [action.arguments for match, action in rules.items() if match in risen.get(switch, ())]
        for switch, rules in decisions.items()
    }
    return stops_of(Evidence(watch.seen, hit, counters, decided, watch.alone, running.slots, beyond))


def _rules(running: Deployment, switch: str, *tables: str) -> Rules:
    """As the switch has them. One that does not answer has none."""
    rules: Rules = {}
    with suppress(RunError):
        for table in tables if switch in running.channels else ():
            rules |= running.channels[switch].read_rules(table)
    return rules


def _socket(testbed: Testbed, host: HostPort) -> socket.socket:
    with network_of(testbed.net.host_pid(host)):
        return socket.socket(socket.AF_INET, socket.SOCK_DGRAM)


@contextmanager
def _listening(testbed: Testbed, host: HostPort, port: int) -> Iterator[None]:
    """A closed port would answer with ICMP, which states would count."""
    with _socket(testbed, host) as listener:
        # Someone else may listen there already.
        with suppress(OSError):
            listener.bind((str(host.ip), port))
        yield


def _send(testbed: Testbed, src: HostPort, dst: HostPort, port: int, payload: bytes) -> None:
    with _socket(testbed, src) as sender:
        try:
            sender.sendto(payload, (str(dst.ip), port))
        except OSError as error:
            raise RunError(f"{src.name} cannot send to {dst.ip}: {error.strerror}") from None


class _Watch:
    def __init__(self, ring: PacketRing, places: Mapping[int, tuple[str, int]]) -> None:
        """`places` has the switch and port of each interface."""
        self._ring, self._places = ring, places
        # The zeros tell the traffic's own receivers that it is of none of their runs.
        self.payload = bytes(4) + b"p4replica trace " + secrets.token_bytes(16)
        self.seen: list[Seen] = []
        self.alone = True

    def wait(self, patience: float) -> None:
        """Until the packet leaves for a host, or has not been seen for so many seconds."""
        deadline, readable = time.monotonic() + patience, select.poll()
        readable.register(self._ring, select.POLLIN)
        while not any(seen.leaving and seen.steps is None for seen in self.seen[-1:]):
            is_late = (left := deadline - time.monotonic()) <= 0
            readable.poll(1000 * max(left, 0))
            if self.read():
                deadline = time.monotonic() + patience
            elif is_late:
                return

    def read(self) -> bool:
        """Say whether the packet was seen again."""
        known = len(self.seen)
        for interface, outgoing, nanoseconds, frame, _ in self._ring.read(SLOTS):
            if interface in self._places and frame.endswith(self.payload):
                route = read_remaining_route(frame)
                self.seen.append(Seen(nanoseconds / 1e9, *self._places[interface], outgoing, route and route.steps))
            elif ethertype_of(frame) in (constant("ETHERTYPE_DATA"), constant("ETHERTYPE_IPV4")):
                self.alone = False
        return len(self.seen) > known
