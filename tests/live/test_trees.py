"""Trees change under running traffic, and their replicas die."""

import random

from bench.driver import Emulation, wait_for
from tests.live.exactness import assert_exact

SWITCHES = [f"s{number}" for number in range(1, 10)]


def test_changes_of_tree_and_scheme_lose_nothing(switch_target, write_scenario):
    def scenario(scheme):
        return write_scenario(topology="manhattan3", states={"count": {"scheme": scheme, "max_replicas": 9}})

    chance = random.Random(4)
    with Emulation(scenario("tree"), "--target", switch_target, "--unit-rate", 10, "--drift", "off") as network:
        network.run("traffic start")
        for scheme in ("tree", "mesh", "tree"):
            scenario(scheme)
            network.run("reload")
            for count in (chance.randint(3, 6) for _ in range(2)):
                network.run(f"replan count={','.join(chance.sample(SWITCHES, count))}")
                assert len(network.status()["plan"]["sync"]) == (count - 1) * (2 if scheme == "tree" else count)
        assert_exact(network)


def test_a_count_outlives_its_replica_and_that_ones_only_neighbour(switch_target, write_scenario):
    scenario = write_scenario(topology="line5", states={"count": {"scheme": "tree", "max_replicas": 5}})
    with Emulation(scenario, "--target", switch_target, "--place", "count=s1,s2,s3,s4,s5", "--drift", "off") as network:
        network.run("traffic start", "sh sleep 1")
        sent = network.final_status()["traffic"]["sent"]
        network.run("py [switch.process.kill() for switch in (s1, s2)]")
        network.settle(3, 2)
        assert network.status()["states"]["count"] == dict.fromkeys(["s3", "s4", "s5"], sent)
        network.run("switch s1 stop", "switch s2 stop", "switch s1 start", "switch s2 start")
        network.settle(5, 4)
        network.run("h1 ping -c 1 h5")
        wait_for(network.status, lambda status: list(status["states"]["count"].values()) == [sent + 2] * 5)
