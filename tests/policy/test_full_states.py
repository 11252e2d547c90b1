"""A state that is offered more keys than its size fails closed, and its fill tells how far past its size it is."""

import pytest
import yaml

from p4replica.controller.core.migration.readings import keys_held, reading_requests
from tests.policy.packets import TCP, UDP, packet, whole

WRITES = {"counts": "kept[sport, dport] += 1", "set": "kept.add(sport, dport)"}
STRANGERS = [(9, port) for port in range(3000)]


def keep(fabric, kind, size, at=("s1",), **keys):
    """Packets from h1 to h2 pass the replica on s1, and those from h3 to h4 the one on s3."""
    fabric.load({"kept": at}, states={"kept": {"kind": kind, "size": size, **keys}}, policy=WRITES[kind])


def offer(fabric, count, sport=1, src="h1", dst="h2"):
    for port in range(count):
        fabric.send(src, whole(packet(src, dst, UDP, sport, port)))
    return [(sport, port) for port in range(count)]


def members_among(fabric, keys):
    """How many of the keys each replica takes for members."""
    return [sum(readings) for readings in zip(*(fabric.read("kept", *key) for key in keys), strict=True)]


def estimate(fabric, switch="s1"):
    (state,) = fabric.scenario.states
    return keys_held(state, fabric.ask(switch, reading_requests(state, fabric.deployment.slots["kept"][switch])))


def test_a_full_set_keeps_its_members_and_lets_under_one_stranger_in_100_pass(fabric):
    keep(fabric, "set", 80)
    offered = offer(fabric, 2000)
    assert members_among(fabric, offered[:80]) == [80]
    assert members_among(fabric, STRANGERS)[0] < len(STRANGERS) / 100


def test_so_does_one_that_is_full_in_both_its_windows_at_two_replicas_that_were_apart(fabric):
    keep(fabric, "set", 80, ("s1", "s3"), window=30)
    for sport in 1, 3:
        here = offer(fabric, 300, sport)
        there = offer(fabric, 300, sport + 1, "h3", "h4")
        fabric.sync("kept")
        fabric.clock.run(30 - 12 if sport == 1 else 0)
    assert max(members_among(fabric, STRANGERS)) < len(STRANGERS) / 100
    assert members_among(fabric, here[:40])[0] == members_among(fabric, there[:40])[1] == 40


def test_a_full_set_keeps_its_members_when_it_moves(fabric):
    keep(fabric, "set", 80)
    offered = offer(fabric, 400)
    members = members_among(fabric, offered)
    keep(fabric, "set", 80, ("s3",))
    assert members_among(fabric, offered) == members


def test_a_full_set_takes_keys_again_in_its_next_window(fabric):
    keep(fabric, "set", 80, window=100)
    offer(fabric, 400)
    fabric.clock.run(100)
    assert members_among(fabric, offer(fabric, 80, sport=2)) == [80]


def test_a_member_that_is_added_again_in_a_full_window_is_not_renewed(fabric):
    keep(fabric, "set", 80, window=100)
    member = offer(fabric, 1, sport=2)
    fabric.clock.run(100)
    offer(fabric, 400)
    offer(fabric, 1, sport=2)
    assert members_among(fabric, member) == [1]
    fabric.clock.run(100)
    assert members_among(fabric, member) == [0]


def test_a_scan_that_fills_the_super_spreaders_set_does_not_hide_the_next(fabric, examples):
    def reached(scanner, ports):
        probes = [packet(scanner, "h2", TCP, 5, port, syn=1) for port in range(ports)]
        return sum(len(fabric.send(scanner, whole(probe))) for probe in probes)

    example = yaml.safe_load((examples / "policies/super-spreader.yaml").read_text())
    example["states"]["tried"] |= {"size": 80, "window": 3600}
    example["states"]["fanout"] |= {"window": 3600}
    fabric.load(states=example["states"], policy=example["policy"])
    assert reached("h1", 1200) == 20
    assert reached("h3", 200) == 20
    assert any("'tried' is past its size of 80" in event.text for event in fabric.controller.event_log.events)


@pytest.mark.parametrize(("kind", "size"), [("set", 400), ("counts", 150)])
@pytest.mark.parametrize("share", [0.5, 2, 6])
def test_the_keys_that_were_offered_are_estimated_once_each(fabric, kind, size, share):
    keep(fabric, kind, size)
    offer(fabric, round(share * size))
    first = estimate(fabric)
    assert first == pytest.approx(share * size, rel=0.25)
    offer(fabric, size // 2)
    assert estimate(fabric) == first
