"""One P4Runtime connection to one switch: the core's Channel."""

import asyncio
import json
import threading
from collections.abc import AsyncIterator, Iterable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from typing import Any

import grpc
from google.rpc import code_pb2, status_pb2
from p4.v1 import p4runtime_pb2

from p4replica.controller.core.config.wiring import SwitchAccess
from p4replica.controller.core.io.environment import Cell, ElectionId, Found, SwitchError, Update
from p4replica.controller.core.io.messages import Probe, Request, SyncTimer
from p4replica.controller.core.tables.rules import Match, Rules
from p4replica.controller.runtime import ticks
from p4replica.controller.runtime.dialling import dial
from p4replica.controller.runtime.entries import Entries, every_replication, our_entries, update_of
from p4replica.controller.runtime.frames import control_frame, probe_frame, request_frame
from p4replica.controller.runtime.loop import grpc_loop, wait_for
from p4replica.p4.program import PROGRAM_FORMAT, manifest
from p4replica.p4.room import Room, sized_pipeline
from p4replica.switch.wire import nested

RPC_SECONDS = 30
UPDATES_PER_WRITE = 500
BACKUP_KEY = "p4replica_parcel"
"""The key of the backup in a loaded program's JSON, as released controllers know it. Switches only give it back."""

# Protobuf runs in pure Python here. Many threads at it would keep the core's from the interpreter for seconds.
_coding = threading.Lock()
_SERVICE = "/p4.v1.P4Runtime/"
_Message = p4runtime_pb2.StreamMessageRequest
_Get = p4runtime_pb2.GetForwardingPipelineConfigRequest


class ElectionIdTaken(SwitchError):
    """The switch holds another stream with the election id that was bid."""


class Connection:
    """Implements `Channel`, whose docstrings say what each call means, over gRPC.

    Reading needs no more than this object. Writes and packets need `stream` to be running, and to be primary.
    """

    def __init__(self, access: SwitchAccess) -> None:
        self.access = access
        self.program_format = PROGRAM_FORMAT
        self.sync_timers: Sequence[SyncTimer] = ()
        """What the controller is to tick, for a switch that has no ticker."""
        self._entries = our_entries()
        self._election_id = {"high": 0, "low": 0}
        self._closed = False
        self._program_seen = False
        self._device_missing = False
        self._loop = grpc_loop()
        self._outbox: asyncio.Queue[bytes | None] = asyncio.Queue()
        self._dialled: Any = None

    def close(self) -> None:
        """Hang up, from any thread. Calls that are under way fail with SwitchError."""
        self._closed = True
        asyncio.run_coroutine_threadsafe(self._hang_up(), self._loop)

    async def stream(self) -> AsyncIterator[Any]:
        """In gRPC's loop, open the stream channel, and yield what the switch sends until the connection ends."""

        async def outgoing() -> AsyncIterator[bytes]:
            while message := await self._outbox.get():
                yield message

        with self._failures(f"the connection to {self.access.address}"):
            try:
                async for message in self._channel().stream_stream(_SERVICE + "StreamChannel")(outgoing()):
                    yield p4runtime_pb2.StreamMessageResponse.FromString(message)
            except grpc.RpcError as error:
                if error.code() == grpc.StatusCode.INVALID_ARGUMENT:
                    raise ElectionIdTaken(f"{self.access.name}: it refused the bid: {_cause(error)}") from None
                self._check_device(error)
                raise

    async def ping(self) -> None:
        """In gRPC's loop, wait until the switch answers a call that changes nothing. A refusal is an answer too."""
        with suppress(grpc.RpcError, SwitchError):
            await self._channel().unary_unary(_SERVICE + "Capabilities")(b"")

    def bid(self, election_id: ElectionId) -> None:
        """Send an arbitration update with this election id, which later writes then bear."""
        self._election_id = {"high": election_id[0], "low": election_id[1]}
        self._post(_Message(arbitration=self._credentials()).SerializeToString())

    def send(self, frame: bytes) -> None:
        """Send a frame by packet-out."""
        self._post(nested(_Message.PACKET_FIELD_NUMBER, nested(p4runtime_pb2.PacketOut.PAYLOAD_FIELD_NUMBER, frame)))

    def request(self, request: Request, tag: int, leader: int) -> None:
        """Send a register op by packet-out, in the format of the program that the switch runs."""
        self.send(request_frame(request, tag, leader, self.program_format))

    def probe(self, probe: Probe) -> None:
        self.send(probe_frame(probe))

    def confirm_alarm(self) -> None:
        self.send(control_frame("OP_CONFIRM", b""))

    def set_sync_timers(self, sync_timers: Sequence[SyncTimer]) -> None:
        """Send the schedule to the switch's ticker or, if it has none, keep it for the app to tick."""
        if self.access.ticker:
            self.send(ticks.schedule_frame(sync_timers))
        else:
            self.sync_timers = sync_timers

    def inspect(self) -> Found:
        """Know this build by its cookie, and any other release or build by its P4Info."""
        config = self._config(_Get.COOKIE_ONLY)
        self._entries = our_entries()
        self.program_format = PROGRAM_FORMAT
        if config is None or config.cookie.cookie == _cookie():
            return Found(config is not None, config and PROGRAM_FORMAT)
        p4info = self._config(_Get.P4INFO_AND_COOKIE).p4info
        found = _format_of(p4info)
        if found:
            self._entries = Entries(p4info)
            self.program_format = found
        return Found(False, found)

    def load_program(self, room: Room, backup: str) -> None:
        """Load this release's program, with the backup inside its JSON."""
        if self._device_missing:
            raise self._no_such_device()
        # BMv2 keeps the members of another program's groups, though it no longer shows them. There may be no program.
        with suppress(SwitchError):
            self._write([update_of("DELETE", entity.SerializeToString()) for entity in self._read(every_replication())])
        kind = p4runtime_pb2.SetForwardingPipelineConfigRequest
        with _coding:
            # The JSON is not parsed. Doing that for hundreds of switches at once would starve the streams' thread.
            pipeline = sized_pipeline(room).removesuffix(b"}") + f',"{BACKUP_KEY}":{json.dumps(backup)}}}'.encode()
            config = {"p4info": our_entries().p4info, "p4_device_config": pipeline, "cookie": {"cookie": _cookie()}}
            request = kind(**self._credentials(), action=kind.VERIFY_AND_COMMIT, config=config).SerializeToString()
        with self._failures("loading the pipeline"):
            try:
                self._call("SetForwardingPipelineConfig", request)
            except grpc.RpcError as error:
                self._check_device(error)
                raise
        self._program_seen = True
        self._entries = our_entries()
        self.program_format = PROGRAM_FORMAT

    def read_backup(self) -> str | None:
        """Read the running program's JSON back from the switch, and take the backup from it."""
        pipeline = self._config(_Get.DEVICE_CONFIG_AND_COOKIE).p4_device_config
        _, has_backup, rest = pipeline.rpartition(f'"{BACKUP_KEY}":'.encode())
        if not has_backup:
            return None
        backup: str | None = json.JSONDecoder().raw_decode(rest.decode().lstrip())[0]
        return backup

    def read_rules(self, table: str | None = None) -> Rules:
        """The entries of one table, or those of all tables with the multicast groups and clone sessions."""
        entities = self._read(self._entries.rules_of(table))
        with _coding:
            return dict(map(self._entries.read_rule, entities))

    def write(self, updates: Sequence[Update]) -> None:
        """Send the updates in order, in Write calls of at most UPDATES_PER_WRITE."""
        for start in range(0, len(updates), UPDATES_PER_WRITE):
            with _coding:
                encoded = [self._entries.update(update) for update in updates[start : start + UPDATES_PER_WRITE]]
            self._write(encoded)

    def counts(self, cells: Iterable[Cell]) -> dict[Cell, int]:
        return self.hits((), cells)[1]

    def clear_counts(self, cells: Iterable[Cell]) -> None:
        entities = [self._entries.counter_cell(*cell) for cell in cells]
        for entity in entities:
            entity.counter_entry.data.SetInParent()
        self._write([update_of("MODIFY", entity.SerializeToString()) for entity in entities])

    def hits(
        self, entries_or_tables: Iterable[Match | str], cells: Iterable[Cell]
    ) -> tuple[dict[Match, int], dict[Cell, int]]:
        """Read the direct counters of entries or whole tables, and some counter cells, in one Read call."""
        entries = self._entries
        asked = [*(entries.counter_cell(*cell) for cell in cells), *map(entries.entry_counters, entries_or_tables)]
        read = self._read(asked)
        hits = dict(entries.read_hits(entity) for entity in read if entity.HasField("direct_counter_entry"))
        return hits, dict(entries.read_count(entity) for entity in read if entity.HasField("counter_entry"))

    def _credentials(self) -> dict[str, Any]:
        return {"device_id": self.access.device_id, "election_id": self._election_id}

    def _check_device(self, error: Any) -> None:
        """Raise if a load or a stream was refused for its device id. BMv2 says so only in words, and only to a load."""
        if error.code() == grpc.StatusCode.NOT_FOUND or "assign device" in str(error.details()):
            self._device_missing = True
            raise self._no_such_device() from None

    def _no_such_device(self) -> SwitchError:
        access = self.access
        return SwitchError(
            f"{access.name}: it has no device {access.device_id}: correct its device_id, or its address, "
            "in the switches file"
        )

    def _require_program(self) -> None:
        """Raise unless the device runs a program. BMv2 crashes if one is read whose first load is not complete."""
        if not self._program_seen:
            config = self._config(_Get.COOKIE_ONLY)
            # Such a device has an empty config. A program need not have a cookie, but it has a P4Info.
            if config is not None and not config.HasField("cookie"):
                config = self._config(_Get.P4INFO_AND_COOKIE)
            if config is None or not config.ByteSize():
                raise SwitchError(f"{self.access.name}: device {self.access.device_id} runs no program")
            self._program_seen = True

    def _config(self, response_type: int) -> Any:
        """The switch's pipeline config, or None if it has no program."""
        with self._failures("reading the pipeline"):
            try:
                request = _Get(device_id=self.access.device_id, response_type=response_type)
                response = self._call("GetForwardingPipelineConfig", request.SerializeToString())
                return p4runtime_pb2.GetForwardingPipelineConfigResponse.FromString(response).config
            except grpc.RpcError as error:
                if error.code() == grpc.StatusCode.FAILED_PRECONDITION and response_type == _Get.COOKIE_ONLY:
                    return None
                raise

    def _write(self, updates: list[bytes]) -> None:
        self._require_program()
        opening = p4runtime_pb2.WriteRequest(**self._credentials()).SerializeToString()
        with self._failures("a write"):
            self._call("Write", b"".join([opening, *updates]))

    def _read(self, entities: list[Any]) -> list[Any]:
        if not entities:
            return []
        self._require_program()
        request = p4runtime_pb2.ReadRequest(device_id=self.access.device_id, entities=entities).SerializeToString()

        async def read() -> list[bytes]:
            return [
                part async for part in self._channel().unary_stream(_SERVICE + "Read")(request, timeout=RPC_SECONDS)
            ]

        with self._failures("a read"):
            responses = wait_for(read)
        with _coding:
            return [
                entity for encoded in responses for entity in p4runtime_pb2.ReadResponse.FromString(encoded).entities
            ]

    def _call(self, method: str, request: bytes) -> bytes:
        return bytes(wait_for(lambda: self._channel().unary_unary(_SERVICE + method)(request, timeout=RPC_SECONDS)))

    def _post(self, message: bytes) -> None:
        self._loop.call_soon_threadsafe(self._outbox.put_nowait, message)

    def _channel(self) -> Any:
        if self._closed:
            raise SwitchError(f"{self.access.name}: the connection was lost")
        self._dialled = self._dialled or dial(self.access)
        return self._dialled

    async def _hang_up(self) -> None:
        self._outbox.put_nowait(None)
        if self._dialled:
            await self._dialled.close()

    @contextmanager
    def _failures(self, attempt: str) -> Iterator[None]:
        try:
            yield
        except grpc.RpcError as error:
            raise SwitchError(f"{self.access.name}: {attempt} failed: {_cause(error)}") from None
        except (CancelledError, asyncio.CancelledError):
            if not self._closed:
                raise
            raise SwitchError(f"{self.access.name}: the connection was lost") from None


def _cause(error: Any) -> str:
    """A Write that fails has a verdict on each update in its details. p4runtime-shell's reader of them never ends."""
    details = dict(iter(error.trailing_metadata() or ())).get("grpc-status-details-bin")
    if details:
        status = status_pb2.Status.FromString(details)
        verdicts = [p4runtime_pb2.Error.FromString(detail.value) for detail in status.details]
        refused = [verdict for verdict in verdicts if verdict.canonical_code != code_pb2.OK]
        if refused:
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
