"""The controller's events: logged one to a line, with the latest kept for the status."""

import logging
from collections import Counter, deque
from collections.abc import Callable
from dataclasses import dataclass

KEPT = 100

log = logging.getLogger("p4replica.controller")


@dataclass(frozen=True)
class Event:
    time: float
    level: str
    text: str


@dataclass(frozen=True)
class RaisedAlarm:
    time: float
    state: str
    switch: str
    destination: str


class Journal:
    def __init__(self, wall_time: Callable[[], float]) -> None:
        self._wall_time = wall_time
        self.events: deque[Event] = deque(maxlen=KEPT)
        self.alarms: deque[RaisedAlarm] = deque(maxlen=10 * KEPT)
        self.totals: Counter[str] = Counter()

    def note(self, text: str, level: int = logging.INFO) -> None:
        self.events.append(Event(self._wall_time(), logging.getLevelName(level).lower(), text))
        log.log(level, "%s", text)

    def warn(self, text: str) -> None:
        self.note(text, logging.WARNING)

    def alarm(self, state: str, switch: str, destination: str) -> None:
        self.alarms.append(RaisedAlarm(self._wall_time(), state, switch, destination))
        self.totals["alarms"] += 1
        self.note(f"alarm from state {state} at {switch}: destination {destination}")
