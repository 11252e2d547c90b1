"""Bring a network to rest: let its last frames arrive, and sync until the replicas have heard all."""

import logging
import math
import time
from collections.abc import Callable

from p4replica.controller.core.migration.deployment import Deployment
from p4replica.controller.observation import Ask, StateReadings, large_states_queues, read_states
from p4replica.emulation.network.interfaces import frames_sent
from p4replica.emulation.network.ticker import Ticker
from p4replica.emulation.testbed import Testbed
from p4replica.p4.program import constant

POLL_SECONDS = 0.02
QUIET_SECONDS = 0.1
PATIENT_SECONDS = 1.0
LONGEST_WAIT_SECONDS = 20.0
TICKS_PER_SECOND = {"bmv2": 400, "embedded": 1500}
LONG_ROUND_SECONDS = 5.0

log = logging.getLogger(__name__)


def settle(testbed: Testbed, deployment: Deployment, ask: Ask) -> StateReadings:
    """The readings, after as many rounds of sync as it takes for every count to reach every replica."""
    plan = deployment.plan
    syncing = [state for state in plan.scenario.states if state.sync_rate]
    # On slow links, a round may take a count only one edge further along a tree. Readings can be equal on the way.
    edges = [len(plan.replicas[state.name]) - 1 for state in syncing if state.over_tree]
    states = StateReadings({}, {})
    for _ in range(max([1, *edges])):
        sync_once(testbed, deployment, ask)
        before = states
        states = read_states(deployment, ask)
        if states.values == before.values:
            break
    if any(len(set(states.values[state.name].values())) > 1 for state in syncing):
        wait_for_quiet(testbed, lambda: False)
        return read_states(deployment, ask)
    return states


def sync_once(testbed: Testbed, deployment: Deployment, ask: Ask) -> None:
    """Send one full round of sync frames, and wait until the network is quiet again.

    A large state sends only the changes that wait. Where links may have lost some, it then sends all that it holds.
    """
    is_shaped = bool(testbed.shaped_links.namespaces)
    ticks = {}
    for timer, queue in large_states_queues(deployment, ask).items():
        unchanged = queue.held if is_shaped else math.ceil(queue.waiting / constant("LONGEST_STREAK"))
        ticks[timer] = queue.waiting + unchanged
    ticks_per_second = TICKS_PER_SECOND[testbed.target]
    seconds = sum(ticks.values()) / ticks_per_second
    if seconds > LONG_ROUND_SECONDS:
        log.info("syncing what the replicas have yet to tell each other, which takes %.0f s", seconds)
    testbed.ticker.call(Ticker.play_round, ticks_per_second, ticks)
    while not testbed.ticker.call(Ticker.is_idle):
        time.sleep(POLL_SECONDS)
    wait_for_quiet(testbed, lambda: True)


def wait_for_quiet(testbed: Testbed, complete: Callable[[], bool]) -> None:
    """Wait until no interface has sent a frame for a moment, or for longer while something is still missing."""
    start = moved = time.monotonic()
    last = None
    while (now := time.monotonic()) - start < LONGEST_WAIT_SECONDS:
        if not testbed.shaped_links.is_idle():
            start = moved = now
        elif (counts := frames_sent()) != last:
            last = counts
            moved = now
        elif now - moved > PATIENT_SECONDS or (now - moved > QUIET_SECONDS and complete()):
            return
        time.sleep(POLL_SECONDS)
