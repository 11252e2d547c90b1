"""Watch the sync queues of the keyed states, and warn when changes come faster than sync carries them."""

from collections.abc import Iterator
from typing import NamedTuple

from p4replica.controller.core.io.event_log import EventLog
from p4replica.controller.core.io.slot_records import records_in
from p4replica.controller.core.io.tasks import Tasks
from p4replica.controller.core.liveness.fleet import Fleet
from p4replica.controller.core.migration.deployment import Deployment
from p4replica.controller.core.migration.readings import queue_requests
from p4replica.kinds import kinds
from p4replica.planner.slow_sync import allowed_wait, changes_carried, sync_rate_to_keep_up
from p4replica.topologies.model import State


class _Queue(NamedTuple):
    """One replica's sync queue at one time."""

    time: float
    waiting: int
    """The changes that the peer which is furthest behind has yet to be sent."""
    all_changes: int


class BacklogWatch:
    """Warns once for each time that a state's sync falls behind."""

    def __init__(self, fleet: Fleet, tasks: Tasks, event_log: EventLog, unit_rate: float) -> None:
        self._fleet = fleet
        self._tasks = tasks
        self._event_log = event_log
        self._unit_rate = unit_rate
        self._last: dict[tuple[str, str], _Queue] = {}
        """By state and switch."""
        self._behind: dict[str, float] = {}
        """For each state that was behind at the last look, the most changes a second that it has had since it fell."""
        self._warned: set[str] = set()

    async def look(self, deployment: Deployment) -> None:
        """Read the queue of every replica once. It never raises, and no other request waits for it."""
        for state in deployment.plan.scenario.states:
            # A state with a target sends its pieces in turn, and pays no heed to its queue.
            if kinds()[state.kind].keyed and state.sync_rate and not state.has_target:
                self._note(state, await self._read(deployment, state))

    async def _read(self, deployment: Deployment, state: State) -> dict[str, _Queue]:
        queues = {}
        for name, requests in queue_requests(deployment, state).items():
            switch = self._fleet.joined.get(name)
            if switch and (answers := await switch.peek(requests)):
                records = [records_in(answer) for answer in answers]
                waiting = max(record.waiting for record in records)
                queues[name] = _Queue(self._tasks.now, waiting, records[0].all_changes)
        return queues

    def _note(self, state: State, queues: dict[str, _Queue]) -> None:
        carried = changes_carried(state, self._unit_rate)
        fastest = max([self._behind.get(state.name, 0), *self._changes_per_second(state, queues)])
        self._last |= {(state.name, name): queue for name, queue in queues.items()}
        wait = max((queue.waiting for queue in queues.values()), default=0) / carried
        if wait <= allowed_wait(state):
            self._behind.pop(state.name, None)
            self._warned.discard(state.name)
            return
        # The changes may have begun just before the first look, so only the second knows their rate.
        if state.name in self._behind and state.name not in self._warned and fastest > carried:
            self._warned.add(state.name)
            self._event_log.warn(
                f"{state.name!r} has had {fastest:,.0f} changes a second to sync, but its sync carries {carried:,.4g}, "
                f"so its replicas are {wait:,.0f} s behind each other; "
                f"give it sync_rate: {sync_rate_to_keep_up(state, fastest, self._unit_rate):g}"
            )
        self._behind[state.name] = fastest

    def _changes_per_second(self, state: State, queues: dict[str, _Queue]) -> Iterator[float]:
        """The rate at each replica since the last look."""
        for name, queue in queues.items():
            last = self._last.get((state.name, name))
            if last:
                yield (queue.all_changes - last.all_changes) / (queue.time - last.time)
