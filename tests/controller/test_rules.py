"""Compiled routes, followed step by step, are the plan's walks."""

from itertools import permutations

import pytest

from p4replica.api import plan
from p4replica.controller.core.config.wiring import flow_ends
from p4replica.controller.core.tables.rules import Match, data_rules, flow_match, sync_rules
from p4replica.emulation.network.layout import lay_out
from p4replica.p4.program import constant
from p4replica.p4.route import steps_in

SLOTS = {"a": {"s1": 3, "s2": 0}, "b": {"s4": 0}}


@pytest.fixture(scope="module")
def planned():
    flows = [
        {"src": "s1", "dst": "s2", "demand": 1, "states": ["b", "a"]},
        {"src": "s1", "dst": "s2", "demand": 1, "states": []},
        {"src": "s5", "dst": "s4", "demand": 1},
    ]
    scenario = {"topology": "line5", "states": {"a": {}, "b": {}}, "flows": flows}
    return plan(scenario, place={"a": ["s1", "s2"], "b": ["s4"]})


def follow(layout, start, action):
    """Everything that a route meets, in order: switches, states and at last a host."""
    ends = {(near, port): far for (near, far), port in layout.ports.items()}
    ends |= {(host.switch, host.port): host.name for host in layout.hosts}
    names = {(at, constant("FIRST_STATE_STEP") + slot): name for name in SLOTS for at, slot in SLOTS[name].items()}
    here, met = start, []
    for step in steps_in(action.arguments["steps"], action.arguments["hops"]):
        here = here if (here, step) in names else ends[here, step]
        met.append(names.get((here, step), here))
    return met


def test_a_walk_may_pass_a_replica_before_its_turn(planned):
    layout = lay_out(planned.scenario.network)
    rules = data_rules([planned], layout.hosts, layout.ports, SLOTS).rules
    matches = [flow_match(ends) for ends in flow_ends(planned.scenario.flows, layout.hosts)]
    assert [match.table for match in matches] == ["routes", "port_routes", "routes"]
    assert [rules["s1"][matches[0]].name, rules["s5"][matches[2]].name] == ["follow_shared", "follow"]
    assert follow(layout, "s1", rules["s1"][matches[0]]) == ["s2", "s3", "s4", "b", "s3", "s2", "a", "h2"]
    assert follow(layout, "s1", rules["s1"][matches[1]]) == ["s2", "h2"]


def test_hosts_that_no_flow_names_pass_every_state_in_order(planned):
    layout = lay_out(planned.scenario.network)
    rules = data_rules([planned], layout.hosts, layout.ports, SLOTS).rules
    for src, dst in permutations(layout.hosts, 2):
        met = follow(layout, src.switch, rules[src.switch][Match("routes", (src.port, int(dst.ip)))])
        assert met[-1] == dst.name
        assert [name for name in met if name in SLOTS] == (
            ["b", "a"] if met[-1] == "h2" and src.name == "h1" else ["a", "b"]
        )


def test_each_replica_has_a_route_to_each_peer(planned):
    layout = lay_out(planned.scenario.network)
    rules = sync_rules([planned], layout.ports, SLOTS, lambda _: {}).rules
    assert {switch: [follow(layout, switch, action) for action in at.values()] for switch, at in rules.items()} == {
        "s1": [["s2", "a"]],
        "s2": [["s1", "a"]],
    }
