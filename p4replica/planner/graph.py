"""A network in numbers: switches and directed links by index, hop distances, and shortest paths."""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from p4replica.errors import InputError
from p4replica.topologies.limits import MAX_SWITCHES, check_count
from p4replica.topologies.model import Network

Array = NDArray[Any]

_FLOYD_WARSHALL_SWITCHES = 256


class Graph:
    """Switches are numbered in the network's order. An arc is one direction of a link; arcs are sorted by tail."""

    def __init__(self, network: Network) -> None:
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
        self.capacity: Array = np.array(capacities * 2, dtype=float)[order]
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

    @cached_property
    def distance(self) -> Array:
        """Hops between every two switches."""
        # A type narrow enough to be fast, and wide enough for the sum of two distances.
        hops = np.full((self.size, self.size), self.size, dtype=np.uint16)
        hops[self.tail, self.head] = 1
        np.fill_diagonal(hops, 0)
        if self.size <= _FLOYD_WARSHALL_SWITCHES:
            for middle in hops:
                np.minimum(hops, middle[:, None] + middle, out=hops)
        else:
            self._sweep(hops)
        return hops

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

    def least_pair_hops(self, counts: Array) -> Array:
        """For each count, a bound on the hops summed over the ordered pairs of that many switches."""
        pairs = counts * (counts - 1)
        adjacent = np.minimum(pairs, counts * max(map(len, self.neighbours)))
        if (self.distance[0, self.tail] != self.distance[0, self.head]).all():
            # The network is bipartite, as a grid is: only switches of different halves are neighbours.
            adjacent = np.minimum(adjacent, counts**2 // 4 * 2)
        return np.asarray(2 * pairs - adjacent)

    def path(self, start: int, end: int) -> list[int]:
        """A shortest path, always the same one. The work is shared between paths to the same `end`."""
        if end not in self._next_hops:
            if len(self._next_hops) * self.size > 2_000_000:
                self._next_hops.clear()
            away = self.distance[end]
            closer = np.flatnonzero(away[self.head] < away[self.tail])
            arcs = np.zeros(self.size, dtype=np.intp)
            np.maximum.at(arcs, self.tail[closer], self.head[closer])
            self._next_hops[end] = arcs.tolist()
        next_hop, path = self._next_hops[end], [start]
        while start != end:
            start = next_hop[start]
            path.append(start)
        return path

    def describe(self, arc: int) -> str:
        return f"{self.names[self.tail[arc]]} -> {self.names[self.head[arc]]}"
