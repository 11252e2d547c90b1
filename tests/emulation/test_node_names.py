"""In the Mininet CLI, every host and switch answers to the name that its file gives it."""

import pytest

from bench.driver import Emulation

HOSTS = ["h1", "h1-20", "db.main", "load-balancer", "print server", "Dorm#4", "1", "link"]
TYPED = ["h1", "h1-20", "db.main", "load-balancer", "'print server'", "Dorm#4", "1", '"link"']


@pytest.fixture(scope="module")
def network(can_emulate, tmp_path_factory):
    scenario = tmp_path_factory.mktemp("names") / "names.yaml"
    hosts = ", ".join(f"'{name}': {'edge-1' if number % 2 else 2}" for number, name in enumerate(HOSTS))
    scenario.write_text(f"topology: {{links: [[edge-1, 2]], hosts: {{{hosts}}}}}")
    with Emulation(str(scenario)) as network:
        yield network


def logged(network, *commands):
    before = len(network.log)
    network.run(*commands)
    return network.log[before:]


def test_a_command_runs_on_the_node_of_that_name(network):
    for number, name in enumerate(TYPED, 1):
        assert f" 10.0.0.{number}/8 " in network.run(f"{name} ip -4 -brief address  # a comment")
    assert network.run("edge-1 echo $0", "2 echo $0") == network.run("s1 echo $0", "s2 echo $0")


def test_a_hosts_name_stands_for_its_address(network):
    printed = network.run("h1 echo h1-20 db.main 'print server' Dorm#4 '1' 'link'")
    assert printed == "10.0.0.2 10.0.0.3 10.0.0.5 10.0.0.6 10.0.0.7 10.0.0.8\n"
    assert network.run("h1 sh -c 'echo h1 and db.main too'") == "10.0.0.1 and 10.0.0.3 too\n"
    assert " 0% packet loss" in network.run("h1-20 ping -c 1 -W 5 db.main")


def test_other_words_stay_as_typed(network):
    assert network.run("h1 echo 1 2 link edge-1 'db.main' db.mainly") == "1 2 link edge-1 db.main db.mainly\n"


@pytest.mark.parametrize("word", ["h1-21", "h1.x", "exit-gateway"])
def test_a_name_that_only_starts_like_another_runs_nothing(network, word):
    assert f"unknown command or node {word!r}" in logged(network, f"{word} echo ran")


def test_mininets_commands_take_the_names(network):
    network.run("link 'print server' 2 down")
    assert "h5 does not answer h2" in network.run("iperf h1-20 'print server'")
    network.run("link 'print server' 2 up")
    assert network.run("py net['db.main'].IP()") == "10.0.0.3\n"


def test_the_names_in_mininets_output_are_explained(network):
    assert "h1-20 is h2, db.main is h3" in network.log
    assert "h1-20 (h2)" in network.run("nodes")


def test_a_larger_mtu_is_explained(network):
    warning = logged(network, "h1-20 ip link set h2-eth0 mtu 9000")
    assert "its MTU is 9000, and the network carries packets of up to 1500 bytes" in warning
    assert "warning" not in logged(network, warning.partition("To go back: ")[2].strip())


def test_one_host_is_too_few_for_a_pair(can_emulate, write_scenario):
    with Emulation(write_scenario(topology={"links": [["a", "b"]], "hosts": {"solo": "a"}})) as network:
        for command in ("pingpair", "pingpairfull", "iperf"):
            assert "takes two hosts, and this network has 1" in logged(network, command)
