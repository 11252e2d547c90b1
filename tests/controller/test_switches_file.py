from pathlib import Path

import pytest

from p4replica.api import load
from p4replica.controller.core.config.wiring import all_hosts, overruled, readdressed
from p4replica.controller.switches_file import read_switches, write_switches
from p4replica.emulation.network.layout import lay_out
from p4replica.errors import InputError

S2 = "  s2: {address: '127.0.0.1:50052', device_id: 1, hosts: [1]}\n"


def read(tmp_path, s1):
    (tmp_path / "switches.yaml").write_text(f"switches:\n  s1: {{{s1}}}\n{S2}")
    return read_switches(tmp_path / "switches.yaml", load("line2").network)


def test_what_is_written_reads_back(tmp_path):
    network = load({"topology": {"links": [["NO", "010"], ["010", "São: #1"]]}}).network
    switches = lay_out(network, tmp_path).switches
    write_switches(tmp_path / "switches.yaml", switches, 2.5)
    listed = read_switches(tmp_path / "switches.yaml", network)
    assert (listed.switches, listed.unit_rate) == (switches, 2.5)


def test_the_file_wins_key_by_key_also_over_a_later_scenario(tmp_path):
    def network(**keys):
        hosts = {"web": {"switch": "s1", "ip": "192.168.1.10/24", "gateway": "192.168.1.1", **keys}, "db": "s2"}
        return load({"topology": {"links": [["s1", "s2"]], "hosts": hosts}}).network

    def shown(host):
        return host.name, f"{host.ip}/{host.prefix_length}", str(host.gateway), list(map(str, host.behind))

    listed = "{port: 4, name: www, ip: 192.168.1.20/25, behind: [172.16.0.0/12], mac: 'ff:ff:ff:ff:ff:ff'}"
    (tmp_path / "a.yaml").write_text(f"switches:\n  s1: {{address: 'a:1', device_id: 0, hosts: [{listed}]}}\n{S2}")
    first = network(behind=["0.0.0.0/0"])
    switches = read_switches(tmp_path / "a.yaml", first).switches
    hosts = all_hosts(switches)
    assert shown(hosts[0]) == ("www", "192.168.1.20/25", "192.168.1.1", ["172.16.0.0/12"])

    later = network(gateway="192.168.1.2", behind=["10.9.0.0/16"])
    assert shown(readdressed(hosts, later)[0]) == ("www", "192.168.1.20/25", "192.168.1.2", ["172.16.0.0/12"])
    assert overruled(hosts, first, later) == ["the `behind` of web"]

    write_switches(tmp_path / "b.yaml", switches, 1)
    assert read_switches(tmp_path / "b.yaml", later).switches == switches


def test_a_file_of_version_1_opens():
    s1, s2 = read_switches(Path(__file__).parents[2] / "examples/switches.yaml", load("line2").network).switches
    assert [(host.name, host.port, str(host.ip), host.mac) for host in (*s1.hosts, *s2.hosts)] == [
        ("h1", 1, "10.0.0.1", 1),
        ("h2", 1, "10.0.2.2", 0x080000000222),
    ]
    assert (len(s1.ports), s2.ports, s1.ticker) == (32, (2,), False)


@pytest.mark.parametrize(
    ("s1", "message"),
    [
        ("address: 'a:1', device_id: 0", "line 2, switches.s1: the key 'hosts' is missing"),
        ("adress: 'a:1', device_id: 0, hosts: [1]", "did you mean 'address'"),
        ("address: nowhere, device_id: 0, hosts: [1]", "HOST:PORT"),
        ("address: '127.0.0.1:50052', device_id: 1, hosts: [1]", "given twice"),
        ("address: 'a:1', device_id: 0, hosts: [240]", "at most 239"),
        ("address: 'a:1', device_id: 0, hosts: [1, 2]", "give its `ip` and `mac`"),
        ("address: 'a:1', device_id: 0, hosts: [{port: 1, ip: 10.0.0.2}]", "'10.0.0.2' is given twice"),
        ("address: 'a:1', device_id: 0, hosts: [{port: 1, ip: 10.0.0}]", "an IPv4 address"),
        ("address: 'a:1', device_id: 0, hosts: [1], ports: [1, 2]", "port 1 is a host's"),
        ("address: 'a:1', device_id: 0, hosts: [1], tls: {ca: absent.pem}", "cannot use .*absent.pem"),
        ("address: 'a:1', device_id: 0, hosts: [1], tls: {key: k.pem}", "go together"),
    ],
)
def test_mistakes_are_named(tmp_path, s1, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, s1)
