"""The paper's model of a large grid: a unit square, cut into equal cells with a replica at the centre of each."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from p4replica.studies.means import Mean

MEAN_DISTANCE = (2 + 2**0.5 + 5 * float(np.arcsinh(1))) / 15
"""Between two random points of the square: what both distances tend to."""

Points = NDArray[np.float64]


def data_distance(side: int, sources: Points, destinations: Points) -> float:
    """Return the mean length of a walk through the nearest of side × side replicas to either end of the flow."""
    ends = np.array([sources.T, destinations.T], order="C")
    nearest = (np.floor(ends * side) + 0.5) / side
    # [the end whose nearest replica is used, the end that the leg goes to, flow]
    legs = np.sqrt(sum((nearest[:, None, axis] - ends[:, axis]) ** 2 for axis in (0, 1)))
    walks = legs.sum(axis=1)
    return float(np.where(legs[0, 0] <= legs[1, 1], walks[0], walks[1]).mean())


def sync_distance(side: int) -> float:
    """Return the mean distance between two different replicas of side × side."""
    replicas = side * side
    if replicas == 1:
        return 0.0
    offsets = np.arange(1 - side, side)
    pairs = side - abs(offsets)
    return float(pairs @ np.hypot.outer(offsets, offsets) @ pairs / side / (replicas * (replicas - 1)))


def best_replicas(sides: Sequence[int], data_distances: Sequence[float], switches: int, sync_rate: float) -> int:
    """The count with the least total load, for a demand of 1. `sides` rise from 1.

    The model has square counts only. Between them, the distances are taken as linear in the width of a cell, which
    they nearly are; two and three replicas get the sync distance of four, because one replica has none.
    """
    counts = np.arange(1, min(switches, sides[-1] ** 2) + 1)
    # Negated, because `interp` needs rising positions.
    widths = -(counts**-0.5)
    known = [-1 / side for side in sides]
    data = np.interp(widths, known, data_distances)
    sync = np.interp(widths, known[1:], [sync_distance(side) for side in sides[1:]])
    return int(counts[np.argmin(switches * data + sync_rate * sync * counts * (counts - 1))])


@dataclass(frozen=True)
class PowerLaw:
    """replicas = factor · switches ^ size_exponent · (demand / sync rate) ^ rate_exponent"""

    factor: Mean
    size_exponent: Mean
    rate_exponent: Mean

    @classmethod
    def fit(cls, points: Sequence[tuple[int, float, float]]) -> "PowerLaw":
        """Fit by least squares on the logarithms of (switches, sync rate, replicas). The residuals give intervals."""
        switches, rates, replicas = np.log(points).T
        terms = np.column_stack([np.ones(len(points)), switches, -rates])
        solution = np.linalg.lstsq(terms, replicas, rcond=None)[0]
        freedom = len(points) - 3
        variance = np.square(terms @ solution - replicas).sum() / freedom
        errors = np.sqrt(variance * np.linalg.inv(terms.T @ terms).diagonal())
        solution[0] = np.exp(solution[0])
        errors[0] *= solution[0]
        return cls(*(Mean.with_error(*pair, freedom) for pair in zip(solution.tolist(), errors.tolist(), strict=True)))

    def replicas(self, switches: int, sync_rate: float) -> float:
        """Return the number of replicas that the law predicts for a demand of 1, without rounding."""
        return float(self.factor.value * switches**self.size_exponent.value / sync_rate**self.rate_exponent.value)
