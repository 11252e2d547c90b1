"""One P4Runtime connection to one switch. A switch that restarts is a new Switch."""

import itertools
import queue
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from concurrent.futures import TimeoutError as FutureTimeoutError
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any, TypeVar

import grpc
from p4.v1 import p4runtime_pb2
from p4runtime_sh import p4runtime

from p4replica.controller.core.rules import Match, Rules
from p4replica.controller.core.wiring import SwitchAccess
from p4replica.controller.runtime import entries
from p4replica.controller.runtime.frames import Answer, Request
from p4replica.errors import RunError
from p4replica.p4.program import PIPELINE, manifest

RPC_SECONDS = 30
# A request that was dropped is worth repeating soon, and one behind a long queue is worth waiting for.
ANSWER_SECONDS = (1, 8)
UPDATES_PER_WRITE = 500
# BMv2 drops what does not fit a port's queue of 64 packets, and the CPU port is no exception.
REQUESTS_IN_FLIGHT = 24

T = TypeVar("T")


class SwitchError(RunError):
    """A switch refused a request, or did not answer it."""


class _Client(p4runtime.P4RuntimeClient):  # type: ignore[misc]
    """p4runtime-shell's client, with deadlines, and without its handshake, which exits the process on failure."""

    def set_up_stream(self) -> None:
        for call in ("Read", "Write", "GetForwardingPipelineConfig", "SetForwardingPipelineConfig"):
            setattr(self.stub, call, partial(getattr(self.stub, call), timeout=RPC_SECONDS))


class Switch:
    """Reading needs no more than this object. Writes and packets need `stream` to be running, and to be primary."""

    def __init__(self, access: SwitchAccess) -> None:
        self.access = access
        self.name = access.name
        self.primary = False
        self.primary_id = (0, 0)
        self.displaced = False
        """Set whenever another client has been primary, however briefly, and so may have written."""
        self.closed = False
        self.last_known_rules: Rules = {}
        """What the tables held when last read, with every write since, even one that may have failed."""
        self._rules_known = False
        self._outbox: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._waiting: dict[int, Future[Answer]] = {}
        self._tags = itertools.count(1)
        tls = access.tls
        ssl = tls and p4runtime.SSLOptions(False, tls.ca, tls.cert, tls.key)
        self._client = _Client(access.device_id, access.address, (0, 0), ssl_options=ssl)

    def close(self) -> None:
        self.closed = True
        self._outbox.put(None)
        self._client.channel.close()
        for tag in list(self._waiting):
            if waiting := self._waiting.pop(tag, None):
                waiting.set_exception(SwitchError(f"{self.name}: the connection was lost"))

    def stream(self) -> Iterator[Any]:
        """Open the stream channel, and yield what the switch sends on it until the connection ends."""
        with self._failures(f"the connection to {self.access.address}"):
            yield from self._client.stub.StreamChannel(iter(self._outbox.get, None))

    def bid(self, election_id: tuple[int, int]) -> None:
        self._client.election_id = election_id
        request = p4runtime_pb2.StreamMessageRequest()
        request.arbitration.device_id = self.access.device_id
        request.arbitration.election_id.high, request.arbitration.election_id.low = election_id
        self._outbox.put(request)

    def send(self, frame: bytes) -> None:
        request = p4runtime_pb2.StreamMessageRequest()
        request.packet.payload = frame
        self._outbox.put(request)

    def ask(self, requests: Sequence[Request]) -> list[Answer]:
        """Reach the registers by packet, since BMv2's P4Runtime cannot. Every op is safe to repeat."""
        answers = []
        for start in range(0, len(requests), REQUESTS_IN_FLIGHT):
            batch = requests[start : start + REQUESTS_IN_FLIGHT]
            for seconds in ANSWER_SECONDS:
                with suppress(FutureTimeoutError):
                    answers += self._exchange(batch, seconds)
                    break
            else:
                raise SwitchError(f"{self.name}: no answer from the data plane")
        return answers

    def take_answer(self, answer: Answer) -> None:
        if waiting := self._waiting.pop(answer.tag, None):
            waiting.set_result(answer)

    def runs_program(self) -> bool:
        """Whether the switch already runs this very program, and so may hold counts that must be kept."""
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
        """Start the switch afresh, with empty tables and registers."""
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
        self.forget_rules()

    @property
    def rules(self) -> Rules:
        """What the tables hold: read once, then kept in step with each write."""
        if not self._rules_known:
            self.last_known_rules = dict(entries.read_rule(entity) for entity in self._read(entries.every_rule()))
            self._rules_known = True
        return self.last_known_rules

    def forget_rules(self) -> None:
        self._rules_known = False

    def set_rules(self, wanted: Rules, tables: Collection[str] = ()) -> None:
        """Write what differs from `wanted`, and delete whatever else is in `tables`."""
        held, kind = self.rules, p4runtime_pb2.Update
        stale = [match for match in held if match.table in tables and match not in wanted]
        changes = {match: action for match, action in wanted.items() if held.get(match) != action}
        updates = [(kind.MODIFY if match in held else kind.INSERT, match) for match in changes]
        updates += [(kind.DELETE, match) for match in stale]
        # A write that fails may have been applied in part, and only the switch can say which.
        self.forget_rules()
        held.update(changes)
        for start in range(0, len(updates), UPDATES_PER_WRITE):
            request = p4runtime_pb2.WriteRequest()
            for update, match in updates[start : start + UPDATES_PER_WRITE]:
                entries.write_rule(request.updates.add(type=update).entity, match, changes.get(match))
            with self._failures("a write"):
                self._client.write(request)
        for match in stale:
            del held[match]
        self._rules_known = True

    def counts(self, cells: Iterable[tuple[str, int]]) -> dict[tuple[str, int], int]:
        """Packets counted, by counter and index."""
        return dict(map(entries.read_count, self._read([entries.counter_cell(*cell) for cell in cells])))

    def clear_counts(self, counters: Iterable[str], index: int) -> None:
        request = p4runtime_pb2.WriteRequest()
        for counter in counters:
            update = request.updates.add(type=p4runtime_pb2.Update.MODIFY, entity=entries.counter_cell(counter, index))
            update.entity.counter_entry.data.SetInParent()
        with self._failures("clearing a counter"):
            self._client.write(request)

    def hits(
        self, entries_or_tables: Iterable[Match | str], cells: Iterable[tuple[str, int]]
    ) -> tuple[dict[Match, int], dict[tuple[str, int], int]]:
        """The packets that have hit some entries, or all of some tables, and `counts(cells)`, in one read."""
        asked = [*(entries.counter_cell(*cell) for cell in cells), *map(entries.entry_counters, entries_or_tables)]
        read = self._read(asked)
        hits = dict(entries.read_hits(entity) for entity in read if entity.HasField("direct_counter_entry"))
        return hits, dict(entries.read_count(entity) for entity in read if entity.HasField("counter_entry"))

    def _exchange(self, requests: Sequence[Request], seconds: float) -> list[Answer]:
        futures: dict[int, Future[Answer]] = {next(self._tags) % 2**32: Future() for _ in requests}
        self._waiting.update(futures)
        try:
            if self.closed or not self.primary:
                raise SwitchError(f"{self.name}: the connection was lost")
            for tag, request in zip(futures, requests, strict=True):
                self.send(request.frame(tag))
            return [future.result(seconds) for future in futures.values()]
        finally:
            for tag in futures:
                self._waiting.pop(tag, None)

    def _read(self, entities: list[Any]) -> list[Any]:
        if not entities:
            return []
        with self._failures("a read"):
            request = p4runtime_pb2.ReadRequest(device_id=self.access.device_id, entities=entities)
            return [entity for response in self._client.stub.Read(request) for entity in response.entities]

    @contextmanager
    def _failures(self, attempt: str) -> Iterator[None]:
        try:
            yield
        except grpc.RpcError as error:
            # gRPC's account of a failed connection repeats the address three times before it gives the cause.
            cause = (error.details() or error.code().name).rpartition("error: ")[2]
            raise SwitchError(f"{self.name}: {attempt} failed: {cause}") from None
        except (p4runtime.P4RuntimeWriteException, p4runtime.P4RuntimeErrorFormatException) as error:
            raise SwitchError(f"{self.name}: {attempt} failed: {' '.join(str(error).split())[:300]}") from None
        except ValueError:
            if not self.closed:
                raise
            raise SwitchError(f"{self.name}: the connection was lost") from None


def on_each(switches: Iterable[Switch], work: Callable[[Switch], T]) -> Mapping[str, T]:
    """Do the work on all switches at once. If it fails anywhere, raise when it has ended everywhere."""
    with ThreadPoolExecutor(8) as pool:
        futures = {switch.name: pool.submit(work, switch) for switch in switches}
    return {name: future.result() for name, future in futures.items()}


def on_those_that_answer(switches: Iterable[Switch], work: Callable[[Switch], T]) -> dict[str, T]:
    """As `on_each`, leaving out the switches where the work fails."""

    def attempt(switch: Switch) -> list[T]:
        try:
            return [work(switch)]
        except RunError:
            return []

    return {name: result for name, results in on_each(switches, attempt).items() for result in results}


def _cookie() -> int:
    return int(manifest()["source_sha256"][:16], 16)
