"""Jumps inside an action, which p4c makes of `if` from 1.2.5, and later of `for`, `break` and `continue` too."""

import json
import logging
import random
from copy import copy

import pytest

from tests.dataplane.client import INSERT
from tests.dataplane.features.frames import FEATURES, feature_frame, result_of
from tests.dataplane.test_translate import Bench, constant, field, operation, refusal

EXIT = {"op": "exit", "parameters": []}
# features.p4 applies a table for op 6, sets `b` to 1 if that ran `set`, and then `s` to 3. For op 9, `set` gets 5.
TABLE, KEYLESS = 6, 9


def parameter(expression):
    """BMv2 wants an expression wrapped once more where it is a primitive's parameter."""
    return {"type": "expression", "value": expression}


def assign(name, expression):
    return {"op": "assign", "parameters": [field(name), parameter(expression)]}


def jump(target):
    return {"op": "_jump", "parameters": [constant(target)]}


def jump_unless(condition, target):
    return {"op": "_jump_if_zero", "parameters": [parameter(operation("b2d", None, condition)), constant(target)]}


def bit(number):
    return operation("!=", operation("&", field("a"), constant(1 << number)), constant(0))


def add(node):
    return assign("result", operation("+", field("result"), node))


def with_set(primitives):
    """features.p4, with another body for the action `set`."""
    program = json.loads(FEATURES.pipeline)
    for action in program["actions"]:
        if action["name"] == "In.set":
            action["primitives"] = primitives
    return program


def run(rig, primitives, inputs):
    """The test header of a frame for each value of `a`, whose last four bits must be 0."""
    program = copy(FEATURES)
    program.pipeline = json.dumps(with_set(primitives)).encode()
    rig.load(program)
    rig.client.write(INSERT, FEATURES.entry("exact_match", {"a": 0, "summed": 0}, "set", value=1000))
    return [result_of(frame) for frame in rig.exchange(2, *(feature_frame(TABLE, a=a) for a in inputs))[1]]


def test_if_and_else(rig):
    argument = {"type": "local", "value": 0}
    body = [jump_unless(bit(4), 3), add(argument), jump(4), add(constant(20)), add(constant(1))]
    assert [header.result for header in run(rig, body, [0, 16])] == [21, 1001]


def test_exit_under_a_condition_ends_the_control_only_then(rig):
    body = [jump_unless(bit(4), 3), EXIT, jump(4), add(constant(7))]
    assert [(header.result, header.b, header.s) for header in run(rig, body, [16, 0, 16])] == [
        (0, 0, 0),
        (7, 1, 3),
        (0, 0, 0),
    ]


def test_a_loop_with_continue_and_break(rig):
    body = [
        jump_unless(operation("!=", field("a"), constant(0)), 8),
        jump_unless(bit(4), 3),
        jump(6),
        jump_unless(operation(">", field("result"), constant(200)), 5),
        jump(8),
        add(field("a")),
        assign("a", operation("-", field("a"), constant(16))),
        jump(0),
    ]
    headers = run(rig, body, [0, 80, 160])
    assert [(header.result, header.a, header.s) for header in headers] == [(0, 0, 3), (64 + 32, 0, 3), (288, 96, 3)]


@pytest.mark.parametrize("seed", range(6))
def test_any_forward_jumps_run_as_if_they_were_stepped_through(rig, seed):
    chance = random.Random(seed)
    steps = [(chance.choice("aaaaiiiije"), chance.randint(at + 1, at + 4)) for at in range(20)]
    body = [
        {"a": add(constant(1 << at)), "i": jump_unless(bit(4 + at), to), "j": jump(to), "e": EXIT}[kind]
        for at, (kind, to) in enumerate(steps)
    ]

    def step_through(a):
        at, result, s = 0, 0, 3
        while at < len(steps):
            kind, to = steps[at]
            result, s = result + ((kind == "a") << at), s * (kind != "e")
            at = to if kind == "j" or (kind == "i" and not a >> 4 + at & 1) else at + 1
        return result, s

    inputs = [chance.getrandbits(20) << 4 for _ in range(30)]
    assert [(header.result, header.s) for header in run(rig, body, inputs)] == list(map(step_through, inputs))


def test_a_loop_without_end_costs_only_its_packet(caplog):
    bench = Bench(with_set([jump_unless(bit(4), 2), jump(0)]))
    with caplog.at_level(logging.INFO):
        assert bench.run(KEYLESS, a=16) == []
    assert "still looping" in caplog.text
    assert len(bench.run(KEYLESS, a=0)) == 1


def test_a_computed_target_is_refused_by_name():
    program = with_set([{"op": "_jump", "parameters": [field("a")]}])
    assert "does not support a jump whose target is not constant" in refusal(json.dumps(program).encode())
