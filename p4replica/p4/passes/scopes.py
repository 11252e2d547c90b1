"""Clear variables only for the packets that use them.

BMv2 clears every field of metadata for every packet, and that took more time than all the rest of a packet in transit.
It clears a header only when that is made valid. So the program marks places with the action `start_scope`. Each such
place gets a header, which is made valid there and never emitted, for the variables that are used only behind it.
"""

from collections import defaultdict
from graphlib import TopologicalSorter

from p4replica.p4.passes.parts import (
    SCALARS,
    Json,
    fields_of,
    names,
    names_outside_controls,
    nodes_of,
    references,
    successors,
)

MARK = "start_scope"

_STANDARD = "standard_metadata"


def gather_variables(pipeline: Json) -> None:
    """Move the fields of local structs, of which p4c makes metadata headers of their own, to the other variables."""
    mentioned_whole = {name for action in pipeline["actions"] for name in _parameters(action, "header")}
    metadata = [header["name"] for header in pipeline["headers"] if header["metadata"]]
    structs = [name for name in metadata if name not in {SCALARS, _STANDARD, *mentioned_whole}]
    for struct in structs:
        fields_of(pipeline, SCALARS).extend([f"{struct}.{name}", *rest] for name, *rest in fields_of(pipeline, struct))
        for reference in references(pipeline, struct):
            reference[:] = SCALARS, f"{struct}.{reference[1]}"

    # BMv2 wants headers to be numbered without gaps.
    kept = [header for header in pipeline["headers"] if header["name"] not in structs]
    new_ids = {header["id"]: number for number, header in enumerate(kept)}
    pipeline["headers"] = [header | {"id": new_ids[header["id"]]} for header in kept]
    for group in pipeline["header_stacks"] + pipeline["header_unions"]:
        group["header_ids"] = [new_ids[old] for old in group["header_ids"]]


def move_into_scopes(pipeline: Json) -> list[str]:
    """Put each variable into the innermost scope that has all its uses, if any has. Return the scopes' headers."""
    actions = {action["id"]: action for action in pipeline["actions"]}
    around_uses: defaultdict[str, list[set[int]]] = defaultdict(list)
    depths: dict[int, int] = {}
    for control in pipeline["pipelines"]:
        nodes = nodes_of(control)
        for name, marks in _marks_passed(nodes, actions).items():
            node = nodes[name]
            depths |= dict.fromkeys(_marks_in(node, actions), len(marks))
            called = [actions[number] for number in node.get("action_ids", [])]
            for variable in names([node, called, _hashes_of(called, pipeline)], SCALARS):
                around_uses[variable].append(marks)
    in_actions = _hashes_of(pipeline["actions"], pipeline)
    checksums = [calculation for calculation in pipeline["calculations"] if calculation not in in_actions]
    for variable in names_outside_controls(pipeline | {"calculations": checksums}, SCALARS):
        around_uses[variable].append(set())

    members: defaultdict[int, set[str]] = defaultdict(set)
    for variable, around in around_uses.items():
        if around_all := set.intersection(*around):
            members[max(around_all, key=depths.__getitem__)].add(variable)
    return [_add_scope(pipeline, actions[mark], members[mark]) for mark in sorted(members)]


def _hashes_of(actions: list[Json], pipeline: Json) -> list[Json]:
    """The lists of fields that these actions hash."""
    hashed = {name for action in actions for name in _parameters(action, "calculation")}
    return [calculation for calculation in pipeline["calculations"] if calculation["name"] in hashed]


def _parameters(action: Json, kind: str) -> list[str]:
    """The names of the things of one kind that an action passes to its primitives."""
    parameters = (parameter for primitive in action["primitives"] for parameter in primitive["parameters"])
    return [parameter["value"] for parameter in parameters if parameter["type"] == kind]


def _marks_in(node: Json, actions: dict[int, Json]) -> set[int]:
    """The id of the mark, if this node is the table that p4c has made to call it."""
    return {number for number in node.get("action_ids", []) if actions[number]["name"] == MARK}


def _marks_passed(nodes: dict[str, Json], actions: dict[int, Json]) -> dict[str, set[int]]:
    """For each table and condition, the marks that every packet has passed when it comes there."""
    predecessors: dict[str, list[str]] = {name: [] for name in nodes}
    for name, node in nodes.items():
        for successor in successors(node):
            predecessors[successor].append(name)
    passed: dict[str, set[int]] = {}
    for name in TopologicalSorter(predecessors).static_order():
        ways = [passed[before] | _marks_in(nodes[before], actions) for before in predecessors[name]]
        passed[name] = set.intersection(*ways) if ways else set()
    return passed


def _add_scope(pipeline: Json, mark: Json, variables: set[str]) -> str:
    """Move variables to a new header, have the mark make that valid, and return its name."""
    name = f"scope_{mark['id']}"
    scalars = fields_of(pipeline, SCALARS)
    fields = [field for field in scalars if field[0] in variables]
    scalars[:] = [field for field in scalars if field[0] not in variables]
    for reference in references(pipeline, SCALARS):
        if reference[1] in variables:
            reference[0] = name

    type_id = 1 + max(header_type["id"] for header_type in pipeline["header_types"])
    pipeline["header_types"].append({"name": name, "id": type_id, "fields": fields})
    # BMv2 ignores `is_scope`. It lets the embedded switch keep each field in a variable of its own.
    header = {"name": name, "id": len(pipeline["headers"]), "header_type": name, "metadata": False, "is_scope": True}
    pipeline["headers"].append(header)
    mark["primitives"] = [{"op": "add_header", "parameters": [{"type": "header", "value": name}]}]
    return name
