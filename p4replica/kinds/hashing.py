"""Where the keyed kinds keep a key."""

_MIXER = 0x9E3779B97F4A7C15F39CC0605CEDC8341082276BF3A27251


def key_hash(key: int) -> int:
    """`visit.key`, as hashing.p4 makes it from a packed key."""
    for _ in range(2):
        key = key * _MIXER % 2**192
        key ^= key >> 96
    return key * _MIXER % 2**192 >> 64


def place(hashed: int, places: int) -> int:
    """As hashing.p4's PLACE."""
    return (hashed >> 108) * places >> 20
