"""A sync round of more than half a window gets one warning, which names a staleness that mends it."""

import re

import pytest

from p4replica import api
from p4replica.cli.main import main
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
        return [record.message for record in caplog.records if "window" in record.message]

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
