"""Warn of a state whose sync is too slow for its window, or for the rate at which its pieces change."""

import logging
import math

from p4replica.kinds import kinds
from p4replica.p4.program import constant
from p4replica.planner.change_rates import changes_per_second
from p4replica.planner.model.freshness import frames_to_spread, sync_delay, sync_round, unit_rate_of
from p4replica.planner.model.plan import TOLERANCE, Plan
from p4replica.topologies.model import State

log = logging.getLogger(__name__)

SHORT_ROUND_SECONDS = 10.0
"""A changed piece waits one round at most. Up to this long, a queue of changes is not worth a warning."""


def slow_sync_warnings(plan: Plan, unit_rate: float) -> list[str]:
    """Return at most one warning for each state with several replicas, which names a setting that mends it."""
    warnings = []
    for state in plan.scenario.states:
        if len(plan.replicas[state.name]) < 2:
            continue
        kind = kinds()[state.kind]
        is_slow = _round_is_slow(state, unit_rate)
        # A staleness would have a large state send thousands of frames a second, whether it changes or not.
        if is_slow and not kind.is_large(state.parameters):
            warnings.append(_slow_round_warning(plan, state, unit_rate))
        elif kind.keyed and (is_slow or not state.has_target):
            warnings += _backlog_warnings(plan, state, unit_rate)
    return warnings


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


def allowed_wait(state: State) -> float:
    """The seconds that a change of a keyed state may wait for its sync frame without a warning."""
    return min(SHORT_ROUND_SECONDS, _window(state) / 2 or math.inf)


def changes_carried(state: State, unit_rate: float) -> float:
    """The changes a second that a replica can send to each peer."""
    return state.sync_rate * unit_rate * _share_for_changes()


def sync_rate_to_keep_up(state: State, changes: float, unit_rate: float) -> float:
    """The sync rate that carries so many changes a second, or else sends every piece within the allowed wait."""
    frames = min(changes / _share_for_changes(), _short_round_frames(state))
    return _rounded_up(frames / unit_rate)


def _share_for_changes() -> float:
    """The other sync frames repeat pieces that have not changed."""
    streak = constant("LONGEST_STREAK")
    return streak / (streak + 1)


def _short_round_frames(state: State) -> float:
    """The frames a second at which a whole round takes no more than the allowed wait."""
    return frames_to_spread(state, over_tree=False) / allowed_wait(state)


def _window(state: State) -> float:
    """The state's window in seconds, or 0 if it has none."""
    return float(state.parameters.get("window", 0))


def _round_is_slow(state: State, unit_rate: float) -> bool:
    """Whether the state has a window, and a sync round takes more than half of it."""
    if not _window(state):
        return False
    return not state.sync_rate or sync_round(state, unit_rate) > _window(state) / 2 * (1 + TOLERANCE)


def _slow_round_warning(plan: Plan, state: State, unit_rate: float) -> str:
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


def _backlog_warnings(plan: Plan, state: State, unit_rate: float) -> list[str]:
    """Warn if a keyed state's changes may come faster than its sync carries them, and then wait for long."""
    if state.sync_rate * unit_rate * (1 + TOLERANCE) >= _short_round_frames(state):
        return []
    changes = changes_per_second(plan, state, unit_rate, allowed_wait(state))
    carried = changes_carried(state, unit_rate)
    if state.has_target and changes:
        fault = f"its target has it send all pieces in turn, which takes {sync_round(state, unit_rate):,.4g} s"
    elif carried * (1 + TOLERANCE) < changes:
        fault = f"its sync carries {carried:,.4g}"
    else:
        return []
    replaced = f" in place of its {_pace_key(state)}" if state.has_target else ""
    return [
        f"{state.name!r} may have {_rounded_up(changes):,g} changes a second to sync at a unit rate of {unit_rate:g}, "
        f"but {fault}, so its replicas may fall behind; "
        f"give it sync_rate: {sync_rate_to_keep_up(state, changes, unit_rate):g}{replaced}"
    ]


def _rounded_up(number: float) -> float:
    """Round a number above 0 up to three digits."""
    last_digit = 10.0 ** (math.floor(math.log10(number)) - 2)
    return math.ceil(number / last_digit - TOLERANCE) * last_digit


def _pace_key(state: State) -> str:
    """The key of the scenario that now sets how often the state syncs."""
    if state.staleness is not None:
        return f"staleness of {state.staleness:g}"
    return "sync_rate" if state.error is None else "error"
