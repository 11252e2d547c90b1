"""Trees and targets against enumeration of every placement, scheme, spanning tree and path. Seeded."""

import math
import random
from dataclasses import replace
from functools import cache
from itertools import combinations, pairwise, permutations, product

import networkx as nx
import pytest

from p4replica.errors import InfeasibleError, NoPlanError
from p4replica.planner.model.freshness import UnmetTargetError, promised_staleness, target_seconds
from p4replica.planner.solve import solve
from tests.planner.problems import _graph, _placements, random_scenario, with_real_terms
from tests.planner.test_optima import assert_honest, ilp_alone, routed_value, solve_patiently

SEEDS = 24
UNPROVEN_WITH_DELAYS = 6, 18
"""On these seeds `auto` has the optimum at once, and then spends all its time in search of a proof."""


def with_sync_terms(scenario, seed, timed):
    """Every scheme, beside rates and both kinds of target. Links have delays only if `timed`."""
    choose, scenario = random.Random(-seed), with_real_terms(scenario, seed)
    links = [replace(link, delay=choose.choice([1, 10, 10, 30]) if timed else None) for link in scenario.network.links]
    states = []
    for state in scenario.states:
        targets = [{"staleness": choose.choice([0.025, 0.1, 0.4])}, {"error": choose.choice([10, 60])}]
        terms = choose.choice(targets if timed else [*targets, {}, {}])
        least = choose.choice([1, state.min_replicas])
        states.append(
            replace(state, scheme=choose.choice(["tree", "tree", "auto", "mesh"]), min_replicas=least, **terms)
        )
    link_cost = scenario.link_cost if timed or scenario.link_cost != "delay" else "weight"
    network = replace(scenario.network, links=tuple(links))
    return replace(scenario, network=network, states=tuple(states), link_cost=link_cost)


class Enumeration:
    def __init__(self, scenario):
        self.scenario, self.graph = scenario, _graph(scenario)
        self.seconds = {frozenset((link.a, link.b)): (link.delay or 0) / 1000 for link in scenario.network.links}
        self.paths, self.syncs = cache(self._paths), cache(self._syncs)

    def cost(self, path):
        return sum(self.graph.edges[arc]["cost"] for arc in pairwise(path))

    def delay(self, path):
        return sum(self.seconds[frozenset(arc)] for arc in pairwise(path))

    def _paths(self, a, b, routed):
        """Where routes do not matter, only those that no other beats in both cost and delay."""
        paths = sorted(nx.all_simple_paths(self.graph, a, b) if a != b else [[a]], key=self.cost)
        return [p for n, p in enumerate(paths) if routed or all(self.delay(p) < self.delay(q) for q in paths[:n])]

    def rate(self, state, over_tree, paths):
        if not state.has_target:
            return state.sync_rate
        passing = sum(flow.demand for flow in self.scenario.flows if state.name in flow.states) or 1
        delays = [self.delay(path) for path in paths]
        if over_tree:
            tree = nx.DiGraph((path[0], path[-1], {"weight": self.delay(path)}) for path in paths)
            delays = [far for _, row in nx.all_pairs_dijkstra_path_length(tree) for far in row.values()]
        spare = (state.staleness or state.error / (20 * passing)) - max(delays, default=0)
        return (1 + over_tree) / 20 / spare if spare > 1e-12 else math.inf

    def _syncs(self, number, held, routed):
        """Every way to sync, as a rate and a path for each stream."""
        state, pairs, found = self.scenario.states[number], list(combinations(held, 2)), []
        shapes = [(False, pairs)] if state.scheme != "tree" else []
        for edges in combinations(pairs, len(held) - 1) if state.scheme != "mesh" else ():
            if not edges or (nx.is_tree(tree := nx.Graph(edges)) and len(tree) == len(held)):
                shapes.append((True, edges))
        for over_tree, edges in shapes:
            streams = [pair for edge in edges for pair in permutations(edge)] if routed else edges
            for paths in product(*(self.paths(*stream, routed) for stream in streams)):
                paths = paths if routed else [*paths, *(path[::-1] for path in paths)]
                if (rate := self.rate(state, over_tree, paths)) < math.inf:
                    found.append([(rate, path) for path in paths])
        return found

    def walks(self, flow, placement, routed):
        stops = ((flow.src, *via, flow.dst) for via in product(*(placement[name] for name in flow.states)))
        legs = (legs for each in stops for legs in product(*(self.paths(*ends, routed) for ends in pairwise(each))))
        return [[(flow.demand, leg) for leg in walk] for walk in legs]

    def choices(self, routed):
        """For each placement, the ways of each flow and of each state's sync."""
        for placement in _placements(self.scenario):
            walks = [self.walks(flow, placement, routed) for flow in self.scenario.flows if flow.demand]
            yield walks + [self.syncs(number, held, routed) for number, held in enumerate(placement.values())]

    def best(self, objective, routed):
        """(total,) or (busiest link, total); None if there is no plan."""
        best = (math.inf,)

        def total(parts):
            return sum(rate * self.cost(path) for rate, path in parts)

        def extend(choices, loads):
            nonlocal best
            cost = round(sum(load * self.graph.edges[arc]["cost"] for arc, load in loads.items()), 9)
            value = (round(max(loads.values(), default=0), 9), cost) if objective == "congestion" else (cost,)
            over = any(load > (self.graph.edges[arc]["capacity"] or math.inf) + 1e-9 for arc, load in loads.items())
            if value >= best or over:
                return
            best = best if choices else value
            for parts in choices[0] if choices else ():
                more = dict(loads)
                for rate, path in parts:
                    for arc in pairwise(path):
                        more[arc] = more.get(arc, 0) + rate
                extend(choices[1:], more)

        for choices in self.choices(routed):
            extend([sorted(options, key=total)[: None if routed else 1] for options in choices], {})
        return None if best == (math.inf,) else best


def assert_lowest_rates(plan):
    for state in plan.scenario.states:
        if state.has_target and len(plan.replicas[state.name]) > 1:
            assert promised_staleness(plan, state) == pytest.approx(target_seconds(plan.scenario, state))


@pytest.mark.parametrize("seed", range(SEEDS))
@pytest.mark.slow
def test_without_delays_the_optimum_is_proven(seed):
    most = [5] if seed % 2 else [4, 2]
    scenario = with_sync_terms(random_scenario(seed, 8 if seed % 2 else 5, flows=10, most=most), seed, timed=False)
    (optimum,) = Enumeration(scenario).best("total", routed=False)
    proven = solve_patiently(scenario, solver="exact" if seed % 2 else "ilp")
    assert proven.status == "optimal"
    for plan in proven, ilp_alone(scenario):
        assert plan.value == pytest.approx(optimum)
        assert_lowest_rates(plan)
    assert_honest(solve(scenario, solver="search"), optimum)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(SEEDS))
def test_with_delays_the_optimum_is_found_and_bounds_hold(seed):
    most = [4] if seed % 3 else [3, 2]
    scenario = with_sync_terms(random_scenario(seed, 6 if seed % 3 else 5, flows=10, most=most), seed, timed=True)
    (optimum,) = Enumeration(scenario).best("total", routed=False)
    plans = {solver: solve_patiently(scenario, solver=solver) for solver in ("search", "ilp")}
    if seed in UNPROVEN_WITH_DELAYS:
        assert_honest(solve(scenario, time_limit=0.3), optimum)
    else:
        plans["auto"] = solve_patiently(scenario)
        assert plans["auto"].status == "optimal"
    for solver, plan in plans.items():
        assert plan.value == pytest.approx(optimum), solver
        assert_honest(plan, optimum)
        assert_lowest_rates(plan)


@pytest.mark.parametrize("objective", ["total", "congestion"])
@pytest.mark.parametrize("seed", range(SEEDS // 2))
@pytest.mark.slow
def test_with_capacities(seed, objective):
    timed = seed % 3 == 1
    scenario = random_scenario(seed, 4, flows=4, most=[3] if seed % 2 else [3, 1], capacities=(2, 3, 4, None))
    scenario = with_sync_terms(scenario, seed, timed)
    if (best := Enumeration(scenario).best(objective, routed=True)) is None:
        with pytest.raises((NoPlanError, UnmetTargetError) if timed else InfeasibleError):
            solve(scenario, solver="ilp", objective=objective, time_limit=250)
        return
    for solver in "ilp", "auto":
        plan = solve_patiently(scenario, solver=solver, objective=objective)
        assert (routed_value(plan), plan.status) == (pytest.approx(best), "optimal"), solver
        assert_honest(plan, best[0])
        assert_lowest_rates(plan)
