"""Short histories in which faults overlap. The simulation's ledger holds the right values."""

import pytest

from bench.simulation.history import History, Step
from bench.simulation.trial import fault_in


def place(*switches, state="count"):
    return Step(1, "replan", ({state: switches},))


def then(kind, *arguments, gap=1):
    return Step(gap, kind, arguments)


ADD, REMOVE, WAIT = then("edit", "extra", 0), then("remove", "extra"), then("step", "s1", 0, gap=5)
HISTORIES = {
    "a stand-in for a hung replica, after others retired": [
        place("s2"), place("s1"), then("hang", "s1", 9), WAIT, place("s3"), WAIT,
    ],
    "a stand-in that has restarted since it was a replica": [
        place("s2"), place("s1"), then("kill", "s2", 0.1), then("hang", "s1", 9), WAIT, place("s2"), WAIT,
    ],
    "a stand-in with an old copy of a lane": [
        place("s2"), place("s1"), place("s4"), place("s1"), then("hang", "s1", 9), WAIT, place("s2"), WAIT,
    ],
    "a controller on each side of a partition": [
        place("s1"), then("split", ("s3", "s4"), 30), WAIT, WAIT, WAIT, place("s1", "s2"), place("s3", "s4"), WAIT,
    ],
    "a state is removed while another's replica hangs": [
        ADD, then("edit", "limit", 2), REMOVE, place("s4", state="limit"), then("hang", "s4", 8), WAIT, WAIT,
    ],
    "a state is removed while a former replica hangs": [
        ADD, place("s1", state="extra"), place("s3", state="extra"), then("hang", "s1", 6), WAIT,
        REMOVE._replace(gap=0), WAIT, ADD, place("s1", state="extra"),
    ],
    "a state is removed and added while its replica hangs": [
        ADD, place("s1", state="extra"), then("hang", "s1", 9), WAIT, REMOVE, ADD, WAIT,
    ],
}  # fmt: skip


@pytest.mark.parametrize("steps", HISTORIES.values(), ids=HISTORIES)
def test_counts_are_exact(steps):
    assert fault_in(History(1, "ring", tuple(steps)))[0] is None
