"""Place the states for the least total cost, and bound it, when walks are shortest. Capacities are left aside."""

from dataclasses import replace

from p4replica.planner.model.placement_costs import beats, total_cost
from p4replica.planner.model.plan import TOLERANCE
from p4replica.planner.model.problem import Answer, Problem, Sites
from p4replica.planner.model.time_budget import Budget
from p4replica.planner.placement.local_search import central_sites, replica_count, search_sites
from p4replica.planner.placement.total_cost_bounds import Subproblems, best_shares

_QUICK_PROOF_CELLS = 150_000_000
_TURN_CELLS = 200_000_000
_MANY_FLOWS = 100_000


def answer_for(problem: Problem, sites: Sites, bound: float) -> Answer:
    """Make the answer for a placement and a lower bound. A placement that meets its bound is proven optimal."""
    total = total_cost(problem, sites)
    return Answer(sites, min(bound, total), total <= bound * (1 + TOLERANCE))


def _better(problem: Problem, best: Sites, *others: Sites) -> Sites:
    for sites in others:
        if beats(total_cost(problem, sites), replica_count(sites), total_cost(problem, best), replica_count(best)):
            best = sites
    return best


def search_and_bound(problem: Problem, budget: Budget, seed: int, effort: float = 1.0) -> Answer:
    """Run a local search, and spend about as much work on a lower bound."""
    sites = search_sites(problem, budget.share(0.75), seed, effort)
    subproblems = Subproblems(problem, sites, budget)
    for proof in subproblems.proofs.values():
        proof.quick_bound()
    return answer_for(problem, _better(problem, sites, subproblems.sites), subproblems.bound)


def is_separable(problem: Problem) -> bool:
    """Whether each free state can be placed on its own, because no flow passes two of them."""
    return all(sum(state not in problem.fixed for state in part.chain) < 2 for part in problem.traffic)


def prove_optimum(problem: Problem, budget: Budget, seed: int) -> Answer:
    """Run branch and bound for each state. It ends with a proof, at the time limit, or when chains allow no more."""
    sites = central_sites(problem)
    if not is_separable(problem):
        return _with_chains(problem, budget, seed)
    # Most proofs are over before a search would be.
    if max(map(len, problem.allowed), default=0) ** 2 // 2 * problem.merged_flows < _QUICK_PROOF_CELLS:
        subproblems = Subproblems(problem, search_sites(problem, budget.share(0.5), seed, 0), budget.share(0.3))
        for proof in subproblems.proofs.values():
            proof.by_gains(_QUICK_PROOF_CELLS)
        if subproblems.done:
            return replace(answer_for(problem, subproblems.sites, subproblems.bound), exhausted=True)
        sites = subproblems.sites
    # With very many flows, a search spends its last and largest part on confirming what a sample has found.
    search_budget = budget.share(0.25 if problem.merged_flows > _MANY_FLOWS else 0.5)
    subproblems = Subproblems(problem, _better(problem, search_sites(problem, search_budget, seed), sites), budget)
    _finish(subproblems, budget)
    return replace(answer_for(problem, subproblems.sites, subproblems.bound), exhausted=subproblems.done)


def _finish(subproblems: Subproblems, budget: Budget) -> None:
    while not subproblems.done and not budget.spent:
        for proof in subproblems.proofs.values():
            proof.advance(_TURN_CELLS)


def _with_chains(problem: Problem, budget: Budget, seed: int) -> Answer:
    """Share each flow among its chain's states in other ways, for as long as that brings new placements."""
    answer = Answer(search_sites(problem, budget.share(0.3), seed), problem.shortest_total)
    known = [answer.sites]
    shares = None
    while not answer.proven and not budget.spent:
        # The first shares are a guess, which must leave time for better ones.
        round_budget = budget.share(0.5) if shares is None else budget
        subproblems = Subproblems(problem, answer.sites, round_budget, shares)
        _finish(subproblems, round_budget)
        together = [
            tuple(problem.admitted(state, held) for state in range(len(subproblems.sites)))
            for held in subproblems.sites
        ]
        starts = dict.fromkeys([subproblems.sites, *together])
        found = [search_sites(problem, budget, seed, 0, start) for start in starts]
        answer = answer_for(problem, _better(problem, answer.sites, *found), max(answer.bound, subproblems.bound))
        if answer.proven or (shares is not None and subproblems.sites in known):
            break
        known.append(subproblems.sites)
        shares = best_shares(problem, [answer.sites, *known], budget.share(0.3))
    return answer


def keep_searching(problem: Problem, answer: Answer, budget: Budget, seed: int) -> Answer:
    """Give the time that is left to further searches, from the best plan and afresh in turn."""
    while not answer.proven and not answer.exhausted and not budget.spent:
        seed += 1
        sites = search_sites(problem, budget, seed, start=answer.sites if seed % 2 else None)
        answer = answer_for(problem, _better(problem, answer.sites, sites), answer.bound)
    return answer
