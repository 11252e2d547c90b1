"""Translate the primitives that actions are made of. Each action is written out in place, so none costs a call."""

from collections.abc import Callable, Sequence
from itertools import pairwise
from operator import index

from p4replica.switch.expressions import Expressions
from p4replica.switch.refusals import unsupported
from p4replica.switch.variables import Field, Header, Json, Layout, Value, literal, ones

DROP_PORT = 511
MAX_TURNS = 100_000
_JUMPS = ("_jump", "_jump_if_zero")

Lines = list[str]


def indent(lines: Lines) -> Lines:
    """The body of a block."""
    return [f"    {line}" for line in lines or ["pass"]]


class Actions:
    """The primitives of one program. Registers are the dictionaries `r0`, `r1`; counters `packets0` and `octets0`."""

    def __init__(self, program: Json, layout: Layout, expressions: Expressions) -> None:
        self.messages: list[str] = []
        """The texts of log_msg, which the code names by position."""
        self.registers = {array["name"]: array for array in program.get("register_arrays", [])}
        self.counters = {array["name"]: array for array in program.get("counter_arrays", []) if not array["is_direct"]}
        self._layout = layout
        self._expressions = expressions
        self._arguments: Sequence[Value] = ()
        self._primitives: dict[str, Callable[..., Lines]] = {
            "assign": self._assign,
            "add_header": self._add_header,
            "remove_header": self._remove_header,
            "assign_header": lambda target, source: _copy(self._header(target), self._header(source)),
            "assign_header_stack": self._assign_stack,
            "push": lambda stack, count: self._shift(stack, count, -1),
            "pop": lambda stack, count: self._shift(stack, count, 1),
            "mark_to_drop": self._mark_to_drop,
            "register_read": self._register_read,
            "register_write": self._register_write,
            "count": self._count,
            "modify_field_with_hash_based_offset": self._hash,
            "modify_field_rng_uniform": self._random,
            "clone_ingress_pkt_to_egress": self._clone,
            "clone_egress_pkt_to_egress": self._clone,
            "resubmit": lambda fields: [f"resubmit = {self._value(fields).code}"],
            "recirculate": lambda fields: [f"recirculate = {self._value(fields).code}"],
            "truncate": lambda size: [f"limit = min(limit, {self._value(size).code})"],
            "log_msg": self._log,
        }

    def body(self, primitives: Sequence[Json], arguments: Sequence[Value] = ()) -> Lines:
        """The statements of an action. `exit` is a final `break`, since BMv2 finishes the action first."""
        self._arguments = arguments
        if _jumps(primitives):
            return self._blocks(primitives)
        lines = [line for primitive in primitives if primitive["op"] != "exit" for line in self._statement(primitive)]
        return [*lines, "break"] if exits(primitives) else lines

    def _statement(self, primitive: Json) -> Lines:
        if primitive["op"] not in self._primitives:
            raise unsupported(f"the primitive {primitive['op']!r}")
        return self._primitives[primitive["op"]](*primitive["parameters"])

    def _blocks(self, primitives: Sequence[Json]) -> Lines:
        """An action with jumps. A jump sets `step` to its target, and the blocks before that are skipped."""
        targets = {at: self._target(p) for at, p in enumerate(primitives) if p["op"] in _JUMPS}
        edges = {
            0,
            len(primitives),
            *(at + 1 for at in targets),
            *(min(to, len(primitives)) for to in targets.values()),
        }
        lines: Lines = []
        for first, end in pairwise(sorted(edges)):
            block = []
            for at, primitive in enumerate(primitives[first:end], first):
                if at in targets:
                    jump = f"step = {targets[at]}" + ("; continue" if targets[at] <= at else "")
                    tests = [self._value(node).code for node in primitive["parameters"][:-1]]
                    block.append(f"if not {tests[0]}: {jump}" if primitive["op"] == "_jump_if_zero" else jump)
                else:
                    block += ["leave = 1"] if primitive["op"] == "exit" else self._statement(primitive)
            lines += [f"if step <= {first}:", *indent(block)]
        if any(to <= at for at, to in targets.items()):
            self.messages.append(f"dropped a frame whose action was still looping after {MAX_TURNS} turns")
            give_up = f"if (turns := turns + 1) > {MAX_TURNS}: log({len(self.messages) - 1}); return"
            lines = ["while 1:", *indent([give_up, *lines, "break"])]
        return ["step = turns = leave = 0", *lines, "if leave: break"]

    def _target(self, jump: Json) -> int:
        target = self._value(jump["parameters"][-1]).constant
        if target is None or target < 0:
            raise unsupported("a jump whose target is not constant, or is negative")
        return target

    def _value(self, node: Json) -> Value:
        return self._expressions.value(node, self._arguments)

    def _field(self, node: Json) -> Field:
        if node["type"] != "field":
            raise unsupported(f"assigning to the operand type {node['type']!r}")
        return self._layout.field(node["value"])

    def _header(self, node: Json) -> Header:
        if node["type"] != "header":
            raise unsupported("choosing a header at run time")
        return self._layout.headers[node["value"]]

    def _assign(self, target: Json, source: Json) -> Lines:
        return [self._field(target).write(self._value(source))]

    def _add_header(self, node: Json) -> Lines:
        if node["type"] == "header" and node["value"] in self._layout.metadata:
            # This starts a scope, whose variables are still 0.
            return []
        header = self._header(node)
        return [f"if not {header.valid}: {header.valid} = 1; {header.variable} = 0; length += {header.size}"]

    def _remove_header(self, node: Json) -> Lines:
        header = self._header(node)
        return [f"if {header.valid}: {header.valid} = 0; length -= {header.size}"]

    def _assign_stack(self, target: Json, source: Json) -> Lines:
        stacks = (self._layout.stacks[node["value"]].elements for node in (target, source))
        return [line for pair in zip(*stacks, strict=True) for line in _copy(*pair)]

    def _shift(self, stack: Json, count: Json, direction: int) -> Lines:
        elements, distance = self._layout.stacks[stack["value"]].elements[::direction], int(count["value"], 16)
        lines = [line for pair in zip(elements, elements[distance:], strict=False) for line in _copy(*pair)]
        return lines + [f"{header.valid} = 0" for header in elements[::-1][:distance]]

    def _mark_to_drop(self, _: Json) -> Lines:
        standard = self._layout.standard
        return [standard("egress_spec").write(literal(DROP_PORT)), standard("mcast_grp").write(literal(0))]

    def _in_bounds(self, size: str | int, position: Json, statement: str) -> Lines:
        # As on BMv2, an access beyond the end does nothing.
        return [f"i = {self._value(position).code}", f"if i < {size}: {statement}"]

    def _register(self, node: Json) -> tuple[str, str, int]:
        """The names of a register's cells and of its size, and a mask of its width."""
        number = list(self.registers).index(node["value"])
        return f"r{number}", f"size{number}", ones(self.registers[node["value"]]["bitwidth"])

    def _register_read(self, target: Json, register: Json, position: Json) -> Lines:
        cells, size, bits = self._register(register)
        return self._in_bounds(size, position, self._field(target).write(Value(f"{cells}.get(i, 0)", bits)))

    def _register_write(self, register: Json, position: Json, source: Json) -> Lines:
        cells, size, bits = self._register(register)
        return self._in_bounds(size, position, f"{cells}[i] = {self._value(source).masked(bits).code}")

    def _count(self, counter: Json, position: Json) -> Lines:
        array, number = self.counters[counter["value"]], list(self.counters).index(counter["value"])
        return self._in_bounds(index(array["size"]), position, f"packets{number}[i] += 1; octets{number}[i] += size")

    def _hash(self, target: Json, base: Json, calculation: Json, modulus: Json) -> Lines:
        digest = self._expressions.calculation(calculation["value"])
        result = Value(f"({digest.code} % ({self._value(modulus).code} or 1) + {self._value(base).code})")
        return [self._field(target).write(result)]

    def _random(self, target: Json, low: Json, high: Json) -> Lines:
        first, last = self._value(low).code, self._value(high).code
        return [f"if {first} <= {last}: {self._field(target).write(Value(f'randint({first}, {last})'))}"]

    def _clone(self, session: Json, fields: Json) -> Lines:
        return [f"clone = {self._value(session).masked(ones(15)).code}, {self._value(fields).code}"]

    def _log(self, message: Json, values: Json) -> Lines:
        self.messages.append(message["value"])
        return [f"log({len(self.messages) - 1}, {', '.join(self._value(value).code for value in values['value'])})"]


def exits(primitives: Sequence[Json]) -> bool:
    """Whether an action is sure to end its control."""
    return not _jumps(primitives) and any(primitive["op"] == "exit" for primitive in primitives)


def _jumps(primitives: Sequence[Json]) -> bool:
    return any(primitive["op"] in _JUMPS for primitive in primitives)


def _copy(target: Header, source: Header) -> Lines:
    return [f"{target.valid} = {source.valid}; {target.variable} = {source.variable}"]
