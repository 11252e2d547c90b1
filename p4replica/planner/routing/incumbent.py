"""The best plan and bound so far where routes matter: under capacities, or for the least load on the busiest link."""

from dataclasses import replace

from p4replica.errors import InfeasibleError
from p4replica.planner.model.plan import TOLERANCE
from p4replica.planner.model.problem import Answer, Problem, Sites, Walks
from p4replica.planner.model.time_budget import Budget
from p4replica.planner.placement.local_search import central_sites, replica_count
from p4replica.planner.routing.congestion_search import fit_sites
from p4replica.planner.routing.cut_bounds import Cuts


class RoutedSearch:
    """Starts from `relaxed`, the answer on shortest walks, and keeps the best plan of all its searches.

    Making one raises InfeasibleError if a cut already shows that no plan fits the capacities.
    """

    def __init__(self, problem: Problem, relaxed: Answer) -> None:
        self._problem = problem
        self._relaxed = relaxed
        self._cuts = Cuts(problem)
        if problem.has_capacities:
            reason = self._cuts.oversized_flow() or self._cuts.bottleneck(problem.graph.capacity)
            if reason:
                raise InfeasibleError(f"no plan fits the capacities: {reason}")
        self._congestion = problem.objective == "congestion"
        self._starts = [relaxed.sites, central_sites(problem)]
        self.answer = Answer((), self._cuts.least_max_link(relaxed.bound) if self._congestion else relaxed.bound)
        """The best plan so far. It has no sites until one is found that fits."""

    def raise_bound(self, budget: Budget, seed: int) -> None:
        """Improve the lower bound on the busiest link, if that is the objective."""
        if self._congestion and self.answer.bound and not budget.spent:
            from p4replica.planner.routing.toll_bounds import tolled_bound

            bound, placements = tolled_bound(self._problem, self._relaxed.sites, self.answer.bound, budget, seed)
            self.answer = replace(self.answer, bound=bound)
            self._starts = self._starts + placements

    def search(self, budget: Budget, seed: int, effort: float) -> Answer:
        """Run one more local search, and return the best answer so far. An `effort` of 1 is the usual amount."""
        best = self.answer
        least_total = self._relaxed.bound
        starts = [best.sites, *self._starts] if best.walks else self._starts
        bounds = least_total, best.bound
        found = fit_sites(self._problem, self._cuts, starts, bounds, budget, seed, effort, best.walks)
        if found:
            sites, walks = found
            if not best.walks or self._rank(sites, walks) < self._rank(best.sites, best.walks):
                value = walks.max_link if self._congestion else walks.total
                proven = value <= best.bound * (1 + TOLERANCE) and walks.total <= least_total * (1 + TOLERANCE)
                self.answer = Answer(sites, min(best.bound, value), proven, walks)
        return self.answer

    def _rank(self, sites: Sites, walks: Walks) -> tuple[float, float, int]:
        """The better plan has the lower rank. Loads are rounded to ten digits, so that equal ones tie."""
        busiest = walks.max_link if self._congestion else 0.0
        return float(f"{busiest:.10g}"), float(f"{walks.total:.10g}"), replica_count(sites)
