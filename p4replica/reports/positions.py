"""Where to draw each switch."""

import numpy as np

from p4replica.planner.model.graph import Array, Graph
from p4replica.topologies.model import Network

_PIVOTS = 50
_MOST_SWITCHES_TO_RELAX = 1000
_ROUNDS = 100


def layout(network: Network) -> dict[str, tuple[float, float]]:
    """A point for every switch, x to the right and y up, from 0 to 1 along the longer side. Always the same points.

    A grid is drawn as a grid, and a network that has most of its coordinates by those. In any other, distances on the
    page follow distances in hops.
    """
    if network.grid:
        rows, columns = np.divmod(np.arange(len(network.switches)), network.grid[1])
        points = np.column_stack([columns, -rows]).astype(float)
    elif 2 * len(set(network.positions.values())) > len(network.switches):
        points = _by_coordinates(network)
    else:
        points = _by_hops(Graph(network))
    points -= points.min(axis=0)
    points /= points.max() or 1
    return {name: (x, y) for name, (x, y) in zip(network.switches, points.tolist(), strict=True)}


def spread(points: Array) -> Array:
    """Push apart the points of a layout that crowd. Real networks fill a few regions of their map."""
    points = points.copy()
    gap = 0.55 / np.sqrt(max(len(points), 25))
    for _ in range(_ROUNDS):
        offsets = points[:, None] - points
        apart = np.maximum(np.hypot(offsets[..., 0], offsets[..., 1]), 1e-9)
        points += 0.3 * (offsets * (np.maximum(0, gap - apart) / apart)[..., None]).sum(axis=1)
    points -= points.min(axis=0)
    return np.asarray(points / (points.max() or 1))


def _by_coordinates(network: Network) -> Array:
    """Place switches by their coordinates. One that has none goes amid its neighbours."""
    graph = Graph(network)
    known = np.array([name in network.positions for name in graph.names])
    points = np.zeros((graph.size, 2))
    points[known] = [network.positions[name] for name in graph.names if name in network.positions]
    points[~known] = points[known].mean(axis=0)
    degree = np.maximum(1, np.bincount(graph.tail, minlength=graph.size))
    for _ in range(0 if known.all() else _ROUNDS):
        for axis in points.T:
            axis[~known] = (np.bincount(graph.tail, axis[graph.head], graph.size) / degree)[~known]
    _separate(points)
    return points


def _separate(points: Array) -> None:
    """Move the switches that share a spot onto a small circle around it."""
    gap = 0.25 * (np.ptp(points, axis=0).max() or 1) / np.sqrt(len(points))
    spots: dict[tuple[int, ...], list[int]] = {}
    for switch, point in enumerate(points):
        spots.setdefault(tuple(np.round(4 * point / gap)), []).append(switch)
    for switches in spots.values():
        if len(switches) > 1:
            points[switches] += gap * _circle(len(switches))


def _circle(count: int) -> Array:
    angles = 2 * np.pi * np.arange(count) / count
    return np.column_stack([np.cos(angles), np.sin(angles)])


def _by_hops(graph: Graph) -> Array:
    """Multidimensional scaling from a few pivots, which takes any size, refined by stress majorisation."""
    pivots = [0]
    while len(pivots) < min(_PIVOTS, graph.size):
        pivots.append(int(graph.distance[pivots].min(axis=0).argmax()))
    squares = graph.distance[pivots].T.astype(float) ** 2
    centred = squares - squares.mean(axis=0) - squares.mean(axis=1, keepdims=True) + squares.mean()
    axes, lengths, _ = np.linalg.svd(centred, full_matrices=False)
    # Switches with the same neighbours would otherwise share a point for ever.
    points = 0.05 * _circle(graph.size)
    points[:, : len(lengths)] += (axes * np.sqrt(lengths))[:, :2]
    if not 2 < graph.size <= _MOST_SWITCHES_TO_RELAX:
        return points
    hops = graph.distance.astype(float)
    weights = np.divide(1, hops**2, out=np.zeros_like(hops), where=hops > 0)
    inverse = np.linalg.inv(np.diag(weights.sum(axis=1)) - weights + 1 / graph.size)
    for _ in range(_ROUNDS):
        x, y = points.T
        pull = weights * hops / np.maximum(np.hypot(x[:, None] - x, y[:, None] - y), 1e-9)
        points = inverse @ (pull.sum(axis=1, keepdims=True) * points - pull @ points)
    return points
