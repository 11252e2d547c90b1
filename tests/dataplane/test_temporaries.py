"""Sharing temporaries makes a program smaller, and changes nothing that it does."""

import json

from p4replica.p4.program import PIPELINE
from p4replica.p4.temporaries import share_temporaries


def field(name):
    return {"type": "field", "value": ["scalars", name]}


def assign(target, source):
    return {"op": "assign", "parameters": [field(target), field(source)]}


def shared(*actions, condition=None):
    """Actions that follow each other. With a `condition`, the second is skipped unless that variable is set."""
    tables = [
        {"name": number, "key": [], "action_ids": [number], "next_tables": {"": number + 1}}
        for number in range(len(actions))
    ]
    tables[-1]["next_tables"] = {"": None}
    conditionals = []
    if condition:
        tables[0]["next_tables"] = {"": "if"}
        conditionals.append({"name": "if", "expression": field(condition), "true_next": 1, "false_next": 2})
    pipeline = {
        "headers": [{"name": "scalars", "header_type": "scalars_0"}],
        "header_types": [{"name": "scalars_0", "fields": [[name, 8, False] for name in "xabcd"]}],
        "field_lists": [{"elements": [field("x")]}],
        "pipelines": [{"name": "ingress", "init_table": 0, "tables": tables, "conditionals": conditionals}],
        "actions": [
            {"id": number, "primitives": [assign(*step.split("=")) for step in steps.split()]}
            for number, steps in enumerate(actions)
        ],
    }
    share_temporaries(pipeline)
    return [
        " ".join("=".join(operand["value"][1] for operand in step["parameters"]) for step in action["primitives"])
        for action in pipeline["actions"]
    ]


def test_only_those_that_are_never_in_use_together_share():
    assert shared("a=x b=x x=a c=b x=c", "d=x x=d") == ["a=x b=x x=a a=b x=a", "a=x x=a"]


def test_one_that_outlives_its_action_or_is_read_first_keeps_its_field():
    actions = ["a=x b=x x=a", "x=b x=c c=x d=d"]
    assert shared(*actions) == actions


def test_an_assignment_that_may_be_skipped_does_not_free_a_field():
    actions = ["a=x", "b=x x=b a=x", "x=a"]
    assert shared(*actions) == ["a=x", "a=x x=a a=x", "x=a"]
    actions = ["a=x b=x x=b", "a=x", "x=a"]
    assert shared(*actions, condition="x") == actions


def test_the_shipped_program_has_few_fields_to_clear():
    (scalars,) = (t for t in json.loads(PIPELINE.read_text())["header_types"] if t["name"].startswith("scalars"))
    assert len(scalars["fields"]) < 130
