"""Sync over a tree, with the real core and program on a virtual clock."""

import pytest

from bench.simulation.history import History
from bench.simulation.layout import piece_cell, written_places
from bench.simulation.trial import Trial

LINE = ("s1", "s2", "s3", "s4")
NEXT_DOOR = {"s1": "s2", "s2": "s3", "s3": "s6", "s4": "s5", "s5": "s6"}


def with_tree(network="line", policy=0, **states):
    """Every switch is a replica, and no host sends unless it is told to."""
    world = Trial(History(1, network, ()))
    world.heal()
    world.sending = False
    states = {name: {"scheme": "tree", "max_replicas": 6, **keys} for name, keys in {"count": {}, **states}.items()}
    world.save(states=states, policy=policy)
    world.clock.run(2)
    world.replan(dict.fromkeys(states, tuple(world.switches)))
    world.clock.run(3)
    return world


def send(world, switch, packets=1, gap=0.001):
    """To a host next door. Of two replicas that are as near, the first counts them."""
    near = NEXT_DOOR[switch] if NEXT_DOOR[switch] in world.switches else "s4"
    source, destination = (world.network.access[name].hosts[0] for name in (switch, near))
    for _ in range(packets):
        world.send(source, destination)
        world.clock.run(gap)


def sent(world):
    return len(world.ledger.packets)


def readings(world, state="count"):
    deployment = world.primaries()[0].controller.deployment
    return {
        switch: world.ledger.reading(world.network.nodes[switch].program, deployment.slots[state][switch])
        for switch in deployment.plan.replicas[state]
    }


@pytest.mark.parametrize("sync_rate", [0.1, 1])
@pytest.mark.parametrize(("network", "ends"), [("line", ("s1", "s3")), ("ladder", ("s1", "s3", "s4", "s5"))])
def test_a_count_crosses_the_tree_within_two_rounds_however_deep(network, ends, sync_rate):
    world, seconds = with_tree(network, count={"sync_rate": sync_rate}), 1 / (20 * sync_rate)
    worst = 0
    for number in range(1, 31):
        world.clock.run(seconds * 0.137)
        began = world.clock.now
        send(world, ends[number % len(ends)], gap=0)
        while set(readings(world).values()) != {sent(world)}:
            world.clock.run(0.002)
            assert world.clock.now - began < 2 * seconds
        worst = max(worst, world.clock.now - began)
    assert worst > seconds / 2


def test_each_replica_sends_only_to_its_neighbours():
    world = with_tree()
    routes = {
        name: [m for m in node.program.rules if m.table == "sync_routes"] for name, node in world.network.nodes.items()
    }
    assert {name: len(held) for name, held in routes.items()} == {"s1": 1, "s2": 2, "s3": 2, "s4": 1}


@pytest.mark.parametrize("dead", [["s2"], ["s1", "s2"], ["s3", "s4"], ["s2", "s3", "s5"]], ids=" ".join)
def test_what_has_been_synced_outlives_replicas_that_die_with_all_their_neighbours(dead):
    world = with_tree("ladder")
    for number, switch in enumerate(NEXT_DOOR):
        send(world, switch, 2**number)
    world.clock.run(0.3)
    world.outage(dead, 5)
    world.clock.run(3)
    assert set(readings(world).values()) == {sent(world)}
    world.heal()
    world.sending = False
    send(world, "s1", 7)
    world.clock.run(0.3)
    assert set(readings(world).values()) == {sent(world)}


def test_those_behind_a_replica_that_dies_lose_nothing():
    world = with_tree(count={"sync_rate": 0.01})
    send(world, "s3", 5)
    send(world, "s1", 3)
    world.kill("s2", 5)
    world.heal()
    world.sending = False
    assert set(readings(world).values()) == {sent(world)}


def with_counts_known_by_sums_alone():
    """The switches that are left have no lane of the ten packets that s1 has counted. Sync is slow."""
    world = with_tree("ladder", count={"sync_rate": 0.01})
    send(world, "s1", 10)
    world.clock.run(11)
    for switch in "s1", "s2", "s4":
        world.hang(switch, 1000)
    world.clock.run(6)
    assert readings(world) == dict.fromkeys(("s3", "s5", "s6"), sent(world))
    return world


def test_unattributed_counts_do_not_shrink_by_what_the_remaining_replicas_have_yet_to_sync():
    world = with_counts_known_by_sums_alone()
    send(world, "s3", 4)
    send(world, "s5", 4)
    assert max(readings(world).values()) == sent(world) - 4
    world.replan({"count": ("s6",)})
    world.clock.run(1)
    assert readings(world) == {"s6": sent(world)}


def test_unattributed_counts_come_through_an_upgrade():
    world = with_counts_known_by_sums_alone()
    programs = {switch: world.network.nodes[switch].program for switch in readings(world)}
    world.rebuild(programs)
    world.clock.run(3)
    assert not any(world.network.nodes[switch].program is old for switch, old in programs.items())
    assert readings(world) == dict.fromkeys(programs, sent(world))


def test_each_side_of_a_partition_keeps_what_sums_told_it_of_the_other():
    world = with_tree()
    send(world, "s1", 10)
    send(world, "s3", 100)
    world.clock.run(0.3)
    world.split(("s1", "s2"), 40)
    world.clock.run(20)
    send(world, "s1", 1)
    send(world, "s3", 2)
    world.clock.run(0.3)
    sides = {
        switch: world.ledger.reading(world.network.nodes[switch].program, deployment.slots["count"][switch])
        for deployment in (process.controller.deployment for process in world.primaries())
        for switch in deployment.plan.replicas["count"]
    }
    assert {(switch in ("s1", "s2"), sent(world) - reading) for switch, reading in sides.items()} == {
        (True, 2),
        (False, 1),
    }
    world.heal()
    assert set(readings(world).values()) == {sent(world)}


def test_a_backlog_that_is_passed_on_is_not_taken_for_a_burst():
    world = with_tree(limit={"kind": "rate-limit", "limit": 100})
    for process in world.running():
        process.gate.held = True
    world.network.cut = {frozenset(("s1", "s2"))}
    hosts = {name: access.hosts[0] for name, access in world.network.access.items()}
    for _ in range(300):
        world.send(hosts["s1"], hosts["s2"])
        world.clock.run(0.02)
    world.network.cut, packets = set(), []
    for _ in range(50):
        packets.append(world.send(hosts["s3"], hosts["s4"]))
        world.clock.run(0.02)
    assert [packet.delivered for packet in packets] == [1] * 50


@pytest.mark.slow
@pytest.mark.parametrize("state", [{"hits": {"kind": "counts"}}, {"seen": {"kind": "set"}}], ids=str)
def test_a_changed_piece_is_passed_on_before_the_others(state):
    world = with_tree(policy=1, **state)
    send(world, "s1")
    world.clock.run(0.6)
    (name,) = state
    slots = world.primaries()[0].controller.deployment.slots[name]
    held = [
        {
            place.piece: cells
            for place in written_places(node.program, slots[switch])
            if (cells := piece_cell(node.program, "totals", place))
        }
        for switch, node in world.network.nodes.items()
    ]
    assert held[0]
    assert held == [held[0]] * len(LINE)
