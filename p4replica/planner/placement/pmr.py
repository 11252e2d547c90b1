"""PlaceMultiReplicas, the heuristic of Muqaddas, Sviridov, Giaccone and Bianco, kept as they give it."""

import random

import networkx as nx
import numpy as np

from p4replica.planner.model.graph import Graph
from p4replica.planner.model.placement_costs import Replicas, StateCosts
from p4replica.planner.model.plan import TOLERANCE
from p4replica.planner.model.time_budget import Budget

PARTITION_ROUNDS = 10
MOVES = 1000

_SWITCH_VISITS_BETWEEN_CHECKS = 50_000


def place_multi_replicas(costs: StateCosts, budget: Budget, seed: int) -> Replicas:
    """Start at the centres of as many clusters as there may be replicas, then keep the random moves that help."""
    choose = random.Random(seed)
    replicas = _cluster_centres(costs.graph, costs.most, choose, budget)
    least = costs.total(replicas)
    for _ in range(MOVES if costs.graph.size > 1 else 0):
        if budget.spent:
            break
        leaving = choose.choice(replicas)
        # A replica that lands on another merges with it, which is the only way that PMR lowers their number.
        moved = tuple(sorted({*replicas, choose.choice(costs.graph.neighbours[leaving])} - {leaving}))
        total = costs.total(moved)
        if total < least * (1 - TOLERANCE):
            replicas = moved
            least = total
    return replicas


def _cluster_centres(graph: Graph, count: int, choose: random.Random, budget: Budget) -> Replicas:
    """From random centres, give each switch to the nearest one and choose each cluster's centre anew, repeatedly."""
    centres = tuple(sorted(choose.sample(range(graph.size), count)))
    seen = set()
    for _ in range(PARTITION_ROUNDS):
        if centres in seen:
            break
        seen.add(centres)
        nearest = graph.distance.take(centres, axis=0).argmin(axis=0)
        found = [_most_between(graph, np.flatnonzero(nearest == cluster).tolist(), budget) for cluster in range(count)]
        if budget.spent:
            break
        centres = tuple(sorted(found))
    return centres


def _most_between(graph: Graph, members: list[int], budget: Budget) -> int:
    """Return the switch with the highest betweenness among `members`. It is summed in parts, to mind the budget."""
    inside = set(members)
    cluster = nx.Graph()
    cluster.add_nodes_from(members)
    cluster.add_edges_from((a, b) for a in members for b in graph.neighbours[a] if b in inside)
    step = max(1, _SWITCH_VISITS_BETWEEN_CHECKS // len(members))
    betweenness = np.zeros(len(members))
    for start in range(0, len(members), step):
        if budget.spent:
            break
        part = nx.betweenness_centrality_subset(cluster, members[start : start + step], inside)
        betweenness += [part[switch] for switch in members]
    return members[int(np.argmax(betweenness >= betweenness.max() * (1 - TOLERANCE)))]
