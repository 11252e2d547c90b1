"""Forwarding, policies and counters do what the last release's program does.

Both programs get the same rules and frames, and must send the same frames and count alike. The kinds with windows are
left out, since they treat late news in another way now, and so is ARP, which is answered for more addresses.
"""

import json
import random
from collections import Counter

import pytest

from bench.fabric import HOSTS, Fabric
from bench.simulation import network
from bench.simulation.ledger import op_in, value_in
from bench.simulation.programs import Program
from p4replica.controller.core.io.environment import Update
from p4replica.controller.core.tables.rules import Action, Match
from p4replica.p4.program import PIPELINE, constant, pack
from tests.dataplane import shipped
from tests.dataplane.test_differential import damaged, random_arrival, random_steps
from tests.policy.drawing import draw_packets
from tests.policy.packets import fragments, whole
from tests.releases import SECOND_RELEASE, unpack_release


@pytest.fixture(scope="module")
def released_config(tmp_path_factory):
    folder = unpack_release(SECOND_RELEASE, tmp_path_factory.mktemp("released"))
    return (folder / "p4replica/p4/compiled/switch.json").read_bytes()


class Twins(Program):
    """Today's program, with the released one in step beside it."""

    def __init__(self, released_config, config, transmit, clock):
        self.sent = []
        self.sent_by_released = []
        super().__init__(config, lambda *output: self.sent.append(output), clock)
        self.released = Program(released_config, lambda *output: self.sent_by_released.append(output), clock)
        self.transmit = transmit
        self.process_alone = self.process
        self.process = self.process_in_both

    def process_in_both(self, frame, port):
        if frame[12:14] == constant("ETHERTYPE_ARP").to_bytes(2, "big"):
            return
        self.sent = []
        self.sent_by_released = []
        self.process_alone(frame, port)
        if (op_in(frame) or 0) < constant("OP_READ_TOTAL"):
            self.released.process(frame, port)
            assert self.sent == self.sent_by_released, f"{frame.hex()} on port {port}"
        elif op_in(frame) == constant("OP_SET_WRITER"):
            self.open_released_lane(frame)
        for output in self.sent:
            self.transmit(*output)

    def open_released_lane(self, frame):
        """The ops on registers differ. The released program opens a lane by writing it."""
        self.released.process(shipped.request("WRITE_LANE", **value_in(frame)), shipped.CPU)

    def apply(self, update):
        super().apply(update)
        if update.action and update.action.name == "operate":
            # The released action has other names for its key and its test, of which `apply()` uses neither.
            update = update._replace(action=Action("operate", {**update.action.arguments, "fields": 0, "high": 0}))
        self.released.apply(update)

    def clear(self, cell):
        super().clear(cell)
        self.released.clear(cell)

    def check_counters(self):
        """Compare every counter, and return the names of those that have counted anything."""
        assert self._counters == self.released._counters
        return {name for name, cells in self._counters.items() if any(cells.values())}


@pytest.fixture
def twins(monkeypatch, released_config):
    """Every program that a simulated switch loads from now on."""
    loaded = []

    def load(*arguments):
        loaded.append(Twins(released_config, *arguments))
        return loaded[-1]

    monkeypatch.setattr(network, "Program", load)
    return loaded


POLICY = """
if dport in (53, 123) and length > 60 or syn and not ack:
    alarm()
    count.apply()
elif src == h1 and proto == tcp or sport > 1000:
    drop()
"""


def send_damaged_packets_under_a_policy():
    fabric = Fabric()
    fabric.load({"count": ("s2",)}, states={"count": {}}, policy=POLICY)
    chance = random.Random(0)
    for source, _, packet in draw_packets(0, 300):
        parts = fragments(packet, 24) if chance.random() < 0.2 else [whole(packet)]
        for part in chance.sample(parts, len(parts)):
            sender = chance.choice(list(HOSTS)) if chance.random() < 0.05 else source
            fabric.send(sender, damaged(chance, bytes(14) + part)[14:])
    return fabric


def test_under_a_policy_and_damaged_packets(twins):
    fabric = send_damaged_packets_under_a_policy()
    assert set().union(*(program.check_counters() for program in twins)) >= {"dropped", "sent"}
    assert fabric.unjudged() > 0
    assert fabric.controller.event_log.first_alarms


def install_rules(program, chance):
    """Hosts, links, replicas that count and drop, and routes of every length."""

    def insert(table, key, action, **arguments):
        program.apply(Update("INSERT", Match(table, key), Action(action, arguments)))

    for port in shipped.HOST, shipped.OTHER_HOST:
        insert("ports", (port,), "from_host", address=shipped.SOURCE)
        insert("hosts", (port,), "deliver", mac=port)
        for number, length in enumerate([0, 12, 30, 100]):
            steps = [*random_steps(chance), *chance.choices(range(1, 200), k=length)]
            action = chance.choice(["follow", "follow_shared"])
            insert("routes", (port, shipped.DESTINATION + number), action, node=0, **shipped.route(*steps))
    for port in shipped.LINK, shipped.OTHER_LINK:
        insert("ports", (port,), "from_link")
    insert("clone_sessions", (1,), "replicate", ports=1 << shipped.CPU)
    insert("multicast_groups", (1,), "replicate", ports=1 << shipped.LINK | 1 << shipped.CPU)
    kinds = json.loads(PIPELINE.with_name("manifest.json").read_text())["kinds"]
    for frame in shipped.region_requests(shipped.SMALL_SHAPE._replace(pieces=1)):
        program.process(frame, shipped.CPU)
    for slot, state in STATES.items():
        arguments = dict.fromkeys(program._parameters["hold"], 0)
        arguments |= {"writer": shipped.writer(shipped.OWN_LANE), "lane": shipped.OWN_LANE, "pieces": 1}
        arguments |= {"patience": 100_000, **state, "kind": kinds[state["kind"]]}
        insert("replicas", (slot,), "hold", **arguments)
        insert("sync_routes", (slot, 1), "sync_to", lane=1, **shipped.route(shipped.LINK, shipped.visit(slot)))
        for frame in shipped.lane_requests(slot, (1, 127), pieces=1):
            program.process(frame, shipped.CPU)


STATES = dict.fromkeys((0, 1, 2, 15), shipped.COUNTER) | {1: shipped.limit(500)}


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.slow
def test_under_random_frames_and_garbage(released_config, seed):
    chance = random.Random(seed)
    outputs = Counter()
    microseconds = 0
    program = Twins(
        released_config, PIPELINE.read_bytes(), lambda port, _: outputs.update([port]), lambda: microseconds
    )
    install_rules(program, chance)
    for _ in range(5000):
        microseconds += round(chance.expovariate(1 / 10_000))
        port, frame = random_arrival(chance)
        if chance.random() < 0.05:
            steps = chance.choices([shipped.LINK, shipped.visit(0)], k=chance.randint(1, 127))
            port, frame = shipped.LINK, shipped.data_frame(*steps)
        if chance.random() < 0.01:
            port, frame = shipped.CPU, shipped.control_frame("CONFIRM", pack("probe"))
        if (op_in(frame) or 0) < constant("OP_READ_TOTAL"):
            program.process(frame, port)
    assert outputs.keys() >= {shipped.HOST, shipped.LINK, shipped.CPU}
    assert program.check_counters() >= {"began", "ended", "sent", "dropped"}
