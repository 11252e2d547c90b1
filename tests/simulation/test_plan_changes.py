"""A plan change touches only what it must, waits no longer than it must, and leaves nothing behind."""

import pytest

from bench.simulation.scripted import Scripted
from p4replica.controller.core.io.environment import Update
from p4replica.controller.core.migration.sync_schedule import HEARTBEAT
from p4replica.controller.core.tables.move_rules import MOVE_TABLES
from p4replica.controller.core.tables.rules import STAMP, Action
from p4replica.controller.observation import read_states
from p4replica.p4.program import constant

SCHEMES = pytest.mark.parametrize("scheme", ["mesh", "tree"])
KINDS = pytest.mark.parametrize("kind", ["counter", "counts", "set"])
WRITES = {"counter": "{}.apply()", "counts": "{}[sport] += 1", "set": "{}.add(sport)"}


def document(kind, names, **keys):
    size = {} if kind == "counter" else {"size": 3}
    states = {name: {"kind": kind, "max_replicas": 4, "sync_rate": 1, **size, **keys} for name in names}
    return {"states": states, "policy": "\n".join(map(WRITES[kind].format, names))}


def ring(place, kind="counter", **keys):
    return Scripted(place, topology="ring4", **document(kind, place, **keys))


def complete(net):
    """Wait for the change that has been begun, and return the seconds that it took."""
    controller = net.process.controller
    before = controller.deployment
    start = net.clock.now
    while controller.deployment is before or controller.trouble:
        assert net.clock.now < start + 10
        net.clock.run(0.01)
    return net.clock.now - start


def move(net, **place):
    net.move(**place)
    return complete(net)


def watch_writes(net):
    """Return a set that gets the name of each state whose registers the controller writes from now on."""
    slots = net.deployment.slots
    written = set()

    def watch(switch, channel):
        def request(request, *others):
            if "READ" not in request.op:
                written.update(state for state in slots if slots[state][switch] == request.slot)
            type(channel).request(channel, request, *others)

        channel.request = request

    for switch, channel in net.process.channels.items():
        watch(switch, channel)
    return written


def rules(net, switch):
    return net.network.nodes[switch].program.rules


def values(net):
    return read_states(net.deployment, lambda switch, requests: net.network.nodes[switch].program.ask(requests)).values


@SCHEMES
@pytest.mark.parametrize("kind", ["counter", "counts"])
def test_the_states_that_stay_are_left_alone(kind, scheme):
    net = ring(dict.fromkeys("abc", ("s1", "s2")), kind, scheme=scheme)
    written = watch_writes(net)
    move(net, b=("s3", "s4"))
    assert written == {"b"}


@pytest.mark.parametrize(("scheme", "handed_over"), [("mesh", set()), ("tree", {"a"})])
def test_a_cut_link_gives_new_registers_only_to_a_tree_whose_edges_change(scheme, handed_over):
    net = ring({"a": ("s1", "s2", "s3", "s4")}, scheme=scheme)
    written = watch_writes(net)
    net.network.cut = {frozenset(net.deployment.plan.sync[0].path[:2])}
    complete(net)
    assert written == handed_over


@pytest.mark.parametrize(
    ("kind", "replicas", "handed_over"),
    [("set", ("s1", "s3"), {"a"}), ("set", ("s1",), set()), ("counts", ("s1", "s3"), set())],
)
def test_new_flows_make_only_the_replicas_of_a_set_catch_up(kind, replicas, handed_over):
    """A reply may then meet another replica than its request did."""
    net = ring({"a": replicas}, kind)
    written = watch_writes(net)
    net.reload(flows=[{"src": "h2", "dst": "h4"}])
    complete(net)
    assert written == handed_over


def test_a_change_that_routes_around_a_cut_link_does_not_wait_for_that():
    net = ring({"a": ("s1", "s3")}, "set")
    written = watch_writes(net)
    flows = net.deployment.plan.flows
    net.network.cut = {frozenset(("s1", "s2"))}
    complete(net)
    assert net.deployment.plan.flows != flows
    assert written == set()


@SCHEMES
@KINDS
def test_a_replica_that_has_moved_has_its_value_and_leaves_nothing_behind(kind, scheme):
    net = ring({"a": ("s1",)}, kind, scheme=scheme)
    for port, switch in enumerate(("s2", "s3", "s4")):
        assert net.passes("h1", "h3", port)
        move(net, a=(switch,))
    switches = net.process.controller.fleet.joined
    holders = [name for name in switches if any(entry.holds for entry in switches[name].slot_map.entries.values())]
    assert holders == ["s4"]
    assert [match for name in switches for match in rules(net, name) if match.table in MOVE_TABLES] == []
    assert values(net) == {"a": {"s4": 3}}


def test_the_drain_ends_with_the_last_packet_or_else_after_four_tenths_of_a_second():
    net = ring({"a": ("s1",)})
    assert net.passes("h1", "h3")
    without_loss = move(net, a=("s2",))
    net.network.cut = set(map(frozenset, net.network.layout.ports))
    assert not net.passes("h1", "h3")
    net.network.cut = set()
    with_loss = move(net, a=("s1",))
    assert without_loss < 0.3
    assert with_loss - without_loss == pytest.approx(0.4, abs=0.08)


def test_versions_begin_at_one_and_go_round_without_zero():
    net = ring({"a": ("s1",)})
    assert net.deployment.version == 1
    last = constant("VERSIONS") - 1
    for name, node in net.network.nodes.items():
        node.program.apply(Update("MODIFY", STAMP, Action("stamp", {"version": last - 1, "scenario": 0})))
        net.process.controller.fleet.joined[name].forget()
    versions = []
    for switch in "s2", "s3", "s4":
        move(net, a=(switch,))
        versions.append(net.deployment.version)
    assert versions == [last, 1, 2]


def test_a_reload_that_changes_no_route_keeps_the_version():
    net = ring({"a": ("s1", "s2")})
    net.reload(**document("counter", "a", sync_rate=2))
    complete(net)
    assert net.deployment.version == 1


@KINDS
@pytest.mark.parametrize("rebuilds", [1, 2], ids=["the same build", "yet another"])
def test_an_upgrade_whose_controller_dies_after_the_load_is_completed_by(kind, rebuilds):
    net = ring({"a": ("s1",)}, kind)
    assert net.passes("h1", "h3")
    node = net.network.nodes["s1"]
    old = node.program
    net.network.outdate("s1")
    while node.program is old:
        net.clock.run(0.0001)
    net.process.kill()
    if rebuilds == 2:
        net.network.outdate("s1")
    net.start_controller()
    assert values(net) == {"a": {"s1": 1}}


def test_only_a_replica_whose_keys_expire_is_given_a_heartbeat():
    states = {"seen": {"kind": "set", "window": 5}, "count": {}}
    policy = "seen.add(src)\ncount.apply()"
    net = Scripted({"seen": ("s2",), "count": ("s3",)}, topology="ring4", policy=policy, states=states)
    switches = net.process.controller.fleet.joined
    assert [name for name, switch in switches.items() if HEARTBEAT in switch.sync_timers] == ["s2"]


def test_a_new_replica_hears_of_its_peers_very_first_packets():
    guard = {"kind": "heavy-hitter", "threshold": 10, "window": 10, "action": "drop", "max_replicas": 2}
    net = Scripted({"guard": ("s1", "s3")}, topology="ring4", states={"guard": guard})
    for _ in range(8):
        net.send("h3", "h2")
    net.clock.run(1)
    assert [net.passes("h1", "h2") for _ in range(4)] == [True, True, False, False]
