import networkx as nx
import pytest

from p4replica.errors import InputError
from p4replica.topologies.builtin import builtin_network
from p4replica.topologies.model import Host


def graph_of(network):
    graph = nx.MultiGraph()
    graph.add_nodes_from(network.switches)
    graph.add_edges_from((link.a, link.b) for link in network.links)
    return graph


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("manhattan1", nx.path_graph(1)),
        ("manhattan5", nx.grid_2d_graph(5, 5)),
        ("line1", nx.path_graph(1)),
        ("line5", nx.path_graph(5)),
        ("ring1", nx.path_graph(1)),
        ("ring2", nx.path_graph(2)),
        ("ring6", nx.cycle_graph(6)),
        ("wattsstrogatz3", nx.complete_graph(3)),
        ("wattsstrogatz9", nx.complete_graph(9)),
        ("fattree2", nx.path_graph(5)),
    ],
)
def test_shape(name, expected):
    network = builtin_network(name, 1)
    assert nx.is_isomorphic(graph_of(network), nx.MultiGraph(expected))
    assert len(set(network.positions.values())) == len(expected)


def test_a_grid_is_numbered_row_by_row_with_a_host_on_each_switch():
    network = builtin_network("manhattan4", 1)
    assert network.grid == (4, 4)
    assert set(graph_of(network)["s6"]) == {"s2", "s5", "s7", "s10"}
    assert network.hosts == tuple(Host(f"h{k}", f"s{k}") for k in range(1, 17))
    assert (network.positions["s1"], network.positions["s16"]) == ((0, 3), (3, 0))


def test_a_fat_tree_has_one_path_between_pods_for_each_core_switch():
    graph = graph_of(builtin_network("fattree6", 1))
    assert (len(graph), graph.number_of_edges()) == (45, 108)
    assert [degree for _, degree in graph.degree] == [6] * 27 + [3] * 18
    assert sorted(path[2] for path in nx.all_shortest_paths(graph, "s28", "s45")) == [f"s{k}" for k in range(1, 10)]


def test_watts_strogatz_rewires_a_tenth_of_eight_neighbours():
    rewired = 0
    for seed in range(20):
        network = builtin_network("wattsstrogatz100", seed)
        assert len(network.links) == 400
        assert nx.is_connected(graph_of(network))
        rewired += sum(4 < abs(int(link.a[1:]) - int(link.b[1:])) < 96 for link in network.links)
    assert rewired / 8000 == pytest.approx(0.1, abs=0.015)


def test_the_seed_decides_the_graph():
    first = builtin_network("wattsstrogatz36", 0)
    # More graphs than the cache holds, so that the first is built again.
    others = [builtin_network("wattsstrogatz36", seed) for seed in range(1, 40)]
    again = builtin_network("wattsstrogatz36", 0)
    assert again is not first
    assert again == first
    assert first not in others


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("manhatan4", "did you mean 'manhattan4'"),
        ("ring0", "at least 1"),
        ("fattree3", "even number"),
        ("manhattan100000", "10,000,000,000 switches are over the limit"),
        ("fattree120", "864,000 links are over the limit"),
    ],
)
def test_refused(name, message):
    with pytest.raises(InputError, match=message):
        builtin_network(name, 1)
