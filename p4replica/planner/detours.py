"""What each switch would earn by undercutting a price on each flow's detour: the inner loop of the Lagrangian bound."""

from collections.abc import Callable, Iterator

import numpy as np

from p4replica.planner.budget import Budget
from p4replica.planner.costs import BLOCK_CELLS, StateCosts
from p4replica.planner.graph import Array

_KEPT_CELLS = 30_000_000
_SAMPLED_FLOWS = 10_000

Earn = Callable[[Array], tuple[float, Array]]
"""From prices by flow to what all flows pay, and what each of some switches earns."""


class Detours:
    """[switch, flow]: the cost beyond a flow's shortest walk, in single precision.

    Where flows are very many, only a sample of them is held, and a pass over all is worked out as it goes.
    """

    def __init__(self, costs: StateCosts, budget: Budget) -> None:
        self._costs, self._budget, self._floor = costs, budget, costs.shortest()
        self.base = float(self._floor @ costs.demand)
        self.weights: Array = (costs.demand / costs.scale).astype(np.float32)
        size, flows = costs.graph.size, len(costs.demand)
        self.sampled = flows > 3 * _SAMPLED_FLOWS and size * _SAMPLED_FLOWS <= _KEPT_CELLS
        self._held, self._held_weights = np.arange(flows), self.weights
        if self.sampled:
            share = costs.demand.sum() / _SAMPLED_FLOWS
            draws = np.floor(costs.demand / share + np.random.default_rng(0).random(flows))
            self._held = np.flatnonzero(draws)
            self._held_weights = (draws[self._held] * share / costs.scale).astype(np.float32)
        self.held_flows = len(self._held)
        self._table: Array | None = None
        if self.sampled or size * flows <= _KEPT_CELLS:
            self._table = np.empty((size, len(self._held)), np.float32)
            for block, detours in self._columns(np.arange(size), self._held):
                self._table[:, np.searchsorted(self._held, block)] = detours.T

    def rows(self, switches: Array) -> Array:
        if self._table is None or self.sampled:
            return np.asarray(self._costs.rows(switches) - self._floor, dtype=np.float32)
        return self._table.take(switches, axis=0)

    def estimate(self, switches: Array) -> Earn:
        """Exact unless `sampled`."""
        if self._table is None:
            return self.exact(switches)
        step, scale, weights = max(1, BLOCK_CELLS // max(1, len(self._held))), self._costs.scale, self._held_weights
        blocks = [self._table.take(switches[start : start + step], axis=0) for start in range(0, len(switches), step)]

        def earn(prices: Array) -> tuple[float, Array]:
            self._budget.check()
            prices = prices.take(self._held) if self.sampled else prices
            paid, left = prices @ weights, np.concatenate([np.minimum(block, prices) @ weights for block in blocks])
            return float(paid) * scale, (paid - left).astype(float) * scale

        return earn

    def exact(self, switches: Array) -> Earn:
        def earn(prices: Array) -> tuple[float, Array]:
            paid, left = 0.0, np.zeros(len(switches))
            # Nothing undercuts a price of 0.
            for flows, detours in self._columns(switches, np.flatnonzero(prices)):
                price, weights = prices[flows], self.weights[flows]
                paid += float(weights @ price)
                left += weights @ np.minimum(detours, price[:, None], out=detours)
            return paid * self._costs.scale, (paid - left) * self._costs.scale

        return earn

    def _columns(self, switches: Array, flows: Array) -> Iterator[tuple[Array, Array]]:
        for block, lengths in self._costs.columns(switches, flows):
            self._budget.check()
            lengths -= self._floor[block, None].astype(lengths.dtype)
            yield block, lengths.astype(np.float32)
