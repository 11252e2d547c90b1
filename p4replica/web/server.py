"""A read-only HTTP server on loopback."""

import ipaddress
import json
import logging
import os
import socket
import sys
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from importlib.resources import files
from pathlib import PurePath
from socketserver import BaseServer, ThreadingTCPServer
from typing import Any
from urllib.parse import urlsplit

from p4replica.errors import RunError
from p4replica.topologies.model import Network
from p4replica.web import metrics
from p4replica.web.view import View

ADDRESS = "127.0.0.1"

_METHODS = ("GET", "HEAD")
_JSON = "application/json"
_PAGE_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript"}
_HEADERS = {
    "Allow": ", ".join(_METHODS),
    "Cache-Control": "no-store",
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; img-src data:; "
        "base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'"
    ),
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}

_Routes = Mapping[str, tuple[str, Callable[[], bytes]]]
"""The content type, and what makes the body, by path."""

log = logging.getLogger(__name__)


def listen(port: int) -> socket.socket:
    """A socket that listens on loopback, for the caller to close. Port 0 picks a free one."""
    if not 0 <= port <= 65535:
        raise RunError(f"cannot serve HTTP on port {port}: a port is a number from 0 to 65535")
    try:
        # This sets SO_REUSEADDR, so a restarted controller need not wait for old connections to expire.
        return socket.create_server((ADDRESS, port))
    except OSError as error:
        reason = "only root may use it" if isinstance(error, PermissionError) else os.strerror(error.errno or 0).lower()
        raise RunError(f"cannot serve HTTP on {ADDRESS}:{port}: {reason}; choose another port") from None


@contextmanager
def serve(
    listener: socket.socket, status: Callable[[], dict[str, Any]], network: Callable[[], Network]
) -> Iterator[None]:
    """Answer requests in the background, calling `status` and `network` from any thread. The listener stays open."""
    view = View(status, network)
    server = _Server(
        listener,
        {
            **_page(),
            "/status": (_JSON, lambda: json.dumps(status()).encode() + b"\n"),
            "/view": (_JSON, lambda: json.dumps(view()).encode() + b"\n"),
            "/metrics": (metrics.CONTENT_TYPE, metrics.exporter(status)),
        },
    )
    threading.Thread(target=partial(server.serve_forever, poll_interval=0.1), name="http", daemon=True).start()
    try:
        yield
    finally:
        server.shutdown()


def _page() -> _Routes:
    return {
        "/" + file.name.removesuffix("index.html"): (f"{kind}; charset=utf-8", file.read_bytes)
        for file in files("p4replica.web").iterdir()
        if (kind := _PAGE_TYPES.get(PurePath(file.name).suffix))
    }


def _is_loopback(host: str) -> bool:
    """Any port will do, because a tunnel may forward another."""
    try:
        name = urlsplit(f"//{host}").hostname or ""
        return name == "localhost" or ipaddress.ip_address(name).is_loopback
    except ValueError:
        return False


class _Server(ThreadingTCPServer):
    daemon_threads = True

    def __init__(self, listener: socket.socket, routes: _Routes) -> None:
        # TCPServer's own __init__ would make a socket, and the listener may come from another network namespace.
        BaseServer.__init__(self, listener.getsockname(), _Handler)
        self.socket = listener
        self.routes = routes

    def handle_error(self, request: object, client_address: object) -> None:
        if not isinstance(error := sys.exc_info()[1], ConnectionError):
            log.warning("an HTTP request failed: %r", error)


class _Handler(BaseHTTPRequestHandler):
    server: _Server
    # A client that says nothing would hold its thread for ever.
    timeout = 10

    def parse_request(self) -> bool:
        if not super().parse_request():
            return False
        # A web site can point its own name at 127.0.0.1, and would then be let read the answers.
        if not _is_loopback(self.headers.get("Host", "")):
            self._refuse(HTTPStatus.FORBIDDEN, f"ask for localhost or {ADDRESS}")
        elif self.command not in _METHODS:
            self._refuse(HTTPStatus.METHOD_NOT_ALLOWED, "this server is read-only")
        else:
            return True
        return False

    def do_GET(self) -> None:
        path = self.path.partition("?")[0]
        if path not in self.server.routes:
            self._refuse(HTTPStatus.NOT_FOUND, "try /, /status or /metrics")
            return
        content_type, make_body = self.server.routes[path]
        try:
            body = make_body()
        except Exception as error:
            log.warning("cannot answer %s: %r", path, error)
            self._refuse(HTTPStatus.INTERNAL_SERVER_ERROR, repr(error))
        else:
            self._send(HTTPStatus.OK, content_type, body)

    do_HEAD = do_GET

    def version_string(self) -> str:
        return "p4replica"

    def log_message(self, format: str, *args: Any) -> None:
        """The controller's log is for the network's events."""

    def _refuse(self, code: HTTPStatus, reason: str) -> None:
        self._send(code, "text/plain; charset=utf-8", f"{code.phrase}: {reason}\n".encode())

    def _send(self, code: HTTPStatus, content_type: str, body: bytes) -> None:
        self.send_response(code)
        for name, value in {"Content-Type": content_type, "Content-Length": str(len(body)), **_HEADERS}.items():
            self.send_header(name, value)
        self.end_headers()
        if self.command != "HEAD":
            self.wfile.write(body)
