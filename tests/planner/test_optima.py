"""The solvers against enumeration, on seeded random problems."""

import random
from dataclasses import replace
from functools import partial

import networkx as nx
import pytest

from p4replica.api import load
from p4replica.errors import InfeasibleError, NoPlanError
from p4replica.planner.ilp.solver import solve_ilp
from p4replica.planner.model.graph import Graph
from p4replica.planner.model.placement_costs import StateCosts, total_cost
from p4replica.planner.model.problem import Answer, Problem
from p4replica.planner.model.time_budget import Budget
from p4replica.planner.model.validate import validate
from p4replica.planner.placement.proof import Proof
from p4replica.planner.routing.build_plan import build_plan
from p4replica.planner.solve import solve
from p4replica.topologies.model import Link, Network
from tests.planner.problems import best_routed, least_total, random_scenario, scenario_of, with_real_terms

# The long limit keeps a busy machine from cutting a proof short.
solve_patiently = partial(solve, time_limit=250)
REAL_SEEDS = 48


def outcome(plan):
    return pytest.approx(plan.cost.total), sum(map(len, plan.replicas.values()))


def routed_value(plan):
    return (plan.load.max_link, plan.cost.total) if plan.objective == "congestion" else (plan.cost.total,)


def ilp_alone(scenario, objective="total"):
    """The ILP without the search's plan, which could hide a wrong model."""
    problem = Problem(scenario, objective)
    answer = solve_ilp(problem, Answer((), 0.0), Budget())
    plan = build_plan(problem, answer.sites, answer.walks, "ilp")
    validate(plan)
    assert answer.proven
    return plan


def assert_each_search_proves(scenario, optimum):
    """Alone, from a poor start, and with a bound that holds after every step."""
    problem = Problem(scenario)
    start = problem.admitted(0, [0])
    searches = [Proof.by_gains, Proof.by_regions] if problem.syncs[0].is_plain else [Proof.by_regions]
    for search in searches:
        proof = Proof(StateCosts(problem, 0, (start,)), start, problem.total_step, Budget())
        while not proof.done:
            search(proof, 1)
            stateless = total_cost(problem, (start,), [part for part in problem.traffic if not part.chain])
            stateless -= problem.syncs[0].cost(start)
            assert proof.bound + stateless <= optimum[0] * (1 + 1e-9) + 1e-6
        assert outcome(build_plan(problem, (proof.best.replicas,), None, "exact")) == optimum, search


@pytest.mark.parametrize("seed", range(24))
def test_one_state(seed):
    scenario = random_scenario(seed, switches=9, flows=12, most=[1 + seed % 5])
    optimum = least_total(scenario)
    for solver in ("exact", "ilp", "auto"):
        plan = solve_patiently(scenario, solver=solver)
        assert (outcome(plan), plan.status) == (optimum, "optimal"), solver
    assert outcome(ilp_alone(scenario)) == optimum
    search, pmr = solve_patiently(scenario, solver="search"), solve_patiently(scenario, solver="pmr")
    assert search.load.total <= 1.005 * optimum[0]
    for plan in (search, pmr):
        assert plan.lower_bound - 1e-6 <= optimum[0] <= plan.load.total + 1e-6


@pytest.mark.parametrize("seed", range(30))
@pytest.mark.slow
def test_branch_and_bound_needs_no_good_start(seed):
    scenario = random_scenario(seed, switches=12, flows=20, most=[5])
    assert_each_search_proves(scenario, least_total(scenario))


@pytest.mark.parametrize("seed", range(16))
@pytest.mark.slow
def test_chains(seed):
    scenario = random_scenario(seed, switches=6, flows=8, most=[2, 2] if seed % 2 else [2, 1, 1])
    optimum = least_total(scenario)
    plan, search = solve_patiently(scenario), solve_patiently(scenario, solver="search")
    assert (outcome(plan), plan.status) == (optimum, "optimal")
    assert outcome(ilp_alone(scenario)) == optimum
    assert search.lower_bound - 1e-6 <= optimum[0] <= search.load.total + 1e-6 <= 1.005 * optimum[0] + 1e-6


@pytest.mark.parametrize("objective", ["total", "congestion"])
@pytest.mark.parametrize("seed", range(18))
@pytest.mark.slow
def test_capacities_and_congestion(seed, objective):
    capacities = (None,) if objective == "congestion" and seed % 4 == 1 else (1, 2, 2, 3)
    scenario = random_scenario(seed, 5, flows=5, most=[2] if seed % 2 else [2, 1], capacities=capacities)
    optimum = best_routed(scenario, objective)
    if optimum is None:
        for solver, error in (("auto", InfeasibleError), ("ilp", InfeasibleError), ("search", NoPlanError)):
            with pytest.raises(error):
                solve_patiently(scenario, solver=solver, objective=objective)
        with pytest.raises(InfeasibleError):
            ilp_alone(scenario, objective)
        return
    plan = solve_patiently(scenario, objective=objective)
    assert (routed_value(plan), plan.status) == (pytest.approx(optimum), "optimal")
    assert routed_value(ilp_alone(scenario, objective)) == pytest.approx(optimum)
    search = solve_patiently(scenario, solver="search", objective=objective)
    assert search.lower_bound - 1e-6 <= optimum[0] <= search.value + 1e-6 <= 1.05 * optimum[0] + 1e-6


def assert_honest(plan, optimum):
    margin = 1e-7 * optimum + 1e-9
    assert plan.lower_bound - margin <= optimum <= plan.value + margin
    assert plan.status == "feasible" or plan.value <= optimum + margin


@pytest.mark.parametrize("seed", range(REAL_SEEDS))
@pytest.mark.slow
def test_real_terms_with_one_state(seed):
    scenario = with_real_terms(random_scenario(seed, switches=10, flows=seed % 15, most=[1 + seed % 5]), seed)
    optimum = least_total(scenario)
    for plan in (
        solve_patiently(scenario, solver="exact"),
        solve_patiently(scenario),
        solve_patiently(scenario, solver="ilp"),
    ):
        assert (outcome(plan), plan.status) == (optimum, "optimal"), plan.solver
    assert_each_search_proves(scenario, optimum)
    assert_honest(solve_patiently(scenario, solver="search"), optimum[0])


@pytest.mark.parametrize("seed", range(REAL_SEEDS // 2))
@pytest.mark.slow
def test_real_terms_with_chains(seed):
    scenario = with_real_terms(random_scenario(seed, 6, flows=8, most=[3, 2] if seed % 2 else [2, 2, 1]), seed)
    optimum, plan = least_total(scenario), solve_patiently(scenario)
    assert (outcome(plan), plan.status) == (optimum, "optimal")
    assert outcome(ilp_alone(scenario)) == optimum
    assert_honest(solve_patiently(scenario, solver="search"), optimum[0])


@pytest.mark.parametrize("objective", ["total", "congestion"])
@pytest.mark.parametrize("seed", range(REAL_SEEDS // 3))
@pytest.mark.slow
def test_real_terms_with_capacities(seed, objective):
    scenario = random_scenario(seed, 5, flows=4, most=[2] if seed % 2 else [2, 1], capacities=(2, 3, 4, None))
    scenario = with_real_terms(scenario, seed)
    if (optimum := best_routed(scenario, objective)) is None:
        with pytest.raises(InfeasibleError):
            solve_patiently(scenario, objective=objective)
        return
    plan = solve_patiently(scenario, objective=objective)
    assert (routed_value(plan), plan.status) == (pytest.approx(optimum), "optimal")
    assert routed_value(ilp_alone(scenario, objective)) == pytest.approx(optimum)
    assert_honest(solve_patiently(scenario, solver="search", objective=objective), optimum[0])


@pytest.mark.parametrize("seed", range(6))
def test_more_replicas_never_raise_the_optimum(seed):
    totals = [
        solve_patiently(load("wattsstrogatz20", seed=seed, max_replicas=most, sync_rate=0.1)).value
        for most in range(1, 8)
    ]
    assert totals == sorted(totals, reverse=True)
    assert totals[-1] < totals[0]


@pytest.mark.parametrize("most", [[4], [2, 2]])
@pytest.mark.parametrize("seed", range(5))
@pytest.mark.slow
def test_renaming_and_reordering_change_no_optimum(seed, most):
    scenario, choose = random_scenario(seed, switches=10, flows=12, most=most), random.Random(seed)
    old = scenario.network.switches
    new = dict(zip(old, (f"r{number}" for number in choose.sample(range(100), len(old))), strict=True))
    links = [(new[link.b], new[link.a]) for link in scenario.network.links]
    flows = [(new[flow.src], new[flow.dst], flow.demand, flow.states) for flow in reversed(scenario.flows)]
    renamed = scenario_of(choose.sample(links, len(links)), flows, scenario.states)
    assert solve_patiently(renamed).value == pytest.approx(solve_patiently(scenario).value)


@pytest.mark.parametrize("factor", [1e-4, 1e9])
@pytest.mark.parametrize("solver", ["exact", "ilp", "search"])
def test_the_unit_of_demand_does_not_matter(solver, factor):
    scenario = load("manhattan3", sync_rate=0.25)
    flows = tuple(replace(flow, demand=factor) for flow in scenario.flows)
    scaled = load(replace(scenario, flows=flows), sync_rate=0.25 * factor)
    assert solve_patiently(scaled, solver=solver).value == pytest.approx(factor * least_total(scenario)[0])


@pytest.mark.parametrize("size", [40, 300])
def test_distances_agree_with_networkx(size):
    graph = nx.relabel_nodes(nx.connected_watts_strogatz_graph(size, 4, 0.05, seed=1), str)
    ours = Graph(Network("test", tuple(graph), tuple(Link(a, b) for a, b in graph.edges)))
    hops = dict(nx.all_pairs_shortest_path_length(graph))
    assert ours.distance.tolist() == [[hops[a][b] for b in graph] for a in graph]
    nx.set_edge_attributes(graph, {edge: number % 4 / 2 for number, edge in enumerate(graph.edges)}, "weight")
    links = tuple(Link(a, b, weight=weight) for a, b, weight in graph.edges(data="weight"))
    costs = dict(nx.all_pairs_dijkstra_path_length(graph))
    ours = Graph(Network("test", tuple(graph), links), "weight")
    assert ours.distance.tolist() == [[costs[a][b] for b in graph] for a in graph]


def test_a_sample_of_heavy_traffic_leads_to_the_optimum():
    scenario = load("wattsstrogatz130", traffic="all-pairs", max_replicas=2)
    exact = solve_patiently(scenario, solver="exact")
    assert exact.status == "optimal"
    assert solve_patiently(scenario, solver="search").value <= 1.005 * exact.value
