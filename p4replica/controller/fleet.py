"""The switches and links that a controller can use right now."""

import threading
import time
from collections import Counter
from collections.abc import Callable, Sequence

from p4replica.controller.core.lanes import Holding, holdings_in
from p4replica.controller.core.links import LinkWatch
from p4replica.controller.core.wiring import SwitchAccess
from p4replica.controller.journal import Journal
from p4replica.controller.rollout import set_ports
from p4replica.controller.runtime.frames import Alarm, Hello, Message, PortsHeard, probe_frame
from p4replica.controller.runtime.session import Session, new_election_id
from p4replica.controller.runtime.switch import Switch, SwitchError, on_each
from p4replica.controller.runtime.ticks import Beat, Metronome, schedule_frame

PROBE_SECONDS = 0.2
# A large network is probed less often, to keep within this.
PROBES_PER_SECOND = 100
ROUNDS_PER_HELLO = 25
SILENT_SECONDS = 3.0


class Fleet:
    """`joined` holds the switches that are connected, run the program, and are being probed."""

    def __init__(
        self,
        switches: Sequence[SwitchAccess],
        journal: Journal,
        on_change: Callable[[], None],
        on_alarm: Callable[[str, Alarm], None],
    ) -> None:
        election_id = new_election_id()
        self.sessions = [Session(access, election_id, on_change, self._receive) for access in switches]
        self.joined: dict[str, Switch] = {}
        self.stopped = False
        self.links = LinkWatch()
        self.last_held: dict[str, list[Holding]] = {}
        """The replicas that each switch had when it was last within reach."""
        self.probe_seconds = max(PROBE_SECONDS, len(switches) / PROBES_PER_SECOND)
        self._names = [access.name for access in switches]
        self._journal, self._on_change, self._on_alarm = journal, on_change, on_alarm
        self._unanswered: Counter[Switch] = Counter()
        self._beats: dict[str, list[Beat]] = {}
        self._metronome = Metronome()
        self._ticking = threading.Lock()

    @property
    def role(self) -> str:
        """A controller acts only where no switch has another primary."""
        connected = [switch for session in self.sessions if (switch := session.switch)]
        return "connecting" if not connected else "primary" if all(s.primary for s in connected) else "standby"

    def take_role(self) -> str:
        """The role, which is standby once more if it has been so at any moment since this was last asked."""
        displaced = [switch for session in self.sessions if (switch := session.switch) and switch.displaced]
        for switch in displaced:
            switch.displaced = False
        return "standby" if displaced else self.role

    def stop(self) -> None:
        self.stopped = True
        for session in self.sessions:
            session.stop()

    def refresh(self, *, leading: bool) -> list[str]:
        """Let go of switches that have gone, take in those that have come, and return why any could not be."""
        current = {s.name: s for session in self.sessions if leading and (s := session.switch) and not s.closed}
        for name, switch in self.joined.items():
            if current.get(name) is not switch:
                self.links.forget(name)
                self._set_beats(name, [])
                if switch.closed:
                    self._journal.warn(f"switch {name} is down")
        self.joined = {name: switch for name, switch in self.joined.items() if current.get(name) is switch}
        failures = on_each([switch for name, switch in current.items() if name not in self.joined], self._join)
        self.joined = {name: switch for name, switch in current.items() if not failures.get(name)}
        return [failure for failure in failures.values() if failure]

    def probe(self) -> None:
        """Send one round of probes."""
        number = self.links.next_round()
        periodic = number % ROUNDS_PER_HELLO == 0
        hello = self.links.take_hello_wanted() or periodic
        joined = self.joined
        self._unanswered = Counter({switch: self._unanswered[switch] + 1 for switch in joined.values()})
        for name, switch in joined.items():
            if self._unanswered[switch] * self.probe_seconds > SILENT_SECONDS:
                switch.close()
                continue
            switch.send(probe_frame(self._names.index(name), number, hello=hello or not self.links.has_settled(name)))
            # Nothing acknowledges a schedule, so it is repeated.
            if periodic and switch.access.ticker and (beats := self._beats.get(name)):
                switch.send(schedule_frame(beats))

    def set_ticks(self, switch: Switch, beats: list[Beat]) -> None:
        self._set_beats(switch.name, beats, by_controller=not switch.access.ticker)
        if switch.access.ticker:
            switch.send(schedule_frame(beats))

    def tick(self) -> float:
        """Tick for the switches that have no ticker, and return the seconds until this is next due."""
        with self._ticking:
            for name, frame in self._metronome.due(time.monotonic()):
                if switch := self.joined.get(name):
                    switch.send(frame)
            return min(self._metronome.next_time() - time.monotonic(), PROBE_SECONDS)

    def _set_beats(self, name: str, beats: list[Beat], *, by_controller: bool = True) -> None:
        self._beats[name] = beats
        if by_controller:
            with self._ticking:
                self._metronome.set(name, beats, time.monotonic())

    def _join(self, switch: Switch) -> str | None:
        try:
            switch.forget_rules()
            running = switch.runs_program()
            if not running:
                switch.load_program()
            set_ports(switch)
        except SwitchError as error:
            return str(error)
        if switch.name in self.last_held:
            self._journal.note(f"switch {switch.name} is back, {'still running' if running else 'empty'}")
        self.last_held[switch.name] = holdings_in(switch.name, switch.rules)
        return None

    def _receive(self, switch: Switch, message: Message) -> None:
        changed = False
        if isinstance(message, PortsHeard):
            self._unanswered[switch] = 0
            changed = self.links.reply(switch.name, message.round, message.ports)
        elif isinstance(message, Hello) and message.sender < len(self._names):
            changed = self.links.hello(switch.name, message.heard_port, self._names[message.sender], message.sent_port)
        elif isinstance(message, Alarm):
            self._on_alarm(switch.name, message)
        if changed:
            self._on_change()
