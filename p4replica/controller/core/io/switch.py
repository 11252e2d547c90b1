"""What the controller knows of one switch, and what it asks of it."""

import itertools
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from functools import partial
from typing import TypeVar

from p4replica.controller.core.config.wiring import HostPort
from p4replica.controller.core.io.bulk_work import BulkWork
from p4replica.controller.core.io.environment import Cell, Channel, Environment, SwitchError, Update
from p4replica.controller.core.io.messages import Answer, Request, SyncTimer
from p4replica.controller.core.io.switch_regions import SwitchRegions
from p4replica.controller.core.io.tasks import Pending, Turns
from p4replica.controller.core.tables.rules import PORT_TABLES, Match, Rules, is_for_host, port_rules
from p4replica.controller.core.tables.slot_map import SlotMap
from p4replica.p4.program import constant, table_size
from p4replica.topologies.model import State

# A request that was dropped is worth repeating soon, and one behind a long queue is worth waiting for.
ANSWER_SECONDS = (1, 2, 6)
# BMv2 drops what does not fit a port's queue of 64 packets, and the CPU port is no exception.
REQUESTS_IN_FLIGHT = 24
_ENTRIES = 0
_REMOVALS = 1

T = TypeVar("T")


class Switch:
    """The controller's view of one switch, through which all reads and writes go.

    It lasts as long as its connection, and as long as no other controller can have written to any switch.
    Arbitration alone does not stop a controller that was hung and is primary again from finishing what it had begun.
    So the switch itself refuses the register ops of any but the last to `claim` it.
    """

    def __init__(
        self, channel: Channel, environment: Environment, bulk: BulkWork, on_displaced: Callable[[], None]
    ) -> None:
        self.channel = channel
        self.access = channel.access
        self.name = channel.access.name
        self.primary = False
        self.primary_id = (0, 0)
        self.closed = self.ended = False
        self.rules: Rules = {}
        """What the tables held when last read, with every write since."""
        self.slot_map = SlotMap()
        """The slot map as it was last read or written."""
        self.regions = SwitchRegions(self.ask, bulk)
        self.sync_timers: Sequence[SyncTimer] | None = None
        self._environment = environment
        self._on_displaced = on_displaced
        self._rules_known = False
        self._notes: tuple[int, int] | None = None
        self._leader = 0
        # Tags start at random, since answers to an earlier Switch on this channel may be on their way.
        self._tags: Iterator[int] = itertools.count(environment.unique())
        self._asking = Turns()
        self._writing_slot_map = Turns()
        self._answers: dict[int, Answer | None] = {}
        self._answered = Pending[None]()
        self._peeks: dict[int, Pending[Answer]] = {}

    def end(self) -> None:
        """Make whatever is being done to the switch fail at its next step."""
        self.ended = True
        self._answered.resolve(None)
        if not self.access.ticker:
            self.channel.set_sync_timers([])

    def close(self) -> None:
        """Give the switch up, and close its connection."""
        self.closed = True
        self.end()
        self.channel.close()

    async def call(self, method: Callable[..., T], *arguments: object) -> T:
        """Call a method of the channel that waits for the switch."""
        self._check_standing()
        return await self._environment.perform(partial(method, *arguments), self.channel)

    async def counts(self, cells: Iterable[Cell]) -> dict[Cell, int]:
        """Read the packets in these counter cells."""
        return await self.call(self.channel.counts, list(cells))

    def set_sync_timers(self, sync_timers: Sequence[SyncTimer]) -> None:
        """Replace the schedule of the switch's sync frames, and keep it so that it can be repeated."""
        self._check_standing()
        self.sync_timers = sync_timers
        self.channel.set_sync_timers(sync_timers)

    def forget(self) -> None:
        """Have the rules, the slot map and the regions read from the switch again before they are next used."""
        self.regions.forget()
        self._rules_known = False
        self._notes = None

    async def refresh(self) -> None:
        """Read `rules`, `slot_map` and `regions`, unless they are known to be in step with the switch."""
        await self._read_rules()
        await self.read_slot_map()
        await self.regions.read()

    async def set_rules(self, wanted: Rules, tables: Collection[str] = ()) -> None:
        """Write what differs from `wanted`, and then delete whatever else is in `tables`."""
        held = await self._read_rules()
        changes = {match: action for match, action in wanted.items() if held.get(match) != action}
        updates = [Update("MODIFY" if match in held else "INSERT", match, action) for match, action in changes.items()]
        await self._write([*updates, *(Update("DELETE", match) for match in self._stale(wanted, tables))])

    async def make_room(self, wanted: Rules, tables: Collection[str]) -> None:
        """Delete what is not `wanted` from those tables that cannot hold it beside what is."""
        entries = Counter(match.table for match in {**await self._read_rules(), **wanted})
        full = [table for table in tables if entries[table] > table_size(table)]
        await self._write([Update("DELETE", match) for match in self._stale(wanted, full)])

    async def set_ports(self, found: Collection[int] = (), hosts: Iterable[HostPort] | None = None) -> None:
        """Install the rules that do not depend on a plan. A port that once had a link keeps its role.

        Without `hosts`, the switch keeps the addresses that it has for its hosts, which a reload may have changed.
        """
        held = await self._read_rules()
        known = {match.key[0] for match, action in held.items() if action.name == "from_link"}
        link_ports = {*known, *found} & set(self.access.ports)
        wanted = port_rules(self.access, self.access.hosts if hosts is None else hosts, link_ports)
        if hosts is None:
            wanted |= {match: action for match, action in held.items() if is_for_host(action, wanted.get(match))}
        await self.set_rules(wanted, PORT_TABLES)

    async def claim(self) -> None:
        """Make the switch refuse the register ops of every earlier controller."""
        self._leader = self._environment.unique()
        await self.ask([Request("OP_CLAIM")])

    async def confirm_claim(self) -> None:
        """Raise SwitchError unless this controller is still the last to have claimed the switch."""
        await self.ask([Request("OP_READ_TOTAL")])

    async def read_slot_map(self) -> bool:
        """Bring `slot_map` up to date, and say whether one has been written since the program was loaded."""
        if self._notes is None:
            entries, removals = await self.ask(
                [_slot_map_request("OP_READ_NOTE", note) for note in (_ENTRIES, _REMOVALS)]
            )
            self._notes = entries.cells, removals.cells
            self.slot_map = SlotMap.from_notes(*self._notes)
        return self._notes[_ENTRIES] != 0

    async def set_slot_map(self, slot_map: SlotMap) -> None:
        """Write what differs from the switch's slot map.

        A slot that is no longer to hold anything is emptied after its removal is noted, and before its entry goes.
        """
        assert self._notes
        old = self._notes
        new = slot_map.notes()
        # If a request fails, only the switch can say what it holds.
        self._notes = None
        if new[_REMOVALS] != old[_REMOVALS]:
            await self.ask([_slot_map_request("OP_WRITE_NOTE", _REMOVALS, new[_REMOVALS])])
        for slot in _slots_to_empty(self.slot_map, slot_map):
            await self.regions.empty(slot)
        if new[_ENTRIES] != old[_ENTRIES]:
            await self.ask([_slot_map_request("OP_WRITE_NOTE", _ENTRIES, new[_ENTRIES])])
        self.slot_map = slot_map
        self._notes = new

    async def set_holding(self, slot: int, holds: bool) -> None:
        """Mark a slot as holding lanes, or empty it. Several states may do this at once."""
        async with self._writing_slot_map:
            await self.read_slot_map()
            await self.set_slot_map(self.slot_map.holding(slot, holds))

    def has_room_for(self, states: Iterable[State]) -> bool:
        """After `refresh`, whether the registers can take these states beside all that they hold."""
        return self.regions.find_room(states, self.slot_map) is not None

    async def give_regions(self, states: Iterable[State]) -> None:
        """Give these states, which have their slots, their parts of the registers."""
        placed = self.regions.find_room(states, self.slot_map)
        if placed is None:
            raise SwitchError(f"{self.name}: its registers have no room for the scenario")
        await self.regions.write({self.slot_map.slots[identity]: region for identity, region in placed.items()})

    async def ask(self, requests: Sequence[Request]) -> list[Answer]:
        """Reach the registers by packet, since BMv2's P4Runtime cannot. Every op is safe to repeat."""
        answers = []
        for start in range(0, len(requests), REQUESTS_IN_FLIGHT):
            async with self._asking:
                answers += await self._exchange(requests[start : start + REQUESTS_IN_FLIGHT])
        if any(answer.leader != self._leader for answer in answers):
            self._on_displaced()
            raise SwitchError(f"{self.name}: another controller has led it meanwhile")
        return answers

    async def peek(self, requests: Sequence[Request]) -> list[Answer] | None:
        """Put a few requests that only read, without taking a turn from `ask`. It gives None if one is not answered."""
        by_tag = {next(self._tags) % 2**32: request for request in requests}
        answers = {tag: Pending[Answer]() for tag in by_tag}
        self._peeks |= answers
        tasks = self._environment.tasks
        # Their order does not matter, so only the unanswered are repeated, and a late answer still counts.
        for seconds in ANSWER_SECONDS:
            unanswered = [tag for tag in by_tag if not answers[tag].done]
            if self.ended or not unanswered:
                break
            for tag in unanswered:
                self.channel.request(by_tag[tag], tag, self._leader)
            deadline = tasks.now + seconds
            for tag in unanswered:
                await tasks.within(max(deadline - tasks.now, 0), answers[tag])
        for tag in by_tag:
            del self._peeks[tag]
        if not all(answer.done for answer in answers.values()):
            return None
        return [answer.result() for answer in answers.values()]

    def take_answer(self, answer: Answer) -> None:
        """Pass an answer that has come by packet-in to the request that waits for it, if one does."""
        if answer.tag in self._peeks:
            self._peeks[answer.tag].resolve(answer)
        elif answer.tag in self._answers:
            self._answers[answer.tag] = answer
            if all(self._answers.values()):
                self._answered.resolve(None)

    def _check_standing(self) -> None:
        if self.ended:
            cause = "the connection was lost" if self.closed else "another controller has led it meanwhile"
            raise SwitchError(f"{self.name}: {cause}")

    def _stale(self, wanted: Rules, tables: Collection[str]) -> list[Match]:
        return [match for match in self.rules if match.table in tables and match not in wanted] if tables else []

    async def _read_rules(self) -> Rules:
        if not self._rules_known:
            self.rules = await self.call(self.channel.read_rules)
            self._rules_known = True
        return self.rules

    async def _write(self, updates: Sequence[Update]) -> None:
        if not updates:
            return
        # A write that fails may have been applied in part, and only the switch can say which.
        self._rules_known = False
        await self.call(self.channel.write, updates)
        for _, match, action in updates:
            if action:
                self.rules[match] = action
            else:
                del self.rules[match]
        self._rules_known = True

    async def _exchange(self, requests: Sequence[Request]) -> list[Answer]:
        for seconds in ANSWER_SECONDS:
            self._check_standing()
            # All are repeated if one is lost, so that they are carried out in order.
            self._answers = {next(self._tags) % 2**32: None for _ in requests}
            self._answered = Pending()
            for tag, request in zip(self._answers, requests, strict=True):
                self.channel.request(request, tag, self._leader)
            await self._environment.tasks.within(seconds, self._answered)
            answers = list(filter(None, self._answers.values()))
            if len(answers) == len(requests):
                return answers
        raise SwitchError(f"{self.name}: no answer from the data plane")


def _slot_map_request(op: str, note: int, cells: int = 0) -> Request:
    """The slot map is kept in the notes behind those of the last state."""
    return Request(op, constant("MAX_STATES"), 0, note, cells=cells)


def _slots_to_empty(old: SlotMap, new: SlotMap) -> list[int]:
    """The slots that hold lanes in the old map, and not in the new."""
    return [slot for slot in old.holding_slots if slot not in new.holding_slots]


def channels_of(switches: Mapping[str, Switch]) -> dict[str, Channel]:
    """The connection of each switch. Comparing them shows whether any switch has reconnected."""
    return {name: switch.channel for name, switch in switches.items()}
