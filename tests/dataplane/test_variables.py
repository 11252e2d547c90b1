"""Variables share fields, and lie in scopes, only where that changes nothing that the program does."""

import json

from p4replica.p4.passes.parts import SCALARS, fields_of
from p4replica.p4.passes.scopes import MARK, move_into_scopes
from p4replica.p4.passes.temporaries import share_temporaries
from p4replica.p4.program import PIPELINE


def field(name):
    return {"type": "field", "value": ["scalars", name]}


def assign(target, source):
    return {"op": "assign", "parameters": [field(target), field(source)]}


def program_of(actions, condition):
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
    return {
        "calculations": [],
        "headers": [{"name": "scalars", "header_type": "scalars_0"}],
        "header_types": [{"name": "scalars_0", "id": 0, "fields": [[name, 8, False] for name in "xabcd"]}],
        "field_lists": [{"elements": [field("x")]}],
        "pipelines": [{"name": "ingress", "init_table": 0, "tables": tables, "conditionals": conditionals}],
        "actions": [
            {
                "id": number,
                "name": steps,
                "primitives": [assign(*step.split("=")) for step in steps.split() if "=" in step],
            }
            for number, steps in enumerate(actions)
        ],
    }


def shared(*actions, condition=None):
    pipeline = program_of(actions, condition)
    share_temporaries(pipeline, SCALARS)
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


def scoped(*actions, condition=None):
    """The variables of each scope."""
    pipeline = program_of(actions, condition)
    return ["".join(name for name, *_ in fields_of(pipeline, scope)) for scope in move_into_scopes(pipeline)]


def test_a_variable_lies_in_the_innermost_scope_that_has_all_its_uses():
    assert scoped("a=x", MARK, "b=a c=b", MARK, "d=c") == ["bc", "d"]


def test_a_variable_of_a_field_list_lies_in_no_scope():
    assert scoped(MARK, "a=x") == ["a"]


def test_a_mark_that_may_be_skipped_has_no_variables():
    assert scoped("a=x", MARK, "b=a") == ["b"]
    assert scoped("a=x", MARK, "b=a", condition="x") == []


def test_the_shipped_program_has_few_fields_to_clear_for_every_packet():
    pipeline = json.loads(PIPELINE.read_text())
    assert [header["name"] for header in pipeline["headers"] if header["metadata"]] == [SCALARS, "standard_metadata"]
    assert len(fields_of(pipeline, SCALARS)) < 25
