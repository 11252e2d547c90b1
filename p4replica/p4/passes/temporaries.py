"""Let the program's local variables share fields, as a compiler lets them share registers.

p4c makes a field for every local variable of every inlined control, and for every operand of a register access. A
switch clears every field of a scope for every packet that enters it, and keeps a copy for every packet that it holds.
"""

from collections import defaultdict
from graphlib import TopologicalSorter
from typing import Any

from p4replica.p4.passes.parts import (
    ASSIGNING,
    Json,
    fields_of,
    has_jumps,
    names,
    names_outside_controls,
    nodes_of,
    references,
    successors,
)


def share_temporaries(pipeline: Json, header: str) -> None:
    """Let the variables of one type in a header share a field wherever they can, and remove those that are not used.

    They can if they never hold a value at the same time. A variable keeps its field if anything but the ingress and the
    egress uses it, or if either may read it before setting it. A register read beyond the end of its array counts as
    setting it, and so gives whatever shares the field.
    """
    liveness = _Liveness(pipeline, header)
    pinned = liveness.read_before_set | names_outside_controls(pipeline, header)
    used = names(pipeline, header)

    fields = fields_of(pipeline, header)
    homes = _choose_homes([field for field in fields if field[0] in used - pinned], liveness.conflicts)
    for reference in references(pipeline, header):
        reference[1] = homes.get(reference[1], reference[1])
    kept = pinned | set(homes.values())
    fields[:] = _padded([field for field in fields if field[0] in kept])


class _Liveness:
    """Walks the controls backwards, to find which variables hold a value that is still needed at each step."""

    def __init__(self, pipeline: Json, header: str) -> None:
        self.conflicts: defaultdict[str, set[str]] = defaultdict(set)
        """For each variable, the others that are needed at some step which sets it, and the other way round."""
        self._header = header
        self._actions = {action["id"]: action for action in pipeline["actions"]}
        self.read_before_set = set().union(*map(self._before_control, pipeline["pipelines"]))

    def _before_control(self, control: Json) -> set[str]:
        nodes = nodes_of(control)
        following = {name: successors(node) for name, node in nodes.items()}
        needed_before: dict[str, set[str]] = {}
        for name in TopologicalSorter(following).static_order():
            needed_after = set().union(*(needed_before[successor] for successor in following[name]))
            needed_before[name] = self._before_node(nodes[name], needed_after)
        return needed_before[control["init_table"]]

    def _before_node(self, node: Json, needed_after: set[str]) -> set[str]:
        if "expression" in node:
            return needed_after | names(node["expression"], self._header)
        needed = names(node["key"], self._header)
        for action in node["action_ids"]:
            needed |= self._before_action(self._actions[action], needed_after)
        return needed

    def _before_action(self, action: Json, needed_after: set[str]) -> set[str]:
        # A jump may skip any assignment, so an action with jumps counts as reading all that it mentions.
        if has_jumps(action):
            return needed_after | names(action, self._header)
        needed = set(needed_after)
        for step in reversed(action["primitives"]):
            if step["op"] not in ASSIGNING:
                needed |= names(step, self._header)
                continue
            target, *operands = step["parameters"]
            read = names(operands, self._header)
            for name in names(target, self._header):
                self._add_conflicts(name, needed | read)
                needed.discard(name)
            needed |= read
        return needed

    def _add_conflicts(self, name: str, others: set[str]) -> None:
        self.conflicts[name] |= others
        for other in others:
            self.conflicts[other].add(name)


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


def _padded(fields: list[list[Any]]) -> list[list[Any]]:
    """Fill a header's fields up to whole bytes, as BMv2 requires."""
    padding = -sum(width for _, width, _ in fields) % 8
    return [*fields, ["_shared_padding", padding, False]] if padding else fields
