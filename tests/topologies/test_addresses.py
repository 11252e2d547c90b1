"""Hosts' own addresses, and who owns an address."""

import random
from ipaddress import IPv4Address, IPv4Network

import pytest

from p4replica.errors import InputError
from p4replica.topologies.addresses import AddressedHost, Owners, addressed_hosts, gateway_of
from p4replica.topologies.documents import scenario_from_document, scenario_to_document
from p4replica.topologies.load import load_scenario

HOSTS = {
    "web": {"switch": "a", "ip": "192.168.1.10/24", "gateway": "192.168.1.1", "mac": "02:00:00:00:01:0a"},
    "campus": {"switch": "b", "ip": "172.16.0.2/30", "behind": ["172.16.0.0/12"]},
    "uplink": {"switch": "c", "behind": ["0.0.0.0/0"]},
    "db": "a",
}


def scenario_with(hosts, **sections):
    return load_scenario({"topology": {"links": [["a", "b"], ["b", "c"]], "hosts": hosts}, **sections})


def test_a_host_has_its_own_addresses_or_those_of_its_number():
    hosts = addressed_hosts(scenario_with(HOSTS).network)
    assert [(f"{host.ip}/{host.prefix_length}", host.mac) for host in hosts] == [
        ("192.168.1.10/24", 0x02000000010A),
        ("172.16.0.2/30", 2),
        ("10.0.0.3/8", 3),
        ("10.0.0.4/8", 4),
    ]
    assert hosts[0].gateway == IPv4Address("192.168.1.1")


def test_a_saved_scenario_keeps_the_addresses():
    scenario = scenario_with(HOSTS)
    document = scenario_to_document(scenario)
    assert document["topology"]["hosts"] == HOSTS
    assert scenario_from_document(document, "plan").network == scenario.network


def test_an_address_belongs_to_its_host_or_to_the_longest_prefix():
    owners = Owners(addressed_hosts(scenario_with(HOSTS).network))
    expected = {
        "0.0.0.0": "uplink",
        "10.0.0.4": "db",
        "172.15.255.255": "uplink",
        "172.16.0.0": "campus",
        "172.31.255.255": "campus",
        "192.168.1.10": "web",
        "192.168.1.11": "uplink",
        "255.255.255.255": "uplink",
    }
    assert {address: owners.owner_of(int(IPv4Address(address))) for address in expected} == expected


@pytest.mark.parametrize("base", [0, 2**32 - 64])
def test_owners_agree_with_a_search_through_all_prefixes(base):
    draw = random.Random(base)
    for _ in range(100):
        prefixes = {IPv4Network((base + draw.randrange(64), draw.randint(26, 32)), strict=False) for _ in range(9)}
        prefixes = sorted(prefixes)
        hosts = [
            AddressedHost(name=f"h{at}", switch="s", ip=IPv4Address(base + ip), mac=1, behind=tuple(prefixes[at::3]))
            for at, ip in enumerate(draw.sample(range(64), 3))
        ]
        owners = Owners(hosts)
        for address in map(IPv4Address, range(base, base + 64)):
            claims = [(33, host.name) for host in hosts if host.ip == address]
            claims += [(net.prefixlen, host.name) for host in hosts for net in host.behind if address in net]
            assert owners.owner_of(int(address)) == max(claims, default=(0, None))[1]
        assert owners.owner_of(2**31) is None


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"ip": "192.168.1.300"}, "hosts.x.ip: expected an IPv4 address such as 192.168.1.10/24"),
        ({"ip": "2001:db8::1/64"}, "expected an IPv4 address"),
        ({"ip": "192.168.1.1/33"}, "expected an IPv4 address"),
        ({"ip": "127.0.0.1"}, "127.0.0.1 is a loopback address"),
        ({"ip": "224.0.0.5"}, "224.0.0.5 is a multicast address"),
        ({"ip": "192.168.2.255/24"}, "is the broadcast address of 192.168.2.0/24"),
        ({"ip": "192.168.1.10/16"}, "'web' and 'x' both have the address 192.168.1.10$"),
        ({"ip": "10.0.0.4"}, "'db' and 'x' both have the address 10.0.0.4; the K-th host has 10.0.0.K"),
        ({"mac": "02:00:00"}, "expected a MAC address"),
        ({"mac": "01:00:5e:00:00:01"}, "its first byte must be even"),
        ({"gateway": "192.168.1.1/24"}, "expected an IPv4 address such as 192.168.1.1,"),
        ({"ip": "192.168.2.1/24", "gateway": "192.168.2.1"}, "is the host's own address"),
        ({"gateway": "10.0.0.5"}, "is the host's own address"),
        ({"ip": "192.168.2.1/24", "gateway": "192.168.2.255"}, "is its subnet's broadcast address"),
        ({"behind": ["172.16.0.0/12"]}, "172.16.0.0/12 is behind both 'campus' and 'x'"),
        ({"behind": ["172.16.1.1/24"]}, "has bits set beyond its prefix; write 172.16.1.0/24"),
        ({"behind": [["a"]]}, "expected an IPv4 prefix"),
        ({"gatway": "10.0.0.9"}, "did you mean 'gateway'"),
    ],
)
def test_a_bad_address_is_refused(keys, message):
    with pytest.raises(InputError, match=message):
        scenario_with(HOSTS | {"x": {"switch": "a", **keys}})


@pytest.mark.parametrize(
    ("ip", "gateway"),
    [
        ("192.168.1.10/24", "192.168.1.254"),
        ("192.168.1.254/24", "192.168.1.253"),
        ("192.168.1.1/31", "192.168.1.0"),
        ("192.168.1.1/32", "169.254.0.254"),
        ("169.254.0.254/32", "169.254.0.253"),
        ("9.0.0.1/1", "169.254.0.254"),
    ],
)
def test_a_host_without_a_gateway_gets_one_that_linux_accepts(ip, gateway):
    (host,) = addressed_hosts(scenario_with({"x": {"switch": "a", "ip": ip}}).network)
    assert str(gateway_of(host)) == gateway
