"""Sessions against a stand-in server on loopback, for what BMv2 in Mininet does not show."""

import shutil
import socket
import subprocess
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from types import SimpleNamespace

import grpc
import pytest
from google.rpc import code_pb2, status_pb2
from p4.v1 import p4runtime_pb2, p4runtime_pb2_grpc

from bench.driver import wait_for
from p4replica.controller.core.config.wiring import SwitchAccess, Tls, is_local
from p4replica.controller.core.io.environment import SwitchError, Update
from p4replica.controller.core.io.event_log import EventLog
from p4replica.controller.core.liveness.fleet import Fleet
from p4replica.controller.core.liveness.standby import election_id_at
from p4replica.controller.core.tables.rules import Action, Match
from p4replica.controller.runtime.connection import UPDATES_PER_WRITE, Connection
from p4replica.controller.runtime.session import Session
from p4replica.p4.room import COMPILED_ROOM


class BySpecification(p4runtime_pb2_grpc.P4RuntimeServicer):
    """Its last primary has left, and only a bid above that one's makes another."""

    def StreamChannel(self, requests, context):
        for request in requests:
            response = p4runtime_pb2.StreamMessageResponse()
            response.arbitration.election_id.high = 7
            wins = request.arbitration.election_id.high > 7
            response.arbitration.status.code = code_pb2.OK if wins else code_pb2.NOT_FOUND
            yield response


class BrieflyTaken(p4runtime_pb2_grpc.P4RuntimeServicer):
    """Another client is its primary for a moment."""

    def StreamChannel(self, requests, context):
        for _ in requests:
            for code in (code_pb2.OK, code_pb2.ALREADY_EXISTS, code_pb2.OK):
                yield p4runtime_pb2.StreamMessageResponse(arbitration={"status": {"code": code}})


class RefusesAllButTheFirst(BySpecification):
    def GetForwardingPipelineConfig(self, request, context):
        return p4runtime_pb2.GetForwardingPipelineConfigResponse(config={"cookie": {"cookie": 1}})

    def Write(self, request, context):
        status = status_pb2.Status(code=code_pb2.UNKNOWN)
        for index in range(len(request.updates)):
            refusal = p4runtime_pb2.Error(canonical_code=code_pb2.RESOURCE_EXHAUSTED, message="the table is full")
            status.details.add().Pack(refusal if index else p4runtime_pb2.Error())
        context.set_trailing_metadata([("grpc-status-details-bin", status.SerializeToString())])
        context.abort(grpc.StatusCode.UNKNOWN, "")


class KeepsOldStreams(p4runtime_pb2_grpc.P4RuntimeServicer):
    """It never notices that a stream has ended. Its last primary had the election id (7, 0)."""

    def __init__(self):
        self.held = set()

    def StreamChannel(self, requests, context):
        for request in requests:
            bid = request.arbitration.election_id.high, request.arbitration.election_id.low
            if bid in self.held:
                context.abort(grpc.StatusCode.INVALID_ARGUMENT, "Election id already exists")
            self.held.add(bid)
            high, low = highest = max({(7, 0), *self.held})
            code = {bid: code_pb2.OK, (7, 0): code_pb2.NOT_FOUND}.get(highest, code_pb2.ALREADY_EXISTS)
            update = {"election_id": {"high": high, "low": low}, "status": {"code": code}}
            yield p4runtime_pb2.StreamMessageResponse(arbitration=update)


class FallsSilent(BySpecification):
    """It answers three calls, and then none."""

    def __init__(self):
        self.answers = iter(range(3))

    def Capabilities(self, request, context):
        if next(self.answers, None) is None:
            ended = threading.Event()
            if context.add_callback(ended.set):
                ended.wait()
        context.abort(grpc.StatusCode.UNIMPLEMENTED, "")


class HasNoSuchDevice(p4runtime_pb2_grpc.P4RuntimeServicer):
    """As the specification says, and unlike BMv2, it refuses the stream."""

    def StreamChannel(self, requests, context):
        context.abort(grpc.StatusCode.NOT_FOUND, "")


class AfterAFailedLoad(BySpecification):
    """As BMv2 then does, it shows an empty config. A read of its multicast groups would crash BMv2."""

    def __init__(self):
        self.calls = []

    def GetForwardingPipelineConfig(self, request, context):
        return p4runtime_pb2.GetForwardingPipelineConfigResponse(config={})

    def SetForwardingPipelineConfig(self, request, context):
        self.calls.append("load")
        context.abort(grpc.StatusCode.UNKNOWN, "Error when trying to assign device")

    def Read(self, request, context):
        self.calls.append("read")
        return iter(())

    def Write(self, request, context):
        self.calls.append("write")
        return p4runtime_pb2.WriteResponse()


@contextmanager
def fleet_with(servicer, credentials=None, tls=None):
    server = grpc.server(ThreadPoolExecutor(4))
    p4runtime_pb2_grpc.add_P4RuntimeServicer_to_server(servicer(), server)
    port = (
        server.add_secure_port("127.0.0.1:0", credentials) if credentials else server.add_insecure_port("127.0.0.1:0")
    )
    server.start()
    access = SwitchAccess("s1", f"127.0.0.1:{port}", 1, (), (), tls=tls)
    environment = SimpleNamespace(unique=int, tasks=None)
    fleet = Fleet([access], environment, EventLog(time.time), lambda: changes.append(fleet.role), print)
    fleet.roles = changes = []
    session = Session(access, election_id_at(time.time_ns()), fleet, lambda call: call())
    running = session.start()
    try:
        yield fleet
    finally:
        session.stop()
        running.result()
        server.stop(None)


def test_a_later_controller_bids_lower():
    assert election_id_at(time.time_ns()) > election_id_at(time.time_ns() + 1) > (1, 0)


def test_it_outbids_a_primary_that_has_left():
    with fleet_with(BySpecification) as fleet:
        wait_for(lambda: fleet.role == "primary")
        assert fleet.take_role() == "primary"


def test_a_moment_under_another_primary_is_not_missed():
    with fleet_with(BrieflyTaken) as fleet:
        wait_for(lambda: fleet.roles == ["primary", "standby", "standby", "primary"])
        assert [fleet.take_role(), fleet.take_role()] == ["standby", "primary"]


def test_its_own_old_streams_neither_keep_it_out_nor_pass_for_a_rival():
    with fleet_with(KeepsOldStreams) as fleet:
        closed = [None]
        for _ in range(4):
            wait_for(lambda: fleet.connected.get("s1") not in closed and fleet.role == "primary", seconds=10)
            assert fleet.take_role() == "primary"
            closed.append(fleet.connected["s1"])
            closed[-1].channel.close()


def test_a_quiet_connection_is_kept_for_just_as_long_as_the_switch_answers(monkeypatch):
    monkeypatch.setattr("p4replica.controller.runtime.session.LOOK_SECONDS", 0.1)
    monkeypatch.setattr("p4replica.controller.core.liveness.fleet.SILENT_SECONDS", 0)
    switch = FallsSilent()
    with fleet_with(lambda: switch) as fleet:
        wait_for(lambda: "connecting" in fleet.roles, seconds=10)
        assert list(switch.answers) == []


def test_a_device_without_a_program_is_neither_read_nor_written():
    switch = AfterAFailedLoad()
    with fleet_with(lambda: switch) as fleet:
        connection = wait_for(lambda: fleet.connected.get("s1")).channel
        for _ in range(2):
            assert connection.inspect() == (False, None)
            with pytest.raises(SwitchError, match="s1: it has no device 1: correct its device_id"):
                connection.load_program(COMPILED_ROOM, "")
        cells = [("sent", 0)]
        for call in connection.read_rules, lambda: connection.counts(cells), lambda: connection.clear_counts(cells):
            with pytest.raises(SwitchError, match="s1: device 1 runs no program"):
                call()
    assert switch.calls == ["load"]


def test_a_stream_that_is_refused_for_its_device_id_names_it(monkeypatch, caplog):
    monkeypatch.setattr("p4replica.controller.runtime.session.COMPLAIN_AFTER_SECONDS", 0)
    with caplog.at_level("INFO"), fleet_with(HasNoSuchDevice):
        wait_for(lambda: "waiting for switch s1: it has no device 1: correct its" in caplog.text, seconds=10)


@pytest.mark.parametrize("size", [2, UPDATES_PER_WRITE])
def test_a_write_that_fails_in_part_says_why(size):
    updates = [Update("INSERT", Match("ports", (port,)), Action("from_link", {})) for port in range(size)]
    with fleet_with(RefusesAllButTheFirst) as fleet:
        access = wait_for(lambda: fleet.connected.get("s1")).access
        with closing(Connection(access)) as connection, pytest.raises(SwitchError) as refusal:
            connection.write(updates)
    assert str(refusal.value).endswith(f"{size - 1} of {size} updates were refused, the first with: the table is full")


def test_no_proxy_comes_between_it_and_this_machine(monkeypatch):
    for name in "no_proxy", "no_grpc_proxy", "grpc_proxy", "https_proxy":
        monkeypatch.delenv(name, raising=False)
    with socket.create_server(("127.0.0.1", 0)) as proxy:
        monkeypatch.setenv("http_proxy", f"http://127.0.0.1:{proxy.getsockname()[1]}")
        with fleet_with(BySpecification) as fleet:
            assert wait_for(lambda: fleet.role == "primary", seconds=20)


def test_what_is_on_this_machine():
    local = [
        "127.0.0.1:1",
        "127.8.0.1:1",
        "[::1]:1",
        "LocalHost:1",
        "s1.localhost:1",
        "0.0.0.0:1",
        "dns:///localhost:1",
    ]
    other = ["192.0.2.1:1", "[2001:db8::1]:1", "switch.example:1", "notlocalhost:1", "unixbox:1"]
    assert list(filter(is_local, [*local, "unix:/run/s1", *other])) == [*local, "unix:/run/s1"]


@pytest.mark.skipif(not shutil.which("openssl"), reason="openssl is not on PATH")
def test_tls_with_a_client_certificate(tmp_path, caplog):
    cert, key = tmp_path / "cert.pem", tmp_path / "key.pem"
    request = "openssl req -x509 -newkey rsa:2048 -nodes -subj /CN=s1 -addext subjectAltName=IP:127.0.0.1"
    subprocess.run([*request.split(), "-keyout", key, "-out", cert], check=True, capture_output=True)
    credentials = grpc.ssl_server_credentials([(key.read_bytes(), cert.read_bytes())], cert.read_bytes(), True)
    with fleet_with(BySpecification, credentials, Tls(cert, cert, key)) as fleet:
        assert wait_for(lambda: fleet.role == "primary")
    with caplog.at_level("INFO"), fleet_with(BySpecification, credentials, Tls(cert)) as fleet:
        wait_for(lambda: "waiting for switch s1" in caplog.text)
        assert fleet.role == "connecting"
