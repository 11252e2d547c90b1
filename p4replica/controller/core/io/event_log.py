"""The controller's events: logged one to a line, with the latest kept for the status."""

import logging
from collections import Counter, deque
from collections.abc import Callable, Collection
from dataclasses import dataclass

from p4replica.controller.core.config.wiring import LinkPorts
from p4replica.topologies.model import Network

KEPT = 100

log = logging.getLogger("p4replica.controller")


@dataclass(frozen=True)
class Event:
    """One line of the log. Its `time` is in seconds since the Unix epoch."""

    time: float
    level: str
    text: str


@dataclass(frozen=True)
class RaisedAlarm:
    """An alarm that a switch has sent, with hosts given by name where the controller knows them."""

    time: float
    state: str
    switch: str
    destination: str
    source: str | None = None
    line: int | None = None
    """For an alarm of the policy, the line of its alarm(). Its `state` is then "policy"."""


class EventLog:
    """Logs what happens, and keeps the latest events and alarms."""

    def __init__(self, wall_time: Callable[[], float]) -> None:
        self._wall_time = wall_time
        self.events: deque[Event] = deque(maxlen=KEPT)
        self.alarms: deque[RaisedAlarm] = deque(maxlen=10 * KEPT)
        self.first_alarms: dict[tuple[int, str, str], float] = {}
        """When the policy first raised each, by line, source and destination. Switches vouch for the source."""
        self.totals: Counter[str] = Counter()
        self._links: dict[tuple[str, str], bool] = {}

    def note(self, text: str, level: int = logging.INFO) -> None:
        """Log an event, and keep it for the status."""
        self.events.append(Event(self._wall_time(), logging.getLevelName(level).lower(), text))
        log.log(level, "%s", text)

    def warn(self, text: str) -> None:
        """Log an event as a warning, and keep it for the status."""
        self.note(text, logging.WARNING)

    def alarm(self, state: str, switch: str, destination: str) -> None:
        """Record an alarm that a state has raised."""
        self.alarms.append(RaisedAlarm(self._wall_time(), state, switch, destination))
        self.totals["alarms"] += 1
        self.note(f"alarm from state {state} at {switch}: destination {destination}")

    def policy_alarm(self, line: int, switch: str, source: str, destination: str) -> None:
        """Record an alarm that a line of the policy has raised. A repeat is logged, but not kept as an event."""
        self.alarms.append(RaisedAlarm(self._wall_time(), "policy", switch, destination, source, line))
        self.totals["alarms"] += 1
        text = f"alarm from line {line} of the policy at {switch}: source {source}, destination {destination}"
        if (line, source, destination) in self.first_alarms:
            # It comes again every second, and would crowd all else out of the events.
            log.info("%s", text)
        else:
            self.first_alarms[line, source, destination] = self._wall_time()
            self.note(text)

    def note_links(self, network: Network, switches: Collection[str], ports: LinkPorts) -> None:
        """Log each link between these switches that has come or gone, and each that differs from the scenario."""
        listed = {(link.a, link.b) for link in network.links}
        extra = {(a, b) for a, b in ports if a < b and not {(a, b), (b, a)} & listed}
        for a, b in sorted(listed | extra):
            if a in switches and b in switches:
                self._note_link(a, b, works=(a, b) in ports, is_extra=(a, b) in extra)

    def _note_link(self, a: str, b: str, *, works: bool, is_extra: bool) -> None:
        worked = self._links.get((a, b))
        if works == worked:
            return
        self._links[a, b] = works
        if is_extra:
            self.warn(f"wiring: a link joins {a} and {b}, which the scenario does not have")
        elif worked is None and not works:
            self.warn(f"wiring: the scenario's link {a} – {b} was not found")
        elif not works:
            self.warn(f"link {a} – {b} is down")
        elif worked is not None:
            self.note(f"link {a} – {b} is up")
