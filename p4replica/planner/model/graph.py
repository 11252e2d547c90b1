"""A network in numbers: switches and directed links by index, their costs, distances, and shortest paths."""

from collections.abc import Iterator
from copy import copy
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from p4replica.errors import InputError
from p4replica.planner.model.load_steps import common_step
from p4replica.topologies.limits import MAX_SWITCHES, check_count
from p4replica.topologies.link_costs import link_costs
from p4replica.topologies.model import DEFAULT_LINK_COST, Network

Array = NDArray[Any]

_FLOYD_WARSHALL_SWITCHES = 256


class Graph:
    """A network with its switches numbered in the network's order.

    An arc is one direction of a link, and runs from its `tail` to its `head`. Arcs are sorted by tail, and the arrays
    `capacity` and `cost` have an entry for each.
    """

    def __init__(self, network: Network, link_cost: str = DEFAULT_LINK_COST) -> None:
        self.names = network.switches
        self.size = len(self.names)
        check_count(self.size, MAX_SWITCHES, "switches", network.name)
        self.index = {name: number for number, name in enumerate(self.names)}
        self._number_arcs(network)
        capacities = [np.inf if link.capacity is None else link.capacity for link in network.links]
        self.capacity: Array = np.array(capacities, dtype=float)[self.link_of]
        costs = link_costs(network, link_cost)
        self.cost: Array = np.array([costs[link.a, link.b] for link in network.links], dtype=float)[self.link_of]
        self.in_hops = bool((self.cost == 1).all())
        """Whether every link costs 1."""
        self.step = 1.0 if self.in_hops else common_step(set(costs.values()))
        """Every distance is a multiple of this. It is 0 if there is no such number."""
        unreached = set(range(self.size)).difference(self._breadth_first(0))
        if unreached:
            ends = f"{self.names[0]} and {self.names[min(unreached)]}"
            raise InputError(f"{network.name} is not connected: no path joins {ends}")
        self._next_hops: dict[int, list[int]] = {}

    def _number_arcs(self, network: Network) -> None:
        a_ends = [self.index[link.a] for link in network.links]
        b_ends = [self.index[link.b] for link in network.links]
        tail = np.array(a_ends + b_ends, dtype=np.intp)
        head = np.array(b_ends + a_ends, dtype=np.intp)
        order = np.lexsort((head, tail))
        self.tail: Array = tail[order]
        self.head: Array = head[order]
        self.link_of: Array = order % max(1, len(network.links))
        """For each arc, the place of its link among the network's links."""
        self.arcs_from: list[list[int]] = [[] for _ in self.names]
        self.neighbours: list[list[int]] = [[] for _ in self.names]
        self.arc: dict[tuple[int, int], int] = {}
        for arc, (start, end) in enumerate(zip(self.tail.tolist(), self.head.tolist(), strict=True)):
            self.arcs_from[start].append(arc)
            self.neighbours[start].append(end)
            self.arc[start, end] = arc

    def with_costs(self, costs: Array) -> "Graph":
        """Return the same network with these costs, one for each link."""
        graph = copy(self)
        vars(graph).pop("distance", None)
        graph.cost = costs[self.link_of]
        graph.in_hops = False
        graph.step = 0.0
        graph._next_hops = {}
        return graph

    @cached_property
    def distance(self) -> Array:
        """The cost of a shortest path between every two switches."""
        # Hops get a type narrow enough to be fast, and wide enough for the sum of two distances.
        table: Array = np.full((self.size, self.size), np.uint16(self.size) if self.in_hops else np.inf)
        table[self.tail, self.head] = self.cost
        np.fill_diagonal(table, 0)
        if self.size <= _FLOYD_WARSHALL_SWITCHES:
            for middle in table:
                np.minimum(table, middle[:, None] + middle, out=table)
        elif self.in_hops:
            self._sweep(table)
        else:
            from scipy.sparse import csgraph, csr_matrix

            # A stored 0 is a link that costs nothing.
            return np.asarray(csgraph.dijkstra(csr_matrix((self.cost, (self.tail, self.head)), table.shape)))
        return table

    def _breadth_first(self, start: int) -> list[int]:
        order = [start]
        seen = {start}
        for switch in order:
            fresh = [neighbour for neighbour in self.neighbours[switch] if neighbour not in seen]
            seen.update(fresh)
            order += fresh
        return order

    def _sweep(self, hops: Array) -> None:
        """Fill in the distances by Bellman-Ford on whole rows, to and fro in breadth-first order.

        One sweep settles every path that runs with the order, so a few sweeps settle them all. That is several times as
        fast as SciPy's search from each switch, in a quarter of the memory.
        """
        order = self._breadth_first(self._breadth_first(0)[-1])
        rows = list(hops)
        # For each switch, these are the neighbours whose rows have changed since it last looked at them.
        stale = [set(neighbours) for neighbours in self.neighbours]
        while any(stale):
            for switch in order:
                if not stale[switch]:
                    continue
                offer = rows[stale[switch].pop()]
                while stale[switch]:
                    offer = np.minimum(offer, rows[stale[switch].pop()])
                offer = offer + 1
                if (offer < rows[switch]).any():
                    np.minimum(rows[switch], offer, out=rows[switch])
                    for neighbour in self.neighbours[switch]:
                        stale[neighbour].add(switch)
            order.reverse()

    def least_pair_distance(self, counts: Array) -> Array:
        """For each count, return a lower bound on the summed distances of the ordered pairs of so many switches."""
        pairs = counts * (counts - 1)
        if not self.in_hops:
            return np.asarray(pairs * self.cost.min())
        adjacent = np.minimum(pairs, counts * max(map(len, self.neighbours)))
        if (self.distance[0, self.tail] != self.distance[0, self.head]).all():
            # The network is bipartite, as a grid is: only switches of different halves are neighbours.
            adjacent = np.minimum(adjacent, counts**2 // 4 * 2)
        return np.asarray(2 * pairs - adjacent)

    def sides(self, most: int) -> Iterator[Array]:
        """Yield up to `most` ways to cut the network in two, each as a mask of the switches on one side.

        A side is the switches that are nearer to one end of some link than to the other. That finds bridges, and the
        straight cuts of a grid.
        """
        seen = set()
        for arc in np.random.default_rng(0).permutation(np.flatnonzero(self.tail < self.head))[:most]:
            side = self.distance[self.tail[arc]] < self.distance[self.head[arc]]
            if side.any() and side.tobytes() not in seen:
                seen.add(side.tobytes())
                yield side

    def path(self, start: int, end: int) -> list[int]:
        """Return a shortest path, always the same one. The work is shared between paths to the same `end`."""
        if end not in self._next_hops:
            if len(self._next_hops) * self.size > 2_000_000:
                self._next_hops.clear()
            self._next_hops[end] = self.toward(end)
        next_hop = self._next_hops[end]
        path = [start]
        while start != end:
            start = next_hop[start]
            path.append(start)
        return path

    def toward(self, end: int) -> list[int]:
        """Return each switch's next hop on a shortest path to `end`.

        Of equally cheap paths it takes one with the fewest hops, so links that cost nothing never make a loop.
        """
        away = self.distance[end]
        if self.in_hops:
            closer = np.flatnonzero(away[self.head] < away[self.tail])
            heads = np.zeros(self.size, dtype=np.intp)
            np.maximum.at(heads, self.tail[closer], self.head[closer])
            return list(heads.tolist())
        outward = (away[self.tail] + self.cost <= away[self.head] * (1 + 1e-12)).tolist()
        next_hop = [-1] * self.size
        next_hop[end] = end
        order = [end]
        for switch in order:
            for arc, neighbour in zip(self.arcs_from[switch], self.neighbours[switch], strict=True):
                if outward[arc] and next_hop[neighbour] < 0:
                    next_hop[neighbour] = switch
                    order.append(neighbour)
        return next_hop

    def describe(self, arc: int) -> str:
        """Name an arc for a message, as in `a -> b`."""
        return f"{self.names[self.tail[arc]]} -> {self.names[self.head[arc]]}"
