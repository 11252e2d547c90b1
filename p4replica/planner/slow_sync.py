"""Warn of a state whose sync is too slow for its window. Its replicas leave out news that comes too late."""

import logging
import math

from p4replica.planner.model.freshness import frames_to_spread, sync_delay, sync_round, unit_rate_of
from p4replica.planner.model.plan import TOLERANCE, Plan
from p4replica.topologies.model import State

log = logging.getLogger(__name__)


def slow_sync_warnings(plan: Plan, unit_rate: float) -> list[str]:
    """Return a warning for each state with several replicas whose sync round is longer than half its window."""
    return [_warning(plan, state, unit_rate) for state in plan.scenario.states if _is_too_slow(plan, state, unit_rate)]


def warn_of_slow_sync(plan: Plan) -> None:
    """Log those warnings for a plan that is not about to run, at the unit rate that it was made for."""
    for warning in slow_sync_warnings(plan, unit_rate_of(plan.scenario)):
        log.warning("%s", warning)


def mending_staleness(plan: Plan, state: State) -> float:
    """Return a `staleness` under which a round takes half the state's window at most, rounded down to three digits."""
    # Where the planner chooses the scheme, it may take a mesh, which has a single round in that time.
    rounds = frames_to_spread(state, state.scheme == "tree") / frames_to_spread(state, over_tree=False)
    seconds = rounds * _window(state) / 2
    # A value that does not count on the links' delay holds wherever the replicas go. Here that would leave little time.
    delay = sync_delay(plan, state)
    if delay > seconds / 2:
        seconds += delay
    last_digit = 10.0 ** (math.floor(math.log10(seconds)) - 2)
    return math.floor(seconds / last_digit + TOLERANCE) * last_digit


def _window(state: State) -> float:
    """The state's window in seconds, or 0 if it has none."""
    return float(state.parameters.get("window", 0))


def _is_too_slow(plan: Plan, state: State, unit_rate: float) -> bool:
    if not _window(state) or len(plan.replicas[state.name]) < 2:
        return False
    return not state.sync_rate or sync_round(state, unit_rate) > _window(state) / 2 * (1 + TOLERANCE)


def _warning(plan: Plan, state: State, unit_rate: float) -> str:
    if state.sync_rate:
        fault = (
            f"a sync round of {state.name!r} takes {sync_round(state, unit_rate):,.4g} s at a unit rate of "
            f"{unit_rate:g}, more than half its window of {_window(state):g} s"
        )
    else:
        fault = f"{state.name!r} has a window of {_window(state):g} s and no sync"
    return (
        f"{fault}, so its replicas may miss each other's packets; "
        f"give it staleness: {mending_staleness(plan, state):g} in place of its {_pace_key(state)}"
    )


def _pace_key(state: State) -> str:
    """The key of the scenario that now sets how often the state syncs."""
    if state.staleness is not None:
        return f"staleness of {state.staleness:g}"
    return "sync_rate" if state.error is None else "error"
