"""Tied states give the verdicts of one big switch, also while they move, are tied or parted, or lose a switch."""

import pytest

from p4replica.controller.core.replanning.stopgap import with_states_left
from p4replica.controller.installed import installed
from p4replica.planner.model.validate import validate
from tests.simulation.test_moves import LINKS, ONE_REPLICA, TICK_SECONDS, moving, ring

BAN = "if sport in banned:\n  drop()\ntries[sport] += 1\nif tries[sport] > 1:\n  banned.add(sport)"
BAN_STATES = {"banned": {"kind": "set", "size": 800}, "tries": {"kind": "counts", "size": 600}}
# Port 1 brings the two counts to where they differ by 1. Any other port asks.
DIFFERENCE = """
if dport == 1:
    up[proto] += length
    down[proto] += length
    up[proto] += 1
elif up[proto] - down[proto] != 1:
    drop()
"""
COUNTS = {name: {"kind": "counts", "size": 3} for name in ("up", "down")}


def all_end_so(net, rounds, expected):
    net.clock.run(3)
    assert len(rounds) > 5
    assert {tuple(number in net.arrived for number in packets) for packets in rounds} == {expected}


@pytest.mark.slow
@LINKS
def test_a_ban_is_exact_while_the_only_replicas_move(link_seconds):
    """Each port sends three packets, far enough apart that each is judged before the next comes."""
    net = ring({"banned": ONE_REPLICA[0]}, link_seconds, policy=BAN, states=BAN_STATES)
    rounds = []

    def send(port, packets):
        packets.append(net.send(*[("h1", "h3"), ("h4", "h2"), ("h3", "h1")][len(packets)], sport=port))
        if len(packets) < 3:
            net.clock.after(20 * link_seconds, lambda: send(port, packets))

    for turn, _ in enumerate(moving(net, "banned", ONE_REPLICA[1:])):
        if turn % 4 == 0:
            rounds.append([])
            send(turn + 1, rounds[-1])
    assert net.deployment.plan.replicas["tries"] == ONE_REPLICA[-1]
    all_end_so(net, rounds, (True, True, False))


@pytest.mark.slow
def test_no_packet_is_lost_that_is_passed_on_at_each_of_many_stops():
    """Each of its eight detours takes 0.4 s."""
    states = {name: {"kind": "set", "size": 80} for name in "ab"}
    net = ring({"a": ("s1",)}, 0.1, states=states, policy="a.add(sport)\nb.add(sport)\n" * 4)
    packets = [net.send("h1", "h2") for turn, _ in enumerate(moving(net, "a", [("s3",)])) if turn % 10 == 0]
    net.clock.run(5)
    assert net.arrived == set(packets)


@pytest.mark.slow
def test_a_difference_is_exact_while_a_reload_parts_its_states_and_ties_them_again():
    """A packet of the old policy then reads one count on s1 and the other on s3."""
    place = {"up": ("s2",), "down": ("s2",)}
    net = ring(place, 0.005, policy=DIFFERENCE, states=COUNTS)
    net.send("h1", "h3", dport=1)
    net.clock.run(0.1)
    rounds = []
    for policy, up, down in ("if up[proto] < 1 or down[proto] < 1: drop()", "s1", "s3"), (DIFFERENCE, "s4", "s4"):
        before = net.deployment
        place |= {"up": (up,), "down": (down,)}
        net.reload(policy=policy)
        while net.process.controller.deployment is before:
            rounds.append([net.send("h1", "h3", dport=2), net.send("h2", "h4", dport=2)])
            net.clock.run(TICK_SECONDS)
        net.clock.run(1)
        assert net.deployment.plan.replicas == place
    all_end_so(net, rounds, (True, True))


def test_a_ban_outlives_the_switch_that_made_it():
    net = ring({"banned": ("s1", "s3")}, 0.001, policy=BAN, states=BAN_STATES)
    assert [net.passes("h1", "h2") for _ in range(3)] == [True, True, False]
    net.clock.run(3)
    net.network.kill("s1")
    net.clock.run(8)
    assert net.process.controller.deployment.plan.replicas == {"banned": ("s3",), "tries": ("s3",)}
    assert (net.passes("h2", "h4"), net.passes("h2", "h4", sport=2)) == (False, True)


@pytest.fixture(scope="module")
def running():
    flows = [{"src": "h1", "dst": "h3"}]
    return ring({"banned": ("s2",)}, 0.001, policy=BAN, states=BAN_STATES, flows=flows)


def test_a_state_stays_with_a_large_one_that_is_tied_to_it_until_that_is_copied(running):
    (stopgap,) = with_states_left([running.deployment.plan], {"tries": ["s4"]})
    assert stopgap.replicas == {"banned": ("s4",), "tries": ("s4",)}
    validate(stopgap)


def test_the_routes_in_the_switches_name_each_tied_state_once(running):
    deployment = running.deployment
    tables = {name: Tables(node.program.rules) for name, node in running.network.nodes.items()}
    found = installed(deployment.plan.scenario, tables, deployment.ports, running.network.layout.hosts)
    assert found.plan.flows == deployment.plan.flows


class Tables:
    def __init__(self, rules):
        self.read_rules = lambda: rules
