"""Plans change under running traffic, and nothing is lost or counted twice."""

import random
import signal
import threading
from itertools import pairwise

from bench.driver import Emulation, wait_for
from tests.live.exactness import assert_exact

SWITCHES = [f"s{number}" for number in range(1, 17)]


def test_twenty_changes_lose_nothing_and_no_reading_falls(switch_target):
    chance = random.Random(4)
    with Emulation("manhattan4", "--target", switch_target, "--unit-rate", 10, "--http", 0) as network:
        seen, done = [], threading.Event()

        def watch():
            while not done.wait(0.25):
                seen.append(network.http_status()["states"]["count"])

        network.run("traffic start")
        watcher = threading.Thread(target=watch)
        watcher.start()
        try:
            for _ in range(20):
                placement = chance.sample(SWITCHES, chance.randint(1, 7))
                network.run(f"replan count={','.join(placement)}")
                assert set(network.status()["plan"]["replicas"]["count"]) == set(placement)
        finally:
            done.set()
            watcher.join()
        assert_exact(network)
        assert network.status()["version"] == 21
    assert len({frozenset(readings) for readings in seen}) > 5
    for switch in SWITCHES:
        readings = [at[switch] for at in seen if switch in at]
        assert readings == sorted(readings)
    assert all(max(before.values()) <= max(after.values()) for before, after in pairwise(seen))


def test_versions_are_reused_without_end(switch_target, p4runtime_shell):
    with Emulation("line2", "--target", switch_target, "--place", "count=s1") as network:
        network.run("traffic start", *["replan count=s2", "replan count=s1"] * 5)
        # Skip to the last versions, so that the changes below use those of the first ten again.
        skip = "entry = next(TableEntry('plan').read()); entry.action['version'] = '250'; entry.modify()"
        for switch in ("s1", "s2"):
            p4runtime_shell(network, switch, skip, primary=True)
            network.settle(2, 1)
        assert (first := network.status()["version"]) >= 250
        changes = 20
        network.run(*["replan count=s2", "replan count=s1"] * (changes // 2))
        assert network.status()["version"] == first + changes - 255
        assert_exact(network)


def test_sighup_takes_a_good_scenario_and_refuses_a_bad_one(switch_target, write_scenario):
    def reload(log, **keys):
        write_scenario(topology="manhattan3", **keys)
        network.process.send_signal(signal.SIGHUP)
        network.wait_for_log(log)

    scenario = write_scenario(topology="manhattan3", states={"count": {"max_replicas": 1}})
    with Emulation(scenario, "--target", switch_target) as network:
        network.run("traffic start")
        reload("refused.*max_replicas", states={"count": {"max_replicas": -1}})
        reload("refused.*17 states", states={f"n{number}": {} for number in range(17)})
        assert network.status()["version"] == 1

        reload("plan 2 installed", states={"new": {}, "count": {"max_replicas": 4, "sync_rate": 0.05}})
        status = wait_for(network.status, lambda status: min(status["states"]["new"].values()) > 200)
        assert len(status["states"]["count"]) > 1

        reload("plan 3 installed", states={"count": {}})
        assert_exact(network)

        reload("plan 4 installed", states={"new": {}, "count": {}})
        assert set(network.status()["states"]["new"].values()) == {0}


def test_two_plans_that_do_not_fit_a_table_together(switch_target, write_scenario):
    def reload(dst, flows):
        write_scenario(topology="line3", flows=[{"src": "s1", "dst": dst, "demand": 0}] * flows)
        network.run("reload")
        status = network.status()
        assert (status["pending"], [flow["dst"] for flow in status["plan"]["flows"]]) == (None, [dst] * flows)

    with Emulation(write_scenario(topology="line3"), "--target", switch_target, "--drift", "off") as network:
        reload("s2", 4090)
        reload("s3", 20)
        assert "warning" not in network.log


def test_replicas_follow_traffic_to_a_corner_but_steady_traffic_moves_nothing(switch_target, examples):
    def total_load():
        return float(next(line for line in network.run("load").splitlines() if line.startswith("total")).split()[2])

    with Emulation("manhattan4", "--target", switch_target, "--unit-rate", 10, "--drift", 0.1) as network:
        network.run("traffic start", "sh sleep 8")
        assert network.status()["version"] == 1

        network.run(f"traffic start {examples / 'corner.csv'}")
        before = total_load()
        assert network.status()["version"] == 1
        network.wait_for_log("plan 2 installed.*drifted")
        assert set(network.status()["plan"]["replicas"]["count"]) <= {"s1", "s2", "s5"}
        assert total_load() < 0.7 * before
        network.run("sh sleep 5")
        assert network.status()["version"] == 2
