import random

from p4replica.controller.core.lanes import Holding, assign_lanes, assign_slots, identity_of
from p4replica.topologies.model import State


def holding(switch, lane):
    return Holding(switch, 0, 1, lane)


def test_no_lane_ever_has_two_writers_and_few_are_used():
    chance, running, used = random.Random(1), {}, set()
    for _ in range(500):
        wanted = {f"s{number}": number for number in chance.sample(range(200), chance.randint(1, 8))}
        lanes = assign_lanes(wanted, [holding(*pair) for pair in running.items()], [], used, all_seen=True)
        both = {**running, **lanes}
        assert len(set(both.values())) == len(both)
        assert all(lanes[switch] == running[switch] for switch in lanes.keys() & running.keys())
        running, used = lanes, used | set(lanes.values())
    assert len(used) <= 16


def test_the_lane_of_a_switch_out_of_reach_is_given_away_last():
    assert assign_lanes({"new": 0}, [], [holding("gone", 0)], {0, 5}, all_seen=True) == {"new": 5}
    others = [holding(f"s{lane}", lane) for lane in range(1, 64)]
    assert assign_lanes({"new": 0}, others, [holding("gone", 0)], {0}, all_seen=True) == {"new": 0}


def test_no_used_lane_is_taken_while_some_switch_is_unseen():
    assert assign_lanes({"new": 0}, [], [], {0, 1}, all_seen=False) == {"new": 2}


def test_two_replicas_found_on_one_lane_are_parted():
    lanes = assign_lanes({"a": 0, "b": 1}, [holding("a", 4), holding("b", 4)], [], {4}, all_seen=True)
    assert lanes["a"] == 4 != lanes["b"]


def test_a_state_keeps_its_slot_and_a_new_one_avoids_a_draining_one():
    running = [Holding("s1", 1, identity_of(State("kept")), 0), Holding("s1", 0, identity_of(State("leaving")), 0)]
    assert assign_slots([State("new"), State("kept")], running) == {"new": 2, "kept": 1}
