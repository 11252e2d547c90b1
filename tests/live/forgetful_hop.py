"""A hop between a controller and a switch that can forget its connections, as a NAT or a VPN does when it restarts."""

import select
import socket
import threading
from contextlib import suppress


class ForgetfulHop:
    """Listens on loopback, at `address`, and relays to the Unix socket of one switch."""

    def __init__(self, switch_address):
        self._path = switch_address.removeprefix("unix:")
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.address = f"127.0.0.1:{self._listener.getsockname()[1]}"
        self._sockets = [self._listener]
        self._peers = {}
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._serve)

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._stopping.set()
        self._thread.join()
        for end in self._sockets:
            end.close()

    def forget(self):
        """Pass nothing more on the present connections, and tell neither end. New ones work."""
        self._peers = {}

    def _serve(self):
        while not self._stopping.is_set():
            peers = self._peers
            for end in select.select([self._listener, *peers], [], [], 0.05)[0]:
                if end is self._listener:
                    self._accept()
                elif end in self._peers:
                    _pass_on(end, peers)

    def _accept(self):
        near, _ = self._listener.accept()
        near.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        far = socket.socket(socket.AF_UNIX)
        far.connect(self._path)
        self._sockets += [near, far]
        self._peers.update({near: far, far: near})


def _pass_on(end, peers):
    with suppress(OSError):
        if received := end.recv(65536):
            peers[end].sendall(received)
            return
    other = peers.pop(end)
    del peers[other]
    end.close()
    other.close()
