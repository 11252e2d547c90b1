"""How far targets must be loosened for their sync to fit the capacities."""

import math
from collections.abc import Callable
from dataclasses import replace

from p4replica.planner.model.time_budget import Budget
from p4replica.topologies.model import Scenario, State

_LOOSEST = 1e6
_CLOSE = 1.002


def least_targets(scenario: Scenario, fits: Callable[[Scenario], bool], budget: Budget) -> str:
    """Return advice to append to the message that no plan fits: the tightest targets for which one does.

    All targets are loosened by one factor, which is found by bisection. The advice is empty if no factor helps.
    """

    def loosened(factor: float) -> Scenario:
        return replace(scenario, states=tuple(_loosened(state, factor) for state in scenario.states))

    if not any(state.has_target for state in scenario.states) or not fits(loosened(_LOOSEST)):
        return ""
    low, high = 1.0, _LOOSEST
    while high > low * _CLOSE and not budget.spent:
        middle = math.sqrt(low * high)
        if fits(loosened(middle)):
            high = middle
        else:
            low = middle
    targets = [_describe_target(state) for state in loosened(high).states if state.has_target]
    return f"; at the least that was found to fit, {' and '.join(targets)}"


def _describe_target(state: State) -> str:
    if state.error:
        return f"{state.name!r} has an error of {state.error:g}"
    return f"{state.name!r} has a staleness of {state.staleness:g} s"


def _loosened(state: State, factor: float) -> State:
    """Multiply the state's target, and round it to three digits so that what is tried is what the message names."""
    staleness, error = (target and float(f"{target * factor:.3g}") for target in (state.staleness, state.error))
    return replace(state, staleness=staleness, error=error)
