"""Sync that is too slow for a window, or for a state's changes, gets one warning that names a setting to mend it."""

import re

import pytest

from p4replica import api
from p4replica.cli.main import main
from p4replica.kinds import description
from p4replica.planner.model.freshness import sync_round

KINDS = {
    "counts": ({"kind": "counts", "size": 30}, "state[src] += 1"),
    "set": ({"kind": "set"}, "state.add(src)"),
    "heavy-hitter": ({"kind": "heavy-hitter", "threshold": 9, "pieces": 16}, "state.apply()"),
}
PLACE = {"state": ["s1", "s2", "s4"]}


def scenario(kind="heavy-hitter", **keys):
    state, policy = KINDS[kind]
    return {"topology": "line4", "states": {"state": {**state, "window": 0.7777, **keys}}, "policy": policy}


@pytest.fixture
def warnings_of(caplog):
    def plan(document, place=PLACE, **flags):
        caplog.clear()
        api.plan(document, place=place, solver="search", **flags)
        return [record.message for record in caplog.records if "give it" in record.message]

    return plan


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("scheme", [{}, {"scheme": "mesh"}, {"scheme": "tree"}], ids=["default", "mesh", "tree"])
@pytest.mark.parametrize("link", [None, "delay=20ms", "delay=300ms"])
def test_the_named_staleness_removes_the_warning(warnings_of, kind, scheme, link):
    (warning,) = warnings_of(scenario(kind, **scheme), link=link)
    staleness = float(re.search(r"staleness: (\S+)", warning)[1])
    assert warnings_of(scenario(kind, staleness=staleness, **scheme), link=link) == []


@pytest.mark.parametrize(("scheme", "staleness"), [("mesh", 1), ("tree", 2)])
def test_the_named_staleness_asks_for_no_more_sync_than_it_must(warnings_of, scheme, staleness):
    (warning,) = warnings_of(scenario(window=2, scheme=scheme))
    assert warning.endswith(f"give it staleness: {staleness} in place of its sync_rate")
    mended = api.plan(scenario(window=2, scheme=scheme, staleness=staleness), place=PLACE)
    assert sync_round(mended.scenario.states[0], 20) == pytest.approx(1)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"window": 3.1}, "a sync round of 'state' takes 1.6 s at a unit rate of 20, more than half its window of 3.1"),
        ({"sync_rate": 0}, "'state' has a window of 0.7777 s and no sync"),
        ({"staleness": 5}, "in place of its staleness of 5"),
        ({"error": 5000}, "in place of its error"),
    ],
)
def test_the_warning_says_what_is_slow(warnings_of, keys, words):
    (warning,) = warnings_of(scenario(**keys))
    assert words in warning


def test_there_is_no_warning_at_half_a_window_or_with_one_replica_or_without_a_window(warnings_of):
    assert warnings_of(scenario(window=3.2)) == []
    assert warnings_of(scenario(sync_rate=0), place={"state": ["s1"]}) == []
    assert warnings_of({**scenario("set"), "states": {"state": {"kind": "set"}}}) == []


def test_the_command_warns_once_and_not_in_its_json(write_scenario, capsys):
    assert main(["plan", str(write_scenario(**scenario())), "--place", "state=s1,s4", "--json"]) == 0
    printed = capsys.readouterr()
    assert printed.err.count("warning: a sync round of 'state' takes 1.6 s") == 1
    assert "sync round" not in printed.out


def test_no_example_syncs_too_slowly_even_with_a_second_replica(warnings_of, examples):
    windowed = [path for path in examples.rglob("*.yaml") if "window" in path.read_text()]
    assert len(windowed) > 5
    for path in windowed:
        loaded = api.load(path)
        place = {state.name: loaded.network.switches[:2] for state in loaded.states}
        assert warnings_of(loaded, place) == [], path.name


BUSY_PLACE = {"state": ["s1", "s4"]}
BY_PORT = "state[dport] += 1"


def busy(policy=BY_PORT, flow=None, **keys):
    """Two scans that bring 100 packets a second to the replica on s1, and 40 to that on s4."""
    flow = {"pattern": "scan"} if flow is None else flow
    flows = [{"src": "h1", "dst": "h2", "demand": 5, **flow}, {"src": "h4", "dst": "h3", "demand": 2, **flow}]
    state = {"kind": "counts", "size": 1020, **keys}
    return {"topology": "line4", "states": {"state": state}, "policy": policy, "flows": flows}


@pytest.fixture
def all_are_large(monkeypatch):
    monkeypatch.setattr(description, "LARGE_PIECES", 1)


@pytest.fixture
def named_rate(warnings_of):
    def plan(document):
        warnings = warnings_of(document, BUSY_PLACE)
        assert len(warnings) <= 1
        return float(re.search(r"give it sync_rate: (\S+)", warnings[0])[1]) if warnings else None

    return plan


def test_the_warning_of_changes_gives_their_rate_and_what_sync_carries(warnings_of):
    assert warnings_of(busy(), BUSY_PLACE) == [
        "'state' may have 100 changes a second to sync at a unit rate of 20, but its sync carries 9.375, "
        "so its replicas may fall behind; give it sync_rate: 1.7"
    ]


@pytest.mark.parametrize(
    ("keys", "rate"),
    [
        ({"window": 1}, 5.34),
        ({"window": 1, "sync_rate": 0}, 5.34),
        ({"window": 1, "scheme": "tree"}, 7.47),
        ({"window": 1, "flow": {}, "policy": "state[src] += 1"}, 5.34),
        ({"window": 8, "size": 300}, 2.5),
        ({"window": 1, "policy": "if src == h4:\n  state[dport] += 1\nif state[dport] > 9:\n  drop()"}, 2.14),
        ({"window": 1, "kind": "set", "size": 14000, "policy": "state.add(dport)"}, 5.34),
    ],
    ids=["mesh", "no sync", "tree", "plain flows", "a short round", "one flow only reads", "set"],
)
def test_a_large_state_is_named_the_least_sync_rate_that_keeps_up(all_are_large, named_rate, keys, rate):
    assert named_rate(busy(**keys)) == rate
    assert named_rate(busy(**keys | {"sync_rate": rate})) is None
    assert named_rate(busy(**keys | {"sync_rate": rate * 0.99})) == rate


def test_a_set_changes_no_more_often_than_its_size_in_a_window(all_are_large, named_rate):
    assert named_rate(busy("state.add(dport)", kind="set", size=14000, window=700)) == 1.07


def test_a_large_state_that_changes_little_has_no_warning_however_long_its_round(all_are_large, warnings_of):
    assert warnings_of(busy(window=1, flow={"demand": 0.4}), BUSY_PLACE) == []


def test_a_large_state_with_a_target_is_told_to_drop_it_if_its_round_is_slow(all_are_large, warnings_of):
    assert warnings_of(busy(window=100, staleness=40, scheme="mesh"), BUSY_PLACE) == []
    (warning,) = warnings_of(busy(window=1, staleness=40, scheme="mesh"), BUSY_PLACE)
    assert warning.endswith("give it sync_rate: 5.34 in place of its staleness of 40")


def test_a_small_state_has_no_warning_for_a_short_round_or_for_flows_of_one_key_each(named_rate):
    assert named_rate(busy(size=300)) is None
    assert named_rate(busy("state[src, dst] += 1")) is None
    assert named_rate(busy(flow={"proto": "udp", "dport": 53})) is None


def test_a_host_with_prefixes_behind_it_brings_many_keys(named_rate):
    hosts = {"h1": {"switch": "s1", "behind": ["172.16.0.0/12"]}, "h2": "s2", "h3": "s3", "h4": "s4"}
    topology = {"links": [["s1", "s2"], ["s2", "s3"], ["s3", "s4"]], "hosts": hosts}
    assert named_rate(busy("state[src] += 1") | {"topology": topology}) == 1.7
