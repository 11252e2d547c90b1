"""While replicas move, a policy decides as one big switch would."""

import pytest

from bench.simulation.scripted import Scripted
from p4replica.controller.core.tables.replica_rules import replicas_in

SCHEMES = pytest.mark.parametrize("scheme", ["mesh", "tree"])
LINKS = pytest.mark.parametrize("link_seconds", [0.001, 0.02], ids=["fast links", "slow links"])

DNS = 53
ASKED = f"if dport == {DNS}:\n    asked.add(sport)\nelif dport not in asked:\n    drop()"
ONE_REPLICA = [("s2",), ("s4",), ("s1",), ("s3",), ("s2",)]
SEVERAL_REPLICAS = [("s2", "s4"), ("s1", "s3"), ("s2",), ("s1", "s2", "s4"), ("s3", "s4")]
TICK_SECONDS = 0.005


def ring(place, link_seconds, **document):
    return Scripted(place, link_seconds, topology="ring4", every_link={"delay": f"{link_seconds * 1000}ms"}, **document)


def moving(net, state, placements):
    """Move a state to one placement after another, and yield every few milliseconds meanwhile."""
    for replicas in placements:
        before = net.deployment
        net.move(**{state: replicas})
        deadline = net.clock.now + 5
        while net.process.controller.deployment is before or net.process.controller.trouble:
            assert net.clock.now < deadline
            yield
            net.clock.run(TICK_SECONDS)
        assert net.deployment.plan.replicas[state] == replicas


@SCHEMES
@LINKS
@pytest.mark.parametrize("placements", [ONE_REPLICA, SEVERAL_REPLICAS], ids=["one replica", "several replicas"])
def test_every_reply_passes_while_a_set_moves(placements, link_seconds, scheme):
    states = {"asked": {"kind": "set", "size": 800, "window": 60, "max_replicas": 4, "scheme": scheme}}
    net = ring({"asked": placements[0]}, link_seconds, policy=ASKED, states=states)
    ports = {}
    replies = []

    def answer(number):
        if number in ports:
            net.clock.after(0, lambda: replies.append(net.send("h3", "h1", DNS, ports[number])))

    net.on_arrival = answer
    for turn, _ in enumerate(moving(net, "asked", placements[1:])):
        if turn % 2:
            ports[net.send("h1", "h3", 1000 + turn, DNS)] = 1000 + turn
    net.clock.run(1)
    assert len(replies) == len(ports) > 20
    assert len(set(replies) - net.arrived) == 0


@SCHEMES
@LINKS
def test_a_threshold_is_exact_while_the_only_replica_moves(link_seconds, scheme):
    """A port gets a burst of eight packets from all four hosts, of which one big switch lets five through.

    The ports take turns, and each has been forgotten when its turn comes again.
    """
    policy = "sent[dport] += 1\nif sent[dport] > 5:\n    drop()"
    states = {"sent": {"kind": "counts", "size": 60, "window": 0.2, "max_replicas": 1, "scheme": scheme}}
    net = ring({"sent": ONE_REPLICA[0]}, link_seconds, policy=policy, states=states)
    pairs = [("h1", "h3"), ("h2", "h4"), ("h3", "h1"), ("h4", "h2")] * 2
    bursts = []
    for turn, _ in enumerate(moving(net, "sent", ONE_REPLICA[1:])):
        if turn % 4 == 0:
            bursts.append([net.send(*pair, dport=len(bursts) % 30) for pair in pairs])
    net.clock.run(1)
    assert len(bursts) > 20
    assert {len(net.arrived.intersection(burst)) for burst in bursts} == {5}


@SCHEMES
def test_no_packet_is_lost_on_an_old_route_that_takes_longer_than_the_controllers_writes(scheme):
    net = ring({"count": ONE_REPLICA[0]}, 0.1, states={"count": {"scheme": scheme}})
    packets = [net.send("h1", "h3") for _ in moving(net, "count", ONE_REPLICA[1:])]
    net.clock.run(1)
    assert net.arrived == set(packets)


def test_nor_is_one_that_several_old_replicas_pass_on():
    """Each of the four detours takes 0.4 s."""
    names = "a", "b", "c", "d"
    states = {name: {"kind": "set", "size": 80, "max_replicas": 1} for name in names}
    policy = "\n".join(f"{name}.add(sport)" for name in names)
    net = ring(dict.fromkeys(names, ("s1",)), 0.1, states=states, policy=policy)
    before = net.deployment
    net.move(**dict.fromkeys(names, ("s3",)))
    packets = []
    while net.process.controller.deployment is before:
        packets.append(net.send("h1", "h2"))
        net.clock.run(0.02)
    net.clock.run(3)
    assert net.arrived == set(packets)


@SCHEMES
@pytest.mark.parametrize("placements", [ONE_REPLICA, SEVERAL_REPLICAS], ids=["one replica", "several replicas"])
def test_a_new_replica_of_a_set_has_the_old_members_from_its_first_packet(placements, scheme):
    states = {"asked": {"kind": "set", "size": 80, "max_replicas": 4, "sync_rate": 0.01, "scheme": scheme}}
    net = ring({"asked": placements[0]}, 0.001, policy=ASKED, states=states)
    assert net.passes("h1", "h3", 1000, DNS)
    net.clock.run(25)
    replies = [net.send("h3", "h1", DNS, 1000) for _ in moving(net, "asked", placements[1:])]
    net.clock.run(1)
    assert len(set(replies) - net.arrived) == 0


def test_so_has_one_that_stands_in_for_a_replica_that_has_died():
    """Such a change is urgent, and does not wait for the replicas to catch up with each other."""
    states = {"asked": {"kind": "set", "size": 80, "min_replicas": 3, "max_replicas": 3, "sync_rate": 0.01}}
    net = ring({"asked": ("s1", "s2", "s3")}, 0.001, policy=ASKED, states=states)
    assert net.passes("h1", "h3", 1000, DNS)
    net.clock.run(11)
    net.network.kill("s2")
    newcomer = net.network.nodes["s4"].program
    while not replicas_in(newcomer.rules):
        assert net.clock.now < 20
        net.clock.run(0.001)
    (slot,) = replicas_in(newcomer.rules)
    assert newcomer.look_up(slot, 1000) == 1


@pytest.mark.parametrize(
    ("keys", "admitted"),
    [
        ({"kind": "rate-limit", "limit": 0.01}, 5),
        ({"kind": "heavy-hitter", "threshold": 10, "window": 600, "action": "drop"}, 10),
    ],
    ids=["rate-limit", "heavy-hitter"],
)
def test_a_limit_that_has_been_reached_stays_reached_while_its_replica_moves(keys, admitted):
    net = ring({"limit": ONE_REPLICA[0]}, 0.001, states={"limit": keys})
    assert sum(net.passes("h1", "h3") for _ in range(20)) == admitted
    for _ in moving(net, "limit", ONE_REPLICA[1:]):
        net.send("h1", "h3")
    net.clock.run(1)
    assert len(net.arrived) == admitted
