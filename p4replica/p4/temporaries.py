"""Let the program's local variables share fields, as a compiler lets them share registers.

p4c makes a field for every local variable of every inlined control, and for every operand of a register access. A
switch clears every field for every packet. Without this, a long control in one kind would slow all traffic.
"""

from collections import defaultdict
from collections.abc import Iterator
from graphlib import TopologicalSorter
from typing import Any

Json = dict[str, Any]

# The primitives that overwrite their first parameter. A register read beyond the end of its array does not, and then
# gives whatever shares the field.
_ASSIGNING = {"assign", "register_read", "modify_field_with_hash_based_offset"}


def share_temporaries(pipeline: Json) -> None:
    """Change a BMv2 JSON in place, so that the ingress's variables of one type share a field wherever they can.

    They can if they never hold a value at the same time. A variable keeps its field if anything but the ingress uses
    it, or if it may be read before it is set.
    """
    ingress = next(control for control in pipeline["pipelines"] if control["name"] == "ingress")
    actions = {action["id"]: action for action in pipeline["actions"]}
    liveness = _Liveness(ingress, actions)
    pinned = liveness.read_before_set | _used_elsewhere(pipeline, ingress, actions)

    scalars = _scalars_type(pipeline)
    homes = _choose_homes([field for field in scalars["fields"] if field[0] not in pinned], liveness.conflicts)
    for reference in _references(pipeline):
        reference[1] = homes.get(reference[1], reference[1])
    scalars["fields"] = _padded([field for field in scalars["fields"] if homes.get(field[0], field[0]) == field[0]])


class _Liveness:
    """Walks a control backwards, to find which variables hold a value that is still needed at each step."""

    def __init__(self, control: Json, actions: dict[int, Json]) -> None:
        self.conflicts: defaultdict[str, set[str]] = defaultdict(set)
        """For each variable, the others that are needed at some step which sets it, and the other way round."""
        self._actions = actions
        nodes = {node["name"]: node for node in control["tables"] + control["conditionals"]}
        successors = {name: _successors(node) for name, node in nodes.items()}
        needed_before: dict[str, set[str]] = {}
        for name in TopologicalSorter(successors).static_order():
            needed_after = set().union(*(needed_before[successor] for successor in successors[name]))
            needed_before[name] = self._before_node(nodes[name], needed_after)
        self.read_before_set = needed_before[control["init_table"]]

    def _before_node(self, node: Json, needed_after: set[str]) -> set[str]:
        if "expression" in node:
            return needed_after | _names(node["expression"])
        needed = _names(node["key"])
        for action in node["action_ids"]:
            needed |= self._before_action(self._actions[action]["primitives"], needed_after)
        return needed

    def _before_action(self, steps: list[Json], needed_after: set[str]) -> set[str]:
        # A jump may skip any assignment, so an action with jumps counts as reading all that it mentions.
        has_jumps = any("jump" in step["op"] for step in steps)
        needed = set(needed_after)
        for step in reversed(steps):
            if has_jumps or step["op"] not in _ASSIGNING:
                needed |= _names(step)
                continue
            target, *operands = step["parameters"]
            read = _names(operands)
            for name in _names(target):
                self._add_conflicts(name, needed | read)
                needed.discard(name)
            needed |= read
        return needed

    def _add_conflicts(self, name: str, others: set[str]) -> None:
        self.conflicts[name] |= others
        for other in others:
            self.conflicts[other].add(name)


def _successors(node: Json) -> set[str]:
    """The tables and conditions that may come right after this one."""
    following = node["next_tables"].values() if "next_tables" in node else (node["true_next"], node["false_next"])
    return {name for name in following if name is not None}


def _used_elsewhere(pipeline: Json, ingress: Json, actions: dict[int, Json]) -> set[str]:
    """The variables that the parser, the egress, a hash or a field list mentions."""
    used = _names([value for section, value in pipeline.items() if section not in ("pipelines", "actions")])
    for control in pipeline["pipelines"]:
        if control is not ingress:
            used |= _names(control)
            used |= _names([actions[action] for table in control["tables"] for action in table["action_ids"]])
    return used


def _choose_homes(fields: list[list[Any]], conflicts: defaultdict[str, set[str]]) -> dict[str, str]:
    """Put each variable into the first field of its type where it conflicts with no other."""
    sharers: defaultdict[tuple[int, bool], list[list[str]]] = defaultdict(list)
    homes = {}
    for name, width, signed in fields:
        group = next((group for group in sharers[width, signed] if conflicts[name].isdisjoint(group)), None)
        if group is None:
            group = []
            sharers[width, signed].append(group)
        group.append(name)
        homes[name] = group[0]
    return homes


def _references(node: Any) -> Iterator[list[Any]]:
    """Yield every ["scalars", NAME] under a node of the JSON. Changing one changes the program."""
    if isinstance(node, list) and len(node) == 2 and node[0] == "scalars":
        yield node
    elif isinstance(node, list | dict):
        for child in node.values() if isinstance(node, dict) else node:
            yield from _references(child)


def _names(node: Any) -> set[str]:
    return {name for _, name in _references(node)}


def _scalars_type(pipeline: dict[str, list[Json]]) -> Json:
    """Find the header type in which p4c keeps all local variables."""
    name = next(header["header_type"] for header in pipeline["headers"] if header["name"] == "scalars")
    return next(header_type for header_type in pipeline["header_types"] if header_type["name"] == name)


def _padded(fields: list[list[Any]]) -> list[list[Any]]:
    """Fill a header's fields up to whole bytes, as BMv2 requires."""
    padding = -sum(width for _, width, _ in fields) % 8
    return [*fields, ["_shared_padding", padding, False]] if padding else fields
