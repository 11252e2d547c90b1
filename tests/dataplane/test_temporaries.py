"""Sharing temporaries makes a program smaller, and changes nothing that it does."""

import json

from p4replica.p4.program import PIPELINE
from p4replica.p4.temporaries import share_temporaries


def field(name):
    return {"type": "field", "value": ["scalars", name]}


def assign(target, source):
    return {"op": "assign", "parameters": [field(target), field(source)]}


def shared(*actions):
    names = ["x", *(f"tmp_{number}" for number in range(4))]
    pipeline = {
        "headers": [{"name": "scalars", "header_type": "scalars_0"}],
        "header_types": [{"name": "scalars_0", "fields": [[name, 8, False] for name in names]}],
        "actions": [{"primitives": [assign(*step.split("=")) for step in steps.split()]} for steps in actions],
    }
    share_temporaries(pipeline)
    return [
        " ".join("=".join(operand["value"][1] for operand in step["parameters"]) for step in action["primitives"])
        for action in pipeline["actions"]
    ]


def test_only_those_that_are_never_in_use_together_share():
    assert shared("tmp_0=x tmp_1=x x=tmp_0 tmp_2=tmp_1 x=tmp_2", "tmp_3=x x=tmp_3") == [
        "tmp_0=x tmp_1=x x=tmp_0 tmp_0=tmp_1 x=tmp_0",
        "tmp_0=x x=tmp_0",
    ]


def test_one_that_outlives_its_action_or_is_read_first_keeps_its_field():
    actions = ["tmp_0=x x=tmp_0 tmp_1=x", "x=tmp_1 x=tmp_2 tmp_2=x tmp_3=tmp_3"]
    assert shared(*actions) == actions


def test_the_shipped_program_has_few_fields_to_clear():
    (scalars,) = (t for t in json.loads(PIPELINE.read_text())["header_types"] if t["name"].startswith("scalars"))
    assert sum(name.startswith("tmp") for name, *_ in scalars["fields"]) < 30
