"""Random policies and packets: the network does what the interpreter does, and that does what Python would."""

import os
import random
import re
import sys
from collections import Counter
from contextlib import suppress
from ipaddress import IPv4Network

import pytest

from bench.fabric import ADDRESSES, SWITCHES, TOPOLOGY
from p4replica.controller.observation import clock_offsets
from p4replica.planner.model.freshness import sync_round
from p4replica.policy.interpreter import Interpreter
from p4replica.topologies.load import load_scenario
from p4replica.topologies.model import DEFAULT_UNIT_RATE
from tests.policy.drawing import GROUPS, draw_packets, draw_scenario
from tests.policy.packets import whole
from tests.policy.rigged import taken

TIMES = int(os.environ.get("POLICY_SEEDS", "1"))
"""So many times the seeds that CI plays."""


WINDOW = 0.5


def interpreter_of(scenario, offsets=None):
    states = {state.name: (state.parameters, sync_round(state, DEFAULT_UNIT_RATE)) for state in scenario.states}
    return Interpreter(scenario.policy, states, offsets)


def wait_for_mid_window(fabric, offsets):
    """So that no window ends while a packet or its sync is under way."""
    for _ in range(100):
        if all(0.1 < (fabric.clock.wall_time() + offset) / WINDOW % 1 < 0.7 for offset in offsets):
            return
        fabric.clock.run(WINDOW / 50)
    pytest.fail(f"the states' clocks are too far apart: {offsets}")


def play(fabric, seed, most_replicas, packets, **keyed):
    """Reload with a random policy, compare each packet's fate and the alarms, and return the reference."""
    # Replicas of a rate limit leave a peer's packets uncharged for a moment, so it is exact only alone.
    chance, keys = random.Random(seed), draw_scenario(seed, most_replicas == 1, **keyed)
    replicas = min(2, most_replicas), most_replicas
    place = {name: chance.sample(SWITCHES, chance.randint(*replicas)) for name in keys["states"]}
    for first, *others in load_scenario({"topology": TOPOLOGY, **keys}).ties:
        place |= dict.fromkeys(others, place[first])
    scenario, event_log, now = fabric.load(place, **keys), fabric.controller.event_log, fabric.clock.wall_time
    offsets = clock_offsets(fabric.deployment, fabric.ask, now)
    reference, story, due = interpreter_of(scenario, offsets), f"seed {seed}, {place}\n{keys['policy']}", set()
    # A switch repeats no alarm within a second, and lines of the last policy may have had these numbers.
    repeated = set(event_log.first_alarms)
    event_log.first_alarms.clear()
    for src, dst, packet in draw_packets(seed, packets):
        wait_for_mid_window(fabric, [offsets[name] for name, state in keys["states"].items() if "window" in state])
        before = Counter(reference.taken)
        verdict = reference.judge(packet, now())
        options = b"\x01" * 4 * chance.choice((0, 0, chance.randint(1, 10)))
        assert fabric.send(src, whole(packet, options)) == [dst] * verdict.delivered, f"{packet}\n{story}"
        due.update((line, src, dst) for line in verdict.alarms)
        writes = Counter(spot.state for spot in (reference.taken - before).elements() if spot.state)
        for state, count in writes.items() if most_replicas > 1 else ():
            for _ in range(2 if keyed.get("scheme") == "tree" else 1):
                # One more, for the turn of a piece that has not changed.
                fabric.sync(state, count + 1)
    assert due - repeated <= event_log.first_alarms.keys() <= due, story
    return reference


@pytest.mark.parametrize(
    ("most_replicas", "keyed"),
    [(1, {}), (3, {}), (1, {"window": WINDOW}), (3, {"window": WINDOW}), (3, {"window": WINDOW, "scheme": "tree"})],
    ids=str,
)
@pytest.mark.slow
def test_the_program_equals_the_interpreter(fabric, most_replicas, keyed):
    words, ties = Counter(), 0
    for seed in range(12 * TIMES):
        words.update(spot.word for spot in play(fabric, seed, most_replicas, 60, **keyed).taken.elements())
        ties += len(fabric.scenario.ties)
    assert ties > 2
    drawn = "if", "elif", "else", "drop", "accept", "alarm", "add", "assign", "del", "apply"
    assert min(words[word] for word in drawn) > 10, words


@pytest.mark.parametrize("most_replicas", [1, 3])
def test_each_target_equals_the_interpreter_and_counts_its_branches(real_fabric, most_replicas):
    for seed in range(10_000 * most_replicas, 10_000 * most_replicas + 2 * TIMES):
        reference = play(real_fabric, seed, most_replicas, 30, size=45)
        assert taken(real_fabric) == reference.taken, seed


@pytest.mark.slow
def test_each_target_equals_the_interpreter_where_all_keyed_states_are_maps(real_fabric):
    words = Counter()
    for seed in range(20_000, 20_000 + 6 * TIMES):
        reference = play(real_fabric, seed, 1 + seed % 3, 30, kind="map", size=80)
        assert taken(real_fabric) == reference.taken, seed
        words.update(spot.word for spot in reference.taken.elements())
    assert min(words["assign"], words["del"]) > 5, words


class Dropped(Exception):
    pass


class Accepted(Exception):
    pass


class Addresses(int):
    """An address, a prefix or a group."""

    def __new__(cls, *members):
        networks = [IPv4Network(ADDRESSES.get(member, member)) for member in members]
        self = super().__new__(cls, int(networks[0][0]))
        self.networks = networks
        return self

    def __contains__(self, address):
        return any(int(network[0]) <= address <= int(network[-1]) for network in self.networks)


class Keys(set):
    def add(self, *key):
        super().add(key if len(key) > 1 else key[0])

    def apply(self):
        pass


@pytest.mark.slow
def test_the_interpreter_equals_python():
    """The interpreter shares its parser with the compiler, and Python shares nothing with either."""

    def drop():
        raise Dropped

    def accept():
        raise Accepted

    for seed in range(100 * TIMES):
        keys, alarms = draw_scenario(seed, limits=False), []
        reference = interpreter_of(load_scenario({"topology": TOPOLOGY, **keys}))
        code = compile(re.sub('"[^"]*"', r"Addresses(\g<0>)", keys["policy"]), "policy", "exec")
        names = {
            # A Counter reads 0 for a key that it lacks, and lets such a key be deleted.
            **{
                name: Counter() if state.get("kind") in ("counts", "map") else Keys()
                for name, state in keys["states"].items()
            },
            **{name: Addresses(*members) for name, members in GROUPS.items()},
            "tcp": 6,
            "udp": 17,
            "icmp": 1,
            "Addresses": Addresses,
            "drop": drop,
            "accept": accept,
            **ADDRESSES,
            "alarm": lambda alarms=alarms: alarms.append(sys._getframe(1).f_lineno),
        }
        for _, _, packet in draw_packets(seed, 40):
            delivered = False
            alarms.clear()
            with suppress(Dropped):
                with suppress(Accepted):
                    exec(code, names | packet._asdict())
                delivered = True
            assert reference.judge(packet) == (delivered, tuple(alarms)), f"{packet}\n{keys['policy']}"
