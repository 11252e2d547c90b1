"""Keys that the second release's program holds expire at the same moments after an upgrade as they would have there.

That release's own controller and program make the switches' contents, on their virtual clock, in another process.
"""

import json
import subprocess
import sys

import pytest

from bench.fabric import Fabric
from bench.simulation.process import SimulatedChannel
from p4replica.controller.core.io.environment import Found, Update
from p4replica.controller.core.tables.rules import Action, Match
from tests.policy.packets import UDP, packet, whole
from tests.releases import SECOND_RELEASE, unpack_release

WINDOW = 4
STATES = {
    "recent": {"kind": "counts", "size": 30, "window": WINDOW},
    "total": {"kind": "counts", "size": 30},
    "lately": {"kind": "set", "size": 160, "window": WINDOW},
    "ever": {"kind": "set", "size": 160},
}
KEYS = {"states": STATES, "policy": "recent[dport] += 1; total[dport] += 1; lately.add(dport); ever.add(dport)"}
PORTS = range(1, 12)

# It sends to one port after another, a second apart and from both ends, and prints what the switches then hold.
# After that it prints what they read as time goes on.
RELEASED_RUN = """
import json, sys
from bench.fabric import Fabric
from tests.policy.packets import UDP, packet, whole
keys, ports, times = json.loads(sys.argv[1])
fabric = Fabric()
fabric.load(dict.fromkeys(keys["states"], ("s1", "s3")), **keys)
for port in ports:
    fabric.clock.run(1 + port - fabric.clock.now)
    for src, dst in [("h1", "h2"), ("h3", "h4"), ("h3", "h4")]:
        fabric.send(src, whole(packet(src, dst, UDP, 5, port)))
    for state in keys["states"]:
        fabric.sync(state)
print(json.dumps([{"rules": list(n.program.rules.items()), "registers": n.program.registers} for n in fabric.nodes]))
for time in times:
    fabric.clock.run(time - fabric.clock.now)
    print(json.dumps({state: [fabric.read(state, port)[0] for port in ports] for state in keys["states"]}))
"""
UPGRADE_AT = 12.3
TIMES = [14, 15, 16.5, 18, 19, 20.5]


@pytest.fixture(scope="module")
def released(tmp_path_factory):
    """The compiled program, each switch's contents, and the readings at each of the times."""
    folder = unpack_release(SECOND_RELEASE, tmp_path_factory.mktemp("released"))
    command = [sys.executable, "-c", RELEASED_RUN, json.dumps([KEYS, list(PORTS), TIMES])]
    lines = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=True).stdout.splitlines()
    contents, *readings = map(json.loads, lines)
    return (folder / "p4replica/p4/compiled/switch.json").read_bytes(), contents, readings


def fill(node, config, contents, has_replicas):
    node.load(config)
    for (table, key), action in contents["rules"]:
        if has_replicas or table != "replicas":
            node.program.apply(Update("INSERT", Match(table, tuple(key)), Action(*action)))
    for name, cells in contents["registers"].items():
        node.program.registers[name].update({int(index): value for index, value in cells.items()})


@pytest.mark.slow
@pytest.mark.parametrize("has_replicas", [True, False], ids=["running replicas", "retired ones"])
def test_every_key_reads_as_it_would_have(released, monkeypatch, has_replicas):
    config, contents, readings = released
    inspect = SimulatedChannel.inspect

    def inspect_released_too(channel):
        return Found(False, 2) if channel._node.program.config == config else inspect(channel)

    fabric = Fabric()
    monkeypatch.setattr(SimulatedChannel, "inspect", inspect_released_too)
    with fabric.without_controller(dict.fromkeys(STATES, ("s1", "s2")), **KEYS):
        fabric.clock.run(UPGRADE_AT - fabric.clock.now)
        for node, held in zip(fabric.nodes, contents, strict=True):
            fill(node, config, held, has_replicas)

    assert len({tuple(due["recent"]) for due in readings}) == 3
    for time, due in zip(TIMES, readings, strict=True):
        fabric.clock.run(time - fabric.clock.now)
        for state, values in due.items():
            assert [fabric.read(state, port) for port in PORTS] == [[value] * 2 for value in values], (state, time)

    fabric.send("h1", whole(packet("h1", "h2", UDP, 5, 1)))
    assert [fabric.read(state, 1)[0] for state in STATES] == [1, 4, 1, 1]
