"""A capture as the traffic of `plan`: its demands, and the addresses that are dealt out."""

import json
import os
import random
from collections import Counter
from ipaddress import IPv4Address

import pytest

import p4replica
from p4replica.cli.main import main
from p4replica.topologies import dealing
from tests.captures.writing import pcap, save, udp

H1, H2, H3 = "10.0.0.1", "10.0.0.2", "10.0.0.3"


def demands(scenario):
    return {(flow.src_host, flow.dst_host): flow.demand for flow in scenario.flows}


def owner(scenario, address):
    """The host with the longest prefix that holds an address."""
    prefixes = [(prefix, host.name) for host in scenario.network.hosts for prefix in host.behind]
    return max((prefix.prefixlen, name) for prefix, name in prefixes if address in prefix)[1]


def random_ends(count):
    draws = random.Random(1)
    return [[IPv4Address(draws.randrange(11 << 24, 100 << 24)) for _ in range(2)] for _ in range(count)]


def test_a_demand_is_packets_a_second_over_the_unit_rate(tmp_path):
    path = save(tmp_path, [udp(H1, H2)] * 4 + [udp(H3, H1), udp(H1, H1), udp(H1, "224.0.0.1")], gap=1 / 3)
    scenario = p4replica.load({"topology": "line3", "unit_rate": 4, "traffic": str(path)})
    assert demands(scenario) == {("h1", "h2"): 4 / 2 / 4, ("h3", "h1"): 1 / 2 / 4}
    left_out = {"both ends at one host": 1, "multicast or broadcast": 1}
    assert p4replica.plan(scenario).to_json()["capture"] == {"packets": 5, "left_out": left_out}
    assert [host.behind for host in scenario.network.hosts] == [(), (), ()]


def test_a_single_packet_is_that_of_one_second(tmp_path):
    assert demands(p4replica.load("line3", traffic=save(tmp_path, [udp(H1, H2)]))) == {("h1", "h2"): 1 / 20}


@pytest.mark.parametrize("sampled", [50_000, 1000])
def test_every_address_gets_an_owner_and_the_hosts_about_equal_shares(tmp_path, monkeypatch, sampled):
    monkeypatch.setattr(dealing, "SAMPLED_PACKETS", sampled)
    ends = random_ends(2000)
    scenario = p4replica.load("ring4", traffic=save(tmp_path, [udp(*each) for each in ends]))
    owners = [(owner(scenario, src), owner(scenario, dst)) for src, dst in ends]
    shares = Counter(host for pair in owners for host in pair)
    assert list(shares.values()) == pytest.approx([1000] * 4, rel=0.2)
    crossing = Counter(pair for pair in owners if pair[0] != pair[1])
    assert demands(scenario) == pytest.approx({pair: count / 199.9 / 20 for pair, count in crossing.items()})


def test_the_seed_decides_who_gets_which_prefixes(examples):
    path = examples / "captures/office.pcap"
    first, again, other = (p4replica.load("ring6", traffic=path, seed=seed).network for seed in (1, 1, 2))
    assert first == again != other


def test_a_hosts_own_prefixes_stay_its_own(tmp_path):
    hosts = {"campus": {"switch": "a", "behind": ["40.0.0.0/7"]}, "x": "b", "y": "b"}
    ends = random_ends(300)
    path = save(tmp_path, [udp(*each) for each in ends])
    scenario = p4replica.load({"topology": {"links": [["a", "b"]], "hosts": hosts}}, traffic=path)
    assert {owner(scenario, src) for src, _ in ends if src.packed[0] in (40, 41)} == {"campus"}


def test_dealt_prefixes_are_reported_and_saved(examples, tmp_path, capsys):
    capture = examples / "captures/office.pcap"
    command = ["plan", "ring4", "--traffic", str(capture), "--out", str(tmp_path / "plan.json")]
    assert main(command) == 0
    assert "The addresses that no host owns were dealt out to 4 hosts" in capsys.readouterr().out
    assert main([*command, "--json"]) == 0
    printed = json.loads(capsys.readouterr().out)
    hosts = json.loads((tmp_path / "plan.json").read_text())["scenario"]["topology"]["hosts"]
    assert {name: host["behind"] for name, host in hosts.items()} == printed["dealt"]
    again = p4replica.judge(p4replica.read_plan(tmp_path / "plan.json"), traffic=capture, seed=9).to_json()
    assert (again["capture"], again["dealt"]) == (printed["capture"], {})


def test_a_file_that_is_cut_short_is_warned_of_once(tmp_path, caplog):
    path = save(tmp_path, [udp(H1, H2)] * 3)
    path.write_bytes(path.read_bytes()[:-1])
    assert p4replica.load("line3", traffic=path).capture.packets == 2
    assert caplog.messages == [f"{path}: the file is cut short; using the 2 whole packets in it"]


@pytest.mark.parametrize("function", [p4replica.load, p4replica.judge])
def test_captures_that_give_no_traffic_are_refused(tmp_path, function):
    path = save(tmp_path, [udp(H1, H1)])
    with pytest.raises(p4replica.InputError, match=r"all are left out \(both ends at one host: 1\)"):
        function("line3", traffic=path)
    with pytest.raises(p4replica.InputError, match="a packet capture holds traffic, not a network"):
        function(path)
    with pytest.raises(p4replica.InputError, match="--matrix picks a matrix"):
        function("line3", traffic=path, matrix=1)
    with pytest.raises(p4replica.InputError, match="holds no packet"):
        function("line3", traffic=save(tmp_path, []))


def test_a_capture_through_a_pipe_is_refused_by_name():
    reading, writing = os.pipe()
    os.write(writing, pcap([]))
    os.close(writing)
    with open(reading), pytest.raises(p4replica.InputError, match="through a pipe; save it as a file"):
        p4replica.load("line3", traffic=f"/dev/fd/{reading}")
