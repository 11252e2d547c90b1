"""Each bound on its own against enumeration, since a solver's other steps could hide a wrong one."""

import math
from collections import Counter
from dataclasses import replace
from itertools import pairwise

import pytest

from p4replica.api import load
from p4replica.planner.model.placement_costs import StateCosts
from p4replica.planner.model.plan import link_loads
from p4replica.planner.model.problem import Problem
from p4replica.planner.model.time_budget import Budget
from p4replica.planner.placement import branch_on_regions, lagrangian
from p4replica.planner.placement.local_search import central_sites
from p4replica.planner.placement.place_states import prove_optimum
from p4replica.planner.placement.proof import Proof
from p4replica.planner.routing.toll_bounds import tolled_bound
from p4replica.planner.solve import solve
from p4replica.topologies.model import State
from tests.planner.problems import best_routed, least_total, random_scenario, scenario_of, with_real_terms


def proof_of(scenario):
    problem = Problem(scenario)
    sites = central_sites(problem)
    return Proof(StateCosts(problem, 0, sites), sites[0], problem.total_step, Budget())


@pytest.mark.parametrize(
    "setting",
    [(lagrangian, "_KEPT_CELLS", 0), (lagrangian, "_SAMPLED_FLOWS", 4), (branch_on_regions, "_KEPT_PRICES", 0), None],
    ids=["streamed", "sampled", "depth first", "plain"],
)
@pytest.mark.parametrize("seed", range(6))
@pytest.mark.slow
def test_regions_agree_with_gains_in_every_mode(monkeypatch, setting, seed):
    scenario = with_real_terms(load("manhattan4", seed=seed, max_replicas=5), seed)
    by_gains = proof_of(scenario)
    by_gains.by_gains(math.inf)
    if setting:
        monkeypatch.setattr(*setting)
    proof = proof_of(scenario)
    while not proof.done:
        proof.by_regions(1)
        assert proof.bound <= by_gains.best.total * (1 + 1e-9)
    assert proof.best.total == pytest.approx(by_gains.best.total)


@pytest.mark.parametrize("seed", range(20))
def test_shares_of_chains(seed):
    scenario = with_real_terms(random_scenario(seed, 6, flows=8, most=[3, 2] if seed % 2 else [2, 2, 1]), seed)
    assert prove_optimum(Problem(scenario), Budget(), seed).bound <= least_total(scenario)[0] + 1e-6


def test_a_chain_of_like_states_is_proven_as_one_with_the_sum_of_their_rates():
    states = {name: {"sync_rate": rate} for name, rate in zip("abc", (0.1, 0.2, 0.45), strict=True)}
    answer = prove_optimum(Problem(load({"topology": "manhattan4", "states": states})), Budget(), 1)
    assert (answer.bound, answer.proven) == (pytest.approx(least_total(load("manhattan4", sync_rate=0.75))[0]), True)


def test_shares_move_to_the_state_that_forces_the_detours():
    # The first guess holds the flow to x, which has fewer replicas and costs nothing.
    states = [State("x", 1), State("y", 2, allowed=("d", "e"))]
    answer = prove_optimum(Problem(scenario_of(["a-b", "b-c", "c-d", "d-e"], [("a", "b", 1)], states)), Budget(), 1)
    assert (answer.bound, answer.proven) == (5, True)


@pytest.mark.parametrize("seed", range(12))
def test_tolls(seed):
    scenario = with_real_terms(random_scenario(seed, 5, flows=4, most=[2] if seed % 2 else [2, 1]), seed)
    problem = Problem(scenario, "congestion")
    bound, _ = tolled_bound(problem, central_sites(problem), 0.0, Budget(), seed)
    assert 0 < bound <= best_routed(scenario, "congestion")[0] + 1e-6


def test_tolls_close_the_gap_on_geant(shared):
    scenario = load(shared / "networks" / "Geant2012.gml", traffic="all-pairs")
    problem = Problem(scenario, "congestion")
    assert tolled_bound(problem, central_sites(problem), 0.0, Budget(), 1)[0] == 100.5


def test_loads_of_very_many_walks():
    scenario = load("wattsstrogatz130", traffic="all-pairs", max_replicas=1)
    flows = tuple(replace(flow, demand=number % 3) for number, flow in enumerate(scenario.flows))
    walks = [(route.path, route.flow.demand) for route in solve(replace(scenario, flows=flows)).flows]
    expected = Counter()
    for path, demand in walks:
        for link in pairwise(path):
            expected[link] += demand
    assert link_loads(walks) == dict(expected)
