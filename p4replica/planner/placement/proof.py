"""Find and prove the best replicas of one state, by two searches that take turns and share their best set."""

import math
from collections.abc import Iterator
from contextlib import suppress

from p4replica.planner.model.placement_costs import Incumbent, Replicas, StateCosts
from p4replica.planner.model.time_budget import Budget, OutOfTimeError
from p4replica.planner.placement.branch_on_regions import CELLS_A_STEP, Regions, root_steps
from p4replica.planner.placement.branch_on_switches import gain_steps

_CELLS_A_SECOND = 10_000_000_000
"""No core is this fast. A search by gains is not started if even at this rate it could not try all pairs in time."""
_MOST_CELLS = 100_000_000
"""The largest switch-by-flow table that is worth holding."""
_FAVOUR = 25
"""The search that suits the network gets this many times the work of the other."""
_QUICK_BOUND_CELLS = 40_000_000


class Proof:
    """The two searches for one state: by gains (`branch_on_switches`) and by regions (`branch_on_regions`).

    Totals are multiples of `step`, unless that is 0. Work is counted in cells of the switch-by-flow table and not in
    seconds, so that a seed gives the same plan on every machine.
    """

    def __init__(self, costs: StateCosts, start: Replicas, step: float, budget: Budget) -> None:
        self.costs = costs
        self.best = Incumbent(costs, start, step)
        self._budget = budget
        self.pair_cells = costs.cells * len(costs.allowed) // 2
        self._by_gains = gain_steps(costs, self.best, budget)
        self._by_regions = self._region_steps()
        self._regions: Regions | None = None
        self._finished = False

    @property
    def bound(self) -> float:
        """A proven lower bound on the state's cost."""
        if self._finished:
            return min(self.best.total, self._regions.floor if self._regions else math.inf)
        return self._regions.bound if self._regions else 0.0

    @property
    def done(self) -> bool:
        """Whether either search has finished, so that no other replicas beat `best`."""
        return self._finished

    def by_gains(self, work: float) -> None:
        """Do this much work on the search by gains, which is valid only for a mesh at a fixed rate or one replica."""
        if self.costs.sync.is_plain or self.costs.most == 1:
            self._run(self._by_gains, work)

    def by_regions(self, work: float) -> None:
        """Do this much work on the search by regions."""
        self._run(self._by_regions, work)

    def quick_bound(self) -> None:
        """Raise the bound without branching. Even a very large table gets the first steps, which bring the most."""
        cells = self.costs.cells + CELLS_A_STEP
        self.by_regions(cells * min(root_steps(self.costs), 3 + _QUICK_BOUND_CELLS // cells))

    def advance(self, work: float) -> None:
        """Give both searches a turn, with most of the work for the one that suits the network.

        Regions say little where all switches are a few links apart, so there the search by gains is favoured.
        """
        graph = self.costs.graph
        compact = graph.distance[0].mean() < 0.7 * math.log2(graph.size) * graph.cost.mean()
        too_large = self.costs.cells > _MOST_CELLS or self.pair_cells > _CELLS_A_SECOND * self._budget.seconds_left
        if not self.costs.sync.is_plain:
            # Its steps take longer than their cells tell, and the other states must have their turns.
            self.by_regions(work / _FAVOUR)
        elif too_large:
            self.by_regions(work)
        else:
            self.by_regions(work / _FAVOUR if compact else work)
            self.by_gains(work if compact else work / _FAVOUR)

    def _region_steps(self) -> Iterator[int]:
        self._budget.check()
        self._regions = Regions(self.costs, self.best, self._budget)
        yield from self._regions.steps()

    def _run(self, steps: Iterator[int], work: float) -> None:
        # A search that the time has ended must not be resumed: it would seem to have finished.
        if self.done or self._budget.spent:
            return
        with suppress(OutOfTimeError):
            for cells in steps:
                work -= cells
                if work <= 0:
                    return
            self._finished = True
