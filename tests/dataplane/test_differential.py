"""The same seeded rules and frames go to BMv2 and to the embedded switch, and all that can be seen must agree."""

import random
from collections import Counter

import pytest

from p4replica.p4.program import constant, header_size, pack
from tests.dataplane import shipped
from tests.dataplane.client import DELETE, INSERT, MODIFY, group, p4, session
from tests.dataplane.features.frames import FEATURES, feature_frame
from tests.dataplane.rig import CPU, TICK
from tests.dataplane.shipped import DESTINATION, HOST, LINK, OTHER_HOST, OTHER_LINK, PROGRAM, UNKNOWN

FRAMES = 300
STATES = {
    0: shipped.COUNTER,
    1: shipped.limit(15),
    2: shipped.detector(4, pieces=2),
    15: shipped.detector(8, drop=True),
}


@pytest.fixture
def rigs(rig_for):
    return [rig_for("bmv2"), rig_for("embedded")]


def agreed(rigs, observe, about=""):
    """What both targets show."""
    reference, embedded = map(observe, rigs)
    assert embedded == reference, about
    return reference


def entities(rig, program):
    """Every table entry, counter, group and session."""
    counted = {counter.direct_table_id for counter in program.p4info.direct_counters}
    wanted = [p4.Entity(table_entry={}), p4.Entity(counter_entry={}), group(0), session(0)]
    wanted += [p4.Entity(table_entry={"is_default_action": True})]
    wanted += [p4.Entity(table_entry={"table_id": table, "counter_data": {}}) for table in counted]
    wanted += [p4.Entity(direct_counter_entry={"table_entry": {"table_id": table}}) for table in counted]
    found = rig.client.read(*wanted)
    for entity in (entity for entity in found if entity.HasField("packet_replication_engine_entry")):
        ((_, entry),) = entity.packet_replication_engine_entry.ListFields()
        entry.replicas.sort(key=lambda replica: replica.instance)
    # BMv2 spells out a range that matches anything, if the field is no whole number of bytes.
    anything = p4.FieldMatch.Range(low=b"\0", high=b"\x1f\xff")
    for match in (entity.table_entry.match for entity in found if entity.HasField("table_entry")):
        for field in [field for field in match if field.HasField("range") and field.range == anything]:
            match.remove(field)
    return Counter(entity.SerializeToString() for entity in found)


def damaged(chance, frame):
    """Mostly the frame as it is; else cut short, with a few bytes changed, or garbage."""
    fate = chance.random()
    if fate < 0.08:
        return frame[: chance.randint(14, len(frame))]
    if fate < 0.16:
        changed = bytearray(frame)
        for _ in range(3):
            changed[chance.randrange(14, len(frame))] = chance.randrange(256)
        return bytes(changed)
    if fate < 0.2:
        return frame[:14] + chance.randbytes(chance.randrange(500))
    return frame


def random_steps(chance):
    states = chance.choices([*STATES, 7], weights=[4, 4, 4, 4, 1], k=chance.randrange(4))
    ports = chance.choices([HOST, OTHER_HOST, LINK, OTHER_LINK, 77], k=chance.randint(1, 3))
    return [*map(shipped.visit, states), *ports]


def random_arrival(chance):
    """A port, and a frame that is mostly one to expect there."""
    packet = {
        "dst": DESTINATION + chance.randrange(5),
        "dst_port": chance.choice([53, 9000]),
        "protocol": chance.choice([1, 6, 17]),
        "fragment": chance.choice([0, 0, 0, 5]),
        "flags": chance.choice([0, 0, 1]),
        "options": chance.randbytes(4 * chance.choice([0, 0, 0, chance.randrange(11)])),
        "payload": chance.randbytes(chance.choice([0, 30, 1400])),
    }
    state, piece = chance.choice(list(STATES)), chance.randrange(2)
    cells = sum(chance.randrange(3) << constant("CELL_BITS") * chance.choice([0, 0, 9, 31]) for _ in range(3))
    value = {"state": state, "piece": piece, "lane": chance.choice([0, 1, 127]), "cells": cells}
    op = chance.choice(["FOLD", "WRITE_LANE", "WRITE_LANE", "READ_LANE", "READ_TOTAL"])
    choices = [
        (6, [HOST, OTHER_HOST], shipped.host_frame(**packet)),
        (6, [LINK, OTHER_LINK], shipped.data_frame(*random_steps(chance), **packet)),
        (3, [LINK, OTHER_LINK], shipped.sync_frame(chance.choice([shipped.visit(state)] * 3 + [LINK]), **value)),
        (1, [HOST], shipped.arp_frame(packet["dst"], chance.choice([1, 1, 2]))),
        (2, [TICK, CPU], shipped.control_frame("TICK", pack("tick", state=state, peer=1, piece=piece))),
        (2, [TICK, CPU, LINK], shipped.control_frame(chance.choice(["PROBE", "HELLO", "SCHEDULE"]), pack("probe"))),
        (1, [CPU], shipped.request(op, writer=shipped.writer(value["lane"]), **value)),
    ]
    ((_, ports, frame),) = chance.choices(choices, [weight for weight, _, _ in choices])
    port = chance.choice(ports if chance.random() < 0.9 else [HOST, LINK, UNKNOWN, TICK, CPU])
    return port, damaged(chance, frame)


def without_clock(frame):
    """An answer carries the switch's clock, and so do a total and some notes."""
    op = header_size("ethernet")
    if frame[op - 2 : op] != constant("ETHERTYPE_CONTROL").to_bytes(2, "big") or frame[op] in range(1, 8):
        return frame
    (control, answer, value, rest) = shipped.dissect(frame, "control", "answer", "value")
    timed = {constant("OP_READ_NOTE"): {"cells": 0}, constant("OP_READ_TOTAL"): {"writer": 0}}.get(control["op"], {})
    return (
        frame[:op]
        + pack("control", **control)
        + pack("answer", **answer | {"clock": 0})
        + pack("value", **value | timed)
        + rest
    )


def registers(switch):
    """Of the notes, those of the sketches: a rate limit's holds a time."""
    places = [{"state": state, "piece": piece} for state in STATES for piece in range(2)]
    reads = [shipped.request("READ_TOTAL", **place) for place in places]
    reads += [shipped.request("READ_LANE", lane=lane, **place) for place in places for lane in (0, 1, 2, 127)]
    sketches = [place for place in places if STATES[place["state"]]["kind"] == "heavy-hitter"]
    reads += [shipped.request("READ_NOTE", lane=note, **place) for place in sketches for note in range(24)]
    # BMv2 drops what does not fit a queue of 64.
    answers = [answer for start in range(0, len(reads), 50) for answer in switch.ask(*reads[start : start + 50])]
    for _, total in answers[: len(places)]:
        # In place of a writer, a total comes with the switch's time.
        del total["writer"]
    return [(answer["lanes"], value) for answer, value in answers]


@pytest.mark.parametrize("seed", range(2))
def test_the_shipped_program(rigs, seed):
    switches = {rig: shipped.Switch(rig) for rig in rigs}
    for switch in switches.values():
        chance = random.Random(seed)
        for state, kind in STATES.items():
            switch.hold(state, **kind)
            switch.add_sync_route(state, 1, LINK, shipped.visit(state))
        for port in HOST, OTHER_HOST:
            switch.add_route(*random_steps(chance), port=port, dst_port=53)
            for dst in range(DESTINATION, DESTINATION + 4):
                switch.add_route(*random_steps(chance), port=port, dst=dst, action=("follow", "follow_shared")[dst % 2])
    ports = set()
    for _ in range(FRAMES):
        port, frame = random_arrival(chance)

        def outputs(rig, port=port, frame=frame):
            return {out: sorted(map(without_clock, sent)) for out, sent in rig.exchange(port, frame).items()}

        ports.update(agreed(rigs, outputs, f"{frame.hex()} on port {port}"))
    agreed(rigs, lambda rig: entities(rig, PROGRAM))
    held = agreed(rigs, lambda rig: registers(switches[rig]))
    # Agreement means little unless the frames got everywhere.
    assert ports == {HOST, OTHER_HOST, LINK, OTHER_LINK, TICK, CPU}
    assert {value["state"] for _, value in held if value["cells"]} == set(STATES)
    assert all(switch.counts(counter) for counter in ("began", "ended", "sent", "dropped", "alarms"))


def random_rule(chance, priority):
    action, parameters = chance.choice([("set", {"value": chance.getrandbits(64)}), ("add", {"value": 4095})])
    table = chance.choice(["exact_match", "prefix_match", "priority_match"])
    if table == "exact_match":
        key = {"a": chance.randrange(16), "summed": chance.randrange(2)}
        action, parameters = chance.choice([(action, parameters), ("stop", {}), ("choose", {"limit": 100})])
        return FEATURES.entry(table, key, action, **parameters)
    if table == "prefix_match":
        length = chance.randrange(5)
        prefix = {"a": (chance.getrandbits(length) << 32 - length, length)} if length else {}
        return FEATURES.entry(table, {"shape": chance.randrange(3), **prefix}, action, **parameters)
    mask = 1 << chance.randrange(32) | 1 << chance.randrange(32)
    key = {"a": (chance.getrandbits(32) & mask, mask), "odd": sorted(chance.sample(range(8192), 2)), "shape": 2}
    key = dict(chance.sample(list(key.items()), chance.randint(1, 3)))
    return FEATURES.entry(table, key, action, {"priority": priority, "metadata": b"mine"}, **parameters)


def random_feature_frame(chance):
    def number(bits):
        return chance.choice([0, 2**bits - 1, 2 ** (bits - 1), *(chance.getrandbits(bits) for _ in range(6))])

    frame = feature_frame(
        op=chance.choice([*range(22), 23, 6, 7, 8, 9]),
        a=number(32),
        b=number(32),
        s=number(16) - 2**15,
        t=number(16) - 2**15,
        shape=chance.choice([*range(8), 1, 2]),
        odd=number(13),
        port=chance.choice([1, 2, 3, 3, 9]),
        rest=chance.choice([chance.randbytes(chance.randrange(20)), bytes.fromhex("12340101ecca"), bytes(9)]),
    )
    return frame[:20] if chance.random() < 0.02 else frame


@pytest.mark.parametrize("seed", range(2))
def test_the_rest_of_v1model(rigs, seed):
    chance = random.Random(seed)
    for rig in rigs:
        rig.load(FEATURES)
        rig.client.write(INSERT, group(1, 1, 2, 2, CPU), group(2), session(1, 3, 4), session(2, CPU))
    rules = [random_rule(chance, priority) for priority in chance.sample(range(1, 1000), 150)]
    defaults = [FEATURES.entry(name, {}, "set", {"is_default_action": True}) for name in ("keyless", "exact_match")]
    changes = [(INSERT, rules[:100]), (MODIFY, rules[60:] + defaults), (DELETE, rules[::2]), (INSERT, rules[100:])]
    verdicts, ops = set(), set()
    for kind, batch in changes:
        verdicts.update(agreed(rigs, lambda rig, kind=kind, batch=batch: rig.client.verdicts(kind, *batch)))
        for _ in range(FRAMES // len(changes)):
            port, frame = chance.choice([1, 2, CPU]), random_feature_frame(chance)

            def outputs(rig, port=port, frame=frame):
                return {out: sorted(sent) for out, sent in rig.exchange(port, frame).items()}

            if agreed(rigs, outputs, f"{frame.hex()} on port {port}"):
                ops.add(frame[0])
    agreed(rigs, lambda rig: entities(rig, FEATURES))
    assert ops == {*range(20), 21, 23}
    assert verdicts >= {"OK", "ALREADY_EXISTS", "NOT_FOUND"}
