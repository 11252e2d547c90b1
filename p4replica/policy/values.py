"""Turn the constant side of a comparison into the ranges of values that pass it."""

import ast

from p4replica.kinds.counts import HIGHEST_COUNT
from p4replica.policy.constants import Constants, number_in, range_arguments
from p4replica.policy.names import Names, addresses_of, nearest
from p4replica.policy.source import Source
from p4replica.policy.statements import PROTOCOLS, WIDTHS

MOST_RANGES = 150_000
"""How many values and prefixes all tests together may name. This bounds the time that compiling them takes."""

ENDLESS = 2**63 - 1
"""Stands for the open end of a range."""
COUNT = "a count"
"""Stands in the place of a field's name where a count is tested."""
SUM = "a sum or a difference of counts"
"""Likewise, where a test does arithmetic on counts."""
MAP_VALUE = "a map's value"
"""Likewise. It may stand for a number, a protocol or an address."""
MEMBERSHIP = (ast.In, ast.NotIn)


def compared(op: type[ast.cmpop], value: int) -> tuple[int, int]:
    """Return the first and the last number that passes a comparison with a value, taking != as ==."""
    bounds: dict[type[ast.cmpop], tuple[int, int]] = {
        ast.Lt: (-ENDLESS, value - 1),
        ast.LtE: (-ENDLESS, value),
        ast.Gt: (value + 1, ENDLESS),
        ast.GtE: (value, ENDLESS),
    }
    return bounds.get(op, (value, value))


class Values:
    """Reads the constants of one policy's tests, which `Constants.worked_out` has been through."""

    def __init__(self, source: Source, names: Names, constants: Constants) -> None:
        self._names = names
        self._constants = constants
        self._error = source.error
        self._ranges_named = 0

    def passing(self, field: str, op: type[ast.cmpop], node: ast.expr) -> list[tuple[int, int]]:
        """Return the values of a field that pass a comparison with `node`, taking != as == and `not in` as `in`."""
        if op in MEMBERSHIP:
            return self._members(field, node)
        if self._is_several(node):
            raise self._error(node, "this is several values; use `in` or `not in`")
        if op in (ast.Eq, ast.NotEq):
            return [compared(op, self.single(field, node))]
        [(value, _)] = self._values(field, node)
        return [compared(op, value)]

    def single(self, field: str, node: ast.expr) -> int:
        """Return the one value that a constant stands for."""
        if self._is_several(node):
            raise self._error(node, "this is several values, and only one can stand here")
        [(value, _)] = self._possible(field, node, self._values(field, node))
        return value

    def is_address(self, node: ast.expr) -> bool:
        """Whether a constant is written as an address is: in quotes, or by the name of a host or a group."""
        return self._names.is_address(node) or (isinstance(node, ast.Constant) and isinstance(node.value, str))

    def _is_several(self, node: ast.expr) -> bool:
        is_prefix = isinstance(node, ast.Constant) and "/" in str(node.value)
        return is_prefix or isinstance(node, ast.Tuple) or self._is_group(node) or bool(range_arguments(node))

    def _members(self, field: str, node: ast.expr) -> list[tuple[int, int]]:
        """Return the values that stand to the right of `in`: a tuple, a range, a group or a prefix."""
        if isinstance(node, ast.Tuple):
            return [found for item in node.elts for found in self._possible(field, item, self._values(field, item))]
        arguments = range_arguments(node)
        if arguments is not None:
            return self._possible(field, node, self._range(field, node, arguments))
        if isinstance(node, ast.Call | ast.Dict):
            raise self._error(node, "`in` takes a group, a prefix, a set, a range, or a tuple such as (53, 123)")
        found = self._possible(field, node, self._values(field, node))
        is_quoted = isinstance(node, ast.Constant) and isinstance(node.value, str)
        if not self._is_group(node) and not is_quoted:
            raise self._error(node, "this is one value; use == or !=, or a tuple such as (53, 123)")
        return found

    def _range(self, field: str, node: ast.expr, arguments: list[ast.expr]) -> list[tuple[int, int]]:
        if field in ("src", "dst"):
            raise self._error(node, 'a range holds numbers; for addresses, use a prefix such as "10.0.0.0/24"')
        if len(arguments) not in (1, 2):
            raise self._error(node, "write range(first, end), with no step; the end is the first number outside it")
        *start, end = (self.number(field, argument) for argument in arguments)
        first = start[0] if start else 0
        return [(first, end - 1)] if first < end else []

    def _is_group(self, node: ast.expr) -> bool:
        return isinstance(node, ast.Name) and node.id in self._names.groups

    def _possible(self, field: str, node: ast.expr, found: list[tuple[int, int]]) -> list[tuple[int, int]]:
        """Check and return values that a field is to equal. One that is too large for the field must be a mistake."""
        highest = 2 ** WIDTHS.get(field, 32) - 1
        if found and found[-1][1] > highest:
            raise self._error(node, f"{field} is never this high; use a number up to {highest}")
        self._ranges_named += len(found)
        if self._ranges_named > MOST_RANGES:
            raise self._error(
                node,
                f"the tests up to here name over {MOST_RANGES:,} addresses and prefixes; test each large group once",
            )
        return found

    def _values(self, field: str, node: ast.expr) -> list[tuple[int, int]]:
        """Return the ranges of values that a constant or a group stands for."""
        is_address = field in ("src", "dst") and self._names.is_address(node)
        if isinstance(node, ast.Subscript) or (self._names.field_in(node) and not is_address):
            raise self._error(node, "a test is against a constant; to relate two fields, keep them in a set")
        if isinstance(node, ast.Tuple) or range_arguments(node):
            raise self._error(
                node, "a tuple cannot hold a tuple or a range; make a test of each, and join them with or"
            )
        if isinstance(node, ast.BinOp):
            raise self._error(node, "+, - and * go between whole numbers, and this has something else")
        if field in ("src", "dst") or (field == MAP_VALUE and self.is_address(node)):
            return self._addresses(field, node)
        number = self.number(field, node)
        return [(number, number)]

    def number(self, field: str, node: ast.expr) -> int:
        """Return the number that a node stands for, where a field, a COUNT or a SUM is tested against it."""
        if isinstance(node, ast.Name) and node.id in PROTOCOLS and field in ("proto", MAP_VALUE):
            return PROTOCOLS[node.id]
        number = number_in(node)
        if number is None:
            raise self._error(node, self._why_no_number(field, node))
        if number < 0 and field != SUM:
            raise self._error(node, f"{field} is never below 0; use a whole number from 0 up")
        if field == COUNT and number > HIGHEST_COUNT:
            raise self._error(node, f"counts go up to {HIGHEST_COUNT:,}; use a lower number, and a window")
        return number

    def _why_no_number(self, field: str, node: ast.expr) -> str:
        words = f", or {', '.join(PROTOCOLS)}" if field == "proto" else ""
        rule = f"{field} is tested against a whole number{words}"
        if field == MAP_VALUE:
            rule = f"{field} is a whole number, a protocol, a host, or an address in quotes"
        if not isinstance(node, ast.Name) or self._names.meaning_of(node.id):
            return rule
        word = node.id[:60]
        advice = nearest(word, self._constants.values) or f"put {word} = NUMBER at the top of the policy"
        return f"{rule}, and {word} is no constant; {advice}"

    def _addresses(self, field: str, node: ast.expr) -> list[tuple[int, int]]:
        groups = self._names.groups
        hosts = self._names.hosts
        match node:
            case ast.Name(word) if word in groups:
                return list(groups[word])
            case ast.Name(word) | ast.Constant(str(word)):
                try:
                    found = addresses_of(word, hosts)
                except ValueError as error:
                    raise self._error(node, str(error)) from None
                if found:
                    return [found]
                if field == MAP_VALUE:
                    advice = nearest(word, hosts) or "a map holds no text, so put OPEN = 1 at the top and use that name"
                    raise self._error(node, f"{word[:60]!r} is no host or address; {advice}")
                known = [*groups, *hosts, *self._names.states, *self._constants.values]
                advice = nearest(word, known) or "list it under `groups`"
                raise self._error(node, f"{word[:60]!r} is no host, group or set; {advice}")
        raise self._error(node, f'{field} is tested against a host, a group, or an address such as "10.0.0.1"')
