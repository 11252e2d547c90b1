"""However many plan changes fail, they use nothing up for good, and the next one that can succeed does."""

from functools import partial

import pytest

from p4replica.controller.core.tables.policy_rules import labels_in, policy_id_of, routes_by_policy_id
from p4replica.controller.core.tables.rules import DATA_TABLES
from p4replica.p4.program import constant
from tests.controller.virtual_ring import VirtualRing

IDS = constant("POLICY_IDS") - 1
FIRST_PORT = 100


def blocking(*ports):
    return f"if dport in {ports}:\n    drop()\nseen.add(sport)"


def started(policy=None):
    return VirtualRing(states={"seen": {"kind": "set", "size": 80}}, policy=policy or blocking(FIRST_PORT))


def edit(ring, times):
    """Block one port after another, and return the last."""
    for port in range(FIRST_PORT + 1, FIRST_PORT + 1 + times):
        ring.reload(policy=blocking(port))
    return port


def labelled_ids(ring, switch):
    return {policy_id_of(match) for match in labels_in(ring.rules(switch))}


def assert_blocks_only(ring, port):
    assert ring.controller.trouble is None
    for source, destination in ("h1", "h2"), ("h2", "h3"), ("h3", "h4"), ("h4", "h1"):
        assert not ring.passes(source, destination, port)
        assert ring.passes(source, destination, FIRST_PORT)


def test_the_running_policy_outlasts_any_number_of_failed_edits_and_the_last_is_then_installed():
    ring = started()
    ring.refuse_writes("s3")
    port = edit(ring, IDS + 2)
    assert (ring.passes("h1", "h2", FIRST_PORT), ring.passes("h1", "h2", port)) == (False, True)
    ring.accept_writes("s3")
    ring.network.cut = {frozenset(("s1", "s2"))}
    ring.clock.run(3)
    assert_blocks_only(ring, port)
    assert labelled_ids(ring, "s1") == {ring.controller.deployment.policy_id}


@pytest.mark.parametrize("writes", [1, 70])
def test_the_next_controller_goes_on_where_one_died_while_it_freed_ids(writes):
    ring = started()
    ring.refuse_writes("s3")
    edit(ring, IDS - 1)
    ring.process.fuse = writes, ring.process.kill
    ring.reload(2, policy=blocking(999))
    assert ring.process.gate.ended
    assert (ring.passes("h1", "h2", FIRST_PORT), ring.passes("h1", "h2", 999)) == (False, True)
    ring.start_controller()
    ring.clock.run(3)
    assert_blocks_only(ring, 999)


def test_abandoned_policies_make_room_in_a_full_table_and_the_running_one_stays():
    def long_list(first):
        return blocking(*range(first, first + 2 * constant("POLICY_ENTRIES") // 3 + 2, 2))

    ring = started(long_list(FIRST_PORT))
    ring.refuse_writes("s3")
    ring.reload(1, policy=long_list(10_000))
    ring.reload(1, policy=long_list(20_000))
    assert (ring.passes("h1", "h2", FIRST_PORT), ring.passes("h1", "h2", 20_000)) == (False, True)
    ring.accept_writes("s3")
    ring.clock.run(1)
    assert_blocks_only(ring, 20_000)


def test_failed_edits_leave_the_id_of_a_switch_that_is_out_of_reach_alone():
    ring = started()
    (its_id,) = labelled_ids(ring, "s4")
    its_label = labels_in(ring.rules("s4"))
    ring.process.lose_reach(["s4"])
    ring.reload(15, policy=blocking(999))
    assert ring.controller.deployment.policy_id != its_id
    ring.refuse_writes("s3")
    for port in range(1000, 1000 + 2 * IDS):
        ring.reload(policy=blocking(port))
        assert its_label.items() <= ring.rules("s1").items()
    ring.accept_writes("s3")
    ring.process.lose_reach([])
    ring.clock.run(4)
    assert_blocks_only(ring, port)


def test_an_id_is_freed_only_once_the_packets_that_bear_it_have_arrived():
    ring = started()
    ring.refuse_writes("s3")
    edit(ring, IDS - 2)
    # The next edit takes the last id. It moves every route, and then fails before it has waited for the old ones.
    ring.refuse_writes("s3", lambda update: update.match.table == "plan")
    send_slowly(ring)
    ring.reload(0.15, policy=blocking(998))
    ring.reload(1, policy=blocking(999))
    assert ring.deliveries == 1


def send_slowly(ring):
    """Send a packet from h2 that takes 0.35 s to reach s1, where the policy goes on with it."""
    arrive = ring.network.arrive

    def arrive_late(switch, frame, port):
        ring.clock.after(0.35 if switch == "s1" else 0, partial(arrive, switch, frame, port))

    ring.network.arrive = arrive_late
    ring.send("h2", "h1")
    ring.clock.run(1e-6)
    ring.network.arrive = arrive


def test_a_change_that_is_tried_again_still_waits_for_the_packets_of_the_old_policy():
    ring = started()
    for switch in ring.network.nodes:
        ring.refuse_writes(switch, lambda update: update.match.table == "plan")
    send_slowly(ring)
    ring.reload(0.1, policy=blocking(999), flows=[{"src": "s1", "dst": "s2"}])
    assert ring.controller.trouble
    for switch in ring.network.nodes:
        ring.accept_writes(switch)
    ring.clock.run(1)
    assert ring.deliveries == 1
    assert_blocks_only(ring, 999)


def test_a_policy_is_installed_even_if_every_id_is_named_by_some_route():
    hosts = {f"h{number}": f"s{1 + (number - 1) % 4}" for number in range(1, 9)}
    links = [["s1", "s2"], ["s2", "s3"], ["s3", "s4"], ["s4", "s1"]]
    states = {"seen": {"kind": "set", "size": 80}}
    topology = {"links": links, "hosts": hosts}
    ring = VirtualRing(
        topology=topology, states=states, flows=[{"src": "h1", "dst": "h2"}], policy=blocking(FIRST_PORT)
    )
    routes = {switch: [match for match in ring.rules(switch) if match.table in DATA_TABLES] for switch in ("s3", "s4")}
    stuck = set()
    for switch in routes:
        ring.refuse_writes(switch, lambda update: update.match in stuck)
    for number, route in enumerate([*routes["s3"], *routes["s4"]][: IDS - 1]):
        stuck.add(route)
        ring.reload(policy=blocking(1000 + number))
    named = {policy_id for switch in ring.network.nodes for policy_id in routes_by_policy_id(ring.rules(switch))}
    assert len(named) == IDS
    ring.reload(policy=blocking(999))
    stuck.clear()
    ring.clock.run(2)
    assert_blocks_only(ring, 999)


def test_failed_edits_of_the_states_use_up_no_slots_or_removals():
    ring = VirtualRing(states={"kept": {}, "state0": {}})
    ring.refuse_writes("s3")
    for number in range(1, 30):
        ring.reload(0.3, states={"kept": {}, f"state{number}": {}})
    ring.accept_writes("s3")
    ring.clock.run(2)
    assert ring.controller.trouble is None
    assert set(ring.controller.deployment.plan.replicas) == {"kept", "state29"}
    assert ring.passes("h3", "h2")


def test_a_state_that_returns_after_its_removal_failed_costs_no_packet():
    """Its new life has another slot, so the same policy needs other entries than those that packets are using."""
    first = {"states": {"count": {}, "hits": {"kind": "counts"}}, "policy": "hits[src] += 1\ncount.apply()"}
    ring = VirtualRing(**first)
    for switch in ring.network.nodes:
        ring.refuse_writes(switch)
    ring.reload(states={"count": {}}, policy="count.apply()")
    ring.reload(**first)
    for switch in ring.network.nodes:
        ring.accept_writes(switch)
    for _ in range(1500):
        ring.send("h1", "h3")
        ring.clock.run(0.001)
    ring.clock.run(0.1)
    assert ring.controller.is_whole
    assert ring.deliveries == 1500
