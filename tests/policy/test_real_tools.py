"""The examples' policies on a small network, with the programs and commands that a user would try."""

import json
import re
import shutil
import sys

import pytest
import yaml

from bench.driver import Controller, Emulation, wait_for

HOSTS = {"h1": "s1", "h4": "s2", "h13": "s3", "h16": "s3"}
TOPOLOGY = {"links": [["s1", "s2"], ["s2", "s3"], ["s3", "s1"]], "hosts": HOSTS}

SCAN = """
import socket, sys
answered = 0
for port in range(int(sys.argv[2]), int(sys.argv[3])):
    with socket.socket() as probe:
        probe.settimeout(0.5)
        try:
            probe.connect((sys.argv[1], port))
        except ConnectionRefusedError:
            pass
        except TimeoutError:
            break
        answered += 1
print(answered, "answered")
"""
# http.server's own main would look up its host's name.
SERVE = """
import http.server, os, socketserver, sys
os.chdir(os.path.dirname(__file__))
socketserver.TCPServer((sys.argv[1], int(sys.argv[2])), http.server.SimpleHTTPRequestHandler).serve_forever()
"""


class Network:
    """One emulation, which is reloaded with one policy after another."""

    def __init__(self, emulation, file, examples):
        self.emulation, self.run, self.file, self._examples = emulation, emulation.run, file, examples
        (file.parent / "scan.py").write_text(SCAN)
        (file.parent / "serve.py").write_text(SERVE)

    def load(self, **keys):
        self.file.write_text(json.dumps({"topology": TOPOLOGY, **keys}))
        self.run("reload")

    def load_example(self, name, **every_state):
        keys = yaml.safe_load((self._examples / "policies" / f"{name}.yaml").read_text())
        states = {state: own | every_state for state, own in keys["states"].items()}
        self.load(groups=keys.get("groups"), policy=keys["policy"], states=states)

    def pings(self, src, dst, flags="-c 1"):
        return int(re.search(r"(\d+) received", self.run(f"{src} ping -n -W 0.7 {flags} {dst}"))[1])

    def serve(self, host, port):
        self.run(f"{host} {sys.executable} {self.file.parent}/serve.py {host} {port} >/dev/null 2>&1 &")
        wait_for(lambda: f":{port} " in self.run(f"{host} ss -ltn"))

    def fetches(self, src, dst, port):
        return "answered" in self.run(
            f"{src} curl -s --noproxy '*' --connect-timeout 0.7 http://{self.ip(dst)}:{port}/scan.py"
        )

    def scan(self, src, dst, first, last):
        """How many ports answer before one is silent."""
        return int(self.run(f"{src} {sys.executable} {self.file.parent}/scan.py {dst} {first} {last}").split()[0])

    def send_udp(self, src, dst, port):
        self.run(f"{src} echo knock > /dev/udp/{self.ip(dst)}/{port}")

    def wait_for(self, command, pattern):
        wait_for(lambda: self.run(command), lambda output: re.search(pattern, output))

    @staticmethod
    def ip(host):
        return f"10.0.0.{list(HOSTS).index(host) + 1}"


@pytest.fixture
def network(switch_target, examples, write_scenario):
    if not shutil.which("curl"):
        pytest.skip("curl is not on PATH")
    file = write_scenario(topology=TOPOLOGY, policy="pass")
    with Emulation(file, "--target", switch_target, "--drift", "off", "--http", 0) as emulation:
        yield Network(emulation, file, examples)


def test_the_firewall_lets_in_only_replies_and_those_at_once(network):
    network.load_example("firewall", min_replicas=3, sync_rate=0.01)
    network.serve("h1", 80)
    network.serve("h13", 80)
    network.run("h4 iperf -s >/dev/null &")
    assert network.pings("h13", "h1") == 0
    assert not network.fetches("h16", "h1", 80)
    assert network.scan("h16", "h4", 5001, 5010) == 0
    assert "bits/sec" not in network.run("h13 timeout -s KILL 1 iperf -t 0.2 -c h4")
    assert network.run("state opened h1 h13") == "(h1, h13) in opened: no at s1, no at s2, no at s3\n"

    assert [network.pings(*pair) for pair in (("h1", "h13"), ("h4", "h16"), ("h1", "h4"), ("h13", "h16"))] == [1] * 4
    assert "yes" in network.run("state opened h1,10.0.0.3")
    assert network.fetches("h1", "h13", 80)
    assert network.pings("h1", "h13", "-c 1 -s 4000") == network.pings("h1", "h13", "-c 1 -R") == 1
    assert re.search(r"Results: \['[\d.]+ \wbits/sec'", network.run("iperf h4 h13"))
    assert network.pings("h16", "h1") == 0
    assert network.run("trace h16 h1").splitlines()[-1].endswith("opened: pass; policy: drop")
    assert network.run("trace h1 h13").splitlines()[-1].endswith("delivered")


def test_knocks_open_a_port_and_a_scan_is_cut_off(network):
    network.load_example("port-knocking")
    network.serve("h16", 22)
    assert not network.fetches("h1", "h16", 22)
    for host, ports in ("h1", (7000, 8000)), ("h4", (8000, 7000)):
        for port in ports:
            network.send_udp(host, "h16", port)
    network.wait_for("state stage h4", "reads 1")
    assert (network.fetches("h1", "h16", 22), network.fetches("h4", "h16", 22)) == (True, False)

    network.load_example("super-spreader", max_replicas=1)
    assert network.scan("h1", "h4", 100, 110) + network.scan("h1", "h13", 100, 140) == 20
    # The SYN that was dropped fares no better a second time.
    assert network.scan("h1", "h13", 110, 111) == 0
    assert network.fetches("h4", "h16", 22)
    assert re.fullmatch(r"fanout\[h1\] reads 21 at s\d\n", network.run("state fanout h1"))
    assert re.search(r"^ +2 +6 +alarm\(\)\n +2 +7 +drop\(\)$", network.run("policy"), re.MULTILINE)
    alarm = network.emulation.status()["alarms"][0]
    assert [alarm[key] for key in ("state", "line", "source", "destination")] == ["policy", 6, "h1", "h13"]
    sample = 'p4replica_policy_packets_total{column="9",line="7",what="drop"} 2.0'
    wait_for(lambda: sample in network.emulation.get("/metrics"))


def test_floods_and_quotas_are_cut_off(network):
    network.load_example("syn-flood", max_replicas=1)
    assert sum(network.scan("h1", "h4", 80, 81) for _ in range(2)) == 2
    network.run(f"h13 for n in $(seq 98); do (: < /dev/tcp/{network.ip('h4')}/80) 2>/dev/null; done")
    assert (network.scan("h1", "h4", 80, 81), network.scan("h1", "h4", 81, 82)) == (0, 1)

    network.load_example("udp-flood", max_replicas=1)
    network.run("h4 iperf -u -s >/dev/null &")
    wait_for(lambda: ":5001 " in network.run("h4 ss -lun"))
    network.run("h1 timeout -s KILL 5 iperf -u -c h4 -l 100 -b 200pps -n 20000 --no-udp-fin")
    network.wait_for("state sent h1", r"reads (19|20)\d ")
    status = wait_for(network.emulation.status, lambda status: status["policy"]["dropped"] >= 40)
    assert status["policy"]["dropped"] == max(status["states"]["sent"].values()) - 150
    assert network.pings("h1", "h4") == 1

    network.load_example("byte-quota", max_replicas=1)
    assert network.pings("h1", "h4", "-c 55 -i 0.01 -s 972") == 50
    assert network.pings("h13", "h16") == 1


def test_a_reload_under_traffic_loses_nothing_and_a_refused_one_changes_nothing(network):
    # Each version drops a packet that has not passed its own state, as one that the two had shared would not have.
    def version(*names):
        lines = (f"{name}.add(src, dst)\nif (src, dst) not in {name}:\n  drop()\n" for name in names)
        states = {
            "hits": {"kind": "counts", "size": 12, "min_replicas": 2},
            **{name: {"kind": "set", "size": 80} for name in names},
        }
        return {"states": states, "policy": "".join(lines) + "hits[proto] += 1", "traffic": "all-pairs"}

    network.load(**version("a"))
    network.run("traffic start")
    for names in ("ba", "c", "", "ac"):
        network.load(**version(*names))
    running = network.emulation.status()
    for policy in ("pass\n" * 501, "alarm();" * 3000, "hits[src] = 0"):
        network.load(**version("a") | {"policy": policy})
    log = network.emulation.log
    assert all(words in log for words in ("at most 500 lines", "2,000 table entries", "only a map can be assigned"))
    status = network.emulation.final_status()
    assert (status["version"], status["policy"]["text"]) == (running["version"], running["policy"]["text"])
    assert status["traffic"]["sent"] == status["traffic"]["delivered"] > 100
    assert set(re.findall(r"(\d+) at", network.run("state hits udp").replace(",", ""))) == {
        str(status["traffic"]["sent"])
    }

    network.load()
    assert network.pings("h1", "h4") == 1
    network.run("policy", "state count h1")
    assert network.emulation.log.count("this scenario has no policy") == 2


def test_a_controller_takes_the_hosts_addresses_from_its_switches_file(can_emulate, write_scenario, tmp_path):
    scenario = write_scenario(topology="line3", groups={"barred": ["h3"]}, policy="if dst in barred:\n  drop()")
    with Emulation(scenario, "--no-controller") as network:
        text = network.switches_file.read_text().replace("10.0.0.3", "10.0.7.7")
        (tmp_path / "switches.yaml").write_text(text)
        network.run("py h3.setIP('10.0.7.7/8')")
        with Controller(scenario, tmp_path / "switches.yaml") as controller:
            controller.settle(3, 2)
            assert " 1 received" in network.run("h1 ping -n -c 1 h2")
            assert " 0 received" in network.run("h1 ping -n -c 1 -W 0.5 10.0.7.7")
            status = wait_for(controller.http_status, lambda status: status["policy"]["judged"] == 3)
            assert (status["policy"]["dropped"], status["policy"]["unjudged"]) == (1, 0)
