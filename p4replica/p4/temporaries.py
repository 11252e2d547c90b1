"""Let p4c's temporaries share fields.

p4c makes a field for every index and operand of a register access, and a switch clears every field for every packet.
Without this, a long control in one kind would slow all traffic.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple

_TEMPORARY = re.compile(r"tmp(_\d+)?")

_FieldType = tuple[int, bool]
"""A field's width in bits, and whether it is signed."""


class _Use(NamedTuple):
    """One mention of a temporary in an action."""

    step: int
    """The index of the primitive that mentions it."""
    reference: list[Any]
    """The ["scalars", NAME] in the JSON itself, so that changing it changes the program."""


def _references(node: Any) -> Iterator[list[Any]]:
    """Yield every ["scalars", NAME] under a node of the JSON that names a temporary."""
    if isinstance(node, list) and len(node) == 2 and node[0] == "scalars":
        if _TEMPORARY.fullmatch(str(node[1])):
            yield node
    elif isinstance(node, list | dict):
        for child in node.values() if isinstance(node, dict) else node:
            yield from _references(child)


def share_temporaries(pipeline: dict[str, Any]) -> None:
    """Change a BMv2 JSON in place, so that temporaries of one type that are never in use together have one field.

    A temporary takes part only if it lives within one action, which has no jumps and assigns it before reading it.
    """
    scalars = _scalars_type(pipeline)
    types = {name: (width, signed) for name, width, signed in scalars["fields"]}
    mentions = Counter(name for _, name in _references(pipeline))
    shared: defaultdict[_FieldType, list[str]] = defaultdict(list)
    unused = set()
    for action in pipeline["actions"]:
        busy_until: dict[str, int] = {}
        for name, uses in _local_temporaries(action["primitives"], mentions).items():
            field = _free_field(shared[types[name]], busy_until, uses[0].step)
            if field is None:
                field = name
                shared[types[name]].append(name)
            else:
                unused.add(name)
            busy_until[field] = uses[-1].step
            for use in uses:
                use.reference[1] = field
    scalars["fields"] = _padded([field for field in scalars["fields"] if field[0] not in unused])


def _scalars_type(pipeline: dict[str, list[dict[str, Any]]]) -> dict[str, Any]:
    """Find the header type in which p4c keeps all local variables."""
    name = next(header["header_type"] for header in pipeline["headers"] if header["name"] == "scalars")
    return next(header_type for header_type in pipeline["header_types"] if header_type["name"] == name)


def _local_temporaries(steps: list[dict[str, Any]], mentions: Counter[str]) -> dict[str, list[_Use]]:
    """Return the uses of each temporary of an action that may share a field. `mentions` counts the whole program's."""
    if any("jump" in step["op"] for step in steps):
        return {}
    found: defaultdict[str, list[_Use]] = defaultdict(list)
    for index, step in enumerate(steps):
        for reference in _references(step):
            found[reference[1]].append(_Use(index, reference))
    return {name: uses for name, uses in found.items() if len(uses) >= mentions[name] and _is_set_first(uses, steps)}


def _is_set_first(uses: list[_Use], steps: list[dict[str, Any]]) -> bool:
    """Whether the first step that mentions a temporary assigns to it, and does not also read it."""
    first = uses[0]
    step = steps[first.step]
    is_assigned = step["op"] == "assign" and step["parameters"][0]["value"] is first.reference
    return is_assigned and all(use.step > first.step for use in uses[1:])


def _free_field(fields: list[str], busy_until: dict[str, int], step: int) -> str | None:
    """Return the first of the fields that the action no longer needs at this step."""
    return next((field for field in fields if busy_until.get(field, -1) < step), None)


def _padded(fields: list[list[Any]]) -> list[list[Any]]:
    """Fill a header's fields up to whole bytes, as BMv2 requires."""
    padding = -sum(width for _, width, _ in fields) % 8
    return [*fields, ["_shared_padding", padding, False]] if padding else fields
