"""The Mininet CLI, as a user types at it."""

import json
import re
import subprocess
import sys
from contextlib import closing

from bench.driver import COMMAND, Emulation, wait_for
from p4replica.cli.mininet_cli import ReplicaCLI
from p4replica.controller.runtime.connection import Connection
from p4replica.controller.switches_file import read_switches
from p4replica.emulation.network.layout import lay_out
from p4replica.topologies.load import load_scenario

FORGE = """
import socket
from p4replica.p4.program import constant, pack
port = socket.socket(socket.AF_PACKET, socket.SOCK_RAW)
port.bind(("h1-eth0", 0))
route = pack("route", hops=1, steps=constant("FIRST_STATE_STEP") | 1 << 8)
value = pack("value", lane={lane}, writer={writer}, cells=10**6)
for kind, body in ("SYNC", route + value), ("DATA", route + pack("ipv4", version=4, ihl=5)):
    port.send(pack("ethernet", ethertype=constant("ETHERTYPE_" + kind)) + body)
print("forged")
"""


def count(network, expected):
    wait_for(network.status, lambda status: set(status["states"]["count"].values()) == {expected})


def test_mininet_commands_work_through_the_replicas(switch_target):
    with Emulation("manhattan2", "--target", switch_target, "--place", "count=s1,s2,s3") as network:
        assert "0% dropped (12/12 received)" in network.run("pingall")
        count(network, 24)
        assert " 0% packet loss" in network.run("h1 ping -c 1 -M do -s 1472 h4")
        capture = network.run("s1 tcpdump -n -e -q -c 1 -i s1-eth2 ether proto 0x88b6 2>&1")
        assert re.search(r"0x88b6\), length 298", capture)

        network.run("h4 sh -c 'exec sleep 600' &", "h3 iperf -s -p 5002 &")
        assert re.search(r"Results: \['[\d.]+ \wbits/sec'", network.run("iperf h1 h4"))
        assert "5002" in network.run("h3 ss -ltn")


def test_data_frames_are_as_long_as_sync_frames(switch_target):
    with Emulation("line2", "--target", switch_target) as network:
        capture = network.run("traffic start", "s1 tcpdump -n -e -q -c 1 -i s1-eth2 ether proto 0x88b5 2>&1")
        assert re.search(r"0x88b5\), length 298", capture)


def test_frames_forged_by_a_host_change_nothing(switch_target, tmp_path):
    with Emulation("line2", "--target", switch_target, "--place", "count=s1,s2") as network:
        # What s2 would send, to the letter.
        with closing(
            Connection(read_switches(network.switches_file, load_scenario("line2").network).switches[1])
        ) as s2:
            (replica,), (route,) = (s2.read_rules(table).values() for table in ("replicas", "sync_routes"))
        (tmp_path / "forge.py").write_text(
            FORGE.format(lane=route.arguments["lane"], writer=replica.arguments["writer"])
        )
        assert "forged" in network.run(f"h1 {sys.executable} {tmp_path / 'forge.py'}")
        network.run("pingall")
        count(network, 4)


def test_p4runtime_shell_reads_tables_and_the_controller_restores_a_deleted_rule(switch_target, p4runtime_shell):
    with Emulation("line3", "--target", switch_target) as network:
        routes = p4runtime_shell(network, "s1", "[print(entry) for entry in TableEntry('routes').read()]")
        assert routes.count("follow") == 2
        assert network.status()["role"] == "primary"
        p4runtime_shell(network, "s1", "[entry.delete() for entry in list(TableEntry('routes').read())]", primary=True)
        network.wait_for_log("(?s)taking over.*plan 2 installed")
        assert "0% dropped" in network.run("pingall 5")


def test_own_commands_and_names_as_written(can_emulate, write_scenario):
    links = [["New York", "Zürich"], ["Zürich", "x"], ["x", "New York"]]
    scenario = write_scenario(topology={"links": links}, flows=[{"src": "New York", "dst": "x", "demand": 2}])
    with Emulation(scenario, "--place", "count=Zürich") as network:
        assert "count on Zürich" in network.run("replicas")
        assert network.run("routes") == "New York > Zürich > x  (demand 2; count at Zürich)\n"
        assert network.run("routes h3 'New York'").startswith("x > Zürich > New York ")
        assert network.run("state count") == "count reads 0 at Zürich\n"
        assert re.search(r"data +4 +0 ", network.run("load 0.2"))
        assert "count on x" in network.run("replan count=x")
        network.run("replan count=x,Zürich", "sync strat", "pingall")
        count(network, 12)
        network.run("link 'New York' x down")
        network.wait_for_log("link x – New York is down")


def test_a_script_runs_on_after_a_bad_line_and_names_it(can_emulate, tmp_path):
    lines = [
        "# a comment",
        "stat",
        "state cuont",
        "link s1 s9 down",
        "replan count=s7",
        "traffic",
        "status",
        "exit",
        "py 1/0",
    ]
    (tmp_path / "my script").write_text("\r\n".join(lines), encoding="utf-8-sig")
    command = [*COMMAND, "emulate", "line2", "--script", "my script"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, stdin=subprocess.DEVNULL)
    assert done.returncode == 2
    assert [int(number) for number in re.findall(r"error: my script, line (\d)", done.stderr)] == [2, 3, 4, 5, 6]
    assert "did you mean 'count'" in done.stderr
    assert set(json.loads(done.stdout)["states"]["count"].values()) == {0}


def test_no_node_is_named_as_a_command():
    commands = [name.removeprefix("do_") for name in dir(ReplicaCLI) if name.startswith("do_")]
    network = load_scenario({"topology": {"links": [["hub", command] for command in commands]}}).network
    assert set(lay_out(network).nodes.values()) & {"hub", *commands} == {"hub"}
