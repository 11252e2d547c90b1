"""The translator alone, which needs no namespace and no server."""

import json
import logging
import operator
import random
import zlib
from functools import reduce

import pytest

from p4replica.switch.entities import Entities
from p4replica.switch.hashes import ALGORITHMS
from p4replica.switch.pipeline import Pipeline
from p4replica.switch.refusals import Refusal
from p4replica.switch.translate import translate
from tests.dataplane.client import INSERT, p4
from tests.dataplane.features.frames import FEATURES, feature_frame, result_of, trace_of
from tests.dataplane.shipped import PROGRAM


class Bench:
    """A pipeline whose ports are a list."""

    def __init__(self, program=None):
        self._sent = []
        config = json.dumps(program).encode() if program else FEATURES.pipeline
        self.pipeline = Pipeline(translate(config), lambda port, frame: self._sent.append((port, frame)), int)

    def exchange(self, frame):
        self._sent.clear()
        self.pipeline.process(frame, 2)
        return list(self._sent)

    def run(self, *fields, **named):
        return self.exchange(feature_frame(*fields, **named))

    def result(self, *fields, **named):
        ((_, frame),) = self.run(*fields, **named)
        return result_of(frame)

    def insert(self, *entities):
        for entity in entities:
            Entities(self.pipeline, FEATURES.p4info).write(p4.Update(type=INSERT, entity=entity))


@pytest.fixture
def bench():
    return Bench()


@pytest.fixture
def program():
    """The test program's JSON, to change at will."""
    return json.loads(FEATURES.pipeline)


@pytest.mark.parametrize(
    ("algorithm", "data", "expected"),
    [
        ("crc16", b"123456789", 0xBB3D),  # the check values of the CRC catalogue
        ("crc32", b"123456789", 0xCBF43926),
        ("csum16", bytes.fromhex("0001f203f4f5f6f7"), 0x220D),  # the example of RFC 1071
        ("csum16", b"\x01", 0xFEFF),
        ("xor16", b"\x12\x34\xff", 0xED34),
        ("identity", bytes(range(1, 10)), 0x0102030405060708),
    ],
)
def test_hashes_give_the_known_values(algorithm, data, expected):
    assert ALGORITHMS[algorithm](data) == expected


def test_arithmetic_wraps_saturates_and_keeps_signs(bench):
    assert bench.result(0, a=1, b=2**32 - 1).result == 2
    saturated = bench.result(1, a=5, b=2**32 - 2, s=30000, t=30000)
    assert (saturated.result, saturated.s, saturated.t) == (0xFFFFFFFF_00000000, 32767, 10000)
    signed = bench.result(2, a=1, b=9, s=-6, t=7)
    assert (signed.result, signed.a, signed.s, signed.t) == (2**64 - 42, 1, -3, -7)


def test_a_hash_takes_fields_bit_by_bit(bench):
    assert bench.result(3, a=0x01020304, odd=0x1FFF).a == zlib.crc32(bytes.fromhex("01020304fff8")) + 5


def test_a_register_keeps_its_value_and_ignores_an_index_beyond_its_end(bench):
    assert [bench.result(5, a=3, b=10).result for _ in range(3)] == [0, 10, 20]
    assert [bench.result(5, a=8, b=10).result for _ in range(2)] == [0, 0]
    assert Bench().result(5, a=3).result == 0


def test_the_longest_prefix_and_the_highest_priority_win(bench):
    for value, length in enumerate([8, 24, 16], 1):
        bench.insert(FEATURES.entry("prefix_match", {"shape": 0, "a": (10 << 24, length)}, "set", value=value))
    assert [bench.result(7, a=a).result for a in (0x0A000001, 0x0A000100, 0x0A010000, 0x0B000000)] == [2, 3, 1, 0]
    for priority, key in (2, {"a": (1, 1)}), (3, {"odd": (10, 20)}), (1, {"shape": 0}):
        bench.insert(FEATURES.entry("priority_match", key, "set", {"priority": priority}, value=priority))
    assert [bench.result(8, a=a, odd=odd).result for a, odd in ((1, 20), (1, 21), (0, 9))] == [3, 2, 1]


def test_the_first_const_entry_that_matches_wins(bench):
    assert [bench.result(9, a=a, odd=odd).result for a, odd in ((1, 3000), (3, 3000), (0, 3000), (0, 0))] == [
        1,
        7,
        3,
        9,
    ]


def test_a_stack_is_parsed_pushed_and_popped(bench):
    labels, summed = bytes([2, 4, 7]), bytes.fromhex("00000000ffff")
    assert bench.result(11, a=8, shape=1, rest=labels + summed).rest == bytes([16, 2, 4]) + summed
    assert bench.result(12, shape=1, rest=labels + summed).rest == bytes([7]) + summed


def test_a_checksum_is_verified_and_updated(bench):
    wrong, right = (bench.run(17, a=1, shape=2, rest=bytes.fromhex(f"12340000{end}"))[0][1] for end in ("0000", "edcb"))
    assert (trace_of(wrong).checksum_error, trace_of(right).checksum_error) == (1, 0)
    assert result_of(right).rest.hex() == "12340001edca"


@pytest.mark.parametrize(("op", "instance_types"), [(14, [0, 1]), (15, [0]), (18, [0]), (19, [0, 2])])
def test_copies_and_further_passes_keep_only_the_listed_metadata(bench, op, instance_types):
    bench.pipeline.sessions[1] = [(4, 0)]
    traces = [trace_of(frame) for _, frame in bench.run(op, a=5, b=6)]
    assert [trace.instance_type for trace in traces] == instance_types
    assert (traces[-1].kept, traces[-1].lost) == (5, 0)


def test_a_packet_that_never_leaves_is_dropped_and_log_msg_is_logged(bench, caplog):
    with caplog.at_level(logging.INFO):
        assert bench.run(22) == []
        assert len(bench.run(21, a=1, b=2)) == 1
    assert "passes" in caplog.messages[0]
    assert caplog.messages[1] == "a is 1 and b is 2"


def field(name):
    return {"type": "field", "value": ["test", name]}


def constant(number):
    return {"type": "hexstr", "value": hex(number)}


def operation(name, left, right):
    return {"type": "expression", "value": {"op": name, "left": left, "right": right}}


def with_ingress(program, steps, conditions, first):
    """`steps` are {name: (primitives, next)}, and `conditions` {name: (expression, next if true, next if false)}."""
    ingress, tables = program["pipelines"][0], []
    for number, (name, (primitives, following)) in enumerate(steps.items(), 1000):
        program["actions"].append({"name": name, "id": number, "runtime_data": [], "primitives": primitives})
        default = {"action_id": number, "action_data": [], "action_entry_const": True}
        links = {"name": name, "action_ids": [number], "next_tables": {name: following}, "default_entry": default}
        tables.append({**ingress["tables"][0], "key": [], **links})
    names = ("name", "expression", "true_next", "false_next")
    conditionals = [dict(zip(names, (name, *rest), strict=True)) for name, rest in conditions.items()]
    ingress.update(tables=tables, conditionals=conditionals, init_table=first)
    return program


def assign(expression):
    return {"op": "assign", "parameters": [field("result"), expression]}


OPERATORS = {"+": operator.add, "-": operator.sub, "*": operator.mul, "&": operator.and_, "|": operator.or_}
OPERATORS |= {"^": operator.xor, "<": operator.lt, "<<": operator.lshift, ">>": operator.rshift}


def random_expression(chance, fields, depth):
    """An expression, and its value."""
    if not depth:
        name, number = chance.choice(list(fields)), chance.choice([1, -3, 0xFF, 0xF0F0, 2**32 - 1])
        return chance.choice([(field(name), fields[name]), (constant(number), number)])
    name = chance.choice([*OPERATORS, "&", "&"])
    (left, first), (right, second) = (random_expression(chance, fields, chance.randrange(depth)) for _ in range(2))
    if name in ("<<", ">>"):
        right, second = chance.choice([(constant(5), 5), (operation("&", right, constant(7)), second & 7)])
    return operation(name, left, right), OPERATORS[name](first, second)


def test_leaving_out_masks_never_changes_a_result(program):
    chance, fields = random.Random(0), {"a": 0xFFFFFFF3, "b": 0x1234ABCD, "s": -77, "op": 0xEE}
    cases = [random_expression(chance, fields, 5) for _ in range(250)]
    steps = {f"step{number}": ([assign(expression)], None) for number, (expression, _) in enumerate(cases)}
    conditions = {
        f"below{number}": (operation("==", field("odd"), constant(number)), f"step{number}", f"below{number + 1}")
        for number in range(len(cases))
    }
    bench = Bench(with_ingress(program, {**steps, f"below{len(cases)}": ([], None)}, conditions, "below0"))
    assert [bench.result(odd=odd, **fields).result for odd in range(len(cases))] == [v % 2**64 for _, v in cases]


@pytest.mark.parametrize("seed", range(20))
def test_any_graph_of_steps_runs_as_if_it_were_walked(program, seed):
    chance, steps, conditions = random.Random(seed), {}, {}
    for number in range(14):
        later = [f"node{other}" if other < 14 else None for other in range(number + 1, number + 5)]
        if chance.random() < 0.4:
            bit = operation("!=", operation("&", field("a"), constant(1 << number)), constant(0))
            conditions[f"node{number}"] = (bit, *chance.choices(later, k=2))
        else:
            mark = assign(operation("|", field("result"), constant(1 << number)))
            leave = [{"op": "exit", "parameters": []}] * (chance.random() < 0.15)
            steps[f"node{number}"] = ([mark, *leave], chance.choice(later[:2]))

    def walk(name, a):
        if name is None:
            return 0
        bit = 1 << int(name.removeprefix("node"))
        if name in conditions:
            return walk(conditions[name][1 if a & bit else 2], a)
        return bit | walk(None if len(steps[name][0]) > 1 else steps[name][1], a)

    bench = Bench(with_ingress(program, steps, conditions, "node0"))
    inputs = [chance.getrandbits(14) for _ in range(100)]
    assert [bench.result(0, a=a).result for a in inputs] == [walk("node0", a) for a in inputs]


def test_a_packet_on_which_the_program_fails_is_dropped_alone(program, caplog):
    bench = Bench(
        with_ingress(program, {"divide": ([assign(operation("/", field("a"), field("b")))], None)}, {}, "divide")
    )
    assert bench.run(0, a=6, b=0) == []
    assert "ZeroDivisionError" in caplog.text
    assert bench.result(0, a=6, b=2).result == 3


def refusal(config):
    with pytest.raises(Refusal) as caught:
        translate(config)
    return str(caught.value)


@pytest.mark.parametrize(
    ("old", "new", "named"),
    [
        ('"meter_arrays":[]', '"meter_arrays":[{"name":"police"}]', "meters, such as police"),
        ('"learn_lists":[]', '"learn_lists":[{"name":"macs"}]', "digests, such as macs"),
        ('["odd",13,', '["odd","*",', "varbit fields, such as test.odd"),
        ('"op":"truncate"', '"op":"teleport"', "the primitive 'teleport'"),
        ('"op":"^"', '"op":"access_field"', "the operator 'access_field'"),
        ('"op":"advance"', '"op":"extract_VL"', "the parser operation 'extract_VL'"),
        ('"algo":"crc16"', '"algo":"crc16_custom"', "the hash algorithm 'crc16_custom'"),
        ('"type":"simple"', '"type":"indirect_ws"', "action profiles and selectors"),
        ('"support_timeout":false', '"support_timeout":true', "idle timeouts"),
    ],
)
def test_what_is_lacking_is_refused_by_name(old, new, named):
    config = FEATURES.pipeline.replace(old.encode(), new.encode())
    assert f"the embedded switch does not support {named}" in refusal(config)


@pytest.mark.parametrize("config", [b"", b"\xff", b"[]", b"{}", FEATURES.pipeline[:5000]], ids=range(5))
def test_a_broken_config_is_refused(config):
    assert "is not a BMv2 JSON" in refusal(config)


def test_a_p4info_of_another_program_is_refused(bench):
    with pytest.raises(Refusal, match="the P4Info does not describe the device config: 'SwitchIngress"):
        Entities(bench.pipeline, PROGRAM.p4info)


def leaves(node, path=()):
    if not isinstance(node, dict | list):
        yield path
        return
    for key, child in node.items() if isinstance(node, dict) else enumerate(node):
        yield from leaves(child, (*path, key))


def names_in(code):
    for part in code.co_consts:
        yield from names_in(part) if hasattr(part, "co_consts") else [str(part)]
    yield from code.co_names + code.co_varnames


@pytest.mark.slow
def test_no_text_of_the_json_reaches_the_code(program):
    # Each kind of place in the JSON is tried once, with text that would be a valid name in the code.
    places = {tuple(key for key in path if isinstance(key, str))[-3:] + path[-1:]: path for path in leaves(program)}
    accepted = 0
    for *parents, last in places.values():
        holder = reduce(operator.getitem, parents, program)
        original, holder[last] = holder[last], "planted"
        try:
            assert not [name for name in names_in(translate(json.dumps(program).encode()).code) if "planted" in name]
            accepted += 1
        except Refusal:
            pass
        holder[last] = original
    assert 0 < accepted < len(places)


def test_any_name_will_do():
    renamed = FEATURES.pipeline
    for name in b"test", b"result", b"In.cells", b"In.set", b"In.keyless", b"peek":
        renamed = renamed.replace(b'"%s"' % name, b'"%s\\n\')} = 1/0 #"' % name)
    bench, usual = Bench(json.loads(renamed)), Bench()
    assert [bench.run(op, a=3, b=4) for op in range(10)] == [usual.run(op, a=3, b=4) for op in range(10)]
