"""The chains that follow from a policy, and what `plan` makes of them."""

import json
import subprocess

import pytest

from bench.driver import COMMAND
from bench.fabric import TOPOLOGY
from p4replica import load
from p4replica.planner.model.plan_file import read_plan
from p4replica.policy.arrivals import Arrivals, classes_of
from p4replica.policy.diagram import Diagram
from tests.policy.drawing import draw_packets, draw_scenario

STATES = {"a": {"kind": "counts"}, "b": {"kind": "set"}, "c": {}}


def chain(policy, **service):
    flows = [{"src": "h1", "dst": "h3", **service}]
    return "".join(load({"topology": "line3", "states": STATES, "policy": policy, "flows": flows}).flows[0].states)


def plan(*arguments):
    return subprocess.run([*COMMAND, "plan", *arguments], capture_output=True, text=True)


@pytest.mark.parametrize(
    ("policy", "service", "states"),
    [
        ("c.apply()\nb.add(src)\na[src] += 1", {}, "cba"),
        ("if dst == h2: c.apply()\nif src == h1: b.add(src)", {}, "b"),
        ("if dport == 53: c.apply()", {}, "c"),
        ("if dport == 53: c.apply()", {"dport": 54}, ""),
        ("if dport == 53: c.apply()", {"proto": "icmp"}, ""),
        ("if syn: c.apply()", {"proto": "udp"}, ""),
        ("if syn: c.apply()", {"pattern": "scan"}, "c"),
        ("if proto == udp: drop()\nc.apply()", {"proto": "udp"}, ""),
        ("if dport > 9 and dport < 5: c.apply()", {}, ""),
        ("if proto == tcp and src in b: drop()", {"proto": "udp"}, ""),
        ("if src in b and proto == tcp: drop()", {"proto": "udp"}, "b"),
        ("if a[src] > 5: c.apply()\nelse: b.add(src)", {}, "acb"),
        # The order in which packets reach them goes before that of the text.
        ("if syn:\n  c.apply()\nelse:\n  b.add(src)\n  c.apply()", {}, "bc"),
        # No packet that has been at the first line's c comes to b.
        ("if syn: c.apply()\nif not syn: b.add(src)\nif not syn: c.apply()", {}, "bc"),
        ("if src == h1: c.apply()\nb.add(src)\nif src != h1: c.apply()", {}, "cb"),
    ],
)
def test_a_chain_holds_the_states_that_a_flow_can_reach(policy, service, states):
    assert chain(policy, **service) == states


@pytest.mark.parametrize(
    ("policy", "ties", "states", "visits"),
    [
        ("a[src] += 1\nc.apply()\nif a[src] > 5: drop()", ["ac"], "ac", "aca"),
        ("if syn:\n  c.apply()\n  b.add(src)\nelse:\n  b.add(src)\n  c.apply()", ["bc"], "cb", "bcb"),
        ("a[src] += 1\nb.add(src)\nc.apply()\na[src] += 1", ["abc"], "abc", "abca"),
        ("b.add(src)\nif a[src] > d[src]: c.apply()", ["ad"], "badc", "badc"),
        # No flow is listed for these hosts, but they may send all the same.
        ("c.apply()\nb.add(src)\nif src == h2 and dst == h1: c.apply()", ["bc"], "cb", "cb"),
        # A state that comes between two tied ones is tied to them.
        (
            "if src == h1:\n  d[src] += 1\n  b.add(src)\n  a[src] += 1\nelif a[src] > d[src]: pass",
            ["abd"],
            "dba",
            "dba",
        ),
        # Rules that exclude each other share their stops.
        (
            "".join(f"if dport == {port}: b.add(src); c.apply(); b.add(dst)\n" for port in range(50)),
            ["bc"],
            "bc",
            "bcb",
        ),
        ("if src in b and a[src] > 5: drop()", [], "ba", "ba"),
        ("if a[src] > a[dst]: drop()", [], "a", "a"),
        ("if src == h1: c.apply()\nb.add(src)\nif src != h1: c.apply()", [], "cb", "cb"),
    ],
    ids=lambda value: str(value)[:40],
)
def test_states_are_tied_where_packets_go_back_and_forth_or_a_test_reads_two(policy, ties, states, visits):
    states_and_d = {**STATES, "d": {"kind": "counts"}}
    flows = [{"src": "h1", "dst": "h3"}]
    scenario = load({"topology": "line3", "states": states_and_d, "policy": policy, "flows": flows})
    assert ["".join(tie) for tie in scenario.ties] == ties
    assert "".join(scenario.flows[0].states) == states
    assert "".join(scenario.policy.compile().visits("h1", "h3")) == visits


def test_a_flow_stops_only_for_those_of_the_tied_states_that_it_can_reach():
    policy = "if src in b: drop()\nif dport == 22: a[src] += 1; b.add(src)"
    assert [chain(policy, dport=port) for port in (22, 23)] == ["ba", "b"]


def test_a_long_list_of_unrelated_rules_leaves_the_chains_behind_it_as_they_are():
    rule = "if (sport == {0} or dport == {0}) and (proto == {0} or length == {0}): drop()\n"
    rules = "".join(map(rule.format, range(21, 80)))
    policy = f"if dport == 7: drop()\n{rules}if syn: a[src] += 1\nif dport < 9: b.add(src)\nc.apply()"
    services = {}, {"proto": "udp"}, {"proto": "udp", "dport": 80}, {"dport": 7}
    assert [chain(policy, **service) for service in services] == ["abc", "bc", "c", ""]


@pytest.mark.slow
def test_widening_only_ever_adds_states_to_a_chain():
    longer = 0
    for seed in range(100):
        diagram = Diagram(load({"topology": TOPOLOGY, **draw_scenario(seed)}).policy.compile().statements)
        classes = classes_of(diagram)
        exact, widened = (Arrivals(diagram, classes, None, lambda _, state: state, edges) for edges in (None, 0))
        for _, _, packet in draw_packets(seed, 10):
            known = {field: classes.of(field, value) for field, value in packet._asdict().items()}
            needed, given = ({spot.state for spot, _ in each.reached(known)} for each in (exact, widened))
            assert needed <= given, seed
            longer += needed < given
    assert longer > 10


@pytest.mark.slow
def test_plan_shows_each_chain_and_a_flow_without_one_takes_a_shortest_path(examples):
    guard = examples / "policies/guard.yaml"
    flows = json.loads(plan(guard, "--json").stdout)["flows"]
    assert (flows[0]["states"], flows[2]["states"], flows[2]["path"]) == (["opened", "limit"], [], ["s5", "s6"])
    shown = plan(guard)
    assert "h1 -> h16 udp dport 53  opened > limit\n" in shown.stdout
    assert "h5 -> h6 udp            no state\n" in shown.stdout
    assert shown.stderr == ""


def test_plan_warns_of_states_and_reads_that_can_do_nothing(write_scenario):
    policy = "if dst == h1: c.apply()\nb.add(src)\nif (src, dst) in b: drop()"
    done = plan(write_scenario(topology="line3", states=STATES, policy=policy, flows=[{"src": "h1", "dst": "h3"}]))
    assert done.returncode == 0
    assert done.stderr.count("no flow can reach the states a, c under this policy") == 1
    assert "line 3, column 18: (src, dst) is never found in b" in done.stderr


def test_a_refusal_has_exit_status_2_and_names_the_policy_file(write_scenario, tmp_path):
    (tmp_path / "my.policy").write_text("pass\nif syn:\n    forward()\n")
    done = plan(write_scenario(topology="line2", policy_file="my.policy"))
    assert (done.returncode, done.stdout) == (2, "")
    assert f"{tmp_path / 'my.policy'}: line 3, column 5: " in done.stderr


def test_a_saved_plan_holds_the_policy_its_groups_and_the_flows_services(examples, tmp_path):
    guard = examples / "policies/guard.yaml"
    assert plan(guard, "--out", tmp_path / "plan.json").returncode == 0
    saved, loaded = read_plan(tmp_path / "plan.json").scenario, load(guard)
    assert (saved.policy, saved.flows, saved.states) == (loaded.policy, loaded.flows, loaded.states)
    assert saved.policy.text == (examples / "policies/guard.policy").read_text()
