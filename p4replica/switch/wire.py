"""Write protobuf fields straight to bytes.

The P4Runtime bindings pin a protobuf that runs in pure Python, where building a message to serialize it takes many
times as long. A message is its fields one after the other, so replies are put together from these.
"""


def _varint(value: int) -> bytes:
    encoded = bytearray()
    while value > 0x7F:
        encoded.append(value & 0x7F | 0x80)
        value >>= 7
    encoded.append(value)
    return bytes(encoded)


def number(field: int, value: int) -> bytes:
    """An integer or a bool. As in proto3, 0 takes no room."""
    return _varint(field << 3) + _varint(value & 2**64 - 1) if value else b""


def nested(field: int, content: bytes) -> bytes:
    """A message, or bytes."""
    return _varint(field << 3 | 2) + _varint(len(content)) + content


def bytestring(field: int, value: int) -> bytes:
    """A P4 value in P4Runtime's canonical form: as few bytes as hold it, and at least one."""
    return nested(field, value.to_bytes((value.bit_length() + 7) // 8 or 1, "big"))
