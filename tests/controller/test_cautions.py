"""The controller says when a scenario empties a state, or syncs one too slowly."""

import pytest

from p4replica.planner.routing.build_plan import route_shortest
from tests.controller.virtual_ring import VirtualRing

GUARD = {"kind": "heavy-hitter", "threshold": 9, "window": 4}


def warnings(ring):
    return [event.text for event in ring.controller.event_log.events if event.level == "warning"]


def with_set(**keys):
    return {"states": {"seen": {"kind": "set", "size": 80, **keys}}, "policy": "seen.add(src)"}


@pytest.fixture
def two_replicas(monkeypatch):
    def solve(_, scenario):
        return route_shortest(scenario, {state.name: ("s1", "s2") for state in scenario.states})

    monkeypatch.setattr("tests.controller.virtual_ring._OnFirstSwitch.__call__", solve)


@pytest.mark.parametrize(
    ("before", "after", "warning"),
    [
        (with_set(), with_set(size=81), "'seen' is emptied, because size: 81 gives it another shape"),
        (
            {"states": {"sent": {"kind": "counts", "size": 3}}, "policy": "sent[src] += 1"},
            {"states": {"sent": {"kind": "counts", "size": 6}}},
            "'sent' is emptied, because size: 6 gives it another shape",
        ),
        (
            {"states": {"guard": GUARD}},
            {"states": {"guard": GUARD | {"pieces": 2}}},
            "'guard' is emptied, because pieces: 2 gives it another shape",
        ),
        (
            {"states": {"guard": GUARD}},
            {"states": {"guard": {"kind": "counter"}}},
            "'guard' is emptied, because its kind has changed from heavy-hitter to counter",
        ),
    ],
    ids=["a set's size", "a count's size", "pieces", "kind"],
)
def test_a_reload_that_empties_a_state_says_so_once(before, after, warning):
    ring = VirtualRing(**before)
    ring.reload(**after)
    ring.reload()
    assert warnings(ring) == [warning]


def test_a_reload_that_keeps_the_values_or_adds_a_state_says_nothing():
    ring = VirtualRing(**with_set())
    ring.reload(**with_set(size=79))
    ring.reload(states={**ring.document["states"], "other": {}}, policy="seen.add(src)\nother.apply()")
    assert warnings(ring) == []


def test_a_controller_that_starts_with_another_size_says_so():
    ring = VirtualRing(**with_set())
    ring.process.kill()
    ring.document |= with_set(size=400)
    ring.start_controller()
    ring.clock.run(2)
    assert warnings(ring) == ["'seen' is emptied, because size: 400 gives it another shape"]


def test_a_standby_that_takes_over_after_an_edit_says_so():
    ring = VirtualRing(**with_set())
    primary = ring.process
    ring.start_controller()
    ring.clock.run(1)
    assert ring.controller.fleet.role == "standby"
    ring.document |= with_set(size=400)
    primary.kill()
    ring.clock.run(2)
    assert warnings(ring) == ["'seen' is emptied, because size: 400 gives it another shape"]


def test_slow_sync_is_warned_of_at_the_start_and_at_each_reload_until_it_is_mended(two_replicas):
    ring = VirtualRing(states={"guard": GUARD | {"window": 0.5}})
    (warning,) = warnings(ring)
    assert warning.endswith("give it staleness: 0.25 in place of its sync_rate")
    ring.process.begin(lambda: ring.controller.install(ring.controller.propose.replan(ring.controller.intent)))
    ring.clock.run(0.6)
    assert warnings(ring) == [warning]
    ring.reload()
    assert warnings(ring) == [warning, warning]
    ring.reload(states={"guard": GUARD | {"window": 1}})
    assert warnings(ring) == [warning, warning]
