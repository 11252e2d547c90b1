"""Translate the expressions of a BMv2 JSON. BMv2 computes on unbounded integers, just as Python does."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from operator import index

from p4replica.switch.hashes import ALGORITHMS
from p4replica.switch.refusals import unsupported
from p4replica.switch.variables import Json, Layout, Value, literal, ones

_TRUTH_OPERATORS = ("==", "!=", "<", "<=", ">", ">=", "and", "or")
_ARITHMETIC = {"+": "+", "-": "-", "*": "*", "/": "//", "%": "%", "<<": "<<", ">>": ">>", "&": "&", "|": "|", "^": "^"}


def concatenate(parts: Iterable[tuple[Value, int]]) -> str:
    """Code for values of the given widths, joined into one number with the first on top."""
    code = ""
    for value, width in parts:
        code = f"({code} << {width} | {value.code})" if code else value.code
    return code or "0"


def _result_bits(operator: str, left: Value, right: Value) -> int | None:
    if left.bits is None or right.bits is None:
        return None
    if operator in ("|", "^"):
        return left.bits | right.bits
    if operator == "&":
        return left.bits & right.bits
    if operator == "+":
        return ones((left.bits + right.bits).bit_length())
    if operator == "*":
        return ones((left.bits * right.bits).bit_length())
    if operator == ">>":
        return ones(left.bits.bit_length()) if right.constant is None else left.bits >> right.constant
    if operator == "<<" and right.constant is not None:
        return left.bits << right.constant
    return None


def _arithmetic(operator: str, left: Value, right: Value) -> Value:
    if operator == "&":
        for value, mask in (left, right.constant), (right, left.constant):
            if mask is not None and mask >= 0:
                return value.masked(mask)
    return Value(f"({left.code} {_ARITHMETIC[operator]} {right.code})", _result_bits(operator, left, right))


def _cast(operator: str, value: Value, width: int | None) -> Value:
    if width is None:
        raise unsupported(f"{operator} to a width that is not constant")
    if operator == "two_comp_mod":
        return value.signed(width)
    if operator == "usat_cast":
        return Value(f"min(max({value.code}, 0), {ones(width):#x})", ones(width))
    return Value(f"min(max({value.code}, {~ones(width - 1):#x}), {ones(width - 1):#x})")


class Expressions:
    """The expressions of one program."""

    def __init__(self, program: Json, layout: Layout) -> None:
        self._layout = layout
        self._calculations = {calculation["name"]: calculation for calculation in program.get("calculations", [])}

    def value(self, node: Json, arguments: Sequence[Value] = ()) -> Value:
        """`arguments` are those of the action that the expression is in."""
        if "op" in node:
            return self._operation(node, arguments)
        kind, content = node["type"], node["value"]
        if kind == "expression":
            return self.value(content, arguments)
        if kind == "field":
            return self._layout.field(content).read()
        if kind == "hexstr":
            return literal(int(content, 16))
        if kind == "bool":
            return literal(1 if content else 0)
        if kind in ("runtime_data", "local"):
            return arguments[content]
        if kind == "stack_field":
            stack = self._layout.stacks[content[0]]
            last = f"({''.join(f'{header.variable}, ' for header in stack.elements)})[{stack.filled} - 1]"
            return replace(stack.elements[0].fields[content[1]], variable=last).read()
        raise unsupported(f"the operand type {kind!r}")

    def _operation(self, node: Json, arguments: Sequence[Value]) -> Value:
        operator = node["op"]

        def operand(side: str) -> Value:
            return self.value(node[side], arguments)

        if operator in _ARITHMETIC:
            return _arithmetic(operator, operand("left"), operand("right"))
        if operator in _TRUTH_OPERATORS:
            return Value(f"({operand('left').code} {operator} {operand('right').code})", 1)
        if operator in ("two_comp_mod", "sat_cast", "usat_cast"):
            return _cast(operator, operand("left"), operand("right").constant)
        if operator in ("d2b", "b2d"):
            value = operand("right")
            return value if value.bits in (0, 1) else Value(f"({value.code} != 0)", 1)
        if operator == "not":
            return Value(f"(not {operand('right').code})", 1)
        if operator == "~":
            return Value(f"(~{operand('right').code})")
        if operator == "?":
            left, right = operand("left"), operand("right")
            return Value(f"({left.code} if {operand('cond').code} else {right.code})", _result_bits("|", left, right))
        if operator == "valid":
            return Value(self._layout.headers[node["right"]["value"]].valid, 1)
        raise unsupported(f"the operator {operator!r}")

    def calculation(self, name: str) -> Value:
        """The hash of some fields, as `hash` and the checksums use it."""
        calculation = self._calculations[name]
        if calculation["algo"] not in ALGORITHMS:
            raise unsupported(f"the hash algorithm {calculation['algo']!r}")
        parts, payload = "", ""
        for part in calculation["input"]:
            if part["type"] == "field":
                field = self._layout.field(part["value"])
                parts += f"({field.raw().code}, {field.width}, {field.valid}), "
            elif part["type"] == "hexstr":
                parts += f"({self.value(part).code}, {index(part['bitwidth'])}, 1), "
            elif part["type"] == "payload":
                payload = " + payload"
            else:
                raise unsupported(f"the hash input type {part['type']!r}")
        return Value(f"{ALGORITHMS[calculation['algo']].__name__}(pack_fields({parts}){payload})", ones(64))
