"""The replicas of a map end equal, and on the later write."""

from dataclasses import replace

import pytest

from bench.simulation import maps
from bench.simulation.campaign import OF_MAPS
from bench.simulation.history import History, Step
from bench.simulation.process import SimulatedChannel
from bench.simulation.scripted import Scripted
from p4replica.controller.core.io.steady_time import SteadyTime

BOTH_ENDS = {"kept": ("s1", "s3")}


def ring(place):
    states = {"kept": {"kind": "map", "size": 70, "max_replicas": 2}}
    return Scripted(place, topology="ring4", states=states, policy=maps.POLICY)


@pytest.mark.slow
def test_a_replica_that_comes_back_to_its_old_copy_is_given_what_it_has_missed():
    """While a switch is down, a retired replica is not emptied."""
    net = ring({"kept": ("s1",)})
    net.network.kill("s4")
    net.clock.run(5)
    for keys, next_replica in (range(30), "s2"), (range(30, 60), "s1"):
        assert all(net.passes("h1", "h2", sport=key, dport=7) for key in keys)
        net.move(kept=(next_replica,))
        net.clock.run(2)
    assert [net.readings("kept", key) for key in range(60)] == [{"s1": 7}] * 60


def test_a_clock_that_has_jumped_while_the_controller_hung_is_set_right():
    net = ring(BOTH_ENDS)
    net.process.gate.held = True
    net.clock.run(2)
    net.network.nodes["s1"].clock_offset += 60
    net.clock.run(0.5)
    net.process.gate.release()
    net.clock.run(1)
    # Neither replica hears of the other's write before it makes its own.
    net.network.noise = 1
    net.send("h1", "h4", sport=1, dport=5)
    net.clock.run(0.01)
    net.send("h3", "h2", sport=1, dport=4)
    assert net.readings("kept", 1) == {"s1": 5, "s3": 4}
    net.network.noise = 0
    net.clock.run(3)
    assert net.readings("kept", 1) == {"s1": 4, "s3": 4}


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_seeded_histories_end_on_the_later_write(seed):
    outcome = OF_MAPS.play(maps.draw(seed))
    assert outcome.fault is None, f"python -m bench.simulation --map {seed}"
    assert outcome.readings > 0


def apart(*steps):
    """The two halves of a ring write the same keys, and hear of each other only when the writes have stopped."""
    place = Step(1, "replan", (BOTH_ENDS,))
    return History(0, "ring", (place, *steps, Step(8, "heal")))


MOVE = Step(0, "replan", ({"kept": ("s2", "s4")},))
PARTITION = Step(1, "partition", (("s1", "s2"), 60))
SPLIT = Step(4, "split", (("s1", "s2"), 60))
NEW_CONTROLLER = (Step(1, "step", ("controllers", -130)), Step(0, "fuse", (1, "die", 1)), MOVE)


def own_clock(monkeypatch):
    """Each switch is told a time of its own, as if it went by its own clock."""
    probe = SimulatedChannel.probe

    def with_own_time(channel, sent):
        ahead = round(channel._node.clock_offset * 1e6)
        probe(channel, replace(sent, clock=sent.clock._replace(network_time=sent.clock.network_time + ahead)))

    monkeypatch.setattr(SimulatedChannel, "probe", with_own_time)


def wall_clock(monkeypatch):
    """A new controller goes by its machine's clock, and not on with the switches' time."""
    monkeypatch.setattr(SteadyTime, "hear_network_time", lambda self, microseconds: None)


def no_time(monkeypatch):
    """All that then orders two writes is how many came before each."""
    monkeypatch.setattr(SteadyTime, "network_time", lambda self: 0)


FAULTS = {
    "writes go by each switch's clock": (own_clock, apart(Step(1, "step", ("s1", 130)), PARTITION)),
    "writes go by each controller's clock": (wall_clock, apart(*NEW_CONTROLLER, SPLIT)),
    "writes are only counted": (no_time, apart(PARTITION)),
}


@pytest.mark.slow
@pytest.mark.planted
@pytest.mark.parametrize(("plant", "history"), FAULTS.values(), ids=FAULTS)
def test_a_wrong_order_of_writes_is_found(monkeypatch, plant, history):
    assert OF_MAPS.play(history).fault is None
    plant(monkeypatch)
    assert "the later write gave it" in OF_MAPS.play(history).fault
