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


class Parts:
    """`shares` is [part of the traffic, state]. Fixed states stay in every chain."""

    def __init__(self, problem: Problem, sites: Sites, budget: Budget, shares: Array | None = None) -> None:
        self.problem, self.shares = problem, _first_shares(problem) if shares is None else shares
        settled = [part for part in problem.traffic if problem.fixed.keys() >= set(part.chain)]
        self._constant = total_cost(
            problem, tuple(problem.fixed.get(state, ()) for state in range(len(sites))), settled
        )
        self._constant -= sum(_slack(problem.syncs[state], replicas) for state, replicas in problem.fixed.items())
        step = problem.total_step if np.isin(self.shares, (0, 1)).all() else 0.0
        self.proofs = {
            state: Proof(_costs(problem, state, sites, self.shares), sites[state], step, budget)
            for state in problem.free
        }

    @property
    def sites(self) -> Sites:
        """Each state where its own part would have it."""
        fixed, states = self.problem.fixed, range(len(self.problem.most))
        return tuple(fixed[state] if state in fixed else self.proofs[state].best.replicas for state in states)

    @property
    def done(self) -> bool:
        return all(proof.done for proof in self.proofs.values())

    @property
    def bound(self) -> float:
        bound = self._constant + sum(proof.bound for proof in self.proofs.values())
        return round_up(max(bound, self.problem.shortest_total), self.problem.total_step)


def _slack(sync: Sync, replicas: Replicas) -> float:
    """What other sync routes might save."""
    return sync.cost(replicas) - sync.least_cost(replicas) if sync.timing else 0.0


def _held_to(problem: Problem, part: Traffic, state: int, share: float = 1.0) -> Traffic:
    chain = tuple(other for other in part.chain if other == state or other in problem.fixed)
    return replace(part, chain=chain, demand=part.demand * share)


def _costs(problem: Problem, state: int, sites: Sites, shares: Array) -> StateCosts:
    pairs = zip(problem.traffic, shares[:, state], strict=True)
    return StateCosts(problem, state, sites, [_held_to(problem, part, state, share) for part, share in pairs if share])


def _first_shares(problem: Problem) -> Array:
    """A flow goes to the states of its chain that have the fewest replicas, in proportion to their sync rates."""
    shares = np.zeros((len(problem.traffic), len(problem.most)))
    for row, part in zip(shares, problem.traffic, strict=True):
        if free := [state for state in part.chain if state not in problem.fixed]:
            fewest = [state for state in free if problem.most[state] == min(problem.most[other] for other in free)]
            row[fewest] = [problem.rates[state] for state in fewest]
            row[fewest[0]] += not row.any()
            row /= row.sum()
    return shares


def best_shares(problem: Problem, known: list[Sites], budget: Budget) -> Array:
    """The shares that promise the highest bound, by cutting planes. Each plane is a set that a descent has found."""
    from p4replica.planner.placement.linear_programs import LinearProgram

    shares, program = _first_shares(problem), LinearProgram()
    chains = [
        [state in part.chain and state in problem.free for state in range(len(known[0]))] for part in problem.traffic
    ]
    parts, states = np.nonzero(np.array(chains))
    for cost in [0] * len(parts) + [-1] * len(problem.free):
        program.add_column(cost)
    for part in set(parts.tolist()):
        program.add_row(1, 1, np.flatnonzero(parts == part), np.ones((parts == part).sum()))
    unit, planes = total_cost(problem, known[0]) or 1.0, {state: dict[Replicas, None]() for state in problem.free}

    def add_plane(state: int, replicas: Replicas) -> bool:
        """The state's part costs no more than it does with these replicas."""
        if replicas in planes[state]:
            return False
        planes[state][replicas] = None
        own = np.flatnonzero(states == state)
        held = ([_held_to(problem, problem.traffic[part], state)] for part in parts[own])
        sync = problem.syncs[state].cost(replicas)
        data = np.array([StateCosts(problem, state, known[0], traffic).data(replicas) for traffic in held])
        columns = np.append(own, len(parts) + problem.free.index(state))
        program.add_row(-np.inf, sync / unit, columns, np.append(-data / unit, 1))
        return True

    for sites in known:
        for state in problem.free:
            add_plane(state, sites[state])
    for _ in range(_SHARING_ROUNDS):
        if (solution := program.solve(budget)) is None:
            break
        shares[parts, states] = np.where((found := solution.variables[: len(parts)]) > 1e-9, found, 0)
        shares /= np.maximum(shares.sum(axis=1, keepdims=True), 1e-9)
        fresh = False
        for state in problem.free:
            costs = _costs(problem, state, known[0], shares)
            for start in sorted(planes[state], key=costs.total)[:3]:
                fresh |= add_plane(state, descend(costs, start, costs.allowed, budget))
        if not fresh:
            break
    return shares
