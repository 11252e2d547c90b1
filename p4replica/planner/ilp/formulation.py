"""The placement problem as a mixed-integer program, in PuLP.

There is a binary for each (state, switch), and a share for "this flow uses that replica". Where routes matter, each leg
of each chain is a unit flow over the links, and the sync from one replica to all the others is one integer flow, which
falls apart into a path for each pair. Where they do not, walks are shortest and those variables vanish.

A tree is a binary for "this replica's parent is that one", held together by a flow to its root. Sync rates are the
least that a state can have, so where delays raise them the program is a relaxation.
"""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import replace
from itertools import combinations, pairwise, permutations
from typing import Any

import numpy as np
import pulp

from p4replica.planner.model.problem import Problem, Sites, Walks
from p4replica.planner.model.time_budget import Budget
from p4replica.planner.routing.build_plan import leg_path, nearest_replicas

Terms = list[tuple[Any, float]]


class Formulation:
    """The constraints, and `total`, the terms of the total cost beyond `constant`. The caller sets the objective."""

    def __init__(self, problem: Problem, budget: Budget) -> None:
        self.problem, self.graph, self._budget = problem, problem.graph, budget
        self.model = pulp.LpProblem("placement")
        self.total: Terms = []
        self.constant = 0.0
        self.arc_loads: list[Terms] = [[] for _ in self.graph.tail]
        self.limits = self.graph.capacity
        """By arc, the most that a plan may put on it."""
        self._count = 0
        self._legs: dict[int, list[list[Any]]] = {}
        self._syncs: dict[tuple[int, bool, int], list[Any]] = {}
        self._over_tree: dict[int, Any] = {}
        self._parents: dict[tuple[int, int, int], Any] = {}
        self.holds = [self._place(state) for state in range(len(problem.most))]
        for state, most in enumerate(problem.most):
            if most > 1 and problem.rates[state]:
                self._sync(state)
        if problem.routes_matter:
            for flow in np.flatnonzero(problem.demand).tolist():
                self._route(flow)
        else:
            self._assign()

    def variable(self, most: float | None = 1, *, whole: bool = False, least: float = 0) -> Any:
        self._count += 1
        if self._count % 1000 == 0:
            self._budget.check()
        return self.model.add_variable(
            f"v{self._count:07}", least, most, pulp.LpInteger if whole else pulp.LpContinuous
        )

    def require(self, terms: Iterable[tuple[Any, float]], sense: int, value: float) -> None:
        self.model.addConstraint(pulp.LpConstraint(pulp.LpAffineExpression(terms), sense, rhs=value))

    def _place(self, state: int) -> dict[int, Any]:
        fixed = state in self.problem.fixed
        holds = {switch: self.variable(whole=True, least=fixed) for switch in self.problem.allowed[state]}
        self.require([(held, 1) for held in holds.values()], pulp.LpConstraintGE, self.problem.least[state])
        self.require([(held, 1) for held in holds.values()], pulp.LpConstraintLE, self.problem.most[state])
        return holds

    def _uses(self, state: int) -> dict[int, Any]:
        """One flow's choice among the replicas of a state."""
        uses = {switch: self.variable() for switch in self.holds[state]}
        self.require([(share, 1) for share in uses.values()], pulp.LpConstraintEQ, 1)
        for switch, share in uses.items():
            self.require([(share, 1), (self.holds[state][switch], -1)], pulp.LpConstraintLE, 0)
        return uses

    def _flow(self, rate: float, supply: Mapping[int, Terms], constants: Mapping[int, int], most: int = 1) -> list[Any]:
        """Variables for each arc, such that what leaves a switch, less what enters, is its supply."""
        graph, routed = self.graph, self.problem.routes_matter
        arcs = [self.variable(most, whole=routed) for _ in graph.tail]
        self.total += [(arc, rate * cost) for arc, cost in zip(arcs, graph.cost.tolist(), strict=True)]
        for loads, arc in zip(self.arc_loads, arcs, strict=True):
            loads.append((arc, rate))
        for switch, neighbours in enumerate(graph.neighbours):
            terms: Terms = [(arcs[arc], 1) for arc in graph.arcs_from[switch]]
            terms += [(arcs[graph.arc[neighbour, switch]], -1) for neighbour in neighbours]
            terms += [(variable, -factor) for variable, factor in supply.get(switch, ())]
            self.require(terms, pulp.LpConstraintEQ, constants.get(switch, 0))
        return arcs

    def _leg(self, demand: float, start: int | dict[int, Any], end: int | dict[int, Any]) -> list[Any]:
        """A unit flow. Each of its ends is a switch, or a choice among replicas."""
        supply: dict[int, Terms] = {}
        constants: Counter[int] = Counter()
        for place, sign in ((start, 1), (end, -1)):
            if isinstance(place, int):
                constants[place] += sign
            else:
                for switch, share in place.items():
                    supply.setdefault(switch, []).append((share, sign))
        return self._flow(demand, supply, constants)

    def _route(self, flow: int) -> None:
        problem = self.problem
        choices = [self._uses(state) for state in problem.chains[problem.chain_of[flow]]]
        stops: list[int | dict[int, Any]] = [int(problem.src[flow]), *choices, int(problem.dst[flow])]
        self._legs[flow] = [self._leg(float(problem.demand[flow]), *ends) for ends in pairwise(stops)]

    def _assign(self) -> None:
        """With shortest walks, the first and last leg cost a known distance. Only legs between states need links."""
        distance = self.graph.distance
        for part in self.problem.traffic:
            if not part.chain:
                self.constant += float(distance[part.src, part.dst] @ part.demand)
                continue
            for src, dst, demand in zip(part.src, part.dst, part.demand.tolist(), strict=True):
                choices = [self._uses(state) for state in part.chain]
                for end, uses in ((src, choices[0]), (dst, choices[-1])):
                    self.total += [(share, demand * float(distance[end, switch])) for switch, share in uses.items()]
                for ends in pairwise(choices):
                    self._leg(demand, *ends)

    def _sync(self, state: int) -> None:
        rates = self.problem.syncs[state].least_rates
        if True in rates:
            self._over_tree[state] = self.variable(whole=True, least=False not in rates)
        for over_tree, rate in rates.items():
            both = self._tree(state, rate) if over_tree else self._mesh(state, rate)
            for src, peers in both.items() if self.problem.routes_matter else ():
                supply: dict[int, Terms] = {dst: [(pair, -1)] for dst, pair in peers.items()}
                supply[src] = [(pair, 1) for pair in peers.values()]
                self._syncs[state, over_tree, src] = self._flow(rate, supply, {}, self.problem.most[state] - 1)

    def _tree(self, state: int, rate: float) -> dict[int, dict[int, Any]]:
        """The root is the first replica. Where the state takes the mesh, every replica is a root."""
        holds, most, chosen = self.holds[state], self.problem.most[state], self._over_tree[state]
        both: dict[int, dict[int, Any]] = {switch: {} for switch in holds}
        parents = {pair: self.variable(whole=True) for pair in permutations(holds, 2)}
        carried = {pair: self.variable(most - 1) for pair in parents}
        roots = {switch: self.variable() for switch in holds}
        for a, b in combinations(holds, 2):
            edge = both[a][b] = both[b][a] = self.variable()
            self.require([(parents[a, b], 1), (parents[b, a], 1), (edge, -1)], pulp.LpConstraintEQ, 0)
            for end in (a, b):
                self.require([(edge, 1), (holds[end], -1)], pulp.LpConstraintLE, 0)
            if not self.problem.routes_matter:
                self.total.append((edge, 2 * rate * float(self.graph.distance[a, b])))
        for pair, parent in parents.items():
            self.require([(carried[pair], 1), (parent, 1 - most)], pulp.LpConstraintLE, 0)
            self._parents[(state, *pair)] = parent
        for a, held in holds.items():
            others = both[a]
            self.require([*((parents[a, b], 1) for b in others), (roots[a], 1), (held, -1)], pulp.LpConstraintEQ, 0)
            self.require([(roots[a], 1), (held, -1), *((holds[b], 1) for b in others if b < a)], pulp.LpConstraintGE, 0)
            sent = [*((carried[a, b], 1) for b in others), *((carried[b, a], -1) for b in others)]
            self.require([*sent, (held, -1), (roots[a], most)], pulp.LpConstraintGE, 0)
        self.require([*((root, 1) for root in roots.values()), (chosen, most - 1)], pulp.LpConstraintLE, most)
        self.require([*((parent, 1) for parent in parents.values()), (chosen, 1 - most)], pulp.LpConstraintLE, 0)
        return both

    def _mesh(self, state: int, rate: float) -> dict[int, dict[int, Any]]:
        holds, most = self.holds[state], self.problem.most[state]
        unless = [self._over_tree[state]] if state in self._over_tree else []
        both: dict[int, dict[int, Any]] = {switch: {} for switch in holds}
        for a, b in combinations(holds, 2):
            pair = both[a][b] = both[b][a] = self.variable()
            self.require(
                [(holds[a], 1), (holds[b], 1), (pair, -1), *((tree, -1) for tree in unless)], pulp.LpConstraintLE, 1
            )
            if self.problem.routes_matter:
                self.require([(pair, 1), (holds[a], -1)], pulp.LpConstraintLE, 0)
                self.require([(pair, 1), (holds[b], -1)], pulp.LpConstraintLE, 0)
            else:
                self.total.append((pair, 2 * rate * float(self.graph.distance[a, b])))
        # k replicas make k(k - 1)/2 pairs, which the relaxation cannot see in the products alone.
        pairs: Terms = [(both[a][b], 1) for a, b in combinations(holds, 2)]
        for count in range(1, min(most, 16)):
            replicas: Terms = [(held, -count) for held in holds.values()]
            replicas += [(tree, count * most) for tree in unless]
            self.require(pairs + replicas, pulp.LpConstraintGE, -count * (count + 1) / 2)
        return both

    def encode(self, sites: Sites, walks: Walks | None) -> dict[str, float]:
        """The integer variables that are not 0 in a known plan."""
        values = Counter(self.holds[state][switch].name for state, held in enumerate(sites) for switch in held)
        for state, chosen in self._over_tree.items():
            if (streams := self.problem.streams(state, sites[state], walks)).over_tree:
                values[chosen.name], reached = 1, [sites[state][0]]
                for parent in reached:
                    children = [dst for src, dst in streams.paths if src == parent and dst not in reached]
                    values.update(self._parents[state, child, parent].name for child in children)
                    reached += children
        if walks is None:
            return dict(values)
        graph, held = self.graph, {switch for replicas in sites for switch in replicas}
        for flow, stops in nearest_replicas(self.problem, sites):
            legs = [leg_path(graph, held, *ends) for ends in pairwise(stops)]
            if flow in walks.flows:
                walk = walks.flows[flow]
                cuts = [0, *self.problem.visits(flow, walk, sites), len(walk) - 1]
                legs = [walk[start : end + 1] for start, end in pairwise(cuts)]
            for arcs, leg in zip(self._legs.get(flow, ()), legs, strict=False):
                values.update(arcs[graph.arc[ends]].name for ends in pairwise(leg))
        for (state, src, _), walk in walks.sync.items():
            if stream := self._syncs.get((state, state in walks.trees, src)):
                values.update(stream[graph.arc[ends]].name for ends in pairwise(walk))
        return dict(values)

    def decode(self, values: Mapping[str, float]) -> tuple[Sites, Walks | None] | None:
        """The plan in a solution, without the loops that a flow may carry beside its path. None if it is too slow."""
        problem = self.problem
        sites = tuple(
            tuple(switch for switch, held in holds.items() if values[held.name] > 0.5) for holds in self.holds
        )
        if not problem.routes_matter:
            return sites, None
        flows, sync, load = {}, {}, np.zeros(len(self.graph.tail))
        for flow, legs in self._legs.items():
            walk = flows[flow] = [int(problem.src[flow])]
            for arcs in legs:
                walk += self._take_path([round(values[arc.name]) for arc in arcs], walk[-1])[1:]
            np.add.at(load, [self.graph.arc[ends] for ends in pairwise(walk)], problem.demand[flow])
        trees = frozenset(state for state, chosen in self._over_tree.items() if values[chosen.name] > 0.5)
        for (state, over_tree, src), arcs in self._syncs.items():
            units = [round(values[arc.name]) for arc in arcs]
            while over_tree == (state in trees) and len(path := self._take_path(units, src)) > 1:
                sync[state, src, path[-1]] = path
        walks = Walks(flows, sync, load, 0.0, trees)
        for state, replicas in enumerate(sites):
            if (streams := problem.streams(state, replicas, walks)).rate == np.inf:
                return None
            for path in streams.paths.values():
                load[[self.graph.arc[ends] for ends in pairwise(path)]] += streams.rate
        return sites, replace(walks, total=float(load @ self.graph.cost))

    def _take_path(self, units: list[int], start: int) -> list[int]:
        """Remove from an integer flow a path from `start` to a switch where a unit of it ends, if it has one."""
        graph = self.graph
        ending = np.bincount(graph.head, units, graph.size) - np.bincount(graph.tail, units, graph.size) > 0
        paths, order = {start: [start]}, [start]
        for switch in order:
            if ending[switch]:
                for ends in pairwise(paths[switch]):
                    units[graph.arc[ends]] -= 1
                return paths[switch]
            for arc, neighbour in zip(graph.arcs_from[switch], graph.neighbours[switch], strict=True):
                if units[arc] and neighbour not in paths:
                    paths[neighbour] = [*paths[switch], neighbour]
                    order.append(neighbour)
        return [start]
