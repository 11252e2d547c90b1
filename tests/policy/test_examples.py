"""`emulate` shows what each example claims. Bounds are in packets, which a busy machine does not stretch."""

import subprocess

import pytest

from bench.driver import COMMAND
from p4replica.controller.runtime.frames import udp_payload_size

# What a second replica may let through before it hears of the first: half a second of an example's traffic.
STALE = 40


@pytest.fixture
def run(measure, switch_target, examples):
    def run(name):
        document = measure(examples / "policies" / f"{name}.yaml", "--target", switch_target, "--duration", 3)
        policy, frames = document["policy"], document["frames"]
        assert (policy["judged"], policy["packets"], policy["unjudged"]) == (frames["sent"], frames["sent"], 0)
        sent, delivered = ([flow[key] for flow in document["flows"]] for key in ("sent", "delivered"))
        assert policy["wrongly_delivered"] - policy["wrongly_dropped"] == sum(delivered) - sum(policy["due"])
        assert all(sent)
        return sent, delivered, policy

    return run


def alarmed(policy):
    """The hosts of each alarm that came, and was due."""
    assert all(alarm["late"] == pytest.approx(alarm["raised"] - alarm["due"], abs=1e-3) for alarm in policy["alarms"])
    return sorted((alarm["source"], alarm["destination"]) for alarm in policy["alarms"])


def test_firewall(run):
    sent, delivered, policy = run("firewall")
    assert delivered == policy["due"] == [*sent[:4], 0]
    assert policy["different"] == 0


def test_port_knocking(run):
    sent, delivered, policy = run("port-knocking")
    assert delivered == policy["due"] == [*sent[:6], 0]


def test_connection_tracking(run):
    sent, delivered, policy = run("connection-tracking")
    assert delivered == policy["due"] == [*sent[:2], 0, 0]


def test_dns_amplification(run):
    sent, delivered, policy = run("dns-amplification")
    assert delivered == policy["due"] == [*sent[:2], 0]


def test_super_spreader(run):
    sent, delivered, policy = run("super-spreader")
    assert sum(policy["due"][:2]) == 20 <= sum(delivered[:2]) <= 20 + STALE / 4
    assert delivered[2:] == sent[2:]
    assert alarmed(policy) == [("h1", "h13"), ("h1", "h4")]


def test_syn_flood(run):
    sent, delivered, policy = run("syn-flood")
    # The connection that is open has sent one of the 100 SYNs.
    assert sum(policy["due"][:2]) == 99 <= sum(delivered[:2]) <= 99 + STALE
    assert delivered[2:] == sent[2:]
    assert alarmed(policy) == [("h1", "h11"), ("h16", "h11")]


def test_udp_flood(run):
    sent, delivered, policy = run("udp-flood")
    assert sum(policy["due"][:2]) == 150 <= sum(delivered[:2]) <= 150 + STALE
    assert delivered[2:] == sent[2:]
    assert alarmed(policy) == [("h6", "h1"), ("h6", "h16")]
    assert policy["different"] == policy["wrongly_delivered"] == sum(delivered[:2]) - 150


def test_byte_quota(run):
    sent, delivered, policy = run("byte-quota")
    length = 20 + 8 + udp_payload_size()
    assert 50_000 <= sum(policy["due"][:2]) * length < 50_000 + length
    assert 0 <= sum(delivered[:2]) - sum(policy["due"][:2]) <= STALE
    assert delivered[2] == sent[2]


def test_ban_list(run):
    sent, delivered, policy = run("ban-list")
    assert delivered == policy["due"] == [5, 0, sent[2]]
    assert alarmed(policy) == [("h1", "h16")]


def test_slowloris(run):
    sent, delivered, policy = run("slowloris")
    assert delivered == policy["due"] == [20, *sent[1:]]
    assert alarmed(policy) == [("h1", "h16")]


def test_guard(run):
    sent, delivered, policy = run("guard")
    assert 3 * 20 <= delivered[0] <= 4 * 20 < sent[0]
    assert delivered[1:] == [*sent[1:3], 0, sent[4]]
    assert alarmed(policy) == [("h13", "h14")]


def test_without_sync_the_report_shows_what_that_cost(measure, can_emulate, write_scenario):
    policy = "sent[src] += 1\nif sent[src] > 30:\n  alarm()\n  drop()"
    flows = [{"src": "h2", "dst": dst} for dst in ("h1", "h3")]
    scenario = write_scenario(topology="line3", states={"sent": {"kind": "counts"}}, policy=policy, flows=flows)
    found = measure(scenario, "--place", "sent=s1,s3", "--fault", "stop-sync", "--duration", 1, status=1)["policy"]
    assert [found[key] for key in ("packets", "different", "wrongly_delivered", "dropped")] == [40, 10, 10, 0]
    assert [(alarm["line"], alarm["raised"], alarm["late"]) for alarm in found["alarms"]] == [(3, None, None)] * 2


def test_a_policy_without_states_runs_from_a_saved_plan_and_its_text_stays_text(can_emulate, write_scenario, tmp_path):
    long = "if proto == icmp or dport in (" + ", ".join(map(str, range(1, 30))) + "):  # [bold]:smile:"
    flows = [{"src": "h1", "dst": "h2", **keys} for keys in ({"proto": "icmp"}, {"proto": 47}, {"pattern": "scan"})]
    scenario, plan = write_scenario(topology="line2", policy=f"{long}\n\tdrop()", flows=flows), tmp_path / "plan.json"
    subprocess.run([*COMMAND, "plan", scenario, "--out", plan], check=True, capture_output=True)
    scenario.unlink()
    command = [*COMMAND, "emulate", "--plan", plan, "--duration", "0.5", "--unit-rate", "80"]
    lines = subprocess.run(command, check=True, capture_output=True, text=True).stdout.splitlines()
    first = lines.index("packets  line")
    assert lines[first + 1].startswith("     69     1  if proto == icmp")
    last = lines.index("     69     2      drop()")
    assert [line[:23] for line in lines[first + 2 : last]] == [" " * 23] * (last - first - 2) != []
    assert " ".join(line[15:].strip() for line in lines[first + 1 : last]) == long
    assert [line.split()[-3:] for line in lines[last + 4 : last + 7]] == [["40", n, n] for n in ("0", "40", "11")]
    assert "All 120 packets got the verdict of one big switch" in lines
