"""Small random problems, and their optima by enumeration. Nothing here uses the planner."""

import math
import random
from dataclasses import replace
from itertools import combinations, pairwise, permutations, product

import networkx as nx

from p4replica.topologies.model import Flow, Link, Network, Scenario, State


def scenario_of(links, flows, states=None):
    """Links as "a-b" or ("a", "b", capacity); flows as (src, dst, demand) or (src, dst, demand, chain)."""
    links = tuple(Link(*(link.split("-") if isinstance(link, str) else link)) for link in links)
    states = tuple(states or [State()])
    switches = tuple(dict.fromkeys(end for link in links for end in (link.a, link.b)))
    every = tuple(state.name for state in states)
    flows = tuple(Flow(*flow[:3], tuple(flow[3]) if flow[3:] else every) for flow in flows)
    return Scenario(Network("test", switches, links), states, flows)


def random_scenario(seed, switches, flows, most, capacities=(None,)):
    """`most` holds each state's limit on replicas. Every third seed has demands without a common step."""
    choose = random.Random(seed)
    names = [f"n{number}" for number in range(switches)]
    links = {(names[choose.randrange(max(0, end - 2), end)], names[end]) for end in range(1, switches)}
    links |= set(choose.sample(list(combinations(names, 2)), choose.randint(1, switches // 2)))
    states = [State(f"x{number}", limit, choose.choice([0, 0.1, 0.5, 1])) for number, limit in enumerate(most)]

    def flow():
        demand = choose.uniform(0.5, 2) if seed % 3 == 0 else choose.choice([0, 1, 1, 2, 2])
        length = len(states) if choose.random() < 0.8 else choose.randint(0, len(states))
        return *choose.choices(names, k=2), demand, [state.name for state in choose.sample(states, length)]

    links = [(*link, choose.choice(capacities)) for link in sorted(links)]
    return scenario_of(links, [flow() for _ in range(flows)], states)


def with_real_terms(scenario, seed):
    """The same with link costs, some of them 0 or without a common step, allowed switches and least replicas."""
    choose, switches = random.Random(seed), scenario.network.switches
    link_cost = choose.choice(["hops", "delay", "weight"])
    costs = choose.choice([[1, 2, 5], [0, 0.5, 0.5, 12], [choose.uniform(0.1, 9) for _ in range(9)], [300, 1e5, 7]])
    links = [replace(link, delay=choose.choice(costs), weight=choose.choice(costs)) for link in scenario.network.links]
    states = []
    for state in scenario.states:
        least = choose.randint(1, state.max_replicas)
        allowed = tuple(choose.sample(switches, choose.randint(least, len(switches))))
        rate = state.sync_rate * choose.choice([1, 1, 4])
        states.append(replace(state, min_replicas=least, allowed=choose.choice([None, allowed]), sync_rate=rate))
    network = replace(scenario.network, links=tuple(links))
    return replace(scenario, network=network, states=tuple(states), link_cost=link_cost)


def _placements(scenario):
    switches = scenario.network.switches
    options = [
        [
            held
            for count in range(state.min_replicas, state.max_replicas + 1)
            for held in combinations(state.allowed or switches, count)
        ]
        for state in scenario.states
    ]
    names = [state.name for state in scenario.states]
    return (dict(zip(names, placement, strict=True)) for placement in product(*options))


def _journeys(scenario, placement):
    """For each flow and sync pair, its rate and every sequence of stops that it may take."""
    for flow in scenario.flows:
        yield flow.demand, [(flow.src, *via, flow.dst) for via in product(*(placement[name] for name in flow.states))]
    for state in scenario.states:
        for pair in permutations(placement[state.name], 2):
            yield state.sync_rate, [pair]


def _graph(scenario):
    return nx.Graph(
        (link.a, link.b, {"capacity": link.capacity, "cost": getattr(link, scenario.link_cost, 1)})
        for link in scenario.network.links
    )


def least_total(scenario):
    """The least total cost without capacities, and the fewest replicas that reach it."""
    hops = dict(nx.all_pairs_dijkstra_path_length(_graph(scenario), weight="cost"))

    def total(placement):
        return sum(
            rate * min(sum(hops[a][b] for a, b in pairwise(stops)) for stops in options)
            for rate, options in _journeys(scenario, placement)
        )

    return min((round(total(placement), 9), sum(map(len, placement.values()))) for placement in _placements(scenario))


def best_routed(scenario, objective):
    """The best (total,) or (busiest link, total) over every placement and every walk; None if nothing fits."""
    graph = _graph(scenario)
    paths = {
        (a, b): [[]] if a == b else [list(pairwise(path)) for path in nx.all_simple_paths(graph, a, b)]
        for a, b in product(graph, repeat=2)
    }
    best = (math.inf,)

    def extend(journeys, loads):
        nonlocal best
        total = round(sum(load * graph.edges[arc]["cost"] for arc, load in loads.items()), 9)
        busiest = round(max(loads.values(), default=0), 9)
        value = (busiest, total) if objective == "congestion" else (total,)
        if value >= best or any(load > (graph.edges[arc]["capacity"] or math.inf) for arc, load in loads.items()):
            return
        if not journeys:
            best = value
            return
        (rate, walks), *rest = journeys
        for walk in walks:
            more = dict(loads)
            for arc in walk:
                more[arc] = more.get(arc, 0) + rate
            extend(rest, more)

    def walks(options):
        legs = (legs for stops in options for legs in product(*(paths[ends] for ends in pairwise(stops))))
        return sorted({tuple(sorted(arc for leg in walk for arc in leg)) for walk in legs}, key=len)

    for placement in _placements(scenario):
        extend([(rate, walks(options)) for rate, options in _journeys(scenario, placement) if rate], {})
    return None if best == (math.inf,) else best
