"""Rate limits and heavy hitters acting on network-wide values."""

import json
import shutil
import subprocess
import sys
import time
from pathlib import Path

import pytest

import p4replica
from bench.driver import Controller, Emulation, wait_for

CORNERS = [("s1", "s2"), ("s3", "s6"), ("s7", "s8")]
PLACES = "s1,s3,s7"


def corner_flows(*demands, **keys):
    return [
        {"src": src, "dst": dst, "demand": demand, **keys} for (src, dst), demand in zip(CORNERS, demands, strict=True)
    ]


def limit(rate):
    return {"kind": "rate-limit", "limit": rate, "sync_rate": 0.5}


def test_the_rate_limit_example_admits_the_limit(measure, switch_target, examples):
    run = measure(examples / "rate-limit.yaml", "--target", switch_target)
    assert (len(run["states"]["limit"]), run["duration"], run["frames"]["sent"]) == (3, 15, 3 * 200 * 15)
    assert run["frames"]["delivered"] / 15 == pytest.approx(200, rel=0.1)
    assert run["frames"]["dropped"] == run["frames"]["sent"] - run["frames"]["delivered"]
    assert run["measured"]["data"] == run["expected_data"] < run["plan"]["load"]["data"]


def test_one_replica_may_use_nearly_all_of_the_limit(measure, switch_target, write_scenario):
    scenario = write_scenario(topology="manhattan3", states={"limit": limit(100)}, flows=corner_flows(14.5, 0.25, 0.25))
    run = measure(scenario, "--place", f"limit={PLACES}", "--target", switch_target, "--duration", 15)
    assert run["frames"]["delivered"] / 15 == pytest.approx(100, rel=0.1)


def test_nothing_is_dropped_below_the_limit(measure, switch_target, write_scenario):
    scenario = write_scenario(topology="manhattan3", states={"limit": limit(100)}, flows=corner_flows(1, 1, 1))
    frames = measure(scenario, "--place", f"limit={PLACES}", "--target", switch_target, "--duration", 4)["frames"]
    assert frames["sent"] == frames["delivered"] == 240


def test_a_dropped_packet_never_reaches_the_next_state(measure, switch_target, write_scenario):
    # [before, limit] and [limit, after] in one chain, all on one switch.
    states = {"after": {}, "limit": limit(20), "before": {}}
    flows = [{"src": "s1", "dst": "s3", "demand": 5, "states": ["before", "limit", "after"]}]
    scenario = write_scenario(topology="line3", states=states, flows=flows)
    places = [word for name in states for word in ("--place", f"{name}=s2")]
    run = measure(scenario, *places, "--target", switch_target, "--duration", 2)
    assert run["states"]["before"] == {"s2": 200}
    assert run["states"]["after"] == run["states"]["limit"] == {"s2": run["frames"]["delivered"]}
    assert run["frames"]["delivered"] < 100


def test_the_chain_example_counts_before_and_after_its_limit(measure, switch_target, examples):
    run = measure(examples / "chain.yaml", "--target", switch_target, "--duration", 2)
    assert set(run["states"]["offered"].values()) == {320}
    assert set(run["states"]["passed"].values()) == {320 + 40 - run["frames"]["dropped"]}
    assert run["frames"]["dropped"] > 0


def test_a_spread_attack_is_caught_at_every_replica_and_the_block_lifts(measure, switch_target, examples):
    run = measure(examples / "ddos.yaml", "--target", switch_target)
    replicas = run["plan"]["replicas"]["guard"]
    assert sorted(flow["via"][0] for flow in run["plan"]["flows"][6:9]) == sorted(replicas)
    assert sorted((alarm["switch"], alarm["destination"]) for alarm in run["alarms"]) == [
        (switch, "h11") for switch in sorted(replicas)
    ]
    ordinary, attack = run["flows"][:6] + run["flows"][9:], run["flows"][6:9]
    assert all(flow["delivered"] == flow["sent"] > 0 for flow in ordinary)
    # Counted in packets, which a busy machine does not stretch: the threshold, and two rounds of 0.2 s at 240 a second.
    assert 300 <= sum(flow["delivered"] for flow in attack) <= 300 + 96
    assert run["measured"]["sync"] == run["plan"]["load"]["sync"]


def test_without_sync_the_attack_is_missed(measure, switch_target, examples):
    run = measure(examples / "ddos.yaml", "--target", switch_target, "--fault", "stop-sync", "--duration", 7, status=1)
    assert (run["alarms"], run["frames"]["dropped"], run["frames"]["lost"]) == ([], 0, 0)


def test_all_kinds_work_through_a_plan_change_and_without_a_controller(switch_target, write_scenario):
    guard = {"kind": "heavy-hitter", "threshold": 200, "window": 4, "action": "drop", "sync_rate": 1}
    attack = [{"src": src, "dst": "s5", "demand": 2, "states": ["count", "guard"]} for src, _ in CORNERS]
    scenario = write_scenario(
        topology="manhattan3",
        states={"count": {}, "limit": limit(40), "guard": guard},
        flows=attack + corner_flows(2, 2, 2, states=["count", "limit"]),
    )

    def controller(switches):
        places = [word for name in ("count", "limit", "guard") for word in ("--place", f"{name}={switches}")]
        return Controller(scenario, network.switches_file, "--drift", "off", *places)

    def tally():
        flows = network.status()["traffic"]["flows"]
        return [sum(flow[key] for flow in part) for part in (flows[:3], flows[3:]) for key in ("sent", "delivered")]

    with Emulation(scenario, "--no-controller", "--target", switch_target) as network:
        with controller(PLACES) as first:
            first.settle(9, 12)
            network.run("traffic start")
            wait_for(first.http_status, lambda status: len(status["alarms"]) == 3)
            time.sleep(1)
            before = tally()
        with controller("s2,s4,s9") as second:
            status = second.settle(9, 12)
            assert status["plan"]["replicas"]["guard"] == ["s2", "s4", "s9"]
            second.process.kill()
        time.sleep(4)
        attacking, leaked, offered, admitted = (now - then for now, then in zip(tally(), before, strict=True))
        assert attacking > 400
        assert leaked == 0
        assert admitted == pytest.approx(offered / 3, rel=0.15)
        status = network.final_status()
        assert set(status["states"]["count"].values()) == {status["traffic"]["sent"]}


@pytest.mark.skipif(not shutil.which("p4c-bm2-ss"), reason="p4c is not on PATH")
def test_a_new_kind_needs_only_its_two_files(switch_target, examples, write_scenario, tmp_path):
    package = tmp_path / "checkout" / "p4replica"
    shutil.copytree(Path(p4replica.__file__).parent, package)
    for path in (examples / "quota").glob("quota.*"):
        shutil.copy(path, package / "kinds")
    scenario = write_scenario(topology="line2", states={"q": {"kind": "quota", "packets": 25, "max_replicas": 1}})

    def python(*arguments):
        command = ["env", f"PYTHONPATH={package.parent}", sys.executable, *arguments]
        return subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)

    emulate = (
        f"import p4replica; print(p4replica.emulate({str(scenario)!r}, target={switch_target!r}, duration=1).frames)"
    )
    assert "run `make p4`" in python("-c", emulate).stderr
    assert python("-m", "p4replica.p4.build").returncode == 0
    assert "sent=40, delivered=25, dropped=15, lost=0" in python("-c", emulate).stdout
    write_scenario(**json.loads(scenario.read_text()) | {"policy": "if src == h1: q.apply()", "unit_rate": 40})
    assert python("-c", emulate.replace(".frames", ".policy.due")).stdout == "(25, 40)\n"
