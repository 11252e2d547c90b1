"""Take the masks that change nothing out of a compiled program.

BMv2 computes on unbounded integers, so p4c cuts the result of every operation down to its width, often several times.
Those masks are half of the JSON. BMv2 never gives back the memory in which it has parsed that, and spends time on each.
"""

from p4replica.p4.passes.expressions import (
    PossibleBits,
    as_parameter,
    constant_of,
    from_parameter,
    operands,
    operator_of,
    unsigned_widths,
    with_operands,
)
from p4replica.p4.passes.parts import Json


def remove_idle_masks(pipeline: Json) -> None:
    """Remove each mask that clears only bits which cannot be set."""
    widths = unsigned_widths(pipeline)
    for action in pipeline["actions"]:
        possible = PossibleBits(widths, action)
        for primitive in action["primitives"]:
            values = map(from_parameter, primitive["parameters"])
            primitive["parameters"] = [as_parameter(_without_idle_masks(value, possible)[0]) for value in values]
    for control in pipeline["pipelines"]:
        for conditional in control["conditionals"]:
            conditional["expression"], _ = _without_idle_masks(conditional["expression"], PossibleBits(widths))


def _mask_of(node: Json) -> int | None:
    """The constant with which an expression masks its left operand, if it does."""
    return constant_of(node["value"]["right"]) if operator_of(node) == "&" else None


def _without_idle_masks(node: Json, possible: PossibleBits) -> tuple[Json, int]:
    """Return an expression of the same value, and the bits that may be set in that."""
    simplified = {side: _without_idle_masks(operand, possible) for side, operand in operands(node).items()}
    node = with_operands(node, {side: operand for side, (operand, _) in simplified.items()})
    mask = _mask_of(node)
    if mask is None:
        return node, possible.given(node, {side: bits for side, (_, bits) in simplified.items()})

    masked, bits = simplified["left"]
    if not bits & ~mask:
        return masked, bits
    inner_mask = _mask_of(masked)
    if inner_mask is not None:
        both = {"type": "hexstr", "value": hex(mask & inner_mask)}
        node = with_operands(masked, {"right": both})
    return node, bits & mask
