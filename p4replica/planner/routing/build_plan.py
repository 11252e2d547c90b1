"""Turn a placement into a plan: choose each flow's replicas, and spell out every walk."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise, repeat
from operator import add

import numpy as np

from p4replica.errors import InputError
from p4replica.planner.model.graph import Array, Graph
from p4replica.planner.model.placement_costs import cost_through
from p4replica.planner.model.plan import FlowRoute, Placement, Plan, SyncRoute
from p4replica.planner.model.problem import Problem, Sites, Walks
from p4replica.topologies.model import Scenario


def route_shortest(scenario: Scenario, placement: Placement) -> Plan:
    """The plan with shortest walks through these replicas, whatever the capacities and the targets."""
    problem = Problem(scenario, place=placement, settled=True)
    if problem.free:
        raise InputError(f"the placement has no replica of {scenario.states[problem.free[0]].name!r}")
    return build_plan(problem, tuple(problem.fixed[state] for state in range(len(scenario.states))), None, "shortest")


def nearest_replicas(problem: Problem, sites: Sites) -> Iterator[tuple[int, tuple[int, ...]]]:
    """Each flow's number and the stops of its shortest walk: source, a replica for each state, destination."""
    for flows, stops in _stops(problem, sites):
        yield from zip(flows, zip(*stops, strict=True), strict=True)


def _stops(problem: Problem, sites: Sites) -> Iterator[tuple[list[int], list[list[int]]]]:
    """The same in batches of flows with one chain, as a list for each stop."""
    distance = problem.graph.distance
    for number, chain in enumerate(problem.chains):
        flows = np.flatnonzero(problem.chain_of == number)
        if not chain:
            # Paths to one destination share their work.
            flows = flows[np.argsort(problem.dst[flows], kind="stable")]
        replicas = [sites[state] for state in chain]
        for batch in np.array_split(flows, 1 + len(flows) // 20_000):
            stops = [problem.src[batch]]
            for position, choices in enumerate(replicas):
                if problem.via is not None:
                    stops.append(np.array([problem.via[flow][position] for flow in batch]))
                    continue
                costs = cost_through(distance, stops[-1], [], choices)
                costs = costs + cost_through(distance, problem.dst[batch], replicas[:position:-1], choices)
                stops.append(np.array(choices)[costs.argmin(axis=0)])
            yield batch.tolist(), [stop.tolist() for stop in (*stops, problem.dst[batch])]


def two_way_loads(problem: Problem, sites: Sites) -> Array:
    """By link, the load of both directions together when walks are shortest."""
    graph, held = problem.graph, [switch for replicas in sites for switch in replicas]
    syncs = (problem.streams(state, replicas) for state, replicas in enumerate(sites))
    legs = [(*pair, streams.rate) for streams in syncs for pair in streams.paths]
    parts = [np.array(legs).reshape(-1, 3).T]
    for flows, stops in _stops(problem, sites):
        parts += [np.array([*ends, problem.demand[flows]]) for ends in pairwise(stops)]
    *ends, rates = np.concatenate(parts, axis=1)
    # Each leg is followed toward its replica, since there are few of those.
    at, goal = np.where(np.isin(ends[0], held), ends[::-1], ends).astype(np.intp)
    pairs, pair_of = np.unique(goal * graph.size + at, return_inverse=True)
    goal, at, rates = pairs // graph.size, pairs % graph.size, np.bincount(pair_of, rates)
    goals, tree = np.unique(goal, return_inverse=True)
    next_hops, arcs = np.array([graph.toward(end) for end in goals.tolist()]), graph.tail * graph.size + graph.head
    loads = np.zeros(len(arcs) // 2)
    while (moving := at != goals[tree]).any():
        at, tree, rates = at[moving], tree[moving], rates[moving]
        onward = next_hops[tree, at]
        loads += np.bincount(graph.link_of[np.searchsorted(arcs, at * graph.size + onward)], rates, len(loads))
        at = onward
    return loads


def leg_path(graph: Graph, replicas: set[int], start: int, end: int) -> list[int]:
    """The shortest path that a leg takes. It is found from the replica's side, since there are few of those."""
    return graph.path(end, start)[::-1] if start in replicas and end not in replicas else graph.path(start, end)


class _Legs(dict[tuple[int, int], tuple[str, ...]]):
    """The switches after `start` on a shortest path to `end`. Many flows share a leg to or from a replica."""

    def __init__(self, problem: Problem, sites: Sites) -> None:
        self._graph, self._replicas = problem.graph, {switch for replicas in sites for switch in replicas}

    def __missing__(self, leg: tuple[int, int]) -> tuple[str, ...]:
        names = tuple([self._graph.names[switch] for switch in leg_path(self._graph, self._replicas, *leg)[1:]])
        if not self._replicas.isdisjoint(leg):
            self[leg] = names
        return names


def build_plan(problem: Problem, sites: Sites, walks: Walks | None, solver: str) -> Plan:
    """A plan that takes `walks` where there are any, and shortest walks otherwise."""
    scenario, names, legs = problem.scenario, problem.graph.names, _Legs(problem, sites)
    routes: dict[int, FlowRoute] = {}
    alone = [(name,) for name in names]
    # There may be a million flows, so the loops over them are left to `map`.
    for numbers, stops in _stops(problem, sites):
        paths: Iterator[tuple[str, ...]] = map(alone.__getitem__, stops[0])
        for starts, ends in pairwise(stops):
            paths = map(add, paths, map(legs.__getitem__, zip(starts, ends, strict=True)))
        vias: Iterator[tuple[str, ...]] = repeat(())
        for stop in stops[1:-1]:
            vias = map(add, vias, map(alone.__getitem__, stop))
        routes.update(zip(numbers, map(FlowRoute, map(scenario.flows.__getitem__, numbers), vias, paths), strict=True))
    for number, walk in walks.flows.items() if walks else ():
        via = tuple([names[walk[step]] for step in problem.visits(number, walk, sites)])
        routes[number] = FlowRoute(scenario.flows[number], via, tuple([names[switch] for switch in walk]))
    sync, states = [], []
    for number, state in enumerate(scenario.states):
        streams = problem.streams(number, sites[number], walks)
        states.append(state if problem.settled else state.settled(streams.over_tree, streams.rate))
        for (src, dst), walk in streams.paths.items():
            sync.append(SyncRoute(state.name, names[src], names[dst], tuple([names[switch] for switch in walk])))
    replicas = {
        state.name: tuple(names[switch] for switch in held) for state, held in zip(scenario.states, sites, strict=True)
    }
    flows = tuple([routes[number] for number in range(len(routes))])
    if tuple(states) != scenario.states:
        scenario = replace(scenario, states=tuple(states))
    return Plan(scenario, replicas, flows, tuple(sync), solver, problem.objective)
