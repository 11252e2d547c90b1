"""A plain P4Runtime client that shares no code with the controller, and builds entities from names."""

from queue import SimpleQueue
from threading import Thread

import grpc
from google.protobuf import text_format
from google.rpc import code_pb2, status_pb2
from p4.config.v1 import p4info_pb2
from p4.v1 import p4runtime_pb2 as p4
from p4.v1 import p4runtime_pb2_grpc

PATIENCE = 60
INSERT, MODIFY, DELETE = p4.Update.INSERT, p4.Update.MODIFY, p4.Update.DELETE


def outcome(call, *arguments, **options):
    """The name of the status that a call ends with."""
    try:
        call(*arguments, **options)
    except grpc.RpcError as error:
        return error.code().name
    return "OK"


def bytestring(value):
    return value if isinstance(value, bytes) else value.to_bytes((value.bit_length() + 7) // 8 or 1, "big")


class Program:
    """A compiled program."""

    def __init__(self, pipeline, p4info):
        self.pipeline = pipeline.read_bytes()
        self.p4info = text_format.Parse(p4info.read_text(), p4info_pb2.P4Info())

    def find(self, section, alias):
        (found,) = (item for item in getattr(self.p4info, section) if item.preamble.alias == alias)
        return found

    def entry(self, table, key=None, action=None, fields=None, /, **parameters):
        """A key's values are numbers, or pairs for lpm, ternary and range. `fields` are others of the TableEntry."""
        info = self.find("tables", table)
        entry = p4.TableEntry(table_id=info.preamble.id, **fields or {})
        for field in (field for field in info.match_fields if field.name in (key or {})):
            match, value = entry.match.add(field_id=field.id), key[field.name]
            if field.match_type == field.LPM:
                match.lpm.value, match.lpm.prefix_len = bytestring(value[0]), value[1]
            elif field.match_type == field.TERNARY:
                match.ternary.value, match.ternary.mask = map(bytestring, value)
            elif field.match_type == field.RANGE:
                match.range.low, match.range.high = map(bytestring, value)
            else:
                (match.exact if field.match_type == field.EXACT else match.optional).value = bytestring(value)
        if action:
            info = self.find("actions", action)
            entry.action.action.action_id = info.preamble.id
            for parameter in info.params:
                entry.action.action.params.add(
                    param_id=parameter.id, value=bytestring(parameters.pop(parameter.name, 0))
                )
        assert not parameters
        return p4.Entity(table_entry=entry)

    def counter(self, name, index=None, **data):
        entry = p4.CounterEntry(counter_id=self.find("counters", name).preamble.id, data=data or None)
        if index is not None:
            entry.index.CopyFrom(p4.Index(index=index))
        return p4.Entity(counter_entry=entry)

    def direct_counter(self, table, key=None, **data):
        entry = self.entry(table, key).table_entry
        return p4.Entity(direct_counter_entry=p4.DirectCounterEntry(table_entry=entry, data=data or None))


def _replicas(ports):
    return [p4.Replica(egress_port=port, instance=instance) for instance, port in enumerate(ports, 1)]


def group(number, *ports):
    entry = p4.MulticastGroupEntry(multicast_group_id=number, replicas=_replicas(ports))
    return p4.Entity(packet_replication_engine_entry={"multicast_group_entry": entry})


def session(number, *ports):
    entry = p4.CloneSessionEntry(session_id=number, replicas=_replicas(ports))
    return p4.Entity(packet_replication_engine_entry={"clone_session_entry": entry})


class Client:
    """One connection. It has no stream until it arbitrates."""

    def __init__(self, address, device_id):
        self.device_id = device_id
        self.election_id = None
        self.packet_ins = []
        options = [("grpc.initial_reconnect_backoff_ms", 20), ("grpc.use_local_subchannel_pool", 1)]
        self._channel = grpc.insecure_channel(address, options)
        self.stub = p4runtime_pb2_grpc.P4RuntimeStub(self._channel)
        self.version = self.stub.Capabilities(p4.CapabilitiesRequest(), timeout=PATIENCE, wait_for_ready=True)
        self._requests, self._responses = SimpleQueue(), SimpleQueue()
        self._reader = None

    def _read_stream(self):
        try:
            for response in self.stub.StreamChannel(iter(self._requests.get, None)):
                self._responses.put(response)
        except grpc.RpcError as error:
            self._responses.put(error)

    def arbitrate(self, election_id):
        """Bid with a new id, and return the answer."""
        if self._reader is None:
            self._reader = Thread(target=self._read_stream, daemon=True)
            self._reader.start()
        self.election_id = election_id
        self._requests.put(p4.StreamMessageRequest(arbitration=self._identity()))
        return self.verdict()

    def verdict(self):
        """The next arbitration message, as (status, the primary's id). Packet-ins before it go to `packet_ins`."""
        while True:
            response = self._responses.get(timeout=PATIENCE)
            if isinstance(response, grpc.RpcError):
                raise response
            if response.HasField("arbitration"):
                return code_pb2.Code.Name(response.arbitration.status.code), response.arbitration.election_id.low
            self.packet_ins.append(response.packet.payload)

    def flush(self):
        """Wait until both ends have taken all that was on the stream: a new bid is answered in turn."""
        self.arbitrate(self.election_id + 1)

    def packet_out(self, frame):
        self._requests.put(p4.StreamMessageRequest(packet={"payload": frame}))

    def _identity(self):
        return {"device_id": self.device_id, "election_id": self.election_id and {"low": self.election_id}}

    def load(self, program, action="VERIFY_AND_COMMIT", **config):
        config = {"p4info": program.p4info, "p4_device_config": program.pipeline, **config}
        request = p4.SetForwardingPipelineConfigRequest(**self._identity(), action=action, config=config)
        self.stub.SetForwardingPipelineConfig(request, timeout=PATIENCE)

    def config(self, response_type):
        request = p4.GetForwardingPipelineConfigRequest(device_id=self.device_id, response_type=response_type)
        return self.stub.GetForwardingPipelineConfig(request, timeout=PATIENCE).config

    def write(self, kind, *entities, **options):
        updates = [p4.Update(type=kind, entity=entity) for entity in entities]
        self.stub.Write(p4.WriteRequest(**self._identity(), updates=updates, **options), timeout=PATIENCE)

    def verdicts(self, kind, *entities):
        """Write a batch, and return the name of each update's status."""
        try:
            self.write(kind, *entities)
        except grpc.RpcError as error:
            assert error.code() == grpc.StatusCode.UNKNOWN
            details = status_pb2.Status.FromString(dict(error.trailing_metadata())["grpc-status-details-bin"]).details
            return [code_pb2.Code.Name(p4.Error.FromString(detail.value).canonical_code) for detail in details]
        return ["OK"] * len(entities)

    def read(self, *entities):
        responses = self.stub.Read(p4.ReadRequest(device_id=self.device_id, entities=entities), timeout=PATIENCE)
        return [entity for response in responses for entity in response.entities]

    def close(self):
        """Leave in good order: the switch has forgotten this client when this returns."""
        self._requests.put(None)
        if self._reader:
            self._reader.join(PATIENCE)
        self._channel.close()
