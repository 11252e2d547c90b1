"""Make the switches' windows begin with a replay, as `judge` lets them begin with the capture."""

import time
from dataclasses import replace
from functools import partial

from p4replica.controller.app import ReplicaApp
from p4replica.controller.core.migration.deployment import Deployment
from p4replica.controller.core.migration.window_clocks import ONE_WINDOW, read_clock, write_clock
from p4replica.kinds import kinds

LEAD_SECONDS = 0.5
"""The time to get all else ready, between setting the clocks and the first packet."""
HEAD_START_SECONDS = 0.002
"""A switch's time lags by the delay of a probe, and the first packet must not fall into the window before."""


def begin_windows(app: ReplicaApp, deployment: Deployment) -> float | None:
    """Let a window of every state begin at a moment just ahead. Return it by `time.monotonic`, if any has windows.

    The clocks only move on, which ages nothing while the states are empty.
    """
    states = [state for state in deployment.plan.scenario.states if kinds()[state.kind].windowed]
    states = [state for state in states if state.parameters["window"]]
    lead = LEAD_SECONDS
    while states:
        start = time.monotonic() + lead
        for state in states:
            app.run(partial(_advance_clocks, app, deployment, state.name, start - HEAD_START_SECONDS))
        if time.monotonic() < start - lead / 2:
            return start
        lead *= 2
    return None


async def _advance_clocks(app: ReplicaApp, deployment: Deployment, state: str, start: float) -> None:
    fleet = app.controller.fleet
    start_microseconds = fleet.time.microseconds() + round((start - app.tasks.now) * 1e6)
    # All replicas move on by the same amount, so that they go on numbering their windows alike.
    advance = None
    for name in deployment.plan.replicas[state]:
        switch = fleet.joined[name]
        slot = deployment.slots[state][name]
        clock = await read_clock(switch, slot, fleet.time)
        if advance is None:
            advance = -clock.numbering.at(start_microseconds) % ONE_WINDOW
        numbering = clock.numbering._replace(position=clock.numbering.position + advance)
        await write_clock(switch, slot, replace(clock, numbering=numbering))
