from dataclasses import replace

import networkx as nx
import numpy as np
import pytest

from p4replica.planner.model.graph import Graph
from p4replica.planner.model.plan import SyncRoute
from p4replica.planner.model.plan_file import read_plan, save_plan
from p4replica.planner.model.spanning_trees import tree_edges, tree_lengths
from p4replica.planner.model.validate import InvalidPlanError, validate
from p4replica.planner.routing.build_plan import route_shortest
from p4replica.topologies.load import load_scenario


@pytest.mark.parametrize("seed", range(20))
def test_a_tree_is_as_short_as_networkx_finds(seed):
    random = np.random.default_rng(seed)
    distance = Graph(load_scenario("manhattan6").network).distance
    replicas = sorted(random.choice(36, random.integers(1, 33), replace=False).tolist())
    whole = nx.complete_graph(replicas)
    nx.set_edge_attributes(whole, {edge: int(distance[edge]) for edge in whole.edges}, "weight")
    least, edges = nx.minimum_spanning_tree(whole).size("weight"), tree_edges(distance, replicas)
    assert len(edges) == len(replicas) - 1 and (not edges or nx.is_tree(nx.Graph(edges)))
    assert (
        sum(int(distance[edge]) for edge in edges) == least == tree_lengths(distance[np.ix_(replicas, replicas)][None])
    )


def test_of_equal_trees_the_shallowest_is_taken():
    distance = Graph(load_scenario("manhattan5").network).distance
    assert nx.diameter(nx.Graph(tree_edges(distance, range(25)))) == 8


def row_plan():
    scenario = load_scenario({"topology": "manhattan3", "states": {"count": {"scheme": "tree"}}})
    return route_shortest(scenario, {"count": scenario.network.switches[:3]})


def test_a_tree_has_a_stream_each_way_on_each_edge_and_can_be_saved(tmp_path):
    plan = row_plan()
    a, b, c = plan.replicas["count"]
    assert [route.path for route in plan.sync] == [(a, b), (b, a), (b, c), (c, b)]
    save_plan(plan, tmp_path / "plan.json")
    assert read_plan(tmp_path / "plan.json") == plan


def test_only_a_spanning_tree_is_valid():
    plan = row_plan()
    a, b, c = plan.replicas["count"]
    across = SyncRoute("count", a, c, (a, b, c)), SyncRoute("count", c, a, (c, b, a))
    validate(replace(plan, sync=plan.sync[:2] + across))
    faults = {"does not join": plan.sync[:2], "no sync route": plan.sync[:3], "too many": plan.sync + across}
    for words, sync in faults.items():
        with pytest.raises(InvalidPlanError, match=words):
            validate(replace(plan, sync=sync))
