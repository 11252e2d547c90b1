"""A map in the compiled program: what it holds, which write wins, and what it does when it is full."""

import random

import pytest

from bench.fabric import ADDRESSES
from p4replica.controller.core.migration.readings import keys_held, reading, reading_requests
from tests.policy.packets import UDP, packet, whole

DELETE = 0
ASSIGNING = "if dport == 0:\n    del kept[sport]\nelse:\n    kept[sport] = dport"
BOTH_ENDS = {"kept": ("s1", "s3")}


def load(fabric, place=None, policy=ASSIGNING, **keys):
    return fabric.load(place, states={"kept": {"kind": "map", "max_replicas": 3, **keys}}, policy=policy)


def write(fabric, key, value, at="s1"):
    """Both hosts of a pair use the same replica, so each end has a pair of its own."""
    source, destination = {"s1": ("h1", "h2"), "s3": ("h3", "h4")}[at]
    assert fabric.send(source, whole(packet(source, destination, UDP, key, value))) == [destination]


def keys_and_fill(fabric):
    (state,) = fabric.scenario.states
    answers = fabric.ask("s2", reading_requests(state, fabric.deployment.slots["kept"]["s2"]))
    return reading(state, answers), keys_held(state, answers)


def test_it_holds_the_last_value_of_each_key(fabric):
    load(fabric, size=60)
    chance = random.Random(0)
    due = {}
    for _ in range(300):
        key = chance.randrange(60)
        due[key] = chance.choice([DELETE, 1, 65535, chance.randrange(1000)])
        write(fabric, key, due[key])
    assert [fabric.read("kept", key)[0] for key in range(70)] == [due.get(key, 0) for key in range(70)]
    with_value = sum(map(bool, due.values()))
    assert keys_and_fill(fabric) == (with_value, with_value)


def test_it_is_given_and_compared_with_fields(fabric):
    policy = "if kept[dport] == 0:\n    kept[dport] = src\nelif src != kept[dport]:\n    drop()"
    load(fabric, policy=policy)
    senders = ["h1", "h2", "h1"]
    assert [fabric.send(host, whole(packet(host, "h3", UDP, 1, 80))) for host in senders] == [["h3"], [], ["h3"]]
    assert fabric.read("kept", 80) == [ADDRESSES["h1"]]


@pytest.mark.parametrize("scheme", ["mesh", "tree"])
@pytest.mark.parametrize(("first", "second"), [(5, 3), (3, 5), (5, DELETE), (DELETE, 5)])
def test_the_later_write_wins_at_both_replicas(fabric, scheme, first, second):
    load(fabric, BOTH_ENDS, size=7, scheme=scheme)
    for key, (earlier, later) in enumerate([("s1", "s3"), ("s3", "s1")]):
        write(fabric, key, first, earlier)
        write(fabric, key, second, later)
    assert [fabric.read("kept", key) for key in range(2)] == [[first, second], [second, first]]
    fabric.sync("kept")
    assert [fabric.read("kept", key) for key in range(2)] == [[second, second]] * 2


def test_full_pieces_merge_whole(fabric):
    load(fabric, BOTH_ENDS, size=7)
    for key in range(19):
        write(fabric, key, 1, "s1")
    for key in range(0, 19, 2):
        write(fabric, key, 2, "s3")
    fabric.sync("kept")
    assert [fabric.read("kept", key) for key in range(19)] == [[2 - key % 2] * 2 for key in range(19)]


def test_a_full_map_refuses_new_keys_and_keeps_its_own(fabric):
    load(fabric, size=7)
    for key in range(100):
        write(fabric, key, 1)
    write(fabric, 3, 2)
    assert [fabric.read("kept", key)[0] for key in range(100)] == [1, 1, 1, 2] + [1] * 15 + [0] * 81
    keys, offered = keys_and_fill(fabric)
    assert keys == 19
    assert 50 < offered < 200


def test_deleted_keys_make_room(fabric):
    load(fabric, size=7)
    write(fabric, 1000, 9)
    for key in range(60):
        write(fabric, key, 1)
        assert fabric.read("kept", key) == [1]
        write(fabric, key, DELETE)
        write(fabric, 500 + key, DELETE)
    assert fabric.read("kept", 1000) == [9]
    assert keys_and_fill(fabric) == (1, 1)


def test_a_value_lasts_one_to_two_windows_and_a_deletion_hides_it(fabric):
    load(fabric, window=5)
    write(fabric, 1, 7)
    write(fabric, 2, 7)
    fabric.clock.run(4.9)
    assert [fabric.read("kept", key) for key in (1, 2)] == [[7], [7]]
    write(fabric, 2, DELETE)
    write(fabric, 3, 7)
    assert fabric.read("kept", 2) == [0]
    fabric.clock.run(4.9)
    assert [fabric.read("kept", key) for key in (2, 3)] == [[0], [7]]
    fabric.clock.run(0.3)
    assert fabric.read("kept", 1) == [0]


def test_a_move_merges_what_sync_has_not_brought(fabric):
    load(fabric, BOTH_ENDS, size=7)
    write(fabric, 1, 5, "s1")
    write(fabric, 1, 4, "s3")
    write(fabric, 2, 5, "s3")
    write(fabric, 2, DELETE, "s1")
    write(fabric, 3, 6, "s1")
    load(fabric, size=7)
    assert [fabric.read("kept", key) for key in (1, 2, 3)] == [[4], [0], [6]]
