"""What users type at the Mininet CLI by accident or by habit. Each target has one network for all of these."""

import os
import re
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import pytest

from bench.driver import COMMAND, Emulation, targets, wait_for
from p4replica.emulation.sandbox.requirements import PROGRAMS, find

ANSWERED = " 0% packet loss"
PING = "h1 ping -c 1 -W 2 h2"
TBF = "root tbf rate 5mbit burst 32kbit latency 50ms"


@pytest.fixture(scope="module", params=["embedded", "bmv2"])
def network(request, can_emulate):
    if request.param not in targets():
        pytest.skip("BMv2's simple_switch_grpc is not on PATH")
    with Emulation("line3", "--target", request.param, "--place", "count=s1") as network:
        yield network


def logged(network, *commands):
    before = len(network.log)
    network.run(*commands)
    return network.log[before:]


@pytest.mark.parametrize(
    ("command", "shown"),
    [
        (r"h1 printf 'caf\351 \377\376 \303\251\n'", "caf\\xe9 \\xff\\xfe é\n"),
        (r"s1 printf '\303'; echo", "\\xc3\n"),
        (r"h1 printf 'a\177b\n'; sleep 0.2; echo c", "a\\x7fb\nc\n"),
        (r"h1 printf 'a\001b\n'", "a\x01b\n"),
        ("h1 env > /dev/tty; echo last", "\nlast\n"),
        ("h1 cat; echo no input", "no input\n"),
        ("h1 echo 'unclosed", "matching `''\n"),
    ],
)
def test_no_output_and_no_unfinished_command_upsets_a_shell(network, command, shown):
    assert network.run(command).endswith(shown)
    assert network.run("h1 echo next", "s1 echo next") == "next\nnext\n"


def test_a_line_too_long_for_a_terminal_is_refused(network):
    assert "put it in a file" in logged(network, "h1 echo " + "x" * 5000)


@pytest.mark.parametrize(
    "command", ["h1 exit", "h1 exec true", "h1 kill -9 $$", "h1 kill -STOP $$", "s1 exit 3", "py h1.cmd('exit')"]
)
def test_a_shell_that_ends_is_followed_by_another(network, command):
    assert "has ended" in network.run(command)
    assert network.run("h1 echo $((6 * 7))") == "42\n"
    assert ANSWERED in network.run(PING)


def test_a_shell_keeps_its_variables_and_jobs(network):
    assert network.run("h1 word=kept", "h1 sleep 60 &", "h1 echo $word") == "kept\n"
    assert network.run("h1 cat /proc/$!/comm; kill $!; wait") == "sleep\n"


def test_ctrl_c_ends_the_command_and_not_the_shell(network):
    network.run("h1 word=kept", "py h1.sendCmd('sleep 600')", "sh sleep 0.3", "py h1.sendInt()", "py h1.waitOutput()")
    assert network.run("h1 echo $word") == "kept\n"


@pytest.mark.parametrize(
    "commands",
    [
        ["h1 ip neigh flush nud all dev h1-eth0"],
        ["h1 ifconfig h1-eth0 down", "h1 ifconfig h1-eth0 up"],
        ["h2 ip link set h2-eth0 down", "link h2 s2 up"],
    ],
)
def test_a_host_comes_back_with_its_interface(network, commands):
    assert "warning" not in logged(network, *commands)
    assert " 1 received" in network.run("h1 ping -c 1 -i 0.5 -w 5 h2")


@pytest.mark.parametrize(
    ("command", "said"),
    [
        ("h1 ifconfig h1-eth0 10.0.0.77 netmask 255.0.0.0", "10.0.0.77, and the plan routes by 10.0.0.1"),
        ("py h1.setIP('192.0.2.1/24')", "192.0.2.1, and the plan routes by 10.0.0.1"),
        ("h1 ip address flush dev h1-eth0", "no IP address"),
        ("h1 ip route flush dev h1-eth0", "no route"),
        ("py h1.setMAC('02:00:00:00:00:77')", "02:00:00:00:00:77, and its switch delivers to 00:00:00:00:00:01"),
    ],
)
def test_a_changed_address_is_explained_once_with_the_way_back(network, command, said):
    warning = logged(network, command, "nodes")
    assert warning.count(said) == 1
    assert "warning" not in logged(network, re.search(r"To go back: (.*)", warning)[1])
    assert ANSWERED in network.run(PING)


def test_scapy_sends_from_the_hosts_address_and_is_answered(network):
    program = "p = IP(dst='10.0.0.3') / ICMP(); print(p.src, sr1(p, timeout=20, verbose=0) is not None)"
    assert network.run(f'h1 {sys.executable} -c "from scapy.all import ICMP, IP, sr1; {program}"') == "10.0.0.1 True\n"


def test_links_shows_what_is_down(network):
    assert "s2-eth3<->s3-eth2 (DOWN DOWN)" in network.run("link s2 s3 down", "link s2 s3 down", "links")
    assert "h3-eth0<->s3-eth1 (DOWN OK)" in network.run("link s2 s3 up", "h3 ifconfig h3-eth0 down", "links")
    assert "s2-eth3<->s3-eth2 (OK STOPPED)" in network.run("link h3 s3 up", "switch s3 stop", "links")
    assert network.run("switch s3 start", "links").count("(OK OK)") == 5
    network.settle(3, 2)


@pytest.mark.parametrize(
    "settings",
    [
        [f"qdisc add dev h1-eth0 {TBF}"],
        ["qdisc add dev h1-eth0 clsact"],
        ["qdisc add dev h1-eth0 clsact", "filter add dev h1-eth0 egress pref 1 u32 match ip dport 9 0xffff"],
        ["qdisc add dev h1-eth0 ingress"],
    ],
    ids=["root", "clsact", "filter", "ingress"],
)
def test_link_down_leaves_the_users_own_tc_settings(network, settings):
    show = "h1 tc qdisc show dev h1-eth0 | sed 's/noqueue [0-9]*:/noqueue/'; tc filter show dev h1-eth0 egress"
    assert network.run(*(f"h1 tc {line}" for line in settings)) == ""
    before, counted = network.run(show), network.status()["states"]
    assert "100% packet loss" in network.run("link h1 s1 down", "h1 ping -c 1 -W 0.3 h2")
    assert network.status()["states"] == counted
    assert network.run("link h1 s1 up", show) == before
    assert ANSWERED in network.run(PING)
    network.run("h1 for kind in root clsact ingress; do tc qdisc del dev h1-eth0 $kind; done")


def test_iperf_to_a_host_out_of_reach_says_so(network):
    network.run("link h3 s3 down")
    assert "h3 does not answer" in network.run("iperf h1 h3")
    assert "h3 does not answer" in network.run("py net.iperf([h1, h3], 'UDP', seconds=0.2)")
    assert network.run("link h3 s3 up", "sh cat /proc/[0-9]*/comm | grep -c iperf") == "0\n"


@pytest.mark.parametrize(
    "call",
    [
        "net.addHost('h9')",
        "net.addSwitch('s9')",
        "net.addLink(s1, s3)",
        "net.addNAT()",
        "net.delHost(h1)",
        "net.delLinkBetween(s1, s2)",
        "s1.attach('s1-eth4')",
    ],
)
def test_the_network_is_changed_in_the_scenario(network, call):
    before = network.run("net")
    assert "come from the scenario" in network.run(f"py {call}")
    assert network.run("net") == before


def test_a_failure_in_a_command_of_mininets_own_ends_nothing(network):
    assert "unknown node 'nowhere'" in logged(network, "x nowhere")
    assert network.run("py net.get('nowhere')") == "unknown node 'nowhere'\n"
    assert "error: ValueError" in logged(network, "sh echo \0")
    assert ANSWERED in network.run(PING)


def test_a_missing_program_is_named_with_its_package(can_emulate, tmp_path):
    for program in (*PROGRAMS, "env", "grep", "which"):
        (tmp_path / program).symlink_to(find(program))
    if any(Path(folder, "ping").exists() for folder in ("/sbin", "/usr/sbin")):
        pytest.skip("ping is in a folder that is always searched")
    done = subprocess.run(
        [*COMMAND, "emulate", "line2", "--cli"],
        input=b"pingall\npingpairfull\niperf\nxterm h1\nh1 echo caf\xe9\n",
        env={**os.environ, "PATH": str(tmp_path), "PYTHONIOENCODING": "utf-8:strict"},
        capture_output=True,
    )
    packages = re.findall(rb"--no-install-recommends (\S+)", done.stderr)
    assert packages == [b"iputils-ping", b"iputils-ping", b"iperf", b"xterm"]
    assert b"\ncaf\\xe9\r\n" in done.stdout


def test_at_a_terminal_a_pasted_line_reaches_the_command_that_reads_it(can_emulate, tmp_path):
    ours, theirs = os.openpty()
    os.set_blocking(ours, False)
    screen = bytearray()

    def look():
        with suppress(BlockingIOError):
            screen.extend(os.read(ours, 4096))
        return screen

    terminal = {"stdin": theirs, "stdout": theirs, "stderr": theirs, "env": {**os.environ, "HOME": str(tmp_path)}}
    with subprocess.Popen([*COMMAND, "emulate", "line2", "--cli"], **terminal) as process:
        try:
            for awaited, keys in (
                (b"mininet>", b"h1 echo $((6 * 7)); read x; echo got $x\n"),
                (b"42\r", b"caf\xe9 ok\n"),
            ):
                wait_for(look, lambda seen, awaited=awaited: awaited in seen)
                os.write(ours, keys)
            assert b"got caf\\xe9" in wait_for(look, lambda seen: seen.count(b"mininet>") > 1)
        finally:
            process.terminate()
            os.close(ours)
            os.close(theirs)
