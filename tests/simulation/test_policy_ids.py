"""A switch that is out of reach goes on sending packets with the id of the policy that it has."""

from bench.simulation.scripted import Scripted
from p4replica.p4.program import constant


def test_no_later_policy_takes_up_a_packet_of_a_switch_that_is_out_of_reach():
    """Every policy drops h1's packets. One that began under the first would pass if a later one took it."""
    states = {"known": {"kind": "set", "size": 80}}
    net = Scripted({"known": ("s2",)}, topology="line4", policy="if sport not in known:\n    drop()", states=states)
    ids = [net.deployment.policy_id]
    net.process.lose_reach(["s1"])
    net.clock.run(5)
    for port in range(100, 100 + constant("POLICY_IDS") - 2):
        net.reload(policy=f"if src == h1 or dport == {port}:\n    drop()\nknown.add(dport)")
        net.clock.run(1)
        assert not net.passes("h1", "h3")
        assert net.passes("h2", "h3", dport=2)
        ids.append(net.deployment.policy_id)
    assert len(set(ids)) == len(ids)
