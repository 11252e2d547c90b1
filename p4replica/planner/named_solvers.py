"""The solvers that users name, each as a sequence of the steps in the other modules."""

import logging
from collections.abc import Callable
from importlib import import_module

from p4replica.errors import InputError
from p4replica.planner.model.placement_costs import StateCosts
from p4replica.planner.model.problem import Answer, Problem
from p4replica.planner.model.time_budget import Budget
from p4replica.planner.placement.local_search import central_sites
from p4replica.planner.placement.place_states import (
    answer_for,
    is_separable,
    keep_searching,
    prove_optimum,
    search_and_bound,
)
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
    """Estimate how many variables the ILP has."""
    return _sync_variables(problem) + _flow_variables(problem)


def _sync_variables(problem: Problem) -> int:
    arcs = len(problem.graph.tail) if problem.routes_matter else 0
    count = 0
    for state, allowed in enumerate(problem.allowed):
        if problem.most[state] > 1 and problem.rates[state]:
            for over_tree in problem.syncs[state].rates:
                pairs = 2 * len(allowed) if over_tree else len(allowed) // 2
                count += len(allowed) * (pairs + arcs)
    return count


def _flow_variables(problem: Problem) -> int:
    if problem.routes_matter:
        groups = [(chain, int((problem.chain_of == number).sum())) for number, chain in enumerate(problem.chains)]
    else:
        groups = [(part.chain, len(part.demand)) for part in problem.traffic]
    count = 0
    for chain, flows in groups:
        choices = sum(len(problem.allowed[state]) for state in chain)
        # On shortest walks, only the legs between two states need a variable for each link.
        legs = len(chain) + 1 if problem.routes_matter else max(0, len(chain) - 1)
        count += flows * (choices + len(problem.graph.tail) * legs)
    return count


def _improve_by_ilp(problem: Problem, known: Answer, budget: Budget) -> Answer:
    if budget.spent:
        return known
    from p4replica.planner.ilp.solver import solve_ilp

    return solve_ilp(problem, known, budget)


def _search(problem: Problem, budget: Budget, seed: int) -> Answer:
    if not problem.routes_matter:
        return search_and_bound(problem, budget, seed)
    return RoutedSearch(problem, search_and_bound(problem, budget.share(0.3), seed)).search(budget, seed, 1.0)


def _exact(problem: Problem, budget: Budget, seed: int) -> Answer:
    if len(problem.most) > 1 or problem.routes_matter:
        raise InputError(
            f"exact is for one state, no capacities and the least total load, and this problem has {_scope(problem)}; "
            "the exact solver for it is ilp"
        )
    return prove_optimum(problem, budget, seed)


def _ilp(problem: Problem, budget: Budget, seed: int) -> Answer:
    variables = _variables(problem)
    if variables > _MOST_VARIABLES:
        raise InputError(
            f"the ILP would have about {variables:,} variables, over the limit of {_MOST_VARIABLES:,}; "
            "use the solver auto or search"
        )
    known = search_and_bound(problem, budget.share(0.15), seed)
    if problem.routes_matter:
        known = RoutedSearch(problem, known).search(budget.share(0.3), seed, _WARM_UP)
    # Without a link there is nothing to decide, and HiGHS refuses an empty model.
    has_cost = problem.traffic or max(problem.least, default=1) > 1
    return _improve_by_ilp(problem, known, budget) if problem.graph.size > 1 and has_cost else known


def _auto(problem: Problem, budget: Budget, seed: int) -> Answer:
    ilp_in_reach = _variables(problem) <= min(_MOST_VARIABLES, _VARIABLES_A_SECOND * budget.seconds_left)
    if problem.routes_matter:
        return _auto_with_routing(problem, budget, seed, ilp_in_reach)
    return _auto_on_shortest_walks(problem, budget, seed, ilp_in_reach)


def _auto_on_shortest_walks(problem: Problem, budget: Budget, seed: int, ilp_in_reach: bool) -> Answer:
    # Only chains need the ILP, and it knows nothing of delays.
    use_ilp = ilp_in_reach and not problem.is_timed and not is_separable(problem)
    if use_ilp:
        share = 0.4
    elif all(sync.is_plain for sync in problem.syncs):
        share = 1.0
    else:
        # A tree of many replicas is seldom proven, so a search gets some of the time.
        share = 0.7
    answer = prove_optimum(problem, budget.share(share), seed)
    if use_ilp and not answer.proven:
        answer = _improve_by_ilp(problem, answer, budget)
    return keep_searching(problem, answer, budget, seed)


def _auto_with_routing(problem: Problem, budget: Budget, seed: int, ilp_in_reach: bool) -> Answer:
    routed = RoutedSearch(problem, prove_optimum(problem, budget.share(0.25), seed))
    routed.raise_bound(budget.share(0.3), seed)
    if ilp_in_reach and not routed.search(budget.share(0.5), seed, 0.5).proven:
        routed.answer = _improve_by_ilp(problem, routed.answer, budget)
    effort = 1
    while not routed.answer.proven:
        routed.search(budget, seed, effort)
        if budget.spent:
            break
        seed += 1
        effort = min(2 * effort, 1024)
    return routed.answer


def _pmr(problem: Problem, budget: Budget, seed: int) -> Answer:
    if len(problem.most) != 1 or problem.objective != "total":
        raise InputError(
            f"pmr is for one state and the least total load, and this problem has {_scope(problem)}; "
            "use the solver auto, search or ilp"
        )
    state = problem.scenario.states[0]
    unsupported = {
        "link costs": problem.scenario.link_cost != DEFAULT_LINK_COST,
        "allowed switches": state.allowed is not None,
        "min_replicas": state.min_replicas > 1,
        "scheme but the mesh (--scheme mesh)": True in problem.syncs[0].rates,
        "delays to allow for in a target": problem.is_timed,
    }
    for name, is_asked in unsupported.items():
        if is_asked:
            raise InputError(f"pmr is the paper's heuristic, which knows no {name}; use the solver auto, search or ilp")
    from p4replica.planner.placement.pmr import place_multi_replicas

    if problem.has_capacities:
        log.warning("pmr ignores capacities; its plan is returned only if it happens to fit them")
    sites = central_sites(problem)
    if problem.free:
        sites = (place_multi_replicas(StateCosts(problem, 0, sites), budget, seed),)
    return answer_for(problem, sites, problem.shortest_total)


def import_libraries(solver: str) -> None:
    """Import the libraries that a solver needs, before its clock starts.

    PuLP, HiGHS and networkx take longer to import than most plans take to solve, so only their solvers load them.
    """
    if solver == "ilp":
        import_module("p4replica.planner.ilp.solver")
    elif solver == "pmr":
        import_module("p4replica.planner.placement.pmr")


def _scope(problem: Problem) -> str:
    """Name what puts a problem beyond the solvers for one state, for their error messages."""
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
