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
