"""Shrink the tables without a key, of which p4c makes one for each block of statements."""

import json

from p4replica.p4.passes.parts import Json

# Neither target needs these for such a table, and BMv2 keeps the memory in which it has parsed them.
_NEEDLESS_KEYS = ("actions", "base_default_next", "direct_meters", "support_timeout")


def shrink_blocks(pipeline: Json) -> None:
    """Skip the blocks that only exit, let equal blocks share an action, and leave out what BMv2 does not need."""
    actions = {action["id"]: action for action in pipeline["actions"]}
    by_body: dict[str, Json] = {}
    for control in pipeline["pipelines"]:
        _skip_exits(control, actions)
        for table in filter(_is_block, control["tables"]):
            action = actions[table["action_ids"][0]]
            _call(table, by_body.setdefault(json.dumps(action["primitives"]), action))
            # Otherwise BMv2 would set 150 kB aside for entries.
            table["max_size"] = 1
            for key in _NEEDLESS_KEYS:
                table.pop(key, None)

    tables = (table for control in pipeline["pipelines"] for table in control["tables"])
    called = {number for table in tables for number in table["action_ids"]}
    pipeline["actions"] = [action for action in pipeline["actions"] if action["id"] in called]


def _is_block(table: Json) -> bool:
    """Whether p4c has made this table. Those of the source have their control's name in front."""
    return not table["key"] and table["name"].startswith("tbl_") and not table["default_entry"]["action_data"]


def _call(table: Json, action: Json) -> None:
    """Give a block another action."""
    (following,) = table["next_tables"].values()
    table["action_ids"] = [action["id"]]
    table["next_tables"] = {action["name"]: following}
    table["default_entry"] = {"action_id": action["id"], "action_data": [], "action_entry_const": True}


def _skip_exits(control: Json, actions: dict[int, Json]) -> None:
    """End the control in place of going to a block that does nothing but end it."""
    exits = {
        table["name"]
        for table in filter(_is_block, control["tables"])
        if [primitive["op"] for primitive in actions[table["action_ids"][0]]["primitives"]] == ["exit"]
    }
    exits.discard(control["init_table"])
    control["tables"] = [table for table in control["tables"] if table["name"] not in exits]

    ways = [(conditional, key) for conditional in control["conditionals"] for key in ("true_next", "false_next")]
    ways += [(table, "base_default_next") for table in control["tables"]]
    ways += [(table["next_tables"], key) for table in control["tables"] for key in table["next_tables"]]
    for holder, key in ways:
        if holder[key] in exits:
            holder[key] = None
