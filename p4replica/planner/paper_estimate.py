"""The paper's estimate of how many replicas a square grid should have."""

import math

FACTOR = 0.47
EXPONENT = 0.4


def formula_replicas(switches: int, demand: float, sync_rate: float) -> int:
    """Return ⌈0.47 · (N · demand / sync rate)^0.4⌉ for N switches that each send `demand`, kept between 1 and N."""
    if demand <= 0:
        return 1
    if sync_rate <= 0:
        return switches
    return max(1, math.ceil(min(switches, FACTOR * (switches * demand / sync_rate) ** EXPONENT)))
