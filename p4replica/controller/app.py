"""The os-ken app. It owns the threads, the clock and the event queue, and leaves every decision to the core."""

import queue
import secrets
import sys
import threading
import time
from collections import deque
from collections.abc import Awaitable, Callable, Iterator, Sequence
from concurrent.futures import Future, wait
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any, TypeVar

from os_ken.base import app_manager
from os_ken.controller import event
from os_ken.controller.handler import set_ev_cls
from os_ken.lib import hub

from p4replica.controller.core.config.settings import Settings
from p4replica.controller.core.config.wiring import SwitchAccess
from p4replica.controller.core.controller import Controller
from p4replica.controller.core.io.environment import Channel, ElectionId
from p4replica.controller.core.io.messages import Answer, Request
from p4replica.controller.core.io.tasks import Pending, Tasks
from p4replica.controller.core.liveness.standby import election_id_at
from p4replica.controller.core.replanning.intents import Intent
from p4replica.controller.runtime.session import Session
from p4replica.controller.runtime.ticks import TickScheduler
from p4replica.controller.status import Status
from p4replica.errors import RunError
from p4replica.planner.model.plan import Placement, Plan
from p4replica.topologies.model import Network

PROGRESS_SECONDS = 4.0
LONGEST_SLEEP_SECONDS = 0.2
SWITCH_INTERVAL_SECONDS = 0.0005

T = TypeVar("T")


class EventDue(event.EventBase):  # type: ignore[misc]
    """Something has been posted for the core, or the time has come that it waits for."""


class ReplicaApp(app_manager.OSKenApp):  # type: ignore[misc]
    """The core's Environment. The core runs in os-ken's event thread, and whatever takes time runs in others."""

    def __init__(self, *args: Any, plan: Plan, switches: Sequence[SwitchAccess], settings: Settings) -> None:
        super().__init__(*args)
        self.tasks = Tasks()
        self.controller = Controller(plan, switches, settings, self)
        self.status = Status(self.controller, self.ask, self.run)
        election_id = election_id_at(time.time_ns())
        self._sessions = [Session(access, election_id, self.controller.fleet, self._post) for access in switches]
        self._posted: deque[Callable[[], object]] = deque()
        self._event_queued = threading.Lock()
        self._due = 0.0
        self._due_changed = threading.Event()
        self._idle_workers: list[queue.SimpleQueue[Callable[[], None]]] = []
        self._stopping = threading.Event()

    def start(self) -> None:
        """Start the core, its timer and ticker threads, and a session with each switch."""
        super().start()
        # Every frame to or from a switch needs the interpreter several times, also while routes are being compiled.
        sys.setswitchinterval(SWITCH_INTERVAL_SECONDS)
        self._post(self.controller.start)
        self.threads += [hub.spawn(self._keep_time), hub.spawn(self._tick)]
        self._running = [session.start() for session in self._sessions]

    def stop(self) -> None:
        """Leave the switches as they are: they go on forwarding and syncing."""
        self._stopping.set()
        self._due_changed.set()
        for session in self._sessions:
            session.stop()
        wait(self._running)
        super().stop()

    def run(self, work: Callable[[], Awaitable[T]]) -> T:
        """From any other thread, have the core do something, and wait for it."""
        future: Future[Pending[T]] = Future()

        def begin() -> None:
            outcome = self.tasks.spawn(work())
            outcome.then(partial(future.set_result, outcome))

        self._post(begin)
        while not wait([future], LONGEST_SLEEP_SECONDS).done:
            if self._stopping.is_set():
                raise RunError("the controller has stopped")
        return future.result().result()

    def ask(self, switch: str, requests: Sequence[Request]) -> list[Answer]:
        """From any other thread, put register requests to a switch and wait for the answers."""
        joined = self.controller.fleet.joined.get(switch)
        if not joined:
            raise RunError(f"{switch} is out of reach")
        return self.run(partial(joined.ask, requests))

    def wait_until_whole(self, seconds: float, check: Callable[[], None] = lambda: None) -> None:
        """Wait for the plan to run on the whole network. `check` is called meanwhile, and may raise."""
        deadline = time.monotonic() + seconds
        reported = time.monotonic()
        while not self.controller.is_whole:
            check()
            if time.monotonic() - reported > PROGRESS_SECONDS:
                reported = time.monotonic()
                self._post(partial(self.controller.event_log.note, self.controller.trouble or "waiting for links"))
            if time.monotonic() > deadline:
                reason = self.controller.trouble or "some links do not work"
                raise RunError(f"the switches were not programmed within {seconds:.0f} s: {reason}")
            time.sleep(0.02)

    def stop_watching(self) -> None:
        """Send no more probes, so that a measurement sees only its own frames and one plan."""
        self.run(self.controller.stop_watching)

    def replan(self, place: Placement | None = None) -> None:
        """Plan again and install the result. Raises if there is none, and the running plan stays."""
        self._install(partial(self.controller.propose.replan, place=place))

    def readdress(self, network: Network) -> None:
        """As `replan`, with the prefixes that the hosts of this network have behind them."""
        self._install(partial(self.controller.propose.readdress, network=network))

    def _install(self, propose: Callable[[Intent], Intent]) -> None:
        # It plans in the caller's thread, where Ctrl-C reaches the solver.
        while True:
            before = self.controller.intent
            if self.run(partial(self.controller.install, propose(before), before)):
                return

    def reload(self) -> None:
        """Read the scenario again and install its plan. One that cannot be run is refused in the log."""
        with suppress(RunError):
            self.run(self.controller.reload)

    def perform(self, work: Callable[[], T], channel: Channel | None = None) -> Pending[T]:
        """Each call has a thread to itself, so a switch that hangs holds up no other. Exit waits for none of them."""
        outcome = Pending[T]()
        if self._idle_workers:
            jobs = self._idle_workers.pop()
        else:
            jobs = queue.SimpleQueue()
            threading.Thread(target=_work_off, args=(jobs,), daemon=True).start()

        def job() -> None:
            try:
                finish = partial(outcome.resolve, work())
            except Exception as error:
                finish = partial(outcome.fail, error)
            self._idle_workers.append(jobs)
            self._post(finish)

        jobs.put(job)
        return outcome

    def wall_time(self) -> float:
        """The system's time, in seconds since the Unix epoch."""
        return time.time()

    def unique(self) -> int:
        """Draw 64 bits from the system's source of randomness, so that no two controllers draw the same."""
        return secrets.randbits(64)

    def outbid(self, election_id: ElectionId) -> None:
        """Have every session bid above this election id from now on."""
        for session in self._sessions:
            session.outbid(election_id)

    @set_ev_cls(EventDue)  # type: ignore[untyped-decorator]
    def on_due(self, _event: EventDue) -> None:
        """In os-ken's event thread, make the calls that were posted, and then take the core's steps that are due."""
        self._event_queued.release()
        if self._stopping.is_set():
            return
        due = 0.0
        try:
            # What has arrived comes first, so that a stall of this process makes no answer look late.
            for _ in range(len(self._posted)):
                self._posted.popleft()()
            due = self.tasks.run(time.monotonic())
        finally:
            if due != self._due or not due:
                self._due = due
                self._due_changed.set()

    def _post(self, call: Callable[[], object]) -> None:
        self._posted.append(call)
        self._wake()

    def _wake(self) -> None:
        # One queued event covers everything. More would fill os-ken's queue and block the sessions behind it.
        if not self._stopping.is_set() and self._event_queued.acquire(blocking=False):
            self.send_event(self.name, EventDue())

    def _keep_time(self) -> None:
        while not self._stopping.is_set():
            self._due_changed.clear()
            seconds = self._due - time.monotonic()
            if seconds <= 0:
                self._wake()
            self._due_changed.wait(min(seconds, LONGEST_SLEEP_SECONDS) if seconds > 0 else LONGEST_SLEEP_SECONDS)

    def _tick(self) -> None:
        """Tick for the switches that have no ticker."""
        sessions = {session.access.name: session for session in self._sessions if not session.access.ticker}
        scheduler = TickScheduler()
        known: dict[str, object] = {}
        seconds = 0.0
        while sessions and not self._stopping.wait(seconds):
            connections = {name: session.connection for name, session in sessions.items() if session.connection}
            for name, connection in connections.items():
                sync_timers = connection.sync_timers
                if known.get(name) is not sync_timers:
                    known[name] = sync_timers
                    scheduler.set(name, sync_timers, time.monotonic())
            for name, frame in scheduler.due(time.monotonic()):
                connections[name].send(frame)
            seconds = max(0, min(scheduler.next_time() - time.monotonic(), LONGEST_SLEEP_SECONDS))


def _work_off(jobs: "queue.SimpleQueue[Callable[[], None]]") -> None:
    while True:
        jobs.get()()


@contextmanager
def run_app(plan: Plan, switches: Sequence[SwitchAccess], settings: Settings) -> Iterator[ReplicaApp]:
    """Run the app, which starts by connecting to the switches and installing the plan."""
    apps = app_manager.AppManager()
    app = apps.instantiate(ReplicaApp, plan=plan, switches=switches, settings=settings)
    app.start()
    try:
        yield app
    finally:
        apps.close()
