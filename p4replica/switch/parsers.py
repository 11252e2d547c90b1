"""Translate a parser. Its code reads `frame`, and leaves the bytes consumed in `at` and its verdict in `error`."""

from operator import index

from p4replica.switch.actions import Actions, Lines, indent
from p4replica.switch.expressions import Expressions, concatenate
from p4replica.switch.refusals import unsupported
from p4replica.switch.variables import Field, Header, Json, Layout, Value, ones


class Parser:
    """The parser of one program."""

    def __init__(self, program: Json, layout: Layout, expressions: Expressions, actions: Actions) -> None:
        (self._parser,) = program["parsers"]
        self._errors = {name: index(number) for name, number in program["errors"]}
        self._numbers = {state["name"]: number for number, state in enumerate(self._parser["parse_states"])}
        self._layout = layout
        self._expressions = expressions
        self._actions = actions

    def lines(self) -> Lines:
        """A loop over the states. p4c lists them in the order of use, so most frames go round once."""
        loop = []
        for number, state in enumerate(self._parser["parse_states"]):
            body = [line for operation in state["parser_ops"] for line in self._operation(operation)]
            loop += [f"if state == {number}:", *indent(body + self._select(state))]
        start = [f"error = {self._errors['NoError']}", "at = 0", self._go_to(self._parser["init_state"])]
        return [*start, *(f"{stack.filled} = 0" for stack in self._layout.stacks.values()), "while 1:", *indent(loop)]

    def _go_to(self, state: str | None) -> str:
        return "break" if state is None else f"state = {self._numbers[state]}"

    def _fail_if(self, condition: str, error: str) -> str:
        return f"if {condition}: error = {self._errors[error]}; break"

    def _need(self, size: int | str) -> Lines:
        return [f"end = at + {size}", self._fail_if("end > size", "PacketTooShort")]

    def _operation(self, operation: Json) -> Lines:
        name, parameters = operation["op"], operation["parameters"]
        if name == "extract":
            return self._extract(*parameters)
        if name == "set":
            target, source = parameters
            if source["type"] != "lookahead":
                return self._actions.body([{**operation, "op": "assign"}])
            lines, value = self._look_ahead(source)
            return [*lines, self._layout.field(target["value"]).write(value)]
        if name == "verify":
            condition, error = (self._expressions.value(parameter).code for parameter in parameters)
            return [f"if not {condition}: error = {error}; break"]
        if name == "advance":
            bits = self._expressions.value(*parameters).code
            return [self._fail_if(f"{bits} % 8", "ParserInvalidArgument"), *self._need(f"{bits} // 8"), "at = end"]
        if name == "primitive":
            return self._actions.body(parameters)
        raise unsupported(f"the parser operation {name!r}")

    def _extract(self, target: Json) -> Lines:
        def fill(header: Header) -> str:
            return f"{header.variable} = from_bytes(frame[at:end], 'big'); {header.valid} = 1; at = end"

        if target["type"] == "regular":
            header = self._layout.headers[target["value"]]
            return [*self._need(header.size), fill(header)]
        if target["type"] != "stack":
            raise unsupported(f"extracting into a {target['type']!r}")
        stack = self._layout.stacks[target["value"]]
        return [
            self._fail_if(f"{stack.filled} == {len(stack.elements)}", "StackOutOfBounds"),
            *self._need(stack.elements[0].size),
            *(f"if {stack.filled} == {number}: {fill(header)}" for number, header in enumerate(stack.elements)),
            f"{stack.filled} += 1",
        ]

    def _look_ahead(self, node: Json) -> tuple[Lines, Value]:
        offset, width = map(index, node["value"])
        size = (offset + width + 7) // 8
        window = f"from_bytes(frame[at : at + {size}], 'big')"
        return self._need(size), Field(window, width, shift=8 * size - offset - width, variable_width=8 * size).raw()

    def _key(self, node: Json) -> tuple[Lines, Value, int]:
        if node["type"] == "lookahead":
            return *self._look_ahead(node), index(node["value"][1])
        if node["type"] == "stack_field":
            stack, name = node["value"]
            width = self._layout.stacks[stack].elements[0].fields[name].width
        elif node["type"] == "field":
            width = self._layout.field(node["value"]).width
        else:
            raise unsupported(f"selecting on a {node['type']!r}")
        return [], self._expressions.value(node).masked(ones(width)), width

    def _select(self, state: Json) -> Lines:
        keys = [self._key(node) for node in state["transition_key"]]
        lines = [line for checks, _, _ in keys for line in checks]
        # Each part of a key is padded to whole bytes.
        lines.append(f"key = {concatenate((value, (width + 7) // 8 * 8) for _, value, width in keys)}")
        cases: Lines = []
        # With no case and no default, BMv2 accepts the packet: it never reports NoMatch.
        otherwise = "break"
        for transition in state["transitions"]:
            if "default" in (transition.get("type"), transition["value"]):
                otherwise = self._go_to(transition["next_state"])
                continue
            if transition.get("type", "hexstr") != "hexstr":
                raise unsupported(f"the transition type {transition['type']!r}")
            key, value = "key", int(transition["value"], 16)
            if transition["mask"]:
                mask = int(transition["mask"], 16)
                key, value = f"key & {mask:#x}", value & mask
            cases.append(f"{'elif' if cases else 'if'} {key} == {value:#x}: {self._go_to(transition['next_state'])}")
        return [*lines, *cases, f"else: {otherwise}"] if cases else [otherwise]
