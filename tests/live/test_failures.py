"""Links and switches fail and return under running traffic. `make bench` times the recoveries."""

import json
import random

from bench.driver import Emulation, wait_for


def wait_for_delivery_and_sync(network, flows):
    """So many flows deliver again, and every replica learns of more than all of them knew."""
    before = network.status()
    most = max(before["states"]["count"].values())

    def moving(status):
        pairs = zip(before["traffic"]["flows"], status["traffic"]["flows"], strict=True)
        delivering = sum(now["delivered"] > then["delivered"] + 3 for then, now in pairs)
        return delivering >= flows and min(status["states"]["count"].values()) > most

    wait_for(network.status, moving)


def flows(*pairs, **keys):
    return [{"src": src, "dst": dst, "demand": 1, **keys} for src, dst in pairs]


def count_of(status):
    (count,) = set(status["states"]["count"].values())
    return count


def burst(network):
    """Send traffic for a moment, and return the status once all of it is counted."""
    network.run("traffic start", "sh sleep 1")
    return network.final_status()


def test_traffic_and_sync_go_round_a_cut_link_and_return_to_it(switch_target, write_scenario):
    # Each flow has been counted before it comes to the link, so the count is what was sent.
    scenario = write_scenario(topology="manhattan4", flows=flows(("s5", "s8"), ("s2", "s11"), ("s7", "s3")))
    with Emulation(scenario, "--target", switch_target, "--drift", "off", "--place", "count=s6,s7") as network:
        first = network.status()["plan"]
        assert [flow["via"] for flow in first["flows"]] == [["s6"], ["s6"], ["s7"]]
        network.run("traffic start", "link s6 s7 down")
        plan = network.settle(16, 23)["plan"]
        assert [len(route["path"]) for route in plan["sync"]] == [4, 4]
        wait_for_delivery_and_sync(network, 3)
        status = network.final_status()
        assert count_of(status) == status["traffic"]["sent"] > status["traffic"]["delivered"]

        network.run("link s6 s7 up")
        assert network.settle(16, 24)["plan"]["flows"] == first["flows"]
        after = burst(network)
        assert count_of(after) - count_of(status) == after["traffic"]["sent"] == after["traffic"]["delivered"]
        assert "link s6 – s7 is down" in network.log
        assert "link s6 – s7 is up" in network.log


def test_a_dead_replica_loses_only_what_it_had_not_synced_and_rejoins_empty(switch_target):
    flags = "--target", switch_target, "--unit-rate", 10, "--place", "count=s5,s1,s9"
    with Emulation("manhattan3", *flags) as network:
        synced = count_of(burst(network))
        network.run("sync stop", "traffic start", "sh sleep 1", "traffic stop")
        status = network.status()
        unsynced = {switch: count - synced for switch, count in status["states"]["count"].items()}
        assert unsynced["s5"] > 0

        network.run("switch s5 stop")
        network.settle(8, 8)
        network.run("sync start")
        kept = count_of(network.final_status())
        assert kept == synced + status["traffic"]["sent"] - unsynced["s5"]

        network.run("switch s5 start")
        assert network.settle(9, 12)["states"]["count"] == {"s5": kept, "s1": kept, "s9": kept}
        after = burst(network)
        assert count_of(after) == kept + after["traffic"]["sent"]


def test_a_replica_dies_and_returns_under_traffic(switch_target, write_scenario):
    # s6 has synced all that it counts before it dies. The others count on, and a flow without states passes it.
    traffic = flows(("s6", "s2"), stop=0.5) + flows(("s11", "s12"), ("s15", "s16")) + flows(("s5", "s7"), states=[])
    scenario = write_scenario(topology="manhattan4", flows=traffic)
    with Emulation(scenario, "--target", switch_target, "--drift", "off", "--place", "count=s6,s11") as network:
        network.run("traffic start", "sh sleep 1")
        wait_for_delivery_and_sync(network, 3)
        wait_for_delivery_and_sync(network, 3)
        network.run("switch s6 stop")
        network.settle(15, 20)
        wait_for_delivery_and_sync(network, 3)
        network.run("switch s6 start")
        network.settle(16, 24)
        wait_for_delivery_and_sync(network, 3)
        status = network.final_status()
        counted = status["traffic"]["flows"][:3]
        assert status["traffic"]["duplicates"] == 0
        assert [flow["delivered"] for flow in counted] == [10, *(flow["sent"] for flow in counted[1:])]
        assert status["states"]["count"] == dict.fromkeys(("s6", "s11"), sum(flow["sent"] for flow in counted))


def test_both_sides_of_a_partition_count_and_healing_gives_the_exact_sum(switch_target):
    flags = "--target", switch_target, "--traffic", "clustered", "--max-replicas", 1
    with Emulation("line4", *flags) as network:
        before = count_of(burst(network))
        network.run("link s2 s3 down")
        replicas = network.settle(4, 2)["plan"]["replicas"]["count"]
        assert sorted(switch in ("s1", "s2") for switch in replicas) == [False, True]
        network.run("traffic start")
        status = wait_for(network.status, lambda status: min(status["states"]["count"].values()) > before + 40)
        assert max(status["states"]["count"].values()) < before + status["traffic"]["sent"]

        network.run("link s2 s3 up")
        network.settle(4, 3)
        status = network.final_status()
        assert count_of(status) == before + status["traffic"]["sent"] == before + status["traffic"]["delivered"]


def test_hosts_stay_connected_when_no_plan_fits_what_is_left(switch_target, write_scenario):
    links = [["a", "b", 5], ["a", "c", 1], ["c", "b", 1]]
    scenario = write_scenario(topology={"links": links}, flows=[{"src": "a", "dst": "b", "demand": 3}])
    with Emulation(scenario, "--target", switch_target) as network:
        network.run("link a b down")
        assert network.settle(3, 2)["plan"]["flows"][0]["path"] == ["a", "c", "b"]
        assert "warning: no plan fits the capacities" in network.log
        traffic = burst(network)["traffic"]
        assert traffic["delivered"] == traffic["sent"] > 0


def test_a_switch_that_hangs_is_routed_around_and_its_count_returns_with_it(switch_target, write_scenario):
    scenario = write_scenario(topology="ring4", flows=flows(("s2", "s3"), ("s4", "s2")))
    with Emulation(scenario, "--target", switch_target, "--drift", "off", "--place", "count=s2") as network:
        counted = burst(network)["traffic"]["sent"]
        network.run("replan count=s4")
        counted += burst(network)["traffic"]["sent"]
        network.run("replan count=s1")
        pid = network.run("py s1.process.pid").strip()
        network.run(f"sh kill -STOP {pid}")
        network.settle(3, 2)
        meanwhile = burst(network)
        assert count_of(meanwhile) == meanwhile["traffic"]["sent"] == meanwhile["traffic"]["delivered"] > 0
        network.run(f"sh kill -CONT {pid}")
        network.settle(4, 4)
        assert count_of(network.final_status()) == counted + count_of(meanwhile)


def test_a_detour_that_is_too_long_costs_no_other_flow(switch_target, write_scenario):
    names = [f"n{number}" for number in range(16)]
    traffic = flows(("s1", "s2")) + flows(("s10", "s3"), states=[])
    scenario = write_scenario(topology="ring10", states={name: {} for name in names}, flows=traffic)
    places = [word for at, name in enumerate(names) for word in ("--place", f"{name}=s{1 + at % 2}")]
    with Emulation(scenario, "--target", switch_target, "--drift", "off", *places) as network:
        network.run("link s1 s2 down")
        network.settle(10, 9)
        assert "routes are left out, as too long: the route from s1 to s2" in network.log
        long, short = burst(network)["traffic"]["flows"]
        assert (long["delivered"], short["delivered"]) == (0, short["sent"])
        network.run("link s1 s2 up")
        network.settle(10, 10)
        traffic = burst(network)["traffic"]
        assert traffic["delivered"] == traffic["sent"] > 0


def test_switches_that_stall_and_go_on_lose_no_link(switch_target):
    chance = random.Random(1)
    with Emulation("manhattan3", "--target", switch_target) as network:
        pids = json.loads(network.run("py [switch.process.pid for switch in net.switches]"))
        for _ in range(5):
            stalled = " ".join(map(str, chance.sample(pids, chance.randint(5, 9))))
            network.run(f"sh kill -STOP {stalled}; sleep 0.9; kill -CONT {stalled}; sleep 0.3")
        assert "down" not in network.log
        assert network.status()["version"] == 1
