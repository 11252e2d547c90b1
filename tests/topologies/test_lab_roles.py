"""Which devices of a lab are hosts and switches, and which of its networks only manage it."""

import pytest

import p4replica
from p4replica.errors import InputError
from p4replica.topologies.load import load_scenario

NOS = {"kind": "ceos"}
ALPINE = {"kind": "linux", "image": "alpine"}
CORE = {"a": NOS, "b": NOS}


def containerlab(nodes, cables):
    """`cables` is a text such as "a-b b-c"."""
    ends = [cable.split("-") for cable in cables.split()]
    links = [{"endpoints": [f"{a}:eth{n}", f"{b}:eth{n}"]} for n, (a, b) in enumerate(ends, 1)]
    return {"topology": {"nodes": nodes, "links": links}}


@pytest.fixture
def kathara(write):
    def save(**devices):
        """Each device has a text with a letter for each of its domains, and then perhaps its image."""
        lines = []
        for name, text in devices.items():
            domains, _, image = text.partition(" ")
            lines += [f"{name}[{number}]={domain}" for number, domain in enumerate(domains)]
            lines += [f"{name}[image]={image}"] * bool(image)
        return write("lab.conf", "\n".join(lines))

    return save


def shape(source):
    network = load_scenario(source).network
    links = " ".join(f"{link.a}-{link.b}" for link in network.links)
    return links, " ".join(f"{host.name}@{host.switch}" for host in network.hosts)


@pytest.mark.parametrize(
    ("name", "node"),
    [("srv1", ALPINE), ("moe", ALPINE), ("client1", {"image": "frrouting/frr"}), ("webserver", {"image": "own"})],
)
def test_a_server_with_two_interfaces_is_a_host(caplog, name, node):
    assert shape(containerlab(CORE | {name: node}, f"a-b {name}-b {name}-a")) == ("a-b", f"{name}@b")
    assert f"taken for hosts: {name}" in caplog.text
    assert f"{name} stays on b and is not linked to a" in caplog.text


@pytest.mark.parametrize(
    ("name", "node"),
    [("r9", ALPINE), ("x", ALPINE | {"exec": ["sysctl -w net.ipv4.ip_forward=1"]}), ("x", {"image": "own"})],
)
def test_a_device_that_forwards_is_a_switch(caplog, name, node):
    assert shape(containerlab(CORE | {name: node}, f"a-b {name}-b {name}-a"))[0] == f"a-b {name}-b {name}-a"
    assert f"taken for switches: {name}" in caplog.text


@pytest.mark.parametrize(("names", "image"), [("r1 r2 r3", "alpine"), ("n1 n2 n3", "alpine"), ("x y z", "own")])
def test_a_router_with_one_interface_is_a_switch(names, image):
    a, b, c = names.split()
    lab = containerlab({name: {"image": image} for name in (a, b, c)}, f"{a}-{b} {b}-{c}")
    assert shape(lab) == (f"{a}-{b} {b}-{c}", f"h1@{a} h2@{b} h3@{c}")


def test_a_server_with_containers_behind_it_is_a_switch(kathara):
    assert shape(kathara(r1="AB", pc="A", server="BC", box="C")) == ("r1-server", "pc@r1 box@server")


def test_a_network_between_two_servers_makes_no_switch(kathara):
    assert shape(kathara(web="XA", db="XB", r1="AB")) == ("", "web@r1 db@r1")


def test_a_server_has_the_address_of_the_link_that_it_keeps(kathara, write):
    write("web.startup", "ip address add 192.0.2.1/24 dev eth0\nip address add 198.51.100.1/24 dev eth1\n")
    [host] = load_scenario(kathara(web="AB", r1="AL", r2="BL")).network.hosts
    assert (host.switch, str(host.ip)) == ("r1", "192.0.2.1/24")


@pytest.mark.parametrize("boss", [{"controller": "M"}, {"c": "M kathara/pox"}, {"brain": "M"}])
def test_a_controllers_network_carries_no_data(kathara, caplog, boss):
    switches = {"s1": "AKM kathara/sdn", "s2": "KLM kathara/sdn", "s3": "LBM kathara/sdn"}
    assert shape(kathara(pc1="A", pc2="B", **switches, **boss)) == ("s1-s2 s2-s3", "pc1@s1 pc2@s3")
    assert f"leaving out the management network, which carries no data: M, {next(iter(boss))}" in caplog.text


@pytest.mark.parametrize(
    ("extra", "cables"),
    [
        ({"onos": ALPINE}, "onos-a onos-b"),
        ({"onos": ALPINE, "br0": {"kind": "bridge"}}, "onos-br0 br0-a br0-b"),
        ({"oob": NOS}, "oob-a oob-b oob-pc1"),
    ],
)
def test_management_in_containerlab(extra, cables):
    lab = containerlab(CORE | {"pc1": ALPINE, "pc2": ALPINE} | extra, f"{cables} a-b pc1-a pc2-b")
    assert shape(lab) == ("a-b", "pc1@a pc2@b")


def test_other_shared_networks_carry_data(kathara):
    assert shape(kathara(r1="LM", r2="LM", pc="M")) == ("r1-r2 M-r1 M-r2", "pc@M")
    assert shape(kathara(r1="LM", r2="LA", controller="M", pc="A")) == ("r1-r2", "controller@r1 pc@r2")


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        (containerlab(CORE | {"pc": ALPINE}, "a-b pc-a"), "only the host pc, and a flow takes two"),
        (containerlab({"a": NOS, "pc": ALPINE}, "pc-a"), "only the host pc, and a flow takes two"),
        (containerlab(CORE, ""), "no link joins it to b"),
    ],
)
def test_several_devices_without_a_flow_are_not_planned(source, cause):
    with pytest.raises(InputError, match=f"there is no traffic, because .*{cause}"):
        p4replica.plan(source)
    assert p4replica.load(source).flows == ()


def test_a_lone_switch_is_still_planned():
    assert p4replica.plan("manhattan1").scenario.flows == ()


def test_a_kathara_host_keeps_its_lowest_interface(kathara, write):
    write("web.startup", "ip address add 192.0.2.1/24 dev eth0\nip address add 198.51.100.1/24 dev eth1\n")
    [host] = load_scenario(kathara(r1="AL", r2="BL", web="BA")).network.hosts
    assert (host.switch, str(host.ip)) == ("r2", "192.0.2.1/24")


def test_a_gateway_is_no_host(kathara):
    assert shape(kathara(r1="AB", web_gw="BC", r2="CD", pc1="A", pc2="D")) == ("r1-web_gw web_gw-r2", "pc1@r1 pc2@r2")


def test_the_warning_says_how_to_correct_a_role(kathara, caplog):
    assert shape(kathara(ann="A own", mid="AB own", bob="B own"))[0] == "ann-mid mid-bob"
    assert "to correct that, name a host like pc1 and a switch like sw1" in caplog.text
    assert shape(kathara(pc1="A own", mid="AB own", sw1="B own")) == ("mid-sw1", "pc1@mid")


def test_servers_that_are_the_whole_network_forward():
    lab = containerlab({name: {"image": "frr"} for name in ("srv1", "srv2", "srv3")}, "srv1-srv2 srv2-srv3 srv3-srv1")
    assert shape(lab) == ("srv1-srv2 srv2-srv3 srv3-srv1", "h1@srv1 h2@srv2 h3@srv3")


def test_an_image_that_a_host_has_too_makes_no_router(kathara):
    assert shape(kathara(pc="A own", mid="AB own", bob="B own")) == ("", "pc@mid bob@mid")


def test_a_cable_between_two_hosts_is_not_dropped_in_silence(caplog):
    lab = containerlab(CORE | {"h1": ALPINE, "h2": ALPINE}, "a-b h1-a h2-b h1-h2")
    assert shape(lab) == ("a-b", "h1@a h2@b")
    assert "leaving out the links that join only hosts: h1 - h2" in caplog.text
