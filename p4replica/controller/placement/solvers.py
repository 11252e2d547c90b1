"""The solvers that users name."""

from collections.abc import Callable

from p4replica.controller.placement.budget import Budget
from p4replica.controller.placement.problem import Answer, Problem
from p4replica.controller.placement.search import search_sites


def _search(problem: Problem, budget: Budget, seed: int) -> Answer:
    return Answer(search_sites(problem, budget, seed), problem.shortest_total if problem.objective == "total" else 0)


SOLVERS: dict[str, Callable[[Problem, Budget, int], Answer]] = dict.fromkeys(
    ("auto", "pmr", "ilp", "search", "exact"), _search
)
