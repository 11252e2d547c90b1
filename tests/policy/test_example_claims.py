"""What the examples claim of packets that no flow of a scenario sends, and of a scan of 30,000 ports."""

from pathlib import Path

import pytest
import yaml

from p4replica import load
from p4replica.policy.interpreter import Packet
from tests.policy.packets import TCP, UDP, packet, whole
from tests.policy.test_one_big_switch import interpreter_of

EXAMPLES = Path(__file__).parents[2] / "examples" / "policies"
SCANNED = range(1, 30_001)


def load_example(fabric, name):
    """Its windows are made so long that none ends during a test."""
    example = yaml.safe_load((EXAMPLES / f"{name}.yaml").read_text())
    states = {state: keys | {"window": 1e7} for state, keys in example["states"].items()}
    fabric.load(states=states, policy=example["policy"])


def passes(fabric, src, dport, length=60, **flags):
    return bool(fabric.send(src, whole(packet(src, "h4", TCP, 5, dport, length, **flags))))


def test_a_host_that_closes_its_connections_can_open_any_number(fabric):
    load_example(fabric, "half-open")
    assert all(passes(fabric, "h1", 80, syn=1) and passes(fabric, "h1", 80, fin=1, ack=1) for _ in range(30))
    assert [passes(fabric, "h2", 80, syn=1) for _ in range(22)] == [True] * 20 + [False] * 2
    assert passes(fabric, "h2", 80, rst=1)
    assert [passes(fabric, "h2", 80, syn=1) for _ in range(2)] == [True, False]
    assert list(fabric.controller.event_log.first_alarms) == [(5, "h2", "h4")]


def test_only_packets_of_one_length_look_like_guesses_at_a_password(fabric):
    load_example(fabric, "ssh-brute-force")
    alarms = fabric.controller.event_log.first_alarms
    session = [*range(100, 160), *[52, 1500] * 60]
    assert all(passes(fabric, "h1", 22, length, ack=1) for length in session)
    assert all(passes(fabric, guesser, 22, 200, ack=1) for guesser in ("h2", "h3") * 25)
    assert not alarms
    assert passes(fabric, "h2", 22, 200, ack=1)
    assert list(alarms) == [(4, "h2", "h4")]


@pytest.mark.slow
@pytest.mark.parametrize("path", sorted(EXAMPLES.glob("*.yaml")), ids=lambda path: path.stem)
def test_each_example_has_room_for_a_scan_of_30_000_ports(path, caplog):
    """Within its size, a state keeps its promises. The scan varies either port of the example's first flow."""
    scenario = load(path)
    assert caplog.messages == []
    flow = scenario.flows[0]
    addresses = dict(scenario.policy.hosts)
    first = Packet(addresses[flow.src_host], addresses[flow.dst_host], TCP, 5, flow.dport or 80, 100)
    for probe in first._replace(syn=1), first._replace(proto=UDP):
        for field in "sport", "dport":
            reference = interpreter_of(scenario)
            for port in SCANNED:
                reference.judge(probe._replace(**{field: port}))
            sizes = {state.name: state.parameters.get("size") for state in scenario.states}
            assert [name for name, keys in reference.most_keys().items() if keys > sizes[name]] == []
