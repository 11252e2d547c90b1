"""What the controller knows of one switch, for as long as one connection lasts, and what it asks of it."""

import itertools
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from functools import partial
from typing import TypeVar

from p4replica.controller.core.messages import Answer, Request
from p4replica.controller.core.outside import Cell, Channel, Outside, SwitchError, Update
from p4replica.controller.core.rules import Rules
from p4replica.controller.core.tasks import Pending, Turns

# A request that was dropped is worth repeating soon, and one behind a long queue is worth waiting for.
ANSWER_SECONDS = (1, 8)
# BMv2 drops what does not fit a port's queue of 64 packets, and the CPU port is no exception.
REQUESTS_IN_FLIGHT = 24

T = TypeVar("T")


class Switch:
    def __init__(self, channel: Channel, outside: Outside) -> None:
        self.channel, self.access, self.name = channel, channel.access, channel.access.name
        self.primary = False
        self.primary_id = (0, 0)
        self.closed = False
        self.rules: Rules = {}
        """What the tables held when last read, with every write since, even one that may have failed."""
        self._outside = outside
        self._rules_known = False
        self._tags = itertools.count(1)
        self._asking = Turns()
        self._answers: dict[int, Answer | None] = {}
        self._answered = Pending[None]()

    def close(self) -> None:
        self.closed = True
        self.channel.close()
        self._answered.resolve(None)

    def call(self, method: Callable[..., T], *arguments: object) -> Pending[T]:
        """Call a method of the channel that waits for the switch."""
        return self._outside.perform(partial(method, *arguments), self.channel)

    def counts(self, cells: Iterable[Cell]) -> Pending[dict[Cell, int]]:
        return self.call(self.channel.counts, list(cells))

    def forget_rules(self) -> None:
        self._rules_known = False

    async def read_rules(self) -> Rules:
        """Read the tables, unless `rules` is known to be in step with them."""
        if not self._rules_known:
            self.rules = await self.call(self.channel.read_rules)
            self._rules_known = True
        return self.rules

    async def set_rules(self, wanted: Rules, tables: Collection[str] = ()) -> None:
        """Write what differs from `wanted`, and delete whatever else is in `tables`."""
        held = await self.read_rules()
        stale = [match for match in held if match.table in tables and match not in wanted] if tables else []
        changes = {match: action for match, action in wanted.items() if held.get(match) != action}
        updates = [Update("MODIFY" if match in held else "INSERT", match, action) for match, action in changes.items()]
        updates += [Update("DELETE", match) for match in stale]
        if not updates:
            return
        held.update(changes)
        try:
            await self.call(self.channel.write, updates)
        except SwitchError:
            # It may have been applied in part, and only the switch can say which.
            self.forget_rules()
            raise
        for match in stale:
            del held[match]

    async def ask(self, requests: Sequence[Request]) -> list[Answer]:
        """Reach the registers by packet, since BMv2's P4Runtime cannot.

        Every op is safe to repeat. One that is lost is repeated after the others, so they must suit any order.
        """
        answers = []
        for start in range(0, len(requests), REQUESTS_IN_FLIGHT):
            async with self._asking.take():
                answers += await self._exchange(requests[start : start + REQUESTS_IN_FLIGHT])
        return answers

    def take_answer(self, answer: Answer) -> None:
        if answer.tag in self._answers:
            self._answers[answer.tag] = answer
            if all(self._answers.values()):
                self._answered.resolve(None)

    async def _exchange(self, requests: Sequence[Request]) -> list[Answer]:
        tagged = {next(self._tags) % 2**32: request for request in requests}
        self._answers, self._answered = dict.fromkeys(tagged), Pending()
        for seconds in ANSWER_SECONDS:
            if self.closed or not self.primary:
                raise SwitchError(f"{self.name}: the connection was lost")
            for tag, request in tagged.items():
                if not self._answers[tag]:
                    self.channel.request(request, tag)
            await self._outside.tasks.within(seconds, self._answered)
            if len(answers := list(filter(None, self._answers.values()))) == len(tagged):
                return answers
        raise SwitchError(f"{self.name}: no answer from the data plane")


def channels_of(switches: Mapping[str, Switch]) -> dict[str, Channel]:
    return {name: switch.channel for name, switch in switches.items()}
