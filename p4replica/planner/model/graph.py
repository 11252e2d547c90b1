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
    """Switches are numbered in the network's order. An arc is one direction of a link; arcs are sorted by tail."""

    def __init__(self, network: Network, link_cost: str = DEFAULT_LINK_COST) -> None:
        self.names = network.switches
        self.size = len(self.names)
        check_count(self.size, MAX_SWITCHES, "switches", network.name)
        self.index = {name: number for number, name in enumerate(self.names)}
        a = [self.index[link.a] for link in network.links]
        b = [self.index[link.b] for link in network.links]
        capacities = [np.inf if link.capacity is None else link.capacity for link in network.links]
        tail, head = np.array(a + b, dtype=np.intp), np.array(b + a, dtype=np.intp)
        order = np.lexsort((head, tail))
        self.tail: Array = tail[order]
        self.head: Array = head[order]
        self.link_of: Array = order % max(1, len(a))
        """By arc, the place of its link in the network."""
        self.capacity: Array = np.array(capacities, dtype=float)[self.link_of]
        costs = link_costs(network, link_cost)
        self.cost: Array = np.array([costs[link.a, link.b] for link in network.links], dtype=float)[self.link_of]
        self.in_hops = bool((self.cost == 1).all())
        self.step = 1.0 if self.in_hops else common_step(set(costs.values()))
        """Every distance is a multiple of this; 0 if there is no such number."""
        self.arcs_from: list[list[int]] = [[] for _ in self.names]
        self.neighbours: list[list[int]] = [[] for _ in self.names]
        self.arc: dict[tuple[int, int], int] = {}
        for arc, (start, end) in enumerate(zip(self.tail.tolist(), self.head.tolist(), strict=True)):
            self.arcs_from[start].append(arc)
            self.neighbours[start].append(end)
            self.arc[start, end] = arc
        if apart := set(range(self.size)).difference(self._breadth_first(0)):
            ends = f"{self.names[0]} and {self.names[min(apart)]}"
            raise InputError(f"{network.name} is not connected: no path joins {ends}")
        self._next_hops: dict[int, list[int]] = {}

    def with_costs(self, costs: Array) -> "Graph":
        """The same network with these costs, by link."""
        graph = copy(self)
        vars(graph).pop("distance", None)
        graph.cost, graph.in_hops, graph.step, graph._next_hops = costs[self.link_of], False, 0.0, {}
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
        order, seen = [start], {start}
        for switch in order:
            fresh = [neighbour for neighbour in self.neighbours[switch] if neighbour not in seen]
            seen.update(fresh)
            order += fresh
        return order

    def _sweep(self, hops: Array) -> None:
        """Bellman-Ford on whole rows, to and fro in breadth-first order.

        One sweep settles every path that runs with the order, so a few sweeps settle them all. That is several times
        as fast as SciPy's search from each switch, in a quarter of the memory.
        """
        order = self._breadth_first(self._breadth_first(0)[-1])
        rows, stale = list(hops), [set(neighbours) for neighbours in self.neighbours]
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
        """For each count, a bound on the distances summed over the ordered pairs of that many switches."""
        pairs = counts * (counts - 1)
        if not self.in_hops:
            return np.asarray(pairs * self.cost.min())
        adjacent = np.minimum(pairs, counts * max(map(len, self.neighbours)))
        if (self.distance[0, self.tail] != self.distance[0, self.head]).all():
            # The network is bipartite, as a grid is: only switches of different halves are neighbours.
            adjacent = np.minimum(adjacent, counts**2 // 4 * 2)
        return np.asarray(2 * pairs - adjacent)

    def sides(self, most: int) -> Iterator[Array]:
        """The switches nearer to one end of a link than to the other. That finds bridges and a grid's straight cuts."""
        seen = set()
        for arc in np.random.default_rng(0).permutation(np.flatnonzero(self.tail < self.head))[:most]:
            side = self.distance[self.tail[arc]] < self.distance[self.head[arc]]
            if side.any() and side.tobytes() not in seen:
                seen.add(side.tobytes())
                yield side

    def path(self, start: int, end: int) -> list[int]:
        """A shortest path, always the same one. The work is shared between paths to the same `end`."""
        if end not in self._next_hops:
            if len(self._next_hops) * self.size > 2_000_000:
                self._next_hops.clear()
            self._next_hops[end] = self.toward(end)
        next_hop, path = self._next_hops[end], [start]
        while start != end:
            start = next_hop[start]
            path.append(start)
        return path

    def toward(self, end: int) -> list[int]:
        """Each switch's next hop. Of equally cheap paths it takes one of the fewest hops, so free links never loop."""
        away = self.distance[end]
        if self.in_hops:
            closer = np.flatnonzero(away[self.head] < away[self.tail])
            heads = np.zeros(self.size, dtype=np.intp)
            np.maximum.at(heads, self.tail[closer], self.head[closer])
            return list(heads.tolist())
        outward = (away[self.tail] + self.cost <= away[self.head] * (1 + 1e-12)).tolist()
        next_hop, order = [-1] * self.size, [end]
        next_hop[end] = end
        for switch in order:
            for arc, neighbour in zip(self.arcs_from[switch], self.neighbours[switch], strict=True):
                if outward[arc] and next_hop[neighbour] < 0:
                    next_hop[neighbour] = switch
                    order.append(neighbour)
        return next_hop

    def describe(self, arc: int) -> str:
        return f"{self.names[self.tail[arc]]} -> {self.names[self.head[arc]]}"
