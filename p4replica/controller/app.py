"""The os-ken app. It owns the threads and the event queue, and leaves every decision to the Controller."""

import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

from os_ken.base import app_manager
from os_ken.controller import event
from os_ken.controller.handler import set_ev_cls
from os_ken.lib import hub

from p4replica.controller.control import Controller, Intent
from p4replica.controller.core.drift import DriftWatch
from p4replica.controller.core.room import check_plan
from p4replica.controller.core.settings import Settings
from p4replica.controller.core.wiring import SwitchAccess
from p4replica.controller.runtime.sampling import TrafficSampler
from p4replica.controller.standby import PrimaryWatch
from p4replica.controller.status import Status
from p4replica.errors import P4ReplicaError, RunError
from p4replica.planner.plan import Placement, Plan

SAMPLE_SECONDS = 1.0
# Sampling the traffic matrix takes at most this share of the controller's time.
SAMPLING_SHARE = 0.2
LONGEST_SAMPLE_SECONDS = 30.0
SOLVER_SECONDS = 2.0
PROGRESS_SECONDS = 4.0


class EventNetworkChanged(event.EventBase):  # type: ignore[misc]
    """A switch, a link or the primary has come or gone, or something is to be tried again."""


@dataclass
class EventNewIntent(event.EventBase):  # type: ignore[misc]
    """A new plan has been worked out. With `only_after`, it is void if another has come first."""

    intent: Intent
    only_after: Intent | None = None
    done: Future[None] = field(default_factory=Future)


class ReplicaApp(app_manager.OSKenApp):  # type: ignore[misc]
    """Solvers run in the thread that asks for a plan, so the event thread is always free to deal with a failure."""

    def __init__(self, *args: Any, plan: Plan, switches: Sequence[SwitchAccess], settings: Settings) -> None:
        super().__init__(*args)
        self.controller = Controller(plan, switches, settings, self._network_changed)
        self.status = Status(self.controller)
        self._change_queued = threading.Lock()
        self._proposing = threading.Lock()
        self._stopping = threading.Event()
        self._watching = True
        self._watch: DriftWatch | None = None
        self._sampler: TrafficSampler | None = None

    def start(self) -> None:
        super().start()
        fleet = self.controller.fleet
        jobs = self._probe, fleet.tick, PrimaryWatch(fleet, self.controller.journal).look
        self.threads += [hub.spawn(session.run) for session in fleet.sessions]
        self.threads += [hub.spawn(self._repeat, job) for job in jobs]
        if self.controller.settings.drift is not None:
            # Nothing waits for this one, which may be inside a solver.
            threading.Thread(target=self._repeat, args=(self._sample_traffic,), daemon=True).start()

    def stop(self) -> None:
        """Leave the switches as they are: they go on forwarding and syncing."""
        self._stopping.set()
        self.controller.fleet.stop()
        super().stop()

    def wait_until_whole(self, seconds: float, check: Callable[[], None] = lambda: None) -> None:
        """Wait for the plan to run on the whole network. `check` is called meanwhile, and may raise."""
        deadline, reported = time.monotonic() + seconds, time.monotonic()
        while not self.controller.is_whole:
            check()
            if time.monotonic() - reported > PROGRESS_SECONDS:
                reported = time.monotonic()
                self.controller.journal.note(self.controller.trouble or "waiting for links")
            if time.monotonic() > deadline:
                reason = self.controller.trouble or "some links do not work"
                raise RunError(f"the switches were not programmed within {seconds:.0f} s: {reason}")
            time.sleep(0.02)

    def stop_watching(self) -> None:
        """Send no more probes, so that a measurement sees only its own frames and one plan."""
        self._watching = False

    def replan(self, place: Placement | None = None) -> None:
        """Plan again and install the result. Raises if there is none, and the running plan stays."""
        with self._proposing:
            self._install(self.controller.propose_replan(place))

    def reload(self) -> None:
        """Read the scenario again and install its plan. One that cannot be run is refused in the log."""
        with self._proposing:
            try:
                self._install(self.controller.propose_reload())
            except P4ReplicaError as error:
                self.controller.journal.warn(f"the new scenario is refused, and the running plan stays: {error}")

    @set_ev_cls(EventNetworkChanged)  # type: ignore[untyped-decorator]
    def on_network_changed(self, _: EventNetworkChanged) -> None:
        self._change_queued.release()
        if not self._stopping.is_set():
            self.controller.reconcile()

    @set_ev_cls(EventNewIntent)  # type: ignore[untyped-decorator]
    def on_new_intent(self, new: EventNewIntent) -> None:
        try:
            if not self._stopping.is_set() and (new.only_after is None or new.only_after is self.controller.intent):
                self.controller.reconcile(new.intent)
        finally:
            new.done.set_result(None)

    def _install(self, intent: Intent, only_after: Intent | None = None) -> None:
        new = EventNewIntent(intent, only_after)
        self.send_event(self.name, new)
        new.done.result()

    def _network_changed(self) -> None:
        # One queued event covers all changes. More would fill os-ken's queue and block the sessions behind it.
        if not self._stopping.is_set() and self._change_queued.acquire(blocking=False):
            self.send_event(self.name, EventNetworkChanged())

    def _repeat(self, job: Callable[[], float]) -> None:
        """Run a job again and again. Each run returns the seconds to the next."""
        while not self._stopping.wait(max(0, job())):
            pass

    def _probe(self) -> float:
        start = time.monotonic()
        if self._watching:
            self.controller.fleet.probe()
            if self.controller.trouble:
                self._network_changed()
        return start + self.controller.fleet.probe_seconds - time.monotonic()

    def _sample_traffic(self) -> float:
        controller, start = self.controller, time.monotonic()
        intent, deployment, share = controller.intent, controller.deployment, controller.settings.drift
        if deployment is None or controller.trouble or share is None:
            return SAMPLE_SECONDS
        if self._watch is None or self._watch.plan is not intent.plan:
            self._watch = DriftWatch(intent.plan, controller.hosts, controller.settings.unit_rate, share)
        if self._sampler is None or self._sampler.deployment is not deployment:
            self._sampler = TrafficSampler(deployment)
        hits = self._sampler.sample()
        end = time.monotonic()
        if measured := self._watch.observe((start + end) / 2, hits):
            seconds = min(intent.solving.time_limit or SOLVER_SECONDS, SOLVER_SECONDS)
            try:
                if better := self._watch.better_plan(measured, replace(intent.solving, time_limit=seconds)):
                    check_plan(better[0], controller.switches)
                    reason = f"the traffic has drifted, and this saves {better[1]:.0%}"
                    self._install(replace(intent, plan=better[0], reason=reason, audit=False), only_after=intent)
            except P4ReplicaError as error:
                controller.journal.warn(f"the traffic has drifted, but the running plan stays: {error}")
        return min(max(SAMPLE_SECONDS, (end - start) / SAMPLING_SHARE), LONGEST_SAMPLE_SECONDS)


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
