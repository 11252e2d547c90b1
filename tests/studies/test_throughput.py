import networkx as nx
import pytest

from p4replica.studies import throughput
from p4replica.studies.abilene import ABILENE
from p4replica.studies.chart import render
from p4replica.topologies.delays import link_delays
from p4replica.topologies.load import load_scenario


def test_abilene_is_the_topology_zoos():
    ours, theirs = (load_scenario(source).network for source in ({"topology": ABILENE}, "topozoo/Abilene"))
    graphs = [nx.Graph((*ends, {"ms": ms}) for ends, ms in link_delays(each).items()) for each in (ours, theirs)]
    assert nx.is_isomorphic(*graphs, edge_match=lambda one, other: abs(one["ms"] - other["ms"]) < 0.1)


def test_a_hot_spot_caps_the_goodput_of_one_replica(can_emulate, conduct, monkeypatch):
    """Two pairs of neighbours on a line. With one replica, a link carries two flows; with two, a flow or the sync."""
    flows = [
        {"src": "s1", "dst": "s2"},
        {"src": "s2", "dst": "s1"},
        {"src": "s3", "dst": "s4"},
        {"src": "s4", "dst": "s3"},
    ]
    line = {"source": {"topology": "line4", "flows": flows}, "link": {"bw": throughput.BW}}
    monkeypatch.setattr(throughput, "NETWORKS", {"line": line})
    monkeypatch.setattr(throughput, "PLANS", dict(list(throughput.PLANS.items())[:2]))
    monkeypatch.setattr(throughput, "SHARES", (0.7,))
    findings = conduct("throughput", runs=1, target="embedded", duration=1.5).findings
    one, two = findings.rows
    assert findings.problems == []
    assert (one["offered_mbps"], one["max_link"].value, two["max_link"].value) == (1.4, 2, 1)
    assert two["goodput_mbps"].value == pytest.approx(1.4, rel=0.1)
    assert one["goodput_mbps"].value < 0.7 + throughput.BW
    assert one["dropped_percent"].value > 10 + two["dropped_percent"].value
    assert render(findings.chart, "png")["png"].startswith(b"\x89PNG")
