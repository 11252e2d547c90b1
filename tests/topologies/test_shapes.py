"""Which rate, delay and loss each link is emulated with."""

from pathlib import Path

import pytest

import p4replica
from p4replica import Shape
from p4replica.controller.core.replanning.adoption import fingerprint
from p4replica.topologies.documents import scenario_from_document, scenario_to_document
from p4replica.topologies.load import load_scenario
from p4replica.topologies.shapes import left_out

FIXTURES = Path(__file__).with_name("fixtures")
TABLE = "source target bw delay\na b 10 5\nb c 20 7\n"


def shapes(source, **flags):
    return [link.shape for link in load_scenario(source, **flags).network.links]


def written(*links, **keys):
    return {"topology": {"links": list(links)}, **keys}


def test_a_link_takes_its_own_values_then_the_flags_then_the_scenarios():
    own = {"ends": ["a", "b"], "bw": 10, "delay": "5ms", "loss": 0, "capacity": 3, "weight": 2}
    scenario = written(own, {"ends": ["b", "c"], "bw": "1Gbps"}, ["c", "d"], every_link={"delay": "9ms", "loss": "1%"})
    assert shapes(scenario) == [Shape(10, 5, 0), Shape(1000, 9, 1), Shape(None, 9, 1)]
    assert shapes(scenario, link="bw=4, delay=250us") == [Shape(10, 5, 0), Shape(1000, 0.25, 1), Shape(4, 0.25, 1)]
    assert [link.capacity for link in load_scenario(scenario, link={"bw": 4}).network.links] == [3, None, None]


def test_a_files_own_figures_apply_only_with_shape_and_never_bind_the_plan(write):
    path = write("net.txt", TABLE)
    assert shapes(path) == shapes(path, use_capacities=True) == [Shape(), Shape()]
    assert left_out(load_scenario(path).network) == ["speeds", "delays"]
    assert left_out(load_scenario(path, link="delay=1ms").network) == ["speeds"]
    network = load_scenario(path, shape=True, link="bw=1,loss=2").network
    assert [(link.shape, link.capacity) for link in network.links] == [(Shape(10, 5, 2), None), (Shape(20, 7, 2), None)]
    assert left_out(network) == []


def test_the_planner_keeps_a_files_delays_under_the_flag(write):
    links = load_scenario(write("net.txt", "source target delay\na b 5\nb c\n"), link="delay=2ms").network.links
    assert [(link.delay, link.shape.delay) for link in links] == [(5, 2), (2, 2)]


@pytest.mark.parametrize(
    ("name", "text", "bw"),
    [
        ("net.csv", "source,target,Bandwidth (Gbps)\na,b,10\nb,c,5Mbps\n", [10_000, 5]),
        ("net.csv", "source,target,speed_kbit\na,b,64\nb,c,0\n", [0.064, None]),
        ("net.graph", "NODES 2\nl x y\na 0 0\nb 0 0\n\nEDGES 1\nl s d w bw d\ne 0 1 1 9953280 1913\n", [9953.28]),
        (
            "net.gml",
            "graph [ multigraph 1 node [ id 0 ] node [ id 1 ] "
            + 2 * "edge [ source 0 target 1 LinkSpeedRaw 155000000 ] "
            + "]",
            [310],
        ),
        ("net.txt", "a b 10\nb a 4\nb c 1\n", [4, 1]),
    ],
)
def test_speeds_become_megabits(write, name, text, bw):
    assert [shape.bw for shape in shapes(write(name, text), shape=True)] == pytest.approx(bw)


def test_a_speed_in_doubt_is_refused_where_it_is_needed_and_otherwise_not_kept(write, refusal):
    path = write("net.txt", "a\tb\t1,000\nb\tc\t5\n")
    assert "ambiguous" in refusal(path, shape=True)
    assert [link.bw for link in load_scenario(path).network.links] == [None, None]


def test_a_map_gives_its_delays_and_a_warning_counts_what_it_lacks(caplog):
    network = load_scenario("topozoo/Abilene", shape=True).network
    assert (network.links[0].a, network.links[0].b) == ("New York", "Chicago")
    assert network.links[0].shape == Shape(None, pytest.approx(1146 / 200, rel=1e-2))
    assert "of 14 links, 14 have no speed;" in caplog.text


@pytest.mark.parametrize("flags", [{}, {"shape": True}, {"link": "delay=2ms,loss=3"}])
def test_a_saved_scenario_keeps_what_applies_apart_from_what_does_not(flags):
    scenario = load_scenario(FIXTURES / "p4app.json", **flags)
    saved = scenario_from_document(scenario_to_document(scenario), "plan")
    assert saved == scenario
    assert shapes(saved, shape=True) == shapes(scenario, shape=True)
    assert shapes(saved, shape=True)[0] == (Shape(10, 2, 3) if "link" in flags else Shape(10, 5, 1))


def test_shapes_leave_the_fingerprint_of_running_switches_as_it_was(write):
    path, placement = write("net.txt", TABLE), {"count": ("b",)}
    scenarios = load_scenario(path), load_scenario(path, shape=True, link="loss=1")
    assert {fingerprint(scenario, placement) for scenario in scenarios} == {0x89251FEFEA857040}


@pytest.mark.parametrize(
    ("key", "value", "expected"),
    [
        ("bw", -1, "a number above 0, found"),
        ("bw", 0, "a number above 0, found"),
        ("bw", "fast", "a number, found 'fast'"),
        ("delay", 5, "a delay of at least 0 with its unit, such as 5ms"),
        ("delay", "-5ms", "a delay of at least 0"),
        ("loss", 101, "a number of at most 100, found"),
    ],
)
def test_a_wrong_value_is_named_wherever_it_stands(refusal, key, value, expected):
    assert f"--link, {key}: expected {expected}" in refusal("line2", link=f"{key}={value}")
    assert f"links[0].{key}: expected {expected}" in refusal(written({"ends": ["a", "b"], key: value}))
    assert f"every_link.{key}: expected {expected}" in refusal({"topology": "line2", "every_link": {key: value}})


@pytest.mark.parametrize(
    ("text", "message"), [("dealy=1ms", "did you mean 'delay'"), ("10", "as in bw=10"), ("bw=1,bw=2", "at most once")]
)
def test_a_wrong_flag_shows_the_right_form(refusal, text, message):
    assert message in refusal("line2", link=text)


@pytest.mark.parametrize(("link", "message"), [("bw=1kbps", "needs 0.01"), ("delay=11s", "at most 10 s")])
def test_what_no_link_can_emulate_is_refused_before_the_start(link, message):
    with pytest.raises(p4replica.InputError, match=f"s1 – s2 .*{message}"):
        p4replica.emulate("line2", link=link)
