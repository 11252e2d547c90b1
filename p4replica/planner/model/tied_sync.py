"""The sync of tied states, which the solvers take for one state.

Each of them keeps its own scheme and rate. Between two replicas, all their streams take the same path.
"""

import math
from collections.abc import Iterator, Sequence
from itertools import combinations, pairwise, permutations

import numpy as np

from p4replica.planner.model.graph import Array
from p4replica.planner.model.spanning_trees import tree_edges
from p4replica.planner.model.sync_costs import Paths, Streams, Sync


class TiedSync(Sync):
    """The sum of the syncs of some tied states.

    Its `rates` serve for bounds. That of the mesh holds if all states take the mesh. That of the tree holds if any
    takes a tree, since a mesh sends at least as much. Costs and streams are exact.
    """

    def __init__(self, parts: Sequence[Sync]) -> None:
        self.parts = parts
        timing = next((part.timing for part in parts if part.timing), None)
        super().__init__(parts[0].graph, {}, timing, least_delay=max(part.least_delay for part in parts))
        schemes = []
        if all(False in part.rates for part in parts):
            schemes.append(False)
        if any(True in part.rates for part in parts):
            schemes.append(True)
        self.rates = {over_tree: float(self.rate(over_tree, 0.0)) for over_tree in schemes}

    @property
    def has_exact_rates(self) -> bool:
        """They are exact if all states have the same single scheme, and no delay raises a rate."""
        return not self.timing and len({over_tree for part in self.parts for over_tree in part.rates}) == 1

    def rate(self, over_tree: bool, delay: float | Array) -> Array:
        """Return a lower bound on the sum of the states' rates."""
        if not over_tree:
            return np.asarray(sum(part.rate(False, delay) for part in self.parts))
        lowest = (np.min([part.rate(scheme, delay) for scheme in part.rates], axis=0) for part in self.parts)
        return np.asarray(sum(lowest))

    def least_costs(self, sets: Array, tree_excess: float = 0.0) -> Array:
        """Return the sum of the states' own bounds."""
        return np.asarray(sum(part.least_costs(sets, tree_excess) for part in self.parts))

    def excess_delay(self, replicas: Sequence[int]) -> float:
        """Return the most of any of the states."""
        return max(part.excess_delay(replicas) for part in self.parts)

    def streams(self, replicas: Sequence[int]) -> Streams:
        """Return the cheapest sync that is known for these replicas."""
        return min(self._candidates(replicas), key=self._cost_of)

    def along(self, over_tree: bool, paths: Paths) -> Streams:
        """Return the sync that takes these paths. Where a state needs more than a tree, it adds shortest ones."""
        if over_tree and all(True in part.rates for part in self.parts):
            return _together(True, paths, [part.along(True, paths) for part in self.parts])
        replicas = sorted({src for src, _ in paths})
        mesh = {pair: paths.get(pair) or self.graph.path(*pair) for pair in self._pairs(replicas, over_tree=False)}
        tree = {pair: mesh[pair] for pair in self._pairs(replicas, over_tree=True)}
        parts = zip(self.parts, self._schemes(replicas), strict=True)
        return _together(False, mesh, [part.along(on_tree, tree if on_tree else mesh) for part, on_tree in parts])

    def _timed_cost(self, replicas: Sequence[int]) -> float:
        return self._cost_of(self.streams(replicas))

    def _schemes(self, replicas: Sequence[int]) -> list[bool]:
        """Say which states take the tree. Each goes by its own cost, so that no detour changes its scheme."""
        return [
            part.streams(replicas).over_tree if len(replicas) > 1 else next(iter(part.rates)) for part in self.parts
        ]

    def _pairs(self, replicas: Sequence[int], over_tree: bool) -> list[tuple[int, int]]:
        edges = tree_edges(self.graph.distance, replicas) if over_tree and replicas else combinations(replicas, 2)
        return sorted(pair for edge in edges for pair in permutations(edge, 2))

    def _candidates(self, replicas: Sequence[int]) -> Iterator[Streams]:
        """Yield the sync on the cheapest paths and, where delays matter and those differ, on quicker ones."""
        replicas = sorted(replicas)
        schemes = self._schemes(replicas)
        pairs = self._pairs(replicas, all(schemes))
        if not self.timing:
            yield self.along(all(schemes), {pair: self.graph.path(*pair) for pair in pairs})
            return
        for routes in self.timing.choices(replicas, pairs, any(schemes)):
            yield self.along(all(schemes), {pair: route.path for pair, route in routes.items()})

    def _cost_of(self, streams: Streams) -> float:
        if streams.rate == math.inf:
            return math.inf
        graph = self.graph
        return sum(
            streams.rate_between(pair) * float(graph.cost[graph.arc[ends]])
            for pair, path in streams.paths.items()
            for ends in pairwise(path)
        )


def _together(over_tree: bool, paths: Paths, parts: Sequence[Streams]) -> Streams:
    return Streams(over_tree, sum(part.rate for part in parts), paths, tuple(parts))
