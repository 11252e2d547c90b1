"""Place the states for the least total cost, and bound it, when walks are shortest. Capacities are left aside."""

from dataclasses import replace

from p4replica.planner.model.placement_costs import beats, total_cost
from p4replica.planner.model.plan import TOLERANCE
from p4replica.planner.model.problem import Answer, Problem, Sites
from p4replica.planner.model.time_budget import Budget
from p4replica.planner.placement.local_search import central_sites, replica_count, search_sites
from p4replica.planner.placement.total_cost_bounds import Parts, best_shares

_QUICK_PROOF_CELLS = 150_000_000
_TURN_CELLS = 200_000_000
_MANY_FLOWS = 100_000


def judged(problem: Problem, sites: Sites, bound: float) -> Answer:
    """A plan that meets its bound is optimal."""
    total = total_cost(problem, sites)
    return Answer(sites, min(bound, total), total <= bound * (1 + TOLERANCE))


def _better(problem: Problem, best: Sites, *others: Sites) -> Sites:
    for sites in others:
        if beats(total_cost(problem, sites), replica_count(sites), total_cost(problem, best), replica_count(best)):
            best = sites
    return best


def searched(problem: Problem, budget: Budget, seed: int, effort: float = 1.0) -> Answer:
    """A search, and a bound for about as much work."""
    sites = search_sites(problem, budget.share(0.75), seed, effort)
    parts = Parts(problem, sites, budget)
    for proof in parts.proofs.values():
        proof.glance()
    return judged(problem, _better(problem, sites, parts.sites), parts.bound)


def is_unlinked(problem: Problem) -> bool:
    """Whether each free state can be placed on its own, because no flow passes two of them."""
    return all(sum(state not in problem.fixed for state in part.chain) < 2 for part in problem.traffic)


def proved(problem: Problem, budget: Budget, seed: int) -> Answer:
    """Branch and bound for each state. It ends with a proof, at the time limit, or if chains leave it no more to do."""
    sites = central_sites(problem)
    if not is_unlinked(problem):
        return _with_chains(problem, budget, seed)
    # Most proofs are over before a search would be.
    if max(map(len, problem.allowed), default=0) ** 2 // 2 * problem.merged_flows < _QUICK_PROOF_CELLS:
        parts = Parts(problem, search_sites(problem, budget.share(0.5), seed, 0), budget.share(0.3))
        for proof in parts.proofs.values():
            proof.by_gains(_QUICK_PROOF_CELLS)
        if parts.done:
            return replace(judged(problem, parts.sites, parts.bound), exhausted=True)
        sites = parts.sites
    # With very many flows, a search spends its last and largest part on confirming what a sample has found.
    searching = budget.share(0.25 if problem.merged_flows > _MANY_FLOWS else 0.5)
    parts = Parts(problem, _better(problem, search_sites(problem, searching, seed), sites), budget)
    _finish(parts, budget)
    return replace(judged(problem, parts.sites, parts.bound), exhausted=parts.done)


def _finish(parts: Parts, budget: Budget) -> None:
    while not parts.done and not budget.spent:
        for proof in parts.proofs.values():
            proof.advance(_TURN_CELLS)


def _with_chains(problem: Problem, budget: Budget, seed: int) -> Answer:
    """Try other shares for as long as their proofs bring sets that were not known."""
    answer = Answer(search_sites(problem, budget.share(0.3), seed), problem.shortest_total)
    known, shares = [answer.sites], None
    while not answer.proven and not budget.spent:
        # The first shares are a guess, which must leave time for better ones.
        time = budget.share(0.5) if shares is None else budget
        parts = Parts(problem, answer.sites, time, shares)
        _finish(parts, time)
        together = [tuple(problem.admitted(state, held) for state in range(len(parts.sites))) for held in parts.sites]
        starts = dict.fromkeys([parts.sites, *together])
        found = [search_sites(problem, budget, seed, 0, start) for start in starts]
        answer = judged(problem, _better(problem, answer.sites, *found), max(answer.bound, parts.bound))
        if answer.proven or (shares is not None and parts.sites in known):
            break
        known.append(parts.sites)
        shares = best_shares(problem, [answer.sites, *known], budget.share(0.3))
    return answer


def searched_on(problem: Problem, answer: Answer, budget: Budget, seed: int) -> Answer:
    """Give the time that is left to further searches, from the best plan and afresh in turn."""
    while not answer.proven and not answer.exhausted and not budget.spent:
        seed += 1
        sites = search_sites(problem, budget, seed, start=answer.sites if seed % 2 else None)
        answer = judged(problem, _better(problem, answer.sites, sites), answer.bound)
    return answer
