import pytest

from p4replica.api import plan
from p4replica.controller.core.config.settings import Solving
from p4replica.controller.core.replanning.drift import SAMPLES, DriftWatch
from p4replica.controller.core.tables.rules import Match
from p4replica.emulation.network.layout import lay_out

PLANNED, MOVED = {(1, 2): 20}, {(6, 5): 20}


def observe(seconds, share=0.1):
    """Feed one sample a second of packets by pair of hosts, and return the watch with what it said last."""
    planned = plan({"topology": "line6", "flows": [{"src": "s1", "dst": "s2", "demand": 1}]})
    hosts = lay_out(planned.scenario.network).hosts
    watch, said = DriftWatch(planned, hosts, 20, share), []
    totals = dict.fromkeys([*PLANNED, *MOVED], 0)
    for now, packets in enumerate([{}, *seconds]):
        totals = {pair: total + packets.get(pair, 0) for pair, total in totals.items()}
        hits = {(f"s{src}", Match("routes", (1, int(hosts[dst - 1].ip)))): n for (src, dst), n in totals.items()}
        said.append(watch.observe(now, hits))
    return watch, [scenario for scenario in said if scenario]


@pytest.mark.parametrize(
    "seconds",
    [
        [PLANNED] * 9,
        [{(1, 2): 19}, {(1, 2): 21}] * 5,
        [{}] * 9,
        [{(6, 5): 1}] * 9,
        [*[MOVED] * (SAMPLES - 1), PLANNED] * 3,
    ],
    ids=["steady", "jitter", "idle", "a ping", "bursts"],
)
def test_what_is_no_drift(seconds):
    assert observe(seconds)[1] == []


def test_a_lasting_shift_is_reported_once_with_its_saving():
    watch, (measured,) = observe([PLANNED] * 3 + [MOVED] * 9)
    assert [(flow.src, flow.dst, flow.demand) for flow in measured.flows] == [("s1", "s2", 0), ("s6", "s5", 1)]
    better, saving = watch.better_plan(measured, Solving())
    staying = 7 if watch.plan.replicas["count"] == ("s2",) else 9
    assert (better.load.total, saving) == (1, pytest.approx(1 - 1 / staying))


def test_a_saving_below_the_share_moves_nothing():
    watch, (measured,) = observe([MOVED] * 9, share=0.9)
    assert watch.better_plan(measured, Solving()) is None
