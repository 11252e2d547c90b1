"""Minimum spanning trees of a state's replicas."""

from collections.abc import Sequence

import numpy as np

from p4replica.planner.model.graph import Array


def tree_lengths(apart: Array) -> Array:
    """The length of a minimum spanning tree for each of some tables [set, node, node] of distances."""
    sets, lengths = np.arange(len(apart)), np.zeros(len(apart))
    reach, joined = apart[:, 0].astype(float), np.zeros(apart.shape[:2])
    joined[:, 0] = reach[:, 0] = np.inf
    for _ in range(apart.shape[1] - 1):
        new = reach.argmin(axis=1)
        lengths += reach[sets, new]
        joined[sets, new] = np.inf
        reach = np.minimum(reach, apart[sets, new]) + joined
    return lengths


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
