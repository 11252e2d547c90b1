"""Read and write P4Runtime's entities: table entries, counters, multicast groups and clone sessions."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from p4.config.v1 import p4info_pb2
from p4.v1 import p4runtime_pb2 as p4

from p4replica.switch.pipeline import CounterArray, Pipeline, Replicas
from p4replica.switch.refusals import Refusal, invalid, unsupported
from p4replica.switch.table_entries import TableEntries, counter_data
from p4replica.switch.wire import nested, number

_REPLICATION_IDS = 1 << 15


@dataclass(frozen=True)
class _Replication:
    """Multicast groups and clone sessions differ in little but their names."""

    noun: str
    id_field: str
    beyond_range: str
    held: dict[int, Replicas]

    def _id(self, message: Any) -> int:
        key: int = getattr(message, self.id_field)
        if key >= _REPLICATION_IDS:
            raise Refusal(self.beyond_range, f"a {self.noun}'s id must be below {_REPLICATION_IDS}")
        return key

    def _missing(self, key: int) -> Refusal:
        return Refusal("NOT_FOUND", f"there is no {self.noun} {key}")

    def write(self, kind: int, message: Any) -> None:
        key = self._id(message)
        if not key:
            raise invalid(f"a {self.noun}'s id cannot be 0")
        if kind == p4.Update.INSERT and key in self.held:
            raise Refusal("ALREADY_EXISTS", f"{self.noun} {key} exists")
        if kind != p4.Update.INSERT and key not in self.held:
            raise self._missing(key)
        if kind == p4.Update.DELETE:
            del self.held[key]
            return
        if getattr(message, "class_of_service", 0) or getattr(message, "packet_length_bytes", 0):
            raise unsupported("a clone session with a class of service or a packet length")
        replicas = sorted((replica.instance, _port(replica)) for replica in message.replicas)
        if len(set(replicas)) < len(replicas):
            raise invalid(f"{self.noun} {key} names a replica twice")
        self.held[key] = [(port, instance & 0xFFFF) for instance, port in replicas]

    def read(self, message: Any) -> Iterator[bytes]:
        wanted = self._id(message)
        if wanted and wanted not in self.held:
            raise self._missing(wanted)
        for key in [wanted] if wanted else sorted(self.held):
            reply = type(message)(**{self.id_field: key})
            for port, instance in self.held[key]:
                reply.replicas.add(egress_port=port, instance=instance)
            yield reply.SerializeToString()


def _port(replica: Any) -> int:
    port: int = replica.egress_port or int.from_bytes(replica.port, "big")
    if not replica.WhichOneof("port_kind") or port >> 32:
        raise invalid("a replica needs a port of at most 32 bits")
    return port


def _part(message: Any, oneof: str) -> tuple[str, int, Any]:
    name = message.WhichOneof(oneof)
    if name is None:
        raise Refusal("UNKNOWN" if oneof == "entity" else "INVALID_ARGUMENT", f"an empty {message.DESCRIPTOR.name}")
    return name, message.DESCRIPTOR.fields_by_name[name].number, getattr(message, name)


def _lacking(name: str) -> Refusal:
    if name == "register_entry":
        return Refusal("UNIMPLEMENTED", "as on BMv2, P4Runtime can neither read nor write registers")
    return unsupported(f"the entity {name}")


class Entities:
    """A pipeline, under the ids of its P4Info."""

    def __init__(self, pipeline: Pipeline, p4info: Any) -> None:
        if p4info.controller_packet_metadata:
            name = p4info.controller_packet_metadata[0].preamble.name
            raise unsupported(f"@controller_header, as in {name}")
        actions = {action.preamble.id: action for action in p4info.actions}
        try:
            self._tables = {
                table.preamble.id: TableEntries(pipeline.tables[table.preamble.name], table, actions)
                for table in p4info.tables
            }
            self._counters = {
                counter.preamble.id: pipeline.counters[counter.preamble.name] for counter in p4info.counters
            }
        except (KeyError, ValueError) as error:
            raise invalid(f"the P4Info does not describe the device config: {error}") from error
        self._units = {counter.preamble.id: counter.spec.unit for counter in p4info.counters}
        self._units |= {counter.direct_table_id: counter.spec.unit for counter in p4info.direct_counters}
        self._replication = {
            "multicast_group_entry": _Replication(
                "multicast group", "multicast_group_id", "OUT_OF_RANGE", pipeline.groups
            ),
            "clone_session_entry": _Replication("clone session", "session_id", "INVALID_ARGUMENT", pipeline.sessions),
        }

    def write(self, update: Any) -> None:
        """Carry out one Update."""
        name, _, message = _part(update.entity, "entity")
        if update.type not in (p4.Update.INSERT, p4.Update.MODIFY, p4.Update.DELETE):
            raise invalid("an update needs a type")
        if name == "table_entry":
            self._table(message.table_id).write(update.type, message)
        elif name == "direct_counter_entry":
            key = message.table_entry
            self._table(key.table_id).write_counter(key, *self._counts(update.type, key.table_id, message.data))
        elif name == "counter_entry":
            counter = self._counter(message.counter_id)
            if not message.HasField("index"):
                raise Refusal("UNIMPLEMENTED", "as on BMv2, a counter is written one index at a time")
            counts = self._counts(update.type, message.counter_id, message.data)
            position = _position(counter, message)
            counter.packets[position], counter.octets[position] = counts
        elif name == "packet_replication_engine_entry":
            name, _, message = _part(message, "type")
            self._replication[name].write(update.type, message)
        else:
            raise _lacking(name)

    def read(self, entity: Any) -> Iterator[bytes]:
        """The serialized Entities that match one of a ReadRequest."""
        name, field, message = _part(entity, "entity")
        return (nested(field, found) for found in self._find(name, message))

    def _find(self, name: str, message: Any) -> Iterator[bytes]:
        if name == "table_entry":
            for table in [self._table(message.table_id)] if message.table_id else self._tables.values():
                yield from table.read(message)
        elif name == "direct_counter_entry":
            if message.HasField("table_entry") and not message.table_entry.table_id:
                raise Refusal("UNIMPLEMENTED", "as on BMv2, direct counters are read one table at a time")
            yield from self._table(message.table_entry.table_id).read_counters(message.table_entry)
        elif name == "counter_entry":
            for key in [message.counter_id] if message.counter_id else self._counters:
                counter, head = self._counter(key), number(p4.CounterEntry.COUNTER_ID_FIELD_NUMBER, key)
                for position in [_position(counter, message)] if message.HasField("index") else range(counter.size):
                    data = counter_data(3, counter.packets.get(position, 0), counter.octets.get(position, 0))
                    yield head + nested(p4.CounterEntry.INDEX_FIELD_NUMBER, number(1, position)) + data
        elif name == "packet_replication_engine_entry":
            name, field, message = _part(message, "type")
            yield from (nested(field, found) for found in self._replication[name].read(message))
        else:
            raise _lacking(name)

    def _table(self, key: int) -> TableEntries:
        if key not in self._tables:
            raise invalid(f"no table has the id {key}")
        return self._tables[key]

    def _counter(self, key: int) -> CounterArray:
        if key not in self._counters:
            raise invalid(f"no indirect counter has the id {key}")
        return self._counters[key]

    def _counts(self, kind: int, owner: int, data: Any) -> tuple[int, int]:
        """The packets and bytes that an update leaves in a counter: none outside its unit, and none after DELETE."""
        if kind == p4.Update.INSERT:
            raise invalid("a counter cannot be inserted: use MODIFY")
        if kind == p4.Update.DELETE:
            return 0, 0
        unit, units = self._units.get(owner), p4info_pb2.CounterSpec
        return (0 if unit == units.BYTES else data.packet_count), (0 if unit == units.PACKETS else data.byte_count)


def _position(counter: CounterArray, message: Any) -> int:
    position: int = message.index.index
    if not 0 <= position < counter.size:
        code = "INVALID_ARGUMENT" if position < 0 else "UNKNOWN"
        raise Refusal(code, f"a counter of {counter.size} cells has no index {position}")
    return position
