"""The P4Runtime service of one switch."""

import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any, NoReturn

import grpc
from google.rpc import code_pb2, status_pb2
from p4.v1 import p4runtime_pb2 as p4

from p4replica.errors import RunError
from p4replica.switch.arbitration import MAX_CONTROLLERS, Election, Stream
from p4replica.switch.entities import Entities
from p4replica.switch.pipeline import Pipeline
from p4replica.switch.ports import Ports
from p4replica.switch.refusals import Refusal, invalid, unsupported
from p4replica.switch.spec import SwitchSpec
from p4replica.switch.translate import translate
from p4replica.switch.wire import nested

API_VERSION = "1.3.0"

_STATUS_CODES = {status.value[0]: status for status in grpc.StatusCode}
_Set = p4.SetForwardingPipelineConfigRequest
_Get = p4.GetForwardingPipelineConfigRequest


def _abort(context: Any, refusal: Refusal) -> NoReturn:
    context.abort(_STATUS_CODES[refusal.code], str(refusal))
    raise AssertionError("abort returned")


def _unary(method: Callable[[Any, Any], bytes], request_type: Any) -> Any:
    def handle(request: Any, context: Any) -> bytes:
        try:
            return method(request, context)
        except Refusal as refusal:
            _abort(context, refusal)

    return grpc.unary_unary_rpc_method_handler(handle, request_type.FromString)


@dataclass(frozen=True)
class _Loaded:
    config: Any
    pipeline: Pipeline
    entities: Entities


class Switch:
    """Its methods answer with serialized messages, which `wire` makes faster than the bindings do."""

    def __init__(self, spec: SwitchSpec) -> None:
        self._spec = spec
        self._started = time.monotonic_ns()
        # BMv2 lets controllers arbitrate for any device id. Only later requests show that there is no such device.
        self._elections = {spec.device_id: Election(spec.device_id)}
        self._loaded: _Loaded | None = None
        self._lock = threading.Lock()
        self.ports = Ports(spec.interfaces, spec.cpu_port, self._elections[spec.device_id].packet_in)

    def listen(self) -> Any:
        """Start the gRPC server, which runs for as long as the result is kept."""
        methods = {
            "Write": _unary(self._write, p4.WriteRequest),
            "Read": grpc.unary_stream_rpc_method_handler(self._read, p4.ReadRequest.FromString),
            "SetForwardingPipelineConfig": _unary(self._set_pipeline, _Set),
            "GetForwardingPipelineConfig": _unary(self._get_pipeline, _Get),
            "StreamChannel": grpc.stream_stream_rpc_method_handler(self._stream, p4.StreamMessageRequest.FromString),
            "Capabilities": _unary(lambda request, context: nested(1, API_VERSION.encode()), p4.CapabilitiesRequest),
        }
        server = grpc.server(
            # Each stream holds a thread. They are made only as they are needed.
            ThreadPoolExecutor(4 * MAX_CONTROLLERS),
            [grpc.method_handlers_generic_handler("p4.v1.P4Runtime", methods)],
            options=[("grpc.max_receive_message_length", 256 << 20), ("grpc.so_reuseport", 0)],
        )
        try:
            server.add_insecure_port(self._spec.address)
        except RuntimeError as error:
            raise RunError(f"cannot listen on {self._spec.address}") from error
        server.start()
        return server

    def _clock(self) -> int:
        return (time.monotonic_ns() - self._started) // 1000

    def _election(self, device_id: int) -> Election:
        return self._elections.setdefault(device_id, Election(device_id))

    def _current(self, device_id: int) -> _Loaded:
        if device_id != self._spec.device_id:
            raise Refusal("FAILED_PRECONDITION", f"this is device {self._spec.device_id}, not {device_id}")
        if self._loaded is None:
            raise Refusal("FAILED_PRECONDITION", "No forwarding pipeline config set for this device")
        return self._loaded

    def _write(self, request: Any, context: Any) -> bytes:
        self._election(request.device_id).check_primary(request)
        refusals = {}
        with self._lock:
            entities = self._current(request.device_id).entities
            if request.atomicity != p4.WriteRequest.CONTINUE_ON_ERROR:
                raise Refusal("UNIMPLEMENTED", "as on BMv2, a batch cannot be atomic")
            for position, update in enumerate(request.updates):
                try:
                    entities.write(update)
                except Refusal as refusal:
                    refusals[position] = p4.Error(canonical_code=refusal.code, message=str(refusal))
        if not refusals:
            return b""
        # Clients expect a verdict on every update, in order, under a status that says nothing itself.
        status = status_pb2.Status(code=code_pb2.UNKNOWN)
        for position in range(len(request.updates)):
            status.details.add().Pack(refusals.get(position) or p4.Error())
        context.set_trailing_metadata([("grpc-status-details-bin", status.SerializeToString())])
        raise Refusal("UNKNOWN", "")

    def _read(self, request: Any, context: Any) -> Iterator[bytes]:
        try:
            with self._lock:
                entities = self._current(request.device_id).entities
                found = [nested(1, entity) for wanted in request.entities for entity in entities.read(wanted)]
        except Refusal as refusal:
            _abort(context, refusal)
        yield b"".join(found)

    def _set_pipeline(self, request: Any, _: Any) -> bytes:
        self._election(request.device_id).check_primary(request)
        if request.device_id != self._spec.device_id:
            raise Refusal("NOT_FOUND", f"this is device {self._spec.device_id}, not {request.device_id}")
        if request.action == _Set.RECONCILE_AND_COMMIT:
            raise unsupported("RECONCILE_AND_COMMIT")
        if request.action not in (_Set.VERIFY, _Set.VERIFY_AND_SAVE, _Set.VERIFY_AND_COMMIT, _Set.COMMIT):
            raise invalid("SetForwardingPipelineConfig needs an action")
        with self._lock:
            if request.action != _Set.COMMIT:
                pipeline = Pipeline(translate(request.config.p4_device_config), self.ports.transmit, self._clock)
                loaded = _Loaded(request.config, pipeline, Entities(pipeline, request.config.p4info))
                if request.action != _Set.VERIFY:
                    self._loaded = loaded
            if request.action in (_Set.VERIFY_AND_COMMIT, _Set.COMMIT):
                self.ports.process = self._current(request.device_id).pipeline.process
        return b""

    def _get_pipeline(self, request: Any, _: Any) -> bytes:
        config = self._current(request.device_id).config
        fields = b""
        if request.response_type in (_Get.ALL, _Get.P4INFO_AND_COOKIE):
            fields += nested(config.P4INFO_FIELD_NUMBER, config.p4info.SerializeToString())
        if request.response_type in (_Get.ALL, _Get.DEVICE_CONFIG_AND_COOKIE):
            fields += nested(config.P4_DEVICE_CONFIG_FIELD_NUMBER, config.p4_device_config)
        if config.HasField("cookie"):
            fields += nested(config.COOKIE_FIELD_NUMBER, config.cookie.SerializeToString())
        return nested(p4.GetForwardingPipelineConfigResponse.CONFIG_FIELD_NUMBER, fields)

    def _stream(self, requests: Iterator[Any], context: Any) -> Iterator[bytes]:
        stream = Stream()
        threading.Thread(target=self._attend, args=(requests, stream), daemon=True).start()
        while (message := stream.get()) is not None:
            if isinstance(message, Refusal):
                _abort(context, message)
            yield message

    def _attend(self, requests: Iterator[Any], stream: Stream) -> None:
        """Take one controller's messages until it leaves."""
        election = ending = None
        own = self._elections[self._spec.device_id]
        try:
            for request in requests:
                if request.HasField("packet"):
                    if own.primary is stream:
                        self.ports.packet_out(request.packet.payload)
                elif request.HasField("arbitration"):
                    election = election or self._election(request.arbitration.device_id)
                    if election is not self._election(request.arbitration.device_id):
                        raise Refusal("FAILED_PRECONDITION", "a stream cannot change its device id")
                    election.stand(stream, request.arbitration)
        except Refusal as refusal:
            ending = refusal
        except grpc.RpcError:
            pass  # the controller has gone without a word
        finally:
            if election:
                election.leave(stream)
            stream.put(ending)
