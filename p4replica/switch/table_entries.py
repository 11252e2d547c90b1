"""Table entries and direct counters as P4Runtime has them: checked on the way in, canonical on the way out."""

from collections.abc import Iterator, Mapping
from typing import Any

from p4.config.v1 import p4info_pb2
from p4.v1 import p4runtime_pb2 as p4

from p4replica.switch.refusals import Refusal, invalid
from p4replica.switch.tables import Call, Entry, Match, Table, prefix_mask
from p4replica.switch.variables import ones
from p4replica.switch.wire import bytestring, nested, number

_SCOPES = p4info_pb2.ActionRef


def _value(data: bytes, width: int, name: str) -> int:
    value = int.from_bytes(data, "big")
    if value >> width:
        raise invalid(f"{value:#x} does not fit the {width} bits of {name}")
    return value


def counter_data(field: int, packets: int, octets: int) -> bytes:
    """A CounterData. BMv2 reports both counts, whatever the counter's unit."""
    return nested(field, number(p4.CounterData.BYTE_COUNT_FIELD_NUMBER, octets) + number(2, packets))


class _MatchField:
    def __init__(self, info: Any, held_width: int) -> None:
        self.id: int = info.id
        self._name: str = info.name
        self._width: int = info.bitwidth
        self._kind: str = p4info_pb2.MatchField.MatchType.Name(info.match_type).lower()
        self._number: int = p4.FieldMatch.DESCRIPTOR.fields_by_name[self._kind].number
        self._all = ones(self._width)
        self._anything = (0, self._all if self._kind == "range" else 0)
        if self._width > held_width:
            raise invalid(f"the match field {self._name} is wider in the P4Info than in the device config")

    def decode(self, message: Any) -> tuple[int, int]:
        if message is None:
            if self._kind == "exact":
                raise invalid(f"the exact match field {self._name} is missing")
            return self._anything
        if message.WhichOneof("field_match_type") != self._kind:
            raise invalid(f"{self._name} takes a match of kind {self._kind}")
        match = getattr(message, self._kind)
        first = _value(match.low if self._kind == "range" else match.value, self._width, self._name)
        if self._kind in ("exact", "optional"):
            return first, self._all
        if self._kind != "lpm":
            second = _value(match.high if self._kind == "range" else match.mask, self._width, self._name)
        elif 0 <= match.prefix_len <= self._width:
            second = prefix_mask(self._width, match.prefix_len)
        else:
            raise invalid(f"{self._name} has no prefix of {match.prefix_len} bits")
        if (first, second) == self._anything:
            raise invalid(f"to match any {self._name}, leave the field out")
        if self._kind == "range" and first > second:
            raise invalid(f"the range of {self._name} ends before it begins")
        if self._kind != "range" and first & ~second:
            raise invalid(f"the value of {self._name} has bits outside its mask")
        return first, second

    def encode(self, first: int, second: int) -> bytes:
        if (first, second) == self._anything:
            return b""
        match = bytestring(1, first)
        if self._kind == "lpm":
            match += number(2, second.bit_count())
        elif self._kind in ("ternary", "range"):
            match += bytestring(2, second)
        return nested(p4.TableEntry.MATCH_FIELD_NUMBER, number(1, self.id) + nested(self._number, match))


class TableEntries:
    """One table of the pipeline, under the ids that the P4Info gives it."""

    def __init__(self, table: Table, info: Any, actions: Mapping[int, Any]) -> None:
        self._table = table
        self._info = info
        self._name = table.shape.name
        self._fields = [
            _MatchField(field, held.width) for field, held in zip(info.match_fields, table.shape.key, strict=True)
        ]
        self._scopes = {reference.id: reference.scope for reference in info.action_refs}
        self._positions = {key: table.shape.actions.index(actions[key].preamble.name) for key in self._scopes}
        self._actions = {position: actions[key] for key, position in self._positions.items()}
        for position, action in self._actions.items():
            if [parameter.bitwidth for parameter in action.params] != table.shape.widths[position]:
                raise invalid(f"the P4Info and the device config give {action.preamble.name} different parameters")

    def write(self, kind: int, message: Any) -> None:
        """Insert, modify or delete a TableEntry."""
        match = self._match(message)
        if match is None:
            self._write_default(kind, message)
            return
        if kind == p4.Update.DELETE:
            self._existing(match)
            self._table.delete(match)
            return
        call = self._call(message)
        if kind == p4.Update.MODIFY:
            self._fill(self._existing(match), call, message)
        elif match in self._table.entries and not self._info.is_const_table:
            raise Refusal("ALREADY_EXISTS", f"{self._name} has an entry with this key: use MODIFY to change it")
        elif self._info.is_const_table:
            raise Refusal("UNKNOWN", f"the entries of {self._name} are const")
        elif len(self._table.entries) >= self._table.shape.size or not self._fields:
            raise Refusal("UNKNOWN", f"{self._name} is full")
        else:
            self._table.insert(match, self._fill(Entry(call), call, message))

    def read(self, request: Any) -> Iterator[bytes]:
        """The serialized TableEntries that a request asks for."""
        if request.is_default_action:
            yield self._encode_key(None) + self._encode_call(self._table.default)
            return
        counted = self._table.shape.counted and request.HasField("counter_data")
        for match, entry in self._select(request):
            counts = counter_data(p4.TableEntry.COUNTER_DATA_FIELD_NUMBER, entry.packets, entry.octets)
            yield self._encode_key(match) + self._encode_call(entry) + (counts if counted else b"")

    def write_counter(self, key: Any, packets: int, octets: int) -> None:
        """Set the direct counter of one entry."""
        ((_, entry),) = self._counted(key, whole_table=False)
        entry.packets, entry.octets = packets, octets

    def read_counters(self, key: Any) -> Iterator[bytes]:
        """The serialized DirectCounterEntries of one entry, or of all."""
        for match, entry in self._counted(key, whole_table=not key.match and not key.is_default_action):
            yield nested(1, self._encode_key(match)) + counter_data(2, entry.packets, entry.octets)

    def _counted(self, key: Any, whole_table: bool) -> list[tuple[Match, Entry]]:
        if not self._table.shape.counted:
            raise invalid(f"{self._name} has no direct counter")
        if whole_table:
            return list(self._table.entries.items())
        match = self._match(key)
        if match is None:
            raise Refusal("UNKNOWN", f"the default action of {self._name} is not counted")
        if match not in self._table.entries:
            raise invalid(f"{self._name} has no entry with this key")
        return [(match, self._table.entries[match])]

    def _select(self, request: Any) -> list[tuple[Match, Entry]]:
        match = self._match(request) if request.match else None
        if match is None:
            return list(self._table.entries.items())
        return [(match, self._table.entries[match])] if match in self._table.entries else []

    def _existing(self, match: Match) -> Entry:
        if match not in self._table.entries or self._info.is_const_table:
            raise Refusal("NOT_FOUND", f"{self._name} has no entry with this key that can be changed")
        return self._table.entries[match]

    def _write_default(self, kind: int, message: Any) -> None:
        if kind != p4.Update.MODIFY:
            raise invalid("a default action can only be modified")
        if self._info.const_default_action_id:
            raise Refusal("PERMISSION_DENIED", f"the default action of {self._name} is const")
        if message.HasField("action"):
            self._fill(self._table.default, self._call(message), message)
        else:
            self._table.default = Entry(self._table.shape.default)

    def _fill(self, entry: Entry, call: Call, message: Any) -> Entry:
        if message.HasField("meter_config") or message.idle_timeout_ns:
            raise invalid(f"{self._name} has neither a meter nor an idle timeout")
        if message.HasField("counter_data"):
            if not self._table.shape.counted:
                raise invalid(f"{self._name} has no direct counter")
            entry.packets, entry.octets = message.counter_data.packet_count, message.counter_data.byte_count
        entry.call = call
        entry.remarks = number(p4.TableEntry.CONTROLLER_METADATA_FIELD_NUMBER, message.controller_metadata)
        if message.metadata:
            entry.remarks += nested(p4.TableEntry.METADATA_FIELD_NUMBER, message.metadata)
        return entry

    def _match(self, message: Any) -> Match | None:
        """None stands for the default action."""
        if message.is_default_action:
            if message.match or message.priority:
                raise invalid("a default action has neither a key nor a priority")
            return None
        given = {field.field_id: field for field in message.match}
        repeated = len(given) < len(message.match)
        fields = tuple(field.decode(given.pop(field.id, None)) for field in self._fields)
        if given or repeated:
            raise invalid(f"the key has a field twice, or one that {self._name} lacks")
        if message.priority < 0 or bool(message.priority) != self._table.shape.prioritised:
            needed = "a priority above 0" if self._table.shape.prioritised else "no priority"
            raise invalid(f"an entry of {self._name} takes {needed}")
        return Match(fields, message.priority)

    def _call(self, message: Any) -> Call:
        action = message.action.action
        if action.action_id not in self._scopes:
            raise invalid(f"{self._name} has no action with the id {action.action_id}")
        position = self._positions[action.action_id]
        info = self._actions[position]
        if self._scopes[action.action_id] == (
            _SCOPES.TABLE_ONLY if message.is_default_action else _SCOPES.DEFAULT_ONLY
        ):
            role = "the default" if message.is_default_action else "an entry"
            raise Refusal("PERMISSION_DENIED", f"{info.preamble.name} cannot be {role} of {self._name}")
        given = {parameter.param_id: parameter.value for parameter in action.params}
        if len(action.params) != len(info.params) or any(parameter.id not in given for parameter in info.params):
            names = ", ".join(parameter.name for parameter in info.params)
            raise invalid(f"{info.preamble.name} takes the parameters ({names})")
        return position, tuple(_value(given[p.id], p.bitwidth, p.name) for p in info.params)

    def _encode_key(self, match: Match | None) -> bytes:
        table = number(p4.TableEntry.TABLE_ID_FIELD_NUMBER, self._info.preamble.id)
        if match is None:
            return table + number(p4.TableEntry.IS_DEFAULT_ACTION_FIELD_NUMBER, True)
        fields = b"".join(field.encode(*pair) for field, pair in zip(self._fields, match.fields, strict=True))
        return table + fields + number(p4.TableEntry.PRIORITY_FIELD_NUMBER, match.priority)

    def _encode_call(self, entry: Entry) -> bytes:
        position, arguments = entry.call
        info = self._actions[position]
        action = number(p4.Action.ACTION_ID_FIELD_NUMBER, info.preamble.id)
        for parameter, value in zip(info.params, arguments, strict=True):
            action += nested(p4.Action.PARAMS_FIELD_NUMBER, number(2, parameter.id) + bytestring(3, value))
        return nested(p4.TableEntry.ACTION_FIELD_NUMBER, nested(1, action)) + entry.remarks
