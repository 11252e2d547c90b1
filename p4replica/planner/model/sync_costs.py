"""What one state's sync costs, by where its replicas are: under the cheapest of its schemes, at the lowest rate."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import combinations, pairwise, permutations
from typing import NamedTuple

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
    """The scheme, rate and paths of one state's sync. The rate is infinite if the delays alone miss the target."""

    over_tree: bool
    rate: float
    paths: Paths
    parts: tuple["Streams", ...] = ()
    """For tied states, the streams of each. `rate` is then their sum, and `paths` has every path of theirs."""

    def rate_between(self, replicas: tuple[int, int]) -> float:
        """Return what one of the paths carries."""
        return sum(part.rate for part in self.parts if replicas in part.paths) if self.parts else self.rate


class _Route(NamedTuple):
    path: list[int]
    cost: float
    delay: float


class _Option(NamedTuple):
    """One way to sync a set of replicas."""

    cost: float
    delay: float
    streams: Streams


class Timing:
    """The delays of the links, in seconds, and the paths that they make quickest."""

    def __init__(self, graph: Graph, by_link: Array) -> None:
        self._graph = graph
        self._by_link = by_link
        self._by_arc = by_link[graph.link_of].tolist()
        self._routes: dict[tuple[bool, int, int], _Route] = {}

    @cached_property
    def quickest(self) -> Graph:
        """The network with each link's delay as its cost."""
        graph = self._graph.with_costs(self._by_link)
        if self._graph.in_hops and not np.ptp(self._by_link):
            graph.distance = self._graph.distance * self._by_link[0]
        return graph

    @cached_property
    def _cheapest(self) -> Graph:
        """The network with costs under which, of equally cheap paths, the quickest is shortest."""
        graph = self._graph
        costs = np.zeros(len(self._by_link))
        costs[graph.link_of] = graph.cost
        if np.allclose(costs * self._by_link.sum(), self._by_link * costs.sum(), rtol=1e-12, atol=0):
            return self.quickest
        return graph.with_costs(costs + 1e-7 * costs.mean() * self._by_link / self._by_link.max())

    def delay(self, path: Sequence[int]) -> float:
        """Return the seconds that a frame spends on the links of a path."""
        return float(sum(self._by_arc[self._graph.arc[ends]] for ends in pairwise(path)))

    def route(self, src: int, dst: int, hurry: bool) -> _Route:
        """Return the quickest route if in a `hurry`, and otherwise the cheapest."""
        key = hurry, src, dst
        if key not in self._routes:
            if len(self._routes) > _KEPT:
                self._routes.clear()
            graph = self._graph
            path = (self.quickest if hurry else self._cheapest).path(src, dst)
            cost = float(sum(graph.cost[graph.arc[ends]] for ends in pairwise(path)))
            self._routes[key] = _Route(path, cost, self.delay(path))
        return self._routes[key]

    def choices(
        self, replicas: Sequence[int], pairs: list[tuple[int, int]], over_tree: bool
    ) -> list[dict[tuple[int, int], _Route]]:
        """Return the cheapest routes for these pairs of replicas, and then quicker routes if there are any."""
        # A mesh is as slow as its slowest pair, so the others need not hurry.
        enough = 0 if over_tree else self.quickest.distance[np.ix_(replicas, replicas)].max() * (1 + TOLERANCE)
        cheap = {pair: self.route(*pair, hurry=False) for pair in pairs}
        quick = {pair: self.route(*pair, hurry=route.delay > enough) for pair, route in cheap.items()}
        return [cheap] if quick == cheap else [cheap, quick]


def _close_sets(delays: Array, allowed: Sequence[int], count: int) -> Array:
    """Return rows of `count` switches that lie close together.

    Each row starts from a switch with near neighbours, and grows by whichever switch widens it least.
    """
    switches = np.array(allowed)
    among = delays[np.ix_(switches, switches)]
    reach = np.partition(among, count - 1, axis=1)[:, count - 1]
    first = np.argsort(reach, kind="stable")[:_SETS_GROWN]
    rows = np.arange(len(first))
    sets = switches[first, None]
    width = among[first]
    width[rows, first] = np.inf
    for _ in range(count - 1):
        new = width.argmin(axis=1)
        sets = np.column_stack([sets, switches[new]])
        width = np.maximum(width, delays[np.ix_(switches[new], switches)])
        width[rows, new] = np.inf
    return sets


@dataclass
class Sync:
    """The cost of one state's sync, for any set of replicas.

    With a `timing`, the rates rise as the delays between replicas use up the `target`, which is in seconds.
    """

    graph: Graph
    rates: Mapping[bool, float]
    """The rate on links without delay, for each scheme that the state may have.

    True is the tree, and False the mesh. At equal cost the first is taken.
    """
    timing: Timing | None = None
    target: float = math.inf
    least_delay: float = 0.0
    """No placement with several replicas has less delay than this."""
    _costs: dict[tuple[int, ...], float] = field(default_factory=dict)

    @property
    def is_plain(self) -> bool:
        """Whether the sync is that of the paper's model: a mesh at one fixed rate."""
        return not self.timing and True not in self.rates

    @property
    def has_exact_rates(self) -> bool:
        """Whether every stream runs at one of the `rates`. If not, those are only lower bounds."""
        return not self.timing

    @property
    def least_rates(self) -> Mapping[bool, float]:
        """For each scheme, the lowest rate that any placement with several replicas can have."""
        return {over_tree: float(self.rate(over_tree, self.least_delay)) for over_tree in self.rates}

    def rate(self, over_tree: bool, delay: float | Array) -> Array:
        """Return the rate that meets the target despite this delay, which is infinite if no rate does."""
        spare = 1 - np.asarray(delay) / self.target
        return np.where(spare > TOLERANCE, self.rates[over_tree] / np.maximum(spare, TOLERANCE), np.inf)

    def least_sent(self, counts: Array) -> Array:
        """For each number of replicas, return a lower bound on the rates of all streams together."""
        sent = [rate * (counts - 1) * (2 if tree else counts) for tree, rate in self.least_rates.items()]
        return np.asarray(np.min(sent, axis=0))

    def least_across(self, inside: int, outside: int) -> float:
        """Return a lower bound on what `inside` replicas on one side of a cut send to the `outside` others."""
        pairs = inside * outside
        return min(rate * (min(pairs, 1) if tree else pairs) for tree, rate in self.least_rates.items())

    def least_costs(self, sets: Array, tree_excess: float = 0.0) -> Array:
        """For each row of replicas, return a lower bound on its cost over any routes.

        Without a `timing`, that is its cost. `tree_excess` is a delay to add for a tree, and makes the result an
        estimate.
        """
        if sets.shape[1] < 2:
            return np.zeros(len(sets))
        pairs = sets[:, :, None], sets[:, None, :]
        costs = np.full(len(sets), np.inf)
        apart = self.graph.distance[pairs]
        delays = self.timing.quickest.distance[pairs].max(axis=(1, 2)) if self.timing else np.zeros(len(sets))
        for over_tree in self.rates:
            lengths = 2 * tree_lengths(apart) if over_tree else apart.sum(axis=(1, 2), dtype=float)
            rates = self.rate(over_tree, delays + tree_excess if over_tree else delays)
            costs = np.minimum(costs, np.multiply(rates, lengths, out=rates, where=rates < np.inf))
        return costs

    def least_cost(self, replicas: Sequence[int]) -> float:
        """Return a lower bound on the cost of these replicas' sync, over any routes."""
        return float(self.least_costs(np.array([replicas]))[0])

    def cost(self, replicas: Sequence[int]) -> float:
        """Return the cost of the streams that `streams` gives for these replicas."""
        if self.is_plain or len(replicas) < 2:
            apart = self.graph.distance.take(replicas, axis=0).take(replicas, axis=1)
            return self.rates.get(False, 0.0) * float(apart.sum())
        key = tuple(sorted(replicas))
        if key not in self._costs:
            if len(self._costs) > _KEPT:
                self._costs.clear()
            self._costs[key] = self._timed_cost(key) if self.timing else self.least_cost(key)
        return self._costs[key]

    def streams(self, replicas: Sequence[int]) -> Streams:
        """Return the cheapest sync that is known for these replicas."""
        options = list(self._options(replicas))
        least = min(option.cost for option in options)
        return next(option.streams for option in options if option.cost <= least * (1 + TOLERANCE))

    def along(self, over_tree: bool, paths: Paths) -> Streams:
        """Return the sync that takes these paths, at the rate that their delays call for."""
        delay = self._delay(over_tree, paths)
        return Streams(over_tree, float(self.rate(over_tree, delay)), paths)

    def excess_delay(self, replicas: Sequence[int]) -> float:
        """Return how much longer the replicas' tree takes than the quickest path between the two farthest."""
        if not self.timing or True not in self.rates:
            return 0.0
        direct = float(self.timing.quickest.distance[np.ix_(replicas, replicas)].max())
        return min(option.delay for option in self._options(replicas) if option.streams.over_tree) - direct

    def tightest(self, allowed: Sequence[int], count: int) -> tuple[float, tuple[int, ...], bool]:
        """Return the least delay found among `count` replicas, those replicas, and whether no others have less."""
        assert self.timing
        delays = self.timing.quickest.distance
        try_all = math.comb(len(allowed), count) <= _SETS_TRIED
        sets = np.array(list(combinations(allowed, count))) if try_all else _close_sets(delays, allowed, count)
        direct = delays[sets[:, :, None], sets[:, None, :]].max(axis=(1, 2))
        closest_first = np.argsort(direct, kind="stable")
        best: tuple[float, tuple[int, ...]] = math.inf, ()
        for row in closest_first if try_all else closest_first[:_TIGHT_SETS]:
            if direct[row] < best[0]:
                replicas = tuple(sorted(sets[row].tolist()))
                delay = min(option.delay for option in self._options(replicas))
                best = min(best, (delay, replicas))
        return *best, try_all or count == 2

    def _timed_cost(self, replicas: Sequence[int]) -> float:
        return min(option.cost for option in self._options(replicas))

    def _delay(self, over_tree: bool, paths: Paths) -> float:
        if not self.timing:
            return 0.0
        return longest_delay({ends: self.timing.delay(path) for ends, path in paths.items()}, over_tree)

    def _options(self, replicas: Sequence[int]) -> Iterator[_Option]:
        """Yield each scheme on the cheapest paths and, where delays matter and those differ, on quicker ones."""
        graph = self.graph
        for over_tree, rate in self.rates.items():
            edges = tree_edges(graph.distance, replicas) if over_tree else list(combinations(replicas, 2))
            pairs = sorted(pair for edge in edges for pair in permutations(edge, 2))
            if self.timing:
                for routes in self.timing.choices(replicas, pairs, over_tree):
                    yield self._timed_option(over_tree, routes)
            else:
                length = sum(float(graph.distance[pair]) for pair in pairs)
                paths = {pair: graph.path(*pair) for pair in pairs}
                yield _Option(rate * length, 0.0, Streams(over_tree, rate, paths))

    def _timed_option(self, over_tree: bool, routes: Mapping[tuple[int, int], _Route]) -> _Option:
        delay = longest_delay({pair: route.delay for pair, route in routes.items()}, over_tree)
        rate = float(self.rate(over_tree, delay))
        length = sum(route.cost for route in routes.values())
        paths = {pair: route.path for pair, route in routes.items()}
        cost = rate * length if rate < math.inf else math.inf
        return _Option(cost, delay, Streams(over_tree, rate, paths))
