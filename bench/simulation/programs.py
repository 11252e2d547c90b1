"""A compiled program on the embedded pipeline, with its tables written by name and without protobuf's cost."""

import json
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

from p4replica.controller.core.io.environment import Cell, SwitchError, Update
from p4replica.controller.core.io.messages import Answer, Request
from p4replica.controller.core.tables.policy_rules import packed_key
from p4replica.controller.core.tables.rules import CLONE_SESSIONS, MULTICAST_GROUPS, Rules, copies_of
from p4replica.controller.runtime.frames import read_frame, request_frame
from p4replica.p4.program import constant, header_size, unpack
from p4replica.switch.pipeline import Pipeline
from p4replica.switch.tables import Entry, Match, TableShape, prefix_mask
from p4replica.switch.translate import translate

_SLOT_IN_KEY = 0xFF
"""The slot is the last field in the keys of the tables `replicas` and `operations`."""


def _short(name: str) -> str:
    return name.rpartition(".")[2]


@cache
def _names(config: bytes) -> tuple[dict[str, list[str]], list[str]]:
    """The parameters of each action, and the registers."""
    program: dict[str, Any] = json.loads(config)
    actions = {}
    for action in program["actions"]:
        actions[_short(action["name"])] = [given["name"] for given in action["runtime_data"]]
    return actions, [_short(register["name"]) for register in program["register_arrays"]]


def _match(shape: TableShape, key: tuple[int, ...]) -> Match:
    values = iter(key)
    fields = []
    for field in shape.key:
        value = next(values)
        if field.kind == "exact":
            fields.append((value, field.mask))
        elif field.kind == "lpm":
            fields.append((value, prefix_mask(field.width, next(values))))
        else:
            fields.append((value, next(values)))
    return Match(tuple(fields), next(values, 0))


class Program:
    """One loaded program, with its tables, registers and counters under their short names."""

    def __init__(self, config: bytes, transmit: Callable[[int, bytes], None], clock: Callable[[], int]) -> None:
        self.config = config
        self.rules: Rules = {}
        self.visited: set[int] = set()
        """The slots whose running replicas have been visited since `forget_visits`."""
        self.operated: set[int] = set()
        """The slots on which a policy has operated since then."""
        self._transmit = transmit
        self._pipeline = pipeline = Pipeline(translate(config), lambda *sent: self._transmit(*sent), clock)
        self.process = pipeline.process
        self._parameters, registers = _names(config)
        self.registers = dict(zip(registers, pipeline.registers, strict=True))
        self._tables = {_short(name): table for name, table in pipeline.tables.items()}
        self._counters = {_short(name): counter.packets for name, counter in pipeline.counters.items()}
        self._note_hits("replicas", self.visited)
        self._note_hits("operations", self.operated)

    def forget_visits(self) -> None:
        """Empty `visited` and `operated`."""
        self.visited.clear()
        self.operated.clear()

    def look_up(self, slot: int, *key: int) -> int:
        """What the keyed state in a slot reads for a key now."""
        (answer,) = self.ask([Request("OP_LOOK_UP", slot, cells=packed_key(key))])
        return answer.cells

    def ask(self, requests: Sequence[Request]) -> list[Answer]:
        """Put requests that only read. The answers do not leave the switch."""
        sent: list[bytes] = []
        transmit = self._transmit
        self._transmit = lambda port, frame: sent.append(frame)
        for request in requests:
            self.process(request_frame(request, 0), constant("CPU_PORT"))
        self._transmit = transmit
        return [answer for answer in map(read_frame, sent) if isinstance(answer, Answer)]

    def obeyed(self, op_frame: bytes) -> bool:
        """Whether a register op that has just been processed came from the controller that claimed the switch."""
        answer, _ = unpack("answer", op_frame[header_size("ethernet") + header_size("control") :])
        return answer["leader"] == self.registers["leader"].get(0, 0)

    def apply(self, update: Update) -> None:
        """Write one entry, or raise SwitchError where a switch would refuse it."""
        kind, match, action = update
        if (kind == "INSERT") == (match in self.rules):
            raise SwitchError(f"cannot {kind} {match}")
        if match.table in (MULTICAST_GROUPS, CLONE_SESSIONS):
            self._write_replication(update)
        else:
            self._write_table(update)
        if action:
            self.rules[match] = action
        else:
            del self.rules[match]

    def count(self, cell: Cell) -> int:
        """The packets that a counter cell has counted."""
        counter, index = cell
        return self._counters[counter].get(index, 0)

    def clear(self, cell: Cell) -> None:
        """Set a counter cell to 0."""
        counter, index = cell
        self._counters[counter][index] = 0

    def _note_hits(self, name: str, slots: set[int]) -> None:
        """Have the slot of every entry that a lookup finds in this table put into `slots`."""
        table = self._tables[name]
        find = table.find

        def find_and_note(key: int) -> Entry | None:
            entry = find(key)
            if entry:
                slots.add(key & _SLOT_IN_KEY)
            return entry

        table.find = find_and_note

    def _write_replication(self, update: Update) -> None:
        _, match, action = update
        held = self._pipeline.groups if match.table == MULTICAST_GROUPS else self._pipeline.sessions
        held[match.key[0]] = copies_of(action)

    def _write_table(self, update: Update) -> None:
        kind, match, action = update
        table = self._tables[match.table]
        key = _match(table.shape, match.key)
        if kind != "INSERT":
            table.delete(key)
        elif len(table.entries) == table.shape.size:
            raise SwitchError(f"{match.table} is full")
        if action:
            position = [_short(name) for name in table.shape.actions].index(action.name)
            arguments = tuple(action.arguments[name] for name in self._parameters[action.name])
            assert not any(value >> bits for value, bits in zip(arguments, table.shape.widths[position], strict=True))
            table.insert(key, Entry((position, arguments)))
