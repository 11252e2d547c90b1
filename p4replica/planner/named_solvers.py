"""The solvers that users name, each as a sequence of the steps in the other modules."""

import logging
from collections.abc import Callable
from importlib import import_module

from p4replica.errors import InfeasibleError, InputError
from p4replica.planner.budget import Budget
from p4replica.planner.costs import StateCosts
from p4replica.planner.cuts import Cuts
from p4replica.planner.fitting import fit_sites
from p4replica.planner.placing import is_unlinked, judged, proved, searched, searched_on
from p4replica.planner.plan import TOLERANCE
from p4replica.planner.problem import Answer, Problem
from p4replica.planner.search import central_sites
from p4replica.topologies.model import DEFAULT_LINK_COST

log = logging.getLogger(__name__)

_MOST_VARIABLES = 500_000
"""A larger ILP takes gigabytes, and minutes before its first bound."""
_VARIABLES_A_SECOND = 3_000
"""`auto` starts no ILP whose relaxation has little hope of being solved in the time that is left."""
_WARM_UP = 0.25
"""The effort of a search that only gives an exact method its first plan."""


def _fitted(problem: Problem, relaxed: Answer, budget: Budget, seed: int, effort: float) -> Answer:
    """Search where routes matter, from the answer that ignores them. The result has no sites if nothing fits."""
    cuts = Cuts(problem)
    if problem.has_capacities and (reason := cuts.too_wide() or cuts.bottleneck(problem.graph.capacity)):
        raise InfeasibleError(f"no plan fits the capacities: {reason}")
    congestion = problem.objective == "congestion"
    bound = cuts.least_max_link(relaxed.bound) if congestion else relaxed.bound
    starts = [relaxed.sites, central_sites(problem)]
    found = fit_sites(problem, cuts, starts, (relaxed.bound, bound), budget, seed, effort)
    if found is None:
        return Answer((), bound)
    sites, walks = found
    value = walks.max_link if congestion else walks.total
    proven = value <= bound * (1 + TOLERANCE) and walks.total <= relaxed.bound * (1 + TOLERANCE)
    return Answer(sites, min(bound, value), proven, walks)


def _variables(problem: Problem) -> int:
    """About how many variables the ILP has."""
    arcs, count = len(problem.graph.tail), 0
    sites = [len(allowed) for allowed in problem.allowed]
    for state, size in enumerate(sites):
        if problem.most[state] > 1 and problem.rates[state]:
            count += size * (size // 2 + arcs * problem.routes_matter)
    if problem.routes_matter:
        parts = [(chain, int((problem.chain_of == number).sum()), 1) for number, chain in enumerate(problem.chains)]
    else:
        parts = [(part.chain, len(part.demand), -1) for part in problem.traffic]
    for chain, flows, outer_legs in parts:
        count += flows * (sum(sites[state] for state in chain) + arcs * max(0, len(chain) + outer_legs))
    return count


def _programmed(problem: Problem, known: Answer, budget: Budget) -> Answer:
    if budget.spent:
        return known
    from p4replica.planner.ilp import solve_ilp

    return solve_ilp(problem, known, budget)


def _search(problem: Problem, budget: Budget, seed: int) -> Answer:
    if not problem.routes_matter:
        return searched(problem, budget, seed)
    return _fitted(problem, searched(problem, budget.share(0.3), seed), budget, seed, 1.0)


def _exact(problem: Problem, budget: Budget, seed: int) -> Answer:
    if len(problem.most) > 1 or problem.routes_matter:
        raise InputError(
            f"exact is for one state, no capacities and the least total load, and this problem has {_scope(problem)}; "
            "the exact solver for it is ilp"
        )
    return proved(problem, budget, seed)


def _ilp(problem: Problem, budget: Budget, seed: int) -> Answer:
    if (variables := _variables(problem)) > _MOST_VARIABLES:
        raise InputError(
            f"the ILP would have about {variables:,} variables, over the limit of {_MOST_VARIABLES:,}; "
            "use the solver auto or search"
        )
    known = searched(problem, budget.share(0.15), seed)
    if problem.routes_matter:
        known = _fitted(problem, known, budget.share(0.3), seed, _WARM_UP)
    # Without a link there is nothing to decide, and HiGHS refuses an empty model.
    return (
        _programmed(problem, known, budget)
        if problem.graph.size > 1 and (problem.traffic or max(problem.least, default=1) > 1)
        else known
    )


def _auto(problem: Problem, budget: Budget, seed: int) -> Answer:
    in_reach = _variables(problem) <= min(_MOST_VARIABLES, _VARIABLES_A_SECOND * budget.seconds_left)
    if not problem.routes_matter:
        answer = proved(problem, budget.share(0.4) if in_reach and not is_unlinked(problem) else budget, seed)
        if in_reach and not answer.proven:
            answer = _programmed(problem, answer, budget)
        return searched_on(problem, answer, budget, seed)
    answer = proved(problem, budget.share(0.25), seed)
    if not in_reach:
        relaxed, effort = answer, 1
        # With no ILP to follow, the time is better spent on searching harder than on saying that nothing was found.
        while not (answer := _fitted(problem, relaxed, budget, seed, effort)).walks and not budget.spent:
            seed, effort = seed + 1, min(2 * effort, 1024)
        return answer
    answer = _fitted(problem, answer, budget.share(0.5), seed, 0.5)
    return answer if answer.proven else _programmed(problem, answer, budget)


def _pmr(problem: Problem, budget: Budget, seed: int) -> Answer:
    if len(problem.most) != 1 or problem.objective != "total":
        raise InputError(
            f"pmr is for one state and the least total load, and this problem has {_scope(problem)}; "
            "use the solver auto, search or ilp"
        )
    state = problem.scenario.states[0]
    beyond = {
        "link costs": problem.scenario.link_cost != DEFAULT_LINK_COST,
        "allowed switches": state.allowed is not None,
        "min_replicas": state.min_replicas > 1,
    }
    for name in filter(beyond.get, beyond):
        raise InputError(f"pmr is the paper's heuristic, which knows no {name}; use the solver auto, search or ilp")
    from p4replica.planner.pmr import place_multi_replicas

    if problem.has_capacities:
        log.warning("pmr ignores capacities; its plan is returned only if it happens to fit them")
    sites = central_sites(problem)
    if problem.free:
        sites = (place_multi_replicas(StateCosts(problem, 0, sites), budget, seed),)
    return judged(problem, sites, problem.shortest_total)


def import_libraries(solver: str) -> None:
    """PuLP, HiGHS and networkx take longer to import than most plans take to solve, so only their solvers load them."""
    if solver in ("ilp", "pmr"):
        import_module(f"{__package__}.{solver}")


def _scope(problem: Problem) -> str:
    if len(problem.most) != 1:
        return f"{len(problem.most)} states"
    return "the objective congestion" if problem.objective == "congestion" else "capacities"


SOLVERS: dict[str, Callable[[Problem, Budget, int], Answer]] = {
    "auto": _auto,
    "pmr": _pmr,
    "ilp": _ilp,
    "search": _search,
    "exact": _exact,
}
