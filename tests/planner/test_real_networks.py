"""Link costs, allowed switches and least replicas, as users meet them: files, flags, reports and saved plans."""

import argparse
import json
from dataclasses import replace
from itertools import combinations

import pytest
from matplotlib.figure import Figure

from p4replica import api
from p4replica.cli.controller_options import add_plan_arguments
from p4replica.cli.interactive_job import controller_words
from p4replica.cli.main import main
from p4replica.errors import InputError, NoPlanError
from p4replica.planner.baselines import Baselines, Delay, Delays, baselines
from p4replica.planner.model.plan import Cost
from p4replica.planner.model.plan_file import read_plan, save_plan
from p4replica.planner.model.validate import InvalidPlanError, validate
from p4replica.planner.routing.pairing import route_via
from p4replica.reports.drawing import draw_plan
from p4replica.topologies.documents import scenario_to_document
from tests.planner.problems import scenario_of

LINKS = [("uk", "is", 9), ("is", "dk", 10), ("uk", "nl", 2), ("nl", "de", 2), ("de", "dk", 3)]
NORTH = {
    "topology": {"links": [{"ends": [a, b], "delay": f"{delay}ms"} for a, b, delay in LINKS]},
    "states": {"count": {"min_replicas": 2, "allowed": ["uk", "dk"]}},
    "flows": [{"src": "uk", "dst": "dk", "demand": 3}, {"src": "nl", "dst": "de", "demand": 1}],
}


def test_sync_goes_round_by_delay_and_load_stays_in_hops():
    by_hops, by_delay = api.plan(NORTH), api.plan(NORTH, link_cost="delay")
    assert {route.path[1] for route in by_hops.sync} == {"is"}
    assert (by_hops.cost, by_hops.load.total) == (Cost(9, 2, 11), 11)
    assert {route.path for route in by_delay.sync} == {("uk", "nl", "de", "dk"), ("dk", "de", "nl", "uk")}
    assert (by_delay.cost, by_delay.lower_bound, by_delay.load.total) == (Cost(27, 7, 34), 34, 15)
    assert baselines(by_delay) == Baselines(27, 23, Delays(Delay(6.75, 7), Delay(6.75, 7), Delay(5.75, 7)))
    assert baselines(by_hops).delays.plan.worst == 19


def test_flags_reach_the_json_and_the_saved_plan(tmp_path, capsys):
    (tmp_path / "north.json").write_text(json.dumps(NORTH))
    command = ["plan", str(tmp_path / "north.json"), "--link-cost", "delay", "--allowed", "is, nl", "--allowed", "de"]
    assert main([*command, "--min-replicas", "3", "--json", "--out", str(tmp_path / "plan.json")]) == 0
    document = json.loads(capsys.readouterr().out)
    assert (document["link_cost"], document["cost"]) == ("delay", {"data": 23, "sync": 26, "total": 49})
    assert document == read_plan(tmp_path / "plan.json").to_json()
    assert main(["emulate", "--plan", str(tmp_path / "plan.json"), "--link-cost", "hops"]) == 2
    assert "does not go with --link-cost" in capsys.readouterr().err


def test_the_report_gives_delays_and_names_a_single_point_of_loss(tmp_path, capsys):
    (tmp_path / "north.json").write_text(json.dumps({**NORTH, "link_cost": "delay"}))
    assert main(["plan", str(tmp_path / "north.json")]) == 0
    lines = [" ".join(line.split()) for line in capsys.readouterr().out.splitlines()]
    assert {"cost by delay 34 data 27 + sync 7", "this plan 6.75 7", "shortest paths 5.75 7"} <= set(lines)
    assert not any("single point" in line for line in lines)
    assert main(["plan", str(tmp_path / "north.json"), "--min-replicas", "1"]) == 0
    assert "count is lost if uk fails: a single point of loss" in capsys.readouterr().out


def test_unset_keys_stay_out_of_the_document():
    document = scenario_to_document(api.load("line3", link_cost="hops", min_replicas=1))
    assert (set(document), set(document["states"]["count"])) == (
        {"topology", "states", "flows"},
        {"kind", "max_replicas", "sync_rate"},
    )


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ({"link_cost": "weight"}, "the link uk – is has no weight"),
        ({"link_cost": "dealy"}, "did you mean 'delay'"),
        ({"min_replicas": 3}, "min_replicas of 3, and it is allowed on only 2 switches"),
        ({"max_replicas": 1}, "min_replicas of 2, above its max_replicas of 1"),
        ({"min_replicas": 0}, "at least 1"),
        ({"allowed": ["uk", "dkk"]}, "'dkk', which is no switch of scenario; did you mean 'dk'"),
        ({"allowed": []}, "no switch is allowed"),
        ({"place": {"count": ["uk", "nl"]}}, "on 'nl': it is allowed only on uk, dk"),
        ({"place": {"count": ["uk"]}}, "its min_replicas is 2"),
        ({"solver": "pmr"}, "knows no allowed switches"),
    ],
)
def test_what_cannot_be_met_is_refused(flags, message):
    with pytest.raises(InputError, match=message):
        api.plan(NORTH, **flags)


@pytest.mark.parametrize(
    ("change", "message"),
    [({"allowed": ("uk", "nl")}, "'dk', where it is not allowed"), ({"min_replicas": 3}, "not 3 to 4")],
)
def test_the_validator_holds_a_plan_to_its_states(tmp_path, change, message):
    plan = api.plan(NORTH)
    broken = replace(plan, scenario=replace(plan.scenario, states=(replace(plan.scenario.states[0], **change),)))
    with pytest.raises(InvalidPlanError, match=message):
        validate(broken)
    save_plan(broken, tmp_path / "plan.json")
    with pytest.raises(InputError):
        read_plan(tmp_path / "plan.json")


def test_flows_can_be_sent_through_given_replicas():
    plan = api.plan(NORTH, link_cost="delay")
    assert route_via(plan, [route.via for route in plan.flows]) == plan
    moved = route_via(plan, [("dk",), ("dk",)])
    assert [(route.via, route.path) for route in moved.flows] == [
        (("dk",), ("uk", "nl", "de", "dk")),
        (("dk",), ("nl", "de", "dk", "de")),
    ]
    assert (moved.cost.total, moved.lower_bound, moved.status) == (36, 34, "feasible")


def test_given_replicas_are_reached_within_the_capacities():
    links = [("a", "b", 1.5), ("a", "c", 1), ("c", "b", 1)]
    plan = api.plan(scenario_of(links, [("a", "a", 1)] * 3), place={"count": ["a", "b"]})
    assert route_via(plan, [("b",), ("b",), ("a",)]).load.data == 6
    with pytest.raises(NoPlanError, match="fit the capacities"):
        route_via(plan, [("b",)] * 3)


@pytest.mark.parametrize("name", ["Geant2012.gml", "crowded"])
@pytest.mark.slow
def test_no_label_covers_another(request, tmp_path, monkeypatch, name):
    if name == "crowded":
        positions = {f"town {number}": [number % 4, number // 4] for number in range(12)} | {"far": [90, 40]}
        source = {
            "topology": {"links": list(zip(positions, list(positions)[1:], strict=False)), "positions": positions}
        }
    else:
        source = request.getfixturevalue("shared") / "networks" / name
    plan, figures, save = api.plan(source, traffic="all-pairs"), [], Figure.savefig
    monkeypatch.setattr(Figure, "savefig", lambda figure, *a, **k: (figures.append(figure), save(figure, *a, **k)))
    draw_plan(plan, tmp_path / "plan.png")
    figures[0].draw_without_rendering()
    texts, network = figures[0].axes[0].texts, plan.scenario.network
    assert len(texts) == len(network.switches) + len(network.links)
    boxes = [text.get_bbox_patch().get_window_extent() for text in texts]
    assert not any(one.overlaps(other) for one, other in combinations(boxes, 2))


def test_the_command_for_another_terminal_repeats_the_allowed_switches():
    parser = argparse.ArgumentParser()
    add_plan_arguments(parser)
    first = parser.parse_args(["ring4", "--allowed", 's1,"a,b"', "--allowed", "s3"])
    assert parser.parse_args(controller_words(first)[2:]).allowed == ["s1", "a,b", "s3"]
