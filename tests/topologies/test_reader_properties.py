"""Whatever the input, a reader either raises InputError or gives a scenario that keeps the model's promises."""

import contextlib
import gzip
import io
import json
import math
import os
import random
import re
import zipfile
from pathlib import Path

import networkx as nx
import pytest
import yaml
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from p4replica.errors import InputError
from p4replica.topologies.documents import scenario_from_document, scenario_to_document
from p4replica.topologies.load import load_scenario
from tests.topologies import samples

EXAMPLES = Path(__file__).resolve().parents[2] / "examples" / "networks"
SEEDED = settings(
    derandomize=True, database=None, deadline=None, max_examples=150, suppress_health_check=[*HealthCheck]
)
FUZZ_RUNS = int(os.environ.get("FUZZ_RUNS", "120"))

GRAPH = nx.Graph([("a", "b", {"capacity": 2.5, "up": True}), ("b", "c", {"capacity": 1.0})])
NODE_LINK = {
    "directed": False,
    "graph": {"demands": {"0": {"1": 2}}},
    "nodes": [{"id": 0, "name": "a", "pos": [1, 2]}, {"id": 1}],
    "edges": [{"source": 0, "target": 1, "capacity": 3}],
}
SCENARIO = scenario_to_document(load_scenario("line2")) | {
    "states": {"count": {}, "big": {"kind": "heavy-hitter", "threshold": 5, "action": "drop"}},
    "flows": [{"src": "h1", "dst": "s2", "demand": 2, "states": ["big", "count"], "start": 1, "stop": 2}],
    "duration": 3,
}
NETWORKS = {
    "a.gml": (EXAMPLES / "campus.gml").read_text(encoding="utf-8"),
    "a.graphml": "\n".join(nx.generate_graphml(GRAPH)),
    "a.edges": "\n".join(nx.generate_edgelist(GRAPH)),
    "a.csv": "source;target;capacity\na;b;2,5\nb;c;1\n",
    "a.txt": "NODES (\nA ( 1 2 )\nB\n)\nLINKS (\nL ( A B ) 4 0 0 0 ( )\n)\nDEMANDS (\nD ( A B ) 1 3.5 UNLIMITED\n)\n",
    "a.json": json.dumps(SCENARIO),
    "a.yaml": "topology:\n  links: [[a, b, 2], [b, c]]\nstates:\n  x: &x {sync_rate: 1}\n  y: {<<: *x}\nflows:\n"
    "- {src: a, dst: c, states: [y]}\n",
}
TABLES = [
    'Title\nsrc,dst,demand,states,start,stop\ns1,s2,1.5,count,0,2\n"s3",h1,2,none,,\n',
    ";s1;s2\ns1;0;1,5\ns2;1.000,5;0\n",
    "0 1 2\n1 0 2\n2 1 0\n",
    "s1\ts2\t3\ns2\ts3\t4\n",
]
ODD = [
    *"\"'[]{}()<>,;:#&*!|-.\t\n =0²",
    "",
    "<<",
    "1e999",
    "nan",
    "-1",
    "null",
    "\\ud800",
    "&#xD800;",
    "id",
    "9" * 5000,
]
PIECES = st.sampled_from(ODD) | st.text(max_size=3)
VALUES = st.recursive(
    st.none()
    | st.booleans()
    | st.integers()
    | st.floats()
    | st.sampled_from(["s1", "h1", "count", "", 10**400])
    | PIECES,
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(["links", "id", "s1", ""]), inner),
    max_leaves=4,
)


@st.composite
def damaged_text(draw, text):
    tokens = re.findall(r"\w+|\W", text)
    for _ in range(draw(st.integers(1, 3))):
        start = draw(st.sampled_from(range(len(tokens) + 1)))
        removed = draw(st.sampled_from([0, 1, 1, 1, 2, 5, len(tokens)]))
        tokens[start : start + removed] = [draw(PIECES | st.sampled_from(tokens or [""]))]
    return "".join(tokens).encode(draw(st.sampled_from(["utf-8", "utf-8", "utf-16", "cp1252"])), "replace")


@st.composite
def damaged_value(draw, value):
    if not value or not isinstance(value, dict | list) or draw(st.integers(0, 5)) == 5:
        return draw(VALUES)
    copy = value.copy()
    key = draw(st.sampled_from(list(copy) if isinstance(copy, dict) else range(len(copy))))
    copy[key] = draw(damaged_value(copy[key]))
    return copy


def check_sound(scenario):
    network = scenario.network
    graph = nx.Graph((link.a, link.b) for link in network.links)
    graph.add_nodes_from(network.switches)
    assert nx.is_connected(graph)
    assert (len(graph), len(graph.edges), nx.number_of_selfloops(graph)) == (
        len(network.switches),
        len(network.links),
        0,
    )
    assert all(flow.src in graph and flow.dst in graph and 0 <= flow.demand < math.inf for flow in scenario.flows)
    stored = json.dumps(scenario_to_document(scenario), allow_nan=False, ensure_ascii=False).encode()
    assert scenario_from_document(json.loads(stored), "stored") == scenario


def check_sound_or_refused(source, **flags):
    scenario = None
    with contextlib.suppress(InputError):
        scenario = load_scenario(source, use_capacities=True, **flags)
    if scenario:
        check_sound(scenario)


@pytest.mark.parametrize("name", NETWORKS)
def test_damaged_network_and_scenario_files(write, name):
    check_sound(load_scenario(write(name, NETWORKS[name])))

    @SEEDED
    @given(damaged_text(NETWORKS[name]))
    def check(content):
        check_sound_or_refused(write(name, content))

    check()


@pytest.mark.parametrize("table", TABLES, ids=["rows", "matrix", "bare matrix", "no header"])
def test_damaged_traffic_tables(write, table):
    check_sound(load_scenario("line3", traffic=write("t.csv", table)))

    @SEEDED
    @given(damaged_text(table))
    def check(content):
        check_sound_or_refused("line3", traffic=write("t.csv", content))

    check()


def damage(content, draws):
    """A few tokens or lines replaced, repeated or cut. In a workbook, those of one of its parts."""
    if zipfile.is_zipfile(io.BytesIO(content)) and draws.random() < 0.8:
        file = io.BytesIO()
        with zipfile.ZipFile(io.BytesIO(content)) as book, zipfile.ZipFile(file, "w") as copy:
            victim = draws.choice(["xl/worksheets/sheet1.xml", draws.choice(book.namelist())])
            for part in book.namelist():
                copy.writestr(part, damage(book.read(part), draws) if part == victim else book.read(part))
        return file.getvalue()
    tokens = re.findall(draws.choice([rb"\w+|\W", rb"\w+|\W", rb"[^\n]*\n|.+"]), content, re.DOTALL)
    for _ in range(draws.randint(1, 3)):
        start = draws.randrange(len(tokens) + 1)
        piece = draws.choice([draws.choice(ODD).encode(), draws.choice(tokens), draws.randbytes(1)])
        tokens[start : start + draws.choice([0, 1, 1, 1, 1, 2, 5, len(tokens)])] = [piece]
    return b"".join(tokens)


@pytest.mark.parametrize(
    ("name", "role"),
    [*((name, "network") for name in samples.NETWORKS), *((name, "traffic") for name in samples.TRAFFIC)],
)
@pytest.mark.slow
def test_damaged_files_of_every_format(write, name, role):
    draws, content = random.Random(name), (samples.NETWORKS | samples.TRAFFIC)[name]
    for run in range(FUZZ_RUNS):
        path = write(name, damage(content if run % 20 else gzip.compress(content, mtime=0), draws))
        if role == "network":
            check_sound_or_refused(path)
        else:
            check_sound_or_refused("line3", traffic=path)


DOCUMENTS = {
    "scenario": SCENARIO,
    "node-link": NODE_LINK,
    "tutorial": json.loads((EXAMPLES / "topology.json").read_text()),
} | {
    name: yaml.safe_load(samples.NETWORKS[name])
    for name in ("p4app.json", "saved-topology.json", "drawing.mn", "line.clab.yml", "line.yaml")
}


@pytest.mark.parametrize("name", DOCUMENTS)
@pytest.mark.slow
def test_damaged_documents(name):
    document = DOCUMENTS[name]
    check_sound(load_scenario(document))

    @SEEDED
    @given(damaged_value(document))
    def check(damaged):
        check_sound_or_refused(damaged)

    check()


@SEEDED
@given(content=st.binary(max_size=40), name=st.sampled_from([*NETWORKS]))
def test_any_bytes(write, content, name):
    path = write(name, content)
    check_sound_or_refused(path)
    check_sound_or_refused("line3", traffic=path)


@SEEDED
@given(
    labels=st.lists(st.sampled_from(["a", "a#1", "a#2", "1", "h1", " ", None]) | st.text(), min_size=6, max_size=6),
    edges=st.lists(st.tuples(st.integers(0, 5), st.integers(0, 5))),
)
def test_any_labels_and_edges_leave_the_largest_part(labels, edges):
    graph = nx.MultiGraph(edges)
    graph.add_nodes_from((node, {"label": label}) for node, label in enumerate(labels))
    scenario = load_scenario(graph)
    check_sound(scenario)
    assert len(scenario.network.switches) == max(map(len, nx.connected_components(graph)))
