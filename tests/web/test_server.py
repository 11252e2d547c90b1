import json
import logging
import os
import re
import socket
import struct
import threading
from contextlib import closing
from http.client import HTTPConnection

import pytest

from p4replica.errors import RunError
from p4replica.web.server import listen, serve


def ask(port, path, method="GET", host=None):
    with closing(HTTPConnection("127.0.0.1", port, timeout=60)) as connection:
        connection.request(method, path, headers={} if host is None else {"Host": host})
        response = connection.getresponse()
        return response.status, response.headers, response.read()


def test_status_is_the_controllers_document(controller):
    documents = [{"states": {"é <&>": {"s 1": 1}}}, {"plan": None}]
    controller.status = iter(documents).__next__
    with controller.serving() as port:
        answers = [ask(port, "/status"), ask(port, "/status?again")]
    assert [json.loads(body) for _, _, body in answers] == documents
    assert {(code, headers["Content-Type"]) for code, headers, _ in answers} == {(200, "application/json")}


def test_only_loopback_is_bound():
    with listen(0) as listener:
        assert listener.getsockname()[0] == "127.0.0.1"


def test_a_taken_port_is_named():
    with listen(0) as first:
        port = first.getsockname()[1]
        with pytest.raises(RunError, match=f"127.0.0.1:{port}: address already in use"):
            listen(port)


def test_a_forbidden_port_is_explained(monkeypatch):
    def forbid(self, address):
        raise PermissionError(13, "Permission denied")

    monkeypatch.setattr(socket.socket, "bind", forbid)
    with pytest.raises(RunError, match=":80: only root"):
        listen(80)


@pytest.mark.parametrize("port", [-1, 65536])
def test_a_port_out_of_range(port):
    with pytest.raises(RunError, match="0 to 65535"):
        listen(port)


def test_a_restart_gets_the_same_port(controller):
    with controller.serving() as port, socket.create_connection(("127.0.0.1", port)) as client:
        client.sendall(b"GET /status HTTP/1.0\r\nHost: localhost\r\n\r\n")
        # Reading to the end has the server close first, which leaves its port in TIME_WAIT.
        while client.recv(65536):
            pass
    with controller.serving(port):
        assert ask(port, "/status")[0] == 200


def test_an_inherited_socket_is_served_and_nothing_is_bound(controller, monkeypatch):
    with listen(0) as original, socket.socket(fileno=os.dup(original.fileno())) as inherited:
        monkeypatch.setattr(socket.socket, "bind", None)
        with serve(inherited, controller.status, lambda: controller.network):
            assert ask(original.getsockname()[1], "/status")[0] == 200


def test_only_reading_is_allowed(controller):
    with controller.serving() as port:
        for method in ("POST", "PUT", "DELETE", "PATCH", "OPTIONS", "BREW"):
            code, headers, _ = ask(port, "/status", method)
            assert (code, headers["Allow"]) == (405, "GET, HEAD")
        code, headers, _ = ask(port, "/", "HEAD")
        assert (code, int(headers["Content-Length"])) == (200, len(ask(port, "/")[2]))


def test_unknown_paths(controller):
    with controller.serving() as port:
        for path in ("/nothing", "/server.py", "/../errors.py", "/status/x"):
            assert ask(port, path)[0] == 404, path


def test_only_loopback_names_are_answered(controller):
    with controller.serving() as port:
        for host in ("localhost", "LOCALHOST:9000", "127.0.0.1:1", "[::1]:8080"):
            assert ask(port, "/status", host=host)[0] == 200, host
        for host in ("example.org", "localhost.example.org", "127.0.0.1.example.org:80", "192.0.2.1", "[", ""):
            code, _, body = ask(port, "/status", host=host)
            assert (code, b"role" in body) == (403, False), host


def test_the_page_may_use_nothing_from_elsewhere(controller):
    with controller.serving() as port:
        _, headers, page = ask(port, "/")
        parts = re.findall(r'(?:src|href)="(?!data:)(.*?)"', page.decode())
        assert {ask(port, f"/{part}")[0] for part in parts} == {200}
    policy = {name: sources for name, *sources in map(str.split, headers["Content-Security-Policy"].split(";"))}
    assert policy["default-src"] == ["'none'"]
    assert policy["script-src"] == policy["style-src"] == policy["connect-src"] == ["'self'"]


def test_a_failing_status_is_one_line_and_the_server_goes_on(controller, caplog):
    with controller.serving() as port:
        controller.overrides = None
        assert ask(port, "/status")[0] == 500
        controller.overrides = {}
        assert ask(port, "/status")[0] == 200
    assert [(record.levelno, record.exc_info) for record in caplog.records] == [(logging.WARNING, None)]


class SlowStatus:
    def __init__(self):
        self.asked, self.may_answer = threading.Event(), threading.Event()

    def __call__(self):
        self.thread = threading.current_thread()
        self.asked.set()
        self.may_answer.wait()
        return {}

    def start_request(self, port):
        client = socket.create_connection(("127.0.0.1", port))
        client.sendall(b"GET /status HTTP/1.0\r\nHost: localhost\r\n\r\n")
        self.asked.wait()
        return client

    def finish(self):
        self.may_answer.set()
        self.thread.join()


def test_nothing_is_printed_for_a_request_or_a_client_that_hangs_up(controller, capfd, caplog):
    controller.status = status = SlowStatus()
    with controller.serving() as port:
        assert ask(port, "/")[0] == 200
        with status.start_request(port) as client:
            client.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
        status.finish()
    assert (*capfd.readouterr(), caplog.records) == ("", "", [])


def test_a_slow_request_holds_up_neither_others_nor_the_exit(controller):
    controller.status = status = SlowStatus()
    with controller.serving() as port:
        client = status.start_request(port)
        assert ask(port, "/")[0] == 200
    with client:
        assert status.thread.is_alive()
        assert status.thread.daemon
        status.finish()
