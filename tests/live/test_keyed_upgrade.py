"""The `counts` and sets of the second release's program keep their keys, and their windows, through an upgrade."""

import re
import time

import pytest

from bench.driver import Controller, Emulation, wait_for
from tests.live.test_upgrade import command_from
from tests.releases import SECOND_RELEASE, unpack_release

STATES = {
    "total": {"kind": "counts", "size": 30, "sync_rate": 2},
    "recent": {"kind": "counts", "size": 30, "sync_rate": 2, "window": 3600},
    "brief": {"kind": "counts", "size": 3, "sync_rate": 2, "window": 1},
    "ever": {"kind": "set", "size": 160},
    "lately": {"kind": "set", "size": 160, "window": 3600},
    "just": {"kind": "set", "size": 80, "window": 1},
}
POLICY = "if proto == icmp:\n" + "".join(
    f"    {name}.add(src)\n" if keys["kind"] == "set" else f"    {name}[src] += 1\n" for name, keys in STATES.items()
)


def places(switches):
    return ["--drift", "off", *(word for state in STATES for word in ("--place", f"{state}={switches}"))]


def readings(network, host):
    """For each state, what its replicas read for a host."""
    return {name: re.findall(r"(\w+) at s\d", network.run(f"state {name} {host}")) for name in STATES}


def after(pings, replicas):
    """What `readings` gives once the short windows are over."""
    count = str(pings)
    member = "yes" if pings else "no"
    due = {"total": count, "recent": count, "brief": "0", "ever": member, "lately": member, "just": "no"}
    return {name: [reading] * replicas for name, reading in due.items()}


@pytest.fixture(scope="module")
def released(tmp_path_factory):
    return command_from(unpack_release(SECOND_RELEASE, tmp_path_factory.mktemp("released")))


def test_keys_stay_and_expired_ones_stay_gone(switch_target, released, write_scenario):
    scenario = write_scenario(topology="line3", states=STATES, policy=POLICY)
    with Emulation(scenario, "--no-controller", "--target", switch_target) as network:
        with Controller(scenario, network.switches_file, *places("s1,s3"), command=released) as old:
            old.settle(3, 2)
            assert " 5 received" in network.run("h1 ping -q -c 5 -i 0.05 h2")
            assert " 3 received" in network.run("h3 ping -q -c 3 -i 0.05 h2")
            time.sleep(2)
        with Controller(scenario, network.switches_file, *places("s1,s2")) as new:
            new.settle(3, 2)
            assert "has this release's program now" in new.log
            assert [readings(network, host) for host in ("h1", "h2", "h3")] == [after(5, 2), after(8, 2), after(3, 2)]
            assert readings(network, "10.9.9.9") == after(0, 2)
            assert " 2 received" in network.run("h1 ping -q -c 2 -i 0.05 h2")
            wait_for(lambda: readings(network, "h1"), lambda read: read == after(7, 2))
            assert new.http_status()["states"]["recent"] == {"s1": 20, "s2": 20}
