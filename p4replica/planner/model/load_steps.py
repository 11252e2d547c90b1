"""Loads that are whole multiples of one step. Knowing it keeps sums exact, and lets a bound be rounded up."""

import math
from collections.abc import Iterable
from fractions import Fraction

from p4replica.planner.model.plan import TOLERANCE


def round_up(bound: float, step: float) -> float:
    """Raise a bound to the next value that a load can take."""
    return max(bound, math.ceil(bound * (1 - TOLERANCE) / step) * step) if step and math.isfinite(bound) else bound


def common_step(values: Iterable[float]) -> float:
    """Return the largest number of which all values are whole multiples, or 0 if there is none."""
    numerator, denominator = 0, 1
    for value in values:
        ratio = Fraction(value).limit_denominator(1_000_000)
        numerator = math.gcd(numerator, ratio.numerator)
        denominator = math.lcm(denominator, ratio.denominator)
        if denominator > 1_000_000 or not math.isclose(ratio, value, rel_tol=1e-14):
            return 0.0
    return numerator / denominator
