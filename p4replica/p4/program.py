"""The compiled program, and the constants and header layouts that it declares."""

import json
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any

COMPILED = Path(__file__).parent / "compiled"
PIPELINE = COMPILED / "switch.json"
P4INFO = COMPILED / "p4info.txtpb"
MANIFEST = COMPILED / "manifest.json"

PROGRAM_FORMAT = 3
"""Of the register ops, as in the program's @pkginfo."""


@cache
def manifest() -> Mapping[str, Any]:
    """The hash of the source, its `constants`, and the numbers of the `kinds` that it was compiled with."""
    document: dict[str, Any] = json.loads(MANIFEST.read_text())
    return document


@cache
def constant(name: str) -> int:
    """The value of a `const` of the P4 source."""
    return int(manifest()["constants"][name])


@cache
def _pipeline() -> Mapping[str, Any]:
    document: dict[str, Any] = json.loads(PIPELINE.read_text())
    return document


@cache
def table_size(table: str) -> int:
    """The most entries that a table holds."""
    tables = (described for control in _pipeline()["pipelines"] for described in control["tables"])
    return next(int(described["max_size"]) for described in tables if described["name"].endswith(f".{table}"))


@cache
def _layouts() -> dict[str, dict[str, int]]:
    types = _pipeline()["header_types"]
    return {header["name"].removesuffix("_t"): {field[0]: field[1] for field in header["fields"]} for header in types}


def header_layout(header: str) -> Mapping[str, int]:
    """The bits of each field, in order."""
    return _layouts()[header]


@cache
def header_size(header: str) -> int:
    """Bytes on the wire. A header is named by its P4 type without the `_t`."""
    return sum(_layouts()[header].values()) // 8


def pack(header: str, /, **fields: int) -> bytes:
    """A header's bytes. Fields left out are 0."""
    return pack_as(_layouts()[header], fields)


def pack_as(layout: Mapping[str, int], fields: Mapping[str, int]) -> bytes:
    """The same, given each field's width."""
    bits = 0
    for name, width in layout.items():
        value = fields.get(name, 0)
        if value >> width:
            raise ValueError(f"{name} has {width} bits, too few for {value}")
        bits = bits << width | value
    if not fields.keys() <= layout.keys():
        raise KeyError(f"there is no field {', '.join(fields.keys() - layout.keys())}")
    return bits.to_bytes(sum(layout.values()) // 8, "big")


def unpack(header: str, data: bytes) -> tuple[dict[str, int], bytes]:
    """The fields of the header at the front of `data`, and the bytes behind it."""
    return unpack_as(_layouts()[header], data)


def unpack_as(layout: dict[str, int], data: bytes) -> tuple[dict[str, int], bytes]:
    size = sum(layout.values()) // 8
    if len(data) < size:
        raise ValueError(f"{len(data)} bytes are too few for a header of {size}")
    bits, fields = int.from_bytes(data[:size], "big"), {}
    for name, width in reversed(layout.items()):
        fields[name] = bits & ((1 << width) - 1)
        bits >>= width
    return fields, data[size:]
