"""Let p4c's temporaries share fields.

p4c makes a field for every index and operand of a register access, and a switch clears every field for every packet.
Without this, a long control in one kind would slow all traffic.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from typing import Any

_TEMPORARY = re.compile(r"tmp(_\d+)?")


def _references(node: Any) -> Iterator[list[Any]]:
    """Every ["scalars", NAME] that names a temporary."""
    if isinstance(node, list) and len(node) == 2 and node[0] == "scalars":
        if _TEMPORARY.fullmatch(str(node[1])):
            yield node
    elif isinstance(node, list | dict):
        for child in node.values() if isinstance(node, dict) else node:
            yield from _references(child)


def share_temporaries(pipeline: dict[str, Any]) -> None:
    """Change a BMv2 JSON in place. Only those share that one action without jumps first assigns and then uses."""
    header_type = next(header["header_type"] for header in pipeline["headers"] if header["name"] == "scalars")
    scalars = next(described for described in pipeline["header_types"] if described["name"] == header_type)
    shapes = {name: (width, signed) for name, width, signed in scalars["fields"]}
    everywhere = Counter(name for _, name in _references(pipeline))
    shared: defaultdict[tuple[int, bool], list[str]] = defaultdict(list)
    unused = set()
    for action in pipeline["actions"]:
        steps = action["primitives"]
        if any("jump" in step["op"] for step in steps):
            continue
        uses: defaultdict[str, list[tuple[int, list[Any]]]] = defaultdict(list)
        for at, step in enumerate(steps):
            for reference in _references(step):
                uses[reference[1]].append((at, reference))
        busy_until: dict[str, int] = {}
        for name, places in uses.items():
            first, target = places[0]
            is_assigned = steps[first]["op"] == "assign" and steps[first]["parameters"][0]["value"] is target
            if not is_assigned or len(places) < everywhere[name] or [at for at, _ in places].count(first) > 1:
                continue
            home = next((other for other in shared[shapes[name]] if busy_until.get(other, -1) < first), name)
            if home == name:
                shared[shapes[name]].append(name)
            else:
                unused.add(name)
            busy_until[home] = places[-1][0]
            for _, reference in places:
                reference[1] = home
    fields = [field for field in scalars["fields"] if field[0] not in unused]
    padding = -sum(width for _, width, _ in fields) % 8
    scalars["fields"] = fields + [["_shared_padding", padding, False]] * bool(padding)
