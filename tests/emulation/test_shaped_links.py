"""Links with a rate, a delay and a loss, on running switches. A busy machine adds time, hence the loose bounds."""

import os
import signal
import subprocess

import pytest

import p4replica
from bench.driver import COMMAND, UNPRIVILEGED, Emulation, wait_for
from bench.links import least_round_trip, line_of, tcp_rate


@pytest.fixture
def ordinary_user():
    if subprocess.run([*UNPRIVILEGED, "unshare", "--user", "--map-root-user", "true"]).returncode:
        pytest.skip("this system does not allow user namespaces")
    return [*UNPRIVILEGED, *COMMAND]


def test_ping_and_iperf_see_the_links_without_root_and_a_reload_changes_them(switch_target, ordinary_user):
    links = {"delay": "15ms"}, {"delay": "5ms"}, {"bw": 4}
    with line_of(*links) as path, Emulation(path, "--target", switch_target, command=ordinary_user) as network:
        assert 40 <= least_round_trip(network, "h3") < 50
        assert 2 < tcp_rate(network, "h4", 2) <= 4
        path.write_text(path.read_text().replace("15ms", "35ms"))
        os.kill(network.process.pid, signal.SIGHUP)
        assert wait_for(lambda: least_round_trip(network, "h3", 10), lambda ms: ms >= 80, 20) < 90
        assert " is down" not in network.log


def test_every_frame_that_links_drop_is_accounted_for(measure, switch_target):
    flags = "--link", "loss=5,delay=20ms", "--place", "count=s2,s4", "--duration", 2, "--unit-rate", 50
    run = measure("line4", "--target", switch_target, "--traffic", "all-pairs", *flags)
    frames, dropped = run["frames"], sum(drop["loss"] for drop in run["link_drops"] if drop["kind"] == "data")
    assert (run["problems"], frames["lost"], frames["link_dropped"]) == ([], 0, dropped)
    # Five standard deviations.
    assert dropped == pytest.approx(0.05 * frames["data"], abs=5 * (0.05 * frames["data"]) ** 0.5)
    assert frames["delivered"] < run["states"]["count"]["s2"] == run["states"]["count"]["s4"] < frames["sent"]
    for flow, route in zip(run["flows"], run["plan"]["flows"], strict=True):
        assert flow["sent"] == flow["delivered"] + flow["link_dropped"]
        assert (
            20 * (len(route["path"]) - 1) == flow["delay"]["planned"] < flow["delay"]["median"] <= flow["delay"]["p99"]
        )


def test_a_full_queue_drops_data_and_no_sync_in_a_saved_plan(measure, switch_target, tmp_path):
    flows = [{"src": "s1", "dst": "s2", "demand": 10}]
    plan = p4replica.plan({"topology": "line2", "flows": flows}, place={"count": ["s1", "s2"]}, sync_rate=1)
    p4replica.save_plan(plan, tmp_path / "plan.json")
    flags = "--link", "bw=0.5", "--duration", 1.5, "--unit-rate", 50
    run = measure("--plan", tmp_path / "plan.json", "--target", switch_target, *flags)
    ((drop,), (flow,)) = run["link_drops"], run["flows"]
    assert drop == {"src": "s1", "dst": "s2", "kind": "data", "loss": 0, "queue": 750 - flow["delivered"]}
    assert (run["measured"]["sync"], run["states"]["count"]) == (2, {"s1": 750, "s2": 750})
    assert 0.15 < flow["goodput"] < 0.4
    assert flow["delay"]["median"] > 80


def test_lossy_and_full_links_stay_up_until_one_is_cut(switch_target):
    flags = "--link", "loss=20,bw=0.2,delay=10ms", "--unit-rate", 100, "--drift", "off", "--place", "count=s1,s2"
    with Emulation("ring4", "--target", switch_target, *flags) as network:
        network.run("traffic start", "sh sleep 5")
        status = network.status()
        causes = {(drop["kind"], cause) for drop in status["link_drops"] for cause in ("loss", "queue") if drop[cause]}
        assert causes == {("control", "loss"), ("sync", "loss"), ("data", "loss"), ("data", "queue")}
        assert (status["totals"]["plan_changes"], " is down" in network.log) == (1, False)
        network.run("link s1 s2 down")
        network.wait_for_log("link s1 – s2 is down")


def test_a_plan_change_waits_for_the_frames_on_slow_links(switch_target):
    """Frames are on their way to the old replica for longer than a drain waits on ideal links."""
    flags = "--target", switch_target, "--place", "count=s2", "--drift", "off"
    with line_of({"delay": "1s"}) as path, Emulation(path, *flags) as network:
        network.run("h1 bash -c 'echo > /dev/udp/10.0.0.2/9'", "replan count=s1")
        # The datagram, and the ICMP error that answers it.
        wait_for(network.status, lambda status: status["states"] == {"count": {"s1": 2}}, 5)


def test_a_files_figures_are_named_once_when_left_out(measure, can_emulate, tmp_path):
    (tmp_path / "pair.txt").write_text("source target bw delay\na b 10 50\n")
    run = measure(tmp_path / "pair.txt", "--target", "embedded", "--duration", 0.2)
    assert run["stderr"].count("pair: its links' speeds and delays are left out; --shape applies them\n") == 1
    assert {flow["delay"]["planned"] for flow in run["flows"]} == {0}


def test_geant_agrees_with_its_plan_and_recovers_from_a_cut_on_the_embedded_target(shared, measure, can_emulate):
    flags = shared / "networks/Geant2012.gml", "--shape", "--target", "embedded", "--unit-rate", 2
    run = measure(*flags, "--duration", 1)
    assert (run["agrees"], "left out" in run["stderr"]) == (True, False)
    assert max(flow["delay"]["planned"] for flow in run["flows"]) > 30
    assert all(flow["delay"]["median"] >= flow["delay"]["planned"] for flow in run["flows"])
    with Emulation(*flags, "--drift", "off") as network:
        assert any({"NL", "DE"} == set(flow["path"][:2]) for flow in run["plan"]["flows"])
        network.run("link NL DE down")
        network.settle(40, 60)
        network.run("traffic start", "sh sleep 1")
        traffic = network.final_status()["traffic"]
        assert traffic["delivered"] == traffic["sent"] > 40
