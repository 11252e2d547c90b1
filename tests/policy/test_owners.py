"""A packet goes to the owner of its destination, and is forged unless it comes from the owner of its source."""

from ipaddress import IPv4Address, IPv4Network

import pytest

from bench.fabric import HOSTS, TOPOLOGY
from p4replica.controller.core.tables.limits import check_scenario
from p4replica.controller.core.tables.owner_rules import OWNER_TABLES
from p4replica.emulation.network.layout import lay_out
from p4replica.errors import InputError
from p4replica.p4.program import table_size
from p4replica.policy.interpreter import Packet
from p4replica.topologies.load import load_scenario
from tests.policy.packets import UDP, whole

# h3 and h4 share a switch.
NESTED = {
    "h1": {"ip": "172.16.9.9/24", "behind": ["172.17.1.0/24", "172.17.1.128/25"]},
    "h2": {"ip": "172.16.0.2/30", "behind": ["172.16.0.0/12", "10.0.0.4/32"]},
    "h3": {"behind": ["0.0.0.0/0", "172.17.1.8/30"]},
    "h4": {"behind": ["192.168.0.0/16"]},
}
OWNERS = {
    "172.16.9.9": "h1",
    "172.17.1.200": "h1",
    "172.16.0.2": "h2",
    "172.31.255.255": "h2",
    "10.0.0.3": "h3",
    "172.17.1.9": "h3",
    "198.51.100.1": "h3",
    "10.0.0.4": "h4",
    "192.168.3.3": "h4",
}


def topology(addresses):
    return TOPOLOGY | {"hosts": {name: {"switch": at, **addresses.get(name, {})} for name, at in HOSTS.items()}}


def send(fabric, host, src, dst):
    return fabric.send(host, whole(Packet(int(IPv4Address(src)), int(IPv4Address(dst)), UDP, 5, 80, 100)))


def test_the_longest_prefix_decides_at_both_ends(real_fabric):
    real_fabric.load(topology=topology(NESTED), policy="if dport == 22:\n  drop()")
    own = {owner: address for address, owner in reversed(OWNERS.items())}
    for address, owner in OWNERS.items():
        for host in HOSTS:
            assert send(real_fabric, host, own[host], address) == ([] if host == owner else [owner]), (host, address)
            peer = "h2" if host == "h1" else "h1"
            assert send(real_fabric, host, address, own[peer]) == ([peer] if host == owner else []), (host, address)
    assert real_fabric.unjudged() == 3 * len(OWNERS)


def test_a_reload_moves_addresses_and_prefixes(fabric):
    policy = "if dst == h1:\n  drop()"
    fabric.load(topology=topology(NESTED), policy=policy)
    assert send(fabric, "h2", "172.20.0.1", "172.16.9.9") == []
    assert send(fabric, "h2", "172.20.0.1", "172.17.1.1") == ["h1"]

    fabric.load(topology=topology({"h4": {"ip": "172.16.9.9", "behind": ["172.20.0.0/16"]}}), policy=policy)
    assert send(fabric, "h2", "10.0.0.2", "172.16.9.9") == ["h4"]
    assert send(fabric, "h2", "10.0.0.2", "10.0.0.1") == []
    assert send(fabric, "h2", "172.20.0.1", "10.0.0.3") == []
    assert send(fabric, "h4", "172.20.0.1", "10.0.0.3") == ["h3"]
    assert send(fabric, "h4", "172.16.9.9", "172.17.1.1") == []

    fabric.load(policy="pass")
    assert not [match for node in fabric.nodes for match in node.program.rules if match.table in OWNER_TABLES]


def test_a_chain_allows_for_every_address_that_its_hosts_own():
    tests = {"near": 'src in "172.17.1.0/24"', "own": "dst == h4", "far": 'dst in "192.168.7.0/24"'}
    policy = "".join(f"if {test}:\n  {state}.apply()\n" for state, test in tests.items())
    states = {"near": {}, "own": {}, "far": {}}
    compiled = load_scenario({"topology": topology(NESTED), "states": states, "policy": policy}).policy.compile()
    assert compiled.chain("h1", "h4") == ("near", "own", "far")
    assert compiled.chain("h3", "h2") == ("near",)
    # All of 172.17.1.0/24 is taken out of h2's prefix, and 192.168.0.0/16 and h4's address out of h3's.
    assert compiled.chain("h2", "h3") == ()


def test_a_switch_holds_as_many_prefixes_as_the_limit_says(fabric):
    most = table_size("destination_owners")
    prefixes = [str(IPv4Network(((20 << 24) + 256 * number, 24))) for number in range(most + 1)]
    fabric.load(
        topology=topology({"h1": {"behind": prefixes[0:most:2]}, "h3": {"behind": prefixes[1:most:2]}}), policy="pass"
    )
    last = str(IPv4Network(prefixes[most - 1])[5])
    assert send(fabric, "h1", "20.0.0.1", last) == ["h3"]
    assert send(fabric, "h1", last, "10.0.0.2") == []

    too_many = load_scenario({"topology": topology({"h1": {"behind": prefixes}})})
    with pytest.raises(InputError, match=f"needs {most + 1:,} entries for the prefixes behind hosts"):
        check_scenario(too_many, lay_out(too_many.network).switches)
