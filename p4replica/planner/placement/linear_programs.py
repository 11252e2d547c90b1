"""Small linear programs on HiGHS, for bounds that are checked again without it."""

from dataclasses import dataclass

import highspy
import numpy as np

from p4replica.planner.model.graph import Array
from p4replica.planner.model.time_budget import Budget


@dataclass(frozen=True)
class Solution:
    """The optimum of a linear program, with a value for each column and a dual value for each row."""

    value: float
    variables: Array
    duals: Array


class LinearProgram:
    """Minimises over variables of at least 0. It grows by rows and columns, and is solved again from where it was."""

    def __init__(self) -> None:
        self._highs = highspy.Highs()
        self._highs.setOptionValue("output_flag", False)
        self._highs.setOptionValue("threads", 1)

    def add_column(self, cost: float, rows: Array | None = None, factors: Array | None = None) -> None:
        """Add a variable with this cost, and with these factors in rows that are already there."""
        self._highs.addCol(cost, 0, np.inf, *_sparse(rows, factors))

    def add_row(self, least: float, most: float, columns: Array | None = None, factors: Array | None = None) -> None:
        """Require that the sum of these columns, each times its factor, lies between `least` and `most`."""
        self._highs.addRow(least, most, *_sparse(columns, factors))

    def solve(self, budget: Budget) -> Solution | None:
        """Return the optimum, or None if there is none or the time ran out."""
        if budget.spent:
            return None
        self._highs.setOptionValue("time_limit", self._highs.getRunTime() + min(budget.seconds_left, 1e9))
        self._highs.run()
        if self._highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            return None
        found = self._highs.getSolution()
        return Solution(self._highs.getObjectiveValue(), np.array(found.col_value), np.array(found.row_dual))


def _sparse(places: Array | None, factors: Array | None) -> tuple[int, Array, Array]:
    if places is None or factors is None:
        return 0, np.zeros(0, np.int32), np.zeros(0)
    return len(places), places.astype(np.int32), factors.astype(float)
