"""A replica in a tree, on both targets: what it passes on, and what it believes."""

import pytest

from p4replica.p4.program import constant, pack
from tests.dataplane.client import INSERT
from tests.dataplane.rig import TICK
from tests.dataplane.shipped import (
    COUNTER,
    HOST,
    LINK,
    OTHER_HOST,
    OTHER_LINK,
    PROGRAM,
    SEALED,
    Switch,
    control_frame,
    dissect,
    host_frame,
    request,
    route,
    sync_frame,
    visit,
    writer,
)

TREE, SNAPSHOT = 0x7EE0, 1000
ROWS = {LINK: 255, OTHER_LINK: 254}
LANES = {LINK: 1, OTHER_LINK: 5}
FAR_LANE = 7


@pytest.fixture
def relay(rig):
    """Between two neighbours, on a snapshot that a replica further off has counted."""
    switch = Switch(rig)
    switch.hold(0, **COUNTER)
    switch.add_route(visit(0), OTHER_HOST)
    switch.ask(request("WRITE_LANE", lane=FAR_LANE, writer=writer(FAR_LANE), cells=SNAPSHOT))
    install(switch, TREE, SNAPSHOT)
    for port, row in ROWS.items():
        along = {"tree": TREE, "row": 9, "back": row, **route(port, visit(0))}
        switch.client.write(INSERT, PROGRAM.entry("sync_routes", {"state": 0, "peer": port}, "sync_along", **along))
    return switch


def install(switch, tree, snapshot, own=0):
    rows = [request("SET_WRITER", lane=row, writer=tree + constant("ROW_OF_SUMS")) for row in ROWS.values()]
    switch.ask(request("SET_TREE", writer=tree), *rows)
    switch.ask(request("JOIN_TREE", cells=snapshot - own), request("WRITE_SNAPSHOT", cells=snapshot))


def hear(switch, port, lane, side, tree=TREE):
    frame = sync_frame(visit(0), has_sum=1, lane=LANES[port], cells=lane)
    assert switch.exchange(port, frame + pack("sum", tree=tree, row=ROWS[port], cells=side)) == {}


def passed_on(switch, port):
    (frame,) = switch.exchange(TICK, control_frame("TICK", pack("tick", peer=port), pack("more_tick")))[port]
    _, value, side, rest = dissect(frame, "route", "value", "sum")
    assert rest == b""
    return value["cells"], side["cells"], side["tree"]


def test_each_neighbour_gets_all_but_its_own_side(relay):
    relay.exchange(HOST, host_frame(), host_frame())
    hear(relay, LINK, 10, 30)
    hear(relay, OTHER_LINK, 100, 400)
    assert relay.total(0) == SNAPSHOT + 432
    assert [passed_on(relay, port) for port in ROWS] == [(2, 402, TREE), (2, 32, TREE)]


def test_repeated_and_late_sums_change_nothing(relay):
    for lane, side in (1, 3), (10, 30), (10, 30), (1, 3):
        hear(relay, LINK, lane, side)
    assert relay.total(0) == SNAPSHOT + 30


def test_a_frame_of_another_tree_brings_only_its_lane(relay):
    hear(relay, LINK, 10, 30, tree=TREE + 4)
    assert relay.total(0) == SNAPSHOT + 10
    assert passed_on(relay, OTHER_LINK) == (0, 0, TREE)


def test_a_sealed_neighbours_sums_are_not_believed(relay):
    relay.ask(request("SET_WRITER", lane=LANES[LINK], writer=writer(LANES[LINK]) + SEALED))
    hear(relay, LINK, 10, 30)
    assert relay.total(0) == SNAPSHOT


def test_lanes_that_catch_up_with_the_sums_are_not_counted_again(relay):
    hear(relay, LINK, 10, 30)
    for far, reading in (15, 30), (20, 30), (21, 31):
        relay.ask(request("WRITE_LANE", lane=FAR_LANE, writer=writer(FAR_LANE), cells=SNAPSHOT + far))
        assert relay.total(0) == SNAPSHOT + reading


def test_a_new_tree_neither_lowers_the_reading_nor_takes_the_old_ones_routes(relay):
    relay.exchange(HOST, host_frame())
    hear(relay, LINK, 10, 30)
    install(relay, TREE + 4, SNAPSHOT + 11, own=1)
    assert relay.total(0) == SNAPSHOT + 31
    assert passed_on(relay, OTHER_LINK) == (1, 0, 0)
    hear(relay, OTHER_LINK, 0, 25, tree=TREE + 4)
    assert relay.total(0) == SNAPSHOT + 36


def test_unattributed_adds_to_the_lanes_and_can_be_taken_back(relay):
    for unattributed, lane, reading in (50, 0, 50), (50, 5, 55), (0, 20, 55), (0, 60, 60):
        relay.ask(request("WRITE_UNATTRIBUTED", cells=unattributed))
        hear(relay, LINK, lane, 0, tree=0)
        assert (relay.total(0), relay.cells("READ_UNATTRIBUTED", 0)) == (SNAPSHOT + reading, unattributed)


def test_the_longest_route_has_room_for_a_sum(relay):
    along = {"tree": TREE, "back": ROWS[LINK], **route(*[LINK] * 126, visit(0))}
    relay.client.write(INSERT, PROGRAM.entry("sync_routes", {"state": 0, "peer": 0}, "sync_along", **along))
    assert list(relay.exchange(TICK, control_frame("TICK", pack("tick"), pack("more_tick")))) == [LINK]


def test_the_first_releases_tick_has_no_room_for_a_sum_and_sends_the_lane(relay):
    relay.exchange(HOST, host_frame())
    (frame,) = relay.exchange(TICK, control_frame("TICK", pack("tick", peer=LINK)))[LINK]
    _, value, rest = dissect(frame, "route", "value")
    assert (value["has_sum"], value["cells"], rest) == (0, 1, b"")
