"""What one state's sync costs, by where its replicas are: under the cheapest of its schemes, at the lowest rate."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import combinations, pairwise, permutations

import numpy as np

from p4replica.planner.model.freshness import longest_delay
from p4replica.planner.model.graph import Array, Graph
from p4replica.planner.model.plan import TOLERANCE
from p4replica.planner.model.spanning_trees import tree_edges, tree_lengths

Paths = Mapping[tuple[int, int], list[int]]
"""The path of each stream, by the replicas at its ends."""

_KEPT = 200_000
_SETS_TRIED = 2_000
_SETS_GROWN = 200
_TIGHT_SETS = 40


@dataclass(frozen=True)
class Streams:
    """The sync of one placement, settled. The rate is infinite if the delays alone miss the target."""

    over_tree: bool
    rate: float
    paths: Paths


class Timing:
    """The links' delays, in seconds."""

    def __init__(self, graph: Graph, by_link: Array) -> None:
        self._graph, self._by_link, self._by_arc = graph, by_link, by_link[graph.link_of].tolist()
        self._routes: dict[tuple[bool, int, int], tuple[list[int], float, float]] = {}

    @cached_property
    def quickest(self) -> Graph:
        graph = self._graph.with_costs(self._by_link)
        if self._graph.in_hops and not np.ptp(self._by_link):
            graph.distance = self._graph.distance * self._by_link[0]
        return graph

    @cached_property
    def _cheapest(self) -> Graph:
        """Of equally cheap paths it takes the quickest."""
        graph, costs = self._graph, np.zeros(len(self._by_link))
        costs[graph.link_of] = graph.cost
        if np.allclose(costs * self._by_link.sum(), self._by_link * costs.sum(), rtol=1e-12, atol=0):
            return self.quickest
        return graph.with_costs(costs + 1e-7 * costs.mean() * self._by_link / self._by_link.max())

    def delay(self, path: Sequence[int]) -> float:
        return float(sum(self._by_arc[self._graph.arc[ends]] for ends in pairwise(path)))

    def route(self, a: int, b: int, hurry: bool) -> tuple[list[int], float, float]:
        """The quickest path or else the cheapest, its cost, and its delay."""
        if (hurry, a, b) not in self._routes:
            if len(self._routes) > _KEPT:
                self._routes.clear()
            graph, path = self._graph, (self.quickest if hurry else self._cheapest).path(a, b)
            cost = float(sum(graph.cost[graph.arc[ends]] for ends in pairwise(path)))
            self._routes[hurry, a, b] = path, cost, self.delay(path)
        return self._routes[hurry, a, b]


@dataclass
class Sync:
    """With a `timing`, the rates rise as the delays between replicas use up the target."""

    graph: Graph
    rates: Mapping[bool, float]
    """On links without delay, for each scheme that the state may have: True is the tree. The first wins a tie."""
    timing: Timing | None = None
    target: float = math.inf
    least_delay: float = 0.0
    """No placement with several replicas has less."""
    _costs: dict[tuple[int, ...], float] = field(default_factory=dict)

    @property
    def is_plain(self) -> bool:
        """Whether it is the paper's: a mesh at one rate."""
        return not self.timing and True not in self.rates

    @property
    def least_rates(self) -> Mapping[bool, float]:
        return {over_tree: float(self.rate(over_tree, self.least_delay)) for over_tree in self.rates}

    def rate(self, over_tree: bool, delay: float | Array) -> Array:
        spare = 1 - np.asarray(delay) / self.target
        return np.where(spare > TOLERANCE, self.rates[over_tree] / np.maximum(spare, TOLERANCE), np.inf)

    def least_sent(self, counts: Array) -> Array:
        """A bound on the rates of all streams together, for each number of replicas."""
        sent = [rate * (counts - 1) * (2 if tree else counts) for tree, rate in self.least_rates.items()]
        return np.asarray(np.min(sent, axis=0))

    def least_across(self, inside: int, outside: int) -> float:
        """A bound on what some replicas send to the others."""
        pairs = inside * outside
        return min(rate * (min(pairs, 1) if tree else pairs) for tree, rate in self.least_rates.items())

    def least_costs(self, sets: Array, slower: float = 0.0) -> Array:
        """For each row of replicas, a bound on its cost over any routes. Without a `timing`, that is its cost."""
        pairs, costs = (sets[:, :, None], sets[:, None, :]), np.full(len(sets), np.inf)
        if sets.shape[1] < 2:
            return np.zeros(len(sets))
        apart = self.graph.distance[pairs]
        delays = self.timing.quickest.distance[pairs].max(axis=(1, 2)) if self.timing else np.zeros(len(sets))
        for over_tree in self.rates:
            lengths = 2 * tree_lengths(apart) if over_tree else apart.sum(axis=(1, 2), dtype=float)
            rates = self.rate(over_tree, delays + slower * over_tree)
            costs = np.minimum(costs, np.multiply(rates, lengths, out=rates, where=rates < np.inf))
        return costs

    def least_cost(self, replicas: Sequence[int]) -> float:
        return float(self.least_costs(np.array([replicas]))[0])

    def cost(self, replicas: Sequence[int]) -> float:
        """Of its `streams`."""
        if self.is_plain or len(replicas) < 2:
            apart = self.graph.distance.take(replicas, axis=0).take(replicas, axis=1)
            return self.rates.get(False, 0.0) * float(apart.sum())
        if (key := tuple(sorted(replicas))) not in self._costs:
            if len(self._costs) > _KEPT:
                self._costs.clear()
            self._costs[key] = min(cost for cost, *_ in self._options(key)) if self.timing else self.least_cost(key)
        return self._costs[key]

    def streams(self, replicas: Sequence[int]) -> Streams:
        """The cheapest sync that is known for these replicas."""
        options = list(self._options(replicas))
        least = min(cost for cost, *_ in options)
        return next(streams for cost, _, streams in options if cost <= least * (1 + TOLERANCE))

    def along(self, over_tree: bool, paths: Paths) -> Streams:
        """The sync that takes these paths."""
        delay = self._delay(over_tree, paths)
        return Streams(over_tree, float(self.rate(over_tree, delay)), paths)

    def excess_delay(self, replicas: Sequence[int]) -> float:
        """How much longer their tree takes than the quickest path between the two farthest."""
        if not self.timing or True not in self.rates:
            return 0.0
        direct = float(self.timing.quickest.distance[np.ix_(replicas, replicas)].max())
        return min(delay for _, delay, streams in self._options(replicas) if streams.over_tree) - direct

    def tightest(self, allowed: Sequence[int], count: int) -> tuple[float, tuple[int, ...], bool]:
        """The least delay found among so many replicas, those replicas, and whether all sets were tried."""
        assert self.timing
        delays, at = self.timing.quickest.distance, np.array(allowed)
        every = math.comb(len(allowed), count) <= _SETS_TRIED
        if every:
            sets = np.array(list(combinations(allowed, count)))
        else:
            # From the switches with the nearest neighbours, add the one that widens the set least.
            width = delays[np.ix_(at, at)]
            first = np.argsort(np.partition(width, count - 1, axis=1)[:, count - 1], kind="stable")[:_SETS_GROWN]
            rows, sets, width = np.arange(len(first)), at[first, None], width[first]
            width[rows, first] = np.inf
            for _ in range(count - 1):
                new = width.argmin(axis=1)
                sets, width = np.column_stack([sets, at[new]]), np.maximum(width, delays[np.ix_(at[new], at)])
                width[rows, new] = np.inf
        direct = delays[sets[:, :, None], sets[:, None, :]].max(axis=(1, 2))
        best: tuple[float, tuple[int, ...]] = math.inf, ()
        for row in np.argsort(direct, kind="stable")[: None if every else _TIGHT_SETS]:
            if direct[row] < best[0]:
                replicas = tuple(sorted(sets[row].tolist()))
                best = min(best, (min(delay for _, delay, _ in self._options(replicas)), replicas))
        return *best, every or count == 2

    def _delay(self, over_tree: bool, paths: Paths) -> float:
        if not self.timing:
            return 0.0
        return longest_delay({ends: self.timing.delay(path) for ends, path in paths.items()}, over_tree)

    def _options(self, replicas: Sequence[int]) -> Iterator[tuple[float, float, Streams]]:
        """Cost, delay and streams for each scheme: on the cheapest paths, and where that differs on quicker ones."""
        graph, timing = self.graph, self.timing
        for over_tree, rate in self.rates.items():
            edges = tree_edges(graph.distance, replicas) if over_tree else list(combinations(replicas, 2))
            pairs = sorted(pair for edge in edges for pair in permutations(edge, 2))
            if not timing:
                length = sum(float(graph.distance[pair]) for pair in pairs)
                yield rate * length, 0.0, Streams(over_tree, rate, {pair: graph.path(*pair) for pair in pairs})
                continue
            # A mesh is as slow as its slowest pair, so the others need not hurry.
            enough = 0 if over_tree else timing.quickest.distance[np.ix_(replicas, replicas)].max() * (1 + TOLERANCE)
            cheap = {pair: timing.route(*pair, hurry=False) for pair in pairs}
            quick = {pair: timing.route(*pair, hurry=route[2] > enough) for pair, route in cheap.items()}
            for routes in (cheap,) if quick == cheap else (cheap, quick):
                delay = longest_delay({pair: route[2] for pair, route in routes.items()}, over_tree)
                streams = Streams(over_tree, float(self.rate(over_tree, delay)), {p: r[0] for p, r in routes.items()})
                length = sum(route[1] for route in routes.values())
                yield (streams.rate * length if streams.rate < math.inf else math.inf), delay, streams
