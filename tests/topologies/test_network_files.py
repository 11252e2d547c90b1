import json
import sys
from pathlib import Path

import networkx as nx
import pytest

from p4replica.topologies.load import load_scenario
from p4replica.topologies.model import Flow, Host, Link

EXAMPLES = Path(__file__).resolve().parents[2] / "examples" / "networks"
SNDLIB = """?SNDlib native format; type: network; version: 1.0
META (
  unit = MBITPERSEC
)
NODES (
  A ( 1.5 -2 )
  B  # no coordinates
  C ( 3 4 )
)
LINKS (
  L1 ( A B ) 40.00 0.00 0.00 0.00 ( )
  L2 ( B C ) 0.00 0.00 0.00 0.00 ( 155.00 156.00 )
)
DEMANDS (
  D1 ( A C ) 1 3.50 UNLIMITED
  D2 ( C B ) 1 0.00 UNLIMITED
)
ADMISSIBLE_PATHS (
  D1 (
    P_0 ( L1 L2 )
  )
)
"""


def graphml(body):
    namespace = "http://graphml.graphdrawing.org/xmlns"
    return f'<graphml xmlns="{namespace}">\n<graph edgedefault="undirected">\n{body}</graph></graphml>'


def network_of(source):
    return load_scenario(source, use_capacities=True).network


def test_the_reference_networks_give_their_figures(shared, caplog):
    figures = json.loads((shared / "networks" / "figures.json").read_text())
    for name, expected in figures.items():
        scenarios = []
        for path in (shared / "networks").glob(f"{name}.*"):
            caplog.clear()
            scenarios.append(load_scenario(path))
            left_out = caplog.text.partition("leaving out ")[2]
            assert len(left_out.split(", ") if left_out else []) == expected.get("left_out", 0), path
        scenario = scenarios[0]
        assert all(other == scenario for other in scenarios), name
        assert (len(scenario.network.switches), len(scenario.network.links)) == (
            expected["switches"],
            expected["links"],
        )
        assert len(scenario.flows) == expected.get("flows", expected["switches"])


def untidy_graph():
    graph = nx.MultiGraph()
    for node, label in enumerate(["Zürich ", "Hub", "Hub", None, "Hub#1", "Island"]):
        graph.add_node(node, **({"label": label, "Longitude": 8.5, "Latitude": float(node)} if label else {}))
    graph.add_edges_from([(0, 1), (1, 0), (1, 2), (2, 2)], LinkSpeedRaw=1e10)
    graph.add_edges_from([(2, 3), (3, 4)])
    return graph


def untidy_gml():
    # Like the Topology Zoo, it has parallel links without saying so.
    nodes = "".join(
        f"node [ id {node} "
        + "".join(f"{key} {json.dumps(value, ensure_ascii=False)} " for key, value in data.items())
        + "]\n"
        for node, data in untidy_graph().nodes(data=True)
    )
    edges = "".join(
        f"edge [ source {a} target {b} {'LinkSpeedRaw 1e+10' * bool(data)} ]\n"
        for a, b, data in untidy_graph().edges(data=True)
    )
    return f'Creator "graph [ tool"\ngraph\n[\nnote "two\nlines" \n{nodes}{edges}]'


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("a.gml", untidy_gml()),
        ("no-extension", untidy_gml()),
        ("a.GraphML", "\n".join(nx.generate_graphml(untidy_graph()))),
        (
            "a.json",
            json.dumps(
                nx.adjacency_data(untidy_graph())
                | {"links": [{"source": a, "target": b, **data} for a, b, data in untidy_graph().edges(data=True)]}
            ),
        ),
        (None, untidy_graph()),
    ],
    ids=["gml", "sniffed", "graphml", "node-link", "networkx"],
)
def test_an_untidy_graph_is_tidied_alike_in_every_form(write, caplog, name, content):
    source = write(name, content) if name else content
    network = network_of(source)
    assert network.switches == ("Zürich", "Hub#2", "Hub#3", "3", "Hub#1")
    assert [link.capacity for link in network.links] == [20_000, 10_000, None, None]
    assert network.positions["Zürich"] == (8.5, 0)
    assert "leaving out Island" in caplog.text
    assert "2 of 4 links have no speed" in caplog.text
    assert {link.capacity for link in load_scenario(source).network.links} == {None}


def test_parallel_graphml_edges_add_up_whatever_their_ids(write):
    text = graphml('<node id="a"/><node id="b"/>' + '<edge id="0" source="a" target="b"/>' * 2).replace(
        "<graph ", '<key id="c" for="edge" attr.name="capacity" attr.type="int"><default>3</default></key><graph '
    )
    assert network_of(write("a.graphml", '<!DOCTYPE graphml SYSTEM "graphml.dtd">' + text)).links == (
        Link("a", "b", 6),
    )


def test_graph_keys_are_names():
    assert network_of(nx.grid_2d_graph(1, 2)).switches == ("(0, 0)", "(0, 1)")
    graph = nx.Graph([("$(x); y", "b")])
    graph.nodes["b"]["name"] = "ignored"
    assert network_of(graph).switches == ("$(x); y", "b")


def test_two_directions_are_one_link_as_slow_as_the_slower():
    graph = nx.DiGraph([("a", "b", {"capacity": 5}), ("b", "a", {"capacity": 3}), ("c", "b", {"capacity": 1})])
    assert network_of(graph).links == (Link("a", "b", 3), Link("c", "b", 1))


def test_sndlib(write):
    path = write("net.txt", SNDLIB)
    scenario = load_scenario(path, use_capacities=True)
    assert scenario.network.links == (Link("A", "B", 40), Link("B", "C"))
    assert scenario.network.positions == {"A": (1.5, -2), "C": (3, 4)}
    assert scenario.flows == (Flow("A", "C", 3.5, ("count",)),)
    assert len(load_scenario(path, traffic="all-pairs").flows) == 6
    assert load_scenario({"topology": {"links": [["A", "C"], ["C", "B"]]}}, traffic=path).flows == scenario.flows


@pytest.mark.parametrize(
    "text",
    [
        'a b 2.5\nb "New York"\n',
        '# from, to\n\n  a\t b  2.5  # fast\nb "New York"',
        "a,b,2.5\nb,New York\n",
        "My network\nSource;Target;Length;Capacity (Mbit/s)\na;b;7;2,5\nb;New York;9;\n",
        "a\tb\t{'length': 9, 'capacity': 2.5}\nb\tNew York\t{}\n",
    ],
)
def test_edge_lists(write, text):
    assert network_of(write("net.txt", text)).links == (Link("a", "b", 2.5), Link("b", "New York"))


def test_a_first_link_is_not_taken_for_a_header(write):
    assert len(network_of(write("net.txt", "node1 node2\nnode2 node3\n")).links) == 2


def test_tutorial_topology_with_several_hosts_on_a_switch_and_none_on_another(refusal):
    scenario = load_scenario(EXAMPLES / "topology.json", use_capacities=True)
    assert scenario.network.hosts == (Host("h1", "left"), Host("h2", "left"), Host("h3", "right"), Host("h4", "right"))
    assert scenario.network.links == (Link("left", "spine", 10), Link("right", "spine", 10))
    assert {(flow.src, flow.dst) for flow in scenario.flows} == {("left", "right"), ("right", "left")}

    def with_flow(src, dst):
        return {"topology": EXAMPLES / "topology.json", "flows": [{"src": src, "dst": dst}]}

    assert load_scenario(with_flow("h2", "h1")).flows == (Flow("left", "left", 1, ("count",), 0, None, "h2", "h1"),)
    assert "'spine' has no host" in refusal(with_flow("h1", "spine"))


def test_older_tutorial_form_with_one_switch(caplog):
    links = [["h1", "s1"], ["s1", "h2", "0", 0.5]]
    scenario = load_scenario({"hosts": ["h1", "h2", "h3"], "switches": {"s1": {"cli_input": "x"}}, "links": links})
    assert [(flow.src_host, flow.dst_host) for flow in scenario.flows] == [("h1", "h2"), ("h2", "h1")]
    assert "hosts without a link: h3" in caplog.text


def test_topohub(refusal):
    pytest.importorskip("topohub")
    assert "New York" in load_scenario("topozoo/Abilene").network.switches
    polska = load_scenario("sndlib/polska")
    assert (len(polska.flows), polska.flows[0]) == (66, Flow("Gdansk", "Bydgoszcz", 195, ("count",)))
    assert "did you mean 'topozoo/Abilene'?" in refusal("topozoo/abilen")


def test_without_topohub(refusal, monkeypatch):
    monkeypatch.setitem(sys.modules, "topohub", None)
    assert "pip install topohub" in refusal("topozoo/Abilene")


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.gml", "graph [\n node [ id 0 ]\n node [ id", "line 3: this [ is never closed; is the file cut off?"),
        ("a.gml", "graph [ node [ id 0 ] edge [ source 0 target 7 ] ]", "undefined target 7"),
        ("a.gml", "graph [\n node [ id 0 x ? ] ]", "on line 2"),
        ("a.gml", "graph [ node 3 ]", "not valid GML"),
        ("a.gml", "graph [ ]", "no switches"),
        ("a.graphml", graphml('<node id="a"/>')[:-12], "line 3: not valid XML"),
        (
            "a.graphml",
            graphml('<node id="ab"/><edge source="ab" target="abc"/>'),
            "line 3: an edge ends at the unknown",
        ),
        ("a.graphml", graphml('<node id="a"/>\n<node id="a"/>'), "line 4: the node id 'a' is repeated"),
        ("a.xml", "<network/>", "line 1: this <network> has no <networkStructure>"),
        ("a.txt", SNDLIB[: SNDLIB.index("  D2")], "line 14: the DEMANDS section is never closed"),
        ("a.txt", SNDLIB[: SNDLIB.index("DEMANDS")], "there is no DEMANDS section"),
        ("a.txt", SNDLIB.replace("( B C )", "( B D )"), "line 12, target: unknown node 'D'"),
        ("a.txt", SNDLIB.replace("3.50", "-3"), "line 15, demand: expected a number of at least 0, found '-3'"),
        ("a.txt", "a b\nNew York Chicago\n", "line 2: 'New York Chicago' is not a link"),
        ("a.csv", "src,dst,demand\na,b,1\n", "give it to --traffic"),
        ("a.json", '{"nodes": [{"id": "ab"}], "edges": [{"source": "ab", "target": "abc"}]}', "did you mean 'ab'?"),
        ("a.json", '{"hosts": ["h1"], "switches": ["s1"], "links": [["h1", "s11-p1"]]}', "did you mean 's1'?"),
        ("a.json", '{"hosts": ["h1", "h2"], "switches": ["s1"], "links": [["h1", "h2"]]}', "joins two hosts"),
        ("a.xlsx", b"PK\x03\x04...", "save it as CSV"),
        ("a.txt", "Москва Казань".encode("cp1251"), "neither UTF-8 nor Windows-1252"),
        ("a.txt", "é a\n".encode() + "é b".encode("cp1252"), "line 2: the encoding is neither"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_bad_network(write, refusal, name, content, message):
    path = write(name, content)
    found = refusal(path)
    assert found.startswith(str(path))
    assert message in found


def test_unknown_names(refusal, tmp_path):
    assert "did you mean 'manhattan6'?" in refusal("Manhatten6")
    assert "the built-in ones are like manhattan4" in refusal("zzz")
    assert "Is a directory" in refusal(tmp_path)
