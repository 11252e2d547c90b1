"""Read the frames of a pcap or pcapng file, one after another.

No library does this for us: scapy is too slow, and dpkt takes all interfaces of a pcapng file to be like the first.
"""

import io
import os
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from p4replica.captures.opening import CutShortError, open_capture
from p4replica.errors import InputError

Frame = tuple[int, int, bytes, int]
"""The nanoseconds since the Unix epoch, the link type, the bytes that were captured, and the length on the wire."""

NANOSECONDS = 10**9

_MOST_FRAME_BYTES = 2**20
_MOST_BLOCK_BYTES = 2**27


class DamagedError(Exception):
    """The file holds something that its format does not allow. The message says what."""


class _PcapVariant(NamedTuple):
    record_header: struct.Struct
    nanoseconds_per_tick: int


# Microseconds, nanoseconds, and the longer records of some old Linux distributions; each in either byte order.
_PCAP_VARIANTS = {
    struct.pack(f"{order}I", magic): _PcapVariant(struct.Struct(order + fields), nanoseconds_per_tick)
    for magic, fields, nanoseconds_per_tick in [
        (0xA1B2C3D4, "IIII", 1000),
        (0xA1B23C4D, "IIII", 1),
        (0xA1B2CD34, "IIII8x", 1000),
    ]
    for order in "<>"
}

_SECTION_START = b"\n\r\r\n"
_BYTE_ORDERS = {struct.pack(f"{order}I", 0x1A2B3C4D): order for order in "<>"}
_INTERFACE_BLOCK = 1
_OBSOLETE_PACKET_BLOCK = 2
_SIMPLE_PACKET_BLOCK = 3
_ENHANCED_PACKET_BLOCK = 6
_TIME_RESOLUTION_OPTION = 9
_TIME_OFFSET_OPTION = 14


def starts_like_capture(data: bytes | bytearray) -> bool:
    """Whether these first bytes of an unpacked file are those of pcap or pcapng."""
    is_pcapng = data.startswith(_SECTION_START) and bytes(data[8:12]) in _BYTE_ORDERS
    return is_pcapng or bytes(data[:4]) in _PCAP_VARIANTS


def is_capture(path: Path) -> bool:
    """Whether a path names a regular file that is a capture, by its first bytes. A pipe is left unread."""
    if not os.path.isfile(path):
        return False
    try:
        with open_capture(path) as stream:
            return starts_like_capture(stream.read(12))
    except CutShortError:
        return False


def read_frames(path: Path, activity: str | None = None) -> Iterator[Frame]:
    """Yield a capture's frames in the file's order. `activity` is the title of the progress bar, if one is wanted.

    After the last whole frame, a file that breaks off raises CutShortError, and one that is wrong DamagedError.
    """
    with open_capture(path, activity) as stream:
        magic = stream.read(4)
        if magic in _PCAP_VARIANTS:
            yield from _pcap_frames(stream, _PCAP_VARIANTS[magic])
        elif magic == _SECTION_START:
            yield from _pcapng_frames(stream)
        else:
            raise InputError(f"{path}: this is neither a pcap nor a pcapng file")


def _read_exactly(stream: io.BufferedReader, count: int) -> bytes:
    data = stream.read(count)
    if len(data) < count:
        raise CutShortError
    return data


def _pcap_frames(stream: io.BufferedReader, variant: _PcapVariant) -> Iterator[Frame]:
    """Yield the frames of a pcap file whose first four bytes have been read."""
    record_header, nanoseconds_per_tick = variant
    byte_order = record_header.format[0]
    version, link_field = struct.unpack(f"{byte_order}H14xI", _read_exactly(stream, 20))
    if version != 2:
        raise DamagedError(f"its header gives the version {version}, and pcap has only version 2")
    # The upper bits tell whether frames end with a checksum.
    link_type = link_field & 0xFFFF
    while header := stream.read(record_header.size):
        if len(header) < record_header.size:
            raise CutShortError
        seconds, ticks, captured, wire_length = record_header.unpack(header)
        if captured > _MOST_FRAME_BYTES:
            raise DamagedError(f"a packet claims to have {captured:,} bytes")
        if not wire_length and header[:4] in _PCAP_VARIANTS:
            raise DamagedError("a second file starts there; join pcap files with `mergecap`")
        if not (wire_length or captured or seconds):
            raise DamagedError("there are zeros in place of a packet")
        data = _read_exactly(stream, captured)
        yield seconds * NANOSECONDS + ticks * nanoseconds_per_tick, link_type, data, wire_length


class _Interface(NamedTuple):
    link_type: int
    ticks_per_second: int
    offset_nanoseconds: int


class _Section:
    """One section of a pcapng file. Each has its own byte order, and numbers its interfaces from 0."""

    def __init__(self, stream: io.BufferedReader, length_field: bytes) -> None:
        """Read the rest of the section's first block, which goes on after its length."""
        order = _BYTE_ORDERS.get(_read_exactly(stream, 4))
        if order is None:
            raise DamagedError("a section has no mark of its byte order")
        self._stream = stream
        self._order = order
        self._interfaces: list[_Interface] = []
        self._last_time = 0
        self._block_header = struct.Struct(f"{order}II")
        self._packet_headers = {
            _ENHANCED_PACKET_BLOCK: struct.Struct(f"{order}IIIII"),
            _OBSOLETE_PACKET_BLOCK: struct.Struct(f"{order}H2xIIII"),
        }
        (length,) = struct.unpack(f"{order}I", length_field)
        (version,) = struct.unpack_from(f"{order}H", self._read_body(length, length_field, already_read=12))
        if version != 1:
            raise DamagedError(f"a section has the version {version}, and pcapng has only version 1")

    def read_block(self, header: bytes) -> Frame | None:
        """Read the block that starts with these eight bytes, and return its frame if it has one."""
        block_type, length = self._block_header.unpack(header)
        body = self._read_body(length, header[4:], already_read=8)
        if block_type in self._packet_headers:
            return self._timed_frame(self._packet_headers[block_type], body)
        if block_type == _SIMPLE_PACKET_BLOCK:
            # Such a block has no time of its own.
            (wire_length,) = struct.unpack_from(f"{self._order}I", body)
            return self._last_time, self._interface(0).link_type, body[4 : 4 + wire_length], wire_length
        if block_type == _INTERFACE_BLOCK:
            self._interfaces.append(self._read_interface(body))
        return None

    def _read_body(self, length: int, length_field: bytes, already_read: int) -> bytes:
        """Read the rest of a block, and return it without the copy of its length with which it must end."""
        if length % 4 or not already_read + 4 <= length <= _MOST_BLOCK_BYTES:
            raise DamagedError(f"a block claims to have {length:,} bytes")
        rest = _read_exactly(self._stream, length - already_read)
        if not rest.endswith(length_field):
            raise DamagedError("a block starts and ends with different lengths")
        return rest[:-4]

    def _timed_frame(self, header: struct.Struct, body: bytes) -> Frame:
        number, high_ticks, low_ticks, captured, wire_length = header.unpack_from(body)
        link_type, ticks_per_second, offset_nanoseconds = self._interface(number)
        data = body[header.size : header.size + captured]
        if len(data) < captured:
            raise DamagedError(f"a packet claims to have {captured:,} bytes, and its block holds {len(data):,}")
        self._last_time = (high_ticks << 32 | low_ticks) * NANOSECONDS // ticks_per_second + offset_nanoseconds
        return self._last_time, link_type, data, wire_length

    def _interface(self, number: int) -> _Interface:
        if number >= len(self._interfaces):
            raise DamagedError(f"a packet is from interface {number}, which the file does not describe")
        return self._interfaces[number]

    def _read_interface(self, body: bytes) -> _Interface:
        (link_type,) = struct.unpack_from(f"{self._order}H6x", body)
        options = dict(self._options(body[8:]))
        (resolution,) = struct.unpack("B", options.get(_TIME_RESOLUTION_OPTION, b"\x06"))
        (offset_seconds,) = struct.unpack(f"{self._order}q", options.get(_TIME_OFFSET_OPTION, bytes(8)))
        base = 2 if resolution & 0x80 else 10
        return _Interface(link_type, base ** (resolution & 0x7F), offset_seconds * NANOSECONDS)

    def _options(self, data: bytes) -> Iterator[tuple[int, bytes]]:
        """Yield the code and the value of each option. Values are padded to four bytes, and the code 0 ends them."""
        start = 0
        while start < len(data):
            code, length = struct.unpack_from(f"{self._order}HH", data, start)
            if code == 0:
                return
            yield code, data[start + 4 : start + 4 + length]
            start += 4 + length + -length % 4


def _pcapng_frames(stream: io.BufferedReader) -> Iterator[Frame]:
    """Yield the frames of a pcapng file whose first four bytes have been read."""
    try:
        section = _Section(stream, _read_exactly(stream, 4))
        while header := stream.read(8):
            if len(header) < 8:
                raise CutShortError
            if header.startswith(_SECTION_START):
                section = _Section(stream, header[4:])
            elif frame := section.read_block(header):
                yield frame
    except struct.error:
        raise DamagedError("a block is too short for its fields") from None
