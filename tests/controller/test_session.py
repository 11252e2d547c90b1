"""Sessions against a stand-in server on loopback, for what BMv2 in Mininet does not show."""

import shutil
import subprocess
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import grpc
import pytest
from google.rpc import code_pb2
from p4.v1 import p4runtime_pb2, p4runtime_pb2_grpc

from bench.driver import wait_for
from p4replica.controller.core.fleet import Fleet
from p4replica.controller.core.journal import Journal
from p4replica.controller.core.standby import election_id_at
from p4replica.controller.core.wiring import SwitchAccess, Tls
from p4replica.controller.runtime.session import Session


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


@contextmanager
def fleet_with(servicer, credentials=None, tls=None):
    server = grpc.server(ThreadPoolExecutor(2))
    p4runtime_pb2_grpc.add_P4RuntimeServicer_to_server(servicer(), server)
    port = (
        server.add_secure_port("127.0.0.1:0", credentials) if credentials else server.add_insecure_port("127.0.0.1:0")
    )
    server.start()
    access = SwitchAccess("s1", f"127.0.0.1:{port}", 1, (), (), tls=tls)
    fleet = Fleet([access], None, Journal(time.time), lambda: changes.append(fleet.role), print)
    fleet.roles = changes = []
    session = Session(access, election_id_at(time.time_ns()), fleet, lambda call: call())
    thread = threading.Thread(target=session.run)
    thread.start()
    try:
        yield fleet
    finally:
        session.stop()
        thread.join()
        server.stop(None)


def test_a_later_controller_bids_lower():
    assert election_id_at(time.time_ns()) > election_id_at(time.time_ns() + 1) > (1, 0)


def test_it_outbids_a_primary_that_has_left():
    with fleet_with(BySpecification) as fleet:
        wait_for(lambda: fleet.role == "primary")
        assert fleet.take_role() == "primary"


def test_a_moment_under_another_primary_is_not_missed():
    with fleet_with(BrieflyTaken) as fleet:
        wait_for(lambda: fleet.roles == ["primary", "standby", "primary"])
        assert [fleet.take_role(), fleet.take_role()] == ["standby", "primary"]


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
