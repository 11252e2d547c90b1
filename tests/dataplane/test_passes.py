"""A program does the same after the passes as it did before them."""

import json
import random
from copy import copy

import pytest

from p4replica.p4.passes.optimize import optimize
from p4replica.p4.passes.parts import SCALARS, fields_of
from tests.dataplane.client import INSERT
from tests.dataplane.features.frames import FEATURES, feature_frame, result_of
from tests.dataplane.test_differential import random_feature_frame, random_rule
from tests.dataplane.test_jumps import TABLE, assign, parameter, with_set
from tests.dataplane.test_translate import Bench, constant, field, operation

CELLS = {"type": "register_array", "value": "In.cells"}
READ_CELL, CELL_COUNT = 5, 8
WIDTHS = (3, 8, 16, 31, 32, 40, 64)
RULE = FEATURES.entry("exact_match", {"a": 0, "summed": 0}, "set", value=1000)


def optimized(program):
    changed = json.loads(json.dumps(program))
    optimize(changed)
    return changed


def reads_beyond_the_register(frame):
    """P4 leaves the result open. It is whatever was in the variable's field, which other variables may share."""
    test = result_of(frame.ljust(64, b"\0"))
    return test.op == READ_CELL and test.a % 16 >= CELL_COUNT


def test_the_program_of_all_features():
    chance = random.Random(0)
    program = json.loads(FEATURES.pipeline)
    before, after = Bench(program), Bench(optimized(program))
    rules = {str(rule.table_entry.match): rule for rule in (random_rule(chance, n) for n in range(1, 40))}
    for bench in before, after:
        bench.insert(*rules.values())
    outputs = set()
    for _ in range(1000):
        frame = random_feature_frame(chance)
        if reads_beyond_the_register(frame):
            continue
        expected = before.exchange(frame)
        assert after.exchange(frame) == expected, frame.hex()
        outputs.update(expected)
    assert len(outputs) > 500


def masked(node, width):
    return operation("&", node, constant((1 << width) - 1))


def random_expression(chance, earlier):
    """One more operation on earlier expressions, which are copied in as p4c copies them. It is never negative."""
    left, right = chance.choices(earlier[-8:] + earlier[:4], k=2)
    choices = [
        *(operation(name, left, right) for name in "+-*&|^"),
        operation("<<", left, masked(right, 3)),
        operation(">>", left, constant(chance.randrange(20))),
        operation("usat_cast", operation("-", left, right), constant(16)),
        operation("~", None, left),
        operation("b2d", None, operation("<", left, right)),
    ]
    return masked(chance.choice(choices), chance.choice(WIDTHS))


def with_random_action(chance):
    """features.p4, where `set` computes much twice over, changes its operands meanwhile, and uses a register."""
    earlier = [field("b"), field("odd"), field("result"), {"type": "local", "value": 0}]
    primitives = []
    indexes = []
    for number in range(12):
        earlier.append(random_expression(chance, earlier))
        indexes.append([f"index_{number}", 8, False])
        index = {"type": "field", "value": [SCALARS, f"index_{number}"]}
        set_index = {"op": "assign", "parameters": [index, parameter(masked(chance.choice(earlier), 3))]}
        change = assign(chance.choice(["b", "odd"]), chance.choice(earlier))
        read = {"op": "register_read", "parameters": [field("b"), CELLS, index]}
        write = {"op": "register_write", "parameters": [CELLS, index, field("b")]}
        primitives += chance.choice([[], [change], [set_index, read], [set_index, write], [set_index, change, write]])
        primitives.append(assign("result", operation("^", field("result"), earlier[-1])))
    program = with_set(primitives)
    fields_of(program, SCALARS).extend(indexes)
    return program


@pytest.mark.slow
def test_random_actions(rig):
    chance = random.Random(0)
    results = set()
    for _ in range(10):
        program = with_random_action(chance)
        frames = [feature_frame(TABLE, b=chance.getrandbits(32), odd=chance.getrandbits(13)) for _ in range(20)]
        before = Bench(program)
        before.insert(RULE)
        expected = [sent for frame in frames for _, sent in before.exchange(frame)]

        after = copy(FEATURES)
        after.pipeline = json.dumps(optimized(program)).encode()
        rig.load(after)
        rig.client.write(INSERT, RULE)
        found = rig.exchange(2, *frames)[1]
        assert [result_of(frame) for frame in found] == [result_of(frame) for frame in expected]
        results.update(result_of(frame).result for frame in found)
    assert len(results) > 100


def body_of_set(program):
    return next(action["primitives"] for action in program["actions"] if action["name"] == "In.set")


def test_a_chain_of_squares_takes_one_multiplication_and_one_mask_for_each():
    square = field("b")
    for _ in range(8):
        square = masked(masked(operation("+", operation("*", square, square), constant(1)), 64), 32)
    program = with_set([assign("b", square)])
    assert json.dumps(body_of_set(program)).count('"*"') == 255
    after = json.dumps(body_of_set(optimized(program)))
    assert (after.count('"*"'), after.count('"&"')) == (8, 8)
