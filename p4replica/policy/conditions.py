"""Read the tests of a policy, and the states and keys that they name."""

import ast
import difflib
from collections.abc import Iterable

from p4replica.kinds.counts import HIGHEST_COUNT
from p4replica.policy.names import Names, addresses_of
from p4replica.policy.source import MAX_DEPTH, Source
from p4replica.policy.statements import (
    FLAGS,
    KEY_FIELDS,
    PROTOCOLS,
    WIDTHS,
    FieldIn,
    Joined,
    Not,
    ReadingIn,
    Test,
    merged,
)

MOST_RANGES = 150_000
"""How many values and prefixes all tests together may name. This bounds the time that compiling them takes."""

_TOP = 2**32 - 1
_EMPTY_RANGE = (1, 0)
_MEMBERSHIP = (ast.In, ast.NotIn)
_MIRRORED: dict[type[ast.cmpop], type[ast.cmpop]] = {ast.Lt: ast.Gt, ast.Gt: ast.Lt, ast.LtE: ast.GtE, ast.GtE: ast.LtE}
_USES = {
    "counts": "write {0}[src] += 1, or test {0}[src] > 10",
    "set": "write {0}.add(src), or test src in {0}",
}


def nearest(word: str, known: Iterable[str]) -> str:
    """Suggest the known word that is most like a misspelled one, or return "" if none is close."""
    near = difflib.get_close_matches(word[:100], list(known), n=1)
    return f"did you mean {near[0]}?" if near else ""


class Conditions:
    """Reads the expressions of one policy. Each method raises an InputError that says what to write instead."""

    def __init__(self, source: Source, names: Names) -> None:
        self._source = source
        self._names = names
        self._error = source.error
        self._ranges_named = 0

    def test(self, node: ast.expr, depth: int) -> Test:
        """Read the condition of an `if` or `elif`. `depth` is how deeply it is nested in statements and tests."""
        if depth > MAX_DEPTH:
            raise self._error(node, f"the nesting is over the limit of {MAX_DEPTH} levels; flatten it")
        match node:
            case ast.BoolOp(op, values):
                return Joined(isinstance(op, ast.And), tuple(self.test(value, depth + 1) for value in values))
            case ast.UnaryOp(ast.Not(), operand):
                return Not(self.test(operand, depth + 1))
            case ast.Name(name) if name in FLAGS:
                return FieldIn(name, ((1, 1),))
            case ast.Compare(left, [op], [right]) if not isinstance(op, ast.Is | ast.IsNot):
                test = self._comparison(left, type(op), right)
                return Not(test) if isinstance(op, ast.NotEq | ast.NotIn) else test
            case ast.Compare(_, [_, _, *_]):
                raise self._error(node, "a test makes one comparison; join two with `and`")
            case ast.Name(name) if name in PROTOCOLS:
                raise self._error(node, f"this is no test; write proto == {name}")
        raise self._error(node, "this is no test; those are like syn, dport == 53, src in GROUP and hits[src] > 10")

    def state(self, node: ast.expr, kind: str | None) -> str:
        """Return the name of the state that a node names. It must be of this `kind` or, for None, have no keys."""
        if not isinstance(node, ast.Name) or node.id not in self._names.states:
            word = node.id if isinstance(node, ast.Name) else ""
            if word in self._names.groups:
                raise self._error(node, f"{word} is a group of addresses; test src in {word}, or dst in {word}")
            advice = nearest(word, self._names.states) or "declare it under `states`"
            raise self._error(node, f"{word or 'this'} is no state; {advice}")
        name, found = self._names.states[node.id]
        if (found if found in _USES else None) != kind:
            use = _USES.get(found, "write {0}.apply()").format(name)
            raise self._error(node, f"{name} has the kind {found}; {use}")
        return name

    def refuse_misuse(self, node: ast.expr) -> None:
        """If a misplaced node names a state, raise an error that says how a state of its kind is used."""
        if isinstance(node, ast.Name) and node.id in self._names.states:
            self.state(node, "")

    def key(self, node: ast.expr, parts: list[ast.expr] | None = None) -> tuple[str, ...]:
        """Return the fields of a key, which is a tuple or a single name. For a call, `parts` are its arguments."""
        if parts is None:
            parts = node.elts if isinstance(node, ast.Tuple) else [node]
        if len(parts) == 1 and isinstance(parts[0], ast.Tuple):
            raise self._error(parts[0], "a key needs no brackets of its own here; write SET.add(src, dst)")
        form = f"a key is one to five of {', '.join(KEY_FIELDS)}, with commas between"
        fields = []
        for part in parts:
            if not isinstance(part, ast.Name) or part.id not in KEY_FIELDS:
                raise self._error(part, form)
            fields.append(part.id)
        if not 1 <= len(fields) <= len(KEY_FIELDS):
            raise self._error(node, form)
        return tuple(fields)

    def _comparison(self, left: ast.expr, op: type[ast.cmpop], right: ast.expr) -> Test:
        """Read a comparison, taking != as == and `not in` as `in`. The caller negates those two."""
        if op in _MEMBERSHIP:
            if isinstance(right, ast.Name) and right.id in self._names.states:
                state = self.state(right, "set")
                return ReadingIn(self._source.spot(right, "in", state), state, self.key(left), 1, 1)
            if isinstance(left, ast.Tuple):
                # Only a set can hold a tuple, and this is no state, so the call raises the error that says so.
                self.state(right, "set")
        elif _varies(right) and not _varies(left):
            return self._comparison(right, _MIRRORED.get(op, op), left)
        if isinstance(left, ast.Subscript):
            return self._count_test(left, op, right)
        return self._field_test(left, op, right)

    def _count_test(self, count: ast.Subscript, op: type[ast.cmpop], constant: ast.expr) -> Test:
        """Read a test such as `hits[src] > 10`, as one read of the state for each range of counts that passes."""
        state = self.state(count.value, "counts")
        key = self.key(count.slice)
        spot = self._source.spot(count, "read", state)
        ranges = merged(self._ranges("count", op, constant), _TOP) or [_EMPTY_RANGE]
        return Joined(False, tuple(ReadingIn(spot, state, key, low, high) for low, high in ranges))

    def _field_test(self, field: ast.expr, op: type[ast.cmpop], constant: ast.expr) -> FieldIn:
        if not isinstance(field, ast.Name) or field.id not in WIDTHS:
            self.refuse_misuse(field)
            raise self._error(field, f"this is no field; those are {', '.join(WIDTHS)}")
        highest = 2 ** WIDTHS[field.id] - 1
        return FieldIn(field.id, merged(self._ranges(field.id, op, constant), highest))

    def _ranges(self, field: str, op: type[ast.cmpop], node: ast.expr) -> list[tuple[int, int]]:
        """Return the values of a field, or of a "count", that pass a comparison with `node`."""
        if op in _MEMBERSHIP:
            return self._members(field, node)
        is_prefix = isinstance(node, ast.Constant) and "/" in str(node.value)
        if is_prefix or isinstance(node, ast.Tuple) or self._is_group(node):
            raise self._error(node, "this is several values; use `in` or `not in`")
        if op in (ast.Eq, ast.NotEq):
            [(value, _)] = self._possible(field, node)
            return [(value, value)]
        [(value, _)] = self._values(field, node)
        bounds = {ast.Lt: (0, value - 1), ast.LtE: (0, value), ast.Gt: (value + 1, _TOP), ast.GtE: (value, _TOP)}
        return [bounds[op]]

    def _members(self, field: str, node: ast.expr) -> list[tuple[int, int]]:
        """Return the values that stand to the right of `in`: a tuple, a group or a prefix."""
        if isinstance(node, ast.Tuple):
            return [found for item in node.elts for found in self._possible(field, item)]
        if isinstance(node, ast.List | ast.Set | ast.Call):
            raise self._error(node, "`in` takes a group, a prefix, a set, or a tuple such as (53, 123)")
        found = self._possible(field, node)
        is_quoted = isinstance(node, ast.Constant) and isinstance(node.value, str)
        if not self._is_group(node) and not is_quoted:
            raise self._error(node, "this is one value; use == or !=, or a tuple such as (53, 123)")
        return found

    def _is_group(self, node: ast.expr) -> bool:
        return isinstance(node, ast.Name) and node.id in self._names.groups

    def _possible(self, field: str, node: ast.expr) -> list[tuple[int, int]]:
        """Return values that a field is to equal. One that is too large for the field must be a mistake."""
        found = self._values(field, node)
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
        if _varies(node):
            raise self._error(node, "a test is against a constant; to relate two fields, keep them in a set")
        if field in ("src", "dst"):
            return self._addresses(field, node)
        match node:
            case ast.Name(name) if name in PROTOCOLS and field == "proto":
                return [(PROTOCOLS[name], PROTOCOLS[name])]
            case ast.Constant(int(value)) if not isinstance(value, bool):
                if field == "count" and value > HIGHEST_COUNT:
                    raise self._error(node, f"counts go up to {HIGHEST_COUNT:,}; use a lower number, and a window")
                return [(value, value)]
        words = f", or {', '.join(PROTOCOLS)}" if field == "proto" else ""
        raise self._error(node, f"{'a count' if field == 'count' else field} is tested against a whole number{words}")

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
                advice = nearest(word, [*groups, *hosts, *self._names.states]) or "list it under `groups`"
                raise self._error(node, f"{word[:60]!r} is no host, group or set; {advice}")
        raise self._error(node, f'{field} is tested against a host, a group, or an address such as "10.0.0.1"')


def _varies(node: ast.expr) -> bool:
    """Whether an expression differs from packet to packet: it is a count or a field."""
    return isinstance(node, ast.Subscript) or (isinstance(node, ast.Name) and node.id in WIDTHS)
