"""Which Python variable holds each header and field of a program, and the code that reads and writes it.

A header is one integer, `h3`, and a validity bit, `v3`: a field costs nothing until it is used, and the deparser has
nothing to put together. A metadata field is a variable of its own, `m7`. Variables are numbered and every number is
checked to be one, so no text of the JSON reaches the generated code.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from operator import index
from typing import Any

from p4replica.switch.refusals import unsupported

Json = Mapping[str, Any]


def ones(width: int) -> int:
    """A mask of the lowest bits."""
    return (1 << width) - 1


@dataclass(frozen=True)
class Value:
    """A Python expression that can stand as an operand, and what is known of its result."""

    code: str
    bits: int | None = None
    """The bits that may be set, or None if it may be negative."""
    unmasked: str | None = None
    """The same expression before it was cut down to `bits`, so that two masks in a row cost one."""
    constant: int | None = None

    def masked(self, mask: int) -> "Value":
        """This value `& mask`. p4c masks after every operation, and most of those masks change nothing."""
        if self.constant is not None:
            return literal(self.constant & mask)
        if self.bits is not None:
            if not self.bits & ~mask:
                return self
            mask &= self.bits
        operand = self.unmasked or self.code
        return Value(f"({operand} & {mask:#x})", mask, operand)

    def signed(self, width: int) -> "Value":
        """Its lowest bits, read as a two's complement number."""
        sign = 1 << width - 1
        return Value(f"(({self.masked(ones(width)).code} ^ {sign:#x}) - {sign:#x})")


def literal(number: int) -> Value:
    """A constant."""
    return Value(f"{number:#x}", number, constant=number) if number >= 0 else Value(f"({number:#x})", constant=number)


@dataclass(frozen=True)
class Field:
    """Some bits of a variable."""

    variable: str
    width: int
    signed: bool = False
    shift: int = 0
    variable_width: int | None = None
    """None if the field has the variable to itself."""
    valid: str = "1"
    """Code for whether its header is valid."""

    def raw(self) -> Value:
        """Its bits, as on the wire."""
        bits = ones((self.variable_width or self.width) - self.shift)
        return Value(f"({self.variable} >> {self.shift})" if self.shift else self.variable, bits).masked(
            ones(self.width)
        )

    def read(self) -> Value:
        """The number that it stands for."""
        return self.raw().signed(self.width) if self.signed else self.raw()

    def write(self, value: Value) -> str:
        """A statement that stores the value, cut to the field's width."""
        code = value.masked(ones(self.width)).code
        if self.variable_width is None:
            return f"{self.variable} = {code}"
        others = ones(self.variable_width) ^ ones(self.width) << self.shift
        return f"{self.variable} = {self.variable} & {others:#x} | {code}" + (f" << {self.shift}" if self.shift else "")


@dataclass(frozen=True)
class Header:
    """A header that can be on the wire."""

    variable: str
    valid: str
    size: int
    """In bytes."""
    fields: Mapping[str, Field]


@dataclass(frozen=True)
class Stack:
    """A header stack."""

    filled: str
    """The variable in which the parser counts its elements."""
    elements: Sequence[Header]


class Layout:
    """The variables of one program."""

    def __init__(self, program: Json) -> None:
        self.headers: dict[str, Header] = {}
        self.metadata: dict[str, dict[str, Field]] = {}
        types = {kind["name"]: kind["fields"] for kind in program["header_types"]}
        for header in program["headers"]:
            fields = [_declared(header["name"], field) for field in types[header["header_type"]]]
            # A scope is a header only so that BMv2 need not clear it for every packet.
            if header["metadata"] or header.get("is_scope"):
                first = sum(map(len, self.metadata.values()))
                self.metadata[header["name"]] = {
                    name: Field(f"m{number}", width, signed)
                    for number, (name, width, signed) in enumerate(fields, first)
                }
            else:
                self.headers[header["name"]] = _header(len(self.headers), fields)
        names = {header["id"]: header["name"] for header in program["headers"]}
        self.stacks = {
            stack["name"]: Stack(f"n{number}", [self.headers[names[element]] for element in stack["header_ids"]])
            for number, stack in enumerate(program.get("header_stacks", []))
        }

    def field(self, reference: Sequence[str]) -> Field:
        """The field that the JSON calls [header, name]."""
        header, name = reference
        return self.metadata[header][name] if header in self.metadata else self.headers[header].fields[name]

    def standard(self, name: str) -> Field:
        """A field of v1model's standard_metadata."""
        return self.metadata["standard_metadata"][name]


def _declared(header: str, field: Sequence[Any]) -> tuple[str, int, bool]:
    name, width, *flags = field
    signed, saturating, *_ = *flags, False, False
    if width == "*":
        raise unsupported(f"varbit fields, such as {header}.{name}")
    if saturating:
        raise unsupported(f"saturating fields, such as {header}.{name}")
    return name, index(width), bool(signed)


def _header(number: int, declared: Sequence[tuple[str, int, bool]]) -> Header:
    variable, valid = f"h{number}", f"v{number}"
    shift = total = sum(width for _, width, _ in declared)
    if total % 8:
        raise unsupported(f"a header of {total} bits, which is no whole number of bytes")
    fields = {"$valid$": Field(valid, 1)}
    for name, width, signed in declared:
        shift -= width
        fields[name] = Field(variable, width, signed, shift, total, valid)
    return Header(variable, valid, total // 8, fields)
