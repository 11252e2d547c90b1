"""Rules and counters as P4Runtime messages, with every id and width taken from the P4Info."""

from functools import cache
from typing import Any

from google.protobuf import text_format
from p4.config.v1 import p4info_pb2
from p4.v1 import p4runtime_pb2

from p4replica.controller.core.rules import CLONE_SESSIONS, MULTICAST_GROUPS, Action, Match, replicate_to
from p4replica.p4.program import P4INFO


@cache
def p4info() -> Any:
    return text_format.Parse(P4INFO.read_text(), p4info_pb2.P4Info())


@cache
def _objects(group: str) -> dict[str | int, Any]:
    """The P4Info's tables, actions or counters, by short name and by id."""
    return {key: item for item in getattr(p4info(), group) for key in (item.preamble.alias, item.preamble.id)}


def _bytes(value: int) -> bytes:
    return value.to_bytes(max(1, (value.bit_length() + 7) // 8), "big")


def write_rule(entity: Any, match: Match, action: Action | None) -> None:
    """Fill in an Entity. One that is to be deleted needs no action."""
    if match.table in (MULTICAST_GROUPS, CLONE_SESSIONS):
        engine = entity.packet_replication_engine_entry
        if match.table == MULTICAST_GROUPS:
            entry = engine.multicast_group_entry
            entry.multicast_group_id = match.key[0]
        else:
            entry = engine.clone_session_entry
            entry.session_id = match.key[0]
        ports = action.arguments["ports"] if action else 0
        for port in range(ports.bit_length()):
            if ports >> port & 1:
                entry.replicas.add(egress_port=port, instance=1)
        return
    _write_match(entity.table_entry, match)
    if action:
        described, call = _objects("actions")[action.name], entity.table_entry.action.action
        call.action_id = described.preamble.id
        for parameter in described.params:
            call.params.add(param_id=parameter.id, value=_bytes(action.arguments[parameter.name]))


def _write_match(table_entry: Any, match: Match) -> None:
    table = _objects("tables")[match.table]
    table_entry.table_id = table.preamble.id
    for field, value in zip(table.match_fields, match.key, strict=True):
        table_entry.match.add(field_id=field.id).exact.value = _bytes(value)


def _read_match(table_entry: Any) -> Match:
    fields = sorted(table_entry.match, key=lambda field: field.field_id)
    key = tuple(int.from_bytes(field.exact.value, "big") for field in fields)
    return Match(_objects("tables")[table_entry.table_id].preamble.alias, key)


def read_rule(entity: Any) -> tuple[Match, Action]:
    if entity.HasField("table_entry"):
        call = entity.table_entry.action.action
        described = _objects("actions")[call.action_id]
        names = {parameter.id: parameter.name for parameter in described.params}
        arguments = {names[given.param_id]: int.from_bytes(given.value, "big") for given in call.params}
        return _read_match(entity.table_entry), Action(described.preamble.alias, arguments)
    engine = entity.packet_replication_engine_entry
    if engine.HasField("multicast_group_entry"):
        entry = engine.multicast_group_entry
        match = Match(MULTICAST_GROUPS, (entry.multicast_group_id,))
    else:
        entry = engine.clone_session_entry
        match = Match(CLONE_SESSIONS, (entry.session_id,))
    return match, replicate_to(replica.egress_port for replica in entry.replicas)


def every_rule() -> list[Any]:
    """The Entities that ask for all that `write_rule` can write."""
    return [p4runtime_pb2.Entity(table_entry={}), *every_replication()]


def every_replication() -> list[Any]:
    groups, sessions = p4runtime_pb2.Entity(), p4runtime_pb2.Entity()
    groups.packet_replication_engine_entry.multicast_group_entry.SetInParent()
    sessions.packet_replication_engine_entry.clone_session_entry.SetInParent()
    return [groups, sessions]


def counter_cell(counter: str, index: int) -> Any:
    entity = p4runtime_pb2.Entity()
    entity.counter_entry.counter_id = _objects("counters")[counter].preamble.id
    entity.counter_entry.index.index = index
    return entity


def read_count(entity: Any) -> tuple[tuple[str, int], int]:
    cell = entity.counter_entry
    return (_objects("counters")[cell.counter_id].preamble.alias, cell.index.index), cell.data.packet_count


def entry_counters(entry_or_table: Match | str) -> Any:
    """The Entity that asks for the direct counter of one entry, or of every entry of a table."""
    entity = p4runtime_pb2.Entity()
    if isinstance(entry_or_table, Match):
        _write_match(entity.direct_counter_entry.table_entry, entry_or_table)
    else:
        entity.direct_counter_entry.table_entry.table_id = _objects("tables")[entry_or_table].preamble.id
    return entity


def read_hits(entity: Any) -> tuple[Match, int]:
    return _read_match(entity.direct_counter_entry.table_entry), entity.direct_counter_entry.data.packet_count
