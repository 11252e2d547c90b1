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
"""In all tests together, which bounds the time to compile them."""

_TOP = 2**32 - 1
_MIRRORED: dict[type[ast.cmpop], type[ast.cmpop]] = {ast.Lt: ast.Gt, ast.Gt: ast.Lt, ast.LtE: ast.GtE, ast.GtE: ast.LtE}
_USES = {
    "counts": "write {0}[src] += 1, or test {0}[src] > 10",
    "set": "write {0}.add(src), or test src in {0}",
}


def nearest(word: str, known: Iterable[str]) -> str:
    near = difflib.get_close_matches(word[:100], list(known), n=1)
    return f"did you mean {near[0]}?" if near else ""


class Conditions:
    def __init__(self, source: Source, names: Names) -> None:
        self._source, self._names, self._error = source, names, source.error
        self._ranges_named = 0

    def test(self, node: ast.expr, depth: int) -> Test:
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
        """A state of this kind, or with None of any that has no keys."""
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
        """If this names a state, say how its kind is used."""
        if isinstance(node, ast.Name) and node.id in self._names.states:
            self.state(node, "")

    def key(self, node: ast.expr, parts: list[ast.expr] | None = None) -> tuple[str, ...]:
        """The fields of a tuple or of a single name, or else the `parts` of a call."""
        parts = (node.elts if isinstance(node, ast.Tuple) else [node]) if parts is None else parts
        if len(parts) == 1 and isinstance(parts[0], ast.Tuple):
            raise self._error(parts[0], "a key needs no brackets of its own here; write SET.add(src, dst)")
        odd = next((part for part in parts if not isinstance(part, ast.Name) or part.id not in KEY_FIELDS), None)
        if odd or not 1 <= len(parts) <= len(KEY_FIELDS):
            raise self._error(odd or node, f"a key is one to five of {', '.join(KEY_FIELDS)}, with commas between")
        return tuple(part.id for part in parts if isinstance(part, ast.Name))

    def _comparison(self, left: ast.expr, op: type[ast.cmpop], right: ast.expr) -> Test:
        """Without the negation of != and `not in`."""
        among = op in (ast.In, ast.NotIn)
        if among and isinstance(right, ast.Name) and right.id in self._names.states:
            state = self.state(right, "set")
            return ReadingIn(self._source.spot(right, "in", state), state, self.key(left), 1, 1)
        if not among and _varies(right) and not _varies(left):
            left, op, right = right, _MIRRORED.get(op, op), left
        if isinstance(left, ast.Subscript):
            state, key = self.state(left.value, "counts"), self.key(left.slice)
            spot, ranges = self._source.spot(left, "read", state), merged(self._ranges("count", op, right), _TOP)
            return Joined(False, tuple(ReadingIn(spot, state, key, *each) for each in ranges or [(1, 0)]))
        if isinstance(left, ast.Tuple) and among:
            self.state(right, "set")
        if not isinstance(left, ast.Name) or left.id not in WIDTHS:
            self.refuse_misuse(left)
            raise self._error(left, f"this is no field; those are {', '.join(WIDTHS)}")
        return FieldIn(left.id, merged(self._ranges(left.id, op, right), 2 ** WIDTHS[left.id] - 1))

    def _ranges(self, field: str, op: type[ast.cmpop], node: ast.expr) -> list[tuple[int, int]]:
        if op in (ast.In, ast.NotIn):
            if isinstance(node, ast.Tuple):
                return [found for item in node.elts for found in self._possible(field, item)]
            if isinstance(node, ast.List | ast.Set | ast.Call):
                raise self._error(node, "`in` takes a group, a prefix, a set, or a tuple such as (53, 123)")
            found = self._possible(field, node)
            if not self._is_group(node) and not (isinstance(node, ast.Constant) and isinstance(node.value, str)):
                raise self._error(node, "this is one value; use == or !=, or a tuple such as (53, 123)")
            return found
        is_prefix = isinstance(node, ast.Constant) and "/" in str(node.value)
        if is_prefix or isinstance(node, ast.Tuple) or self._is_group(node):
            raise self._error(node, "this is several values; use `in` or `not in`")
        [(value, _)] = (self._values if op in _MIRRORED else self._possible)(field, node)
        bounds = {ast.Lt: (0, value - 1), ast.LtE: (0, value), ast.Gt: (value + 1, _TOP), ast.GtE: (value, _TOP)}
        return [bounds.get(op, (value, value))]

    def _is_group(self, node: ast.expr) -> bool:
        return isinstance(node, ast.Name) and node.id in self._names.groups

    def _possible(self, field: str, node: ast.expr) -> list[tuple[int, int]]:
        """Values that a field is to equal, so that one which it cannot hold must be a slip."""
        found, highest = self._values(field, node), 2 ** WIDTHS.get(field, 32) - 1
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
        """What a constant or a group stands for."""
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
        groups, hosts = self._names.groups, self._names.hosts
        match node:
            case ast.Name(word) if word in groups:
                return list(groups[word])
            case ast.Name(word) | ast.Constant(str(word)):
                try:
                    if found := addresses_of(word, hosts):
                        return [found]
                except ValueError as error:
                    raise self._error(node, str(error)) from None
                advice = nearest(word, [*groups, *hosts, *self._names.states]) or "list it under `groups`"
                raise self._error(node, f"{word[:60]!r} is no host, group or set; {advice}")
        raise self._error(node, f'{field} is tested against a host, a group, or an address such as "10.0.0.1"')


def _varies(node: ast.expr) -> bool:
    return isinstance(node, ast.Subscript) or (isinstance(node, ast.Name) and node.id in WIDTHS)
