"""The switches and links that a controller can use right now."""

from collections import Counter
from collections.abc import Callable, Collection, Sequence

from p4replica.controller.core.config.wiring import LinkPorts, SwitchAccess
from p4replica.controller.core.io.bulk_work import BulkWork
from p4replica.controller.core.io.environment import Channel, ElectionId, Environment, SwitchError
from p4replica.controller.core.io.event_log import EventLog
from p4replica.controller.core.io.messages import Alarm, Answer, ClockReport, Hello, Message, PortsHeard, Probe
from p4replica.controller.core.io.steady_time import SteadyTime
from p4replica.controller.core.io.switch import Switch
from p4replica.controller.core.liveness.link_watch import LinkWatch
from p4replica.controller.core.migration.upgrade import Arrival, Upgrade
from p4replica.topologies.model import State

PROBE_SECONDS = 0.2
# A large network is probed less often, to keep within this.
PROBES_PER_SECOND = 100
ROUNDS_PER_HELLO = 25
SILENT_SECONDS = 3.0
SILENT_PROBES = 5
# A switch doubts its own clock if that jumps by more than so many probe periods.
DOUBTED_PROBES = 3
# The requests of hundreds of switches at once would all time out, and then be repeated without end.
MOST_JOINING = 16


class Fleet:
    """Follows the switches as they connect, join and go, and routes what they say to whoever needs it.

    `joined` holds the switches that are connected, run the program, and are being probed.
    """

    def __init__(
        self,
        switches: Sequence[SwitchAccess],
        environment: Environment,
        event_log: EventLog,
        on_change: Callable[[], None],
        on_alarm: Callable[[Switch, Alarm], None],
    ) -> None:
        self.connected: dict[str, Switch] = {}
        self.joined: dict[str, Switch] = {}
        self.joined_at = 0.0
        """When the last of them joined."""
        self.failures: dict[str, str] = {}
        """Why connected switches could not join."""
        self.links = LinkWatch()
        self.time = SteadyTime(environment)
        self.bulk = BulkWork(environment.tasks)
        """The long work of plan changes."""
        self.probe_seconds = max(PROBE_SECONDS, len(switches) / PROBES_PER_SECOND)
        self.silent_seconds = max(SILENT_SECONDS, SILENT_PROBES * self.probe_seconds)
        """A switch that does not answer for this long is given up."""
        self._names = [access.name for access in switches]
        self._environment = environment
        self._event_log = event_log
        self._on_change = on_change
        self._on_alarm = on_alarm
        self._joining: dict[str, Switch] = {}
        self._known: set[str] = set()
        self._displaced = False
        self._unanswered: Counter[Switch] = Counter()

    @property
    def role(self) -> str:
        """One of connecting, primary and standby. A controller acts only while no switch has another primary."""
        if not self.connected:
            return "connecting"
        return "primary" if all(switch.primary for switch in self.connected.values()) else "standby"

    def take_role(self) -> str:
        """The role, which is standby once more if it has been so at any moment since this was last asked."""
        displaced, self._displaced = self._displaced, False
        if displaced:
            self._on_change()
        return "standby" if displaced else self.role

    def working_ports(self) -> LinkPorts:
        """The port of each working link between two switches that have joined."""
        return {link: port for link, port in self.links.ports().items() if set(link) <= self.joined.keys()}

    def on_arbitration(self, channel: Channel, primary: bool, displaced: bool, primary_id: ElectionId) -> None:
        """Note who a switch says its primary is. With `displaced` that is another client, which may write."""
        switch = self._switch_on(channel)
        if not switch:
            switch = self.connected[channel.access.name] = self._new_switch(channel)
        switch.primary = primary
        switch.primary_id = primary_id
        if displaced:
            self._stand_down()
        self._on_change()

    def on_closed(self, channel: Channel) -> None:
        """Drop the switch whose connection has ended, with its links."""
        switch = self._switch_on(channel)
        if switch:
            self.connected.pop(switch.name).close()
            self.failures.pop(switch.name, None)
            if self._let_go(switch):
                self._event_log.warn(f"switch {switch.name} is down")
            self._on_change()

    def on_message(self, channel: Channel, message: Message) -> None:
        """Handle a packet-in: an answer, a reply to a probe, a neighbour's hello or an alarm."""
        switch = self._switch_on(channel)
        if not switch:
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
            channel.confirm_alarm()
            self._on_alarm(switch, message)
        if changed:
            self._on_change()

    def bring_up_newcomers(self, states: Sequence[State] = ()) -> None:
        """Start to bring up the switches that have connected, a few at a time.

        Each has its own task, so one that hangs delays no other. Its registers are sized for the `states`.
        """
        waiting = [name for name in self.connected if name not in self.joined and name not in self._joining]
        # Those that have failed come last, or enough of them would keep all others waiting.
        waiting.sort(key=lambda name: name in self.failures)
        for name in waiting[: max(MOST_JOINING - len(self._joining), 0)]:
            switch = self._joining[name] = self.connected[name]
            self._environment.tasks.spawn(self._join(switch, states))

    async def enlarge(self, switches: Collection[Switch], states: Sequence[State]) -> None:
        """Load the program of these switches anew, with room for the states. They leave meanwhile, and join again."""
        for switch in switches:
            self._let_go(switch)
            self._joining[switch.name] = switch
        await self._environment.tasks.each(switches, lambda switch: self._join(switch, states, enlarge=True))

    def probe(self, *, last: bool = False) -> None:
        """Send one round of probes. After the `last`, switches go by their own clocks alone."""
        longest_gap = 0 if last else round(DOUBTED_PROBES * self.probe_seconds * 1e6)
        network_time = self.time.network_time() if self.joined else 0
        clock = ClockReport(self.time.name, self.time.microseconds(), longest_gap, network_time)
        number = self.links.next_round()
        periodic = number % ROUNDS_PER_HELLO == 0
        hello = self.links.take_hello_wanted() or periodic
        self._unanswered = Counter({switch: self._unanswered[switch] + 1 for switch in self.joined.values()})
        for name, switch in self.joined.items():
            if self._unanswered[switch] * self.probe_seconds > self.silent_seconds:
                switch.close()
                continue
            wants_hello = hello or not self.links.has_settled(name)
            switch.channel.probe(Probe(self._names.index(name), number, wants_hello, clock))
            # Nothing acknowledges a schedule, so it is repeated.
            if periodic and switch.sync_timers is not None:
                switch.channel.set_sync_timers(switch.sync_timers)

    def _new_switch(self, channel: Channel) -> Switch:
        return Switch(channel, self._environment, self.bulk, self._stand_down)

    def _switch_on(self, channel: Channel) -> Switch | None:
        switch = self.connected.get(channel.access.name)
        return switch if switch and switch.channel is channel else None

    def _let_go(self, switch: Switch) -> bool:
        """Take a switch out of those that have joined or are joining, and say whether it had joined."""
        had_joined = switch.name in self.joined
        self._joining.pop(switch.name, None)
        self.joined = {name: other for name, other in self.joined.items() if other is not switch}
        if had_joined:
            self.links.forget(switch.name)
        return had_joined

    def _stand_down(self) -> None:
        """Another controller may have written anywhere. Stop all that is under way, and believe nothing read so far."""
        self._displaced = True
        for switch in [*self.joined.values(), *self._joining.values()]:
            self._let_go(switch)
            switch.end()
            fresh = self.connected[switch.name] = self._new_switch(switch.channel)
            fresh.primary = switch.primary
            fresh.primary_id = switch.primary_id
        self._known.clear()
        self.failures.clear()
        self._on_change()

    async def _join(self, switch: Switch, states: Sequence[State], *, enlarge: bool = False) -> None:
        name = switch.name
        try:
            switch.forget()
            # This work has its own batches, since no failure elsewhere may stop it.
            upgrade = Upgrade(switch, BulkWork(self._environment.tasks), self.time, states)
            arrival = await upgrade.bring_up(enlarge=enlarge)
        except SwitchError as error:
            if not switch.ended and self.failures.get(name) != str(error):
                self.failures[name] = str(error)
                self._event_log.warn(f"cannot bring up switch {error}")
            await self._environment.tasks.sleep(self.probe_seconds)
        else:
            if not switch.ended:
                self._admit(switch, arrival)
        if self._joining.get(name) is switch:
            del self._joining[name]
            self._on_change()

    def _admit(self, switch: Switch, arrival: Arrival) -> None:
        """Add a switch to `joined`, which keeps the order of the switches file."""
        joined = {**self.joined, switch.name: switch}
        self.joined = {name: joined[name] for name in self._names if name in joined}
        self.joined_at = self._environment.tasks.now
        self.failures.pop(switch.name, None)
        if arrival is Arrival.ENLARGED:
            self._event_log.note(f"switch {switch.name} has larger registers now, and its counts")
        elif arrival is Arrival.UPGRADED:
            self._event_log.note(f"switch {switch.name} has this release's program now, and its counts")
        elif switch.name in self._known:
            self._event_log.note(f"switch {switch.name} is back, {arrival.value}")
        self._known.add(switch.name)
