"""Hosts with their own addresses are ordinary Linux hosts. Each test has one network for all that it checks."""

import json
import re

import yaml

from bench.driver import Controller, Emulation

ANSWERED = " 0% packet loss"
HOSTS = {
    "web": {"switch": "a", "ip": "192.168.1.10/24", "gateway": "192.168.1.1", "mac": "02:00:00:00:01:0a"},
    "campus": {"switch": "b", "ip": "172.16.0.2/30", "behind": ["172.16.0.0/12"]},
    "uplink": {"switch": "c", "behind": ["0.0.0.0/0"]},
    "db": "a",
}
FIREWALL = {
    "groups": {"inside": ["192.168.1.0/24"]},
    "states": {"opened": {"kind": "set", "size": 80, "max_replicas": 1}},
    "policy": "if src in inside and dst not in inside:\n  opened.add(src, dst)\n"
    "elif dst in inside and src not in inside and (dst, src) not in opened:\n  drop()",
}


def topology(**changed):
    return {"links": [["a", "b"], ["b", "c"]], "hosts": HOSTS | changed}


def ping(host, address, flags="-W 10"):
    return f"{host} ping -n -c 1 {flags} {address}"


def test_hosts_have_their_addresses_and_follow_a_reload(switch_target, write_scenario):
    with Emulation(write_scenario(topology=topology(), **FIREWALL), "--target", switch_target) as network:

        def trace(ends):
            return " ".join(network.run(f"trace {ends}").splitlines())

        assert "default via 192.168.1.1 " in network.run("web ip route")
        assert "02:00:00:00:01:0a" in network.run("web ip link")
        assert "100% packet loss" in network.run(ping("campus", "web", "-W 0.3"))
        assert ANSWERED in network.run(ping("web", "campus"))
        assert ANSWERED in network.run(ping("campus", "web"))
        assert re.search("192.168.1.1 .* lladdr", network.run("web ip neighbour"))
        assert "sent to 172.16.0.2" in network.run("trace web campus")
        assert re.search("campus +sent from 172.21.0.9 to 192.168.1.10.*policy: drop", trace("172.21.0.9 web"))
        assert re.search("web +sent to 172.21.0.9.*campus +delivered", trace("web 172.21.0.9"))
        assert re.search("web +delivered", trace("172.21.0.9 web"))

        network.run("web ip link set web-eth0 down", "link web a up")
        assert ANSWERED in network.run(ping("web", "campus"))

        network.run("campus ip address add 172.20.0.5/32 dev lo", "uplink ip address add 198.51.100.7/32 dev lo")
        assert ANSWERED in network.run(ping("campus", "198.51.100.7", "-W 10 -I 172.20.0.5"))
        network.run("uplink ip address add 172.20.0.6/32 dev lo", ping("uplink", "db", "-W 0.3 -I 172.20.0.6"))
        assert network.status()["policy"]["unjudged"] == 1

        moved = {"switch": "a", "ip": "203.0.113.4/28", "mac": "02:00:00:00:00:44"}
        write_scenario(topology=topology(db=moved), flows=[{"src": "db", "dst": "uplink"}], **FIREWALL)
        network.run("reload")
        assert {host["name"]: host["ip"] for host in network.status()["hosts"]}["db"] == "203.0.113.4/28"
        assert "from 203.0.113.4" in network.run(ping("web", "db"))
        network.run("traffic start", "sh sleep 0.5", "traffic stop")
        traffic = network.status()["traffic"]
        assert traffic["delivered"] == traffic["sent"] > 0
        assert "warning" not in network.log


def test_a_host_whose_routes_alone_change_keeps_its_addresses(write_scenario):
    def write(**keys):
        return write_scenario(topology={"links": [["a", "b"]], "hosts": {"h1": "a", "h2": {"switch": "b", **keys}}})

    with Emulation(write(), "--target", "embedded") as network:
        network.run("h1 ip address add 10.0.0.77/8 dev h1-eth0")
        for keys, has_default_route in ({"behind": ["0.0.0.0/0"]}, True), ({}, False):
            write(**keys)
            network.run("reload")
            assert ("default" in network.run("h1 ip route")) == has_default_route
            assert "10.0.0.77" in network.run("h1 ip address")
        assert "warning" not in network.log


def test_hosts_that_someone_else_set_up_need_no_special_routes(switch_target, write_scenario, tmp_path):
    scenario = write_scenario(topology="line3", **FIREWALL)
    with Emulation(scenario, "--target", switch_target, "--no-controller") as network:
        listed = yaml.safe_load(network.switches_file.read_text())
        for switch, host, subnet in ("s1", "h1", "192.168.1"), ("s2", "h2", "172.16.5"):
            listed["switches"][switch]["hosts"][0]["ip"] = f"{subnet}.10"
            commands = f"address flush dev {host}-eth0", f"address add {subnet}.10/24 dev {host}-eth0"
            network.run(*(f"{host} ip {command}" for command in (*commands, f"route add default via {subnet}.1")))
        assert "unless the controller's switches file says otherwise, h1 is cut off" in network.log
        (tmp_path / "own.json").write_text(json.dumps(listed))
        with Controller(scenario, tmp_path / "own.json", "--drift", "off") as controller:
            controller.settle(3, 2)
            assert ANSWERED in network.run(ping("h1", "172.16.5.10"))
            assert "no flow can reach" not in controller.log
