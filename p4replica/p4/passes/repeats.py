"""Compute once what an action computes several times.

p4c replaces each local variable by its definition, so a chain of ten steps that each use the last one twice comes out
with a thousand copies of the first.
"""

from collections import Counter
from collections.abc import Hashable, Iterator
from itertools import count

from p4replica.p4.passes.expressions import (
    ANY_BITS,
    PossibleBits,
    as_parameter,
    from_parameter,
    operands,
    operator_of,
    unsigned_widths,
    with_operands,
)
from p4replica.p4.passes.parts import ASSIGNING, SCALARS, Json, fields_of, has_jumps

# The primitives that change no field.
_READING = ("register_write", "count")
# An assignment costs about as much as this many operations.
_LEAST_SAVING = 2
# Variables of few widths can share more fields.
_WIDTH_STEP = 16


def compute_repeats_once(pipeline: Json) -> None:
    """Give a new variable to each value that an action would compute more than once."""
    widths = unsigned_widths(pipeline)
    names = (f"repeated_{number}" for number in count())
    for action in pipeline["actions"]:
        if not has_jumps(action):
            rewriter = _Rewriter(action, PossibleBits(widths, action), names)
            action["primitives"] = rewriter.primitives
            fields_of(pipeline, SCALARS).extend(rewriter.new_fields)


class _Values:
    """Numbers the expressions of an action, so that two have the same number if they are sure to be equal."""

    def __init__(self, action: Json) -> None:
        self.uses: Counter[int] = Counter()
        """How often each value would be needed if none were computed twice."""
        self.operations: dict[int, int] = {}
        """How many operations each value takes."""
        self._by_meaning: dict[Hashable, int] = {}
        self._by_node: dict[int, int] = {}
        self._writes: Counter[str] = Counter()
        self._unknown_writes = 0
        for primitive in action["primitives"]:
            for value in map(from_parameter, primitive["parameters"]):
                self._assign_number(value)
                self._count_use(value)
            self._note_writes(primitive)

    def number(self, node: Json) -> int:
        """The number of one of the action's own nodes."""
        return self._by_node[id(node)]

    def _assign_number(self, node: Json) -> int:
        inner = [self._assign_number(operand) for operand in operands(node).values()]
        if inner:
            meaning: Hashable = (operator_of(node), *inner)
        else:
            meaning = (node["type"], str(node["value"]), self._writes[str(node["value"])], self._unknown_writes)
        number = self._by_meaning.setdefault(meaning, len(self._by_meaning))
        self._by_node[id(node)] = number
        self.operations[number] = bool(inner) + sum(self.operations[operand] for operand in inner)
        return number

    def _count_use(self, node: Json) -> None:
        self.uses[self.number(node)] += 1
        if self.uses[self.number(node)] == 1:
            for operand in operands(node).values():
                self._count_use(operand)

    def _note_writes(self, primitive: Json) -> None:
        if primitive["op"] in ASSIGNING and primitive["parameters"][0]["type"] == "field":
            self._writes[str(primitive["parameters"][0]["value"])] += 1
        elif primitive["op"] not in _READING:
            self._unknown_writes += 1


class _Rewriter:
    """Makes the new primitives of one action, and the fields that they need."""

    def __init__(self, action: Json, possible: PossibleBits, names: Iterator[str]) -> None:
        self.primitives: list[Json] = []
        self.new_fields: list[list[object]] = []
        self._values = _Values(action)
        self._possible = possible
        self._names = names
        self._variables: dict[int, str] = {}
        for primitive in action["primitives"]:
            values = map(from_parameter, primitive["parameters"])
            parameters = [as_parameter(self._rewritten(value)) for value in values]
            self.primitives.append(primitive | {"parameters": parameters})

    def _rewritten(self, node: Json) -> Json:
        number = self._values.number(node)
        if number in self._variables:
            return _variable(self._variables[number])
        rewritten = with_operands(node, {side: self._rewritten(operand) for side, operand in operands(node).items()})
        saving = (self._values.uses[number] - 1) * self._values.operations[number]
        # No field holds a truth value or a number that may be negative, and both have ANY_BITS.
        if saving < _LEAST_SAVING or (bits := self._possible.of(node)) == ANY_BITS:
            return rewritten

        name = self._variables[number] = next(self._names)
        width = (max(bits.bit_length(), 1) + _WIDTH_STEP - 1) // _WIDTH_STEP * _WIDTH_STEP
        self.new_fields.append([name, width, False])
        self.primitives.append({"op": "assign", "parameters": [_variable(name), as_parameter(rewritten)]})
        return _variable(name)


def _variable(name: str) -> Json:
    return {"type": "field", "value": [SCALARS, name]}
