"""The compiled kinds on a clock that the test turns, so that their promises are checked to the edge."""

from collections import deque
from types import SimpleNamespace

import pytest

from p4replica.controller.core.lanes import Holding, identity_of, pieces_of, replica_rule, sync_round
from p4replica.controller.core.messages import Alarm
from p4replica.controller.core.pacing import Pacer
from p4replica.controller.core.rules import Action, Match, port_rules
from p4replica.controller.core.wiring import SwitchAccess, numbered_host
from p4replica.controller.runtime.entries import p4info, write_rule
from p4replica.controller.runtime.frames import read_frame
from p4replica.controller.runtime.ticks import Beat
from p4replica.p4.program import PIPELINE, constant
from p4replica.switch import pipeline
from p4replica.switch.entities import Entities
from p4replica.switch.translate import translate
from p4replica.topologies.load import load_scenario
from tests.dataplane.client import INSERT, p4
from tests.dataplane.shipped import DESTINATION, host_frame, route, visit

UNIT_RATE, LIMIT, THRESHOLD = 20, 200, 300
REPLICAS, HOST = range(3), 9
SHARES = {"even": (1 / 3, 1 / 3, 1 / 3), "skewed": (0.96, 0.02, 0.02)}


class Mesh:
    """Three replicas of one state. Port N of each leads to replica N, and frames take no time."""

    def __init__(self, **keys):
        (self.state,) = load_scenario({"topology": "line2", "states": {"state": keys}}).states
        self.round = sync_round(self.state, UNIT_RATE)
        self.now, self.syncing = 100.0, True
        self.sent, self.delivered, self.alarms = 0, 0, []
        self._wire, self._pacer = deque(), Pacer()
        self._switches = [self._start(number) for number in REPLICAS]

    def _start(self, number):
        switch = pipeline.Pipeline(translate(PIPELINE.read_bytes()), lambda *out: self._wire.append((number, *out)))
        peers = [peer for peer in REPLICAS if peer != number]
        rules = port_rules(SwitchAccess("", "", 0, (numbered_host("", "", HOST, 1),), ()), peers)
        rules.update([replica_rule(self.state, Holding("", 0, identity_of(self.state), number), UNIT_RATE)])
        rules[Match("routes", (HOST, DESTINATION))] = Action("follow", route(visit(0), HOST))
        for index, peer in enumerate(peers):
            rules[Match("sync_routes", (0, index))] = Action("follow", route(peer, visit(0)))
            beat = Beat(0, index, pieces_of(self.state), self.round / pieces_of(self.state))
            self._pacer.add((number, beat), self.now, beat.period)
        for match, action in rules.items():
            update = p4.Update(type=INSERT)
            write_rule(update.entity, match, action)
            Entities(switch, p4info()).write(update)
        return switch

    def run(self, seconds, rate=0, shares=SHARES["even"]):
        """Offer packets a second, and return how many were delivered."""
        end, before = self.now + seconds, self.delivered
        for number, share in enumerate(shares if rate else ()):
            self._pacer.add((number, None), self.now, 1 / (rate * share), int(rate * share * seconds))
        while (due := self._pacer.next_time()) < end:
            self.now = due
            (((number, beat), index),) = self._pacer.due(due, 1)
            if beat is None:
                self.sent += 1
                self._switches[number].process(host_frame(), HOST)
            elif self.syncing:
                self._switches[number].process(beat.tick(index), constant("TICK_PORT"))
            self._carry()
        self.now = end
        return self.delivered - before

    def _carry(self):
        while self._wire:
            number, port, frame = self._wire.popleft()
            if port in REPLICAS:
                self._switches[port].process(frame, number)
            elif port == HOST:
                self.delivered += 1
            elif isinstance(read_frame(frame), Alarm):
                self.alarms.append((number, self.now))


@pytest.fixture
def mesh(monkeypatch):
    def make(**keys):
        made = Mesh(**keys)
        monkeypatch.setattr(pipeline, "time", SimpleNamespace(monotonic_ns=lambda: round(made.now * 1e9)))
        return made

    return make


@pytest.mark.parametrize("shares", SHARES.values(), ids=SHARES)
@pytest.mark.parametrize("sync_rate", [0.05, 0.5, 4])
def test_nothing_is_dropped_just_below_the_limit(mesh, sync_rate, shares):
    network = mesh(kind="rate-limit", limit=LIMIT, sync_rate=sync_rate)
    assert network.run(15, 0.99 * LIMIT, shares) == network.sent > 0.98 * LIMIT * 15


@pytest.mark.parametrize("shares", SHARES.values(), ids=SHARES)
@pytest.mark.parametrize("sync_rate", [0.05, 0.5, 4])
def test_after_its_burst_the_limit_is_held(mesh, sync_rate, shares):
    network = mesh(kind="rate-limit", limit=LIMIT, sync_rate=sync_rate)
    network.run(5, 3 * LIMIT, shares)
    assert network.run(15, 3 * LIMIT, shares) == pytest.approx(15 * LIMIT, rel=0.03)


@pytest.mark.parametrize("pause", [0.6, 5])
def test_late_sync_is_not_taken_for_a_burst(mesh, pause):
    network = mesh(kind="rate-limit", limit=LIMIT, sync_rate=0.5)
    network.run(1, 0.9 * LIMIT)
    network.syncing = False
    network.run(pause, 0.9 * LIMIT, (1,))
    network.syncing = True
    network.run(network.round, 0.9 * LIMIT, (1,))
    network.run(2, 0.9 * LIMIT)
    assert network.delivered == network.sent


@pytest.mark.parametrize("start", [0.013, 0.37, 0.81])
@pytest.mark.parametrize("sync_rate", [0.25, 1, 4])
def test_a_spread_attack_is_caught_everywhere_within_two_rounds_and_then_let_go(mesh, sync_rate, start):
    network = mesh(kind="heavy-hitter", threshold=THRESHOLD, window=2, action="drop", sync_rate=sync_rate)
    network.run(start)
    crossing = network.now + THRESHOLD / 240
    network.run(4, 240)
    assert sorted(number for number, _ in network.alarms) == [*REPLICAS]
    assert all(crossing - 0.02 < time < crossing + 2 * network.round for _, time in network.alarms)
    assert network.run(1, 240) == 0
    network.run(2 + network.round)
    assert network.run(1, 30) == 30


def test_traffic_well_under_the_threshold_raises_no_alarm(mesh):
    network = mesh(kind="heavy-hitter", threshold=THRESHOLD, window=2, action="drop", sync_rate=1)
    assert network.run(20, 0.9 * THRESHOLD / 2) == network.sent
    assert network.alarms == []
