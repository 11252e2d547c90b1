import random

import pytest

from p4replica.controller.core.liveness.link_watch import MISSED_PROBES, LinkWatch
from p4replica.topologies.load import load_scenario

LINK = {("a", "b"): 2, ("b", "a"): 7}


@pytest.fixture
def watch():
    watch = LinkWatch()
    watch.hello("a", 2, "b", 7)
    assert watch.ports() == {}
    watch.hello("b", 7, "a", 2)
    return watch


def play_round(watch, **heard):
    """The named switches reply at once, in this order. The result says whether that cost a link."""
    number = watch.next_round()
    return [watch.reply(switch, number, ports) for switch, ports in heard.items()].count(True) > 0


@pytest.mark.parametrize("heard", [{"a": (), "b": (7,)}, {"b": (7,), "a": ()}])
def test_a_link_that_is_silent_one_way_is_down(watch, heard):
    play_round(watch, a=(2,), b=(7,))
    assert [play_round(watch, **heard) for _ in range(MISSED_PROBES)] == [False] * (MISSED_PROBES - 1) + [True]
    assert watch.ports() == {}


def test_misses_that_are_not_in_a_row_cost_no_link(watch):
    for number in range(10 * MISSED_PROBES):
        play_round(watch, a=() if number % MISSED_PROBES else (2,), b=(7,))
    assert watch.ports() == LINK


def test_a_neighbour_that_is_merely_slow_costs_no_link(watch):
    for _ in range(10 * MISSED_PROBES):
        play_round(watch, a=())
    assert watch.ports() == LINK


def test_replies_that_come_all_at_once_cost_no_link_and_settle_nothing(watch):
    for number in [watch.next_round() for _ in range(10 * MISSED_PROBES)]:
        watch.reply("a", number, ())
        watch.reply("b", number, ())
    assert watch.ports() == LINK
    assert not watch.has_settled("a")


def test_a_cut_link_is_found_even_if_every_reply_is_rounds_late(watch):
    for _ in range(10 * MISSED_PROBES):
        asked = watch.next_round() - 3
        watch.reply("a", asked, ())
        watch.reply("b", asked, ())
    assert watch.ports() == {}


def test_an_unknown_neighbour_on_a_port_calls_for_a_hello(watch):
    watch.take_hello_wanted()
    play_round(watch, a=(2,))
    assert not watch.take_hello_wanted()
    play_round(watch, a=(2, 3))
    assert watch.take_hello_wanted()


def shaped(watch, link):
    watch.allow_for(load_scenario({"topology": {"links": [["a", "b"]]}}, link=link).network, 0.2)


def test_a_link_that_loses_a_twentieth_stays_up_for_two_hours_and_is_found_when_cut(watch):
    shaped(watch, "loss=5")
    chance = random.Random(1).random
    assert not any(play_round(watch, a=(2,) * (chance() > 0.05), b=(7,) * (chance() > 0.05)) for _ in range(36_000))
    play_round(watch, a=(2,), b=(7,))
    assert [play_round(watch, a=(), b=()) for _ in range(7)] == [False] * 6 + [True]


def test_a_slow_link_is_not_given_up_before_a_hello_can_have_crossed_it():
    watch = LinkWatch()
    shaped(watch, "delay=9s")
    settled = [play_round(watch, a=()) or watch.has_settled("a") for _ in range(60)]
    assert settled.index(True) == 9 * 5 + MISSED_PROBES
