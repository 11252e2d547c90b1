"""The hash algorithms of v1model, with the parameters that BMv2 gives them."""

import struct
import zlib
from collections.abc import Callable, Mapping
from functools import reduce
from operator import xor


def pack_fields(*fields: tuple[int, int, int]) -> bytes:
    """The input of a hash, from (value, width, valid). Fields of invalid headers are left out, and zeros end it."""
    bits = total = 0
    for value, width, valid in fields:
        if valid:
            bits, total = bits << width | value, total + width
    return (bits << -total % 8).to_bytes((total + 7) // 8, "big")


def _words(data: bytes) -> tuple[int, ...]:
    return struct.unpack_from(f">{(len(data) + 1) // 2}H", data + b"\0")


def _crc16_of_byte(remainder: int) -> int:
    for _ in range(8):
        remainder = remainder >> 1 ^ 0xA001 * (remainder & 1)
    return remainder


_CRC16 = [_crc16_of_byte(byte) for byte in range(256)]


def crc16(data: bytes) -> int:
    """CRC-16/ARC, which the standard library lacks."""
    remainder = 0
    for byte in data:
        remainder = remainder >> 8 ^ _CRC16[remainder & 0xFF ^ byte]
    return remainder


def csum16(data: bytes) -> int:
    """The Internet checksum."""
    total = sum(_words(data))
    while total >> 16:
        total = (total >> 16) + (total & 0xFFFF)
    return total ^ 0xFFFF


def xor16(data: bytes) -> int:
    """All 16-bit words, combined by exclusive or."""
    return reduce(xor, _words(data), 0)


def identity(data: bytes) -> int:
    """The first 64 bits."""
    return int.from_bytes(data[:8], "big")


ALGORITHMS: Mapping[str, Callable[[bytes], int]] = {
    algorithm.__name__: algorithm for algorithm in (crc16, zlib.crc32, csum16, xor16, identity)
}
