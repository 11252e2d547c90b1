"""Replaying a capture: what is sent for each packet, and how its fate is compared with judge's verdict."""

import math
import struct

import pytest

import p4replica
from bench.driver import Emulation, wait_for
from p4replica.captures.packets import PacketReader
from p4replica.emulation.measure.experiment import checked_replay
from p4replica.emulation.measure.replay_verdicts import SourceDifference, compare_replay
from p4replica.emulation.traffic.replay import ReplayLog
from p4replica.emulation.traffic.replayed_packets import TAGS, sent_for, tag_of, tagged_packet
from p4replica.emulation.traffic.reply_order import ReplyOrder
from p4replica.planner.retiming import assuming
from p4replica.reports.measurement import print_measurement
from p4replica.switch.hashes import csum16
from tests.captures.writing import ACK, FIN, SYN, ipv4, save, tcp, udp

H1, H2, H3 = "10.0.0.1", "10.0.0.2", "10.0.0.3"
QUOTA = {
    "topology": "line3",
    "states": {"sent": {"kind": "counts", "size": 50}},
    "policy": "sent[src] += 1\nif sent[src] > 3:\n    alarm()\n    drop()\n",
}
# The prefixes that are dealt out for each pair give both addresses of the next pair to one host.
NESTED_ENDS = [("198.18.0.1", "198.19.0.1"), ("198.18.1.1", "198.18.2.1"), ("198.18.3.1", "198.18.3.2")]


def read(folder, *packets):
    return list(PacketReader(save(folder, packets)))


def set_up(scenario, capture, speed=None, duration=None):
    return checked_replay(p4replica.plan(scenario, traffic=capture), speed, duration, None)


def test_a_packet_keeps_its_headers_and_length_and_has_zeros_for_payload(tmp_path):
    headers = tcp(H1, H2, flags=SYN | ACK, options=b"\1\1\1\0", length=300)
    (packet,) = read(tmp_path, headers + b"secret")
    sent = tagged_packet(packet, 0)
    assert sent == headers.ljust(300, b"\0")


def test_no_tag_makes_the_checksum_right(tmp_path):
    # With the second packet, the right checksum is one that could be a tag.
    for packet in read(tmp_path, udp(H1, H2), udp(H1, H2, identification=2**15)):
        sent = [bytes(tagged_packet(packet, tag)[:20]) for tag in range(TAGS)]
        assert list(map(tag_of, sent)) == list(range(TAGS))
        assert all(map(csum16, sent))


def test_a_long_tcp_packet_is_sent_as_its_segments_and_another_not_at_all(tmp_path):
    long_tcp, long_udp = read(tmp_path, tcp(H1, H2, flags=SYN | ACK | FIN, size=3000), udp(H1, H2, size=1473))
    segments = [tagged_packet(segment, 0) for segment in sent_for(long_tcp)]
    found = [(len(data), *struct.unpack_from("!2xH20xI5xB", data)) for data in segments]
    assert found == [(1500, 1500, 0, SYN | ACK), (1500, 1500, 1460, ACK), (120, 120, 2920, ACK | FIN)]
    assert not sent_for(long_udp)


def test_a_reply_waits_for_its_request_and_holds_up_no_other_packet(tmp_path):
    request, reply, other, second = read(tmp_path, udp(H1, H2, 7, 53), udp(H2, H1, 53, 7), udp(H3, H1), udp(H2, H1))
    order = ReplyOrder(patience=1)
    offered = zip((request, reply, other, second), ("request", "reply", "other", "second"), strict=True)
    assert [name for packet, item in offered for name in order.offer(packet, item, 0)] == ["request", "other"]
    assert list(order.arrived(request, 0.1)) == ["reply", "second"]
    assert order.next_time() == math.inf


def test_a_reply_gives_up_on_a_dropped_request_and_is_then_waited_for_itself(tmp_path):
    packets = read(tmp_path, tcp(H1, H2, 7, 80), tcp(H2, H1, 80, 7, SYN | ACK), tcp(H1, H2, 7, 80, ACK))
    order = ReplyOrder(patience=1)
    assert [sent for number, packet in enumerate(packets) for sent in order.offer(packet, number, 0)] == [0]
    assert (order.next_time(), list(order.overdue(1))) == (1, [1])
    assert list(order.arrived(packets[1], 1.1)) == [2]


def test_what_is_not_replayed_is_counted_by_cause(tmp_path):
    packets = [udp(H1, H2), udp(H1, H2, size=2000), udp(H1, H1), tcp(H2, H1, size=2000), udp(H1, H2), udp(H1, H3)]
    setup = set_up("line3", save(tmp_path, packets, gap=1), speed=2, duration=3.5)
    left_out = {"both ends at one host": 1, "longer than the MTU": 1, "after --duration": 2}
    assert setup.survey.capture.to_json() == {"packets": 2, "left_out": left_out}
    assert [stream.frames for stream in setup.streams()] == [1, 0, 2]
    assert [played.number for played in setup.playback.packets()] == [1, 4, 4]
    assert setup.seconds == 1.75


def test_speed_shortens_windows_and_raises_limits_and_sync(tmp_path):
    states = {"seen": {"kind": "set", "window": 5}, "limit": {"kind": "rate-limit", "limit": 30}}
    scenario = {"topology": "line3", "states": states, "policy": "seen.add(src)\nlimit.apply()"}
    fast = set_up(scenario, save(tmp_path, [udp(H1, H2)] * 2), speed=10).sped_up_plan().scenario
    seen, limit = fast.states
    assert (seen.parameters["window"], limit.parameters["limit"], fast.unit_rate) == (0.5, 300, 200)


def test_a_unit_rate_changes_a_captures_demands_and_not_its_packets_a_second(tmp_path):
    scenario = p4replica.load("line3", traffic=save(tmp_path, [(0, udp(H1, H2)), (0.5, udp(H1, H2))]))
    assert [flow.demand for flow in assuming(scenario, 2).flows] == [2]


@pytest.mark.parametrize(
    ("packets", "flags", "message"),
    [
        (None, {"speed": 2}, "--speed is for a packet capture"),
        ([udp(H1, H2)], {"speed": 0}, "--speed: expected a number above 0"),
        ([udp(H1, H2)], {"speed": 1000}, "--speed 1000 would make the window of 'sent' 0.001"),
        ([udp(H1, H2, size=2000)], {}, r"no packet is left to replay \(longer than the MTU: 1\)"),
        ([(0, udp(H1, H2)), (10**5, udp(H1, H2))], {}, "would take 100,000 s.*raise --speed, or cut it short"),
    ],
)
def test_a_replay_that_cannot_be_run_is_refused(tmp_path, packets, flags, message):
    scenario = {**QUOTA, "states": {"sent": {"kind": "counts", "window": 1}}}
    with pytest.raises(p4replica.InputError, match=message):
        p4replica.emulate(scenario, target="embedded", traffic=packets and save(tmp_path, packets), **flags)


def test_each_fate_is_compared_with_its_own_verdict(tmp_path):
    setup = set_up(QUOTA, save(tmp_path, [udp(H1, H2)] * 5 + [udp(H2, H3), udp(H3, H1)]))
    _, result = compare_replay(setup, ReplayLog(bytearray([1, 1, 0, 1, 1, 1, 0])))
    assert (result.wrongly_delivered, result.wrongly_dropped, result.sources, result.different_sources) == (2, 2, 3, 2)
    assert result.differences == (SourceDifference(H1, 5, 2, 1, 3), SourceDifference(H3, 1, 0, 1, 7))


def test_one_replica_gives_judges_verdicts_and_nothing_answers(switch_target, measure, write_scenario, tmp_path):
    sources = [f"198.18.{number}.9" for number in range(0, 240, 20)]
    packets = [udp(source, "198.19.0.1", size=900) for source in sources] * 5
    ping = ipv4(H1, H3, 1, b"\x08\0\xf7\xff\0\0\0\0")
    stray_fragment = ipv4(H1, H3, 17, bytes(8), identification=9, offset=4)
    # A kernel would answer each of the first three.
    packets += [ping, tcp(H1, H3), udp(H1, H3, size=0), stray_fragment, udp(H1, H3, size=1473), udp(H1, "224.0.0.1")]
    scenario = write_scenario(**QUOTA)
    capture = save(tmp_path, packets, gap=0.1)
    judged = p4replica.judge(scenario, traffic=capture).to_json()
    run = measure(scenario, "--traffic", capture, "--target", switch_target, "--max-replicas", 1, "--speed", 10)
    left_out = {**judged["capture"]["left_out"], "longer than the MTU": 1}
    assert run["capture"] == {"packets": judged["capture"]["packets"] - 1, "left_out": left_out}
    assert run["policy"]["judged"] == run["frames"]["sent"] - 1 == run["capture"]["packets"] - 1
    # Judge drops the long packet too, as the fourth of h1 that it counts.
    assert run["policy"]["dropped"] + run["policy"]["unjudged"] == judged["dropped"] - 1 > 10
    assert (run["replay"]["different"], run["problems"]) == (0, [])
    assert {alarm["source"] for alarm in run["policy"]["alarms"] if alarm["late"] is not None} & set(sources)


def test_windows_begin_with_the_capture_and_replies_follow_requests(switch_target, tmp_path):
    policy = "if src == h1:\n    opened.add(dst, dport)\nelif (src, sport) not in opened:\n    drop()"
    scenario = {"topology": "line3", "states": {"opened": {"kind": "set", "window": 4}}, "policy": policy}
    # Port 1 is opened in the first window and port 2 in the second, so in the third only port 2 is open.
    requests = [(0, udp(H1, H3, 7, 0)), (3, udp(H1, H3, 7, 1)), (5, udp(H1, H3, 7, 2))]
    replies = [(seconds, udp(H3, H1, port, 7)) for seconds, port in ((3.00001, 1), (7, 1), (9, 1), (9, 2))]
    capture = save(tmp_path, sorted(requests + replies))
    run = p4replica.emulate(scenario, traffic=capture, target=switch_target, speed=5, place={"opened": ["s3"]})
    assert ([tally.delivered for tally in run.tallies], run.replay.different, run.problems) == ([3, 3], 0, ())


def test_the_report_says_what_replicas_without_sync_got_differently(can_emulate, tmp_path, capsys):
    capture = save(tmp_path, [udp(H2, H1), udp(H2, H3)] * 3, gap=0.05)
    run = p4replica.emulate(QUOTA, traffic=capture, target="embedded", sync_rate=0, place={"sent": ["s1", "s3"]})
    print_measurement(run)
    report = " ".join(capsys.readouterr().out.split())
    assert "3 of 6 packets got another verdict than on one big switch: 3 delivered, 0 not" in report
    assert "line 4, drop 0 3 -3" in report
    assert "first at packet 10.0.0.2 6 3 0 4" in report


def test_a_saved_plan_for_other_traffic_carries_a_capture_over_lossy_links(can_emulate, measure, tmp_path):
    saved = tmp_path / "plan.json"
    scenario = {"topology": "line3", "flows": [{"src": "s1", "dst": "s2"}], "every_link": {"loss": 30}}
    p4replica.save_plan(p4replica.plan(scenario), saved)
    capture = save(tmp_path, [udp(H3, H1)] * 60 + [udp(H1, "198.18.0.1")], gap=0.005)
    run = measure("--plan", saved, "--traffic", capture, "--target", "embedded")
    assert run["capture"] == {"packets": 60, "left_out": {"no host owns an end": 1}}
    assert [flow["sent"] for flow in run["flows"]] == [0, 60]
    assert run["replay"]["wrongly_dropped"] == run["flows"][1]["link_dropped"] > 0


def test_the_cli_deals_out_a_captures_addresses_and_replays_it(switch_target, write_scenario, tmp_path):
    capture = save(tmp_path, [udp("198.18.0.1", "198.19.0.1")] * 5, gap=0.02)
    with Emulation(write_scenario(**QUOTA), "--target", switch_target, "--max-replicas", 1) as network:
        assert "5 packets used" in network.run(f"traffic start {capture}")
        status = wait_for(network.status, lambda status: status["policy"]["dropped"] == 2)
        assert "5 frames sent, 3 delivered" in network.run("traffic stop")
        assert (status["policy"]["judged"], status["policy"]["unjudged"]) == (5, 0)
        assert "sending 3 flows" in network.run("traffic start uniform")


def test_each_replay_in_the_cli_has_its_addresses_dealt_out_anew(can_emulate, tmp_path):
    own, other, last = (save(tmp_path, [udp(*ends)] * 2, f"{ends[0]}.pcap", gap=0.01) for ends in NESTED_ENDS)
    with Emulation("line3", "--traffic", own, "--target", "embedded") as network:
        for words in (other, last, ""):
            assert "2 packets used" in network.run(f"traffic start {words}"), network.log
            wait_for(network.status, lambda status: status["traffic"]["delivered"] == 2)
