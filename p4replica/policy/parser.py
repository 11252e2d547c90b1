"""Read the statements of a policy. Whatever the language lacks is refused, with what would do instead."""

import ast

from p4replica.policy.conditions import Conditions
from p4replica.policy.names import Names
from p4replica.policy.source import Source
from p4replica.policy.statements import Branch, Call, If, Statement, Write

_STATEMENTS = "if, pass, drop(), alarm(), SET.add(src), COUNTS[src] += 1 and STATE.apply()"
_INSTEAD: dict[type[ast.stmt], str] = {
    ast.For: "there are no loops; test a group or a tuple with `in`",
    ast.While: "there are no loops; test a group or a tuple with `in`",
    ast.Assign: "nothing can be assigned; a count grows by COUNTS[src] += 1, and a `window` lets it go",
    ast.Delete: "nothing can be taken out of a state; give it a `window`",
    ast.Return: "a packet is delivered at the end unless it is dropped; use drop(), or put the rest under `else`",
}


def parse(source: Source, names: Names) -> tuple[Statement, ...]:
    return _Parser(source, Conditions(source, names)).block(source.body, 1)


class _Parser:
    def __init__(self, source: Source, conditions: Conditions) -> None:
        self._source, self._conditions = source, conditions

    def block(self, nodes: list[ast.stmt], depth: int) -> tuple[Statement, ...]:
        return tuple(self._statement(node, depth) for node in nodes if not isinstance(node, ast.Pass))

    def _statement(self, node: ast.stmt, depth: int) -> Statement:
        spot, state, key = self._source.spot, self._conditions.state, self._conditions.key
        match node:
            case ast.If():
                return self._if(node, depth)
            case ast.Expr(ast.Call(ast.Name("drop" | "alarm" as word), [], [])):
                return Call(spot(node, word))
            case ast.Expr(ast.Call(ast.Name("drop" | "alarm" as word)) | ast.Name("drop" | "alarm" as word)):
                raise self._source.error(node, f"write {word}(), with nothing in the brackets")
            case ast.Expr(ast.Call(ast.Attribute(owner, "apply"), [], [])):
                name = state(owner, None)
                return Write(spot(node, "apply", name), name)
            case ast.Expr(ast.Call(ast.Attribute(owner, "add"), parts, []) as call):
                name = state(owner, "set")
                return Write(spot(node, "add", name), name, key(call, parts))
            case ast.Expr(ast.Call(ast.Attribute(_, "remove" | "discard" | "clear" | "pop"))):
                raise self._source.error(node, "nothing can be taken out of a state; give it a `window`")
            case ast.AugAssign(ast.Subscript(owner, index), op, amount):
                name = state(owner, "counts")
                by_length = isinstance(amount, ast.Name) and amount.id == "length"
                by_one = isinstance(amount, ast.Constant) and type(amount.value) is int and amount.value == 1
                if not isinstance(op, ast.Add) or not (by_length or by_one):
                    raise self._source.error(node, "a count grows by `+= 1` or `+= length`")
                return Write(spot(node, "add", name), name, key(index), by_length)
            case ast.AugAssign(owner) | ast.Expr(
                ast.Call(ast.Attribute(owner)) | ast.Attribute(owner) | ast.Call(owner) | owner
            ):
                self._conditions.refuse_misuse(owner)
        raise self._source.error(node, _INSTEAD.get(type(node), f"the statements are {_STATEMENTS}"))

    def _if(self, node: ast.If, depth: int) -> If:
        branches: list[Branch] = []
        while True:
            spot = self._source.spot(node, "elif" if branches else "if")
            branches.append(Branch(spot, self._conditions.test(node.test, depth), self.block(node.body, depth + 1)))
            if otherwise := self._source.else_spot(node):
                return If((*branches, Branch(otherwise, None, self.block(node.orelse, depth + 1))))
            if not node.orelse:
                return If(tuple(branches))
            assert isinstance(node.orelse[0], ast.If)
            node = node.orelse[0]
