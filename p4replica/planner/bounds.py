"""A proven bound on the total load, by Lagrangian relaxation. Capacities only add load, so it holds with them too."""

import numpy as np

from p4replica.planner.budget import Budget
from p4replica.planner.costs import StateCosts, total_cost
from p4replica.planner.descent import Replicas
from p4replica.planner.graph import Array
from p4replica.planner.problem import Problem, Sites, Traffic
from p4replica.planner.steps import round_up

_WORK_CELLS = 40_000_000
_MOST_STEPS = 60


def total_bound(problem: Problem, sites: Sites, budget: Budget) -> float:
    """No plan has less total load. `sites` is a good placement, from which the relaxation starts.

    Each flow is held to one state of its chain, the one with the fewest replicas, and to the states that are fixed.
    That parts the problem into one for each state.
    """
    held: dict[int | None, list[Traffic]] = {state: [] for state in (None, *problem.free)}
    for part in problem.traffic:
        free = [state for state in part.chain if state not in problem.fixed]
        hardest = min(free, key=lambda state: (problem.most[state], -problem.rates[state], state), default=None)
        chain = tuple(state for state in part.chain if state == hardest or state in problem.fixed)
        held[hardest].append(Traffic(chain, part.src, part.dst, part.demand))
    single = tuple(problem.fixed.get(state, (0,)) for state in range(len(sites)))
    bound = total_cost(problem, single, held[None])
    for state in problem.free:
        if held[state]:
            bound += _state_bound(StateCosts(problem, state, sites, held[state]), sites[state], budget)
    return round_up(max(bound, problem.shortest_total), problem.total_step)


def _state_bound(costs: StateCosts, replicas: Replicas, budget: Budget) -> float:
    """Let every flow pay a price in hops, and every replica earn back what it undercuts those prices by.

    For any prices, k replicas cost at least the prices less the k best earnings, plus the least sync of k replicas.
    Subgradient steps raise the least of those bounds over k.
    """
    if budget.spent:
        return 0.0
    alone = float(costs.alone().min()) if costs.least == 1 else np.inf
    counts = np.arange(max(2, costs.least), costs.most + 1)
    if not len(counts):
        return alone
    sync = costs.rate * costs.graph.least_pair_distance(counts)
    floor, target = costs.shortest(), costs.total(replicas)
    bounds = floor @ costs.demand + sync
    prices, pace = (floor + costs.rows(replicas).min(axis=0)) / 2, 1.0
    # A table too large for the work still gets the first steps, which bring the most.
    for _ in range(min(_MOST_STEPS, 8 + costs.graph.size // 4, 3 + _WORK_CELLS // costs.cells)):
        earnings = _earnings(costs, prices, budget)
        if earnings is None:
            break
        order = np.argsort(-earnings, kind="stable")[: costs.most]
        now = prices @ costs.demand - np.cumsum(earnings[order])[counts - 1] + sync
        pace *= 1.0 if now.min() > bounds.min() else 0.8
        bounds = np.maximum(bounds, now)
        if bounds.min() >= target:
            break
        slope = 1.0 - (costs.rows(costs.allowed[order[: counts[now.argmin()]]]) < prices).sum(axis=0)
        steepness = slope**2 @ costs.demand
        if not steepness:
            break
        prices = np.maximum(floor, prices + pace * (target - now.min()) / steepness * slope)
    return min(alone, float(bounds.min()))


def _earnings(costs: StateCosts, prices: Array, budget: Budget) -> Array | None:
    earnings = []
    for block in costs.blocks():
        if budget.spent:
            return None
        earnings.append(np.minimum(costs.rows(block), prices) @ costs.demand)
    return np.asarray(prices @ costs.demand - np.concatenate(earnings))
