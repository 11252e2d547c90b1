"""The controller finds out by itself that a state is past its size, and says so once for each time that it fills."""

import pytest

from p4replica.api import load
from p4replica.controller.core.io.event_log import EventLog
from p4replica.controller.core.io.tasks import Tasks
from p4replica.controller.core.liveness.fill_watch import FillWatch
from tests.controller.virtual_ring import VirtualRing

POLICIES = {"set": "keys.add(dport)", "counts": "keys[dport] += 1"}


def document(kind, **keys):
    return {"states": {"keys": {"kind": kind, **keys}}, "policy": POLICIES[kind]}


def warnings(event_log):
    return [event.text for event in event_log.events if event.level == "warning"]


def offer(ring, ports, seconds=3):
    for port in ports:
        ring.send("h1", "h2", port)
    ring.clock.run(seconds)


def watch_requests(ring, lose=lambda request: False):
    """Return a list that gets the time of each later request to the replica's switch."""
    channel = ring.process.channels["s1"]
    times = []

    def request(request, *others):
        times.append(ring.clock.now)
        if not lose(request):
            type(channel).request(channel, request, *others)

    channel.request = request
    return times


@pytest.mark.parametrize(("kind", "effect"), [("set", "refuse new keys"), ("counts", "read too high")])
def test_a_state_warns_past_its_size_and_not_at_it(kind, effect):
    ring = VirtualRing(**document(kind, size=50))
    offer(ring, range(50))
    assert ring.controller.fill_watch.highest == {"keys": pytest.approx(1, abs=0.1)}
    assert warnings(ring.controller.event_log) == []
    offer(ring, range(50, 75), seconds=6)
    assert ring.controller.fill_watch.highest == {"keys": pytest.approx(1.5, abs=0.15)}
    (warning,) = warnings(ring.controller.event_log)
    assert warning.startswith("'keys' is past its size of 50: ")
    assert effect in warning


@pytest.mark.parametrize(
    ("fills", "seconds_apart", "expected"),
    [
        ([1.1], 2, 0),
        ([1.2, 0.6] * 50, 2, 1),
        ([1.2, 0.4, 1.2], 2, 2),
        ([1.2, 0.9, 0.9, 1.2], 40, 2),
    ],
    ids=["noise", "each window halves it", "emptied between", "long within its size"],
)
def test_there_is_one_warning_for_each_time_that_it_fills(fills, seconds_apart, expected):
    (state,) = load({"topology": "line2", **document("set", size=50, window=2)}).states
    tasks = Tasks()
    event_log = EventLog(lambda: 0)
    watch = FillWatch(None, tasks, event_log)
    for fill in fills:
        tasks.run(tasks.now + seconds_apart)
        watch.note(state, fill)
    assert len(warnings(event_log)) == expected


def test_a_large_state_is_read_slowly():
    ring = VirtualRing(**document("set", size=6000))
    times = watch_requests(ring)
    ring.clock.run(4)
    assert len(times) >= 150
    assert max(sum(start <= time < start + 0.99 for time in times) for start in times) <= 120


def test_a_switch_so_busy_that_it_loses_every_third_request_is_read_all_the_same():
    ring = VirtualRing(**document("counts", size=12))
    times = watch_requests(ring, lambda request: len(times) % 3 == 0)
    offer(ring, range(30), seconds=6)
    assert len(warnings(ring.controller.event_log)) == 1


def test_a_reading_that_gets_no_answer_holds_up_no_plan_change():
    ring = VirtualRing(**document("set", size=80))
    losing = [True]
    times = watch_requests(ring, lambda request: losing and request.op == "OP_READ_TOTAL")
    while not times:
        ring.clock.run(0.05)
    losing.clear()
    ring.reload(**document("set", size=160), seconds=0.6)
    assert ring.controller.is_whole
    assert ring.controller.deployment.plan.scenario.states[0].parameters["size"] == 160
