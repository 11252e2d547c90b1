"""Which links work, as told by probes. BMv2 reports no port status.

Time is counted in the switches' own replies to probes, so a busy machine slows the verdicts without changing them.
"""

import threading
from collections import Counter
from dataclasses import dataclass

from p4replica.controller.wiring import LinkPorts

MISSED_PROBES = 3


@dataclass
class _Heard:
    """The far end of a port, and how many replies each of the two switches had given when it was last heard."""

    peer: str
    peer_port: int
    own_replies: int
    peer_replies: int


class LinkWatch:
    """Safe to use from any thread."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._heard: dict[tuple[str, int], _Heard] = {}
        self._replies: Counter[str] = Counter()
        self._hello_wanted = True

    def hello(self, switch: str, port: int, peer: str, peer_port: int) -> bool:
        """Note a neighbour's hello, and say whether it is news."""
        with self._lock:
            before = self._heard.get((switch, port))
            self._heard[switch, port] = _Heard(peer, peer_port, self._replies[switch], self._replies[peer])
            return before is None or (before.peer, before.peer_port) != (peer, peer_port)

    def reply(self, switch: str, ports: tuple[int, ...]) -> bool:
        """Note the ports on which a switch heard probes, and say whether that costs it a link."""
        with self._lock:
            self._replies[switch] += 1
            for port in ports:
                if heard := self._heard.get((switch, port)):
                    heard.own_replies, heard.peer_replies = self._replies[switch], self._replies[heard.peer]
                else:
                    self._hello_wanted = True
            silent = [end for end, heard in self._heard.items() if end[0] == switch and self._is_silent(switch, heard)]
            for end in silent:
                del self._heard[end]
            return bool(silent)

    def forget(self, switch: str) -> None:
        """Drop all that is known of a switch that has gone."""
        with self._lock:
            self._heard = {end: heard for end, heard in self._heard.items() if switch not in (end[0], heard.peer)}
            del self._replies[switch]

    def take_hello_wanted(self) -> bool:
        """Whether some port has heard a stranger since this was last asked."""
        with self._lock:
            wanted, self._hello_wanted = self._hello_wanted, False
            return wanted

    def has_settled(self, switch: str) -> bool:
        """Whether a new switch has been probed for so long that a link not found by now is not there."""
        with self._lock:
            return self._replies[switch] > MISSED_PROBES

    def ports(self) -> LinkPorts:
        """The links that work both ways. Of parallel links, one."""
        with self._lock:
            found: dict[tuple[str, str], int] = {}
            for (switch, port), heard in sorted(self._heard.items(), key=lambda item: item[0]):
                back = self._heard.get((heard.peer, heard.peer_port))
                if switch < heard.peer and back and (back.peer, back.peer_port) == (switch, port):
                    found.setdefault((switch, heard.peer), port)
                    found.setdefault((heard.peer, switch), heard.peer_port)
            return found

    def _is_silent(self, switch: str, heard: _Heard) -> bool:
        listened = self._replies[switch] - heard.own_replies
        # The peer's reply to this very round may still be on its way.
        sent = self._replies[heard.peer] - heard.peer_replies + 1
        return min(listened, sent) >= MISSED_PROBES
