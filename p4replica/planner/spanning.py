"""Minimum spanning trees of a state's replicas."""

from collections.abc import Sequence

import numpy as np

from p4replica.planner.graph import Array


def tree_length(apart: Array) -> float:
    """The length of a minimum spanning tree, from the distances between its nodes."""
    rows, length = apart.tolist(), 0.0
    reach = dict(enumerate(rows[0][1:], 1)) if rows else {}
    while reach:
        nearest = min(reach, key=reach.__getitem__)
        length, row = length + reach.pop(nearest), rows[nearest]
        reach = {node: least if least < row[node] else row[node] for node, least in reach.items()}
    return length


def tree_edges(distance: Array, replicas: Sequence[int]) -> list[tuple[int, int]]:
    """A minimum spanning tree, always the same one. Of equally long trees it favours a small diameter.

    Prim's algorithm runs from every root at once, and breaks its ties toward that root.
    """
    count, roots = len(replicas), np.arange(len(replicas))
    apart = distance.take(replicas, axis=0).take(replicas, axis=1).astype(float)
    # Sums of the same costs differ in their last digits.
    apart = np.round(apart / (apart.max(initial=0) or 1), 12)
    joined, reach, depth = np.eye(count, dtype=bool), apart.copy(), apart.copy()
    parent, along = np.repeat(roots[:, None], count, axis=1), np.zeros((count, count, count))
    for _ in range(count - 1):
        waiting = np.where(joined, np.inf, reach)
        new = np.where(waiting == waiting.min(axis=1, keepdims=True), depth, np.inf).argmin(axis=1)
        paths = (along[roots, parent[roots, new]] + reach[roots, new][:, None]) * joined
        along[roots, new] = along[roots, :, new] = paths
        joined[roots, new] = True
        through = depth[roots, new][:, None] + apart[new]
        closer = ~joined & ((apart[new] < reach) | ((apart[new] == reach) & (through < depth)))
        reach, depth = np.where(closer, apart[new], reach), np.where(closer, through, depth)
        parent = np.where(closer, new[:, None], parent)
    root = int(along.max(axis=(1, 2)).round(9).argmin())
    return [(replicas[above], replicas[place]) for place, above in enumerate(parent[root].tolist()) if place != root]
