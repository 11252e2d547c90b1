"""Find and prove the best replicas of one state, by two searches that take turns and share their best set."""

import math
from collections.abc import Iterator
from contextlib import suppress

from p4replica.planner.model.placement_costs import Incumbent, Replicas, StateCosts
from p4replica.planner.model.time_budget import Budget, OutOfTimeError
from p4replica.planner.placement.branch_on_regions import CELLS_A_STEP, Regions, root_steps
from p4replica.planner.placement.branch_on_switches import gain_steps

_CELLS_A_SECOND = 10_000_000_000
"""More than any core manages: a search by gains that would not get past the pairs at this rate is not started."""
_MOST_CELLS = 100_000_000
"""The largest switch-by-flow table that is worth holding."""
_FAVOUR = 25
_GLANCE_CELLS = 40_000_000


class Proof:
    """Totals are multiples of `step`, unless that is 0. Work is counted in cells, so a seed's plan stays the same."""

    def __init__(self, costs: StateCosts, start: Replicas, step: float, budget: Budget) -> None:
        self.costs, self.best, self._budget = costs, Incumbent(costs, start, step), budget
        self.pair_cells = costs.cells * len(costs.allowed) // 2
        self._by_gains = gain_steps(costs, self.best, budget)
        self._by_regions = self._region_steps()
        self._regions: Regions | None = None
        self._finished = False

    @property
    def bound(self) -> float:
        if self._finished:
            return min(self.best.total, self._regions.floor if self._regions else math.inf)
        return self._regions.bound if self._regions else 0.0

    @property
    def done(self) -> bool:
        return self._finished

    def by_gains(self, work: float) -> None:
        """Gains only shrink under a plain sync, or where there is none."""
        if self.costs.sync.is_plain or self.costs.most == 1:
            self._run(self._by_gains, work)

    def by_regions(self, work: float) -> None:
        self._run(self._by_regions, work)

    def glance(self) -> None:
        """A bound without branching. A table too large for the work still gets the first steps, which bring most."""
        cells = self.costs.cells + CELLS_A_STEP
        self.by_regions(cells * min(root_steps(self.costs), 3 + _GLANCE_CELLS // cells))

    def advance(self, work: float) -> None:
        """Regions say little where all switches are a few links apart, and there the gains get most of the work."""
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
                if (work := work - cells) <= 0:
                    return
            self._finished = True
