"""Watch how full the keyed states are, and warn when one is past its size.

A state's fill is the keys that its fullest replica holds or was offered, estimated, over its `size`.
"""

import math
from collections.abc import Iterable, Sequence

from p4replica.controller.core.io.event_log import EventLog
from p4replica.controller.core.io.messages import Answer, Request
from p4replica.controller.core.io.switch import Switch
from p4replica.controller.core.io.tasks import Tasks
from p4replica.controller.core.liveness.fleet import Fleet
from p4replica.controller.core.migration.readings import further_requests, keys_held, reading_requests, sampled_share
from p4replica.controller.core.tables.slot_map import identity_of
from p4replica.kinds import kinds
from p4replica.planner.model.plan import Plan
from p4replica.topologies.model import State

REST_SECONDS = 2.0
"""The pause between one look at all keyed states and the next."""
# All switches together get at most 120 requests a second, however large the states are.
BATCH_PIECES = 12
BATCH_SECONDS = 0.1
# The estimate's standard deviation is up to a fifth of the square root of the keys.
NOISE = 0.75
# A sample adds as much as the square root of the keys that are in it.
SAMPLE_NOISE = 4.0
LEAST_CALM_SECONDS = 60.0


def fill_of(state: State, answers_by_replica: Iterable[Sequence[Answer]]) -> float | None:
    """The fill, from each replica's answers for a reading. It is None without keys, or without a replica."""
    estimates = [keys_held(state, answers) for answers in answers_by_replica]
    known = [keys for keys in estimates if keys is not None]
    return round(max(known) / _size(state), 3) if known else None


def is_past_size(state: State, fill: float) -> bool:
    """Whether a fill is above 1 by more than the estimate's noise."""
    share = sampled_share(state)
    noise = NOISE + SAMPLE_NOISE * math.sqrt(1 / share - 1)
    return fill > 1 + noise / math.sqrt(_size(state))


def past_size_warning(state: State, fill: float) -> str:
    """Say that a state is past its size, what that does, and what mends it."""
    effect = "refuse new keys" if kinds()[state.kind].union else "read too high"
    return (
        f"{state.name!r} is past its size of {_size(state)}: it was offered an estimated {fill * _size(state):,.0f} "
        f"keys, and so may {effect}; raise its size"
    )


def _size(state: State) -> int:
    return int(state.parameters["size"])


class FillWatch:
    """Reads the keyed states a little at a time, and warns once for each time that one fills."""

    def __init__(self, fleet: Fleet, tasks: Tasks, event_log: EventLog) -> None:
        self.highest: dict[str, float] = {}
        """The highest fill that has been seen of each state, by name."""
        self._fleet = fleet
        self._tasks = tasks
        self._event_log = event_log
        self._last_full: dict[tuple[int, int], float] = {}
        """When each state that has had its warning was last seen past its size, by identity and size."""

    async def look(self, plan: Plan) -> None:
        """Read every replica of every keyed state once. It never raises, and no other request waits for it."""
        for state in plan.scenario.states:
            if not kinds()[state.kind].keyed:
                continue
            answers_by_replica = []
            for name in plan.replicas[state.name]:
                switch = self._fleet.joined.get(name)
                if switch and (answers := await self._read(switch, state)):
                    answers_by_replica.append(answers)
            fill = fill_of(state, answers_by_replica)
            if fill is not None:
                self.note(state, fill)

    def note(self, state: State, fill: float) -> None:
        """Take a state's fill, and warn if it is newly past its size."""
        self.highest[state.name] = max(fill, self.highest.get(state.name, 0))
        key = identity_of(state), _size(state)
        if is_past_size(state, fill):
            if key not in self._last_full:
                self._event_log.warn(past_size_warning(state, fill))
            self._last_full[key] = self._tasks.now
        elif key in self._last_full and _has_calmed(state, fill, self._tasks.now - self._last_full[key]):
            del self._last_full[key]

    async def _read(self, switch: Switch, state: State) -> list[Answer] | None:
        """One replica's answers, or None if some are lost, or a plan change takes the slot away meanwhile."""
        slot = switch.slot_map.slots.get(identity_of(state))
        if slot is None:
            return None
        first = await self._ask_slowly(switch, reading_requests(state, slot))
        if first is None:
            return None
        further = await self._ask_slowly(switch, further_requests(state, slot, first))
        if further is None or switch.slot_map.slots.get(identity_of(state)) != slot:
            return None
        return first + further

    async def _ask_slowly(self, switch: Switch, requests: Sequence[Request]) -> list[Answer] | None:
        answers = []
        for start in range(0, len(requests), BATCH_PIECES):
            await self._tasks.sleep(BATCH_SECONDS)
            batch = await switch.peek(requests[start : start + BATCH_PIECES])
            if batch is None:
                return None
            answers += batch
        return answers


def _has_calmed(state: State, fill: float, seconds_within_size: float) -> bool:
    """Under steady traffic the fill halves as each window ends, so one reading within the size does not end it."""
    return fill < 0.5 or seconds_within_size > max(2 * float(state.parameters["window"]), LEAST_CALM_SECONDS)
