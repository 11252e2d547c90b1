"""Plans for what a failure leaves keep to link costs, allowed switches and least replicas."""

import pytest

from p4replica.api import load
from p4replica.controller.core.config.settings import Solving
from p4replica.controller.core.replanning.failures import joined, plan_parts, working_parts
from p4replica.controller.core.tables.limits import most_replicas


def after_losing(scenario, lost, place=None, strangers=()):
    solving, network = Solving(place=place), scenario.network
    links = [*((link.a, link.b) for link in network.links), *strangers]
    parts = working_parts(network, set(network.switches) - set(lost), links, network.hosts)
    plans, warnings = plan_parts(solving(scenario), parts, solving)
    return joined(plans), warnings


def test_both_are_kept_where_they_can_be():
    plan, warnings = after_losing(load("manhattan3", allowed=["s1", "s2", "s9"], min_replicas=2, sync_rate=9), ["s2"])
    assert (plan.replicas, warnings) == ({"count": ("s1", "s9")}, [])


def test_a_placement_that_loses_a_switch_is_filled_up():
    scenario = load("ring6", allowed=["s1", "s3", "s4", "s5"], min_replicas=2)
    plan, warnings = after_losing(scenario, ["s1"], place={"count": ("s1", "s3")})
    assert (plan.replicas, warnings) == ({"count": ("s3", "s4")}, [])


def test_each_part_warns_of_what_it_cannot_keep():
    plan, warnings = after_losing(load("line6", allowed=["s1", "s4"], min_replicas=2), ["s4"])
    assert plan.replicas == {"count": ("s1", "s5", "s6")}
    assert warnings == [
        "count has a min_replicas of 2, and the part with s1, s2, s3 has room for 1",
        "count is allowed on no switch of the part with s5, s6: placing it on others, to keep hosts connected",
    ]


def test_delays_from_a_map_outlive_a_failure_and_an_unknown_link_costs_the_most():
    coordinates = {name: {"lat": 0, "lon": lon} for name, lon in {"a": 0, "b": 1, "c": 2, "d": 5}.items()}
    topology = {"links": [["a", "b"], ["b", "c"], ["c", "d"]], "coordinates": coordinates}
    scenario = load({"topology": topology, "flows": [{"src": "a", "dst": "d"}]}, link_cost="delay")
    plan, _ = after_losing(scenario, ["c"], strangers=[("b", "d")])
    # A degree of the equator takes 0.556 ms.
    assert round(plan.to_json()["cost"]["total"] / 0.556, 2) == 1 + 3


def plans_after_cuts(scenario, cuts, place):
    solving, network = Solving(place={"count": place}), scenario.network
    links = [(link.a, link.b) for link in network.links if {link.a, link.b} not in cuts]
    return plan_parts(solving(scenario), working_parts(network, network.switches, links, network.hosts), solving)


def test_a_target_is_kept_on_a_detour_and_missed_with_a_warning():
    cut, place = [{"s1", "s2"}], ("s1", "s2")
    [plan], warnings = plans_after_cuts(load("ring6", staleness=0.1, link="delay=10ms"), cut, place)
    assert (plan.scenario.states[0].sync_rate, warnings) == (pytest.approx(1), [])
    [plan], warnings = plans_after_cuts(load("ring6", staleness=0.035, link="delay=10ms"), cut, place)
    assert (plan.scenario.states[0].sync_rate, plan.scenario.states[0].staleness) == (pytest.approx(2), 0.035)
    assert warnings == [
        "count has a target of 0.035 s, and in the part with s1, s2, s3 and 3 more it may be 0.075 s stale"
    ]


def test_all_parts_have_the_same_scheme_and_rate():
    scenario = load({"topology": "line8", "states": {"count": {"error": 22.4}}}, link="delay=10ms")
    plans, warnings = plans_after_cuts(scenario, [{"s5", "s6"}], ("s1", "s2", "s3", "s4", "s5", "s6", "s7"))
    [[one], [other]] = (plan.scenario.states for plan in plans)
    # The target is 0.14 s by the whole network's traffic, and the longer part's links take 0.04 s of it.
    assert (one.sync_rate, one.over_tree, one.error, one.scheme, warnings) == (pytest.approx(1), True, 22.4, None, [])
    assert (other.sync_rate, other.over_tree) == (one.sync_rate, True)


def test_the_parts_together_have_no_more_replicas_than_switches_can_run():
    states = {"count": {"kind": "counts", "size": 1020, "sync_rate": 0}}
    scenario = load({"topology": "line12", "states": states, "policy": "count[src] += 1"})
    scenario = load(scenario, min_replicas=most_replicas(scenario.states[0]), max_replicas=12)
    plan, _ = after_losing(scenario, ["s6"])
    assert len(plan.replicas["count"]) <= most_replicas(scenario.states[0]) < most_replicas()


def tied(**states):
    policy = "a.apply()\nb.apply()\na.apply()"
    return load({"topology": "line6", "states": states, "policy": policy, "traffic": "all-pairs"})


def test_tied_states_stay_together_in_each_part_also_where_they_share_no_allowed_switch():
    plan, warnings = after_losing(tied(a={"allowed": ["s2", "s5"]}, b={"allowed": ["s2", "s6"]}), ["s4"])
    assert plan.replicas["a"] == plan.replicas["b"]
    assert [switch for switch in plan.replicas["a"] if switch < "s4"] == ["s2"]
    assert len(warnings) == 2


def test_what_is_left_of_the_placement_of_one_tied_state_holds_for_all():
    scenario = tied(a={}, b={"min_replicas": 2})
    plan, _ = after_losing(scenario, ["s6"], place={"a": ("s1", "s6")})
    assert plan.replicas == {"a": ("s1", "s2"), "b": ("s1", "s2")}
