"""What each switch would earn by undercutting a price on each flow's detour: the inner loop of the Lagrangian bound."""

from collections.abc import Callable, Iterator

import numpy as np

from p4replica.planner.budget import Budget
from p4replica.planner.costs import StateCosts
from p4replica.planner.graph import Array

_KEPT_CELLS = 30_000_000


class Detours:
    """[switch, flow]: the cost beyond a flow's shortest walk, in single precision. Switches go by their own index."""

    def __init__(self, costs: StateCosts) -> None:
        self._costs, self._floor = costs, costs.shortest()
        self.base = float(self._floor @ costs.demand)
        self.weights: Array = (costs.demand / costs.scale).astype(np.float32)
        self._table: Array | None = None
        if costs.graph.size * len(costs.demand) <= _KEPT_CELLS:
            self._table = np.concatenate([self.rows(block) for block in costs.blocks(np.arange(costs.graph.size))])

    def rows(self, switches: Array) -> Array:
        if self._table is not None:
            return self._table.take(switches, axis=0)
        return np.asarray(self._costs.rows(switches) - self._floor, dtype=np.float32)

    def earnings(self, switches: Array, budget: Budget) -> Callable[[Array], Array]:
        """From prices by flow to the earnings of these switches. It raises OutOfTimeError."""
        held = None if self._table is None else [self.rows(block) for block in self._costs.blocks(switches)]

        def earn(prices: Array) -> Array:
            budget.check()
            if held is None:
                return sum(self._streamed(switches, prices, budget), np.zeros(len(switches))) * self._costs.scale
            paid = np.concatenate([np.minimum(block, prices) @ self.weights for block in held])
            return np.asarray(prices @ self.weights - paid, dtype=float) * self._costs.scale

        return earn

    def _streamed(self, switches: Array, prices: Array, budget: Budget) -> Iterator[Array]:
        """Nothing undercuts a price of 0, so those flows are skipped."""
        for flows, lengths in self._costs.columns(switches, np.flatnonzero(prices)):
            budget.check()
            lengths -= self._floor[flows, None].astype(lengths.dtype)
            detours, price, weights = lengths.astype(np.float32), prices[flows], self.weights[flows]
            yield weights @ price - weights @ np.minimum(detours, price[:, None], out=detours)
