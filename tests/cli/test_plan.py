"""`p4replica plan`, as users run it."""

import json
import math
from itertools import combinations
from xml.etree import ElementTree

import pytest

from p4replica.api import load
from p4replica.cli.main import main
from p4replica.planner.model.plan_file import read_plan
from p4replica.reports.positions import layout


@pytest.fixture(autouse=True)
def _in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_json_is_all_that_is_printed_and_equals_the_saved_plan(capsys):
    assert main(["plan", "manhattan4", "--json", "--out", "plan.json"]) == 0
    document = json.loads(capsys.readouterr().out)
    assert document == read_plan("plan.json").to_json()
    assert document["load"]["data"] == sum(flow["demand"] * (len(flow["path"]) - 1) for flow in document["flows"])
    assert (document["status"], document["lower_bound"]) == ("optimal", document["load"]["total"])


def test_a_grid_is_shown_as_a_grid(capsys):
    assert main(["plan", "manhattan4", "--place", "count=s11, s6"]) == 0
    out = capsys.readouterr().out
    for part in (
        " s5 --[s6]-- s7 -- s8\n",
        "count on s6, s11",
        "one replica",
        "shortest paths",
        "estimates 2 replicas",
    ):
        assert part in out


def test_names_stay_text(tmp_path, capsys):
    names = ["[red]a[/x]", r"$\frac$", "<b>, &c"]
    links = [names[:2], names[1:]]
    (tmp_path / "odd.json").write_text(json.dumps({"topology": {"links": links}, "states": {"_$[b]$": {}}}))
    place = f'_$[b]$={names[0]},"{names[2]}"'
    assert main(["plan", "odd.json", "--draw", "plan.svg", "--place", place]) == 0
    assert f"_$[b]$ on {names[0]}, {names[2]}" in capsys.readouterr().out
    texts = list(ElementTree.parse("plan.svg").getroot().itertext())
    assert "2 replicas of _$[b]$, and sync routes" in texts
    assert set(names) <= set(texts)


@pytest.mark.parametrize(("name", "start"), [("plan.PNG", b"\x89PNG"), ("plan.pdf", b"%PDF")])
def test_pictures(tmp_path, name, start):
    assert main(["plan", "ring6", "--draw", name]) == 0
    assert (tmp_path / name).read_bytes().startswith(start)


@pytest.mark.parametrize("name", ["manhattan3", "line2", "ring6", "fattree4", "wattsstrogatz36"])
def test_no_two_switches_share_a_point(name):
    points = layout(load(name).network).values()
    assert all(0 <= value <= 1 for point in points for value in point)
    assert min(math.dist(a, b) for a, b in combinations(points, 2)) > 0.01


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--draw", "plan.gif"], "must end in .svg, .png, .pdf"),
        (["--out", "nowhere/plan.json"], "there is no folder nowhere"),
        (["--out", "."], "it is a folder"),
        (["--out", "mine.yaml"], "would overwrite the file of the scenario"),
        (["--place", "s1,s2"], "expected STATE=SWITCH"),
        (["--place", "count=s1", "--place", "count=s2"], "placed twice"),
        (["--time-limit", "inf"], "expected a number above 0"),
        (["--max-replicas", "0"], "at least 1"),
        (["--sync-rate", "nan"], "at least 0"),
    ],
)
def test_bad_flags_are_refused_before_solving(tmp_path, monkeypatch, capsys, flags, message):
    (tmp_path / "mine.yaml").write_text("topology: manhattan3\n")
    monkeypatch.delattr("p4replica.cli.plan.solve")
    assert main(["plan", "mine.yaml", *flags]) == 2
    printed = capsys.readouterr()
    assert (message in printed.err, printed.out) == (True, "")
    assert [path.name for path in tmp_path.iterdir()] == ["mine.yaml"]


def test_no_feasible_plan_exits_1(tmp_path, capsys):
    (tmp_path / "tight.yaml").write_text("topology: {links: [[a, b, 1]]}\nflows: [{src: a, dst: b, demand: 2}]\n")
    assert main(["plan", "tight.yaml"]) == 1
    assert "no plan fits the capacities" in capsys.readouterr().err
