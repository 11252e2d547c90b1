"""Controllers in processes of their own: they start late, die, restart and stand by."""

import shlex
import signal
import subprocess
import sys
import time
from contextlib import closing
from pathlib import Path

import pytest
import yaml

from bench.driver import Controller, Emulation, wait_for
from p4replica.controller.core.config.wiring import SwitchAccess
from p4replica.controller.core.io.environment import SwitchError
from p4replica.controller.core.liveness.standby import LOOK_SECONDS, SILENT_LOOKS
from p4replica.controller.runtime.connection import Connection
from p4replica.p4.program import constant
from tests.live.exactness import assert_exact
from tests.live.forgetful_hop import ForgetfulHop

SABOTEUR = [sys.executable, str(Path(__file__).with_name("saboteur.py"))]
LEFT = [{"src": "s1", "dst": "s4", "demand": 2}, {"src": "s7", "dst": "s8", "demand": 2}]
RIGHT = [{"src": "s3", "dst": "s2", "demand": 2}, {"src": "s9", "dst": "s6", "demand": 2}]


def assert_counting_goes_on(network):
    """Without help from a controller, hosts are served and every replica hears of it."""
    sent = network.status()["traffic"]["sent"]
    status = wait_for(network.status, lambda status: status["traffic"]["delivered"] > sent + 50)
    wait_for(network.status, lambda later: min(later["states"]["count"].values()) >= status["traffic"]["delivered"])


def test_the_printed_command_runs_the_controller(switch_target, tmp_path):
    flags = "--no-controller", "--target", switch_target, "--seed", 3, "--sync-rate", 0.1, "--unit-rate", 10
    with Emulation("manhattan3", *flags) as network:
        assert network.status()["plan"] is None
        command = shlex.split(network.greeting.splitlines()[-1])
        planned = subprocess.run([command[0], "plan", *command[2:-2], "--json"], capture_output=True, check=True)
        with subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.PIPE, text=True) as controller:
            assert any("plan 1 installed" in line for line in controller.stderr)
            controller.send_signal(signal.SIGINT)
            assert controller.wait(60) == 0
        installed, expected = network.status()["plan"], yaml.safe_load(planned.stdout)
        assert (installed["flows"], installed["load"]) == (expected["flows"], expected["load"])
        network.run("traffic start")
        assert_counting_goes_on(network)
        assert_exact(network)


def test_a_standby_takes_over_and_a_restart_stands_by(switch_target, write_scenario):
    scenario = write_scenario(topology="manhattan3", flows=LEFT + RIGHT)
    with Emulation(scenario, "--no-controller", "--target", switch_target) as network:
        with Controller(scenario, network.switches_file, "--place", "count=s1,s9") as first:
            first.settle(9, 12)
            network.run("traffic start")
            with Controller(scenario, network.switches_file, "--drift", "off") as second:
                second.wait_for_log("standing by")
                assert (first.http_status()["role"], second.http_status()["role"]) == ("primary", "standby")
                first.process.kill()
                status = second.settle(9, 12)
                assert (status["version"], status["plan"]["replicas"]) == (1, {"count": ["s1", "s9"]})
                with Controller(scenario, network.switches_file) as third:
                    third.wait_for_log("standing by")
                    assert second.http_status()["role"] == "primary"
        assert_counting_goes_on(network)
        assert_exact(network)


def test_a_standby_outbids_a_primary_that_hangs(switch_target):
    with (
        Emulation("ring4", "--no-controller", "--target", switch_target) as network,
        Controller("ring4", network.switches_file, "--place", "count=s1,s3") as first,
    ):
        first.settle(4, 4)
        network.run("traffic start")
        with Controller("ring4", network.switches_file, "--drift", "off") as second:
            second.wait_for_log("standing by")
            network.run(f"sh sleep {(SILENT_LOOKS + 2) * LOOK_SECONDS}")
            assert second.http_status()["role"] == "standby"
            first.process.send_signal(signal.SIGSTOP)
            try:
                assert second.settle(4, 4)["plan"]["replicas"] == {"count": ["s1", "s3"]}
            finally:
                first.process.send_signal(signal.SIGCONT)
            first.wait_for_log("standing by")
            assert_exact(network)

            # A switch that starts again must not make the old primary its own.
            network.run("switch s2 stop")
            second.settle(3, 2)
            network.run("switch s2 start")
            second.settle(4, 4)
            assert first.http_status()["role"] == "standby"


def test_alarms_for_a_hung_primary_stop_no_traffic_and_reach_it_later(switch_target, write_scenario):
    # Each burst to one of the hosts raises an alarm in each of the 16 states: 480 in all.
    guards = {f"g{n}": {"kind": "heavy-hitter", "threshold": 1, "window": 0.2, "max_replicas": 1} for n in range(16)}
    hosts = {f"h{number}": "s2" if number else "s1" for number in range(11)}
    bursts = [
        {"src": "h0", "dst": host, "demand": 2, "start": start, "stop": start + 0.1}
        for number, host in enumerate(list(hosts)[1:])
        for start in (0.1 * number + turn for turn in range(3))
    ]
    scenario = write_scenario(topology={"links": [["s1", "s2"]], "hosts": hosts}, states=guards, flows=bursts)
    with (
        Emulation(scenario, "--no-controller", "--target", switch_target) as network,
        Controller(scenario, network.switches_file, "--drift", "off") as primary,
    ):
        primary.settle(2, 1)
        primary.process.send_signal(signal.SIGSTOP)
        try:
            network.run("traffic start", "sh sleep 3.3", "traffic stop")
            traffic = network.status()["traffic"]
        finally:
            primary.process.send_signal(signal.SIGCONT)
        assert traffic["delivered"] == traffic["sent"] > 100
        wait_for(primary.http_status, lambda status: status["totals"]["alarms"] >= constant("MAX_UNCONFIRMED"))


@pytest.mark.parametrize("table", ["replicas", "routes", "plan", "delete:replicas"])
def test_a_restart_completes_the_change_that_a_controller_died_in(switch_target, write_scenario, table):
    scenario = write_scenario(topology="manhattan3", flows=LEFT)
    with Emulation(scenario, "--no-controller", "--target", switch_target) as network:
        with Controller(scenario, network.switches_file, command=[*SABOTEUR, "die", table]) as doomed:
            old = doomed.settle(9, 12)["plan"]["replicas"]["count"]
            network.run("traffic start")
            write_scenario(topology="manhattan3", flows=RIGHT)
            doomed.process.send_signal(signal.SIGHUP)
            assert doomed.process.wait(60) == -signal.SIGKILL
        sent = network.status()["traffic"]["sent"]
        wait_for(network.status, lambda status: max(status["states"]["count"].values()) > sent + 50)
        with Controller(scenario, network.switches_file, "--drift", "off") as restarted:
            new = restarted.settle(9, 12)["plan"]["replicas"]["count"]
            assert not set(old) & set(new)
            assert network.status()["plan"]["replicas"]["count"] == new
            assert_exact(network)


def test_a_write_that_fails_halfway_is_completed(switch_target, write_scenario):
    scenario = write_scenario(topology="manhattan3", flows=LEFT)
    with (
        Emulation(scenario, "--no-controller", "--target", switch_target) as network,
        Controller(
            scenario, network.switches_file, "--drift", "off", command=[*SABOTEUR, "refuse", "routes"]
        ) as faulty,
    ):
        faulty.settle(9, 12)
        network.run("traffic start")
        write_scenario(topology="manhattan3", flows=RIGHT)
        faulty.process.send_signal(signal.SIGHUP)
        faulty.wait_for_log(r"(?s)will be tried again: sabotaged.*plan 2 installed")
        assert network.status()["plan"]["replicas"] == faulty.settle(9, 12)["plan"]["replicas"]
        assert_exact(network)


def test_late_switches_other_wiring_and_no_ticker(switch_target, write_scenario, tmp_path):
    with Emulation("ring5", "--no-controller", "--target", switch_target) as network:
        # The shortest file that a user could write, for a scenario that has one link wrong.
        listed = yaml.safe_load(network.switches_file.read_text())["switches"]
        short = {
            name: {"address": s["address"], "device_id": s["device_id"], "hosts": [1]} for name, s in listed.items()
        }
        (tmp_path / "switches.yaml").write_text(yaml.safe_dump({"switches": short}))
        links = [["s1", "s2"], ["s2", "s3"], ["s3", "s4"], ["s4", "s5"], ["s1", "s3"]]
        scenario = write_scenario(topology={"links": links})
        network.run("switch s4 stop")
        with Controller(scenario, tmp_path / "switches.yaml", "--place", "count=s1,s4") as controller:
            controller.wait_for_log("waiting for switch s4")
            # Only the link that the scenario lacks keeps s5 connected.
            assert ["s1", "s5"] in controller.settle(4, 3)["plan"]["network"]["links"]
            network.run("switch s4 start")
            controller.settle(5, 4)
            assert "the scenario's link s1 – s3 was not found" in controller.log
            assert "a link joins s1 and s5, which the scenario does not have" in controller.log
            network.run("traffic start")
            assert_counting_goes_on(network)
            assert_exact(network)
            assert "p4replica_" in controller.get("/metrics")


def listed_switches(network):
    return yaml.safe_load(network.switches_file.read_text())["switches"]


def write_switches(network, path, key, values):
    """Write the network's switches file with another value of one key for some switches."""
    document = yaml.safe_load(network.switches_file.read_text())
    for name, value in values.items():
        document["switches"][name][key] = value
    path.write_text(yaml.safe_dump(document))
    return path


def test_a_wrong_device_id_is_named_and_harms_no_switch(switch_target, tmp_path):
    wrong_ids = {"s1": 0, "s2": 3, "s3": 99}
    with Emulation("line3", "--target", switch_target) as network:
        network.run("traffic start")
        wrong = write_switches(network, tmp_path / "wrong.yaml", "device_id", wrong_ids)
        # The second controller meets what the first one's failed loads have left in the switches.
        for _ in range(2):
            with Controller("line3", wrong) as controller:
                for name, device_id in wrong_ids.items():
                    controller.wait_for_log(f"cannot bring up switch {name}: it has no device {device_id}: correct")
        for name, switch in listed_switches(network).items():
            connection = Connection(SwitchAccess(name, switch["address"], wrong_ids[name], (), ()))
            with closing(connection), pytest.raises(SwitchError, match=f"device {wrong_ids[name]} runs no program"):
                connection.read_rules()
        assert " is down" not in network.log
        assert_exact(network)


def test_switches_are_soon_back_after_a_hop_has_forgotten_their_connections(switch_target, tmp_path):
    with Emulation("line3", "--no-controller", "--target", switch_target) as network:
        listed = listed_switches(network)
        with ForgetfulHop(listed["s1"]["address"]) as one, ForgetfulHop(listed["s2"]["address"]) as two:
            relayed = write_switches(network, tmp_path / "hops.yaml", "address", {"s1": one.address, "s2": two.address})
            with Controller("line3", relayed, "--drift", "off", "--place", "count=s1,s3") as primary:
                primary.settle(3, 2)
                network.run("traffic start")
                with Controller("line3", network.switches_file, "--drift", "off") as standby:
                    standby.wait_for_log("standing by")
                    for returns in 2, 4:
                        forgotten_at = time.monotonic()
                        one.forget()
                        two.forget()
                        wait_for(lambda: primary.log.count("is back, still running"), returns.__eq__)
                        assert time.monotonic() - forgotten_at < 10
                        primary.settle(3, 2)
                    assert ("standing by" in primary.log, "taking over" in standby.log) == (False, False)
                status = network.final_status()
                assert status["states"]["count"]["s1"] >= status["traffic"]["delivered"] > 0
