"""Which links work, as told by probes. BMv2 reports no port status.

Silence counts against a link only when its far end is known to have sent a probe before its near end was asked. A
switch or a controller that stalls, and then works off several probes at once, so delays a verdict but causes none.
"""

import math
from collections import Counter, defaultdict, deque
from dataclasses import dataclass

from p4replica.controller.core.config.wiring import LinkPorts
from p4replica.topologies.crossing import crossing_seconds
from p4replica.topologies.model import Network, Shape

MISSED_PROBES = 3
MOST_MISSED_PROBES = 200
FALSE_VERDICTS = 1e-9
"""The chance, for each probe, that a link's losses make it look cut."""
_ROUNDS_KEPT = 32


def missed_probes(shape: Shape, probe_seconds: float) -> int:
    """How many rounds of silence in a row show that a link of this shape is down."""
    loss = (shape.loss or 0) / 100
    by_chance = math.ceil(math.log(FALSE_VERDICTS) / math.log(loss)) if 0 < loss < 1 else 0
    return min(max(MISSED_PROBES, by_chance), MOST_MISSED_PROBES) + int(crossing_seconds(shape) / probe_seconds)


@dataclass
class _Heard:
    """The far end of a port."""

    peer: str
    peer_port: int
    judged: int
    """The round in which it was last heard or missed."""
    missed: int = 0


class LinkWatch:
    """Finds the links between switches from hellos, and takes a link for down when its probes stop."""

    def __init__(self) -> None:
        self._heard: defaultdict[str, dict[int, _Heard]] = defaultdict(dict)
        """The neighbour that was heard on each port, by switch and port."""
        self._round = 0
        self._replied: defaultdict[str, deque[int]] = defaultdict(lambda: deque(maxlen=_ROUNDS_KEPT))
        """The latest rounds during which a reply came from each switch, which proves that it has sent a probe."""
        self._rounds_replied: Counter[str] = Counter()
        self._hello_wanted = True
        self._network: Network | None = None
        self._allowed: defaultdict[str, dict[str, int]] = defaultdict(dict)
        """The probes that each link may miss, by its ends."""

    def allow_for(self, network: Network, probe_seconds: float) -> None:
        """Be more patient with the links that are slow or lossy."""
        if network is not self._network:
            self._network = network
            self._allowed = defaultdict(dict)
            for link in network.links:
                self._allowed[link.a][link.b] = self._allowed[link.b][link.a] = missed_probes(link.shape, probe_seconds)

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
            self._rounds_replied[switch] += 1
        own = self._heard[switch]
        self._hello_wanted |= not own.keys() >= set(ports)
        for port, heard in own.items():
            if port in ports:
                heard.judged = self._round
                heard.missed = 0
            elif any(heard.judged <= sent < asked for sent in self._replied[heard.peer]):
                heard.judged = self._round
                heard.missed += 1
        allowed = self._allowed[switch]
        silent = [port for port, heard in own.items() if heard.missed >= allowed.get(heard.peer, MISSED_PROBES)]
        for port in silent:
            del self._heard[switch][port]
        return bool(silent)

    def forget(self, switch: str) -> None:
        """Drop all that is known of a switch that has gone."""
        self._heard.pop(switch, None)
        for near, own in self._heard.items():
            self._heard[near] = {port: heard for port, heard in own.items() if heard.peer != switch}
        self._replied.pop(switch, None)
        self._rounds_replied.pop(switch, None)

    def take_hello_wanted(self) -> bool:
        """Whether some port has heard an unknown neighbour since this was last asked."""
        wanted, self._hello_wanted = self._hello_wanted, False
        return wanted

    def has_settled(self, switch: str) -> bool:
        """Whether a new switch has been probed for so long that a link not found by now is not there."""
        return self._rounds_replied[switch] > max(self._allowed[switch].values(), default=MISSED_PROBES)

    def ports(self) -> LinkPorts:
        """The ports of the links that work both ways. Of parallel links, only one is given."""
        found: dict[tuple[str, str], int] = {}
        for switch, port in sorted((switch, port) for switch, own in self._heard.items() for port in own):
            heard = self._heard[switch][port]
            back = self._heard.get(heard.peer, {}).get(heard.peer_port)
            if switch < heard.peer and back and (back.peer, back.peer_port) == (switch, port):
                found.setdefault((switch, heard.peer), port)
                found.setdefault((heard.peer, switch), heard.peer_port)
        return found
