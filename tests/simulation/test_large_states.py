"""States of real size: the room that they get, what their moves cost, and what does not wait for them."""

from dataclasses import replace

import pytest

from bench.simulation.scripted import Scripted
from p4replica.controller.core.io.messages import Request
from p4replica.controller.core.io.slot_records import records_in
from p4replica.controller.core.tables.replica_rules import replicas_in
from p4replica.controller.observation import read_states
from p4replica.errors import InputError
from p4replica.kinds.description import LARGE_PIECES
from p4replica.p4.room import COMPILED_ROOM

COUNTING = "hits[sport] += 1"
LARGE = {"kind": "counts", "size": 3000, "max_replicas": 4}
MANY_KEYS = 1600
"""They fill more pieces than the controller takes in one go."""


def ring(place=("s2",), hits=LARGE):
    return Scripted({"hits": place}, topology="ring4", policy=COUNTING, states={"hits": hits})


def count(net, ports, source="h1"):
    for port in ports:
        net.send(source, "h3", port)
        net.clock.run(0.0005)
    net.clock.run(0.02)


def events(net):
    return [event.text for event in net.process.controller.event_log.events]


def run_until_whole(net):
    before = net.process.controller.deployment
    deadline = net.clock.now + 30
    while net.process.controller.deployment is before or not net.process.controller.is_whole:
        assert net.clock.now < deadline, events(net)
        net.clock.run(0.01)


def states_of(net):
    return read_states(net.deployment, lambda switch, requests: net.network.nodes[switch].program.ask(requests))


def held_pieces(net, switch):
    slot = net.process.controller.deployment.slots["hits"][switch]
    (answer,) = net.network.nodes[switch].program.ask([Request("OP_READ_SLOT", slot)])
    return records_in(answer).held


def programs(net):
    return [node.program for node in net.network.nodes.values()]


def kill_controller_after(net, op, switch):
    """Have the controller die just after it has sent a switch its next request with this op."""
    process = net.process
    channel = process.channels[switch]

    def request(request, *others):
        type(channel).request(channel, request, *others)
        if request.op == op:
            process.kill()

    channel.request = request


def count_requests(net):
    """Return a list that gets each later request of the controller's."""
    made = []
    for channel in net.process.channels.values():

        def request(request, *others, channel=channel):
            made.append(request)
            type(channel).request(channel, request, *others)

        channel.request = request
    return made


def test_a_reload_that_needs_larger_registers_keeps_every_count_and_warns():
    net = ring(("s2", "s4"), {"kind": "counts", "size": 30, "max_replicas": 2})
    count(net, [7, 7, 7, 8])
    net.reload(
        policy=f"{COUNTING}\nmany[dport] += 1", states={**net.document["states"], "many": {**LARGE, "size": 50_000}}
    )
    run_until_whole(net)
    assert sum("traffic pauses" in event for event in events(net)) == 1
    count(net, [7])
    net.clock.run(2)
    assert net.readings("hits", 7) == {"s2": 4, "s4": 4}
    assert net.readings("many", 1) == {"s1": 1}


def test_a_reload_returns_only_when_the_larger_registers_run_its_plan():
    net = ring(hits={"kind": "counts"})
    net.document["states"] = {"hits": {**LARGE, "size": 50_000}}
    was_whole = []

    async def reload():
        await net.process.controller.reload()
        was_whole.append(net.process.controller.is_whole)

    net.process.begin(reload)
    net.clock.run(5)
    assert was_whole == [True]


def test_ordinary_reloads_use_the_spare_room_again_and_again():
    net = ring()
    loaded = programs(net)
    for size in range(600, 612):
        other = {"kind": "counts", "size": size - size % 2 * 200}
        net.reload(policy=f"{COUNTING}\nother[dport] += 1", states={"hits": LARGE, "other": other})
        run_until_whole(net)
        assert net.passes("h1", "h3")
    assert programs(net) == loaded
    assert net.readings("hits", 1) == {"s2": 12}


def test_a_small_state_fits_the_spare_room_wherever_the_scenario_lists_it():
    states = {"hits": {**LARGE, "size": 20_000}, "small": {"kind": "counts"}}
    policy = f"{COUNTING}\nsmall[dport] += 1"
    net = Scripted({"hits": ("s2",), "small": ("s3",)}, topology="ring4", policy=policy, states=states)
    loaded = programs(net)
    net.reload(policy=f"{policy}\nfirst[dport] += 1", states={"first": {"kind": "counts"}, **states})
    run_until_whole(net)
    assert programs(net) == loaded


@pytest.mark.parametrize("last_op", ["OP_EMPTY", "OP_SET_REGION"])
def test_a_replica_that_a_dying_controller_was_emptying_can_serve_again(last_op):
    net = ring()
    count(net, range(10))
    loaded = programs(net)
    kill_controller_after(net, last_op, "s2")
    net.move(hits=("s4",))
    net.clock.run(2)
    assert net.process.gate.ended
    net.start_controller()
    assert programs(net) == loaded
    assert states_of(net).values == {"hits": {"s2": 10}}


def test_a_reload_that_the_memory_cannot_hold_is_refused():
    def check_memory(rooms):
        if rooms:
            raise InputError(f"no memory for {len(rooms)}")

    net = ring(hits={"kind": "counts"})
    controller = net.process.controller
    controller.settings = replace(controller.settings, check_memory=check_memory)
    count(net, [7])
    running = net.deployment
    net.reload(states={"hits": {**LARGE, "size": 50_000}})
    net.clock.run(2)
    assert events(net)[-1] == "the new scenario is refused, and the running plan stays: no memory for 4"
    assert net.deployment is running
    assert net.passes("h1", "h3", 7)
    assert net.readings("hits", 7) == {"s2": 2}


def test_the_memory_is_checked_for_the_old_state_beside_the_new():
    net = ring()
    checked = {}
    controller = net.process.controller
    controller.settings = replace(controller.settings, check_memory=checked.update)
    net.reload(states={"hits": {**LARGE, "size": 6000}})
    run_until_whole(net)
    pieces = {switch.name: room.pieces - COMPILED_ROOM.pieces for switch, room in checked.items()}
    assert pieces == {"s1": 4000, "s2": 6000, "s3": 4000, "s4": 4000}


def test_a_move_costs_what_is_held_and_not_what_could_be():
    requests = {}
    for size in 3000, 50_000:
        net = ring(hits={**LARGE, "size": size})
        count(net, range(10))
        made = count_requests(net)
        net.move(hits=("s4",))
        run_until_whole(net)
        requests[size] = len(made)
        assert net.readings("hits", 7) == {"s4": 1}
    assert requests[50_000] == pytest.approx(requests[3000], rel=0.2)
    assert requests[50_000] < 300


@pytest.mark.slow
@pytest.mark.parametrize("scheme", ["mesh", "tree"])
def test_a_large_state_moves_under_traffic_and_loses_nothing(scheme):
    net = ring(("s1", "s2"), {**LARGE, "scheme": scheme, "sync_rate": 3})
    count(net, range(MANY_KEYS))
    net.move(hits=("s3", "s4"))
    before = net.process.controller.deployment
    sent = MANY_KEYS
    while net.process.controller.deployment is before or not net.process.controller.is_whole:
        net.send("h2", "h4", sent % MANY_KEYS)
        sent += 1
        net.clock.run(0.005)
    net.clock.run(10)
    assert len(net.arrived) == sent > MANY_KEYS + 20
    states = states_of(net)
    assert states.values == {"hits": {"s3": sent, "s4": sent}}
    assert states.fill == {"hits": pytest.approx(MANY_KEYS / LARGE["size"], abs=0.05)}


@pytest.mark.slow
def test_a_cut_during_a_copy_is_routed_around_before_the_copy_goes_on(monkeypatch):
    monkeypatch.setattr("p4replica.controller.core.io.bulk_work.PAUSE_SECONDS", 1.0)
    net = ring()
    count(net, range(MANY_KEYS))
    net.move(hits=("s4",))
    net.clock.run(0.5)
    net.network.cut.add(frozenset(("s1", "s2")))
    assert not net.passes("h1", "h3", 7)
    net.clock.run(2)
    assert net.passes("h1", "h3", 7)
    assert held_pieces(net, "s4") == 0
    net.clock.run(40)
    assert states_of(net).values == {"hits": {"s4": MANY_KEYS + 1}}


@pytest.mark.slow
def test_the_death_of_the_replica_that_is_being_copied_is_routed_around_at_once(monkeypatch):
    monkeypatch.setattr("p4replica.controller.core.io.bulk_work.PAUSE_SECONDS", 1.0)
    net = ring()
    count(net, range(MANY_KEYS))
    net.move(hits=("s4",))
    while held_pieces(net, "s4") <= LARGE_PIECES:
        net.clock.run(0.1)
    net.network.kill("s2")
    net.clock.run(2)
    assert net.passes("h1", "h3", 7)


@pytest.mark.parametrize(("sync_rate", "warnings"), [(0.1, 1), (6, 0)], ids=["too slow", "as advised"])
def test_the_controller_warns_when_changes_outrun_sync(sync_rate, warnings):
    net = ring(("s1", "s3"), {**LARGE, "sync_rate": sync_rate})
    for port in range(900):
        net.send("h1", "h2", port)
        net.clock.run(0.01)
    behind = [event for event in events(net) if "behind each other" in event]
    assert len(behind) == warnings
    for warning in behind:
        assert warning.startswith("'hits' has had 100 changes a second to sync, but its sync carries 1.875, ")
        assert warning.endswith("give it sync_rate: 5")


def test_a_large_set_counts_a_member_of_both_its_windows_once():
    states = {"seen": {"kind": "set", "size": 30_000, "window": 2}}
    net = Scripted({"seen": ("s2",)}, topology="ring4", policy="seen.add(sport)", states=states)
    for _ in range(2):
        count(net, range(20))
        net.clock.run(1.97)
    count(net, range(20))
    assert states_of(net).values == {"seen": {"s2": 20}}


@pytest.mark.slow
def test_what_changes_during_a_long_copy_is_copied_before_the_new_replica_starts():
    net = ring()
    count(net, range(MANY_KEYS))
    made = count_requests(net)
    net.move(hits=("s4",))
    while not any(request.op == "OP_WRITE_LANE" for request in made):
        net.clock.run(0.001)
    for port in range(5000, 5100):
        net.send("h2", "h3", port)
    new = net.network.nodes["s4"].program
    while not replicas_in(new.rules):
        net.clock.run(0.001)
    (answer,) = new.ask([Request("OP_READ_SLOT", net.process.controller.deployment.slots["hits"]["s4"])])
    assert records_in(answer).tally == MANY_KEYS + 100
