"""The switch's ports, and the loop that takes frames from them to the pipeline."""

import ctypes
import os
import select
import socket
import struct
from collections import deque
from collections.abc import Callable, Mapping

from p4replica.errors import RunError

# From linux/if_ether.h, linux/if_packet.h, asm-generic/socket.h and linux/filter.h.
_ETH_P_ALL = 3
_SOL_PACKET = 263
_PACKET_IGNORE_OUTGOING = 23
_SO_ATTACH_FILTER = 26
_SO_SNDBUFFORCE = 32
_SO_RCVBUFFORCE = 33
_VLAN_TAG_PRESENT = -0x1000 + 48

_BUFFER = 8 << 20
_LARGEST_FRAME = 9300
_MAX_PACKET_OUTS = 16384

# The kernel takes a VLAN tag off before a socket sees the frame, and the program must not take it for an untagged one.
# In classic BPF: load whether there was a tag; if there was none, keep the frame; else drop it.
_UNTAGGED_ONLY = [(0x20, 0, 0, _VLAN_TAG_PRESENT), (0x15, 0, 1, 0), (0x06, 0, 0, _LARGEST_FRAME), (0x06, 0, 0, 0)]


def open_port(interface: str) -> socket.socket:
    """A socket for an interface's frames. It does not block, and goes on working when the interface comes back up."""
    port = socket.socket(socket.AF_PACKET, socket.SOCK_RAW | socket.SOCK_NONBLOCK, 0)
    for forced, capped in (_SO_RCVBUFFORCE, socket.SO_RCVBUF), (_SO_SNDBUFFORCE, socket.SO_SNDBUF):
        try:
            port.setsockopt(socket.SOL_SOCKET, forced, _BUFFER)
        except PermissionError:  # in a user namespace, where net.core.rmem_max and wmem_max are the most there is
            port.setsockopt(socket.SOL_SOCKET, capped, _BUFFER)
    port.setsockopt(_SOL_PACKET, _PACKET_IGNORE_OUTGOING, 1)
    program = ctypes.create_string_buffer(b"".join(struct.pack("HBBi", *step) for step in _UNTAGGED_ONLY))
    port.setsockopt(
        socket.SOL_SOCKET, _SO_ATTACH_FILTER, struct.pack("HP", len(_UNTAGGED_ONLY), ctypes.addressof(program))
    )
    try:
        port.bind((interface, _ETH_P_ALL))
    except OSError as error:
        port.close()
        raise RunError(f"cannot open the interface {interface}: {error.strerror}") from error
    return port


class Ports:
    """Every frame is processed by the thread that calls `forward`."""

    def __init__(self, interfaces: Mapping[int, str], cpu_port: int, packet_in: Callable[[bytes], None]) -> None:
        self.process: Callable[[bytes, int], None] = lambda frame, port: None
        """The pipeline, once there is one."""
        self._cpu_port = cpu_port
        self._sockets = {port: open_port(interface) for port, interface in interfaces.items()}
        self._senders: dict[int, Callable[[bytes], object]] = {port: sock.send for port, sock in self._sockets.items()}
        self._senders[cpu_port] = packet_in
        self._packet_outs: deque[bytes] = deque()
        self._doorbell = os.eventfd(0, os.EFD_NONBLOCK | os.EFD_SEMAPHORE)

    def transmit(self, port: int, frame: bytes) -> None:
        """Send a frame. It is lost if the port does not exist, is down or is full."""
        try:  # noqa: SIM105 (suppress would cost as much as the parser)
            self._senders[port](frame)
        except (KeyError, OSError):
            pass

    def packet_out(self, frame: bytes) -> None:
        """Take in a frame on the CPU port. Any thread may call this."""
        if len(self._packet_outs) < _MAX_PACKET_OUTS:
            self._packet_outs.append(frame)
            os.eventfd_write(self._doorbell, 1)

    def _next_packet_out(self, _: int) -> bytes:
        os.eventfd_read(self._doorbell)
        return self._packet_outs.popleft()

    def forward(self, lifeline: socket.socket) -> None:
        """Forward until the other end of `lifeline` closes. Ports take turns, a frame each."""
        sources: dict[int, tuple[Callable[[int], bytes], int]]
        sources = {sock.fileno(): (sock.recv, port) for port, sock in self._sockets.items()}
        sources[self._doorbell] = (self._next_packet_out, self._cpu_port)
        with select.epoll() as events:
            for descriptor in (*sources, lifeline.fileno()):
                events.register(descriptor, select.EPOLLIN)
            wait, most = events.poll, len(sources) + 1
            while True:
                for descriptor, _ in wait(None, most):
                    if descriptor not in sources:
                        return
                    receive, port = sources[descriptor]
                    try:
                        frame = receive(_LARGEST_FRAME)
                    except OSError:  # the interface went down, which the kernel reports once
                        continue
                    self.process(frame, port)
