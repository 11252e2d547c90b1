"""A policy that the last release accepts keeps its chains and its verdicts, whatever names it uses."""

import json
import random
import re
import subprocess
import sys

import pytest

from p4replica.policy.interpreter import Packet
from p4replica.topologies.load import load_scenario
from tests.policy.test_one_big_switch import interpreter_of
from tests.releases import SECOND_RELEASE, unpack_release

NEW_WORDS = ("accept", "range", "ttl", "dscp", "icmp_type", "map")

# It runs in the release's own folder, and draws policies and packets as that release's tests did.
RELEASED = """
import json
from bench.fabric import TOPOLOGY
from p4replica.topologies.load import load_scenario
from tests.policy.drawing import draw_packets, draw_scenario
from tests.policy.test_one_big_switch import interpreter_of

for seed in range(60):
    document = {"topology": TOPOLOGY, **draw_scenario(seed, limits=False)}
    scenario = load_scenario(document)
    reference = interpreter_of(scenario)
    packets = [packet for _, _, packet in draw_packets(seed, 40)]
    verdicts = [reference.judge(packet) for packet in packets]
    print(json.dumps([document, [flow.states for flow in scenario.flows], packets, verdicts]))
"""


def with_new_words(line, chance):
    """Give some of the hosts, groups and states the names of new words."""
    document, *_ = json.loads(line)
    names = [*document["topology"]["hosts"], *document["groups"], *document["states"]]
    for name, word in zip(chance.sample(names, len(NEW_WORDS)), NEW_WORDS, strict=True):
        line = re.sub(rf"(\b|(?<=\\n)){name}\b", word, line)
    return line


@pytest.mark.slow
def test_random_policies_of_the_last_release(tmp_path):
    folder = unpack_release(SECOND_RELEASE, tmp_path)
    command = [sys.executable, "-c", RELEASED]
    done = subprocess.run(command, cwd=folder, env={"PYTHONPATH": folder}, capture_output=True, text=True, check=True)
    lines = done.stdout.splitlines()
    assert len(lines) == 60
    chance = random.Random(0)
    for line in [*lines, *(with_new_words(line, chance) for line in lines)]:
        document, chains, packets, verdicts = json.loads(line)
        scenario = load_scenario(document)
        reference = interpreter_of(scenario)
        assert (scenario.ties, [list(flow.states) for flow in scenario.flows]) == ((), chains), document["policy"]
        found = [reference.judge(Packet(*packet)) for packet in packets]
        assert [[delivered, list(alarms)] for delivered, alarms in found] == verdicts, document["policy"]
