"""Translate between a plan and the values of the mixed-integer program's variables, which go by their names."""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import pairwise

import numpy as np

from p4replica.planner.ilp.formulation import Formulation
from p4replica.planner.model.graph import Graph
from p4replica.planner.model.problem import Sites, Walks, replica_switches
from p4replica.planner.routing.build_plan import leg_path, nearest_replicas


def encode(program: Formulation, sites: Sites, walks: Walks | None) -> dict[str, float]:
    """Return the values of the integer variables that are not 0 in a known plan."""
    values = Counter(program.holds[state][switch].name for state, held in enumerate(sites) for switch in held)
    values.update(_tree_variables(program, sites, walks))
    if walks is not None:
        values.update(_flow_variables(program, sites, walks))
        values.update(_sync_variables(program, walks))
    return dict(values)


def _tree_variables(program: Formulation, sites: Sites, walks: Walks | None) -> Iterator[str]:
    for state, is_tree in program.is_tree.items():
        streams = program.problem.streams(state, sites[state], walks)
        if not streams.over_tree:
            continue
        yield is_tree.name
        reached = [sites[state][0]]
        for parent in reached:
            children = [dst for src, dst in streams.paths if src == parent and dst not in reached]
            for child in children:
                yield program.parents[state, child, parent].name
            reached += children


def _flow_variables(program: Formulation, sites: Sites, walks: Walks) -> Iterator[str]:
    graph = program.graph
    replicas = replica_switches(sites)
    for flow, stops in nearest_replicas(program.problem, sites):
        if flow in walks.flows:
            walk = walks.flows[flow]
            steps = [0, *program.problem.visits(flow, walk, sites), len(walk) - 1]
            legs = [walk[start : end + 1] for start, end in pairwise(steps)]
        else:
            legs = [leg_path(graph, replicas, *ends) for ends in pairwise(stops)]
        # A flow without demand has no variables.
        for arcs, leg in zip(program.leg_arcs.get(flow, ()), legs, strict=False):
            for ends in pairwise(leg):
                yield arcs[graph.arc[ends]].name


def _sync_variables(program: Formulation, walks: Walks) -> Iterator[str]:
    for (state, src, _), path in walks.sync.items():
        arcs = program.sync_arcs.get((state, state in walks.trees, src))
        if arcs:
            for ends in pairwise(path):
                yield arcs[program.graph.arc[ends]].name


def decode(program: Formulation, values: Mapping[str, float]) -> tuple[Sites, Walks | None] | None:
    """Return the plan in a solution, or None if the delays of its sync paths miss a state's target.

    A flow in the solution may carry loops beside its path, and those are left out.
    """
    problem = program.problem
    graph = program.graph
    sites = _sites(program, values)
    if not problem.routes_matter:
        return sites, None
    flows = _flow_walks(program, values)
    load = np.zeros(len(graph.tail))
    for flow, walk in flows.items():
        np.add.at(load, _arcs(graph, walk), problem.demand[flow])
    trees = frozenset(state for state, is_tree in program.is_tree.items() if values[is_tree.name] > 0.5)
    walks = Walks(flows, _sync_paths(program, values, trees), load, 0.0, trees)
    for state, replicas in enumerate(sites):
        streams = problem.streams(state, replicas, walks)
        if streams.rate == np.inf:
            return None
        for ends, path in streams.paths.items():
            load[_arcs(graph, path)] += streams.rate_between(ends)
    return sites, replace(walks, total=float(load @ graph.cost))


def _arcs(graph: Graph, path: list[int]) -> list[int]:
    return [graph.arc[ends] for ends in pairwise(path)]


def _sites(program: Formulation, values: Mapping[str, float]) -> Sites:
    sites = []
    for holds in program.holds:
        sites.append(tuple(switch for switch, held in holds.items() if values[held.name] > 0.5))
    return tuple(sites)


def _flow_walks(program: Formulation, values: Mapping[str, float]) -> dict[int, list[int]]:
    walks = {}
    for flow, legs in program.leg_arcs.items():
        walk = [int(program.problem.src[flow])]
        for arcs in legs:
            units = [round(values[arc.name]) for arc in arcs]
            walk += _take_path(program.graph, units, walk[-1])[1:]
        walks[flow] = walk
    return walks


def _sync_paths(
    program: Formulation, values: Mapping[str, float], trees: frozenset[int]
) -> dict[tuple[int, int, int], list[int]]:
    """Split the flow that leaves each replica into a path to each of its peers."""
    paths = {}
    for (state, over_tree, src), arcs in program.sync_arcs.items():
        if over_tree != (state in trees):
            continue
        units = [round(values[arc.name]) for arc in arcs]
        while len(path := _take_path(program.graph, units, src)) > 1:
            paths[state, src, path[-1]] = path
    return paths


def _take_path(graph: Graph, units: list[int], start: int) -> list[int]:
    """Remove from an integer flow a path from `start` to a switch where a unit of it ends, if it has one."""
    ending = np.bincount(graph.head, units, graph.size) - np.bincount(graph.tail, units, graph.size) > 0
    paths = {start: [start]}
    order = [start]
    for switch in order:
        if ending[switch]:
            for arc in _arcs(graph, paths[switch]):
                units[arc] -= 1
            return paths[switch]
        for arc, neighbour in zip(graph.arcs_from[switch], graph.neighbours[switch], strict=True):
            if units[arc] and neighbour not in paths:
                paths[neighbour] = [*paths[switch], neighbour]
                order.append(neighbour)
    return [start]
