"""The placement problem as a mixed-integer program, in PuLP.

There is a binary for each (state, switch), and a share for "this flow uses that replica". Where routes matter, each leg
of each chain is a unit flow over the links, and the sync from one replica to all the others is one integer flow, which
falls apart into a path for each pair. Where they do not, walks are shortest and those variables vanish.

A tree is a binary for "this replica's parent is that one", held together by a flow to its root. Sync rates are the
least that a state can have, so where delays raise them the program is a relaxation.
"""

from collections import Counter
from collections.abc import Iterable, Mapping
from itertools import combinations, pairwise, permutations
from typing import Any

import numpy as np
import pulp

from p4replica.planner.model.problem import Problem
from p4replica.planner.model.time_budget import Budget

Terms = list[tuple[Any, float]]
"""A linear expression, as pairs of a variable and its factor."""

_PairVariables = dict[int, dict[int, Any]]
"""For two switches in either order, the variable that says whether they sync with each other."""


def _terms(variables: Iterable[Any], factor: float) -> Terms:
    return [(variable, factor) for variable in variables]


class Formulation:
    """The variables and constraints of the program. The caller sets the objective.

    The total cost of a solution is `constant` plus the terms in `total`.
    """

    def __init__(self, problem: Problem, budget: Budget) -> None:
        self.problem = problem
        self.graph = problem.graph
        self._budget = budget
        self.model = pulp.LpProblem("placement")
        self.total: Terms = []
        self.constant = 0.0
        self.arc_loads: list[Terms] = [[] for _ in self.graph.tail]
        self.limits = self.graph.capacity
        """The most that a plan may put on each directed link."""
        self._count = 0
        self.leg_arcs: dict[int, list[list[Any]]] = {}
        """For each flow and each leg of its walk, a variable for every directed link."""
        self.sync_arcs: dict[tuple[int, bool, int], list[Any]] = {}
        """For each (state, whether over a tree, sender), a variable for every directed link."""
        self.is_tree: dict[int, Any] = {}
        """For each state that may sync over a tree, the binary that says whether it does."""
        self.parents: dict[tuple[int, int, int], Any] = {}
        """For each (state, child, parent), the binary that says whether the tree has that edge."""
        self.holds = [self._place(state) for state in range(len(problem.most))]
        """For each state and switch, the binary that says whether a replica is there."""
        for state, most in enumerate(problem.most):
            if most > 1 and problem.rates[state]:
                self._sync(state)
        if problem.routes_matter:
            for flow in np.flatnonzero(problem.demand).tolist():
                self._route(flow)
        else:
            self._assign()

    def variable(self, most: float | None = 1, *, whole: bool = False, least: float = 0) -> Any:
        """Add a variable. Raises OutOfTimeError if the budget runs out while the program is being built."""
        self._count += 1
        if self._count % 1000 == 0:
            self._budget.check()
        category = pulp.LpInteger if whole else pulp.LpContinuous
        return self.model.add_variable(f"v{self._count:07}", least, most, category)

    def require(self, terms: Iterable[tuple[Any, float]], sense: int, value: float) -> None:
        """Add a constraint on the sum of the terms. `sense` is one of PuLP's, such as `LpConstraintLE`."""
        self.model.addConstraint(pulp.LpConstraint(pulp.LpAffineExpression(terms), sense, rhs=value))

    def _place(self, state: int) -> dict[int, Any]:
        least = 1 if state in self.problem.fixed else 0
        holds = {switch: self.variable(whole=True, least=least) for switch in self.problem.allowed[state]}
        self.require([(held, 1) for held in holds.values()], pulp.LpConstraintGE, self.problem.least[state])
        self.require([(held, 1) for held in holds.values()], pulp.LpConstraintLE, self.problem.most[state])
        return holds

    def _uses(self, state: int) -> dict[int, Any]:
        """Add one flow's choice among the replicas of a state."""
        uses = {switch: self.variable() for switch in self.holds[state]}
        self.require([(share, 1) for share in uses.values()], pulp.LpConstraintEQ, 1)
        for switch, share in uses.items():
            self.require([(share, 1), (self.holds[state][switch], -1)], pulp.LpConstraintLE, 0)
        return uses

    def _flow(self, rate: float, supply: Mapping[int, Terms], constants: Mapping[int, int], most: int = 1) -> list[Any]:
        """Add a variable for each arc, such that what leaves a switch, less what enters it, is its supply."""
        graph = self.graph
        arcs = [self.variable(most, whole=self.problem.routes_matter) for _ in graph.tail]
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
        """Add a unit flow. Each of its ends is a switch, or a choice among replicas."""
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
        """Add a flow's whole walk over the links."""
        problem = self.problem
        choices = [self._uses(state) for state in problem.chains[problem.chain_of[flow]]]
        stops: list[int | dict[int, Any]] = [int(problem.src[flow]), *choices, int(problem.dst[flow])]
        self.leg_arcs[flow] = [self._leg(float(problem.demand[flow]), *ends) for ends in pairwise(stops)]

    def _assign(self) -> None:
        """Add the flows on shortest walks, where only the legs between two states need variables for links."""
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
            may_be_mesh = False in rates
            self.is_tree[state] = self.variable(whole=True, least=0 if may_be_mesh else 1)
        for over_tree, rate in rates.items():
            pairs = self._tree(state, rate) if over_tree else self._mesh(state, rate)
            if self.problem.routes_matter:
                for src, peers in pairs.items():
                    self.sync_arcs[state, over_tree, src] = self._sync_flow(state, rate, src, peers)

    def _sync_flow(self, state: int, rate: float, src: int, peers: dict[int, Any]) -> list[Any]:
        """Add the integer flow that takes one unit from `src` to each switch that it syncs with."""
        supply: dict[int, Terms] = {dst: [(pair, -1)] for dst, pair in peers.items()}
        supply[src] = _terms(peers.values(), 1)
        return self._flow(rate, supply, {}, self.problem.most[state] - 1)

    def _tree(self, state: int, rate: float) -> _PairVariables:
        """Add a spanning tree whose root is the first replica. If the state takes the mesh, every replica is a root."""
        holds = self.holds[state]
        most = self.problem.most[state]
        parents = {pair: self.variable(whole=True) for pair in permutations(holds, 2)}
        carried = {pair: self.variable(most - 1) for pair in parents}
        roots = {switch: self.variable() for switch in holds}
        edges = self._tree_edges(holds, parents, rate)
        # The flow toward the root runs only from a child to its parent.
        for pair, parent in parents.items():
            self.require([(carried[pair], 1), (parent, 1 - most)], pulp.LpConstraintLE, 0)
            self.parents[(state, *pair)] = parent
        for switch, held in holds.items():
            others = edges[switch]
            root = roots[switch]
            # A replica has one parent, or else is a root.
            own_parents = _terms((parents[switch, other] for other in others), 1)
            self.require([*own_parents, (root, 1), (held, -1)], pulp.LpConstraintEQ, 0)
            # It is a root if no earlier switch has a replica.
            earlier = _terms((holds[other] for other in others if other < switch), 1)
            self.require([(root, 1), (held, -1), *earlier], pulp.LpConstraintGE, 0)
            # Unless it is a root, it sends on a unit more than it receives. That rules out cycles.
            sent = _terms((carried[switch, other] for other in others), 1)
            received = _terms((carried[other, switch] for other in others), -1)
            self.require([*sent, *received, (held, -1), (root, most)], pulp.LpConstraintGE, 0)
        # A tree has one root, and a mesh has no parents.
        is_tree = self.is_tree[state]
        self.require([*_terms(roots.values(), 1), (is_tree, most - 1)], pulp.LpConstraintLE, most)
        self.require([*_terms(parents.values(), 1), (is_tree, 1 - most)], pulp.LpConstraintLE, 0)
        return edges

    def _tree_edges(self, holds: dict[int, Any], parents: dict[tuple[int, int], Any], rate: float) -> _PairVariables:
        """Add an edge for every two switches. It is there if both have a replica and one is the other's parent."""
        edges: _PairVariables = {switch: {} for switch in holds}
        for a, b in combinations(holds, 2):
            edge = edges[a][b] = edges[b][a] = self.variable()
            self.require([(parents[a, b], 1), (parents[b, a], 1), (edge, -1)], pulp.LpConstraintEQ, 0)
            for end in (a, b):
                self.require([(edge, 1), (holds[end], -1)], pulp.LpConstraintLE, 0)
            if not self.problem.routes_matter:
                self.total.append((edge, 2 * rate * float(self.graph.distance[a, b])))
        return edges

    def _mesh(self, state: int, rate: float) -> _PairVariables:
        """Make every two replicas sync with each other, unless the state takes the tree."""
        holds = self.holds[state]
        most = self.problem.most[state]
        unless = [self.is_tree[state]] if state in self.is_tree else []
        both: _PairVariables = {switch: {} for switch in holds}
        for a, b in combinations(holds, 2):
            pair = both[a][b] = both[b][a] = self.variable()
            self.require([(holds[a], 1), (holds[b], 1), (pair, -1), *_terms(unless, -1)], pulp.LpConstraintLE, 1)
            if self.problem.routes_matter:
                self.require([(pair, 1), (holds[a], -1)], pulp.LpConstraintLE, 0)
                self.require([(pair, 1), (holds[b], -1)], pulp.LpConstraintLE, 0)
            else:
                self.total.append((pair, 2 * rate * float(self.graph.distance[a, b])))
        # k replicas make k(k - 1)/2 pairs, which the relaxation cannot see in the products alone.
        pairs: Terms = [(both[a][b], 1) for a, b in combinations(holds, 2)]
        for count in range(1, min(most, 16)):
            replicas = _terms(holds.values(), -count) + _terms(unless, count * most)
            self.require(pairs + replicas, pulp.LpConstraintGE, -count * (count + 1) / 2)
        return both
