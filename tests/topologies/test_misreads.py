"""Files that look like something else. Each gives its right network, or a message that says what it seems to be."""

import json

import networkx as nx
import pytest

from p4replica.topologies.load import load_scenario
from p4replica.topologies.model import Host, Link
from tests.topologies.samples import triples

PATH = [("1", "2"), ("2", "3"), ("3", "4")]
COMMENTS = "".join(f"# source {number}: collector {number}, day 1, 300 paths\n" for number in range(900))


def ends(path):
    return [(link.a, link.b) for link in load_scenario(path).network.links]


def test_the_hosts_of_p4_utils_stay_hosts(write):
    nodes = [{"id": "h1", "isHost": True}, {"id": "s1", "isSwitch": True}, {"id": "s2"}, {"id": "h2", "isHost": True}]
    links = [{"source": a, "target": b} for a, b in [("h1", "s1"), ("s1", "s2"), ("s2", "h2")]]
    network = load_scenario(write("topology.json", json.dumps({"nodes": nodes, "links": links}))).network
    assert (network.switches, network.hosts) == (("s1", "s2"), (Host("h1", "s1"), Host("h2", "s2")))


def shuffled(**labels):
    graph = nx.Graph([(10, 0), (0, 2)])
    nx.set_node_attributes(graph, {int(node[1:]): label for node, label in labels.items()}, "label")
    return graph


@pytest.mark.parametrize("loaded", [False, True])
@pytest.mark.parametrize(
    ("name", "network", "first", "last"),
    [
        (None, shuffled(), "0", "10"),
        (None, shuffled(n0="a", n2="b", n10="c"), "a", "c"),
        ("a.graphml", "\n".join(nx.generate_graphml(shuffled(n0="a", n2="b", n10="c"))), "a", "c"),
        # networkx numbers a GML file's nodes as they come, and keeps their own numbers as labels.
        ("a.gml", "\n".join(nx.generate_gml(shuffled())), "0", "10"),
        (None, {"topology": {"switches": [10, 0, 2], "links": [[10, 0], [0, 2]]}}, "0", "10"),
    ],
    ids=["ids", "labels", "graphml", "gml", "written"],
)
def test_a_bare_matrix_follows_numeric_ids(write, name, network, first, last, loaded):
    source = write(name, network) if name else network
    matrix = write("matrix.txt", "0 0 7.5\n0 0 0\n0.0 0 0\n")
    scenario = load_scenario(load_scenario(source) if loaded else source, traffic=matrix)
    assert triples(scenario) == [(first, last, 7.5)]
    assert scenario.network.switches[0] == last


@pytest.mark.parametrize(
    ("text", "capacity"),
    [
        ("a b 10\nb a 10\n", 10),
        ("a b 10\nb a 4\n", 4),
        ("a b 10\na b 10\n", 20),
        ("a b 10\na b 10\nb a 10\nb a 10\n", 20),
        ("NODES (\na\nb\n)\nLINKS (\nL ( a b ) 9 0 0 0 ( )\nM ( b a ) 9 0 0 0 ( )\n)\nDEMANDS ( )\n", 9),
    ],
)
def test_both_directions_are_one_link(write, text, capacity):
    assert load_scenario(write("net.txt", text), use_capacities=True).network.links == (Link("a", "b", capacity),)


@pytest.mark.parametrize("counts", ["4 3\n", "4\n", "4\n3\n", "%%MatrixMarket matrix coordinate pattern\n4 4 3\n"])
def test_a_first_line_of_counts_is_no_link(write, caplog, counts):
    text = counts + "1 2\n2 3\n2 4\n"
    assert ends(write("net.txt", text)) == [("1", "2"), ("2", "3"), ("2", "4")]
    assert "as counts" in caplog.text


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1 2\n2 3\n3 4\n", PATH),
        ("3 2\n2 1\n1 5\n", [("3", "2"), ("2", "1"), ("1", "5")]),
        ("4 6\n1 2\n2 1\n2 3\n3 2\n3 4\n4 3\n", PATH),
        ("4 3\na b 5\nb c 5\nc d 5\n", [("a", "b"), ("b", "c"), ("c", "d")]),
        ("1 2 1\n2 3 1\n3 4 1\n", PATH),
        ("1.1 1.2\n1.2 2.1\n", [("1.1", "1.2"), ("1.2", "2.1")]),
        ("Lyon,FR Bern,CH 3\nBern,CH Graz,AT 2\n", [("Lyon,FR", "Bern,CH"), ("Bern,CH", "Graz,AT")]),
        ("a,1 b,1\nb,1 c,2\n", [("a,1", "b,1"), ("b,1", "c,2")]),
        ("a b 2,5\na c 3,5\n", [("a", "b"), ("a", "c")]),
        ("Hub 1,Leaf 2\nHub 1,Leaf 3\n", [("Hub 1", "Leaf 2"), ("Hub 1", "Leaf 3")]),
        ("a,New\u00a0York\nNew York,b\n", [("a", "New York"), ("New York", "b")]),
        ("sep=;\n1;2\n2;3\n3;4\n", PATH),
        ("node0 node1\nnode1 node2\n", [("node0", "node1"), ("node1", "node2")]),
        ("node1 node2 1Gbps\nnode2 node3 1Gbps\n", [("node1", "node2"), ("node2", "node3")]),
        ("2 1\n1 0\n", [("2", "1"), ("1", "0")]),
        ("Lyon, FR\tBern, CH\n", [("Lyon, FR", "Bern, CH")]),
        (COMMENTS + "1|2|-1\n2|3|0\n3|4|-1\n", PATH),
        (COMMENTS + "1|2|-1|bgp\n2|3|0|bgp\n3|4|-1|mlp\n", PATH),
        ("# Directed graph\n# FromNodeId\tToNodeId\n1\t2\n2\t3\n3\t4\n", PATH),
        ("Nodes: 4\tEdges: 3\nIndex\tSource\tDestination\n0\t1\t2\n1\t2\t3\n2\t3\t4\n", PATH),
        ("# id src dst\n0 1 2\n1 2 3\n2 3 4\n", PATH),
        ("My network\nsource target\n1 2\n2 3\n3 4\n", PATH),
    ],
    ids=lambda value: str(value)[-24:],
)
def test_edge_lists_that_could_be_taken_otherwise(write, text, expected):
    assert ends(write("net.txt", text)) == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1 412 77\n2 958 630\n3 145 802\n", "coordinates"),
        ("a 4.5 50.1\nb 4.5 51.0\nc 4.5 49.2\n", "coordinates"),
        ("id,x,y\n1,0,0\n2,0,1\n3,1,1\n", "coordinates"),
        ("# node lat lon\n1 0 0\n2 0 1\n3 1 1\n", "coordinates"),
        ("s1 10\ns2 10\ns3 10\n", "a number for each"),
        ("1 Lyon\n2 Bern\n3 Graz\n", "a list of nodes"),
        ("0 1 1\n1 0 1\n1 1 0\n", "a matrix"),
        ("0,1,0,1\n1,0,1,0\n0,1,0,1\n1,0,1,0\n", "a matrix"),
        ("0 1 2 3 1 0 2 2 0\n" * 2, "a matrix"),
        ('1,"[2]"\n2,"[1, 3]"\n3,"[2]"\n', "neighbours"),
        ("1 2 4\n2 1 3\n3 2 4\n4 3 1\n", "neighbours"),
        ("1 2 3 4\n2 3 5\n3 4\n4 5\n", "neighbours"),
        ("0 0 1\n1 0 2\n2 1 2\n3 2 3\n4 3 1\n", "number the links"),
        ("1 1 2 40\n2 2 3 40\n3 3 4 10\n4 4 1 10\n", "number the links"),
        ("n 4\ne 1 2\ne 2 3\ne 3 4\n", "keyword"),
        ("4 7\n1 2\n2 3\n3 4\n", "counts 7 links, and 3 follow"),
        ("a b\nc d\ne f\n", "only 2 of its 6"),
    ],
    ids=lambda value: str(value)[:24],
)
def test_tables_that_are_no_links(write, refusal, text, message):
    assert message in refusal(write("net.txt", text))


def test_a_no_break_space_in_a_label_is_a_space():
    graph = nx.path_graph(2)
    graph.nodes[0]["label"] = "New\u00a0York"
    assert load_scenario(graph).network.switches == ("New York", "1")


def test_a_small_island_is_still_only_left_out(write, caplog):
    assert ends(write("net.txt", "1 2\n2 3\n3 4\n8 9\n")) == PATH
    assert "leaving out 8, 9" in caplog.text


def test_a_traffic_table_after_a_long_comment(write):
    assert triples(load_scenario("line3", traffic=write("t.txt", COMMENTS + "s1|s3|2\n"))) == [("s1", "s3", 2)]
