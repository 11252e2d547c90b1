"""Turn a placement into a plan: choose each flow's replicas, and spell out every walk."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import pairwise, repeat
from operator import add

import numpy as np

from p4replica.errors import InputError
from p4replica.planner.model.graph import Array, Graph
from p4replica.planner.model.placement_costs import cost_through
from p4replica.planner.model.plan import FlowRoute, Placement, Plan, SyncRoute
from p4replica.planner.model.problem import Problem, Sites, Walks, replica_switches
from p4replica.planner.model.sync_costs import Streams
from p4replica.topologies.model import Scenario, State


def route_shortest(scenario: Scenario, placement: Placement) -> Plan:
    """Return the plan with shortest walks through these replicas, whatever the capacities and the targets."""
    problem = Problem(scenario, place=placement, settled=True)
    if problem.free:
        raise InputError(f"the placement has no replica of {problem.ties[problem.free[0]][0].name!r}")
    return build_plan(problem, tuple(problem.fixed[state] for state in range(len(problem.ties))), None, "shortest")


def nearest_replicas(problem: Problem, sites: Sites) -> Iterator[tuple[int, tuple[int, ...]]]:
    """Yield each flow's number and the stops of its shortest walk: source, replicas in order, and destination."""
    for flows, stops in _stops(problem, sites):
        yield from zip(flows, zip(*stops, strict=True), strict=True)


def _stops(problem: Problem, sites: Sites) -> Iterator[tuple[list[int], list[list[int]]]]:
    """Yield what `nearest_replicas` does, in batches of flows that share a chain, with a list for each stop."""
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
    """Return each link's load, both directions together, when walks are shortest."""
    graph = problem.graph
    *ends, rates = _all_legs(problem, sites)
    # Each leg is followed toward its replica, since there are few of those.
    starts_on_replica = np.isin(ends[0], list(replica_switches(sites)))
    at, goal = np.where(starts_on_replica, ends[::-1], ends).astype(np.intp)
    # Legs with the same ends are merged.
    pairs, pair_of = np.unique(goal * graph.size + at, return_inverse=True)
    goal, at = np.divmod(pairs, graph.size)
    rates = np.bincount(pair_of, rates)

    goals, goal_of = np.unique(goal, return_inverse=True)
    next_hops = np.array([graph.toward(end) for end in goals.tolist()])
    arcs = graph.tail * graph.size + graph.head
    loads = np.zeros(len(arcs) // 2)
    # All legs advance together, a hop at a time.
    while (moving := at != goals[goal_of]).any():
        at, goal_of, rates = at[moving], goal_of[moving], rates[moving]
        onward = next_hops[goal_of, at]
        links = graph.link_of[np.searchsorted(arcs, at * graph.size + onward)]
        loads += np.bincount(links, rates, len(loads))
        at = onward
    return loads


def _all_legs(problem: Problem, sites: Sites) -> Array:
    """Return the start, the end and the rate of every sync stream and every leg of a flow, as three rows."""
    syncs = (problem.streams(state, replicas) for state, replicas in enumerate(sites))
    sync_legs = [(*pair, streams.rate_between(pair)) for streams in syncs for pair in streams.paths]
    parts = [np.array(sync_legs).reshape(-1, 3).T]
    for flows, stops in _stops(problem, sites):
        parts += [np.array([*ends, problem.demand[flows]]) for ends in pairwise(stops)]
    return np.concatenate(parts, axis=1)


def leg_path(graph: Graph, replicas: set[int], start: int, end: int) -> list[int]:
    """Return the shortest path for a leg, which is the part of a walk between two stops.

    It is found from the replica's side, since there are few replicas and paths to one switch share their work.
    """
    return graph.path(end, start)[::-1] if start in replicas and end not in replicas else graph.path(start, end)


class _Legs(dict[tuple[int, int], tuple[str, ...]]):
    """For each (start, end), the switches after `start` on a shortest path. Legs at a replica are cached."""

    def __init__(self, problem: Problem, sites: Sites) -> None:
        self._graph = problem.graph
        self._replicas = replica_switches(sites)

    def __missing__(self, leg: tuple[int, int]) -> tuple[str, ...]:
        names = tuple([self._graph.names[switch] for switch in leg_path(self._graph, self._replicas, *leg)[1:]])
        if not self._replicas.isdisjoint(leg):
            self[leg] = names
        return names


def build_plan(problem: Problem, sites: Sites, walks: Walks | None, solver: str) -> Plan:
    """Make the plan for a placement. It takes `walks` where there are any, and shortest walks otherwise."""
    scenario = problem.scenario
    graph = problem.graph
    routes = _shortest_routes(problem, sites)
    if walks:
        for number, walk in walks.flows.items():
            via = [walk[step] for step in problem.visits(number, walk, sites)]
            routes[number] = FlowRoute(scenario.flows[number], _named(graph, via), _named(graph, walk))
    flows = tuple([routes[number] for number in range(len(routes))])
    if len(problem.ties) < len(scenario.states):
        flows = tuple([_with_stop_for_each_state(problem, route) for route in flows])
    replicas = {state.name: _named(graph, sites[problem.state_index[state.name]]) for state in scenario.states}
    sync, states = _sync_routes(problem, sites, walks)
    if states != scenario.states:
        scenario = replace(scenario, states=states)
    return Plan(scenario, replicas, flows, sync, solver, problem.objective)


def _with_stop_for_each_state(problem: Problem, route: FlowRoute) -> FlowRoute:
    """Given a route with one replica for all tied states of its chain, name that replica for each of them."""
    if len(route.via) == len(route.flow.states):
        return route
    numbers = [problem.state_index[state] for state in route.flow.states]
    stop_of = dict(zip(dict.fromkeys(numbers), route.via, strict=True))
    return FlowRoute(route.flow, tuple([stop_of[number] for number in numbers]), route.path)


def _named(graph: Graph, switches: Iterable[int]) -> tuple[str, ...]:
    return tuple([graph.names[switch] for switch in switches])


def _shortest_routes(problem: Problem, sites: Sites) -> dict[int, FlowRoute]:
    """Return each flow's shortest route, by the number of the flow."""
    legs = _Legs(problem, sites)
    alone = [(name,) for name in problem.graph.names]
    routes: dict[int, FlowRoute] = {}
    # There may be a million flows, so the loops over them are left to `map`.
    for numbers, stops in _stops(problem, sites):
        paths: Iterator[tuple[str, ...]] = map(alone.__getitem__, stops[0])
        for starts, ends in pairwise(stops):
            paths = map(add, paths, map(legs.__getitem__, zip(starts, ends, strict=True)))
        vias: Iterator[tuple[str, ...]] = repeat(())
        for stop in stops[1:-1]:
            vias = map(add, vias, map(alone.__getitem__, stop))
        flows = map(problem.scenario.flows.__getitem__, numbers)
        routes.update(zip(numbers, map(FlowRoute, flows, vias, paths), strict=True))
    return routes


def _sync_routes(
    problem: Problem, sites: Sites, walks: Walks | None
) -> tuple[tuple[SyncRoute, ...], tuple[State, ...]]:
    """Return the sync routes, and the states with the schemes and rates that go with those routes."""
    names = problem.graph.names
    routes = []
    states = []
    streams_of: dict[str, Streams] = {}
    for number, tie in enumerate(problem.ties):
        streams = problem.streams(number, sites[number], walks)
        streams_of |= dict(zip([state.name for state in tie], streams.parts or [streams], strict=True))
    for state in problem.scenario.states:
        streams = streams_of[state.name]
        states.append(state if problem.settled else state.settled(streams.over_tree, streams.rate))
        for (src, dst), path in streams.paths.items():
            routes.append(SyncRoute(state.name, names[src], names[dst], _named(problem.graph, path)))
    return tuple(routes), tuple(states)
