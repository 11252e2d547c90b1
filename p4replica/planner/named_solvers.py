"""The solvers that users name, each as a sequence of the steps in the other modules."""

import logging
from collections.abc import Callable
from importlib import import_module

from p4replica.errors import InputError
from p4replica.planner.model.placement_costs import StateCosts
from p4replica.planner.model.problem import Answer, Problem
from p4replica.planner.model.time_budget import Budget
from p4replica.planner.placement.local_search import central_sites
from p4replica.planner.placement.place_states import is_unlinked, judged, proved, searched, searched_on
from p4replica.planner.routing.incumbent import RoutedSearch
from p4replica.topologies.model import DEFAULT_LINK_COST

log = logging.getLogger(__name__)

_MOST_VARIABLES = 500_000
"""A larger ILP takes gigabytes, and minutes before its first bound."""
_VARIABLES_A_SECOND = 3_000
"""`auto` starts no ILP whose relaxation has little hope of being solved in the time that is left."""
_WARM_UP = 0.25
"""The effort of a search that only gives an exact method its first plan."""


def _variables(problem: Problem) -> int:
    """About how many variables the ILP has."""
    arcs, count = len(problem.graph.tail), 0
    sites = [len(allowed) for allowed in problem.allowed]
    for state, size in enumerate(sites):
        if problem.most[state] > 1 and problem.rates[state]:
            for over_tree in problem.syncs[state].rates:
                count += size * ((2 * size if over_tree else size // 2) + arcs * problem.routes_matter)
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
    from p4replica.planner.ilp.solver import solve_ilp

    return solve_ilp(problem, known, budget)


def _search(problem: Problem, budget: Budget, seed: int) -> Answer:
    if not problem.routes_matter:
        return searched(problem, budget, seed)
    return RoutedSearch(problem, searched(problem, budget.share(0.3), seed)).search(budget, seed, 1.0)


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
        known = RoutedSearch(problem, known).search(budget.share(0.3), seed, _WARM_UP)
    # Without a link there is nothing to decide, and HiGHS refuses an empty model.
    has_cost = problem.traffic or max(problem.least, default=1) > 1
    return _programmed(problem, known, budget) if problem.graph.size > 1 and has_cost else known


def _auto(problem: Problem, budget: Budget, seed: int) -> Answer:
    in_reach = _variables(problem) <= min(_MOST_VARIABLES, _VARIABLES_A_SECOND * budget.seconds_left)
    if not problem.routes_matter:
        # Only chains need the ILP, which knows nothing of delays. A tree of many replicas is seldom proven, so a search
        # gets some of the time.
        in_reach = in_reach and not problem.is_timed and not is_unlinked(problem)
        share = 0.4 if in_reach else 1.0 if all(sync.is_plain for sync in problem.syncs) else 0.7
        answer = proved(problem, budget.share(share), seed)
        if in_reach and not answer.proven:
            answer = _programmed(problem, answer, budget)
        return searched_on(problem, answer, budget, seed)
    routed = RoutedSearch(problem, proved(problem, budget.share(0.25), seed))
    routed.raise_bound(budget.share(0.3), seed)
    if in_reach and not routed.search(budget.share(0.5), seed, 0.5).proven:
        routed.answer = _programmed(problem, routed.answer, budget)
    effort = 1
    while not routed.answer.proven:
        routed.search(budget, seed, effort)
        if budget.spent:
            break
        seed, effort = seed + 1, min(2 * effort, 1024)
    return routed.answer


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
        "scheme but the mesh (--scheme mesh)": True in problem.syncs[0].rates,
        "delays to allow for in a target": problem.is_timed,
    }
    for name in filter(beyond.get, beyond):
        raise InputError(f"pmr is the paper's heuristic, which knows no {name}; use the solver auto, search or ilp")
    from p4replica.planner.placement.pmr import place_multi_replicas

    if problem.has_capacities:
        log.warning("pmr ignores capacities; its plan is returned only if it happens to fit them")
    sites = central_sites(problem)
    if problem.free:
        sites = (place_multi_replicas(StateCosts(problem, 0, sites), budget, seed),)
    return judged(problem, sites, problem.shortest_total)


def import_libraries(solver: str) -> None:
    """Import the libraries that a solver needs, before its clock starts.

    PuLP, HiGHS and networkx take longer to import than most plans take to solve, so only their solvers load them.
    """
    if solver == "ilp":
        import_module("p4replica.planner.ilp.solver")
    elif solver == "pmr":
        import_module("p4replica.planner.placement.pmr")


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
