"""The shipped program does what p4c's own output does, on which no pass has run.

Both get the same rules and frames. After each frame, they must have sent the same and hold the same in every register.
"""

import json
import random
import shutil

import pytest

from bench.simulation import network
from bench.simulation.history import draw
from bench.simulation.programs import Program
from bench.simulation.trial import outcome_of
from p4replica.p4 import build
from p4replica.p4.program import PIPELINE
from tests.dataplane.test_differential import random_arrival
from tests.dataplane.test_same_as_released import install_rules, send_damaged_packets_under_a_policy

pytestmark = [
    pytest.mark.skipif(not shutil.which(build.COMPILER), reason=f"{build.COMPILER} is not on PATH"),
    pytest.mark.slow,
]


@pytest.fixture(scope="module")
def plain():
    pipeline, _ = build.run_compiler(build.program_sources())
    return pipeline


class Twins(Program):
    """The shipped program, with p4c's in step beside it."""

    def __init__(self, plain, config, transmit, clock):
        super().__init__(config, transmit, clock)
        sized_alike = plain | {"register_arrays": json.loads(config)["register_arrays"]}
        self.plain = Program(json.dumps(sized_alike).encode(), None, clock)
        self.process_alone = self.process
        self.process = self.process_in_both

    def process_in_both(self, frame, port):
        expected = []
        self.plain._transmit = lambda *output: expected.append(output)
        self.plain.process(frame, port)

        sent = []
        transmit = self._transmit
        self._transmit = lambda *output: sent.append(output)
        self.process_alone(frame, port)
        self._transmit = transmit

        assert sent == expected, f"{frame.hex()} on port {port}"
        assert self.registers == self.plain.registers, f"{frame.hex()} on port {port}"
        for output in sent:
            transmit(*output)

    def apply(self, update):
        super().apply(update)
        self.plain.apply(update)

    def clear(self, cell):
        super().clear(cell)
        self.plain.clear(cell)


@pytest.fixture
def twins(monkeypatch, plain):
    """Every program that a simulated switch loads from now on."""
    loaded = []

    def load(*arguments):
        loaded.append(Twins(plain, *arguments))
        return loaded[-1]

    monkeypatch.setattr(network, "Program", load)
    return loaded


def written_registers(programs):
    """Compare the counters too, and return the names of the registers that hold anything."""
    for program in programs:
        assert program._counters == program.plain._counters
    return {name for program in programs for name, cells in program.registers.items() if cells}


def test_in_seeded_histories(twins):
    for seed in range(2):
        assert outcome_of(draw(seed)).fault is None
    assert written_registers(twins) >= twins[0].registers.keys() - {"datagrams", "alarms_sent"}


def test_under_a_policy_and_damaged_packets(twins):
    send_damaged_packets_under_a_policy()
    assert written_registers(twins) >= {"datagrams", "alarms_sent"}


def test_under_random_frames_and_garbage(plain):
    chance = random.Random(0)
    microseconds = 0
    program = Twins(plain, PIPELINE.read_bytes(), lambda *output: None, lambda: microseconds)
    install_rules(program, chance)
    for _ in range(10_000):
        microseconds += round(chance.expovariate(1 / 10_000))
        port, frame = random_arrival(chance)
        program.process(frame, port)
    assert written_registers([program]) >= {"totals", "lanes", "notes"}
