"""Read the statements of a policy. Whatever the language lacks is refused, with what would do instead."""

import ast

from p4replica.errors import InputError
from p4replica.policy.conditions import Conditions
from p4replica.policy.constants import Constants, number_in
from p4replica.policy.names import Names
from p4replica.policy.source import Source
from p4replica.policy.statements import CALLS, Branch, Call, If, Statement, Write

_STATEMENTS = (
    "if, pass, drop(), accept(), alarm(), SET.add(src), COUNTS[src] += 1, MAP[src] = 1, del MAP[src] and STATE.apply()"
)
_ONLY_MAPS_TAKE = "only a map can be assigned to; a count grows by += 1, a set by add(), and a `window` empties both"
_NO_VARIABLES = "a policy has no variables and changes no field; name constants at the top, before all other statements"
_ONLY_MAPS_FORGET = "only a map can let a key go, by del MAP[src]; give any other state a `window`"
_INSTEAD: dict[type[ast.stmt], str] = {
    ast.For: "there are no loops; test a group or a tuple with `in`",
    ast.While: "there are no loops; test a group or a tuple with `in`",
    ast.Assign: "only one key of a map can be assigned to at a time, as in MAP[src] = 1",
    ast.Delete: "only one key of a map can be deleted at a time, as in del MAP[src]",
    ast.Return: "a policy is no function; use drop() or accept() to end it",
}


def parse(source: Source, names: Names) -> tuple[Statement, ...]:
    """Turn a policy's syntax tree into statements. Raises InputError at the first thing that the language lacks."""
    constants = Constants(source, names)
    body = list(source.body)
    while body and (definition := _definition_in(body[0])):
        constants.define(*definition)
        del body[0]
    return _Parser(source, Conditions(source, names, constants), constants).block(body, 1)


def _definition_in(node: ast.stmt) -> tuple[ast.Name, ast.expr] | None:
    """Return the two sides of `NAME = VALUE`, or None for any other statement."""
    match node:
        case ast.Assign([ast.Name() as name], value):
            return name, value
    return None


class _Parser:
    def __init__(self, source: Source, conditions: Conditions, constants: Constants) -> None:
        self._constants = constants
        self._source = source
        self._conditions = conditions

    def block(self, nodes: list[ast.stmt], depth: int) -> tuple[Statement, ...]:
        return tuple(self._statement(node, depth) for node in nodes if not isinstance(node, ast.Pass))

    def _statement(self, node: ast.stmt, depth: int) -> Statement:
        match node:
            case ast.If():
                return self._if(node, depth)
            case ast.Expr():
                return self._call(node)
            case ast.AugAssign(ast.Subscript(owner, index)):
                return self._increment(node, owner, index)
            case ast.AugAssign(owner):
                self._conditions.refuse_misuse(owner)
            case ast.Assign([ast.Subscript() as target], value):
                return self._assignment(node, target, value)
            case ast.Delete([ast.Subscript() as target]):
                return self._assignment(node, target, None)
            case ast.Assign([ast.Name() as name]):
                self._conditions.refuse_misuse(name)
                raise self._source.error(node, _NO_VARIABLES)
            case ast.Assign([ast.Tuple(), *_] | [ast.Name(), _, *_]) | ast.AnnAssign():
                raise self._source.error(node, "name one constant to a line, as in LIMIT = 100")
        raise self._unknown(node)

    def _call(self, node: ast.Expr) -> Call | Write:
        """Read `drop()`, `accept()`, `alarm()`, `STATE.apply()` or `SET.add(...)`."""
        match node.value:
            case ast.Call(ast.Name(word), [], []) if word in CALLS:
                return Call(self._source.spot(node, word))
            case ast.Call(ast.Name(word)) | ast.Name(word) if word in CALLS:
                raise self._source.error(node, f"write {word}(), with nothing in the brackets")
            case ast.Call(ast.Attribute(owner, "apply"), [], []):
                state = self._conditions.state(owner, None)
                return Write(self._source.spot(node, "apply", state), state)
            case ast.Call(ast.Attribute(owner, "add"), parts, []):
                state = self._conditions.state(owner, "set")
                return Write(self._source.spot(node, "add", state), state, self._conditions.key(node.value, parts))
            case ast.Call(ast.Attribute(_, "remove" | "discard" | "clear" | "pop")):
                raise self._source.error(node, _ONLY_MAPS_FORGET)
            case ast.Call(ast.Attribute(owner)) | ast.Attribute(owner) | ast.Call(owner) | owner:
                self._conditions.refuse_misuse(owner)
        raise self._unknown(node)

    def _increment(self, node: ast.AugAssign, owner: ast.expr, index: ast.expr) -> Write:
        """Read `COUNTS[key] += 1` or `COUNTS[key] += length`."""
        state = self._conditions.state(owner, "counts")
        amount = self._constants.worked_out(node.value)
        by_length = isinstance(amount, ast.Name) and amount.id == "length"
        by_one = number_in(amount) == 1
        if not isinstance(node.op, ast.Add) or not (by_length or by_one):
            raise self._source.error(node, "a count grows by `+= 1` or `+= length`")
        return Write(self._source.spot(node, "add", state), state, self._conditions.key(index), by_length)

    def _assignment(self, node: ast.stmt, target: ast.Subscript, value: ast.expr | None) -> Write:
        """Read `MAP[key] = VALUE` or, without a value, `del MAP[key]`."""
        if self._conditions.kind_of(target.value) in ("counts", "set"):
            raise self._source.error(node, _ONLY_MAPS_TAKE if value else _ONLY_MAPS_FORGET)
        state = self._conditions.state(target.value, "map")
        key = self._conditions.key(target.slice)
        if value is None:
            return Write(self._source.spot(node, "del", state), state, key, value=0)
        spot = self._source.spot(node, "assign", state)
        given = self._conditions.map_value(value)
        return Write(spot, state, key, value=given, is_address=self._conditions.is_address(value))

    def _unknown(self, node: ast.stmt) -> InputError:
        return self._source.error(node, _INSTEAD.get(type(node), f"the statements are {_STATEMENTS}"))

    def _if(self, node: ast.If, depth: int) -> If:
        """Read an `if` with all its branches. Python's tree nests each `elif` in the `else` of the one before."""
        branches: list[Branch] = []
        while True:
            spot = self._source.spot(node, "elif" if branches else "if")
            branches.append(Branch(spot, self._conditions.test(node.test, depth), self.block(node.body, depth + 1)))
            otherwise = self._source.else_spot(node)
            if otherwise:
                return If((*branches, Branch(otherwise, None, self.block(node.orelse, depth + 1))))
            if not node.orelse:
                return If(tuple(branches))
            assert isinstance(node.orelse[0], ast.If)
            node = node.orelse[0]
