"""Staleness on running switches. A busy machine adds time, hence the slow sync and the loose upper bounds."""

import pytest

import p4replica
from p4replica.reports.measurement import print_measurement

POLICY = """
if dport == 53:
    count.apply()
    guard.apply()
    limit.apply()
    hits[src, dst] += 1
    seen.add(src, dst)
"""


def every_kind(**keys):
    return {
        "count": keys,
        "guard": {"kind": "heavy-hitter", "threshold": 10**6, **keys},
        "limit": {"kind": "rate-limit", "limit": 10**4, **keys},
        "hits": {"kind": "counts", "size": 12, **keys},
        "seen": {"kind": "set", "size": 160, **keys},
    }


def test_staleness_is_the_wait_for_a_sync_frame_and_its_way(switch_target, capsys):
    links = [["s1", "s2"], {"ends": ["s2", "s3"], "delay": "200ms"}]
    flows = [{"src": "s1", "dst": "s2", "demand": 5, "states": ["count", "alone"]}]
    states = {"count": {"sync_rate": 0.1}, "alone": {}, "idle": {}}
    place = {"count": ["s1", "s2", "s3"], "alone": ["s2"], "idle": ["s1", "s2"]}
    scenario = {"topology": {"links": links}, "flows": flows, "states": states}
    run = p4replica.emulate(scenario, target=switch_target, place=place, duration=3)
    assert run.problems == ()
    document = run.to_json()
    assert document["staleness"].keys() == {"count", "idle"}
    assert 0.42 < document["staleness"]["count"]["mean"] < 0.55
    assert 0.68 < document["staleness"]["count"]["worst"] < 0.95
    assert document["staleness"]["idle"] == {"mean": None, "worst": None}
    assert document["unmeasured"] == {"idle": "no packet changed it"}
    print_measurement(run)
    report = capsys.readouterr().out
    assert f"count was stale for {1000 * run.staleness['count'].mean:.0f} ms on average" in report
    assert "idle: its staleness was not measured, since no packet changed it" in report


def test_each_kind_is_as_stale_as_the_piece_that_a_packet_changed(switch_target):
    """Five frames a second make rounds of 0.2 s, 0.8 s for the heavy hitter, and 4 s for the keyed kinds."""
    states = every_kind(sync_rate=0.25)
    states["hits"]["size"], states["seen"]["size"] = 60, 800
    # What the policy only lets pass has the same keys, and comes long before.
    ends = {"src": "s1", "dst": "s3"}
    flows = [{**ends, "dport": 80}, {**ends, "dport": 53, "start": 0.7, "stop": 2.3}]
    scenario = {"topology": "line3", "states": states, "policy": POLICY, "flows": flows}
    place = dict.fromkeys(states, ("s1", "s3"))
    run = p4replica.emulate(scenario, target=switch_target, place=place, duration=4)
    assert run.problems == ()
    for state, seconds in {"count": 0.2, "guard": 0.8, "limit": 0.2, "hits": 0.2}.items():
        assert run.staleness[state].mean == pytest.approx(seconds / 2, abs=0.08), state
        assert seconds - 0.06 < run.staleness[state].worst < seconds + 0.25, state
    assert 0 < run.staleness["seen"].mean <= run.staleness["seen"].worst < 0.45


@pytest.mark.parametrize(("network", "scheme"), [("manhattan4", "mesh"), ("manhattan6", "tree")])
def test_a_grid_keeps_its_target(switch_target, network, scheme):
    """A mesh's rate leaves no time to spare, so its worst is the target and the machine's noise."""
    replicas = [f"s{number}" for number in (range(1, 33) if scheme == "tree" else (1, 7, 16))]
    run = p4replica.emulate(
        network,
        target=switch_target,
        staleness=1,
        scheme=scheme,
        max_replicas=32,
        place={"count": replicas},
        unit_rate=4,
        duration=2,
    )
    assert [problem for problem in run.problems if scheme == "tree" or "stale" not in problem] == []
    assert run.measured.sync == pytest.approx(run.plan.load.sync)
    assert 0.25 < run.staleness["count"].mean < run.staleness["count"].worst < 1.25


def test_every_kind_keeps_its_target_on_a_deep_tree_of_slow_links(switch_target):
    states, switches = every_kind(staleness=1.8, scheme="tree"), [f"s{number}" for number in range(1, 6)]
    flows = [{"src": "s1", "dst": "s2", "dport": 53}, {"src": "s5", "dst": "s4", "dport": 53}]
    scenario = {"topology": "line5", "states": states, "policy": POLICY, "flows": flows}
    place = dict.fromkeys(states, switches)
    run = p4replica.emulate(scenario, target=switch_target, max_replicas=5, place=place, link="delay=100ms", duration=2)
    assert run.problems == ()
    assert run.measured.sync == pytest.approx(run.plan.load.sync)
    assert run.states["count"] == dict.fromkeys(switches, 80)
    assert run.staleness.keys() == states.keys()
    assert all(0.3 < staleness.mean <= staleness.worst < 1.8 for staleness in run.staleness.values())


@pytest.mark.parametrize("flags", [("--fault", "stop-sync"), ("--link", "loss=60", "--scheme", "tree")])
def test_a_missed_target_is_a_problem(measure, can_emulate, flags):
    place = "--place", "count=s1,s2,s3", "--traffic", "all-pairs"
    run = measure("line3", "--target", "embedded", *place, "--staleness", 0.1, "--duration", 1.5, *flags, status=1)
    worst = run["staleness"]["count"]["worst"]
    assert worst > (1.4 if "stop-sync" in flags else 0.2)
    assert run["problems"][-1].startswith(f"count was stale for {worst:.3f} s, and its target is 0.1 s")


def test_a_rate_limit_holds_as_well_over_a_tree(switch_target):
    """Two limits side by side, each offered 240 packets a second at the corners of a grid."""
    states = {name: {"kind": "rate-limit", "limit": 80, "staleness": 0.2, "scheme": name} for name in ("mesh", "tree")}
    ends = ("s1", "s2"), ("s3", "s6"), ("s9", "s8"), ("s7", "s4")
    flows = [{"src": src, "dst": dst, "demand": 3, "states": [name]} for name in states for src, dst in ends]
    place = dict.fromkeys(states, tuple(src for src, _ in ends))
    run = p4replica.emulate(
        {"topology": "manhattan3", "states": states, "flows": flows}, target=switch_target, place=place, duration=5
    )
    assert [problem for problem in run.problems if "stale" not in problem] == []
    mesh, tree = (run.states[name]["s1"] for name in states)
    # The excess is one bucket, and what replicas admit before they hear of each other.
    assert 5 * 80 <= tree <= 1.05 * mesh < 6.5 * 80
