"""Replicas, sync and the state kinds of the shipped program, on each target."""

import random
from itertools import permutations

import pytest

from p4replica.p4.program import constant, pack
from tests.dataplane.rig import CPU, TICK, wait_until
from tests.dataplane.shipped import (
    COUNTER,
    DESTINATION,
    HOST,
    LINK,
    OTHER_HOST,
    OTHER_LINK,
    OWN_LANE,
    PEER_LANES,
    SEALED,
    SECOND,
    VERSION,
    control_frame,
    data_frame,
    delivered,
    detector,
    dissect,
    host_frame,
    ip_packet,
    limit,
    request,
    sync_frame,
    visit,
    writer,
)


def passed(switch, frames, *states, **fields):
    """How many of some frames get through a chain."""
    frame = data_frame(*map(visit, states), OTHER_HOST, **fields)
    return len(switch.exchange(LINK, *[frame] * frames).get(OTHER_HOST, []))


@pytest.mark.parametrize("port", [TICK, CPU])
def test_a_tick_sends_the_own_lane_along_the_sync_route(switch, port):
    switch.hold(3, **COUNTER)
    switch.add_sync_route(3, 1, OTHER_LINK, 6, visit(3))
    switch.exchange(LINK, sync_frame(visit(3), state=3, lane=7, cells=100))
    assert passed(switch, 5, 3) == 5
    assert switch.exchange(port, control_frame("TICK", pack("tick", state=3, peer=1))) == {
        OTHER_LINK: [sync_frame(6, visit(3), state=3, lane=OWN_LANE, cells=5)]
    }
    assert switch.exchange(port, control_frame("TICK", pack("tick", state=3, peer=2))) == {}


def test_a_sync_frame_in_transit_is_not_merged(switch):
    switch.hold(0, **COUNTER)
    assert switch.exchange(LINK, sync_frame(OTHER_LINK, visit(0), lane=7, cells=9)) == {
        OTHER_LINK: [sync_frame(visit(0), lane=7, cells=9)]
    }
    assert switch.total(0) == 0
    assert switch.counts("sent") == {OTHER_LINK * constant("CLASSES") + constant("CLASS_SYNC"): 1}


@pytest.mark.parametrize("seed", range(3))
def test_lost_repeated_and_reordered_sync_leaves_the_replica_right(switch, seed):
    chance = random.Random(seed)
    switch.hold(0, **COUNTER)
    history = {lane: sorted(chance.sample(range(2**40), 20)) for lane in PEER_LANES}
    frames = [(lane, cells) for lane in history for cells in history[lane] for _ in range(chance.choice([0, 1, 3]))]
    chance.shuffle(frames)
    newest, own = dict.fromkeys(history, 0), 0
    for start in range(0, len(frames), 10):
        for lane, cells in frames[start : start + 10]:
            switch.rig.send(chance.choice([LINK, OTHER_LINK]), sync_frame(visit(0), lane=lane, cells=cells))
            newest[lane] = max(newest[lane], cells)
        own += passed(switch, 2, 0)
        assert switch.total(0) == own + sum(newest.values())
    # One round that does arrive makes up for all that was lost.
    switch.exchange(LINK, *(sync_frame(visit(0), lane=lane, cells=cells[-1]) for lane, cells in history.items()))
    assert switch.total(0) == own + sum(cells[-1] for cells in history.values())
    assert switch.cells("READ_LANE", 0, lane=OWN_LANE) == own > 0


def test_sync_for_another_writer_or_no_replica_is_ignored(switch):
    switch.hold(0, **COUNTER)
    stale = sync_frame(visit(0), lane=1, writer=writer(5), cells=5)
    assert switch.exchange(LINK, stale, sync_frame(visit(1), state=1, lane=1, cells=5)) == {}
    assert (switch.total(0), switch.total(1)) == (0, 0)


def test_a_truncated_sync_frame_is_ignored(switch):
    switch.hold(0, **COUNTER)
    frame = sync_frame(visit(0), LINK, lane=1, cells=5)
    assert switch.exchange(LINK, *(frame[:size] for size in (14, 100, 144, 164, len(frame) - 1))) == {}
    assert switch.total(0) == 0


def test_a_sealed_lane_takes_neither_sync_nor_packets(switch):
    switch.hold(0, **COUNTER)
    switch.exchange(LINK, sync_frame(visit(0), lane=1, cells=5))
    switch.ask(*(request("SET_WRITER", lane=lane, writer=writer(lane) + SEALED) for lane in (1, OWN_LANE)))
    switch.exchange(LINK, sync_frame(visit(0), lane=1, cells=9))
    assert (passed(switch, 1, 0), switch.total(0), switch.counts("dropped")) == (0, 5, {})


def test_folding_a_lane_leaves_the_reading_as_it_is(switch):
    for lane, cells in (4, 12), (5, 3):
        switch.ask(*(request(op, lane=lane, writer=writer(lane), cells=cells) for op in ("SET_WRITER", "WRITE_LANE")))
    for _ in range(2):
        switch.ask(request("FOLD", lane=4, writer=writer(4) + SEALED, cells=12))
        ((answer, base),) = switch.ask(request("READ_LANE"))
        assert (answer["lanes"], base["cells"], switch.total(0)) == (1 << 5 | 1, 12, 15)
    switch.ask(request("EMPTY", listed=constant("LAST_HELD")))
    assert (switch.cells("READ_LANE", 0, lane=5), switch.total(0)) == (0, 0)


def test_only_the_last_controller_to_claim_a_switch_is_obeyed(switch):
    switch.ask(*(request(op, leader=7, lane=4, writer=4, cells=12) for op in ("CLAIM", "SET_WRITER", "WRITE_LANE")))
    switch.ask(request("CLAIM", leader=8))
    stale = [request(op, leader=7, lane=4, writer=4, cells=99) for op in ("WRITE_LANE", "FOLD", "WRITE_NOTE")]
    stale += [request("EMPTY", leader=7, listed=constant("LAST_HELD")), request("SET_REGION", leader=7)]
    assert {answer["leader"] for answer, _ in switch.ask(*stale)} == {8}
    assert (switch.total(0), switch.cells("READ_NOTE", 0, lane=4, leader=8)) == (12, 0)


def test_states_on_one_switch_are_applied_in_any_order(switch):
    states = (0, 5, 9, 15)
    for state in states:
        switch.hold(state, **COUNTER)
    chains = [chain for length in (1, 2, 4) for chain in permutations(states, length)] + [(5, 5, 9)]
    frames = [data_frame(*map(visit, chain), OTHER_HOST) for chain in chains]
    assert switch.exchange(LINK, *frames) == {OTHER_HOST: [delivered(OTHER_HOST)] * len(chains)}
    assert [switch.total(state) for state in states] == [sum(c.count(state) for c in chains) for state in states]
    assert switch.counts("sent") == {}


@pytest.mark.parametrize(("chain", "counted"), [((0, 1), 3), ((1, 0), 10)], ids=["limit, count", "count, limit"])
def test_a_dropped_packet_never_reaches_the_next_state(switch, chain, counted):
    switch.hold(0, **limit(3))
    switch.hold(1, **COUNTER)
    assert passed(switch, 10, *chain) == 3
    assert (switch.total(0), switch.total(1)) == (3, counted)
    assert switch.counts("dropped") == {1: 7}
    assert switch.counts("ended") == {VERSION: 10}


def test_a_packet_for_a_replica_that_is_not_there_is_a_loss_and_no_decision(switch):
    assert passed(switch, 1, 4) == 0
    assert switch.counts("dropped") == switch.counts("ended") == {}


@pytest.mark.parametrize("chain", [(0,), (1, 0)], ids=["first", "after another state"])
def test_a_rate_limit_refills_with_time(switch, chain):
    switch.hold(0, kind="rate-limit", arg0=SECOND // 100, arg1=0)
    switch.hold(1, **COUNTER)
    assert passed(switch, 1, *chain) == 1

    def clock():
        return switch.ask(request("READ_TOTAL"))[0][0]["clock"]

    emptied = clock()
    wait_until(lambda: clock() > emptied + 20_000, "two packets' worth of time")
    assert passed(switch, 1, *chain) == 1


def test_a_rate_limit_is_charged_for_what_peers_admit(switch):
    switch.hold(0, **limit(10))
    # The first copy of a lane is history, and only what follows is news.
    switch.ask(*(request(op, lane=3, writer=writer(3), cells=500) for op in ("SET_WRITER", "WRITE_LANE")))
    switch.exchange(LINK, *(sync_frame(visit(0), lane=3, cells=cells) for cells in (506, 506, 503)))
    assert passed(switch, 10, 0) == 4


@pytest.mark.parametrize("drop", [False, True])
def test_a_heavy_hitter_raises_one_alarm(switch, drop):
    switch.hold(2, **detector(5, drop))
    switch.add_route(visit(2), OTHER_HOST)
    assert switch.exchange(HOST, *[host_frame()] * 5) == {OTHER_HOST: [delivered(OTHER_HOST)] * 5}
    frames = switch.exchange(HOST, *[host_frame()] * 4)
    assert frames.pop(CPU) == [control_frame("ALARM", pack("alarm", state=2), ip_packet()[:20])]
    assert frames == ({} if drop else {OTHER_HOST: [delivered(OTHER_HOST)] * 4})
    assert switch.counts("alarms") == {2: 1}
    assert passed(switch, 1, 2, dst=DESTINATION + 1) == 1


def test_alarms_wait_for_a_controller_that_has_stopped_reading(switch):
    switch.hold(0, **detector(0))
    most = constant("MAX_UNCONFIRMED")
    attack = [data_frame(visit(0), OTHER_HOST, dst=DESTINATION + number) for number in range(most + 8)]

    def alarms():
        return len(switch.exchange(LINK, *attack).get(CPU, ()))

    assert [alarms(), alarms()] == [most, 0]
    switch.exchange(CPU, *[control_frame("CONFIRM")] * 3)
    assert alarms() == 3
    switch.exchange(CPU, control_frame("PROBE", pack("probe")))
    assert [alarms(), alarms()] == [5, 0]


def test_an_alarm_comes_from_the_right_state_of_a_chain(switch):
    switch.hold(0, **COUNTER)
    switch.hold(1, **detector(0))
    frames = switch.exchange(LINK, data_frame(visit(0), visit(1), visit(0), OTHER_HOST))
    alarm = control_frame("ALARM", pack("alarm", state=1), ip_packet()[:20])
    assert frames == {CPU: [alarm], OTHER_HOST: [delivered(OTHER_HOST)]}
    assert switch.total(0) == 2


def test_an_attack_that_is_spread_over_replicas_is_caught_through_sync(switch):
    switch.hold(0, **detector(5, drop=True))
    switch.add_sync_route(0, 1, LINK, visit(0))
    assert passed(switch, 3, 0) == 3
    (own,) = switch.exchange(TICK, control_frame("TICK", pack("tick", peer=1)))[LINK]
    cells = dissect(own, "route", "value")[1]["cells"]
    switch.exchange(LINK, sync_frame(visit(0), lane=1), sync_frame(visit(0), lane=1, cells=cells))
    assert passed(switch, 1, 0) == 0
