"""Minimum spanning trees of a state's replicas."""

from collections.abc import Sequence

import numpy as np

from p4replica.planner.model.graph import Array


def tree_lengths(apart: Array) -> Array:
    """Return the length of a minimum spanning tree for each set, given distances indexed [set, node, node]."""
    sets = np.arange(len(apart))
    lengths = np.zeros(len(apart))
    # This is Prim's algorithm. A node that has joined its tree is infinitely far, so that it is not taken again.
    reach = apart[:, 0].astype(float)
    joined = np.zeros(apart.shape[:2])
    joined[:, 0] = reach[:, 0] = np.inf
    for _ in range(apart.shape[1] - 1):
        new = reach.argmin(axis=1)
        lengths += reach[sets, new]
        joined[sets, new] = np.inf
        reach = np.minimum(reach, apart[sets, new]) + joined
    return lengths


def tree_edges(distance: Array, replicas: Sequence[int]) -> list[tuple[int, int]]:
    """Return a minimum spanning tree, always the same one. Of equally long trees it favours a small diameter.

    Prim's algorithm runs from every root at once, and breaks its ties toward that root.
    """
    count = len(replicas)
    roots = np.arange(count)
    apart = distance.take(replicas, axis=0).take(replicas, axis=1).astype(float)
    # Sums of the same costs differ in their last digits.
    apart = np.round(apart / (apart.max(initial=0) or 1), 12)
    # These tables are [root, replica]. For a replica that has not joined, they describe its best way to join.
    joined = np.eye(count, dtype=bool)
    reach = apart.copy()
    depth = apart.copy()
    parent = np.repeat(roots[:, None], count, axis=1)
    # This is [root, replica, replica]: the distance between the two along that root's tree.
    along = np.zeros((count, count, count))
    for _ in range(count - 1):
        waiting = np.where(joined, np.inf, reach)
        new = np.where(waiting == waiting.min(axis=1, keepdims=True), depth, np.inf).argmin(axis=1)
        paths = (along[roots, parent[roots, new]] + reach[roots, new][:, None]) * joined
        along[roots, new] = along[roots, :, new] = paths
        joined[roots, new] = True
        through = depth[roots, new][:, None] + apart[new]
        closer = ~joined & ((apart[new] < reach) | ((apart[new] == reach) & (through < depth)))
        reach = np.where(closer, apart[new], reach)
        depth = np.where(closer, through, depth)
        parent = np.where(closer, new[:, None], parent)
    root = int(along.max(axis=(1, 2)).round(9).argmin())
    return [(replicas[above], replicas[place]) for place, above in enumerate(parent[root].tolist()) if place != root]
