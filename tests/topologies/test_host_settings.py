"""The addresses that other programs' network files give their hosts."""

import json

import networkx
import pytest

from p4replica.topologies.address_keys import address_keys_of
from p4replica.topologies.load import load_scenario

MAC = "08:00:00:00:01:11"
FULL = {"ip": "10.0.1.1/24", "mac": MAC, "gateway": "10.0.1.10"}
LINKS = [["h1", "s1"], ["s1", "h2"]]


def addresses(source):
    return {host.name: address_keys_of(host) for host in load_scenario(source).network.hosts}


def tutorial(h1):
    return {"hosts": {"h1": h1, "h2": {}}, "switches": {"s1": {}}, "links": LINKS}


def p4app(h1, links=LINKS):
    return {"p4_src": "a.p4", "topology": tutorial(h1) | {"links": links}}


def node_link(h1, **link):
    nodes = [{"id": "h1", "isHost": True, **h1}, {"id": "h2", "isHost": True}, {"id": "s1", "ip": "not a host's"}]
    return {"nodes": nodes, "links": [{"source": "h1", "target": "s1", **link}, {"source": "s1", "target": "h2"}]}


def clab(h1, link):
    nodes = {"h1": {"mgmt-ipv4": "172.20.20.2", **h1}, "h2": None, "s1": {"kind": "nokia_srlinux"}}
    return {"topology": {"nodes": nodes, "links": [link, {"endpoints": ["s1:e2", "h2:eth1"]}]}}


COMMANDS = ["route add default gw 10.0.1.10 dev eth0", "arp -i eth0 -s 10.0.1.10 08:00:00:00:01:00"]
EXEC = [
    "ip addr add 10.9.9.9/32 dev lo",
    "ip -6 addr add 2001:db8::1/64 dev eth1",
    f"ip link set dev eth1 address {MAC}",
    "sh -c 'ip addr add 10.0.1.1/24 dev eth1 && ip addr add 10.0.1.2/24 dev eth1'",
    "ip route add 10.5.0.0/16 via 10.0.1.5",
    "ip route replace default via 10.0.1.10",
]


@pytest.mark.parametrize(
    "document",
    [
        tutorial({"ip": "10.0.1.1/24", "mac": MAC, "commands": COMMANDS}),
        p4app({"ip": "10.0.1.1/24", "mac": MAC, "gw": "10.0.1.10"}),
        p4app({"gw": "10.0.1.10"}, [["s1", "h1", {"params2": {"ip": "10.0.1.1/24"}, "addr2": MAC}], LINKS[1]]),
        node_link({"ip": "10.0.1.1/24", "mac": MAC, "defaultRoute": "via 10.0.1.10"}),
        node_link({"gateway": "10.0.1.10"}, node1="s1", node2="h1", ip1="10.0.1.10/24", ip2="10.0.1.1/24", addr2=MAC),
        clab({"exec": EXEC}, {"endpoints": ["h1:eth1", "s1:e1"]}),
        clab({"exec": EXEC[2::3]}, {"endpoints": ["s1:e1", "h1:eth1"], "ipv4": ["10.0.1.10/24", "10.0.1.1/24"]}),
        clab(
            {"exec": EXEC[-1:]},
            {"endpoints": [{"node": "h1", "interface": "eth1", "mac": MAC, "ipv4": "10.0.1.1/24"}, {"node": "s1"}]},
        ),
    ],
)
def test_documents(write, document):
    assert addresses(write("network.json", json.dumps(document))) == {"h1": FULL, "h2": {}}


@pytest.mark.parametrize(
    "startup",
    [
        "# ip address add 10.7.7.7/8 dev eth0\nip address add 10.0.1.1/24 dev eth0\nip route add default via 10.0.1.10",
        "ifconfig lo 10.7.7.7\r\nifconfig eth0 10.0.1.1/24 up\r\nroute add default gw 10.0.1.10 dev eth0\r\n",
        "/sbin/ifconfig eth0 10.0.1.1 netmask 255.255.255.0 broadcast 10.0.1.255; ip r a 0.0.0.0/0 via 10.0.1.10",
    ],
)
def test_kathara(write, startup):
    write("h1.startup", startup)
    lab = write("lab.conf", f'h1[0]="A/{MAC}"\nh2[0]=B\ns1[0]=A\ns1[1]=B\n')
    assert addresses(lab) == {"h1": FULL, "h2": {}}


@pytest.mark.parametrize(
    ("startup", "warned"),
    [
        ("", False),
        ("\0", True),
        ("ip address add 10.0.1.1$N/24 dev eth0; ip route add default via 10.0.1.2${N}", False),
        ("ifconfig eth0 $IP netmask 255.255.255.0 broadcast 10.0.1.255", False),
    ],
)
def test_a_startup_file_that_gives_no_address_leaves_the_lab_as_it_is(write, caplog, startup, warned):
    write("h1.startup", startup)
    assert addresses(write("lab.conf", "h1[0]=A\nh2[0]=B\ns1[0]=A\ns1[1]=B\n")) == {"h1": {}, "h2": {}}
    assert ("so it gives h1 no addresses" in caplog.text) == warned


@pytest.mark.parametrize(
    ("base", "h1", "expected"),
    [
        ("10.0.0.0/8", {"ip": ""}, [{}, {}]),
        ("192.168.5.0/24", {}, [{"ip": "192.168.5.1/24"}, {"ip": "192.168.5.7/24"}]),
        (
            "10.0.0.0/8",
            {"ip": "10.0.0.2", "defaultRoute": "10.0.0.254"},
            [{"ip": "10.0.0.2/8", "gateway": "10.0.0.254"}, {"ip": "10.0.0.7/8"}],
        ),
    ],
)
def test_miniedit(base, h1, expected):
    drawing = {
        "application": {"ipBase": base},
        "hosts": [{"opts": {"hostname": "h1", "nodeNum": 1, **h1}}, {"opts": {"hostname": "h2", "nodeNum": 7}}],
        "switches": [{"opts": {"hostname": "s1"}}],
        "links": [{"src": a, "dest": b} for a, b in LINKS],
    }
    assert list(addresses(drawing).values()) == expected


def test_graphs(write):
    graph = networkx.Graph(LINKS)
    graph.add_node("h1", isHost=True, **FULL)
    graph.add_node("h2", isHost=True, behind="172.16.0.0/12, 0.0.0.0/0")
    dot = f"""graph {{ h1 [type=host, ip="10.0.1.1/24", mac="{MAC}", gateway="10.0.1.10"];
        h2 [type=host, behind="172.16.0.0/12 0.0.0.0/0"]; h1 -- s1 -- h2 }}"""
    gml = write("a.gml", "\n".join(networkx.generate_gml(graph)))
    graphml = write("a.graphml", "\n".join(networkx.generate_graphml(graph)))
    for source in graph, gml, graphml, write("a.dot", dot):
        assert addresses(source) == {"h1": FULL, "h2": {"behind": ["172.16.0.0/12", "0.0.0.0/0"]}}


def test_what_is_no_ipv4_address_is_passed_over(caplog):
    assert addresses(p4app({"ip": "auto", "mac": None, "defaultRoute": "dev h1-eth0"}))["h1"] == {}
    assert addresses(tutorial({"ip": "10.0.1.1/24", "gw": "10.0.1.1"}))["h1"] == {"ip": "10.0.1.1/24"}
    assert not caplog.text
    assert addresses(tutorial({"ip": "2001:db8::1/64"}))["h1"] == {}
    assert "hosts.h1.ip: leaving out '2001:db8::1/64'" in caplog.text


def test_a_bad_address_is_refused_with_its_place(write, refusal):
    assert "hosts.h1.ip: expected an IPv4 address" in refusal(tutorial({"ip": "10.0.1.256/24"}))
    assert "'h1' and 'h2' both have the address 10.0.0.2" in refusal(tutorial({"ip": "10.0.0.2"}))
    write("h1.startup", "\nip address add 10.0.1.1/42 dev eth0")
    assert "h1.startup, line 2: expected" in refusal(write("lab.conf", "h1[0]=A\ns1[0]=A\ns1[1]=B\n"))


def test_a_flow_export_goes_between_the_owners_of_its_addresses(write, refusal):
    network = node_link({"ip": "10.0.1.1/24", "behind": ["172.16.0.0/12"]})
    header = "src_ip,dst_ip,src_port,dst_port,protocol,bytes\n"
    (flow,) = load_scenario(network, traffic=write("a.csv", header + "10.0.0.2,172.16.3.4,5,443,TCP,900\n")).flows
    assert (flow.src_host, flow.dst_host, flow.demand) == ("h2", "h1", 900)
    unowned = write("b.csv", header + "10.0.0.2,192.0.2.1,5,443,TCP,900\n")
    assert "line 2, dst: no host owns the address 192.0.2.1" in refusal(network, traffic=unowned)
