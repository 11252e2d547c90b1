"""Keys last between one window and two, however late sync is and whatever clocks and reloads do."""

import pytest

from bench.simulation.process import Process
from bench.simulation.scripted import Scripted
from p4replica.controller.core.io.messages import Request
from p4replica.controller.core.migration.window_clocks import ONE_WINDOW, clock_in

KINDS = pytest.mark.parametrize("kind", ["set", "counts"])
SCHEMES = pytest.mark.parametrize("scheme", ["mesh", "tree"])

KNOCK, ENTER = 7000, 22
KNOCKING = {
    "set": f"if dport == {KNOCK}:\n    known.add(sport)\nelif sport not in known:\n    drop()",
    "counts": f"if dport == {KNOCK}:\n    known[sport] += 1\nelif known[sport] < 1:\n    drop()",
}


def known(kind, **keys):
    return {"known": {"kind": kind, "size": 80 if kind == "set" else 3, "max_replicas": 4, **keys}}


def knocking(kind, replicas, topology="line4", **keys):
    """A packet is let in only if one with its source port has knocked."""
    return Scripted({"known": replicas}, topology=topology, policy=KNOCKING[kind], states=known(kind, **keys))


def limiting(replicas, most, topology="line4", **keys):
    """A packet is dropped if its port has had too many."""
    policy = f"sent[dport] += 1\nif sent[dport] > {most}:\n    drop()"
    states = {"sent": {"kind": "counts", "size": 3, "max_replicas": 4, **keys}}
    return Scripted({"sent": replicas}, topology=topology, policy=policy, states=states)


def stream(net, seconds, per_second, *pairs):
    """Send steadily between each pair of hosts, and return the packets' numbers."""
    numbers = []
    for _ in range(round(seconds * per_second)):
        numbers += [net.send(*pair) for pair in pairs]
        net.clock.run(1 / per_second)
    return numbers


def dropped(net, numbers):
    net.clock.run(0.1)
    return len(set(numbers) - net.arrived)


@SCHEMES
def test_the_history_of_a_replica_that_hung_is_not_counted_as_new(scheme):
    """One big switch would never read over 80."""
    net = limiting(("s1",), most=80, topology="ring4", window=1, scheme=scheme)
    stream(net, 14, 40, ("h3", "h4"))
    net.network.nodes["s1"].gate.held = True
    stream(net, 5, 40, ("h3", "h4"))
    assert "s1" not in net.deployment.plan.replicas["sent"]
    net.network.nodes["s1"].gate.release()
    after = stream(net, 3, 40, ("h3", "h4"))
    assert net.deployment.plan.replicas["sent"] == ("s1",)
    assert dropped(net, after) == 0


@SCHEMES
def test_a_round_of_many_windows_drops_no_lawful_packet(scheme):
    """One big switch would never read over 40."""
    net = limiting(("s1", "s4"), most=40, window=1, sync_rate=0.01, scheme=scheme)
    assert dropped(net, stream(net, 20, 10, ("h1", "h2"), ("h4", "h3"))) == 0


@SCHEMES
def test_a_partition_heals_with_the_exact_sum_of_the_last_window(scheme):
    net = limiting(("s1", "s4"), most=1000, window=5, sync_rate=1, scheme=scheme)
    net.network.cut = {frozenset(("s2", "s3"))}
    stream(net, 2, 50, ("h1", "h2"), ("h4", "h3"))
    net.clock.run(10)
    stream(net, 0.1, 30, ("h1", "h2"))
    stream(net, 0.1, 40, ("h4", "h3"))
    net.network.cut = set()
    net.clock.run(3)
    assert net.readings("sent", 1) == {"s1": 7, "s4": 7}


@KINDS
@pytest.mark.parametrize("longer", [{"window": 600}, {}], ids=["600 s", "no window"])
def test_a_longer_window_revives_no_key(kind, longer):
    net = knocking(kind, ("s1",), window=1)
    net.passes("h1", "h2", 5, KNOCK)
    net.clock.run(3)
    assert not net.passes("h1", "h2", 5, ENTER)
    net.reload(states=known(kind, **longer))
    net.clock.run(1)
    assert not net.passes("h1", "h2", 5, ENTER)


@KINDS
@SCHEMES
def test_a_longer_window_revives_no_key_that_nothing_has_looked_at(kind, scheme):
    net = knocking(kind, ("s1", "s4"), window=1, scheme=scheme)
    net.passes("h1", "h2", 5, KNOCK)
    net.clock.run(2.1)
    net.reload(states=known(kind, window=600, scheme=scheme))
    net.clock.run(2)
    assert net.readings("known", 5) == {"s1": 0, "s4": 0}


@KINDS
@pytest.mark.parametrize(("before", "after"), [(2, 10), (10, 2)])
def test_a_live_key_lasts_until_it_is_a_new_window_old_and_at_most_two_from_the_reload(kind, before, after):
    net = knocking(kind, ("s1", "s4"), window=before)
    net.passes("h1", "h2", 5, KNOCK)
    net.clock.run(1.5)
    net.reload(states=known(kind, window=after))
    net.clock.run(after - 1.55)
    assert net.readings("known", 5) == {"s1": 1, "s4": 1}
    net.clock.run(after + 1.7)
    assert net.readings("known", 5) == {"s1": 0, "s4": 0}


@KINDS
@SCHEMES
def test_a_step_of_one_switchs_clock_makes_no_replica_forget(kind, scheme):
    net = knocking(kind, ("s1", "s4"), window=60, scheme=scheme)
    net.passes("h1", "h2", 5, KNOCK)
    net.clock.run(2)
    net.network.nodes["s4"].clock_offset += 130
    net.passes("h4", "h3", 6, KNOCK)
    net.clock.run(2)
    assert net.readings("known", 5) == net.readings("known", 6) == {"s1": 1, "s4": 1}


@KINDS
@SCHEMES
def test_a_switch_whose_clock_was_put_right_hears_its_peers(kind, scheme):
    net = knocking(kind, ("s1", "s4"), window=10, scheme=scheme)
    net.network.nodes["s4"].clock_offset += 130
    net.clock.run(1)
    net.network.nodes["s4"].clock_offset -= 130
    net.clock.run(30)
    for key in range(5):
        net.passes("h2", "h1", key, KNOCK)
        net.clock.run(2)
        assert net.passes("h3", "h4", key, ENTER)


@KINDS
@pytest.mark.parametrize("step", [180, -180])
def test_a_step_of_the_controllers_clock_loses_no_key_of_a_replica_that_was_away(kind, step):
    net = knocking(kind, ("s2",), topology="ring4", window=60)
    net.passes("h1", "h3", 5, KNOCK)
    net.clock.step = step
    net.process.lose_reach(["s2"])
    net.clock.run(5)
    assert net.passes("h4", "h3", 6, KNOCK)
    net.process.lose_reach([])
    net.clock.run(3)
    assert net.readings("known", 5) == net.readings("known", 6) == {"s2": 1}


def test_the_new_replicas_of_a_large_state_end_their_windows_together_with_the_running_one():
    net = knocking("counts", ("s1",), size=300, window=0.5, sync_rate=5)
    for replicas in ("s1", "s2"), ("s1", "s2", "s3", "s4"):
        net.move(known=replicas)
        net.clock.run(2)
    net.passes("h1", "h2", 5, KNOCK)
    net.clock.run(0.4)
    assert list(net.readings("known", 5).values()) == [1, 1, 1, 1]
    while all(net.readings("known", 5).values()):
        net.clock.run(0.002)
    # What is left is a request's way to a switch and back.
    net.clock.run(0.008)
    assert list(net.readings("known", 5).values()) == [0, 0, 0, 0]


def test_a_late_first_probe_ages_no_key():
    net = knocking("set", ("s1",), window=4)
    time = net.network.nodes["s1"].program.registers["window_time"]
    before = time[0] % 2**64 / 1e6 - net.clock.now
    old = net.process.controller
    net.process.kill()
    new = Process(net.network, old.intent.plan, old.settings, lambda _: None)
    while "s1" not in new.controller.fleet.joined:
        net.clock.run(0.001)
    net.network.nodes["s1"].gate.held = True
    net.clock.run(2)
    net.network.nodes["s1"].gate.release()
    net.clock.run(3)
    assert time[0] % 2**64 / 1e6 - net.clock.now - before == pytest.approx(0, abs=0.25)


@pytest.mark.parametrize("hang_seconds", [0.85, 0.95])
def test_a_plan_change_just_after_a_hang_leaves_the_windows_in_step(hang_seconds):
    """The switch that has woken is behind until its next probe. Set by that time, it would then be ahead for good."""
    states = {"seen": {"kind": "set", "size": 80, "window": 2, "max_replicas": 3}}
    net = Scripted({"seen": ("s1", "s2")}, topology="ring4", policy="seen.add(sport)", states=states)
    gate = net.network.nodes["s2"].gate
    gate.held = True
    net.clock.run(hang_seconds - 0.1)
    net.move(seen=("s1", "s2", "s3"))
    net.clock.run(0.1)
    gate.release()
    net.clock.run(3)
    seconds = []
    for switch in "s1", "s2", "s3":
        request = Request("OP_READ_WINDOWS", net.deployment.slots["seen"][switch])
        (answer,) = net.network.nodes[switch].program.ask([request])
        seconds.append(2 * clock_in(answer, 0, 0).numbering.position / ONE_WINDOW)
    assert max(seconds) - min(seconds) < 0.01
