"""Read the named constants at the top of a policy, and work out the arithmetic between numbers."""

import ast
import operator
from collections.abc import Callable
from copy import copy

from p4replica.policy.names import Names
from p4replica.policy.source import Source

OPERATORS: dict[type[ast.operator], Callable[[int, int], int]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
}
COLLECTIONS = (ast.Tuple, ast.List, ast.Set)
_LARGEST_RESULT = 10**18


def number_in(node: ast.expr) -> int | None:
    """Return the whole number that a node is, or None if it is anything else."""
    return node.value if isinstance(node, ast.Constant) and type(node.value) is int else None


def range_arguments(node: ast.expr) -> list[ast.expr] | None:
    """Return the arguments of `range(...)`, or None for any other node."""
    match node:
        case ast.Call(ast.Name("range"), arguments, []):
            return arguments
    return None


class Constants:
    """The constants that a policy has named so far."""

    def __init__(self, source: Source, names: Names) -> None:
        self.values: dict[str, ast.expr] = {}
        self._source = source
        self._names = names

    def define(self, name: ast.Name, value: ast.expr) -> None:
        """Read `NAME = VALUE`."""
        meaning = "a constant" if name.id in self.values else self._names.meaning_of(name.id)
        if meaning:
            raise self._source.error(name, f"{name.id} is {meaning} already; give the constant another name")
        value = self.worked_out(value)
        parts = value.elts if isinstance(value, COLLECTIONS) else range_arguments(value) or [value]
        for part in parts:
            if not self._is_one_constant(part):
                raise self._source.error(
                    part, "a constant is a whole number, a protocol, a host, an address, a range, or a tuple of values"
                )
        self.values[name.id] = value

    def worked_out(self, node: ast.expr, depth: int = 0) -> ast.expr:
        """Return an expression with each constant's value for its name, and with the arithmetic on numbers done."""
        self._source.check_depth(node, depth)
        match node:
            case ast.Name(name) if name in self.values:
                return ast.copy_location(copy(self.values[name]), node)
            case ast.Tuple(items) | ast.List(items) | ast.Set(items):
                result: ast.expr = ast.Tuple([self.worked_out(item, depth + 1) for item in items], ast.Load())
            case ast.Call(ast.Name("range") as function, arguments, []):
                result = ast.Call(function, [self.worked_out(argument, depth + 1) for argument in arguments], [])
            case ast.UnaryOp(ast.USub(), operand):
                zero = ast.copy_location(ast.Constant(0), node)
                result = self._arithmetic(node, zero, ast.Sub(), self.worked_out(operand, depth + 1))
            case ast.BinOp(left, op, right):
                result = self._arithmetic(node, self.worked_out(left, depth + 1), op, self.worked_out(right, depth + 1))
            case _:
                return node
        return ast.copy_location(result, node)

    def _arithmetic(self, node: ast.expr, left: ast.expr, op: ast.operator, right: ast.expr) -> ast.expr:
        if type(op) not in OPERATORS:
            raise self._source.error(node, "the arithmetic is +, - and *; in place of a / b > 3, write a > 3 * b")
        first = number_in(left)
        second = number_in(right)
        if first is None or second is None:
            return ast.BinOp(left, op, right)
        result = OPERATORS[type(op)](first, second)
        if abs(result) > _LARGEST_RESULT:
            raise self._source.error(node, "this number has over 18 digits, which no field or count has")
        return ast.Constant(result)

    def _is_one_constant(self, node: ast.expr) -> bool:
        if isinstance(node, ast.Name):
            return self._names.is_address(node) or self._names.meaning_of(node.id) == "a protocol"
        return isinstance(node, ast.Constant) and type(node.value) in (int, str)
