"""Find the parts of a BMv2 JSON that several passes work on."""

from collections.abc import Iterator
from typing import Any

Json = dict[str, Any]

SCALARS = "scalars"
"""The header in which p4c keeps the program's metadata and local variables."""

ASSIGNING = frozenset({"assign", "register_read", "modify_field_with_hash_based_offset"})
"""The primitives that overwrite their first parameter. A register read beyond the end of its array does not."""


def references(node: Any, header: str) -> Iterator[list[Any]]:
    """Yield every [header, FIELD] under a node of the JSON. Changing one changes the program."""
    if isinstance(node, list) and len(node) == 2 and node[0] == header:
        yield node
    elif isinstance(node, list | dict):
        for child in node.values() if isinstance(node, dict) else node:
            yield from references(child, header)


def names(node: Any, header: str) -> set[str]:
    """The fields of a header that are mentioned under a node."""
    return {name for _, name in references(node, header)}


def names_outside_controls(pipeline: Json, header: str) -> set[str]:
    """The fields of a header that the parser, a hash or a field list mentions."""
    return names([value for section, value in pipeline.items() if section not in ("pipelines", "actions")], header)


def fields_of(pipeline: Json, header: str) -> list[list[Any]]:
    """The name, width and signedness of each field of a header. Changing the list changes the program."""
    name = next(described["header_type"] for described in pipeline["headers"] if described["name"] == header)
    fields: list[list[Any]] = next(kind["fields"] for kind in pipeline["header_types"] if kind["name"] == name)
    return fields


def nodes_of(control: Json) -> dict[str, Json]:
    """The tables and conditions of the ingress or the egress, by name."""
    return {node["name"]: node for node in control["tables"] + control["conditionals"]}


def successors(node: Json) -> set[str]:
    """The tables and conditions that may come right after this one."""
    following = node["next_tables"].values() if "next_tables" in node else (node["true_next"], node["false_next"])
    return {name for name in following if name is not None}


def has_jumps(action: Json) -> bool:
    """Whether an action may skip or repeat some of its primitives, which it names by their positions."""
    return any("jump" in primitive["op"] for primitive in action["primitives"])
