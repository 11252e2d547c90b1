"""One P4Runtime connection to one switch: the core's Channel."""

import json
import queue
import threading
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any

import grpc
from google.rpc import code_pb2, status_pb2
from p4.v1 import p4runtime_pb2, p4runtime_pb2_grpc

from p4replica.controller.core.messages import Beat, Probe, Request
from p4replica.controller.core.outside import Cell, ElectionId, Found, SwitchError, Update
from p4replica.controller.core.rules import Match, Rules
from p4replica.controller.core.wiring import SwitchAccess
from p4replica.controller.runtime import ticks
from p4replica.controller.runtime.dialling import dial
from p4replica.controller.runtime.entries import Entries, every_replication, our_entries
from p4replica.controller.runtime.frames import control_frame, probe_frame, request_frame
from p4replica.p4.program import PIPELINE, PROGRAM_FORMAT, manifest

RPC_SECONDS = 30
UPDATES_PER_WRITE = 500
PARCEL_KEY = "p4replica_parcel"
"""In the JSON of a loaded program. Switches ignore it, and give it back."""

# Protobuf runs in pure Python here. Many threads at it would keep the core's from the interpreter for seconds.
_coding = threading.Lock()
_Get = p4runtime_pb2.GetForwardingPipelineConfigRequest


class Connection:
    """Reading needs no more than this object. Writes and packets need `stream` to be running, and to be primary."""

    def __init__(self, access: SwitchAccess) -> None:
        self.access = access
        self.program_format = PROGRAM_FORMAT
        self.beats: Sequence[Beat] = ()
        """What the controller is to tick, for a switch that has no ticker."""
        self._entries = our_entries()
        self._election_id = {"high": 0, "low": 0}
        self._closed = False
        self._outbox: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._channel = dial(access)
        self._stub = p4runtime_pb2_grpc.P4RuntimeStub(self._channel)
        # These take and give bytes, so that the lock need not be held while a switch is waited for.
        self._send_write = self._channel.unary_unary("/p4.v1.P4Runtime/Write")
        self._send_read = self._channel.unary_stream("/p4.v1.P4Runtime/Read")

    def close(self) -> None:
        self._closed = True
        self._outbox.put(None)
        self._channel.close()

    def stream(self) -> Iterator[Any]:
        """Open the stream channel, and yield what the switch sends on it until the connection ends."""
        with self._failures(f"the connection to {self.access.address}"):
            yield from self._stub.StreamChannel(iter(self._outbox.get, None))

    def bid(self, election_id: ElectionId) -> None:
        self._election_id = {"high": election_id[0], "low": election_id[1]}
        self._outbox.put(p4runtime_pb2.StreamMessageRequest(arbitration=self._credentials()))

    def send(self, frame: bytes) -> None:
        request = p4runtime_pb2.StreamMessageRequest()
        request.packet.payload = frame
        self._outbox.put(request)

    def request(self, request: Request, tag: int, leader: int) -> None:
        self.send(request_frame(request, tag, leader, self.program_format))

    def probe(self, probe: Probe) -> None:
        self.send(probe_frame(probe))

    def confirm_alarm(self) -> None:
        self.send(control_frame("OP_CONFIRM", b""))

    def set_beats(self, beats: Sequence[Beat]) -> None:
        if self.access.ticker:
            self.send(ticks.schedule_frame(beats))
        else:
            self.beats = beats

    def inspect(self) -> Found:
        config = self._config(_Get.COOKIE_ONLY)
        self._entries, self.program_format = our_entries(), PROGRAM_FORMAT
        if config is None or config.cookie.cookie == _cookie():
            return Found(config is not None, config and PROGRAM_FORMAT)
        p4info = self._config(_Get.P4INFO_AND_COOKIE).p4info
        if found := _format_of(p4info):
            self._entries, self.program_format = Entries(p4info), found
        return Found(False, found)

    def load_program(self, parcel: str | None) -> None:
        # BMv2 keeps the members of another program's groups, though it no longer shows them. With none it refuses.
        with suppress(SwitchError):
            self._write([{"type": "DELETE", "entity": entity} for entity in self._read(every_replication())])
        pipeline = PIPELINE.read_bytes()
        if parcel:
            pipeline = json.dumps({**json.loads(pipeline), PARCEL_KEY: parcel}).encode()
        config = {"p4info": our_entries().p4info, "p4_device_config": pipeline, "cookie": {"cookie": _cookie()}}
        kind = p4runtime_pb2.SetForwardingPipelineConfigRequest
        with _coding:
            request = kind(**self._credentials(), action=kind.VERIFY_AND_COMMIT, config=config)
        with self._failures("loading the pipeline"):
            self._stub.SetForwardingPipelineConfig(request, timeout=RPC_SECONDS)
        self._entries, self.program_format = our_entries(), PROGRAM_FORMAT

    def read_parcel(self) -> str | None:
        parcel: str | None = json.loads(self._config(_Get.DEVICE_CONFIG_AND_COOKIE).p4_device_config).get(PARCEL_KEY)
        return parcel

    def read_rules(self, table: str | None = None) -> Rules:
        entities = self._read(self._entries.rules_of(table))
        with _coding:
            return dict(map(self._entries.read_rule, entities))

    def write(self, updates: Sequence[Update]) -> None:
        for start in range(0, len(updates), UPDATES_PER_WRITE):
            with _coding:
                request = p4runtime_pb2.WriteRequest(**self._credentials())
                for kind, match, action in updates[start : start + UPDATES_PER_WRITE]:
                    self._entries.write_rule(request.updates.add(type=kind).entity, match, action)
                encoded = request.SerializeToString()
            with self._failures("a write"):
                self._send_write(encoded, timeout=RPC_SECONDS)

    def counts(self, cells: Iterable[Cell]) -> dict[Cell, int]:
        return self.hits((), cells)[1]

    def clear_counts(self, cells: Iterable[Cell]) -> None:
        entities = [self._entries.counter_cell(*cell) for cell in cells]
        for entity in entities:
            entity.counter_entry.data.SetInParent()
        self._write([{"type": "MODIFY", "entity": entity} for entity in entities])

    def hits(
        self, entries_or_tables: Iterable[Match | str], cells: Iterable[Cell]
    ) -> tuple[dict[Match, int], dict[Cell, int]]:
        entries = self._entries
        asked = [*(entries.counter_cell(*cell) for cell in cells), *map(entries.entry_counters, entries_or_tables)]
        read = self._read(asked)
        hits = dict(entries.read_hits(entity) for entity in read if entity.HasField("direct_counter_entry"))
        return hits, dict(entries.read_count(entity) for entity in read if entity.HasField("counter_entry"))

    def _credentials(self) -> dict[str, Any]:
        return {"device_id": self.access.device_id, "election_id": self._election_id}

    def _config(self, response_type: int) -> Any:
        """None if the switch has no program."""
        with self._failures("reading the pipeline"):
            try:
                request = _Get(device_id=self.access.device_id, response_type=response_type)
                return self._stub.GetForwardingPipelineConfig(request, timeout=RPC_SECONDS).config
            except grpc.RpcError as error:
                if error.code() == grpc.StatusCode.FAILED_PRECONDITION and response_type == _Get.COOKIE_ONLY:
                    return None
                raise

    def _write(self, updates: list[dict[str, Any]]) -> None:
        with self._failures("a write"):
            self._stub.Write(p4runtime_pb2.WriteRequest(**self._credentials(), updates=updates), timeout=RPC_SECONDS)

    def _read(self, entities: list[Any]) -> list[Any]:
        if not entities:
            return []
        request = p4runtime_pb2.ReadRequest(device_id=self.access.device_id, entities=entities)
        with self._failures("a read"):
            responses = list(self._send_read(request.SerializeToString(), timeout=RPC_SECONDS))
        with _coding:
            return [
                entity for encoded in responses for entity in p4runtime_pb2.ReadResponse.FromString(encoded).entities
            ]

    @contextmanager
    def _failures(self, attempt: str) -> Iterator[None]:
        try:
            yield
        except grpc.RpcError as error:
            raise SwitchError(f"{self.access.name}: {attempt} failed: {_cause(error)}") from None
        except ValueError:
            if not self._closed:
                raise
            raise SwitchError(f"{self.access.name}: the connection was lost") from None


def _cause(error: Any) -> str:
    """A Write that fails has a verdict on each update in its details. p4runtime-shell's reader of them never ends."""
    if details := dict(error.trailing_metadata() or ()).get("grpc-status-details-bin"):
        verdicts = [p4runtime_pb2.Error.FromString(x.value) for x in status_pb2.Status.FromString(details).details]
        if refused := [verdict for verdict in verdicts if verdict.canonical_code != code_pb2.OK]:
            why = refused[0].message or f"status {refused[0].canonical_code}"
            return f"{len(refused)} of {len(verdicts)} updates were refused, the first with: {why}"
    # gRPC's account of a failed connection repeats the address three times before it gives the cause.
    return str(error.details() or error.code().name).rpartition("error: ")[2]


def _format_of(p4info: Any) -> int | None:
    if p4info.pkg_info.name == "p4replica" and p4info.pkg_info.version.isdecimal():
        return int(p4info.pkg_info.version)
    tables = {table.preamble.name for table in p4info.tables}
    return 1 if {"SwitchIngress.Replica.replicas", "SwitchIngress.sync_routes"} <= tables else None


def _cookie() -> int:
    return int(manifest()["source_sha256"][:16], 16)
