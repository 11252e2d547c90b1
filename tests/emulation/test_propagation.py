"""Staleness from made-up frame events, whose right figures are known."""

import pytest

from p4replica.controller.core.tables.policy_rules import packed_key
from p4replica.emulation.staleness.packet_additions import PacketAdditions, read_packet
from p4replica.emulation.staleness.propagation import SyncFrame, TallyPropagation, UnionPropagation
from p4replica.emulation.staleness.summary import Staleness
from p4replica.emulation.traffic.packets import build_packet
from p4replica.kinds import kinds
from p4replica.policy.interpreter import Packet
from p4replica.policy.policy import Policy
from p4replica.topologies.model import State

COUNTER = State("count")
NOWHERE = "no packet had reached every replica when the traffic ended"


def carry(propagation, frame, sent, received=None):
    propagation.send(frame, sent)
    propagation.receive(frame, received or sent)


def figures(propagation, end=100, target=None):
    return propagation.ages.staleness((end - came for came in propagation.waiting()), target)


def test_a_packet_is_stale_until_the_last_replica_has_it():
    propagation = TallyPropagation(COUNTER, "abc", 0)
    propagation.see_packet("a", 0, 1)
    propagation.see_packet("a", 0, 2)
    carry(propagation, SyncFrame("a", "b", 0, 2), 3, 4)
    # This one is lost.
    propagation.send(SyncFrame("a", "c", 0, 2), 3)
    carry(propagation, SyncFrame("a", "c", 0, 2), 6, 7)
    carry(propagation, SyncFrame("a", "c", 0, 2), 9, 10)
    assert figures(propagation) == Staleness(5.5, 6)


def test_packets_that_a_replica_did_not_count_are_left_out():
    propagation = TallyPropagation(COUNTER, "ab", 0)
    for second in 1, 2, 3, 4:
        propagation.see_packet("a", 0, second)
    carry(propagation, SyncFrame("a", "b", 0, 2), 5)
    propagation.see_packet("a", 0, 6)
    carry(propagation, SyncFrame("a", "b", 0, 2), 50)
    assert figures(propagation) == Staleness(3, 4)


def test_a_packet_that_a_tick_overtook_in_the_switch_counts_from_that_frame():
    propagation = TallyPropagation(COUNTER, "ab", 0)
    propagation.see_packet("a", 0, 1)
    carry(propagation, SyncFrame("a", "b", 0, 0), 2)
    carry(propagation, SyncFrame("a", "b", 0, 1), 5)
    assert figures(propagation) == Staleness(3, 3)


def test_sync_that_stops_shows_as_the_wait_until_the_end():
    propagation = TallyPropagation(COUNTER, "ab", 0)
    assert figures(propagation) == Staleness(unmeasured="no packet changed it")
    propagation.see_packet("a", 0, 1)
    assert figures(propagation, end=3) == figures(propagation, end=3, target=1.96) == Staleness(unmeasured=NOWHERE)
    assert figures(propagation, end=3, target=1.94) == Staleness(None, 2, NOWHERE)
    carry(propagation, SyncFrame("a", "b", 0, 1), 2)
    propagation.see_packet("a", 0, 3)
    propagation.see_packet("a", 0, 9.5)
    assert figures(propagation, end=10) == Staleness(4, 7)


@pytest.mark.parametrize(
    ("sums", "expected"),
    [((3, 3), Staleness(4, 4)), ((2, 3), Staleness(5, 7)), ((1, 3), Staleness(6, 7)), ((1, 1), Staleness(14, 19))],
    ids=["at once", "one a round late", "the other a round late", "one never"],
)
def test_a_relay_passes_on_only_what_its_sum_holds(sums, expected):
    """A star around `hub`. Only `c` hears late."""
    propagation = TallyPropagation(COUNTER, ["a", "b", "c", "hub"], 0)
    for replica in "abb":
        propagation.see_packet(replica, 0, 1)
    carry(propagation, SyncFrame("a", "hub", 0, 1, 1), 2)
    carry(propagation, SyncFrame("b", "hub", 0, 2, 2), 3)
    carry(propagation, SyncFrame("hub", "a", 0, 0, 2), 4)
    carry(propagation, SyncFrame("hub", "b", 0, 0, 1), 4)
    for total, second in zip(sums, (5, 8), strict=True):
        carry(propagation, SyncFrame("hub", "c", 0, 0, total), second)
    assert figures(propagation, end=20) == expected


def test_an_unchanged_piece_is_not_stale():
    state, kind = State("hits", kind="counts", parameters={"size": 300, "window": 0}), kinds()["counts"]
    first, second = (kind.locate(state.parameters, key, 0)[0] for key in (1, 2))
    assert first != second
    propagation = TallyPropagation(state, "ab", 0)
    for tick in range(1, 50):
        propagation.see_packet("a", 1, tick - 0.25)
        carry(propagation, SyncFrame("a", "b", first, tick), tick)
    propagation.see_packet("a", 2, 49.5)
    carry(propagation, SyncFrame("a", "b", second, 1), 50)
    assert figures(propagation) == Staleness(0.255, 0.5)


def members(window=0):
    state = State("seen", kind="set", parameters={"size": 1, "window": window})
    return UnionPropagation(state, "abc", 0, 0), lambda key, at: kinds()["set"].locate(
        state.parameters, key, at * 10**6
    )


def test_a_member_is_stale_from_its_first_addition_until_each_replica_has_or_adds_it():
    propagation, locate = members()
    piece, old = locate(1, 1)
    propagation.see_packet("a", 1, 1)
    carry(propagation, SyncFrame("a", "b", piece, old), 2)
    carry(propagation, SyncFrame("b", "c", piece, old), 3)
    propagation.see_packet("a", 1, 4)
    assert figures(propagation) == Staleness(2, 2)
    _, new = locate(2, 10)
    propagation.see_packet("a", 2, 10)
    propagation.see_packet("c", 2, 11)
    carry(propagation, SyncFrame("a", "b", piece, old | new), 16)
    carry(propagation, SyncFrame("c", "b", piece, old | new), 19)
    assert figures(propagation) == Staleness(4, 6)


@pytest.mark.parametrize("kind", ["set", "map"])
def test_a_key_gets_no_staler_once_the_traffic_has_ended(kind):
    state = State("seen", kind=kind, parameters={"size": 1, "window": 0})
    propagation = UnionPropagation(state, "ab", 0, 0)
    piece, cells = kinds()[kind].locate(state.parameters, 1, 0)
    propagation.see_packet("a", 1, 1)
    propagation.end = 2
    propagation.send(SyncFrame("a", "b", piece, cells), 3)
    propagation.send(SyncFrame("b", "a", piece, cells), 9)
    assert figures(propagation, end=2).worst == 1


def test_a_member_that_was_not_added_is_not_stale_and_one_that_is_not_passed_on_is():
    propagation, locate = members()
    piece, cells = locate(1, 1)
    propagation.see_packet("a", 1, 1)
    carry(propagation, SyncFrame("a", "b", piece, 0), 2)
    assert figures(propagation, target=1) == Staleness(unmeasured="no packet changed it")
    propagation.see_packet("a", 1, 3)
    carry(propagation, SyncFrame("a", "b", piece, cells), 4)
    carry(propagation, SyncFrame("b", "c", piece, 0), 5)
    assert figures(propagation, end=10, target=1) == Staleness(None, 7, NOWHERE)


def test_a_member_is_news_again_in_each_window():
    propagation, locate = members(window=10)
    for came, wait in (1, 1), (11, 2), (21, 6):
        propagation.see_packet("a", 1, came)
        for peer in "bc":
            carry(propagation, SyncFrame("a", peer, *locate(1, came)), came + wait)
    assert figures(propagation) == Staleness(3, 6)


def test_a_packet_adds_for_the_keys_that_the_policy_can_write_for_it():
    text = "if syn and not ack:\n    hits[dport] += 1\nelif hits[dport] > 5:\n    hits[src, dst] += 1\n"
    additions = PacketAdditions(Policy(text + "if dport == 53:\n    hits[sport] += 1\n", states=(("hits", "counts"),)))
    opening, other = Packet(1, 2, 6, 7, 80, 100, syn=1), Packet(1, 2, 17, 7, 53, 100)
    assert [read_packet(build_packet(packet, b"\xff" * 20)) for packet in (opening, other)] == [opening, other]
    assert additions.keys(opening, "hits") == [packed_key([80])]
    assert additions.keys(other, "hits") == [packed_key([1, 2]), packed_key([7])]
    assert additions.keys(other, "another") == []
