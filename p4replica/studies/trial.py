"""One run's network and traffic, and its plans. No solver is timed out, so no result depends on the machine."""

import math
from dataclasses import dataclass, replace

from p4replica.errors import NoPlanError
from p4replica.planner.model.plan import Plan
from p4replica.planner.model.problem import Problem
from p4replica.planner.solve import solve
from p4replica.topologies.load import load_scenario
from p4replica.topologies.model import DEFAULT_STATE, Scenario, State

GRID = "manhattan"
FAMILIES = {GRID: "Grid", "wattsstrogatz": "Watts-Strogatz"}
PAPER_SIZES = tuple(side * side for side in range(3, 12))
"""The numbers of switches that the paper tries, in both families."""

_A_YEAR = 365 * 86400


@dataclass(frozen=True)
class Trial:
    """A scenario with one state, and the seed of its run."""

    scenario: Scenario
    seed: int

    @classmethod
    def builtin(cls, family: str, switches: int, traffic: str, seed: int) -> "Trial":
        """Make a trial on a generated network of one of the `FAMILIES`, with a pattern of traffic."""
        size = math.isqrt(switches) if family == GRID else switches
        return cls(load_scenario(f"{family}{size}", traffic=traffic, seed=seed), seed)

    def plan(self, solver: str, max_replicas: int, sync_rate: float) -> Plan:
        """Solve for a state that syncs over a mesh at this rate."""
        return self.plan_for(solver, State(DEFAULT_STATE, max_replicas, sync_rate))

    def plan_for(self, solver: str, state: State) -> Plan:
        """Solve for this state, without a time limit. Raises KeyboardInterrupt if Ctrl-C stopped the solver."""
        scenario = replace(self.scenario, states=(state,))
        plan = solve(scenario, solver=solver, time_limit=_A_YEAR, seed=self.seed)
        if plan.interrupted:
            raise KeyboardInterrupt
        return plan

    def optimum(self, max_replicas: int, sync_rate: float) -> Plan:
        """Return the proven optimum, or raise NoPlanError if it could not be proven."""
        plan = self.plan("exact", max_replicas, sync_rate)
        if plan.status != "optimal":
            terms = f"at most {max_replicas} replicas, sync rate {sync_rate:g} and seed {self.seed}"
            raise NoPlanError(f"{self.scenario.network.name}: the optimum for {terms} could not be proven")
        return plan

    def references(self) -> dict[str, float]:
        """Return the total loads that a plan lies between: with one replica, and on shortest paths."""
        # `baselines` would look for the one replica against the clock.
        shortest = round(Problem(self.scenario).shortest_total, 9)
        return {"one_replica": self.optimum(1, 0).load.total, "shortest_paths": shortest}


def replicas_of(plan: Plan) -> int:
    """Count the replicas of a trial's only state."""
    return len(plan.replicas[DEFAULT_STATE])
