"""Rules and counters as P4Runtime messages, with every id and width taken from the P4Info."""

from functools import cache
from typing import Any

from google.protobuf import text_format
from p4.config.v1 import p4info_pb2
from p4.v1 import p4runtime_pb2 as p4

from p4replica.controller.core.io.environment import Update
from p4replica.controller.core.tables.rules import CLONE_SESSIONS, MULTICAST_GROUPS, Action, Match, copies_of, replicate
from p4replica.p4.program import P4INFO
from p4replica.switch.wire import bytestring, nested, number

_Param = p4.Action.Param
_Kind = p4info_pb2.MatchField
_Field = p4.FieldMatch


class Entries:
    """Encodes and decodes the table entries and counters of one program, by its P4Info."""

    def __init__(self, p4info: Any) -> None:
        self.p4info = p4info
        self._tables = _by_name_and_id(p4info.tables)
        self._actions = _by_name_and_id(p4info.actions)
        self._counters = _by_name_and_id(p4info.counters)

    def update(self, update: Update) -> bytes:
        """Encode an update as a field of a WriteRequest. There are very many, so they go straight to bytes."""
        kind, match, action = update
        if match.table in (MULTICAST_GROUPS, CLONE_SESSIONS):
            return update_of(kind, _replication(match, action).SerializeToString())
        entry = self._key(match)
        if action:
            described = self._actions[action.name]
            call = number(p4.Action.ACTION_ID_FIELD_NUMBER, described.preamble.id)
            for given in described.params:
                parameter = number(_Param.PARAM_ID_FIELD_NUMBER, given.id)
                parameter += bytestring(_Param.VALUE_FIELD_NUMBER, action.arguments[given.name])
                call += nested(p4.Action.PARAMS_FIELD_NUMBER, parameter)
            entry += nested(p4.TableEntry.ACTION_FIELD_NUMBER, nested(p4.TableAction.ACTION_FIELD_NUMBER, call))
        return update_of(kind, nested(p4.Entity.TABLE_ENTRY_FIELD_NUMBER, entry))

    def read_rule(self, entity: Any) -> tuple[Match, Action]:
        """Decode an Entity that holds a table entry, a multicast group or a clone session."""
        if entity.HasField("table_entry"):
            call = entity.table_entry.action.action
            described = self._actions[call.action_id]
            names = {parameter.id: parameter.name for parameter in described.params}
            arguments = {names[given.param_id]: int.from_bytes(given.value, "big") for given in call.params}
            return self._read_match(entity.table_entry), Action(described.preamble.alias, arguments)
        engine = entity.packet_replication_engine_entry
        if engine.HasField("multicast_group_entry"):
            entry = engine.multicast_group_entry
            match = Match(MULTICAST_GROUPS, (entry.multicast_group_id,))
        else:
            entry = engine.clone_session_entry
            match = Match(CLONE_SESSIONS, (entry.session_id,))
        return match, replicate((replica.egress_port, max(replica.instance, 1)) for replica in entry.replicas)

    def rules_of(self, table: str | None) -> list[Any]:
        """The Entities that ask for one table, or for all that `update` can write."""
        if table:
            return [p4.Entity(table_entry={"table_id": self._tables[table].preamble.id})]
        return [p4.Entity(table_entry={}), *every_replication()]

    def counter_cell(self, counter: str, index: int) -> Any:
        """The Entity that names one cell of a counter array."""
        entity = p4.Entity()
        entity.counter_entry.counter_id = self._counters[counter].preamble.id
        entity.counter_entry.index.index = index
        return entity

    def read_count(self, entity: Any) -> tuple[tuple[str, int], int]:
        """Decode a counter's Entity into its name and index, and its packets."""
        cell = entity.counter_entry
        return (self._counters[cell.counter_id].preamble.alias, cell.index.index), cell.data.packet_count

    def entry_counters(self, entry_or_table: Match | str) -> Any:
        """The Entity that asks for the direct counter of one entry, or of every entry of a table."""
        entity = p4.Entity()
        if isinstance(entry_or_table, Match):
            entity.direct_counter_entry.table_entry.MergeFromString(self._key(entry_or_table))
        else:
            entity.direct_counter_entry.table_entry.table_id = self._tables[entry_or_table].preamble.id
        return entity

    def read_hits(self, entity: Any) -> tuple[Match, int]:
        """Decode a direct counter's Entity into the key of its entry, and its packets."""
        return self._read_match(entity.direct_counter_entry.table_entry), entity.direct_counter_entry.data.packet_count

    def _key(self, match: Match) -> bytes:
        """The fields of a TableEntry that name it."""
        table = self._tables[match.table]
        key = number(p4.TableEntry.TABLE_ID_FIELD_NUMBER, table.preamble.id)
        values = iter(match.key)
        for field in table.match_fields:
            # The value has the same field number in every kind of match.
            body = bytestring(_Field.Exact.VALUE_FIELD_NUMBER, next(values))
            kind = _Field.EXACT_FIELD_NUMBER
            if field.match_type != _Kind.EXACT:
                extent = next(values)
                if not extent:
                    # P4Runtime wants a field that matches anything to be left out.
                    continue
                if field.match_type == _Kind.TERNARY:
                    kind = _Field.TERNARY_FIELD_NUMBER
                    body += bytestring(_Field.Ternary.MASK_FIELD_NUMBER, extent)
                elif field.match_type == _Kind.LPM:
                    kind = _Field.LPM_FIELD_NUMBER
                    body += number(_Field.LPM.PREFIX_LEN_FIELD_NUMBER, extent)
            field_match = number(_Field.FIELD_ID_FIELD_NUMBER, field.id) + nested(kind, body)
            key += nested(p4.TableEntry.MATCH_FIELD_NUMBER, field_match)
        return key + number(p4.TableEntry.PRIORITY_FIELD_NUMBER, next(values, 0))

    def _read_match(self, table_entry: Any) -> Match:
        table = self._tables[table_entry.table_id]
        given = {field.field_id: field for field in table_entry.match}
        key: list[int] = []
        for described in table.match_fields:
            field = given.get(described.id) or _Field()
            if described.match_type == _Kind.TERNARY:
                key += int.from_bytes(field.ternary.value, "big"), int.from_bytes(field.ternary.mask, "big")
            elif described.match_type == _Kind.LPM:
                key += int.from_bytes(field.lpm.value, "big"), field.lpm.prefix_len
            else:
                key.append(int.from_bytes(field.exact.value, "big"))
        return Match(table.preamble.alias, (*key, table_entry.priority) if table_entry.priority else tuple(key))


@cache
def our_entries() -> Entries:
    """The `Entries` of this release's program."""
    return Entries(text_format.Parse(P4INFO.read_text(), p4info_pb2.P4Info()))


def every_replication() -> list[Any]:
    """The Entities that ask for all multicast groups and all clone sessions."""
    groups = p4.Entity()
    sessions = p4.Entity()
    groups.packet_replication_engine_entry.multicast_group_entry.SetInParent()
    sessions.packet_replication_engine_entry.clone_session_entry.SetInParent()
    return [groups, sessions]


def update_of(kind: str, entity: bytes) -> bytes:
    """Wrap an encoded Entity as an INSERT, MODIFY or DELETE in a WriteRequest."""
    update = number(p4.Update.TYPE_FIELD_NUMBER, getattr(p4.Update, kind))
    update += nested(p4.Update.ENTITY_FIELD_NUMBER, entity)
    return nested(p4.WriteRequest.UPDATES_FIELD_NUMBER, update)


def _by_name_and_id(items: Any) -> dict[str | int, Any]:
    """Index the tables, actions or counters of a P4Info by both their short names and their ids."""
    return {key: item for item in items for key in (item.preamble.alias, item.preamble.id)}


def _replication(match: Match, action: Action | None) -> Any:
    replicas = [{"egress_port": port, "instance": instance} for port, instance in copies_of(action)]
    if match.table == MULTICAST_GROUPS:
        entry = {"multicast_group_entry": {"multicast_group_id": match.key[0], "replicas": replicas}}
    else:
        entry = {"clone_session_entry": {"session_id": match.key[0], "replicas": replicas}}
    return p4.Entity(packet_replication_engine_entry=entry)
