"""One P4Runtime connection to one switch: the core's Channel."""

import queue
import threading
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any

import grpc
from p4.v1 import p4runtime_pb2
from p4runtime_sh import p4runtime

from p4replica.controller.core.messages import Beat, Probe, Request
from p4replica.controller.core.outside import Cell, ElectionId, SwitchError, Update
from p4replica.controller.core.rules import Match, Rules
from p4replica.controller.core.wiring import SwitchAccess
from p4replica.controller.runtime import entries, ticks
from p4replica.controller.runtime.frames import probe_frame, request_frame
from p4replica.p4.program import PIPELINE, manifest

RPC_SECONDS = 30
UPDATES_PER_WRITE = 500


class _Client(p4runtime.P4RuntimeClient):  # type: ignore[misc]
    """p4runtime-shell's client, with deadlines, and without its handshake, which exits the process on failure."""

    def set_up_stream(self) -> None:
        for call in ("Read", "Write", "GetForwardingPipelineConfig", "SetForwardingPipelineConfig"):
            setattr(self.stub, call, partial(getattr(self.stub, call), timeout=RPC_SECONDS))


class Connection:
    """Reading needs no more than this object. Writes and packets need `stream` to be running, and to be primary."""

    def __init__(self, access: SwitchAccess) -> None:
        self.access = access
        self.beats: Sequence[Beat] = ()
        """What the controller is to tick, for a switch that has no ticker."""
        self._closed = threading.Event()
        self._outbox: queue.SimpleQueue[Any] = queue.SimpleQueue()
        tls = access.tls
        ssl = tls and p4runtime.SSLOptions(False, tls.ca, tls.cert, tls.key)
        self._client = _Client(access.device_id, access.address, (0, 0), ssl_options=ssl)

    def close(self) -> None:
        self._closed.set()
        self._outbox.put(None)
        self._client.channel.close()

    def stream(self) -> Iterator[Any]:
        """Open the stream channel, and yield what the switch sends on it until the connection ends."""
        with self._failures(f"the connection to {self.access.address}"):
            yield from self._client.stub.StreamChannel(iter(self._outbox.get, None))

    def bid(self, election_id: ElectionId) -> None:
        self._client.election_id = election_id
        request = p4runtime_pb2.StreamMessageRequest()
        request.arbitration.device_id = self.access.device_id
        request.arbitration.election_id.high, request.arbitration.election_id.low = election_id
        self._outbox.put(request)

    def send(self, frame: bytes) -> None:
        request = p4runtime_pb2.StreamMessageRequest()
        request.packet.payload = frame
        self._outbox.put(request)

    def request(self, request: Request, tag: int) -> None:
        self.send(request_frame(request, tag))

    def probe(self, probe: Probe) -> None:
        self.send(probe_frame(probe))

    def set_beats(self, beats: Sequence[Beat]) -> None:
        timed = [ticks.Beat(*beat) for beat in beats]
        if self.access.ticker:
            self.send(ticks.schedule_frame(timed))
        else:
            self.beats = beats

    def runs_program(self) -> bool:
        kind = p4runtime_pb2.GetForwardingPipelineConfigRequest
        with self._failures("reading the pipeline"):
            try:
                request = kind(device_id=self.access.device_id, response_type=kind.COOKIE_ONLY)
                return bool(self._client.stub.GetForwardingPipelineConfig(request).config.cookie.cookie == _cookie())
            except grpc.RpcError as error:
                if error.code() == grpc.StatusCode.FAILED_PRECONDITION:
                    return False
                raise

    def load_program(self) -> None:
        # BMv2 keeps the members of another program's groups, though it no longer shows them. With none it refuses.
        with suppress(SwitchError), self._failures("a write"):
            stale = [{"type": "DELETE", "entity": entity} for entity in self._read(entries.every_replication())]
            self._client.write(p4runtime_pb2.WriteRequest(updates=stale))
        kind = p4runtime_pb2.SetForwardingPipelineConfigRequest
        request = kind(device_id=self.access.device_id, action=kind.VERIFY_AND_COMMIT)
        request.election_id.high, request.election_id.low = self._client.election_id
        request.config.p4info.CopyFrom(entries.p4info())
        request.config.p4_device_config = PIPELINE.read_bytes()
        request.config.cookie.cookie = _cookie()
        with self._failures("loading the pipeline"):
            self._client.stub.SetForwardingPipelineConfig(request)

    def read_rules(self) -> Rules:
        return dict(entries.read_rule(entity) for entity in self._read(entries.every_rule()))

    def write(self, updates: Sequence[Update]) -> None:
        for start in range(0, len(updates), UPDATES_PER_WRITE):
            request = p4runtime_pb2.WriteRequest()
            for kind, match, action in updates[start : start + UPDATES_PER_WRITE]:
                entries.write_rule(request.updates.add(type=kind).entity, match, action)
            with self._failures("a write"):
                self._client.write(request)

    def counts(self, cells: Iterable[Cell]) -> dict[Cell, int]:
        return dict(map(entries.read_count, self._read([entries.counter_cell(*cell) for cell in cells])))

    def clear_counts(self, cells: Iterable[Cell]) -> None:
        request = p4runtime_pb2.WriteRequest()
        for cell in cells:
            update = request.updates.add(type=p4runtime_pb2.Update.MODIFY, entity=entries.counter_cell(*cell))
            update.entity.counter_entry.data.SetInParent()
        with self._failures("clearing a counter"):
            self._client.write(request)

    def hits(
        self, entries_or_tables: Iterable[Match | str], cells: Iterable[Cell]
    ) -> tuple[dict[Match, int], dict[Cell, int]]:
        asked = [*(entries.counter_cell(*cell) for cell in cells), *map(entries.entry_counters, entries_or_tables)]
        read = self._read(asked)
        hits = dict(entries.read_hits(entity) for entity in read if entity.HasField("direct_counter_entry"))
        return hits, dict(entries.read_count(entity) for entity in read if entity.HasField("counter_entry"))

    def _read(self, entities: list[Any]) -> list[Any]:
        if not entities:
            return []
        with self._failures("a read"):
            request = p4runtime_pb2.ReadRequest(device_id=self.access.device_id, entities=entities)
            return [entity for response in self._client.stub.Read(request) for entity in response.entities]

    @contextmanager
    def _failures(self, attempt: str) -> Iterator[None]:
        name = self.access.name
        try:
            yield
        except grpc.RpcError as error:
            # gRPC's account of a failed connection repeats the address three times before it gives the cause.
            cause = (error.details() or error.code().name).rpartition("error: ")[2]
            raise SwitchError(f"{name}: {attempt} failed: {cause}") from None
        except (p4runtime.P4RuntimeWriteException, p4runtime.P4RuntimeErrorFormatException) as error:
            raise SwitchError(f"{name}: {attempt} failed: {' '.join(str(error).split())[:300]}") from None
        except ValueError:
            if not self._closed.is_set():
                raise
            raise SwitchError(f"{name}: the connection was lost") from None


def _cookie() -> int:
    return int(manifest()["source_sha256"][:16], 16)
