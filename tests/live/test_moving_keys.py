"""On real switches, no reply is dropped while the replicas of the set that lets it in move."""

import sys

import pytest

from bench.driver import Emulation, wait_for

POLICY = "if dport == 53:\n    asked.add(src, sport)\nelif sport == 53 and (dst, dport) not in asked:\n    drop()"
# It answers every query at once, and ends when none has come for a while.
SERVER = """
import socket
server = socket.socket(type=socket.SOCK_DGRAM)
server.bind(("", 53))
server.settimeout(30)
print("ready", flush=True)
while True:
    server.sendto(*server.recvfrom(9))
"""
# It asks from one new port after another until the file `stop` exists, and then says how many went unanswered.
CLIENT = """
import os, socket, time
unanswered = 0
for port in range(20000, 24000):
    with socket.socket(type=socket.SOCK_DGRAM) as client:
        client.bind(("", port))
        client.settimeout(2)
        client.sendto(b"?", ("10.0.0.3", 53))
        try:
            client.recv(9)
        except TimeoutError:
            unanswered += 1
    time.sleep(0.005)
    if os.path.exists(os.path.dirname(__file__) + "/stop"):
        break
print(port - 19999, unanswered)
"""


@pytest.mark.parametrize("placements", ["s2 s4 s1 s3 s2", "s1,s2 s3,s4 s2,s4 s1,s3"], ids=["one replica", "two"])
def test_every_query_is_answered(switch_target, write_scenario, tmp_path, placements):
    first, *others = placements.split()
    # Sync is too slow to help.
    states = {"asked": {"kind": "set", "size": 4000, "window": 60, "sync_rate": 0.01}}
    scenario = write_scenario(topology="ring4", states=states, policy=POLICY, flows=[{"src": "h1", "dst": "h3"}])
    (tmp_path / "server.py").write_text(SERVER)
    (tmp_path / "client.py").write_text(CLIENT)
    outputs = {name: tmp_path / f"{name}.out" for name in ("server", "client")}
    with Emulation(scenario, "--target", switch_target, "--drift", "off", "--place", f"asked={first}") as network:
        network.run(f"h3 {sys.executable} {tmp_path}/server.py > {outputs['server']} &")
        wait_for(lambda: outputs["server"].exists() and outputs["server"].read_text())
        network.run(f"h1 {sys.executable} {tmp_path}/client.py > {outputs['client']} &")
        network.run("sh sleep 0.3", *(f"replan asked={switches}" for switches in others), "sh sleep 0.1")
        (tmp_path / "stop").touch()
        asked, unanswered = map(int, wait_for(outputs["client"].read_text).split())
        assert network.status()["policy"]["dropped"] == unanswered == 0
        assert asked > 20
