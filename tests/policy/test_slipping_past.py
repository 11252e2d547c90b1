"""A forged source, IPv4 options or fragmenting gets a packet the same verdict, or a drop."""

from itertools import permutations

import pytest

from bench.fabric import ADDRESSES
from tests.policy.packets import ICMP, TCP, UDP, fragments, ipv4, packet, payload_of, whole

GUARD = """
if src == h2 or dport == 22 or sport == 19:
    drop()
seen[src] += 1
if syn and dport == 23 and seen[src] > 0:
    drop()
"""
ALLOWED = [packet("h1", "h3", TCP, 5, 80, syn=1), packet("h1", "h3", TCP, 5, 23, ack=1), packet("h1", "h3", ICMP)]
# The last is dropped at the replica, a switch further on.
FORBIDDEN = [packet("h1", "h3", TCP, 5, 22), packet("h1", "h3", UDP, 19, 80), packet("h1", "h3", TCP, 5, 23, syn=1)]


@pytest.fixture(scope="module")
def guarded(real_fabric):
    real_fabric.load(states={"seen": {"kind": "counts", "size": 6}}, policy=GUARD)
    return real_fabric


def arrivals(fabric, frames, host="h1"):
    return [bool(fabric.send(host, frame)) for frame in frames]


def test_options_of_any_length_hide_nothing(guarded):
    # They look like the ports 80 and 80.
    options = [b"\x00\x50" * 2 * words for words in range(11)]
    for sent in (ALLOWED[0], *FORBIDDEN):
        assert arrivals(guarded, [whole(sent, each) for each in options]) == [sent in ALLOWED] * 11


def test_every_fragment_gets_the_verdict_of_its_datagram(guarded):
    for ident, sent in enumerate([*ALLOWED, *FORBIDDEN], 100):
        assert arrivals(guarded, fragments(sent, 24, 48, ident=ident)) == [sent in ALLOWED] * 3


def test_a_fragment_that_comes_before_the_first_is_dropped(guarded):
    for ident, order in enumerate(permutations(range(3)), 200):
        pieces = fragments(ALLOWED[0], 24, 48, ident=ident)
        assert arrivals(guarded, [pieces[at] for at in order]) == [order.index(0) <= turn for turn in range(3)]


def test_no_fragment_can_split_or_rewrite_the_tcp_header(guarded):
    before, forbidden = guarded.unjudged(), FORBIDDEN[2]
    assert arrivals(guarded, fragments(forbidden, 8, ident=300)) == [False, False]
    assert arrivals(guarded, fragments(forbidden, 16, ident=301)[:1]) == [False]
    # The first fragment has an ACK, and the second would put a SYN in its place.
    overlap = [fragments(ALLOWED[1], 24, ident=302)[0], fragments(forbidden, 8, ident=302)[1]]
    assert arrivals(guarded, overlap) == [True, False]
    assert guarded.unjudged() - before == 4


def test_a_packet_that_is_cut_short_is_dropped(guarded):
    sent, before = ALLOWED[0], guarded.unjudged()
    short = [ipv4(sent, payload_of(sent)[:length]) for length in (0, 3, 13, 19)]
    # With a link's padding behind it, and with a header length below the least.
    assert arrivals(guarded, [*short, short[0] + payload_of(sent), b"\x44" + whole(sent)[1:]]) == [False] * 6
    assert guarded.unjudged() - before == 6


def test_a_forged_source_is_dropped_and_writes_nothing(guarded):
    before = guarded.unjudged(), guarded.read("seen", ADDRESSES["h1"])
    assert arrivals(guarded, [whole(ALLOWED[0]), whole(ALLOWED[0]._replace(src=0x08080808))], "h2") == [False, False]
    assert arrivals(guarded, [whole(packet("h3", "h1"))], "h4") == [False]
    assert (guarded.unjudged() - 3, guarded.read("seen", ADDRESSES["h1"])) == before


def test_a_forged_first_fragment_lends_its_ports_to_no_other(guarded):
    assert arrivals(guarded, fragments(packet("h3", "h1", UDP, 5, 80), 24, ident=400)[:1], "h4") == [False]
    assert arrivals(guarded, fragments(packet("h3", "h1", UDP, 5, 22), 24, ident=400)[1:], "h3") == [False]


def test_fragmenting_does_not_get_under_a_length(fabric):
    fabric.load(policy="if proto == udp and length > 500:\n  drop()")
    assert arrivals(fabric, fragments(packet("h1", "h3", UDP, length=600), 296)) == [False, False]
    assert arrivals(fabric, fragments(packet("h1", "h3", TCP, length=600), 296)) == [True, True]


def test_fragments_follow_the_chain_of_their_port(fabric):
    flows = [{"src": "h1", "dst": "h3", "proto": "udp", "dport": 80}]
    fabric.load(states={"bytes": {"kind": "counts"}}, policy="if dport == 53:\n  bytes[dport] += length", flows=flows)
    for port in (53, 80):
        assert arrivals(fabric, fragments(packet("h1", "h3", UDP, 5, port), 24, ident=port)) == [True, True]
    assert (fabric.read("bytes", 53), fabric.read("bytes", 80)) == ([100 + 20], [0])


def test_fragmenting_does_not_choose_a_key_by_its_length(fabric):
    fabric.load(states={"sizes": {"kind": "counts"}}, policy="if proto == udp:\n  sizes[length] += 1")
    assert arrivals(fabric, fragments(packet("h1", "h3", UDP, length=600), 296)) == [False, False]
    assert (fabric.unjudged(), fabric.read("sizes", 20 + 296)) == (2, [0])


def test_the_dscp_is_read_without_the_bits_beside_it(real_fabric):
    real_fabric.load(policy="if dscp in (0, 1, 46) or dscp >= 60:\n  drop()")
    sent = [whole(packet("h1", "h3", dscp=dscp)) for dscp in (0, 1, 2, 3, 45, 46, 47, 59, 60, 63)]
    assert arrivals(real_fabric, sent) == [False, False, True, True, True, False, True, True, False, False]


def test_neither_options_nor_fragments_hide_an_icmp_type(real_fabric):
    real_fabric.load(policy="if icmp_type == 8:\n  drop()")
    request, reply = (packet("h1", "h3", ICMP, icmp_type=number) for number in (8, 0))
    options = [b"\x08\x00" * 2 * words for words in range(11)]
    assert arrivals(real_fabric, [whole(request, each[::-1]) for each in options]) == [False] * 11
    assert arrivals(real_fabric, [whole(reply, each) for each in options]) == [True] * 11
    assert arrivals(real_fabric, fragments(request, 24)) == [False, False]
    assert arrivals(real_fabric, fragments(packet("h1", "h3", UDP, 8 << 8), 24)) == [True, True]
    # A message that is cut short has no type, whatever the link pads it with.
    assert arrivals(real_fabric, [ipv4(request, b""), ipv4(request, b"") + b"\x08", whole(request)[:20]]) == [True] * 3
