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


def load_example(fabric, name, **keys):
    """Its windows are made so long that none ends during a test."""
    example = yaml.safe_load((EXAMPLES / f"{name}.yaml").read_text())
    states = {state: given | {"window": 1e7} for state, given in example["states"].items()}
    fabric.load(states=states, policy=example["policy"].replace("h16", "h4"), **keys)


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


def test_only_the_two_knocks_in_a_row_open_the_port(fabric):
    load_example(fabric, "port-knocking")

    def opens(*knocks):
        for port in 1, *knocks:
            fabric.send("h1", whole(packet("h1", "h4", UDP, 5, port)))
        return passes(fabric, "h1", 22, syn=1)

    assert not any([opens(7000), opens(8000), opens(8000, 7000), opens(7000, 7001, 8000)])
    assert all([opens(7000, 8000), opens(7000, 7001, 7000, 7000, 8000, 8000)])
    assert not passes(fabric, "h2", 22, syn=1)


def test_no_part_of_a_scan_opens_the_port():
    scenario = load(EXAMPLES / "port-knocking.yaml")
    reference = interpreter_of(scenario)
    addresses = dict(scenario.policy.hosts)
    login = Packet(addresses["h1"], addresses["h16"], TCP, 5, 22, syn=1)
    for port in SCANNED:
        reference.judge(login._replace(proto=UDP, dport=port, syn=0))
        assert not reference.judge(login).delivered


@pytest.mark.parametrize(
    "steps",
    [
        "<syn! <ack! >ack! <ack!",
        ">syn <ack! <syn,ack >ack <ack >fin,ack <fin,ack >ack",
        ">syn <rst,ack <syn,ack!",
        ">syn <syn,ack >rst <ack! >ack! >syn <syn,ack <ack",
    ],
)
def test_only_a_connection_that_was_opened_from_inside_passes(fabric, steps):
    """Each step is a packet that goes out (>) or comes in (<), with its flags. Those with a ! must be dropped."""
    load_example(fabric, "connection-tracking", groups={"inside": ["h1"]})
    for step in steps.split():
        src, dst, sport, dport = ("h1", "h3", 5000, 80) if step[0] == ">" else ("h3", "h1", 80, 5000)
        flags = dict.fromkeys(step.strip("<>!").split(","), 1)
        is_delivered = fabric.send(src, whole(packet(src, dst, TCP, sport, dport, **flags))) == [dst]
        assert is_delivered != step.endswith("!"), step
        assert not fabric.send("h3", whole(packet("h3", "h1", TCP, 81, 5000, **flags)))


@pytest.mark.parametrize(("closes", "passes_later"), [(0, True), (1, False)])
def test_a_connection_in_use_lasts_and_one_that_was_closed_expires(closes, passes_later):
    scenario = load(EXAMPLES / "connection-tracking.yaml")
    reference = interpreter_of(scenario)
    addresses = dict(scenario.policy.hosts)
    out = Packet(addresses["h1"], addresses["h13"], TCP, 5000, 80, ack=1)
    back = Packet(out.dst, out.src, TCP, 80, 5000, ack=1)
    for sent in out._replace(syn=1, ack=0), back._replace(syn=1), back._replace(fin=closes):
        assert reference.judge(sent, 0).delivered
    for minute in range(20):
        reference.judge(out, 60 * minute)
    assert reference.judge(back, 60 * 20).delivered == passes_later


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
