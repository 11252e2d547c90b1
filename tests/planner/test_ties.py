"""Tied states share their replicas, in optimal plans, under the user's limits, and in saved plans."""

import json
import random
from dataclasses import replace
from itertools import product

import pytest

from p4replica import api
from p4replica.errors import InputError, NoPlanError
from p4replica.planner.model.freshness import UnmetTargetError
from p4replica.planner.model.plan_file import read_plan, save_plan
from p4replica.planner.solve import solve
from p4replica.policy.policy import Policy
from p4replica.reports.plan import print_plan
from tests.planner.problems import _placements, random_scenario
from tests.planner.test_optima import assert_honest, routed_value, solve_patiently
from tests.planner.test_sync_optima import Enumeration, assert_lowest_rates, with_sync_terms

BAN = "if src in banned: drop()\nif dport == 22:\n  tries[src] += 1\n  if tries[src] > 5: banned.add(src)"


def ban_list(banned=None, tries=None, **keys):
    states = {"banned": {"kind": "set", **(banned or {})}, "tries": {"kind": "counts", **(tries or {})}}
    return api.load({"topology": "ring6", "states": states, "policy": BAN, "traffic": "all-pairs", **keys})


def tied_at_random(scenario, seed, timed):
    """Tie the first two states, each with a scheme and a rate or a target of its own."""
    chance = random.Random(seed)
    scenario = with_sync_terms(scenario, seed, timed)
    first, second, *others = scenario.states
    states = first, replace(second, allowed=None), *others
    if len(first.allowed or scenario.network.switches) < second.min_replicas:
        states = first, replace(second, allowed=None, min_replicas=1), *others
    policy = Policy("x0.apply()\nx1.apply()\nx0.apply()", states=tuple((state.name, "counter") for state in states))
    flows = []
    for flow in scenario.flows:
        others_come_last = chance.choice((True, False))
        chain = sorted(flow.states, key=lambda name: (name not in ("x0", "x1")) == others_come_last)
        flows.append(replace(flow, states=tuple(chain)))
    return replace(scenario, states=states, flows=tuple(flows), policy=policy)


class TiedEnumeration(Enumeration):
    """x0 and x1 have the same replicas, a flow uses one for both, and their sync between two takes one path."""

    def choices(self, routed):
        for placement in _placements(self.scenario):
            if set(placement["x0"]) != set(placement["x1"]):
                continue
            walks = [self.walks(self.merged(flow), placement, routed) for flow in self.scenario.flows if flow.demand]
            first, second, *others = (self.syncs(*each, routed) for each in enumerate(placement.values()))
            together = [one + other for one, other in product(first, second) if self.share_paths(one + other)]
            yield [*walks, together, *others]

    @staticmethod
    def merged(flow):
        return replace(flow, states=tuple(dict.fromkeys("x0" if name == "x1" else name for name in flow.states)))

    @staticmethod
    def share_paths(streams):
        return len({tuple(path) for _, path in streams}) == len({(path[0], path[-1]) for _, path in streams})


@pytest.mark.parametrize("seed", range(16))
def test_the_optimum_is_proven_whatever_the_schemes(seed):
    scenario = tied_at_random(random_scenario(seed, 6, flows=10, most=[4, 4]), seed, timed=False)
    (optimum,) = TiedEnumeration(scenario).best("total", routed=False)
    plan = solve_patiently(scenario)
    assert (plan.value, plan.status) == (pytest.approx(optimum), "optimal")
    assert_lowest_rates(plan)
    assert_honest(solve(scenario, solver="search"), optimum)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(8))
def test_beside_delays_and_a_third_state_the_optimum_is_found_and_bounds_hold(seed):
    scenario = tied_at_random(random_scenario(seed, 5, flows=10, most=[3, 3, 1]), seed, timed=seed % 2)
    best = TiedEnumeration(scenario).best("total", routed=False)
    if best is None:
        with pytest.raises(UnmetTargetError):
            solve(scenario)
        return
    for solver in "search", "ilp":
        plan = solve_patiently(scenario, solver=solver)
        assert plan.value == pytest.approx(best[0]), solver
        assert_honest(plan, best[0])
        assert_lowest_rates(plan)


@pytest.mark.slow
@pytest.mark.parametrize("objective", ["total", "congestion"])
@pytest.mark.parametrize("seed", range(6))
def test_within_capacities(seed, objective):
    scenario = random_scenario(seed, 4, flows=4, most=[3, 3], capacities=(3, 4, 6, None))
    scenario = tied_at_random(scenario, seed, timed=seed % 3 == 1)
    best = TiedEnumeration(scenario).best(objective, routed=True)
    if best is None:
        with pytest.raises((NoPlanError, UnmetTargetError)):
            solve_patiently(scenario, solver="ilp", objective=objective)
        return
    plan = solve_patiently(scenario, solver="ilp", objective=objective)
    assert routed_value(plan) == pytest.approx(best)
    assert_honest(plan, best[0])


def test_plan_says_which_are_tied_and_each_keeps_its_own_sync(capsys):
    plan = solve(
        ban_list({"scheme": "tree", "sync_rate": 0.1}, {"sync_rate": 0.2}), place={"tries": ("s1", "s3", "s5")}
    )
    document = plan.to_json()
    assert document["tied"] == [["banned", "tries"]]
    assert document["replicas"] == {"banned": ["s1", "s3", "s5"], "tries": ["s1", "s3", "s5"]}
    assert document["load"]["sync"] == pytest.approx(0.1 * 4 * 2 + 0.2 * 6 * 2)
    print_plan(plan)
    assert "banned and tries are tied" in capsys.readouterr().out


def test_the_limits_of_each_hold_for_both():
    plan = solve(ban_list({"allowed": ["s1", "s2", "s4"], "min_replicas": 2}, {"allowed": ["s4", "s5", "s2"]}))
    assert plan.replicas == dict.fromkeys(("banned", "tries"), ("s2", "s4"))
    assert len(solve(ban_list({"sync_rate": 0}, {"sync_rate": 0, "max_replicas": 2})).replicas["banned"]) == 2


@pytest.mark.parametrize(
    ("banned", "tries", "place", "words"),
    [
        ({"allowed": "s1"}, {"allowed": "s2"}, {}, "no switch is in the `allowed` of all"),
        ({"allowed": ["s1", "s2"], "min_replicas": 2}, {"allowed": ["s2", "s3"]}, {}, "leave only s2"),
        ({"min_replicas": 3}, {"max_replicas": 2}, {}, "min_replicas of 3, and 'tries' has a max_replicas of 2"),
        ({}, {}, {"banned": ("s1",), "tries": ("s2",)}, "puts 'banned' on s1 and 'tries' on s2"),
        ({}, {"allowed": "s2"}, {"banned": ("s1",)}, "'tries' is allowed only on s2"),
        ({}, {"min_replicas": 2}, {"banned": ("s1",)}, "'tries' has a min_replicas of 2"),
        ({}, {"max_replicas": 1}, {"banned": ("s1", "s2")}, "'tries' has a max_replicas of 1"),
    ],
)
def test_limits_that_leave_no_common_placement_are_an_error(banned, tries, place, words):
    with pytest.raises(InputError, match=f"'banned' and 'tries' are tied.*{words}"):
        solve(ban_list(banned, tries), place=place)


def test_a_reply_takes_the_states_that_are_tied_to_its_set_along():
    flows = [{"src": "h1", "dst": "h3", "demand": 2}, {"src": "h3", "dst": "h1"}]
    policy = "if src == h1: first.apply()\nif src == h3: other.apply()\n" + BAN
    states = {"first": {}, "other": {}, "banned": {"kind": "set"}, "tries": {"kind": "counts"}}
    scenario = api.load({"topology": "line3", "states": states, "policy": policy, "flows": flows})
    plan = solve(scenario, place={"first": ("s3",), "other": ("s1",), "banned": ("s1", "s3")})
    assert [route.via for route in plan.flows] == [("s3", "s3", "s3"), ("s1", "s3", "s3")]


def test_a_saved_plan_keeps_its_ties_and_is_refused_if_it_parts_them(tmp_path):
    path = tmp_path / "plan.json"
    plan = solve(ban_list(tries={"staleness": 30}), place={"banned": ("s1", "s4")})
    save_plan(plan, path)
    assert read_plan(path) == plan
    document = json.loads(path.read_text())
    document["routes"][2] = {"via": ["s1", "s4"], "path": ["s1", "s2", "s3", "s4"]}
    path.write_text(json.dumps(document))
    with pytest.raises(InputError, match="flow 3 uses states that are tied on both s1 and s4"):
        read_plan(path)
