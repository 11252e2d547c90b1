"""Read the tests of a policy, and the states and keys that they name."""

import ast
from itertools import pairwise

from p4replica.policy.constants import Constants
from p4replica.policy.names import Names, nearest
from p4replica.policy.source import Source
from p4replica.policy.statements import (
    FLAGS,
    KEY_FIELDS,
    LONGEST_KEY,
    PROTOCOLS,
    WIDTHS,
    FieldIn,
    Joined,
    Not,
    ReadingIn,
    Term,
    Test,
    count_in,
    merged,
)
from p4replica.policy.sums import Sums, has_count
from p4replica.policy.values import COUNT, MAP_VALUE, MEMBERSHIP, Values

_MIRRORED: dict[type[ast.cmpop], type[ast.cmpop]] = {ast.Lt: ast.Gt, ast.Gt: ast.Lt, ast.LtE: ast.GtE, ast.GtE: ast.LtE}
_ONE_FIELD_AT_A_TIME = (
    "only a set holds several fields together; test one at a time, as in proto == tcp and dport in (80, 443)"
)
_ONE_PAIR_OF_BRACKETS = (
    "a state takes its whole key in one pair of brackets; write COUNTS[src, dst], MAP[src, dst] or SET.add(src, dst)"
)
_USES = {
    "counts": "write {0}[src] += 1, or test {0}[src] > 10",
    "set": "write {0}.add(src), or test src in {0}",
    "map": "write {0}[src] = 1 or del {0}[src], or test {0}[src] == 1",
}


class Conditions:
    """Reads the expressions of one policy. Each method raises an InputError that says what to write instead."""

    def __init__(self, source: Source, names: Names, constants: Constants) -> None:
        self._source = source
        self._names = names
        self._constants = constants
        self._values = Values(source, names, constants)
        self._sums = Sums(source, self._values, self._count)
        self._error = source.error

    def test(self, node: ast.expr, depth: int) -> Test:
        """Read the condition of an `if` or `elif`. `depth` is how deeply it is nested in statements and tests."""
        self._source.check_depth(node, depth)
        match node:
            case ast.BoolOp(op, values):
                return Joined(isinstance(op, ast.And), tuple(self.test(value, depth + 1) for value in values))
            case ast.UnaryOp(ast.Not(), operand):
                return Not(self.test(operand, depth + 1))
            case ast.Name(name) if name in FLAGS:
                return FieldIn(name, ((1, 1),))
            case ast.Compare():
                return self._comparisons(node)
            case ast.Name(name) if name in PROTOCOLS:
                raise self._error(node, f"this is no test; write proto == {name}")
            case ast.Subscript() if self._is_map_read(node):
                state = self.state(node.value, "map")
                raise self._error(node, f"this is no test; write {state}[{', '.join(self.key(node.slice))}] != 0")
        raise self._error(node, "this is no test; those are like syn, dport == 53, src in GROUP and hits[src] > 10")

    def state(self, node: ast.expr, kind: str | None) -> str:
        """Return the name of the state that a node names. It must be of this `kind` or, for None, have no keys."""
        if not isinstance(node, ast.Name) or node.id not in self._names.states:
            raise self._error(node, self._why_no_state(node))
        name, found = self._names.states[node.id]
        if (found if found in _USES else None) != kind:
            use = _USES.get(found, "write {0}.apply()").format(name)
            raise self._error(node, f"{name} has the kind {found}; {use}")
        return name

    def kind_of(self, node: ast.expr) -> str | None:
        """Return the kind of the state that a node names, if it names one."""
        if isinstance(node, ast.Name) and node.id in self._names.states:
            return self._names.states[node.id][1]
        return None

    def map_value(self, node: ast.expr) -> int | str:
        """Return the number, or the name of the field, that a policy gives to a key of a map."""
        node = self._constants.worked_out(node)
        field = self._names.field_in(node)
        if field in FLAGS:
            raise self._error(node, f"a flag cannot be kept; test it instead, as in if {field}: MAP[src] = 1")
        if field:
            return field
        if self._varies(node):
            raise self._error(node, "a map takes a constant or one field, and no arithmetic or other state's value")
        return self._values.single(MAP_VALUE, node)

    def is_address(self, node: ast.expr) -> bool:
        """Whether the value that a policy gives to a key of a map is an address."""
        node = self._constants.worked_out(node)
        field = self._names.field_in(node)
        return field in ("src", "dst") if field else self._values.is_address(node)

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
        if not 1 <= len(fields) <= LONGEST_KEY:
            raise self._error(node, form)
        return tuple(fields)

    def _why_no_state(self, node: ast.expr) -> str:
        if isinstance(node, ast.Subscript):
            return _ONE_PAIR_OF_BRACKETS
        if not isinstance(node, ast.Name):
            return "only the name of a state can stand here"
        word = node.id
        if word in self._names.groups:
            return f"{word} is a group of addresses; test src in {word}, or dst in {word}"
        meaning = "a constant" if word in self._constants.values else self._names.meaning_of(word)
        if meaning:
            return f"{word} is {meaning}, and only the name of a state can stand here"
        return f"{word} is no state; {nearest(word, self._names.states) or 'declare it under `states`'}"

    def _comparisons(self, node: ast.Compare) -> Test:
        """Read one comparison, or a chain such as `a <= x < b`."""
        sides = [self._constants.worked_out(side) for side in (node.left, *node.comparators)]
        tests = []
        for op, (left, right) in zip(node.ops, pairwise(sides), strict=True):
            if isinstance(op, ast.Is | ast.IsNot):
                raise self._error(node, "compare with == or !=, and not with `is`")
            test = self._comparison(left, type(op), right)
            tests.append(Not(test) if isinstance(op, ast.NotEq | ast.NotIn) else test)
        return tests[0] if len(tests) == 1 else Joined(True, tuple(tests))

    def _comparison(self, left: ast.expr, op: type[ast.cmpop], right: ast.expr) -> Test:
        """Read a comparison, taking != as == and `not in` as `in`. The caller negates those two."""
        if op in MEMBERSHIP:
            is_state = isinstance(right, ast.Name) and right.id in self._names.states
            if is_state or isinstance(right, ast.Subscript) or isinstance(left, ast.Tuple):
                return self._set_test(left, right)
        elif self._is_back_to_front(left, right) or (self._is_map_read(right) and self._names.field_in(left)):
            return self._comparison(right, _MIRRORED.get(op, op), left)
        if self._is_map_read(left):
            assert isinstance(left, ast.Subscript)
            return self._map_test(left, op, right)
        if isinstance(left, ast.Subscript) and (op in MEMBERSHIP or not has_count(right)):
            return count_in(self._count(left), self._values.passing(COUNT, op, right))
        if has_count(left):
            return self._sums.test(left, op, right)
        return self._field_test(left, op, right)

    def _set_test(self, key: ast.expr, owner: ast.expr) -> ReadingIn:
        if isinstance(owner, ast.Tuple):
            raise self._error(key, _ONE_FIELD_AT_A_TIME)
        state = self.state(owner, "set")
        return ReadingIn(self._source.spot(owner, "in", state), state, self.key(key), 1, 1)

    def _is_map_read(self, node: ast.expr) -> bool:
        return isinstance(node, ast.Subscript) and self.kind_of(node.value) == "map"

    def _map_test(self, node: ast.Subscript, op: type[ast.cmpop], other: ast.expr) -> Test:
        """Read a test of a map's value, such as `phase[src] > 1` or `owner[dport] == src`."""
        state = self.state(node.value, "map")
        read = Term(self._source.spot(node, "read", state), state, self.key(node.slice))
        if not self._varies(other):
            return count_in(read, self._values.passing(MAP_VALUE, op, other))
        field = self._names.field_in(other)
        if field not in KEY_FIELDS or op not in (ast.Eq, ast.NotEq):
            raise self._error(other, "a map's value is tested against constants, or by == or != against one field")
        return ReadingIn(read.spot, state, read.key, 0, 0, less_field=field)

    def _count(self, node: ast.Subscript) -> Term:
        """Read a count such as `hits[src]`."""
        if self._is_map_read(node):
            raise self._error(node, "a map's value takes no arithmetic, and cannot be compared with another state's")
        state = self.state(node.value, "counts")
        return Term(self._source.spot(node, "read", state), state, self.key(node.slice))

    def _field_test(self, node: ast.expr, op: type[ast.cmpop], constant: ast.expr) -> FieldIn:
        field = self._names.field_in(node)
        if not field:
            self.refuse_misuse(_owner_of_method(node) or node)
            raise self._error(node, self._why_no_field(node))
        highest = 2 ** WIDTHS[field] - 1
        return FieldIn(field, merged(self._values.passing(field, op, constant), highest))

    def _why_no_field(self, node: ast.expr) -> str:
        match node:
            case ast.Tuple():
                return _ONE_FIELD_AT_A_TIME
            case ast.BinOp():
                return "a field takes no arithmetic; do that on the other side, as in length > 20 + 8"
            case ast.Constant():
                return "this is a constant, and a test needs a field or a count here"
        return f"this is no field; those are {', '.join(WIDTHS)}"

    def _is_back_to_front(self, left: ast.expr, right: ast.expr) -> bool:
        """Whether the constant stands on the left of a comparison. Beside an address, `ttl` may be a host."""
        if self._names.field_in(right) in ("src", "dst") and self._names.is_address(left):
            return True
        return self._varies(right) and not self._varies(left)

    def _varies(self, node: ast.expr) -> bool:
        """Whether an expression differs from packet to packet: it has a count or a field in it."""
        if isinstance(node, ast.BinOp):
            return self._varies(node.left) or self._varies(node.right)
        return isinstance(node, ast.Subscript) or self._names.field_in(node) is not None


def _owner_of_method(node: ast.expr) -> ast.expr | None:
    """Return the `phase` of a call such as `phase.get(src)`, or None for any other node."""
    match node:
        case ast.Call(ast.Attribute(owner)):
            return owner
    return None
