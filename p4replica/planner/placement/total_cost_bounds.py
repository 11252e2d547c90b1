"""Bound the total cost by parting the problem into one for each state. Capacities only add cost, so it holds with them.

A walk through a chain is no shorter than a walk through any one of its states. So each flow's demand may be shared out
among its states in any way, and each share held to that state alone. Where the states of a chain are alike but for
their sync rates, shares in proportion to those rates lose nothing: all then want the same switches.
"""

from dataclasses import replace

import numpy as np

from p4replica.planner.model.graph import Array
from p4replica.planner.model.load_steps import round_up
from p4replica.planner.model.placement_costs import Replicas, StateCosts, total_cost
from p4replica.planner.model.problem import Problem, Sites, Traffic
from p4replica.planner.model.sync_costs import Sync
from p4replica.planner.model.time_budget import Budget
from p4replica.planner.placement.descent import descend
from p4replica.planner.placement.proof import Proof

_SHARING_ROUNDS = 40


class Subproblems:
    """One independent problem for each free state, whose bounds add up to a bound on the whole.

    `shares` says how much of each part of the traffic goes to each state, and is indexed [part, state]. The states that
    the user has placed stay in every chain.
    """

    def __init__(self, problem: Problem, sites: Sites, budget: Budget, shares: Array | None = None) -> None:
        self.problem = problem
        self.shares = _first_shares(problem) if shares is None else shares
        fixed_sites = tuple(problem.fixed.get(state, ()) for state in range(len(sites)))
        fixed_traffic = [part for part in problem.traffic if problem.fixed.keys() >= set(part.chain)]
        self._constant = total_cost(problem, fixed_sites, fixed_traffic)
        self._constant -= sum(_slack(problem.syncs[state], replicas) for state, replicas in problem.fixed.items())
        step = problem.total_step if np.isin(self.shares, (0, 1)).all() else 0.0
        self.proofs = {
            state: Proof(_costs(problem, state, sites, self.shares), sites[state], step, budget)
            for state in problem.free
        }

    @property
    def sites(self) -> Sites:
        """The placement with each state where its own subproblem would have it."""
        fixed = self.problem.fixed
        states = range(len(self.problem.most))
        return tuple(fixed[state] if state in fixed else self.proofs[state].best.replicas for state in states)

    @property
    def done(self) -> bool:
        """Whether the search of every subproblem has finished."""
        return all(proof.done for proof in self.proofs.values())

    @property
    def bound(self) -> float:
        """A proven lower bound on the total cost of the whole problem."""
        bound = self._constant + sum(proof.bound for proof in self.proofs.values())
        return round_up(max(bound, self.problem.shortest_total), self.problem.total_step)


def _slack(sync: Sync, replicas: Replicas) -> float:
    """Return the most that other sync routes might save for these replicas."""
    return sync.cost(replicas) - sync.least_cost(replicas) if sync.timing else 0.0


def _held_to(problem: Problem, part: Traffic, state: int, share: float = 1.0) -> Traffic:
    """Return a share of some traffic that passes only this state, and the states that the user has placed."""
    chain = tuple(other for other in part.chain if other == state or other in problem.fixed)
    return replace(part, chain=chain, demand=part.demand * share)


def _costs(problem: Problem, state: int, sites: Sites, shares: Array) -> StateCosts:
    pairs = zip(problem.traffic, shares[:, state], strict=True)
    return StateCosts(problem, state, sites, [_held_to(problem, part, state, share) for part, share in pairs if share])


def _first_shares(problem: Problem) -> Array:
    """A flow goes to the states of its chain that have the fewest replicas, in proportion to their sync rates."""
    shares = np.zeros((len(problem.traffic), len(problem.most)))
    for row, part in zip(shares, problem.traffic, strict=True):
        free = [state for state in part.chain if state not in problem.fixed]
        if not free:
            continue
        lowest_limit = min(problem.most[state] for state in free)
        fewest = [state for state in free if problem.most[state] == lowest_limit]
        row[fewest] = [problem.rates[state] for state in fewest]
        if not row.any():
            row[fewest[0]] = 1
        row /= row.sum()
    return shares


class _SharingProgram:
    """The linear program for the shares that promise the highest bound.

    It has a variable for each free state of each part's chain, and then one for the cost of each state's subproblem.
    """

    def __init__(self, problem: Problem, sites: Sites) -> None:
        from p4replica.planner.placement.linear_programs import LinearProgram

        self._problem = problem
        self._sites = sites
        self._unit = total_cost(problem, sites) or 1.0
        self.planes: dict[int, list[Replicas]] = {state: [] for state in problem.free}
        """For each state, the sets of replicas that have a cutting plane."""
        has_share = [
            [state in part.chain and state in problem.free for state in range(len(sites))] for part in problem.traffic
        ]
        self._parts, self._states = np.nonzero(np.array(has_share))
        self._program = LinearProgram()
        for cost in [0] * len(self._parts) + [-1] * len(problem.free):
            self._program.add_column(cost)
        for part in set(self._parts.tolist()):
            columns = np.flatnonzero(self._parts == part)
            self._program.add_row(1, 1, columns, np.ones(len(columns)))

    def add_plane(self, state: int, replicas: Replicas) -> bool:
        """Require that the state's subproblem costs no more than with these replicas, and say whether that is new."""
        if replicas in self.planes[state]:
            return False
        self.planes[state].append(replicas)
        problem = self._problem
        own = np.flatnonzero(self._states == state)
        data = []
        for part in self._parts[own]:
            traffic = _held_to(problem, problem.traffic[part], state)
            data.append(StateCosts(problem, state, self._sites, [traffic]).data(replicas))
        sync = problem.syncs[state].cost(replicas)
        columns = np.append(own, len(self._parts) + problem.free.index(state))
        self._program.add_row(-np.inf, sync / self._unit, columns, np.append(-np.array(data) / self._unit, 1))
        return True

    def solve_into(self, shares: Array, budget: Budget) -> bool:
        """Overwrite `shares` with the optimum, and say whether one was found."""
        solution = self._program.solve(budget)
        if solution is None:
            return False
        found = solution.variables[: len(self._parts)]
        shares[self._parts, self._states] = np.where(found > 1e-9, found, 0)
        shares /= np.maximum(shares.sum(axis=1, keepdims=True), 1e-9)
        return True


def best_shares(problem: Problem, known: list[Sites], budget: Budget) -> Array:
    """Find the shares that promise the highest bound, by cutting planes. Each plane is a set that a descent found."""
    shares = _first_shares(problem)
    program = _SharingProgram(problem, known[0])
    for sites in known:
        for state in problem.free:
            program.add_plane(state, sites[state])
    for _ in range(_SHARING_ROUNDS):
        if not program.solve_into(shares, budget):
            break
        added = False
        for state in problem.free:
            costs = _costs(problem, state, known[0], shares)
            for start in sorted(program.planes[state], key=costs.total)[:3]:
                added |= program.add_plane(state, descend(costs, start, costs.allowed, budget))
        if not added:
            break
    return shares
