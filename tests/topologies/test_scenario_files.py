import json
import subprocess
import sys
from pathlib import Path

import pytest

from p4replica.errors import InputError
from p4replica.topologies.documents import scenario_from_document, scenario_to_document
from p4replica.topologies.load import load_scenario
from p4replica.topologies.model import Flow, Host, Link, Network, Scenario, State

EXAMPLES = Path(__file__).resolve().parents[2] / "examples" / "networks"
FULL = """
topology: manhattan4
duration: 15
unit_rate: 2.5e1
states:
  count: {max_replicas: 3, sync_rate: 0.5}
  limit: {max_replicas: 2, sync_rate: 1, kind: rate-limit, limit: 200}
flows:
  - {src: s1, dst: s16, demand: 2, states: [limit, count]}
  - {src: s4, dst: s13, demand: 1, states: []}
  - {src: h2, dst: s7, start: 1, stop: 2.5}
"""


def test_every_key(write):
    scenario = load_scenario(write("full.yaml", FULL))
    assert scenario.states == (State("count", 3, 0.5), State("limit", 2, 1, "rate-limit", {"limit": 200}))
    assert scenario.flows == (
        Flow("s1", "s16", 2, ("limit", "count")),
        Flow("s4", "s13", 1, ()),
        Flow("s2", "s7", 1, ("count", "limit"), start=1, stop=2.5, src_host="h2"),
    )
    assert (scenario.duration, scenario.unit_rate) == (15, 25)


def test_defaults_of_a_kind_are_filled_in():
    [state] = load_scenario({"topology": "line2", "states": {"x": {"kind": "heavy-hitter", "threshold": 9}}}).states
    assert (state.parameters["threshold"], state.parameters["action"], state.max_replicas) == (9, "alarm", 4)


@pytest.mark.parametrize("loaded", [False, True])
def test_flags_override_the_source(write, loaded):
    source = write("full.yaml", FULL)
    scenario = load_scenario(
        load_scenario(source) if loaded else source, traffic="all-pairs", max_replicas=7, sync_rate=0
    )
    assert [(state.max_replicas, state.sync_rate) for state in scenario.states] == [(7, 0), (7, 0)]
    assert (len(scenario.flows), scenario.duration) == (240, 15)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ({"max_replicas": 0}, "--max-replicas: expected a whole number of at least 1, found 0"),
        ({"max_replicas": 1.5}, "--max-replicas: expected a whole number, found 1.5"),
        ({"sync_rate": float("nan")}, "--sync-rate: expected a number, found nan"),
        ({"seed": -1}, "--seed: expected a whole number of at least 0, found -1"),
        ({"traffic": 3}, "--traffic: expected uniform, clustered, all-pairs or a file, found 3"),
    ],
)
def test_bad_flags(refusal, flags, message):
    assert refusal("line3", **flags) == message


def test_yaml_names_stay_as_written(write):
    text = "topology: {links: [[NO, 010], [010, null], [null, 1.10], [1.10, 12:30]]}\nflows: [{src: NO, dst: null}]"
    scenario = load_scenario(write("names.yaml", text))
    assert scenario.network.switches == ("NO", "010", "null", "1.10", "12:30")
    assert (scenario.flows[0].src, scenario.flows[0].dst) == ("NO", "null")


def test_anchors_and_merge_keys(write):
    text = "---\ntopology: line2\nstates:\n  a: &base {max_replicas: 2, sync_rate: 3}\n  b: {<<: *base, sync_rate: 1}\n"
    assert load_scenario(write("s.yaml", text)).states == (State("a", 2, 3), State("b", 2, 1))


def test_own_links_keep_their_capacities_and_are_ordered_by_number():
    network = load_scenario({"topology": {"links": [["s10", "s2", 3], ["s2", "s1"], ["s2", "s10", 4]]}}).network
    assert network.switches == ("s1", "s2", "s10")
    assert network.links == (Link("s10", "s2", 7), Link("s2", "s1"))


def test_a_host_never_takes_the_name_of_a_switch():
    network = load_scenario({"topology": {"links": [["a", "h1"]]}}).network
    assert network.hosts == (Host("h1_", "a"), Host("h2", "h1"))


def test_files_are_found_beside_the_scenario(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    scenario = load_scenario(EXAMPLES / "campus.yaml")
    assert (scenario.network.name, sum(flow.demand for flow in scenario.flows)) == ("campus", 15)


def test_a_flow_that_needs_a_part_that_was_left_out(refusal, caplog):
    message = refusal(
        {"topology": {"links": [["x", "y"], ["a", "b"], ["b", "c"]]}, "flows": [{"src": "a", "dst": "y"}]}
    )
    assert "flows[0].dst: 'y' was left out" in message
    assert "leaving out x, y" in caplog.text


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("flow: []", "line 2, flow: unknown key 'flow'; did you mean 'flows'?"),
        ("topology: ring3", "line 2: the key 'topology' is repeated, after line 1"),
        ("flows:\n- {src: s1, dst: S2}", "line 3, flows[0].dst: unknown switch or host 'S2'; did you mean 's2'?"),
        ("flows:\n- src: s1\n  dst: s2\n  demand: -1", "line 5, flows[0].demand: expected a number of at least 0"),
        ("flows: [{src: s1, dst: s2, demand: .nan}]", "expected a number, found '.nan'"),
        ("flows: [{src: s1, dst: s2, demand: 1e999}]", "found '1e999'"),
        ("flows: [{src: s1, dst: s2, demand: }]", "expected a number, found nothing"),
        ("flows: [{src: s1}]", "the key 'dst' is missing"),
        ("flows: [{src: s1, dst: h1}]", "two different hosts"),
        ("flows: [{src: s1, dst: s2, states: [cuont]}]", "unknown state 'cuont'; did you mean 'count'?"),
        ("flows: [{src: s1, dst: s2, states: [count, count]}]", "names the state 'count' twice"),
        ("flows: [{src: s1, dst: s2, start: 2, stop: 1}]", "stop: expected a time after the start"),
        ("flows: [{src: s1, dst: s2", "not valid YAML"),
        ("flows:", "flows: expected a list, found nothing"),
        ("flows: []\ntraffic: uniform", "either 'flows' or 'traffic'"),
        ("states: {}", "there is no state"),
        ("states: {a: {kind: ratelimit}}", "did you mean 'rate-limit'?"),
        ("states: {a: {kind: rate-limit}}", "states.a: the key 'limit' is missing"),
        ("states: {a: {limit: 5}}", "did you mean to add 'kind: rate-limit'?"),
        ("states: {a: {kind: heavy-hitter, threshold: 2.5}}", "threshold: expected a whole number"),
        ("states: {a: {kind: heavy-hitter, threshold: 2, action: dorp}}", "did you mean 'drop'?"),
        ("states:\n\ta: {}", r"in '\ta: {}'"),
        ("duration: 0", "duration: expected a number above 0"),
        ("---\ntopology: ring3", "a second YAML document"),
        ("states: &x {a: *x}", "has no finished &x"),
    ],
)
def test_bad_scenario(write, refusal, text, message):
    path = write("bad.yaml", "topology: line3\n" + text)
    found = refusal(path)
    assert found.startswith(str(path))
    assert message in found


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('{"topology": "line3",\n"topology": "ring3"}', "line 2: the key 'topology' is repeated"),
        ('{"topology": "line3", "flows": [{"src": "s1"', "the file is cut off"),
        ('{"topology": "line3", "flows": [{"src": "s1", "dst": "s2", "demand": NaN}]}', "flows[0].demand"),
        ('{"topology": "line3", "flows": [{"src": "s1", "dst": "s2", "demand": true}]}', "found True"),
        ('{"topology": "bad.json"}', "a scenario cannot name a scenario"),
        ('{"topology": "bda.json"}', "did you mean 'bad.json'?"),
        ('{"topology": "manhattan100000"}', "bad.json, topology: manhattan100000"),
        (" \n", "the file is empty"),
    ],
)
def test_bad_json(write, refusal, text, message):
    assert message in refusal(write("bad.json", text))


def test_the_reference_cases_load_as_written(shared):
    paths = sorted(set((shared / "cases").glob("*.json")) - {shared / "cases" / "optima.json"})
    assert paths
    for path in paths:
        written, scenario = json.loads(path.read_text()), load_scenario(path)
        assert scenario.network.links == tuple(Link(*link) for link in written["topology"]["links"])
        assert scenario.states == tuple(State(name, **keys) for name, keys in written["states"].items())
        assert scenario.flows == tuple(
            Flow(flow["src"], flow["dst"], flow["demand"], tuple(flow.get("states", written["states"])))
            for flow in written["flows"]
        )


STORED = {
    "topology": {
        "name": "two words",
        "switches": ["s2", "s1"],
        "links": [["s1", "s2", 2.5]],
        "hosts": {"x": "s1", "y": "s1", "z": "s2"},
        "grid": [1, 2],
        "positions": {"s1": [-1.5, 2]},
    },
    "states": {"limit": {"kind": "rate-limit", "max_replicas": 2, "sync_rate": 1, "limit": 9}},
    "flows": [
        {"src": "x", "dst": "y", "demand": 0.1, "states": [], "start": 1, "stop": 2},
        {"src": "s2", "dst": "s1", "demand": 0, "states": ["limit"]},
    ],
    "duration": 3,
    "unit_rate": 4,
}


def test_the_stored_format():
    hosts = (Host("x", "s1"), Host("y", "s1"), Host("z", "s2"))
    scenario = Scenario(
        Network("two words", ("s2", "s1"), (Link("s1", "s2", 2.5),), hosts, (1, 2), {"s1": (-1.5, 2)}),
        (State("limit", 2, 1, "rate-limit", {"limit": 9}),),
        (Flow("s1", "s1", 0.1, (), 1, 2, "x", "y"), Flow("s2", "s1", 0, ("limit",))),
        duration=3,
        unit_rate=4,
    )
    assert json.loads(json.dumps(scenario_to_document(scenario))) == STORED
    assert scenario_from_document(STORED, "plan") == load_scenario(STORED) == scenario


def test_a_stored_scenario_cannot_reach_for_files():
    with pytest.raises(InputError, match="plan, topology: expected a mapping"):
        scenario_from_document(STORED | {"topology": str(EXAMPLES / "campus.gml")}, "plan")


def test_a_built_in_network_needs_no_parser_libraries():
    code = (
        "import sys; from p4replica.topologies.load import load_scenario; load_scenario('manhattan4');"
        "print(*{'networkx', 'yaml', 'defusedxml', 'topohub'} & set(sys.modules))"
    )
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout == "\n"
