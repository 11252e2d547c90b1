"""Who sends sync frames to whom while a plan changes, and when."""

import pytest

from p4replica.controller.core.migration.sync_schedule import peers_in, sync_timers_of, with_old_replicas
from p4replica.planner.routing.build_plan import route_shortest
from p4replica.topologies.load import load_scenario

LINE = ("s1", "s2", "s3", "s4")
SLOTS = {"s1": 5, "s2": 6, "s3": 7, "s4": 8}
THREE_STATES = {"a": ("s1", "s2"), "b": ("s2", "s3"), "c": ("s3", "s4")}


def plan_of(place, delay=None, **keys):
    states = {name: {"max_replicas": 4, **keys} for name in place}
    links = {"every_link": {"delay": delay}} if delay else {}
    return route_shortest(load_scenario({"topology": "line4", "states": states, **links}), place)


def paths(plan, state):
    return sorted(" ".join(route.path) for route in plan.sync if route.state == state)


def timers(plan, name):
    (state,) = (state for state in plan.scenario.states if state.name == name)
    return sync_timers_of(plan, state, SLOTS, unit_rate=20)


def test_each_state_has_its_own_peers_and_timers():
    plan = plan_of(THREE_STATES, kind="heavy-hitter", threshold=9, pieces=3, sync_rate=0.5, scheme="mesh")
    assert peers_in([plan], "b") == {"s2": ["s3"], "s3": ["s2"]}
    found = {
        switch: [(timer.slot, timer.pieces, timer.period, timer.phase) for timer in own]
        for switch, own in timers(plan, "b").items()
    }
    assert found == {"s2": [(6, 3, 0.1, None)], "s3": [(7, 3, 0.1, None)]}


@pytest.mark.parametrize("scheme", ["mesh", "tree"])
def test_a_state_without_sync_has_no_timers(scheme):
    assert timers(plan_of({"a": LINE}, sync_rate=0, scheme=scheme), "a") == {}


def test_the_old_replicas_of_a_mesh_sync_with_all_others_in_their_part_of_the_network():
    both = with_old_replicas(plan_of({"a": ("s1", "s2")}, scheme="mesh"), {"a": ("s2", "s3", "elsewhere")}, [])
    assert both.replicas == {"a": ("s1", "s2", "s3")}
    assert paths(both, "a") == ["s1 s2", "s1 s2 s3", "s2 s1", "s2 s3", "s3 s2", "s3 s2 s1"]


@pytest.mark.parametrize("scheme", ["mesh", "tree"])
def test_those_of_a_tree_hang_on_the_nearest_new_one(scheme):
    plan = plan_of({"a": ("s1", "s2"), "b": ("s1", "s2", "s3")}, scheme=scheme)
    both = with_old_replicas(plan, {"a": ("s3", "s4"), "b": ()}, ["a"])
    assert paths(both, "a") == ["s1 s2", "s2 s1", "s2 s3", "s2 s3 s4", "s3 s2", "s4 s3 s2"]
    assert paths(both, "b") == paths(plan, "b")


def test_a_state_that_leaves_its_tree_keeps_one_until_the_change_is_over():
    place = {"a": ("s1", "s2", "s3")}
    both = with_old_replicas(plan_of(place, scheme="mesh"), place, ["a"])
    assert paths(both, "a") == ["s1 s2", "s2 s1", "s2 s3", "s3 s2"]


@pytest.mark.parametrize(("scheme", "over_trees"), [("mesh", []), ("tree", ["b"])])
def test_without_old_replicas_the_plans_own_sync_starts_at_once(scheme, over_trees):
    plan = plan_of(THREE_STATES, scheme=scheme)
    assert with_old_replicas(plan, THREE_STATES, over_trees) is plan


@pytest.mark.parametrize(
    ("round_seconds", "delay", "step"),
    [(2, None, 0.025 / 2), (2, "75ms", 0.1 / 2), (0.05, None, 1 / 3), (500, None, 1 / 4096), (0.1, "50ms", 0.75)],
    ids=["a switch's time to merge", "and the link's", "a short round", "a long one", "beyond a round"],
)
def test_each_edge_of_a_tree_sends_a_step_after_the_one_behind_it(round_seconds, delay, step):
    plan = plan_of({"a": LINE}, delay, scheme="tree", sync_rate=1 / (20 * round_seconds))
    phases = [sorted(timer.phase for timer in timers(plan, "a")[switch]) for switch in LINE]
    inner = pytest.approx(sorted([step, 2 * step % 1]))
    assert phases == [[0], inner, inner, [0]]
