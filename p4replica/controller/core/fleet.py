"""The switches and links that a controller can use right now."""

from collections import Counter
from collections.abc import Callable, Sequence

from p4replica.controller.core.journal import Journal
from p4replica.controller.core.lanes import Holding, holdings_in
from p4replica.controller.core.links import LinkWatch
from p4replica.controller.core.messages import Alarm, Answer, Beat, Hello, Message, PortsHeard, Probe
from p4replica.controller.core.outside import Channel, ElectionId, Outside, SwitchError
from p4replica.controller.core.rollout import set_ports
from p4replica.controller.core.switch import Switch
from p4replica.controller.core.wiring import SwitchAccess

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
        outside: Outside,
        journal: Journal,
        on_change: Callable[[], None],
        on_alarm: Callable[[str, Alarm], None],
    ) -> None:
        self.connected: dict[str, Switch] = {}
        self.joined: dict[str, Switch] = {}
        self.links = LinkWatch()
        self.last_held: dict[str, list[Holding]] = {}
        """The replicas that each switch had when it was last within reach."""
        self.probe_seconds = max(PROBE_SECONDS, len(switches) / PROBES_PER_SECOND)
        self._names = [access.name for access in switches]
        self._outside, self._journal, self._on_change, self._on_alarm = outside, journal, on_change, on_alarm
        self._displaced = False
        self._unanswered: Counter[Switch] = Counter()
        self._beats: dict[Switch, list[Beat]] = {}

    @property
    def role(self) -> str:
        """A controller acts only where no switch has another primary."""
        connected = self.connected.values()
        return "connecting" if not connected else "primary" if all(s.primary for s in connected) else "standby"

    def take_role(self) -> str:
        """The role, which is standby once more if it has been so at any moment since this was last asked."""
        displaced, self._displaced = self._displaced, False
        if displaced:
            self._on_change()
        return "standby" if displaced else self.role

    def on_arbitration(self, channel: Channel, primary: bool, displaced: bool, primary_id: ElectionId) -> None:
        """A switch says who leads it. With `displaced` that is another client, which may write."""
        if not (switch := self._switch_on(channel)):
            switch = self.connected[channel.access.name] = Switch(channel, self._outside)
        switch.primary, switch.primary_id = primary, primary_id
        self._displaced |= displaced
        self._on_change()

    def on_closed(self, channel: Channel) -> None:
        if switch := self._switch_on(channel):
            self.connected.pop(switch.name).close()
            self._on_change()

    def on_message(self, channel: Channel, message: Message) -> None:
        if not (switch := self._switch_on(channel)):
            return
        changed = False
        if isinstance(message, Answer):
            switch.take_answer(message)
        elif isinstance(message, PortsHeard):
            self._unanswered[switch] = 0
            changed = self.links.reply(switch.name, message.round, message.ports)
        elif isinstance(message, Hello) and message.sender < len(self._names):
            changed = self.links.hello(switch.name, message.heard_port, self._names[message.sender], message.sent_port)
        elif isinstance(message, Alarm):
            self._on_alarm(switch.name, message)
        if changed:
            self._on_change()

    async def refresh(self, *, leading: bool) -> list[str]:
        """Let go of switches that have gone, take in those that have come, and return why any could not be."""
        current = {name: s for name in self._names if leading and (s := self.connected.get(name)) and not s.closed}
        for name, switch in self.joined.items():
            if current.get(name) is not switch:
                self.links.forget(name)
                if self._beats.pop(switch, None) and not switch.access.ticker:
                    switch.channel.set_beats([])
                if switch.closed:
                    self._journal.warn(f"switch {name} is down")
        self.joined = {name: switch for name, switch in self.joined.items() if current.get(name) is switch}
        failures = await self._outside.tasks.each(
            (s for s in current.values() if s.name not in self.joined), self._join
        )
        self.joined = {name: switch for name, switch in current.items() if not failures.get(switch)}
        return [failure for failure in failures.values() if failure]

    def probe(self) -> None:
        """Send one round of probes."""
        number = self.links.next_round()
        periodic = number % ROUNDS_PER_HELLO == 0
        hello = self.links.take_hello_wanted() or periodic
        self._unanswered = Counter({switch: self._unanswered[switch] + 1 for switch in self.joined.values()})
        for name, switch in self.joined.items():
            if self._unanswered[switch] * self.probe_seconds > SILENT_SECONDS:
                switch.close()
                continue
            switch.channel.probe(Probe(self._names.index(name), number, hello or not self.links.has_settled(name)))
            # Nothing acknowledges a schedule, so it is repeated.
            if periodic and switch in self._beats:
                switch.channel.set_beats(self._beats[switch])

    def set_beats(self, switch: Switch, beats: list[Beat]) -> None:
        self._beats[switch] = beats
        switch.channel.set_beats(beats)

    def _switch_on(self, channel: Channel) -> Switch | None:
        switch = self.connected.get(channel.access.name)
        return switch if switch and switch.channel is channel else None

    async def _join(self, switch: Switch) -> str | None:
        try:
            switch.forget_rules()
            running = await switch.call(switch.channel.runs_program)
            if not running:
                await switch.call(switch.channel.load_program)
            await set_ports(switch)
        except SwitchError as error:
            return str(error)
        if switch.name in self.last_held:
            self._journal.note(f"switch {switch.name} is back, {'still running' if running else 'empty'}")
        self.last_held[switch.name] = holdings_in(switch.name, switch.rules)
        return None
