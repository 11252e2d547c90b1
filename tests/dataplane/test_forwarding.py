"""What the shipped program does with frames, on each target."""

import pytest

from p4replica.p4.program import constant, pack
from p4replica.p4.route import route_size, unpack_route
from tests.dataplane.client import INSERT, MODIFY, group
from tests.dataplane.rig import CPU, TICK
from tests.dataplane.shipped import (
    COUNTER,
    DESTINATION,
    HOST,
    LINK,
    MACS,
    OTHER_HOST,
    OTHER_LINK,
    PROGRAM,
    SOURCE,
    UNKNOWN,
    VERSION,
    arp_frame,
    control_frame,
    data_frame,
    delivered,
    dissect,
    ethernet,
    host_frame,
    ip_packet,
    request,
    sync_frame,
    visit,
    writer,
)


def sent(port, kind):
    return port * constant("CLASSES") + constant(f"CLASS_{kind}")


def test_the_first_switch_pushes_the_route_and_the_last_pops_it(switch):
    switch.add_route(LINK, 7, OTHER_HOST)
    assert switch.exchange(HOST, host_frame()) == {LINK: [data_frame(7, OTHER_HOST)]}
    assert switch.exchange(LINK, data_frame(OTHER_HOST)) == {OTHER_HOST: [delivered(OTHER_HOST)]}
    assert switch.counts("began") == switch.counts("ended") == {VERSION: 1}
    assert switch.counts("sent") == {sent(LINK, "DATA"): 1}


def test_a_route_may_come_back_to_a_switch_and_leave_the_way_it_came(switch):
    switch.hold(0, **COUNTER)
    switch.add_route(LINK, visit(0), LINK, OTHER_LINK, OTHER_HOST)
    port, frame, ports = HOST, host_frame(), []
    while port != OTHER_HOST:
        ((port, (frame,)),) = switch.exchange(port, frame).items()
        ports.append(port)
    assert ports == [LINK, LINK, OTHER_LINK, OTHER_HOST]
    assert frame == delivered(OTHER_HOST)
    assert switch.total(0) == 1


def test_a_full_sized_packet_fits_under_its_route(switch):
    switch.add_route(LINK, OTHER_HOST)
    payload = bytes(range(246)) * 6
    assert len(ip_packet(payload=payload)) == 1500
    assert switch.exchange(HOST, host_frame(payload=payload)) == {LINK: [data_frame(OTHER_HOST, payload=payload)]}


def test_a_route_for_a_port_number_goes_before_the_route_for_the_host(switch):
    switch.add_route(LINK)
    switch.add_route(OTHER_LINK, dst_port=53)
    assert list(switch.exchange(HOST, host_frame(dst_port=53))) == [OTHER_LINK]
    assert list(switch.exchange(HOST, host_frame(dst_port=54), host_frame(dst_port=53, protocol=1))) == [LINK]
    counters = switch.client.read(PROGRAM.direct_counter("port_routes"), PROGRAM.direct_counter("routes"))
    assert [entity.direct_counter_entry.data.packet_count for entity in counters] == [1, 2]


@pytest.mark.parametrize("words", range(1, 11))
def test_ipv4_options_hide_no_port(switch, words):
    switch.add_route(LINK, 7, action="follow_shared")
    switch.add_route(OTHER_LINK, 7, dst_port=53)
    options = bytes(range(1, 4 * words + 1))
    for port, link in (53, OTHER_LINK), (54, LINK):
        fields = {"dst_port": port, "options": options}
        assert switch.exchange(HOST, host_frame(**fields)) == {link: [data_frame(7, **fields)]}
    assert switch.exchange(LINK, data_frame(HOST, options=options)) == {HOST: [delivered(HOST, options=options)]}


def fragments(datagram, dst_port):
    """Where the first has its port, the others have data that looks like another."""
    later = [host_frame(id=datagram, flags=more, fragment=offset, dst_port=54) for more, offset in ((1, 3), (0, 6))]
    return host_frame(id=datagram, flags=1, dst_port=dst_port), *later


def test_fragments_follow_the_first(switch):
    switch.add_route(LINK, action="follow_shared")
    switch.add_route(OTHER_LINK, dst_port=53)
    mixed = [
        frame for frames in zip(fragments(1, 53), fragments(2, 80), fragments(3, 53), strict=True) for frame in frames
    ]
    assert {port: len(frames) for port, frames in switch.exchange(HOST, *mixed).items()} == {LINK: 3, OTHER_LINK: 6}


@pytest.mark.parametrize(("action", "passed"), [("follow", 2), ("follow_shared", 0)])
def test_a_fragment_without_its_first_is_dropped_where_its_port_would_matter(switch, action, passed):
    switch.add_route(LINK, action=action)
    assert len(switch.exchange(HOST, *fragments(1, 53)[1:]).get(LINK, ())) == passed
    assert list(switch.exchange(HOST, host_frame(protocol=1, fragment=3))) == [LINK]


def test_frames_with_nowhere_to_go_are_dropped(switch):
    switch.add_route(LINK)
    assert switch.exchange(HOST, host_frame(dst=DESTINATION + 1), host_frame()[:30]) == {}
    assert switch.exchange(OTHER_HOST, host_frame()) == {}
    assert switch.exchange(LINK, data_frame(), data_frame(77), data_frame(OTHER_HOST)[:40], host_frame()) == {}


FORGERIES = [
    sync_frame(visit(0), lane=5, cells=1000),
    sync_frame(LINK, visit(0), lane=5, cells=1000),
    data_frame(visit(0), OTHER_HOST),
    data_frame(LINK, OTHER_HOST),
    request("WRITE_LANE", lane=5, writer=writer(5), cells=1000),
    request("EMPTY", listed=constant("LAST_HELD")),
    request("WRITE_NOTE", cells=1),
    request("CLAIM", leader=1),
    request("READ_TOTAL"),
    control_frame("TICK", pack("tick", peer=1)),
    control_frame("SCHEDULE", b"now"),
    ethernet("IPV4")[:12] + bytes.fromhex("81000005") + host_frame()[12:],
]
PROBES = [control_frame("HELLO", pack("probe")), control_frame("PROBE", pack("probe"))]


@pytest.mark.parametrize(
    ("port", "frames"),
    [(HOST, FORGERIES + PROBES), (UNKNOWN, FORGERIES), (LINK, FORGERIES[4:])],
    ids=["host", "unknown port", "control ops on a link"],
)
def test_forged_frames_change_nothing(switch, port, frames):
    switch.hold(0, **COUNTER)
    switch.add_route(visit(0), LINK)
    switch.add_sync_route(0, 1, LINK, visit(0))
    switch.exchange(HOST, host_frame())

    def state():
        answers = switch.ask(request("READ_TOTAL"), request("READ_LANE", lane=5), request("READ_NOTE"))
        counts = [switch.counts(name) for name in ("began", "ended", "sent")]
        return [(answer["lanes"], value["cells"]) for answer, value in answers], counts

    before = state()
    assert before[0][0][1] == 1
    assert switch.exchange(port, *frames) == {}
    assert state() == before
    assert heard_ports(switch) == 0


def test_the_forged_frames_would_work_from_a_trusted_port(switch):
    switch.hold(0, **COUNTER)
    assert set(switch.exchange(LINK, *FORGERIES[:4])) == {LINK, OTHER_HOST}
    assert switch.total(0) == 1001
    assert set(switch.exchange(CPU, *FORGERIES[4:])) == {CPU, TICK}
    assert switch.total(0) == 0


def heard_ports(switch):
    flood = switch.exchange(CPU, control_frame("PROBE", pack("probe")))
    return dissect(flood[LINK][0], "control", "probe")[1]["ports"]


def test_a_probe_is_flooded_and_counted_as_control(switch):
    switch.client.write(MODIFY, group(constant("PROBE_GROUP"), LINK, OTHER_LINK, 99, CPU))
    flood = switch.exchange(TICK, control_frame("PROBE", pack("probe", sender=4)))
    assert flood == {
        port: [control_frame("PROBE", pack("probe", sender=4, sent_port=0 if port == CPU else port))]
        for port in (LINK, OTHER_LINK, CPU)
    }
    assert switch.counts("sent") == {sent(port, "CONTROL"): 1 for port in (LINK, OTHER_LINK, 99)}


def test_a_probe_reports_the_ports_that_heard_one_since_the_last(switch):
    assert switch.exchange(OTHER_LINK, control_frame("PROBE", pack("probe", sender=8))) == {}
    assert [heard_ports(switch), heard_ports(switch)] == [1 << OTHER_LINK, 0]


@pytest.mark.parametrize("port", [LINK, UNKNOWN])
def test_a_hello_reaches_the_controller_with_both_ends_of_its_link(switch, port):
    heard = switch.exchange(port, control_frame("HELLO", pack("probe", sender=8, sent_port=6), tag=3))
    assert heard == {CPU: [control_frame("HEARD", pack("probe", sender=8, sent_port=6, heard_port=port), tag=3)]}
    # A controller that has stopped probing may have stopped reading.
    assert switch.exchange(port, control_frame("HELLO", pack("probe"))) == {}
    heard_ports(switch)
    assert list(switch.exchange(port, control_frame("HELLO", pack("probe")))) == [CPU]


def test_a_schedule_is_passed_on_to_the_ticker(switch):
    frame = control_frame("SCHEDULE", b"whatever the ticker understands")
    assert switch.exchange(CPU, frame) == {TICK: [frame]}


def arp_reply(address):
    mac = constant("SWITCH_MAC")
    fields = {"sender_mac": mac, "sender": address, "target_mac": MACS[HOST], "target": SOURCE}
    return ethernet("ARP", MACS[HOST], mac) + pack("arp", format=0x000108000604, operation=2, **fields)


def test_arp_is_answered_unless_a_host_checks_or_announces_its_own_address(switch):
    unanswered = arp_frame(DESTINATION, operation=2), arp_frame(SOURCE), arp_frame(SOURCE, sender=0)
    assert switch.exchange(HOST, *unanswered) == {}
    assert switch.exchange(UNKNOWN, arp_frame(DESTINATION)) == {}
    assert switch.exchange(HOST, arp_frame(DESTINATION)) == {HOST: [arp_reply(DESTINATION)]}


def test_arp_for_what_is_behind_the_same_port_is_answered_only_for_the_gateway(switch):
    subnet = 0xAC100000
    switch.client.write(
        INSERT,
        PROGRAM.entry("destination_owners", {"dst": (subnet, 24)}, "route_as", address=SOURCE),
        PROGRAM.entry("gateways", {"port": HOST, "dst": SOURCE}, "answer_only", gateway=subnet + 1),
    )
    assert switch.exchange(HOST, arp_frame(subnet + 7), arp_frame(subnet + 1)) == {HOST: [arp_reply(subnet + 1)]}
    assert switch.exchange(OTHER_HOST, arp_frame(subnet + 7)) == {OTHER_HOST: [arp_reply(subnet + 7)]}


@pytest.mark.parametrize(("steps", "size"), [(12, 16), (13, 28), (24, 28), (25, 64), (60, 64), (61, 132), (127, 132)])
def test_the_route_header_grows_with_the_walk_and_holds_every_step(switch, steps, size):
    walk = [*((LINK, OTHER_LINK, OTHER_LINK) * 42)[: steps - 1], OTHER_HOST]
    switch.add_route(*walk)
    port, frame = HOST, host_frame()
    for done in range(1, steps):
        ((port, (frame,)),) = switch.exchange(port, frame).items()
        assert (port, frame) == (walk[done - 1], data_frame(*walk[done:], walk=steps))
        assert len(frame) - len(host_frame()) == route_size(steps) == size
        assert unpack_route(frame[14:])[1:] == (walk[done:], ip_packet())
    assert switch.exchange(port, frame) == {OTHER_HOST: [delivered(OTHER_HOST)]}
