"""`p4replica judge`, on captures whose right verdicts can be counted by hand."""

import json
import subprocess
import sys
import tracemalloc

import pytest

import p4replica
from p4replica.cli.main import main
from p4replica.topologies import dealing
from tests.captures.writing import ACK, SYN, ipv4, save, tcp, udp

CLIENT, OTHER, SERVER = "172.16.0.5", "172.16.9.9", "192.0.2.1"
TOPOLOGY = {
    "links": [["a", "b"]],
    "hosts": {"campus": {"switch": "a", "behind": ["172.16.0.0/12"]}, "web": {"switch": "b", "ip": f"{SERVER}/24"}},
}
COUNT_SOURCES = "seen[src] += 1\nif seen[src] > 2:\n    drop()"


@pytest.fixture
def judge(tmp_path):
    def judge(policy, packets, **states):
        scenario = {"topology": TOPOLOGY, "policy": policy, "states": states}
        return p4replica.judge(scenario, traffic=save(tmp_path, packets)).to_json()

    return judge


def test_the_example_gives_what_its_script_put_in(examples, capsys):
    assert main(["judge", str(examples / "captures/office.yaml"), "--json"]) == 0
    document = json.loads(capsys.readouterr().out)
    assert document["capture"] == {"packets": 6 * 60 + 6 * 20 + 50, "left_out": {"not IPv4": 5}}
    assert (document["dropped"], document["alarmed"], document["dealt"]) == (50, 30, {})
    assert document["keys"] == {"opened": 60, "refused": 1}
    assert [entry["packets"] for entry in document["taken"]] == [180, 180, 50, 50, 30, 30, 50]
    assert document["taken"][-1] == {"line": 7, "column": 5, "what": "drop", "packets": 50}


def test_the_examples_capture_is_the_one_that_its_script_writes(examples, tmp_path):
    subprocess.run([sys.executable, examples / "captures/make_office.py", tmp_path / "new"], check=True)
    assert (tmp_path / "new").read_bytes() == (examples / "captures/office.pcap").read_bytes()


def test_the_report_has_the_policy_the_first_alarms_and_the_sizes(examples, capsys):
    assert main(["judge", str(examples / "captures/office.yaml")]) == 0
    rows = [" ".join(line.split()) for line in capsys.readouterr().out.splitlines()]
    wanted = ["30 6 alarm()", "303 2.802 6 203.0.113.200 192.168.1.30", "opened 200 60 enough"]
    assert [row for row in wanted if row not in rows] == []


def test_the_report_says_that_a_state_is_too_small_and_keeps_names_as_text(write_scenario, tmp_path, capsys):
    scenario = write_scenario(topology=TOPOLOGY, policy=COUNT_SOURCES, states={"seen": {"kind": "counts", "size": 1}})
    capture = save(tmp_path, [udp(CLIENT, SERVER), udp(OTHER, SERVER)], name="[bold]a.pcap")
    assert main(["judge", str(scenario), "--traffic", str(capture)]) == 0
    report = " ".join(capsys.readouterr().out.split())
    assert report.startswith("[bold]a.pcap: 2 packets used")
    assert "seen 1 2 too small" in report


def test_a_key_is_counted_and_held_for_its_window_and_the_next(judge):
    times = [(0, CLIENT), (1, CLIENT), (11, CLIENT), (12, OTHER), (21, CLIENT), (45, "172.16.0.6"), (46, CLIENT)]
    packets = [(seconds, udp(src, SERVER)) for seconds, src in times]
    windowed = judge(COUNT_SOURCES, packets, seen={"kind": "counts", "window": 10})
    assert (windowed["dropped"], windowed["keys"]) == (1, {"seen": 2})
    lasting = judge(COUNT_SOURCES, packets, seen={"kind": "counts"})
    assert (lasting["dropped"], lasting["keys"]) == (3, {"seen": 3})


def test_a_policy_sees_each_field(judge):
    policy = "if syn and not ack and sport == 7 and dport == 80 and length == 140 and dst == web:\n    drop()"
    near_misses = [tcp(CLIENT, SERVER, 7, 80, SYN | ACK, 100), tcp(CLIENT, SERVER, 80, 7, SYN, 100)]
    near_misses += [tcp(CLIENT, SERVER, 7, 80, SYN, 99), tcp(SERVER, CLIENT, 7, 80, SYN, 100)]
    assert judge(policy, near_misses)["dropped"] == 0
    assert judge(policy, [tcp(CLIENT, SERVER, 7, 80, SYN, 100)])["dropped"] == 1


def test_a_packet_with_two_alarms_is_one_alarmed_packet(judge):
    document = judge("alarm()\nalarm()", [udp(CLIENT, OTHER), udp(CLIENT, SERVER), udp(CLIENT, SERVER)])
    assert (document["alarmed"], document["dropped"]) == (2, 0)
    first = {"source": CLIENT, "destination": SERVER, "seconds": 0.1, "packet": 2}
    assert document["alarms"] == [{"line": 1, **first}, {"line": 2, **first}]


def test_a_fragment_has_the_ports_of_its_first_and_is_dropped_without_one(judge):
    def later(identification):
        return ipv4(CLIENT, SERVER, 17, bytes(16), identification=identification, offset=3)

    first = udp(CLIENT, SERVER, dport=53, size=16, identification=1, more=True)
    document = judge("if dport == 53:\n    alarm()", [first, later(1), later(2)])
    assert (document["alarmed"], document["dropped"], document["unjudged"]) == (2, 1, 1)


def test_a_loaded_scenario_and_a_plan_are_judged_alike(examples):
    path = examples / "captures/office.pcap"
    direct = p4replica.judge("ring4", traffic=path, seed=3).to_json()
    assert p4replica.judge(p4replica.load("ring4", traffic=path, seed=3)).to_json() == direct
    assert p4replica.judge(p4replica.plan("ring4", traffic=path, seed=3)).to_json() == direct


def test_another_capture_takes_the_place_of_the_prefixes_that_were_dealt_for_the_first(tmp_path):
    first = save(tmp_path, [udp("198.18.0.1", "198.19.0.1")], "first.pcap")
    second = save(tmp_path, [udp("198.18.1.1", "198.18.2.1")], "second.pcap")
    scenario = {"topology": TOPOLOGY}
    assert p4replica.load(p4replica.load(scenario, traffic=first), traffic=second) == p4replica.load(
        scenario, traffic=second
    )


def test_a_plan_is_judged_by_its_own_prefixes_as_it_is_replayed(tmp_path, capsys):
    plan = p4replica.plan({"topology": TOPOLOGY, "policy": COUNT_SOURCES, "states": {"seen": {"kind": "counts"}}})
    p4replica.save_plan(plan, tmp_path / "plan.json")
    capture = save(tmp_path, [udp(CLIENT, SERVER)] * 3 + [udp(CLIENT, "198.18.0.1")])
    assert main(["judge", "--plan", str(tmp_path / "plan.json"), "--traffic", str(capture), "--json"]) == 0
    document = json.loads(capsys.readouterr().out)
    assert document == p4replica.judge(plan, traffic=capture).to_json()
    assert (document["capture"], document["dropped"]) == ({"packets": 3, "left_out": {"no host owns an end": 1}}, 1)


@pytest.mark.parametrize("words", [[], ["ring4", "--plan", "plan.json"]])
def test_judge_takes_either_a_scenario_or_a_plan(words, capsys):
    assert main(["judge", *words]) == 2
    assert "give either a SCENARIO or --plan FILE" in capsys.readouterr().err


@pytest.mark.slow
def test_more_packets_with_the_same_keys_take_no_more_memory(tmp_path, monkeypatch):
    monkeypatch.setattr(dealing, "SAMPLED_PACKETS", 500)
    scenario = {"topology": "ring4", "policy": COUNT_SOURCES, "states": {"seen": {"kind": "counts"}}}
    packets = [udp(f"172.16.0.{number}", SERVER) for number in range(200)]
    peaks = []
    for repeats in (5, 5, 50):
        path = save(tmp_path, packets * repeats)
        tracemalloc.start()
        p4replica.judge(scenario, traffic=path)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.1 * peaks[1]


@pytest.mark.parametrize(
    ("traffic", "message"),
    [(None, "this scenario has none"), ("uniform", "'uniform' is neither"), ("no.pcap", "neither a file nor")],
)
def test_judge_needs_a_capture(traffic, message):
    with pytest.raises(p4replica.InputError, match=message):
        p4replica.judge("ring4", traffic=traffic)
