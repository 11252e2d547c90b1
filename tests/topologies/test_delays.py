"""Delays come from a link, else from degrees on Earth, and never from a drawing."""

import networkx as nx
import pytest

from p4replica.errors import InputError
from p4replica.topologies.delays import link_delays
from p4replica.topologies.documents import scenario_from_document, scenario_to_document
from p4replica.topologies.load import load_scenario


def line(*nodes):
    graph = nx.path_graph("abcd"[: len(nodes)])
    nx.set_node_attributes(graph, dict(zip(graph, nodes, strict=True)))
    return graph


def test_a_link_without_a_delay_takes_that_of_the_great_circle_and_keeps_it_when_saved():
    london, new_york = {"Latitude": 51.5074, "Longitude": -0.1278}, {"lat": 40.7128, "lon": -74.006, "pos": (1, 1)}
    graph = line(london, new_york, london, {})
    graph.edges["b", "c"]["delay"] = 3
    scenario = load_scenario(graph)
    expected = {("a", "b"): pytest.approx(5570 / 200, rel=1e-3), ("b", "c"): 3, ("c", "d"): None}
    assert link_delays(scenario.network) == expected
    assert link_delays(scenario_from_document(scenario_to_document(scenario), "plan").network) == expected


@pytest.mark.parametrize(
    "source",
    [
        "manhattan2",
        "gabriel/25/0",
        line({"x": 1, "y": 2}, {"pos": (3, 4)}),
        line({"lat": 1, "lon": 2}, {"lat": 300, "lon": 4}),
    ],
)
def test_a_drawing_gives_no_delays(source):
    assert set(link_delays(load_scenario(source).network).values()) == {None}


def test_topohub_maps_have_delays():
    delays = link_delays(load_scenario("topozoo/Abilene").network)
    assert delays["New York", "Chicago"] == pytest.approx(1146 / 200, rel=1e-2)


def test_a_latitude_past_the_pole_is_refused():
    with pytest.raises(InputError, match=r"coordinates.*lat.*90"):
        load_scenario({"topology": {"links": [["a", "b"]], "coordinates": {"a": {"lat": 120, "lon": 0}}}})
