"""The formats of other programs, each with the same line of three switches."""

import gzip
import json
from dataclasses import replace

import networkx as nx
import pytest

import p4replica
from p4replica import Shape
from p4replica.topologies.documents import scenario_to_document
from p4replica.topologies.load import load_scenario
from p4replica.topologies.model import Host, Link
from tests.topologies.samples import FIXTURES, MEAN, NETWORKS, triples

LINKS = (Link("s1", "s2", 10, 5, 2), Link("s2", "s3", 20, 1.5, 3))
# What each format has to say: hosts, capacities, delays and weights.
HOLDS = {
    "p4app.json": "hcdw",
    "saved-topology.json": "hcdw",
    "tutorial.json": "hcd",
    "topo.txt": "h",
    "drawing.mn": "hcd",
    "line.clab.yml": "h",
    "lab.conf": "h",
    "line.dot": "hcdw",
    "line.yaml": "hcdw",
    "line.graph": "cdw",
    "line.brite": "cd",
    "weights.intra": "w",
    "sndlib.xml": "c",
    "domain.xml": "cdw",
    "links.csv": "cdw",
    "links.txt": "cdw",
    "links.xlsx": "cd",
}
NAMES = {"line.brite": ("0", "1", "2"), "weights.intra": ("West,+XA1", "Mid+Town,+XA2", "East,+XB3")}


def network_of(source):
    return load_scenario(source, use_capacities=True).network


def pairs(source):
    return [f"{link.a}-{link.b}" for link in network_of(source).links]


@pytest.mark.parametrize("name", NETWORKS)
def test_every_format_gives_the_network(write, name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    a, b, c = NAMES.get(name, ("s1", "s2", "s3"))
    lacking = {key: None for key in ("capacity", "delay", "weight") if key[0] not in HOLDS[name]}
    network = network_of(write(name, NETWORKS[name]))
    assert network.switches == (a, b, c)
    nominal = tuple(replace(link, shape=Shape()) for link in network.links)
    assert (nominal == network.links) == (name != "line.yaml")
    assert nominal == (replace(LINKS[0], a=a, b=b, **lacking), replace(LINKS[1], a=b, b=c, **lacking))
    assert [host.switch for host in network.hosts] == ([a, c] if "h" in HOLDS[name] else [a, b, c])
    assert network_of(write(f"{name}.gz", gzip.compress(NETWORKS[name]))) == network
    assert replace(network_of(write("renamed", NETWORKS[name])), name=network.name) == network
    unbound = network.links if name == "line.yaml" else tuple(replace(link, capacity=None) for link in network.links)
    assert load_scenario(tmp_path / name).network.links == unbound
    assert not (tmp_path / "was-run").exists()


@pytest.mark.parametrize("name", ["drawing.mn", "line.dot", "line.graph", "sndlib.xml", "domain.xml"])
def test_coordinates(name):
    assert network_of(FIXTURES / name).positions["s3"] == (30, -4)


def test_an_sndlib_network_brings_its_demands():
    assert triples(load_scenario(FIXTURES / "sndlib.xml")) == MEAN


def test_rocketfuel_latencies_are_delays(write):
    links = network_of(write("latencies.intra", NETWORKS["weights.intra"])).links
    assert [(link.delay, link.weight) for link in links] == [(2, None), (3, None)]


def test_delays_and_weights_survive_a_saved_plan(tmp_path):
    plan = p4replica.plan(FIXTURES / "p4app.json", use_capacities=True)
    p4replica.save_plan(plan, tmp_path / "plan.json")
    assert p4replica.read_plan(tmp_path / "plan.json").scenario.network.links == LINKS
    saved = json.loads((tmp_path / "plan.json").read_text())["scenario"]["topology"]["links"]
    nominal = {"bw": 10, "delay": "5ms", "loss": 1}
    assert saved[0] == {"ends": ["s1", "s2"], "capacity": 10, "weight": 2, "nominal": nominal}


def test_a_link_without_delay_or_weight_is_stored_as_a_list():
    links = [{"ends": ["a", "b"], "capacity": 3}, {"ends": ["b", "c"]}, {"ends": ["c", "d"], "delay": "1e-9 s"}]
    stored = scenario_to_document(load_scenario({"topology": {"links": links}}))["topology"]["links"]
    assert stored[:2] == [["a", "b", 3], ["b", "c"]]
    assert network_of({"topology": {"links": stored}}).links[2].delay == pytest.approx(1e-6)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"delay": 5}, "links[0].delay: expected a delay of at least 0 with its unit"),
        ({"delay": "-5ms"}, "found '-5ms'"),
        ({"delay": "1e999s"}, "at most"),
        ({"weight": -1}, "links[0].weight: expected a number of at least 0"),
        ({"dealy": "5ms"}, "did you mean 'delay'?"),
        ({"ends": ["a"]}, "expected [switch, switch]"),
    ],
)
def test_bad_links_in_a_scenario(refusal, values, message):
    assert message in refusal({"topology": {"links": [{"ends": ["a", "b"]} | values]}})


def test_parallel_links_keep_their_least_delay_and_weight():
    graph = nx.MultiGraph([("a", "b", {"delay": 4, "weight": 1}), ("a", "b", {"delay": "2ms"})])
    assert network_of(graph).links == (Link("a", "b", None, 2, 1),)


def test_a_graph_whose_weights_are_no_costs_still_loads(caplog):
    graph = nx.Graph([("a", "b", {"weight": -1, "delay": "long"}), ("b", "c", {"weight": 2})])
    assert network_of(graph).links == (Link("a", "b"), Link("b", "c", weight=2))
    assert "leaving out 2 such delays or weights" in caplog.text


def test_networkx_attributes_in_an_edge_list(write):
    text = "a b {'weight': np.float64(2.5), 'delay': 4}\n"
    assert network_of(write("a.edges", text)).links == (Link("a", "b", None, 4, 2.5),)


def test_columns_without_a_header_are_never_guessed_at(write, refusal, caplog):
    path = write("a.txt", "a b 10 5\nb c 20 1\n")
    assert load_scenario(path).network.links == (Link("a", "b"), Link("b", "c"))
    assert "ignoring the others" in caplog.text
    assert "a header such as" in refusal(path, use_capacities=True)


@pytest.mark.parametrize(
    ("name", "content", "warning"),
    [
        ("drawing.mn", NETWORKS["drawing.mn"], "'1500' has no unit, so it is microseconds"),
        ("a.dot", "graph { h1 -- s1 -- s2 -- h2 }", "reading h1, h2 as switches"),
        ("lab.conf", "a[0]=A\nb[0]=A\n", "making a switch of each shared collision domain: A"),
    ],
    ids=lambda value: str(value)[:12],
)
def test_what_is_assumed_is_said(write, caplog, name, content, warning):
    load_scenario(write(name, content))
    assert warning in caplog.text


def test_the_older_p4app(write):
    topology = {"default_delay": 2, "default_bw": 5, "switches": {"s1": {}, "s2": {}}, "links": [["s1", "s2"]]}
    assert network_of({"program": "a.p4", "topology": topology}).links == (Link("s1", "s2", 5, 2),)


def test_kathara_collision_domains(write):
    text = "r1[0]=L\nr1[1]=M\npc1[0]=L\npc2[0]=L\nr2[0]=M\nr2[image]=kathara/frr\npc3[0]=M\n"
    network = network_of(write("lab.conf", text))
    assert network.links == (Link("M", "r1"), Link("M", "r2"))
    assert network.hosts == (Host("pc1", "r1"), Host("pc2", "r1"), Host("pc3", "M"))


def test_a_lab_of_routers_gets_a_host_on_each():
    lab = {"nodes": {"a": {"kind": "ceos"}, "b": {"kind": "ceos"}}, "links": [{"endpoints": ["a:e1", "b:e1"]}]}
    assert network_of({"topology": lab}).hosts == (Host("h1", "a"), Host("h2", "b"))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("graph{a--{b c};c--d}", ["a-b", "a-c", "c-d"]),
        ('GRAPH { "a \\"x\\"" -- -1.5 -- Köln }', ['a "x"--1.5', "-1.5-Köln"]),
        ('graph { 0 [label="New\\nYork"]; 1 [label="\\N"]; 0 -- 1 }', ["New York-1"]),
        ('# 1 "made.gv"\ngraph { a, b -- "graph" }', ["a-graph", "b-graph"]),
    ],
)
def test_the_dot_language(write, text, expected):
    assert pairs(write("a.gv", text)) == expected


def broken(name, old, new):
    assert old.encode() in NETWORKS[name]
    return name, NETWORKS[name].replace(old.encode(), new.encode())


@pytest.mark.parametrize(
    ("sample", "message"),
    [
        (broken("p4app.json", '["s3", "h2"]', '["s33", "h2"]'), "links[3][0]: unknown switch or host 's33'"),
        (broken("topo.txt", "s3 h2", "s4 h2"), "line 7, from: unknown switch or host 's4'"),
        (broken("drawing.mn", '"hostname": "s2"', '"hostname": "s1"'), "the name 's1' is repeated"),
        (broken("line.clab.yml", "s2:eth1", "s22:eth1"), "line 18, topology.links[1].endpoints[1]: unknown node"),
        (("a.yml", "topology: {nodes: {a: {kind: linux}}}"), "the lab has no switch"),
        (broken("lab.conf", "s3[1]", "s3[0]"), "line 11: s3 has its interface 0 twice"),
        (broken("lab.conf", "s3[1]=D", "s3 D"), "line 11: expected 'device[0]=domain'"),
        (broken("line.dot", "invis]\n}", "invis]"), "is the file cut off?"),
        (("a.dot", "graph {a -- b}\ngraph {c -- d}"), "line 2: a second graph"),
        (("a.dot", "graph " + "{" * 100), "nesting is over the limit"),
        (("a.dot", "graph {{%s} -- {%s}}" % ((" ".join(map(str, range(999))),) * 2)), "links are over the limit"),
        (broken("line.graph", "EDGES 4", "EDGES 5"), "5 edges should follow, and 4 do; is the file cut off?"),
        (broken("line.graph", "EDGES 4", "EDGES 3"), "line 12: there are more edges"),
        (broken("line.graph", "e3 2 1", "e3 3 1"), "line 12, src: expected a whole number of at most 2"),
        (broken("line.brite", "Edges: ( 2 )", "Edges: ( 3 )"), "is the file cut off?"),
        (broken("line.brite", "Nodes: ( 3 )", "Nodes: ( 2 )"), "line 8: expected 'Edges: ( N )'"),
        (broken("weights.intra", " 2.5", ""), "line 4: expected 'from to weight'"),
        (broken("sndlib.xml", "<target>s2</target>\n", "<target>s9</target>\n"), "line 10: unknown node 's9'"),
        (broken("sndlib.xml", "links>", "others>"), "a demand matrix of SNDlib, and has no links"),
        (broken("domain.xml", "DOWN", "DWON"), "line 14: unknown status 'DWON'"),
        (broken("domain.xml", "mbps", "mph"), "line 3: unknown unit 'mph'"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_bad_network(write, refusal, sample, message):
    path = write(*sample)
    found = refusal(path, use_capacities=True)
    assert found.startswith(str(path))
    assert message in found
