"""What `emulate` and the Mininet CLI tell of states that are full or sync too slowly."""

import json
import subprocess

import pytest

from bench.driver import COMMAND

FIREWALL = """
if src == h1:
    opened.add(dport)
elif dport not in opened:
    drop()
"""


def emulate(*arguments):
    command = [*COMMAND, "emulate", *map(str, arguments), "--target", "embedded"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done


def test_the_fill_is_reported_though_the_keys_have_expired_by_the_end(can_emulate, write_scenario, measure):
    path = write_scenario(
        topology="line2",
        states={"opened": {"kind": "set", "size": 5, "window": 0.4, "sync_rate": 0.5}},
        policy=FIREWALL,
        flows=[{"src": "h1", "dst": "h2", "pattern": "scan", "demand": 20, "stop": 0.3}],
    )
    run = measure(path, "--target", "embedded", "--duration", 1.2, "--unit-rate", 5, "--place", "opened=s1,s2")
    assert run["states"] == {"opened": {"s1": 0, "s2": 0}}
    assert run["fill"] == {"opened": pytest.approx(30 / 5, rel=0.2)}
    assert run["stderr"].count("warning: 'opened' is past its size of 5") == 1
    assert run["stderr"].count("warning: a sync round of 'opened' takes 0.8 s at a unit rate of 5,") == 1


def test_the_cli_shows_the_fill(can_emulate, write_scenario, tmp_path):
    path = write_scenario(topology="line2", states={"opened": {"kind": "set", "size": 4}}, policy=FIREWALL)
    (tmp_path / "script").write_text("trace h1 h2 53\nstate\nstatus\n")
    lines = emulate(path, "--script", tmp_path / "script", "--place", "opened=s1").stdout.splitlines()
    assert "opened reads 1 at s1; filled to 25% of its size of 4" in lines
    assert json.loads(lines[-1])["fill"] == {"opened": pytest.approx(0.25, abs=0.01)}
