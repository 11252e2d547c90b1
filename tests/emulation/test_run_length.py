"""Whole frames add up to the plan's load, at the rate and duration that are chosen for it."""

import random
from collections import Counter
from itertools import pairwise

import pytest

from p4replica.api import plan
from p4replica.emulation.traffic.run_length import choose_offer, default_unit_rate
from p4replica.emulation.traffic.whole_frames import Offer


def carried(offer):
    """Data, sync and the busiest link, from the frames alone."""
    data, sync = Counter(), Counter()
    for links, routes, frames in (
        (data, offer.plan.flows, offer.data_frames),
        (sync, offer.plan.sync, offer.sync_frames),
    ):
        for route, count in zip(routes, frames, strict=True):
            links.update(list(pairwise(route.path)) * count)
    return [n / offer.duration / offer.unit_rate for n in (data.total(), sync.total(), max((data + sync).values()))]


def assert_resolves(offer):
    load = offer.plan.load
    near = [pytest.approx(load.data, rel=0.01), *(pytest.approx(n, rel=0.02) for n in (load.sync, load.max_link))]
    assert carried(offer) == near
    assert offer.unit_rate * load.total <= 2000
    assert offer.duration <= 30


def settings(*arguments):
    offer = choose_offer(*arguments)
    return offer.duration, offer.unit_rate


def test_the_first_example_stays_at_five_seconds_and_twenty_frames():
    offer = choose_offer(plan("manhattan4"), None, None)
    assert (offer.duration, offer.unit_rate, offer.data_frames, offer.sync_frames) == (5, 20, [100] * 16, [50, 50])


@pytest.mark.parametrize("name", ["manhattan10", "manhattan16"])
def test_grids(name):
    assert_resolves(choose_offer(plan(name, solver="pmr"), None, None))


@pytest.mark.parametrize("traffic", [None, "all-pairs"])
@pytest.mark.parametrize("name", ["Geant2012.gml", "Arnes.gml", "polska.txt"])
def test_real_networks_with_a_frame_for_every_flow_and_pair(shared, name, traffic):
    offer = choose_offer(plan(shared / "networks" / name, traffic=traffic), None, None)
    assert_resolves(offer)
    assert min(offer.data_frames + offer.sync_frames) >= 1


@pytest.mark.parametrize("seed", range(10))
def test_errors_cancel_and_no_flow_is_a_frame_off(seed):
    chance, names = random.Random(seed), [f"s{number}" for number in range(1, 17)]
    same = chance.uniform(0.3, 3)
    flows = [
        {"src": a, "dst": b, "demand": same if seed % 2 else chance.lognormvariate(0, 2)}
        for a in names
        for b in names
        if a != b
    ]
    offer = Offer(plan({"topology": "manhattan4", "flows": flows}, place={"count": ["s1", "s6", "s7"]}), 1, 1)
    assert all(abs(n - flow["demand"]) < 1 for n, flow in zip(offer.data_frames, flows, strict=True))
    data, _, busiest = carried(offer)
    assert data == pytest.approx(offer.plan.load.data, abs=1)
    assert busiest == pytest.approx(offer.plan.load.max_link, abs=3)


def small(**state):
    flows = [{"src": "s1", "dst": "s3", "demand": 0.0013}]
    return plan({"topology": "line3", "flows": flows, "states": {"count": state}}, max_replicas=1)


def test_small_demands_get_a_higher_rate_but_not_in_the_cli():
    offer = choose_offer(small(), None, None)
    assert_resolves(offer)
    assert (offer.duration, default_unit_rate(small())) == (5, 20)


def test_the_rate_is_not_raised_against_a_limit_in_packets_a_second():
    assert settings(small(kind="rate-limit", limit=5), None, None)[1] == 20


def test_what_the_user_gives_is_kept():
    assert settings(small(), 0.3, 7) == (0.3, 7)
    assert settings(small(), 0.3, None)[0] == 0.3
    assert settings(small(), None, 32) == (24, 32)


def test_a_longer_run_is_not_chosen_in_vain():
    flows = [{"src": "s1", "dst": "s3", "demand": 1e6}]
    assert settings(plan({"topology": "line3", "flows": flows}, place={"count": ["s1", "s2"]}), None, None)[0] == 5
