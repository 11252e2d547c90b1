"""The frames of all interfaces of a network namespace, each with the time at which the kernel saw it.

One socket serves them all, since the kernel takes tens of milliseconds to close each. It is read through a shared ring,
whose size, unlike a receive buffer's, an ordinary user may choose.
"""

import ctypes
import mmap
import socket
import struct
from collections.abc import Iterator, Sequence
from typing import NamedTuple

# From linux/if_ether.h, linux/if_packet.h and asm-generic/socket.h.
_ETH_P_ALL = 3
_SOL_PACKET = 263
_RX_RING = 5
_STATISTICS = 6
_VERSION = 10
_IGNORE_OUTGOING = 23
_TPACKET_V2 = 1
_SO_ATTACH_FILTER = 26
# tpacket2_hdr, then sockaddr_ll: status, length, bytes kept, their offset, seconds, nanoseconds, interface, direction.
_SLOT_HEADER = struct.Struct("=IIIH2xII8x4xi2xB")
_FREE = bytes(4)
_BLOCK_BYTES = 2**16

SLOT_BYTES = 2048

BpfFilter = Sequence[tuple[int, int, int, int]]
"""A classic BPF program. Each step has an operation, the steps to skip if its test holds and if not, and a number."""
LOAD_BYTE = 0x30
EQUAL = 0x15
ABOVE = 0x25
KEEP = 0x06
LOAD_TYPE = 0x28, 0, 0, 12
DIRECTION = -0x1000 + 4
"""The offset at which a filter loads the kernel's packet type, which tells whether the frame is outgoing."""


def all_but(ethertype: int) -> BpfFilter:
    """Make a filter that keeps every frame except those of one EtherType."""
    return LOAD_TYPE, (EQUAL, 0, 1, ethertype), (KEEP, 0, 0, 0), (KEEP, 0, 0, SLOT_BYTES)


class CapturedFrame(NamedTuple):
    """A frame as the kernel saw it, with the index of the interface that it passed."""

    interface: int
    outgoing: bool
    nanoseconds: int
    """When it passed, by the wall clock."""
    frame: bytes
    length: int
    """Its length on the wire. Unless a filter cuts it short, `frame` has all of it, since a slot exceeds the MTU."""


class PacketRing:
    """Captures the frames of the network namespace that it was made in. `slots` must be a multiple of 32."""

    def __init__(
        self, slots: int, *, outgoing: bool = True, only: int | None = None, bpf_filter: BpfFilter = ()
    ) -> None:
        """`only` is an EtherType. The kernel runs `bpf_filter` on each frame to decide how many bytes to keep."""
        self._socket = socket.socket(socket.AF_PACKET, socket.SOCK_RAW, socket.htons(only or _ETH_P_ALL))
        if bpf_filter:
            self._attach(bpf_filter)
        self._socket.setsockopt(_SOL_PACKET, _IGNORE_OUTGOING, not outgoing)
        self._socket.setsockopt(_SOL_PACKET, _VERSION, _TPACKET_V2)
        self._size = slots * SLOT_BYTES
        self._at = 0
        request = struct.pack("IIII", _BLOCK_BYTES, self._size // _BLOCK_BYTES, SLOT_BYTES, slots)
        self._socket.setsockopt(_SOL_PACKET, _RX_RING, request)
        self._slots = mmap.mmap(self._socket.fileno(), self._size)
        self._missed = 0

    def fileno(self) -> int:
        """The socket's descriptor, so that a selector can wait for frames."""
        return self._socket.fileno()

    def close(self) -> None:
        self._slots.close()
        self._socket.close()

    def read(self, most: int) -> Iterator[CapturedFrame]:
        """Yield up to `most` of the frames that are waiting, without blocking."""
        slots = self._slots
        for _ in range(most):
            at = self._at
            # The status is read first and alone, since the kernel writes it last.
            if slots[at : at + 4] == _FREE:
                return
            _, length, kept, offset, seconds, nanoseconds, interface, direction = _SLOT_HEADER.unpack_from(slots, at)
            frame = slots[at + offset : at + offset + kept]
            slots[at : at + 4] = _FREE
            self._at = (at + SLOT_BYTES) % self._size
            yield CapturedFrame(
                interface, direction == socket.PACKET_OUTGOING, seconds * 10**9 + nanoseconds, frame, length
            )

    def missed(self) -> int:
        """The number of frames that were lost so far because the ring was full."""
        self._missed += int(struct.unpack("II", self._socket.getsockopt(_SOL_PACKET, _STATISTICS, 8))[1])
        return self._missed

    def _attach(self, steps: BpfFilter) -> None:
        program = ctypes.create_string_buffer(b"".join(struct.pack("HBBi", *step) for step in steps))
        described = struct.pack("HP", len(steps), ctypes.addressof(program))
        self._socket.setsockopt(socket.SOL_SOCKET, _SO_ATTACH_FILTER, described)
