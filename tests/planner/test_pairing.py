"""Both directions between two hosts use the same replica of a set."""

from collections import defaultdict
from dataclasses import replace
from pathlib import Path

import pytest

from p4replica import api
from p4replica.controller.core.config.settings import Solving
from p4replica.controller.core.replanning.failures import plan_parts, working_parts
from p4replica.controller.core.tables.rules import unnamed_routes
from p4replica.emulation.network.layout import lay_out
from p4replica.errors import NoPlanError
from p4replica.planner.model.validate import InvalidPlanError, validate
from p4replica.planner.routing.build_plan import route_shortest
from p4replica.planner.solve import solve
from p4replica.topologies.model import State
from tests.planner.problems import scenario_of

FIREWALL = Path(__file__).parents[2] / "examples" / "policies" / "firewall.yaml"


def crossed(capacity=None):
    """On their shortest walks, the two directions pass `seen` at opposite ends."""
    states = [State("seen", 2, 0, "set"), State("count", 1, 0, allowed=("b",))]
    flows = [("a", "c", 2, ["seen", "count"]), ("c", "a", 1, ["seen", "count"])]
    return scenario_of([("a", "b", capacity), ("b", "c", capacity)], flows, states)


def replicas_by_pair(routes):
    used = defaultdict(set)
    for route in routes:
        used[frozenset((route.flow.src, route.flow.dst))].update(route.via[:1])
    return used.values()


def test_the_lighter_direction_follows_the_heavier():
    plan = solve(crossed(), place={"seen": ("a", "c")})
    assert [route.path for route in plan.flows] == [tuple("abc"), tuple("cbaba")]
    assert (plan.value, plan.lower_bound, plan.status) == (8, 6, "feasible")


def test_the_validator_refuses_a_plan_that_is_not_paired():
    with pytest.raises(InvalidPlanError, match="between c and a use the state 'seen' on both a and c"):
        validate(route_shortest(crossed(), {"seen": ("a", "c"), "count": ("b",)}))


def test_pairing_keeps_to_the_capacities():
    with pytest.raises(NoPlanError, match="both directions"):
        solve(crossed(capacity=2), place={"seen": ("a", "c")})


def test_a_set_that_cannot_be_paired_gets_one_replica():
    states = [State("seen", 2, 0, "set", allowed=("a", "c")), State("count", 1, 0, allowed=("b",))]
    flows = [("a", "c", 2, ["seen", "count"]), ("c", "a", 1, ["seen", "count"])]
    # The heavier direction would draw the other to a, and only c has the room.
    plan = solve(scenario_of([("a", "b", 2), ("b", "c", 4)], flows, states))
    assert (plan.replicas["seen"], plan.value, plan.lower_bound, plan.status) == (("c",), 10, 6, "feasible")
    assert plan.scenario.states == tuple(states)


@pytest.mark.parametrize("flags", [{"min_replicas": 3, "allowed": ["s1", "s4", "s13", "s16"]}, {"sync_rate": 0.01}])
def test_every_pair_of_hosts_is_paired_also_after_a_failure(flags):
    intended = api.plan(FIREWALL, **flags)
    network, hosts = intended.scenario.network, lay_out(intended.scenario.network).hosts
    parts = working_parts(network, network.switches[1:], [(link.a, link.b) for link in network.links], hosts)
    placed = replace(Solving(), place={"opened": ("s4", "s13", "s16")})
    for plan in (intended, *plan_parts(intended, parts, Solving())[0], *plan_parts(intended, parts, placed)[0]):
        assert max(map(len, replicas_by_pair([*plan.flows, *unnamed_routes(plan, hosts)]))) == 1
    assert len(intended.replicas["opened"]) > 1
