"""Short histories in which faults overlap. The simulation's ledger holds the right values."""

import pytest

from bench.simulation.history import History, Step
from bench.simulation.trial import Trial, outcome_of
from p4replica.controller.core.tables.slot_map import identity_of
from p4replica.p4.program import constant
from p4replica.topologies.model import State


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
    assert outcome_of(History(1, "ring", tuple(steps))).fault is None


def test_a_state_is_removed_and_added_while_a_replica_hangs_that_has_only_just_begun():
    steps = (
        then("edit", "extra", 3, gap=0),
        then("replan", {"extra": ("s4",), "count": ("s1", "s3", "s5", "s6")}, gap=0.21),
        then("replan", {"extra": ("s1", "s2", "s3")}, gap=0.52),
        then("hang", "s1", 5.23, gap=0.19),
        then("renew", "extra", 0.7, gap=3.6),
    )
    assert outcome_of(History(5004, "ladder", steps)).fault is None


def test_the_first_packet_that_a_replica_counts_is_gone_if_its_state_was_removed_while_it_hung():
    world = trial()
    world.sending = False
    world.edit("extra", 0)
    world.clock.run(1)
    world.replan({"count": ("s1",), "extra": ("s1",)})
    world.clock.run(1)
    world.hang("s1", 9)
    packet = world.send(*world.network.layout.hosts[:2])
    world.clock.run(5)
    world.renew("extra", 1)
    world.clock.run(5)
    assert identity_of(State("extra")) in packet.counted_by
    world.heal()
    assert reading(world, "extra") == counted(world, "extra") - 1


def test_a_packet_of_a_policy_that_is_gone_does_not_slip_past_a_state_on_its_last_switch():
    world = trial("line")
    both = then("replan", {"count": ("s2",), "extra": ("s2",)})
    for step in ADD, then("legislate", 4), both, then("hang", "s1", 9), WAIT, REMOVE, WAIT._replace(gap=1):
        world.clock.run(step.gap)
        getattr(world, step.kind)(*step.arguments)
    packet = world.send(*(world.network.access[switch].hosts[0] for switch in ("s1", "s2")))
    world.mend()
    world.clock.run(1)
    assert (packet.delivered, packet.counted_by) == (0, set())


def trial(network="ring"):
    started = Trial(History(1, network, ()))
    started.heal()
    return started


def reading(world, state):
    (primary,) = world.primaries()
    deployment = primary.controller.deployment
    (value,) = {
        world.ledger.known_at(s, deployment.slots[state][s]).bit_count() for s in deployment.plan.replicas[state]
    }
    return value


def counted(world, state):
    return sum(identity_of(State(state)) in packet.counted_by for packet in world.ledger.packets)


@pytest.mark.parametrize("seconds", [0.1, 3], ids=["at once", "once the standby has followed"])
def test_a_standby_that_cannot_read_the_scenario_removes_no_state(seconds):
    world = trial()
    (primary,) = world.primaries()
    world.file["states"] = {**world.file["states"], "extra": {}}
    primary.begin(primary.controller.reload)
    world.clock.run(seconds)
    world.typo(5)
    primary.kill()
    world.clock.run(2)
    before = counted(world, "extra")
    world.clock.run(1)
    assert (counted(world, "extra") > before) == (seconds == 3)
    world.heal()
    assert reading(world, "extra") == counted(world, "extra") > 0


def test_a_switch_that_hangs_as_it_joins_holds_up_no_failover():
    world = trial()
    (primary,) = world.primaries()
    world.kill("s1", 1)
    world.clock.run(0.9)
    while "s1" not in primary.controller.fleet.connected:
        world.clock.run(0.001)
    world.hang("s1", 60)
    world.kill("s2", 60)
    world.clock.run(1)
    assert set(primary.controller.deployment.channels) == {"s3", "s4"}
    world.heal()


def test_a_standby_takes_over_beside_a_hung_switch():
    world = trial()
    world.hang("s1", 60)
    world.primaries()[0].kill()
    world.clock.run(12)
    assert set(world.primaries()[0].controller.deployment.channels) == {"s2", "s3", "s4"}


@pytest.mark.parametrize("fault", ["partition", "split"])
def test_a_block_that_began_late_in_a_partition_holds_when_it_heals(fault):
    def attack(seconds):
        packets = []
        for _ in range(round(seconds * 50)):
            packets.append(world.send(*world.network.layout.hosts[2:]))
            world.clock.run(0.02)
        return sum(packet.delivered for packet in packets)

    world = trial()
    world.sending = False
    world.edit("guard", 0)
    world.clock.run(1)
    getattr(world, fault)(("s3", "s4"), 100)
    world.clock.run(20)
    assert attack(2) == 30
    world.mend()
    assert attack(3) == 0
    world.replan({"guard": ("s1",)})
    assert attack(2) == 0
    assert world.primaries()[0].controller.deployment.plan.replicas["guard"] == ("s1",)


def test_all_sixteen_slots_change_hands_at_once():
    world = trial()
    for prefix in "ab":
        world.save(states={"count": {}, **{f"{prefix}{number}": {} for number in range(15)}})
        world.clock.run(2)
        world.heal()
    assert reading(world, "count") == len(world.ledger.packets)
    assert reading(world, "b3") == counted(world, "b3") > 0


@pytest.mark.slow
def test_replicas_move_for_good_while_a_switch_is_away():
    world = trial()
    world.hang("s1", 1000)
    world.audit()
    for turn in range(constant("MAX_LANES") + 10):
        world.replan({"count": (f"s{2 + turn % 3}",)})
        world.clock.run(0.3)
    assert world.plan_changes > constant("MAX_LANES")
    world.audit()
    world.heal()


@pytest.mark.slow
def test_lanes_that_run_out_are_named_and_come_free_with_the_last_switch(caplog):
    world = trial("house")
    world.edit("count", 1)
    world.hang("s1", 1000)
    world.audit()
    world.replan({"count": ("s2", "s3", "s4")})
    restarts = 0
    while "has used up its lanes" not in caplog.text:
        restarts += 1
        assert restarts < constant("MAX_LANES")
        world.kill("s3", 0.01)
        world.clock.run(1.3)
    assert restarts > constant("MAX_LANES") - 10
    world.heal()
    world.replan({"count": ("s1", "s3", "s5")})
    world.heal()
