"""The check of verdicts rests on keys that share no cells, and on its bounds."""

import math
from functools import reduce
from operator import or_

import pytest

from bench.simulation.history import STATES, TUNINGS
from bench.simulation.lifetimes import Lifetimes
from bench.simulation.policies import KEYS
from bench.simulation.scripted import Scripted
from bench.simulation.told import place_of
from p4replica.topologies.load import load_scenario


def sizes_of(state):
    return sorted({*TUNINGS[state]["size"], *(keys["size"] for keys in STATES[state])})


@pytest.mark.parametrize("size", sizes_of("hits"))
def test_no_key_of_the_counts_reads_what_the_others_have_added(size):
    states = {"hits": {"kind": "counts", "size": size}}
    net = Scripted({"hits": ("s1",)}, topology="line2", policy="hits[dport] += 1", states=states)
    for key in KEYS["hits"]:
        net.passes("h1", "h2", dport=key)
    assert [net.readings("hits", key) for key in KEYS["hits"]] == [{"s1": 1}] * len(KEYS["hits"])


@pytest.mark.parametrize("size", sizes_of("seen"))
def test_each_key_of_the_set_has_a_bit_of_its_own(size):
    document = {"topology": "line2", "policy": "seen.add(sport)", "states": {"seen": {"kind": "set", "size": size}}}
    (state,) = load_scenario(document).states
    places = {key: place_of(state, key) for key in KEYS["seen"]}
    for key, (pair, bits) in places.items():
        others = reduce(or_, (theirs for other, (at, theirs) in places.items() if at == pair and other != key))
        assert bits & ~others


def bounds(addition):
    return addition.lasts_until, addition.gone_by


def test_an_addition_lasts_between_one_window_and_two():
    assert bounds(Lifetimes(3).add(key=1, amount=1, packet=0, now=10)) == (13, 16)


@pytest.mark.parametrize(("window", "live"), [(1, (20, 23)), (100, (119, 221)), (math.inf, (math.inf, math.inf))])
def test_a_new_window_applies_to_what_is_live_and_revives_nothing(window, live):
    lifetimes = Lifetimes(5)
    expired, fresh = (lifetimes.add(key=1, amount=1, packet=0, now=now) for now in (0, 19))
    lifetimes.propose(window, now=20)
    lifetimes.settle(window, now=21)
    assert bounds(expired) == (5, 10)
    assert bounds(fresh) == live
