"""Staleness from made-up sightings, whose right figures are known."""

import pytest

from p4replica.controller.core.tables.policy_rules import packed_key
from p4replica.emulation.staleness.packet_additions import Additions, read_packet
from p4replica.emulation.staleness.propagation import Sync, TallySpread, UnionSpread
from p4replica.emulation.staleness.summary import Staleness
from p4replica.emulation.traffic.packets import crafted
from p4replica.kinds import kinds
from p4replica.policy.interpreter import Packet
from p4replica.policy.policy import Policy
from p4replica.topologies.model import State

COUNTER = State("count")
NOWHERE = "no packet had reached every replica when the traffic ended"


def carry(spread, frame, sent, received=None):
    spread.send(frame, sent)
    spread.receive(frame, received or sent)


def figures(spread, end=100, target=None):
    return spread.ages.staleness((end - came for came in spread.waiting()), target)


def test_a_packet_is_stale_until_the_last_replica_has_it():
    spread = TallySpread(COUNTER, "abc", 0)
    spread.stop_at("a", 0, 1)
    spread.stop_at("a", 0, 2)
    carry(spread, Sync("a", "b", 0, 2), 3, 4)
    # This one is lost.
    spread.send(Sync("a", "c", 0, 2), 3)
    carry(spread, Sync("a", "c", 0, 2), 6, 7)
    carry(spread, Sync("a", "c", 0, 2), 9, 10)
    assert figures(spread) == Staleness(5.5, 6)


def test_packets_that_a_replica_did_not_count_are_left_out():
    spread = TallySpread(COUNTER, "ab", 0)
    for second in 1, 2, 3, 4:
        spread.stop_at("a", 0, second)
    carry(spread, Sync("a", "b", 0, 2), 5)
    spread.stop_at("a", 0, 6)
    carry(spread, Sync("a", "b", 0, 2), 50)
    assert figures(spread) == Staleness(3, 4)


def test_a_packet_that_a_tick_overtook_in_the_switch_counts_from_that_frame():
    spread = TallySpread(COUNTER, "ab", 0)
    spread.stop_at("a", 0, 1)
    carry(spread, Sync("a", "b", 0, 0), 2)
    carry(spread, Sync("a", "b", 0, 1), 5)
    assert figures(spread) == Staleness(3, 3)


def test_sync_that_stops_shows_as_the_wait_until_the_end():
    spread = TallySpread(COUNTER, "ab", 0)
    assert figures(spread) == Staleness(unmeasured="no packet changed it")
    spread.stop_at("a", 0, 1)
    assert figures(spread, end=3) == figures(spread, end=3, target=1.96) == Staleness(unmeasured=NOWHERE)
    assert figures(spread, end=3, target=1.94) == Staleness(None, 2, NOWHERE)
    carry(spread, Sync("a", "b", 0, 1), 2)
    spread.stop_at("a", 0, 3)
    spread.stop_at("a", 0, 9.5)
    assert figures(spread, end=10) == Staleness(4, 7)


@pytest.mark.parametrize(
    ("sums", "expected"),
    [((3, 3), Staleness(4, 4)), ((2, 3), Staleness(5, 7)), ((1, 3), Staleness(6, 7)), ((1, 1), Staleness(14, 19))],
    ids=["at once", "one a round late", "the other a round late", "one never"],
)
def test_a_relay_passes_on_only_what_its_sum_holds(sums, expected):
    """A star around `hub`. Only `c` hears late."""
    spread = TallySpread(COUNTER, ["a", "b", "c", "hub"], 0)
    for replica in "abb":
        spread.stop_at(replica, 0, 1)
    carry(spread, Sync("a", "hub", 0, 1, 1), 2)
    carry(spread, Sync("b", "hub", 0, 2, 2), 3)
    carry(spread, Sync("hub", "a", 0, 0, 2), 4)
    carry(spread, Sync("hub", "b", 0, 0, 1), 4)
    for total, second in zip(sums, (5, 8), strict=True):
        carry(spread, Sync("hub", "c", 0, 0, total), second)
    assert figures(spread, end=20) == expected


def test_an_unchanged_piece_is_not_stale():
    state, kind = State("hits", kind="counts", parameters={"size": 300, "window": 0}), kinds()["counts"]
    first, second = (kind.locate(state.parameters, key, 0)[0] for key in (1, 2))
    assert first != second
    spread = TallySpread(state, "ab", 0)
    for tick in range(1, 50):
        spread.stop_at("a", 1, tick - 0.25)
        carry(spread, Sync("a", "b", first, tick), tick)
    spread.stop_at("a", 2, 49.5)
    carry(spread, Sync("a", "b", second, 1), 50)
    assert figures(spread) == Staleness(0.255, 0.5)


def members(window=0):
    state = State("seen", kind="set", parameters={"size": 1, "window": window})
    return UnionSpread(state, "abc", 0, 0), lambda key, at: kinds()["set"].locate(state.parameters, key, at * 10**6)


def test_a_member_is_stale_from_its_first_addition_until_each_replica_has_or_adds_it():
    spread, locate = members()
    piece, old = locate(1, 1)
    spread.stop_at("a", 1, 1)
    carry(spread, Sync("a", "b", piece, old), 2)
    carry(spread, Sync("b", "c", piece, old), 3)
    spread.stop_at("a", 1, 4)
    assert figures(spread) == Staleness(2, 2)
    _, new = locate(2, 10)
    spread.stop_at("a", 2, 10)
    spread.stop_at("c", 2, 11)
    carry(spread, Sync("a", "b", piece, old | new), 16)
    carry(spread, Sync("c", "b", piece, old | new), 19)
    assert figures(spread) == Staleness(4, 6)


def test_a_member_that_was_not_added_is_not_stale_and_one_that_is_not_passed_on_is():
    spread, locate = members()
    piece, cells = locate(1, 1)
    spread.stop_at("a", 1, 1)
    carry(spread, Sync("a", "b", piece, 0), 2)
    assert figures(spread, target=1) == Staleness(unmeasured="no packet changed it")
    spread.stop_at("a", 1, 3)
    carry(spread, Sync("a", "b", piece, cells), 4)
    carry(spread, Sync("b", "c", piece, 0), 5)
    assert figures(spread, end=10, target=1) == Staleness(None, 7, NOWHERE)


def test_a_member_is_news_again_in_each_window():
    spread, locate = members(window=10)
    for came, wait in (1, 1), (11, 2), (21, 6):
        spread.stop_at("a", 1, came)
        for peer in "bc":
            carry(spread, Sync("a", peer, *locate(1, came)), came + wait)
    assert figures(spread) == Staleness(3, 6)


def test_a_packet_adds_for_the_keys_that_the_policy_can_write_for_it():
    text = "if syn and not ack:\n    hits[dport] += 1\nelif hits[dport] > 5:\n    hits[src, dst] += 1\n"
    additions = Additions(Policy(text + "if dport == 53:\n    hits[sport] += 1\n", states=(("hits", "counts"),)))
    opening, other = Packet(1, 2, 6, 7, 80, 100, syn=1), Packet(1, 2, 17, 7, 53, 100)
    assert [read_packet(crafted(packet, b"\xff" * 20)) for packet in (opening, other)] == [opening, other]
    assert additions.keys(opening, "hits") == [packed_key([80])]
    assert additions.keys(other, "hits") == [packed_key([1, 2]), packed_key([7])]
    assert additions.keys(other, "another") == []
