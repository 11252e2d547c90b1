"""Bound the busiest link by the multi-commodity flow LP, through its dual.

Put any toll on each link. A plan pays at most its busiest link's load times the sum of all tolls, and at least what the
cheapest plan under those tolls pays. That is a problem of least total cost, which can be proven. The best tolls come
from column generation, where a column is the load of one placement on shortest walks.
"""

import numpy as np

from p4replica.planner.model.graph import Array
from p4replica.planner.model.load_steps import round_up
from p4replica.planner.model.placement_costs import total_cost
from p4replica.planner.model.problem import Problem, Sites
from p4replica.planner.model.time_budget import Budget
from p4replica.planner.placement.linear_programs import LinearProgram
from p4replica.planner.placement.local_search import search_sites
from p4replica.planner.placement.place_states import prove_optimum
from p4replica.planner.routing.build_plan import two_way_loads

_PLACEMENTS = 30
_COLUMNS_A_PLACEMENT = 150
_CLOSE = 1e-3
_SMOOTHING = 0.8
"""Tolls are tried between the best so far and the program's, which swing wildly."""


class _Tolls:
    """The linear program that finds tolls, and the placements from which its columns come."""

    def __init__(self, problem: Problem, sites: Sites) -> None:
        self.problem = problem
        self.placements = [sites]
        links = len(problem.graph.tail) // 2
        self.tolls: Array = np.full(links, 1 / links)
        """The toll of each link. Together they add up to 1."""
        self.ceiling = np.inf
        """No tolls give a higher bound."""
        self._unit = float(two_way_loads(problem, sites).max()) or 1.0
        self._program = LinearProgram()
        for _ in range(links):
            self._program.add_row(-np.inf, 0)
        self._program.add_row(1, 1)
        self._program.add_column(1, np.arange(links), -np.ones(links))

    def cheapest_placement(self, tolled: Problem) -> Sites:
        return min(self.placements, key=lambda sites: total_cost(tolled, sites))

    def improve(self, bound: float, budget: Budget) -> float:
        """Find the tolls under which the known placements pay most, and return what they pay.

        It stops early, with less, once it is clear that they cannot pay more than `bound`.
        """
        trial = self.tolls
        most = 0.0
        for _ in range(_COLUMNS_A_PLACEMENT):
            tolled = self.problem.with_costs(trial)
            loads = two_way_loads(tolled, self.cheapest_placement(tolled)) / 2
            if loads @ trial > most:
                self.tolls = trial
                most = float(loads @ trial)
            self._program.add_column(0, np.arange(len(loads) + 1), np.append(loads / self._unit, 1))
            solution = self._program.solve(budget)
            if solution is None:
                break
            self.ceiling = solution.value * self._unit
            duals = np.maximum(0, -solution.duals[:-1])
            if self.ceiling <= max(bound, most) * (1 + _CLOSE) or not duals.any():
                break
            trial = _SMOOTHING * self.tolls + (1 - _SMOOTHING) * duals / duals.sum()
        return most


def tolled_bound(problem: Problem, sites: Sites, bound: float, budget: Budget, seed: int) -> tuple[float, list[Sites]]:
    """Return a lower bound on the busiest link, of at least `bound`, and the placements that came up.

    Those placements spread the load well, so they are good starts for a search.
    """
    tolls = _Tolls(problem, sites)
    search_budget = budget.share(0.6)
    best_tolls = tolls.tolls
    best = 0.0
    for _ in range(_PLACEMENTS):
        paid = tolls.improve(bound, search_budget)
        tolled = problem.with_costs(tolls.tolls)
        sites = search_sites(tolled, search_budget, seed, 0.25, tolls.cheapest_placement(tolled))
        least = total_cost(tolled, sites) / 2
        if least > best:
            best_tolls = tolls.tolls
            best = least
        if least >= paid * (1 - _CLOSE) or tolls.ceiling <= bound or search_budget.spent:
            break
        tolls.placements.append(sites)
    if best > bound and not budget.spent:
        cheapest = prove_optimum(problem.with_costs(best_tolls), budget, seed)
        tolls.placements.append(cheapest.sites)
        bound = max(bound, round_up(cheapest.bound / (2 * float(best_tolls.sum())), problem.link_step))
    return bound, tolls.placements
