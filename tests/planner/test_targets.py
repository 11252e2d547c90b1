"""Freshness targets and schemes, as users meet them: files, flags, reports, saved plans and other unit rates."""

import json
from dataclasses import replace

import pytest

from p4replica import api
from p4replica.cli.main import main
from p4replica.controller.core.config.settings import Settings
from p4replica.controller.core.replanning.adoption import fingerprint
from p4replica.controller.core.replanning.intents import Intent, Proposals
from p4replica.emulation.network.layout import lay_out
from p4replica.emulation.traffic.run_length import choose_offer
from p4replica.errors import InfeasibleError, InputError
from p4replica.planner.model.freshness import promised_staleness, target_seconds
from p4replica.planner.model.plan_file import read_plan, save_plan
from p4replica.planner.model.validate import InvalidPlanError, validate
from p4replica.planner.retiming import overload, retimed
from p4replica.planner.solve import solve

ENDS = {"count": ["s1", "s2", "s3", "s4"]}


def line(state, **more):
    return {"topology": "line4", "states": {"count": state}, "flows": [{"src": "s1", "dst": "s4", "demand": 2}], **more}


def chosen(plan):
    return plan.to_json()["states"]["count"]


@pytest.mark.parametrize(
    ("state", "more", "rate", "scheme"),
    [
        ({"staleness": 0.1, "scheme": "mesh"}, {}, 0.5, "mesh"),
        ({"staleness": "100ms"}, {}, 1, "tree"),
        ({"staleness": 0.1}, {"unit_rate": 50}, 0.4, "tree"),
        ({"staleness": 0.13}, {"every_link": {"delay": "10ms"}}, 1, "tree"),
        ({"staleness": 0.13, "scheme": "mesh"}, {"every_link": {"delay": "10ms"}}, 0.5, "mesh"),
        ({"staleness": 0.1, "kind": "heavy-hitter", "threshold": 9, "pieces": 3}, {}, 3, "tree"),
        ({"error": 8, "scheme": "mesh"}, {}, 0.25, "mesh"),
        ({"sync_rate": 0.3, "scheme": "auto"}, {}, 0.3, "tree"),
        ({"sync_rate": 0.3}, {}, 0.3, "mesh"),
    ],
)
def test_the_lowest_rate_is_chosen_and_saved(tmp_path, state, more, rate, scheme):
    plan = api.plan(line(state, **more), place=ENDS)
    assert chosen(plan) == {"sync_rate": pytest.approx(rate), "scheme": scheme}
    assert plan.load.sync == pytest.approx(rate * (6 if scheme == "tree" else 20))
    save_plan(plan, tmp_path / "plan.json")
    assert read_plan(tmp_path / "plan.json") == plan
    assert solve(plan.scenario, place=plan.replicas).scenario == plan.scenario
    assert fingerprint(plan.scenario, ENDS) == fingerprint(api.load(line(state, **more)), ENDS)


def test_sync_takes_a_longer_way_where_only_that_is_quick_enough():
    links = [{"ends": list(ends), "delay": f"{delay}ms"} for ends, delay in {"ab": 90, "ac": 5, "cb": 5}.items()]
    plan = api.plan({"topology": {"links": links}}, staleness=0.06, place={"count": ["a", "b"]})
    assert ({route.path[1] for route in plan.sync}, chosen(plan)["sync_rate"]) == ({"c"}, pytest.approx(1))


@pytest.mark.slow
def test_the_tree_beats_the_mesh_on_a_large_grid():
    mesh = api.plan("manhattan11", staleness=0.1, max_replicas=32, scheme="mesh", solver="exact", time_limit=250)
    tree = api.plan("manhattan11", staleness=0.1, max_replicas=32, solver="search", time_limit=250)
    assert (mesh.status, chosen(tree)) == ("optimal", {"sync_rate": 1, "scheme": "tree"})
    assert tree.lower_bound <= tree.value <= 0.94 * mesh.value


@pytest.mark.parametrize(
    ("state", "flags", "message"),
    [
        ({"staleness": 0}, {}, "staleness: expected a number above 0"),
        ({"staleness": "soon"}, {}, "staleness: expected a number"),
        ({"error": -1}, {}, "error: expected a number above 0"),
        ({"scheme": "trie"}, {}, "did you mean 'tree'"),
        ({"staleness": 1, "sync_rate": 1}, {}, "does not go with a sync_rate"),
        ({"staleness": 1, "error": 1}, {}, "does not go with a staleness"),
        ({}, {"staleness": 1, "sync_rate": 1}, "--staleness: .* does not go with"),
        ({"scheme": "tree"}, {"solver": "pmr"}, "knows no scheme but the mesh"),
        ({"staleness": 0.03}, {"place": ENDS}, "least that can be met is just over 0.03 s"),
        ({"staleness": 0.015, "min_replicas": 3}, {}, "the closest 3 replicas, so .* just over 0.02 s"),
        ({"error": 1}, {"place": ENDS}, "just over 1.2 packets"),
    ],
)
def test_what_cannot_be_is_refused(state, flags, message):
    with pytest.raises(InputError, match=message):
        api.plan(line(state), link="delay=10ms", **flags)


def test_a_target_that_the_capacities_rule_out_names_the_least_that_fits():
    source = {"topology": {"links": [["a", "b", 1.25]]}, "states": {"count": {"staleness": 0.1, "min_replicas": 2}}}
    with pytest.raises(InfeasibleError, match=r"'count' has a staleness of 0\.2 s"):
        api.plan(source)


def test_one_replica_meets_any_target():
    plan = api.plan("manhattan3", staleness=0.001, link="delay=10ms")
    assert (len(plan.replicas["count"]), plan.status) == (1, "optimal")


def test_a_flag_replaces_the_files_rate_or_target():
    assert api.load(line({"sync_rate": 3}), staleness=0.2).states == api.load(line({"staleness": 0.2})).states
    assert api.load(line({"error": 3}), sync_rate=2).states == api.load(line({"sync_rate": 2})).states


def test_the_report_and_the_drawing_show_the_choice(tmp_path, capsys):
    command = ["plan", "line4", "--staleness", "0.13", "--link", "delay=10ms", "--place", "count=s1,s2,s3,s4"]
    assert main([*command, "--draw", str(tmp_path / "plan.svg")]) == 0
    report = " ".join(capsys.readouterr().out.split())
    assert "sync rate 1, over a tree" in report
    assert "count is at most 0.13 s behind at a unit rate of 20, of which 30 ms on links" in report
    assert "and their sync tree" in (tmp_path / "plan.svg").read_text()
    assert main([*command, "--scheme", "mesh", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["states"]["count"]["scheme"] == "mesh"


def test_a_rate_that_misses_the_target_is_not_valid():
    plan = api.plan(line({"staleness": 0.1}), place=ENDS)
    slow = replace(plan.scenario, states=(replace(plan.scenario.states[0], sync_rate=0.5),))
    with pytest.raises(InvalidPlanError, match=r"may be 0\.2 s stale"):
        validate(replace(plan, scenario=slow, status="feasible", lower_bound=0))


@pytest.mark.parametrize("unit_rate", [None, 3, 20, 70])
@pytest.mark.parametrize("target", [{"staleness": 0.13}, {"error": 11}])
def test_a_run_at_any_unit_rate_keeps_the_target_in_whole_frames(target, unit_rate):
    plan = api.plan({"topology": "manhattan6", "states": {"count": target}}, place={"count": ["s1", "s2", "s8", "s9"]})
    offer = choose_offer(plan, 2, unit_rate)
    run, [state] = offer.plan, offer.plan.scenario.states
    validate(run)
    assert 0.95 <= promised_staleness(run, state, offer.unit_rate) / target_seconds(run.scenario, state) <= 1 + 1e-9
    assert offer.load.sync == pytest.approx(run.load.sync)
    assert retimed(run, offer.unit_rate) is run


def test_a_saved_plan_on_slower_links_gets_a_higher_rate_or_an_error():
    plan = api.plan(line({"staleness": 0.06}), place=ENDS)

    def on_links(delay):
        return retimed(replace(plan, scenario=api.load(plan.scenario, link={"delay": delay})), 20)

    assert chosen(on_links("10ms"))["sync_rate"] == pytest.approx(2 * chosen(plan)["sync_rate"])
    with pytest.raises(InputError, match=r"just over 0\.09 s"):
        on_links("30ms")


def test_a_raised_rate_that_overloads_a_link_is_named():
    source = {"topology": {"links": [["a", "b", 2]]}, "states": {"count": {"staleness": 0.1, "min_replicas": 2}}}
    plan = api.plan(source)
    assert overload(retimed(plan, 10)) is None
    assert "carries 3, over its capacity of 2" in overload(retimed(plan, 5))


def test_a_reload_plans_for_the_controllers_unit_rate():
    scenario = api.load(line({"staleness": 0.1, "min_replicas": 2}))
    plan, settings = retimed(solve(scenario), 5), Settings(unit_rate=5, reload=lambda: scenario)
    propose = Proposals(settings, lay_out(scenario.network).switches, scenario)
    running = Intent(plan.scenario, plan, settings.solving, "start")
    assert chosen(propose.reload().plan) == chosen(plan) == {"sync_rate": 2, "scheme": "mesh"}
    assert propose.reload(unless_as=running) is running
