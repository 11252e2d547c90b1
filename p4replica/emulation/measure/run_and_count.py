"""Install a plan through the controller app, run its traffic, and count. This runs inside the sandbox."""

import logging
import time
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from p4replica.controller.app import ReplicaApp, run_app
from p4replica.controller.core.config.settings import Settings
from p4replica.controller.core.io.counters import LinkFrames
from p4replica.controller.core.io.environment import Update
from p4replica.controller.core.io.event_log import RaisedAlarm
from p4replica.controller.core.migration.deployment import Deployment
from p4replica.controller.core.tables.rules import Slots, flow_match, peer_numbers
from p4replica.controller.observation import (
    all_link_frames,
    clock_offsets,
    read_states,
)
from p4replica.emulation.links.losses import dropped_frames
from p4replica.emulation.measure.experiment import Experiment
from p4replica.emulation.measure.measurement import Measurement
from p4replica.emulation.measure.replay_setup import ReplaySetup
from p4replica.emulation.measure.run_verdicts import judge_run, state_drops
from p4replica.emulation.measure.settling import LONGEST_WAIT_SECONDS, POLL_SECONDS, settle, sync_once, wait_for_quiet
from p4replica.emulation.measure.window_phases import begin_windows
from p4replica.emulation.network.interfaces import frames_sent
from p4replica.emulation.network.ticker import Ticker
from p4replica.emulation.sandbox.background_process import BackgroundProcess
from p4replica.emulation.staleness.frame_events import replicated
from p4replica.emulation.staleness.observer import Observer
from p4replica.emulation.staleness.summary import targets_of
from p4replica.emulation.testbed import Testbed, start_testbed
from p4replica.emulation.traffic.generator import Stream, Traffic, flow_of, streams_of
from p4replica.emulation.traffic.whole_frames import Offer
from p4replica.kinds import kinds
from p4replica.planner.model.plan import Plan

# Hosts that are this far behind their schedule give up.
OVERTIME_SECONDS = 2.0
PROGRESS_SECONDS = 5.0
MOST_FILL_READINGS = 8

log = logging.getLogger(__name__)


def run_experiment(experiment: Experiment, folder: Path) -> Measurement:
    """Start the network and its controller, wait until the plan is installed, and measure it."""
    started = time.monotonic()
    plan = experiment.plan
    settings = Settings(unit_rate=experiment.unit_rate, drift=None, patience=float("inf"))
    with start_testbed(plan.scenario.network, experiment.target, folder, experiment.pcap) as testbed:
        observer = BackgroundProcess(lambda: Observer(plan, testbed.layout)) if replicated(plan) else None
        with run_app(plan, testbed.layout.switches, settings) as app:
            app.wait_until_whole(testbed.patience, testbed.net.check_switches)
            app.stop_watching()
            return _measure(experiment, testbed, app, observer, time.monotonic() - started)


def _measure(
    experiment: Experiment,
    testbed: Testbed,
    app: ReplicaApp,
    observer: BackgroundProcess[Observer] | None,
    ready_seconds: float,
) -> Measurement:
    deployment = app.controller.deployment
    assert deployment
    plan = experiment.plan
    syncing = experiment.fault != "stop-sync"
    offer = Offer(plan, experiment.duration, experiment.unit_rate)
    streams = _prepare_traffic(testbed, offer, experiment.replay)
    if experiment.fault == "remove-rule":
        _remove_rule(deployment, streams)
    _wait_for_sync_timers(testbed, plan)
    # Counters are read only while nothing moves, so that all of them cover the very same frames.
    sync_once(testbed, deployment, app.ask)
    links_before = all_link_frames(deployment)
    kernel_before = _kernel_frames(testbed)

    start, wall_start = _start_traffic(testbed, app, observer, experiment.replay)
    if syncing:
        testbed.ticker.call(Ticker.play, start, offer.duration, _ticks(offer, deployment.slots))
    log.info("sending %s frames over %g s", f"{sum(stream.frames for stream in streams):,}", experiment.duration)
    for end in _sending_ends(plan, streams, experiment.duration):
        _log_progress_until(testbed, start + end, start + experiment.duration)
        _highest_fill(app, plan, read_states(deployment, app.ask).fill)
    _let_traffic_end(testbed, start + experiment.duration)
    testbed.net.check_switches()
    if observer:
        observer.call(Observer.end, start + experiment.duration)

    links = _link_frames_since(deployment, links_before)
    kernel_frames = _kernel_frames(testbed) - kernel_before
    # The last round of sync must arrive, for the readings to be compared.
    testbed.shaped_links.let_drop(False)
    states = settle(testbed, deployment, app.ask) if syncing else read_states(deployment, app.ask)
    fill = _highest_fill(app, plan, states.fill)
    verdicts, replay = judge_run(experiment, testbed, app, streams, wall_start)
    return Measurement(
        target=testbed.target,
        plan=plan,
        duration=experiment.duration,
        unit_rate=experiment.unit_rate,
        streams=tuple(streams),
        tallies=tuple(testbed.traffic.call(Traffic.tallies)),
        links=links,
        kernel_frames=kernel_frames,
        states=states.values,
        fill=fill,
        drops=state_drops(plan, deployment),
        alarms=_alarms_since(app, wall_start),
        ready_seconds=ready_seconds,
        latencies=tuple(testbed.traffic.call(Traffic.latencies)),
        link_drops=testbed.shaped_links.drops(deployment.slots),
        missed_frames=testbed.shaped_links.missed(),
        policy=verdicts,
        replay=replay,
        staleness=observer.call(Observer.staleness, targets_of(plan)) if observer else {},
    )


def _prepare_traffic(testbed: Testbed, offer: Offer, replay: ReplaySetup | None) -> list[Stream]:
    """Open the hosts' sockets, and return a stream for each flow with the frames of the capture or of the offer."""
    if replay:
        testbed.traffic.call(Traffic.prepare_replay, replay.playback)
        return replay.streams()
    scenario = offer.plan.scenario
    streams = streams_of(scenario.flows, testbed.layout.hosts, offer.unit_rate, offer.duration, bool(scenario.policy))
    streams = [replace(stream, frames=frames) for stream, frames in zip(streams, offer.data_frames, strict=True)]
    testbed.traffic.call(Traffic.prepare, streams)
    return streams


def _wait_for_sync_timers(testbed: Testbed, plan: Plan) -> None:
    """Schedules reach the ticker through the switches, a moment after the controller has sent them."""
    rates = {state.name: state.sync_rate for state in plan.scenario.states}
    timed_routes = [route for route in plan.sync if rates[route.state] > 0]
    deadline = time.monotonic() + LONGEST_WAIT_SECONDS
    while testbed.ticker.call(Ticker.sync_timers) < len(timed_routes) and time.monotonic() < deadline:
        time.sleep(POLL_SECONDS)


def _start_traffic(
    testbed: Testbed, app: ReplicaApp, observer: BackgroundProcess[Observer] | None, replay: ReplaySetup | None
) -> tuple[float, float]:
    """Let the hosts start in a moment, and return that time by the monotonic clock and by the wall clock."""
    deployment = app.controller.deployment
    assert deployment
    windows_begin = begin_windows(app, deployment) if replay else None
    flow_of_packet = replay.playback.flow_of if replay else flow_of
    if observer:
        offsets = clock_offsets(deployment, app.ask, time.monotonic)
        observer.call(Observer.begin, deployment.slots, offsets, flow_of_packet)
    testbed.shaped_links.follow_flows(flow_of_packet)
    testbed.shaped_links.let_drop(True)
    start = windows_begin or time.monotonic() + POLL_SECONDS
    wall_start = start + time.time() - time.monotonic()
    testbed.traffic.call(Traffic.start, start)
    return start, wall_start


def _link_frames_since(
    deployment: Deployment, before: Mapping[tuple[str, str], LinkFrames]
) -> dict[tuple[str, str], LinkFrames]:
    now = all_link_frames(deployment)
    return {link: frames.since(before.get(link, LinkFrames())) for link, frames in now.items()}


def _alarms_since(app: ReplicaApp, wall_start: float) -> tuple[RaisedAlarm, ...]:
    """The controller's alarms, with their times in seconds after the traffic started."""
    alarms = app.controller.event_log.alarms.copy()
    return tuple(replace(alarm, time=round(alarm.time - wall_start, 3)) for alarm in alarms)


def _ticks(offer: Offer, slots: Slots) -> dict[tuple[str, int, int], int]:
    """The number of sync frames to send, for each switch, slot and peer."""
    peers = peer_numbers(offer.plan)
    return {
        (route.src, slots[route.state][route.src], peers[route]): frames
        for route, frames in zip(offer.plan.sync, offer.sync_frames, strict=True)
    }


def _sending_ends(plan: Plan, streams: list[Stream], duration: float) -> list[float]:
    """The seconds after the start at which flows stop whose keys may expire before the last reading, earliest first.

    The fill is read at these times too.
    """
    windowed = [state for state in plan.scenario.states if kinds()[state.kind].windowed]
    windows = {state.name: float(state.parameters["window"]) for state in windowed}
    ends = set()
    for route, stream in zip(plan.flows, streams, strict=True):
        end = stream.start + stream.seconds
        until_last_reading = duration - end + LONGEST_WAIT_SECONDS
        if stream.frames and any(0 < windows.get(state, 0) < until_last_reading for state in route.flow.states):
            ends.add(round(end, 1))
    return sorted(ends)[-MOST_FILL_READINGS:]


def _highest_fill(app: ReplicaApp, plan: Plan, fill: Mapping[str, float]) -> dict[str, float]:
    """Give a reading of the fill to the controller, which may warn, and return the highest that it has seen."""

    async def note() -> dict[str, float]:
        for state in plan.scenario.states:
            if state.name in fill:
                app.controller.fill_watch.note(state, fill[state.name])
        return dict(app.controller.fill_watch.highest)

    return app.run(note)


def _sent_and_delivered(testbed: Testbed) -> tuple[int, int]:
    tallies = testbed.traffic.call(Traffic.tallies)
    return sum(tally.sent for tally in tallies), sum(tally.delivered for tally in tallies)


def _log_progress_until(testbed: Testbed, until: float, end: float) -> None:
    """Wait until a time on the monotonic clock, and tell now and then how long it is to the `end` of the traffic."""
    while (left := until - time.monotonic()) > 0:
        time.sleep(min(left, PROGRESS_SECONDS))
        if left > PROGRESS_SECONDS + 1:
            sent, delivered = _sent_and_delivered(testbed)
            log.info("%.0f s left: %s sent, %s delivered", end - time.monotonic(), f"{sent:,}", f"{delivered:,}")


def _let_traffic_end(testbed: Testbed, end: float) -> None:
    """Log the progress until the hosts and the ticker have finished, and wait for the last frames."""
    _log_progress_until(testbed, end, end)
    while time.monotonic() < end + OVERTIME_SECONDS:
        if testbed.traffic.call(Traffic.is_idle) and testbed.ticker.call(Ticker.is_idle):
            break
        time.sleep(POLL_SECONDS)
    testbed.traffic.call(Traffic.stop)
    testbed.ticker.call(Ticker.stop)

    def all_have_ended() -> bool:
        sent, delivered = _sent_and_delivered(testbed)
        return sent == delivered + dropped_frames(testbed.shaped_links.drops({}), "data")

    wait_for_quiet(testbed, all_have_ended)


def _kernel_frames(testbed: Testbed) -> int:
    counts = frames_sent()
    return sum(counts[testbed.layout.interface(switch, port)] for (switch, _), port in testbed.layout.ports.items())


def _remove_rule(deployment: Deployment, streams: list[Stream]) -> None:
    """Cause the fault `remove-rule`: delete the route of the first flow that sends anything."""
    ends = next((stream.ends for stream in streams if stream.frames), None)
    if ends is not None:
        deployment.channels[ends.src.switch].write([Update("DELETE", flow_match(ends))])
        log.warning("removed the route from %s to %s", ends.src.name, ends.dst.name)
