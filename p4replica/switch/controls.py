"""Translate a control. The JSON gives a graph of tables and conditions, which becomes nested `if` statements again."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from graphlib import TopologicalSorter
from operator import index

from p4replica.switch.actions import Actions, Lines, exits, indent
from p4replica.switch.expressions import Expressions, concatenate
from p4replica.switch.refusals import unsupported
from p4replica.switch.tables import TableShape, table_shape
from p4replica.switch.variables import Json, Layout, Value, literal, ones


@dataclass(frozen=True)
class _Node:
    lines: Lines
    ways: dict[str | None, str] = field(default_factory=dict)
    """The condition under which each node comes next. None is the end. The last condition is taken for granted."""


def _choose(branches: Sequence[tuple[str, Lines]]) -> Lines:
    """Run the first branch whose condition holds, or else the last, with as little nesting as will do."""
    (condition, body), *others = branches
    if not others:
        return body
    rest = _choose(others)
    if body[-1:] == ["break"] or not rest:
        return [f"if {condition}:", *indent(body), *rest]
    if rest[-1:] == ["break"] or not body:
        return [f"if not ({condition}):", *indent(rest), *body]
    if rest[0].startswith("if ") and all(line.startswith((" ", "elif ", "else:")) for line in rest[1:]):
        return [f"if {condition}:", *indent(body), f"el{rest[0]}", *rest[1:]]
    return [f"if {condition}:", *indent(body), "else:", *indent(rest)]


class _Graph:
    def __init__(self, nodes: dict[str, _Node]) -> None:
        self._nodes = nodes
        successors = {name: [way for way in node.ways if way is not None] for name, node in nodes.items()}
        self._reach: dict[str | None, set[str]] = {None: set()}
        for name in TopologicalSorter(successors).static_order():
            self._reach[name] = {name}.union(*(self._reach[successor] for successor in successors[name]))
        self._steps_left = 20 * len(nodes)

    def lines(self, name: str | None, stop: str | None = None) -> Lines:
        """Code from one node on, which falls off its end where it comes to `stop` and breaks where the control ends."""
        lines: Lines = []
        while name is not None and name != stop:
            # Only a graph that no P4 source gives has nodes written twice, but it can have very many of them.
            self._steps_left -= 1
            if self._steps_left < 0:
                raise unsupported("a control whose branches cross this often")
            node = self._nodes[name]
            lines += node.lines
            if len(node.ways) < 2:
                name = next(iter(node.ways), None)
                continue
            name = self._join(node, stop)
            lines += _choose([(condition, self.lines(way, name)) for way, condition in node.ways.items()])
        return [*lines, "break"] if name is None and lines[-1:] != ["break"] else lines

    def _join(self, node: _Node, stop: str | None) -> str | None:
        """Where the ways from a node first meet again. An earlier node reaches more nodes than a later one."""
        arrivals = Counter(name for way in node.ways for name in self._reach[way])
        meetings = [name for name, count in arrivals.items() if count > 1 or name == stop]
        return max(meetings, key=lambda name: (len(self._reach[name]), name), default=None)


class Controls:
    """The controls of one program. Its tables are `t0`, `t1`, in the order of `tables`."""

    def __init__(self, program: Json, layout: Layout, expressions: Expressions, actions: Actions) -> None:
        self.tables: list[TableShape] = []
        self._controls = {control["name"]: control for control in program["pipelines"]}
        self._definitions = {action["id"]: action for action in program["actions"]}
        self._layout = layout
        self._expressions = expressions
        self._actions = actions

    def lines(self, name: str) -> Lines:
        """The control, in a loop that runs once and so gives `exit` something to break out of."""
        control = self._controls[name]
        nodes = {table["name"]: self._table(table) for table in control["tables"]}
        for conditional in control["conditionals"]:
            condition = self._expressions.value(conditional["expression"]).code
            nodes[conditional["name"]] = _Node([], {conditional["true_next"]: condition, conditional["false_next"]: ""})
        return ["while 1:", *indent(_Graph(nodes).lines(control["init_table"]))]

    def _table(self, table: Json) -> _Node:
        if table["type"] != "simple":
            raise unsupported(f"action profiles and selectors, as in table {table['name']}")
        if table.get("support_timeout"):
            raise unsupported(f"idle timeouts, as in table {table['name']}")
        definitions = [self._definitions[action] for action in table["action_ids"]]
        shape = table_shape(table, definitions, self._layout)
        self.tables.append(shape)
        following = table["next_tables"]
        if not shape.key and table.get("default_entry", {}).get("action_entry_const"):
            # This is how p4c writes a run of plain statements.
            number, arguments = shape.default
            name, primitives = definitions[number]["name"], definitions[number]["primitives"]
            after = None if exits(primitives) else following["__MISS__" if "__MISS__" in following else name]
            return _Node(self._actions.body(primitives, [literal(value) for value in arguments]), {after: ""})
        lines = self._apply(f"t{len(self.tables) - 1}", table, shape, definitions)
        if "__HIT__" in following:
            return _Node(lines, {following["__HIT__"]: "entry", following["__MISS__"]: ""})
        numbers: dict[str | None, list[int]] = {}
        for number, definition in enumerate(definitions):
            if not exits(definition["primitives"]):
                numbers.setdefault(following[definition["name"]], []).append(number)
        return _Node(lines, {after: f"action in {tuple(chosen)}" for after, chosen in numbers.items()})

    def _apply(self, variable: str, table: Json, shape: TableShape, definitions: Sequence[Json]) -> Lines:
        values = (self._layout.field(part["target"]).raw() for part in table["key"])
        key = concatenate((value.masked(part.mask), part.width) for value, part in zip(values, shape.key, strict=True))
        lines = [f"entry = {variable}.find({key})", f"action, arguments = (entry or {variable}.default).call"]
        if shape.counted:
            lines.append("if entry: entry.packets += 1; entry.octets += size")
        branches = []
        for number, definition in enumerate(definitions):
            widths = (index(parameter["bitwidth"]) for parameter in definition["runtime_data"])
            arguments = [Value(f"arguments[{position}]", ones(width)) for position, width in enumerate(widths)]
            branches.append((f"action == {number}", self._actions.body(definition["primitives"], arguments)))
        return lines + _choose(branches)
