"""Which links work, as told by probes. BMv2 reports no port status.

Silence counts against a link only when its far end is known to have sent a probe before its near end was asked. A
switch or a controller that stalls, and then works off several probes at once, so delays a verdict but causes none.
"""

from collections import defaultdict, deque
from dataclasses import dataclass

from p4replica.controller.core.wiring import LinkPorts

MISSED_PROBES = 3
_ROUNDS_KEPT = 32


@dataclass
class _Heard:
    """The far end of a port."""

    peer: str
    peer_port: int
    judged: int
    """The round in which it was last heard or missed."""
    missed: int = 0


class LinkWatch:
    def __init__(self) -> None:
        self._heard: defaultdict[str, dict[int, _Heard]] = defaultdict(dict)
        """By switch and port."""
        self._round = 0
        self._replied: defaultdict[str, deque[int]] = defaultdict(lambda: deque(maxlen=_ROUNDS_KEPT))
        """The latest rounds during which a reply came from each switch, which proves that it has sent a probe."""
        self._hello_wanted = True

    def next_round(self) -> int:
        """The number for the probes that are about to be sent."""
        self._round += 1
        return self._round

    def hello(self, switch: str, port: int, peer: str, peer_port: int) -> bool:
        """Note a neighbour's hello, and say whether it is news."""
        before = self._heard[switch].get(port)
        self._heard[switch][port] = _Heard(peer, peer_port, self._round)
        return before is None or (before.peer, before.peer_port) != (peer, peer_port)

    def reply(self, switch: str, asked: int, ports: tuple[int, ...]) -> bool:
        """Note the ports where a switch had heard probes when a round asked, and say whether that costs it a link."""
        if self._round not in self._replied[switch]:
            self._replied[switch].append(self._round)
        own = self._heard[switch]
        self._hello_wanted |= not own.keys() >= set(ports)
        for port, heard in own.items():
            if port in ports:
                heard.judged, heard.missed = self._round, 0
            elif any(heard.judged <= sent < asked for sent in self._replied[heard.peer]):
                heard.judged, heard.missed = self._round, heard.missed + 1
        silent = [port for port, heard in own.items() if heard.missed >= MISSED_PROBES]
        for port in silent:
            del self._heard[switch][port]
        return bool(silent)

    def forget(self, switch: str) -> None:
        """Drop all that is known of a switch that has gone."""
        self._heard.pop(switch, None)
        for near, own in self._heard.items():
            self._heard[near] = {port: heard for port, heard in own.items() if heard.peer != switch}
        self._replied.pop(switch, None)

    def take_hello_wanted(self) -> bool:
        """Whether some port has heard a stranger since this was last asked."""
        wanted, self._hello_wanted = self._hello_wanted, False
        return wanted

    def has_settled(self, switch: str) -> bool:
        """Whether a new switch has been probed for so long that a link not found by now is not there."""
        return len(self._replied[switch]) > MISSED_PROBES

    def ports(self) -> LinkPorts:
        """The links that work both ways. Of parallel links, one."""
        found: dict[tuple[str, str], int] = {}
        for switch, port in sorted((switch, port) for switch, own in self._heard.items() for port in own):
            heard = self._heard[switch][port]
            back = self._heard.get(heard.peer, {}).get(heard.peer_port)
            if switch < heard.peer and back and (back.peer, back.peer_port) == (switch, port):
                found.setdefault((switch, heard.peer), port)
                found.setdefault((heard.peer, switch), heard.peer_port)
        return found
