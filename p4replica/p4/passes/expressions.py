"""Build the expressions of a BMv2 JSON, and tell which bits their values may have."""

from typing import Any

from p4replica.p4.passes.parts import Json

ANY_BITS = -1
"""The possible bits of a number that may be negative, or about which nothing is known."""

Widths = dict[tuple[str, str], int]


def ones(width: int) -> int:
    """A mask of the lowest bits."""
    return (1 << width) - 1


def unsigned_widths(pipeline: Json) -> Widths:
    """The width of each plain unsigned field, by header and name."""
    types = {header_type["name"]: header_type["fields"] for header_type in pipeline["header_types"]}
    return {
        (header["name"], name): width
        for header in pipeline["headers"]
        for name, width, *flags in types[header["header_type"]]
        if width != "*" and not any(flags)
    }


def constant_of(node: Any) -> int | None:
    """The value of a literal that is not negative, or None for any other node."""
    is_literal = isinstance(node, dict) and node["type"] == "hexstr" and not node["value"].startswith("-")
    return int(node["value"], 16) if is_literal else None


def operator_of(node: Json) -> str | None:
    """The operator at the top of an expression, or None for a field, a literal or an argument."""
    return node["value"]["op"] if node["type"] == "expression" else None


def operands(node: Json) -> dict[str, Json]:
    """The operands of an expression's operator, by their keys in the JSON."""
    operation = node["value"] if operator_of(node) else {}
    return {side: operation[side] for side in ("cond", "left", "right") if isinstance(operation.get(side), dict)}


def with_operands(node: Json, changed: dict[str, Json]) -> Json:
    """A copy of an expression in which some operands are replaced."""
    return {"type": "expression", "value": node["value"] | changed} if changed else node


def from_parameter(parameter: Json) -> Json:
    """The expression in a primitive's parameter, which wraps it once more."""
    expression: Json = parameter["value"] if parameter["type"] == "expression" else parameter
    return expression


def as_parameter(node: Json) -> Json:
    """The reverse of `from_parameter`."""
    return {"type": "expression", "value": node} if node["type"] in ("expression", "local", "bool") else node


class PossibleBits:
    """Tells which bits may be set in the expressions of one action, or of the conditions if there is no action."""

    def __init__(self, widths: Widths, action: Json | None = None) -> None:
        self._widths = widths
        self._arguments = [argument["bitwidth"] for argument in action["runtime_data"]] if action else []

    def of(self, node: Json) -> int:
        """A mask of those bits, or ANY_BITS."""
        return self.given(node, {side: self.of(operand) for side, operand in operands(node).items()})

    def given(self, node: Json, operand_bits: dict[str, int]) -> int:
        """The same, where the possible bits of the operands are known already."""
        operator = operator_of(node)
        if operator:
            left = operand_bits.get("left", ANY_BITS)
            right = operand_bits.get("right", ANY_BITS)
            return _result_bits(operator, left, right, constant_of(node["value"]["right"]))
        if node["type"] == "field" and tuple(node["value"]) in self._widths:
            return ones(self._widths[tuple(node["value"])])
        if node["type"] == "local":
            return ones(self._arguments[node["value"]])
        constant = constant_of(node)
        return ANY_BITS if constant is None else constant


def _result_bits(operator: str, left: int, right: int, constant: int | None) -> int:
    """The bits that an operation may set, from those of its operands. `constant` is the right one, if it is one."""
    if operator == "&":
        return left & right
    if operator == "b2d":
        return 1
    if operator == "usat_cast" and constant is not None:
        return ones(constant)
    if ANY_BITS in (left, right):
        return ANY_BITS
    if operator == ">>":
        return ones(left.bit_length()) if constant is None else left >> constant
    if operator == "<<" and constant is not None:
        return left << constant
    by_operator = {
        "|": left | right,
        "^": left | right,
        "?": left | right,
        "+": ones((left + right).bit_length()),
        "*": ones((left * right).bit_length()),
    }
    return by_operator.get(operator, ANY_BITS)
