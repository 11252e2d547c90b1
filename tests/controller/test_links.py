import pytest

from p4replica.controller.links import MISSED_PROBES, LinkWatch

LINK = {("a", "b"): 2, ("b", "a"): 7}


@pytest.fixture
def watch():
    watch = LinkWatch()
    watch.hello("a", 2, "b", 7)
    assert watch.ports() == {}
    watch.hello("b", 7, "a", 2)
    return watch


def test_a_link_that_is_silent_one_way_is_down(watch):
    for _ in range(MISSED_PROBES):
        assert watch.ports() == LINK
        watch.reply("b", (7,))
        changed = watch.reply("a", ())
    assert changed
    assert watch.ports() == {}


def test_a_neighbour_that_is_merely_slow_costs_no_link(watch):
    for _ in range(10 * MISSED_PROBES):
        watch.reply("a", ())
    assert watch.ports() == LINK


def test_a_stranger_on_a_port_calls_for_a_hello(watch):
    watch.take_hello_wanted()
    watch.reply("a", (2,))
    assert not watch.take_hello_wanted()
    watch.reply("a", (2, 3))
    assert watch.take_hello_wanted()
