"""The compiled kinds on a clock that the test turns, so that their promises are checked to the edge."""

from collections import deque
from itertools import product

import pytest

from bench.simulation.programs import Program
from p4replica.controller.core.config.wiring import SwitchAccess, plugged_in
from p4replica.controller.core.io.environment import Update
from p4replica.controller.core.io.messages import Alarm, Request, SyncTimer
from p4replica.controller.core.tables.regions import shape_of
from p4replica.controller.core.tables.replica_rules import ReplicaConfig, replica_rule
from p4replica.controller.core.tables.rules import Action, Match, port_rules
from p4replica.controller.core.tables.slot_map import pieces_of
from p4replica.controller.runtime.frames import control_frame, read_frame, request_frame
from p4replica.controller.runtime.pacing import Pacer
from p4replica.controller.runtime.ticks import tick_frame
from p4replica.p4.program import PIPELINE, constant
from p4replica.planner.model.freshness import sync_round
from p4replica.topologies.load import load_scenario
from p4replica.topologies.model import Host
from tests.dataplane.shipped import DESTINATION, host_frame, lane_requests, region_requests, route, visit, writer

UNIT_RATE, LIMIT, THRESHOLD = 20, 200, 300
REPLICAS, HOST, CPU = range(3), 9, constant("CPU_PORT")
DESTINATIONS = range(DESTINATION, DESTINATION + 100)
SHARES = {"even": (1 / 3, 1 / 3, 1 / 3), "skewed": (0.96, 0.02, 0.02)}
LANES = {writer(number + 1): number + 1 for number in REPLICAS}
WRAP = 2**48 / 1e6


class Mesh:
    """Three replicas of one state. Port N of each leads to replica N, and frames take no time.

    `sync` is "on", "off" or "held", which keeps the frames back until it is on again.
    """

    def __init__(self, state_clock=0, **keys):
        self.now, self.step, self.sync = 100.0, 0.0, "on"
        self.sent, self.delivered, self.alarms, self.victims = 0, 0, [], []
        self._clock, self._keys = round(state_clock * 1e6) % 2**48, keys
        self._wire, self._held, self._pacer = deque(), [], Pacer()
        self._switches = [self._start(number) for number in REPLICAS]
        self.reload()

    def reload(self, **changes):
        self._keys |= changes
        (state,) = load_scenario({"topology": "line2", "states": {"state": self._keys}}).states
        self.round, pieces = sync_round(state, UNIT_RATE), pieces_of(state)
        for number, switch in enumerate(self._switches):
            match, action = replica_rule(state, ReplicaConfig(0, writer(number + 1), self._clock, LANES), UNIT_RATE)
            switch.apply(Update("MODIFY" if changes else "INSERT", match, action))
            if not changes:
                peers = [lane for lane in LANES.values() if lane != number + 1]
                for frame in *region_requests(shape_of(state), 1), *lane_requests(0, peers, pieces, own=number + 1):
                    switch.process(frame, CPU)
            for peer in range(2) if not changes else ():
                self._pacer.add((number, SyncTimer(0, peer, pieces, 0)), self.now, self.round / pieces)
        self._wire.clear()

    def _start(self, number):
        switch = Program(
            PIPELINE.read_bytes(),
            lambda *out: self._wire.append((number, *out)),
            lambda: round((self.now + self.step) * 1e6) % 2**48,
        )
        peers = [peer for peer in REPLICAS if peer != number]
        rules = port_rules(SwitchAccess("", "", 0, (), ()), [plugged_in(Host("", ""), HOST, 1)], peers)
        rules |= {
            Match("routes", (HOST, dst)): Action("follow", {**route(visit(0), HOST), "node": 0}) for dst in DESTINATIONS
        }
        for index, peer in enumerate(peers):
            rules[Match("sync_routes", (0, index))] = Action("sync_to", {**route(peer, visit(0)), "lane": number + 1})
        for match, action in rules.items():
            switch.apply(Update("INSERT", match, action))
        return switch

    def run(self, seconds, rate=0, shares=SHARES["even"], dst=DESTINATION):
        """Offer packets a second, and return how many were delivered."""
        end, before = self.now + seconds, self.delivered
        for number, share in enumerate(shares if rate else ()):
            self._pacer.add((number, None), self.now, 1 / (rate * share), int(rate * share * seconds))
        while (due := self._pacer.next_time()) < end:
            self.now = due
            (((number, timer), index),) = self._pacer.due(due, 1)
            if timer is None:
                self.sent += 1
                self._switches[number].process(host_frame(dst=dst), HOST)
            elif self.sync != "off":
                self._switches[number].process(tick_frame(timer, index), constant("TICK_PORT"))
            self._carry()
        self.now = end
        return self.delivered - before

    def burst(self, packets, at):
        """Offer packets to one replica all at once, and return how many were delivered."""
        before = self.delivered
        for _ in range(packets):
            self.sent += 1
            self._switches[at].process(host_frame(dst=DESTINATION), HOST)
            self._carry()
        return self.delivered - before

    def sync_now(self):
        """Send the first piece from every replica to every other, whatever `sync` says."""
        for switch, peer in product(self._switches, range(2)):
            switch.process(tick_frame(SyncTimer(0, peer, 1, 0), 0), constant("TICK_PORT"))
        self._carry()

    def compare(self):
        """Let each replica take the fullest window, as a controller does when replicas meet, in the first piece."""
        reports = [self._report(number, 0) for number in REPLICAS]
        for number in REPLICAS:
            self._report(number, max(reports))

    def _report(self, number, cells):
        self._switches[number].process(request_frame(Request("OP_COMPARE", 0, 0, cells=cells), 0), CPU)
        _, _, frame = self._wire.pop()
        return read_frame(frame).cells

    def _carry(self):
        if self.sync == "on":
            self._wire += self._held
            self._held.clear()
        while self._wire:
            number, port, frame = sent = self._wire.popleft()
            if port in REPLICAS and self.sync == "held":
                self._held.append(sent)
            elif port in REPLICAS:
                self._switches[port].process(frame, number)
            elif port == HOST:
                self.delivered += 1
            elif isinstance(alarm := read_frame(frame), Alarm):
                self.alarms.append((number, self.now))
                self.victims.append(int(alarm.destination))
                self._switches[number].process(control_frame("OP_CONFIRM", b""), CPU)


def guard(**keys):
    return Mesh(**{"kind": "heavy-hitter", "threshold": 400, "window": 4, "action": "drop", "sync_rate": 2} | keys)


@pytest.mark.parametrize("shares", SHARES.values(), ids=SHARES)
@pytest.mark.parametrize("sync_rate", [0.05, 0.5, 4])
@pytest.mark.slow
def test_nothing_is_dropped_just_below_the_limit(sync_rate, shares):
    network = Mesh(kind="rate-limit", limit=LIMIT, sync_rate=sync_rate)
    assert network.run(15, 0.99 * LIMIT, shares) == network.sent > 0.98 * LIMIT * 15


@pytest.mark.parametrize("shares", SHARES.values(), ids=SHARES)
@pytest.mark.parametrize("sync_rate", [0.05, 0.5, 4])
@pytest.mark.slow
def test_after_its_burst_the_limit_is_held(sync_rate, shares):
    network = Mesh(kind="rate-limit", limit=LIMIT, sync_rate=sync_rate)
    network.run(5, 3 * LIMIT, shares)
    assert network.run(15, 3 * LIMIT, shares) == pytest.approx(15 * LIMIT, rel=0.03)


@pytest.mark.parametrize("pause", [0.15, 0.25, 0.35, 0.6, 0.79, 5])
@pytest.mark.parametrize("fate", ["off", "held"])
@pytest.mark.parametrize("shares", [*SHARES.values(), (0.72, 0.28)], ids=[*SHARES, "two"])
@pytest.mark.slow
def test_late_sync_is_not_taken_for_a_burst(pause, fate, shares):
    network = Mesh(kind="rate-limit", limit=LIMIT, sync_rate=0.5)
    for seconds, network.sync in (1, "on"), (pause, fate), (2, "on"):
        network.run(seconds, 0.98 * LIMIT, shares)
    assert network.delivered == network.sent > 3 * 0.95 * LIMIT


@pytest.mark.parametrize("shares", SHARES.values(), ids=SHARES)
def test_a_round_of_a_minute_drops_nothing_below_the_limit_and_holds_it_above(shares):
    network = Mesh(kind="rate-limit", limit=0.5, sync_rate=1 / 60 / UNIT_RATE)
    assert network.run(300, 0.495, shares) == network.sent
    network.run(300, 1.5, shares)
    assert network.run(600, 1.5, shares) == pytest.approx(300, abs=30)


@pytest.mark.parametrize("seconds", [0.5, 5, 60])
def test_a_burst_that_the_bucket_has_made_up_for_is_not_charged_when_sync_brings_it(seconds):
    network = Mesh(kind="rate-limit", limit=50 / seconds, sync_rate=1 / seconds / UNIT_RATE)
    network.sync = "off"
    network.burst(45, at=0)
    network.run(seconds)
    network.burst(1, at=1)
    network.sync_now()
    assert network.burst(45, at=1) == 45


def test_a_burst_is_charged_where_the_bucket_has_not_made_up_for_it():
    network = Mesh(kind="rate-limit", limit=10, sync_rate=1 / 5 / UNIT_RATE)
    network.sync = "off"
    network.run(5)
    network.sync_now()
    network.burst(50, at=0)
    network.burst(50, at=1)
    network.run(4.95)
    network.sync_now()
    # The bucket holds 56 packets and has gained 49.5. It admits a packet while any part of one is left.
    assert network.burst(50, at=1) == 6


def test_a_raised_limit_holds_at_once():
    network = Mesh(kind="rate-limit", limit=0.2)
    assert network.run(1, 30) < 30
    network.reload(limit=1000)
    assert network.run(2, 900) == 1800


def test_a_lowered_limit_is_not_charged_for_what_the_old_one_admitted():
    network = Mesh(kind="rate-limit", limit=1000)
    network.run(1.05, 900)
    network.reload(limit=3)
    assert network.run(2, 3, (1,)) == 6
    network.run(5, 30)
    assert network.run(20, 30) == pytest.approx(60, abs=3)


@pytest.mark.parametrize(
    ("state_clock", "step"),
    [(0, -1), (0, -3600), (0, WRAP / 3), (-103, 0)],
    ids=["a step back", "a step to before the start", "a leap", "the wrap"],
)
@pytest.mark.slow
def test_a_limit_holds_whatever_the_clock_does(state_clock, step):
    network = Mesh(state_clock, kind="rate-limit", limit=LIMIT)
    network.run(1, 150)
    network.step = step
    assert network.run(4, 150) == 600
    network.run(2, 3 * LIMIT)
    assert network.run(5, 3 * LIMIT) == pytest.approx(5 * LIMIT, rel=0.03)


@pytest.mark.parametrize(("state_clock", "step"), [(0, -1), (0, -3600), (-107, 0)])
@pytest.mark.slow
def test_a_block_holds_and_lifts_whatever_the_clock_does(state_clock, step):
    network = guard(state_clock=state_clock)
    network.run(5, 120)
    network.step = step
    assert network.run(4, 120) == 0
    network.run(4.2)
    assert network.run(8, 90) == 720


@pytest.mark.parametrize(("old", "new"), [(4, 1), (1, 4), (4, 3), (10, 0.5), (0.5, 10)])
@pytest.mark.slow
def test_a_new_window_raises_no_false_alarm(old, new):
    network = guard(threshold=int(100 * old), window=old, pieces=1, sync_rate=4)
    network.run(old + 1.1, 90)
    network.reload(threshold=int(100 * new), window=new)
    network.run(2 * new, 90)
    assert (network.alarms, network.delivered) == ([], network.sent)


@pytest.mark.parametrize("changes", [{"window": 1, "threshold": 100}, {"window": 5}, {"threshold": 410}])
def test_a_block_holds_through_a_reload(changes):
    network = guard()
    network.run(5.1, 150)
    network.reload(**changes)
    assert network.run(6, 150) == 0


@pytest.mark.parametrize("pause", [0.5, 0.9, 2, 3.5])
@pytest.mark.parametrize("fate", ["off", "held"])
@pytest.mark.slow
def test_a_block_is_whole_again_as_soon_as_sync_is(pause, fate):
    network = guard()
    for seconds, network.sync in (5, "on"), (pause, fate), (0.2, "on"):
        network.run(seconds, 120)
    assert network.run(5, 120) == 0


@pytest.mark.parametrize("pause", [0.5, 0.9, 2, 3.5, 7, 30])
@pytest.mark.parametrize("fate", ["off", "held"])
@pytest.mark.slow
def test_a_backlog_raises_no_false_alarm(pause, fate):
    network = guard()
    for seconds, network.sync in (5, "on"), (pause, fate), (6, "on"):
        network.run(seconds, 90)
    assert (network.alarms, network.delivered) == ([], network.sent)


def small_guard(round_seconds, window=1):
    """Drops over 40 packets in a window."""
    return guard(threshold=40, window=window, pieces=1, sync_rate=1 / round_seconds / UNIT_RATE)


@pytest.mark.parametrize("round_seconds", [0.03, 0.45, 0.95, 1.5, 4])
@pytest.mark.parametrize("shares", [(1 / 3, 1 / 3, 1 / 3), (0.8, 0.2)], ids=["even", "two"])
def test_even_traffic_just_under_the_threshold_passes_however_slow_sync_is(round_seconds, shares):
    network = small_guard(round_seconds)
    network.run(3 + 2 * round_seconds, 37, shares)
    assert (network.alarms, network.delivered) == ([], network.sent)


@pytest.mark.parametrize("round_seconds", [0.2, 0.7, 0.95, 1.1, 1.9, 4])
def test_a_burst_is_gone_after_two_windows_however_slow_sync_is(round_seconds):
    network = small_guard(round_seconds)
    network.sync = "off"
    network.burst(40, at=0)
    network.run(round_seconds)
    network.sync_now()
    network.run(max(2 - round_seconds, 0))
    assert network.burst(41, at=1) == 40


@pytest.mark.parametrize("pause", [0.5, 0.9, 1.2, 1.9, 5])
@pytest.mark.parametrize("fate", ["off", "held"])
def test_a_burst_at_the_start_of_a_silence_is_gone_after_two_windows(pause, fate):
    network = small_guard(0.05)
    network.run(0.501)
    network.sync = fate
    network.burst(40, at=0)
    network.run(pause)
    network.sync = "on"
    network.run(max(2 - pause, 0.06))
    assert network.burst(41, at=1) == 40


@pytest.mark.parametrize("pause", [0, 0.5, 0.9])
def test_comparing_windows_keeps_no_burst_beyond_two_windows(pause):
    network = small_guard(0.05)
    network.run(0.501)
    network.sync = "off"
    network.burst(40, at=0)
    network.run(pause)
    network.sync = "on"
    for _ in range(10):
        network.run((2 - pause) / 10)
        network.compare()
    assert [network.burst(41, at) for at in REPLICAS] == [40, 40, 40]


def test_comparing_windows_brings_a_block_that_a_long_silence_has_hidden():
    network = small_guard(0.05)
    network.run(0.5)
    network.sync = "off"
    network.run(3, 60, (1,))
    network.sync = "on"
    network.run(0.06, 60, (1,))
    network.compare()
    assert network.burst(1, at=1) == 0


def test_a_shorter_window_keeps_no_late_burst_from_long_before_it():
    network = small_guard(0.05, window=8)
    network.run(0.501)
    network.sync = "off"
    network.burst(40, at=0)
    network.run(5)
    network.sync = "on"
    network.run(0.06)
    network.reload(window=1)
    assert network.burst(41, at=1) == 40


@pytest.mark.parametrize(("round_seconds", "window"), [(0.005, 0.02), (0.01, 0.1), (0.2, 1), (0.5, 1), (0.9, 1)])
def test_an_attack_that_no_replica_sees_alone_is_caught_while_a_round_is_within_the_window(round_seconds, window):
    network = small_guard(round_seconds, window)
    network.run(6 * window, 60 / window)
    assert {number for number, _ in network.alarms} == {*REPLICAS}


def test_every_victim_raises_one_alarm_and_another_after_it_has_cooled():
    network = guard(threshold=5, window=10, pieces=1)
    for attack in 1, 2:
        for dst in DESTINATIONS:
            network.run(0.01, 1000, (1,), dst)
        assert network.victims == [*DESTINATIONS] * attack
        network.run(11)


@pytest.mark.parametrize("start", [0.013, 0.37, 0.81])
@pytest.mark.parametrize("sync_rate", [0.25, 1, 4])
@pytest.mark.slow
def test_a_spread_attack_is_caught_everywhere_within_two_rounds_and_then_let_go(sync_rate, start):
    network = Mesh(kind="heavy-hitter", threshold=THRESHOLD, window=2, action="drop", sync_rate=sync_rate)
    network.run(start)
    crossing = network.now + THRESHOLD / 240
    network.run(4, 240)
    assert sorted(number for number, _ in network.alarms) == [*REPLICAS]
    assert all(crossing - 0.02 < time < crossing + 2 * network.round for _, time in network.alarms)
    assert network.run(1, 240) == 0
    network.run(2 + network.round)
    assert network.run(1, 30) == 30


def test_traffic_well_under_the_threshold_raises_no_alarm():
    network = Mesh(kind="heavy-hitter", threshold=THRESHOLD, window=2, action="drop", sync_rate=1)
    assert network.run(20, 0.9 * THRESHOLD / 2) == network.sent
    assert network.alarms == []
