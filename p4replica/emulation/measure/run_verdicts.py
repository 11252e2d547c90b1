"""After a run, read what the states and the policy dropped, and compare the verdicts with one big switch's."""

import time
from collections import Counter
from collections.abc import Mapping, Sequence

from p4replica.controller.app import ReplicaApp
from p4replica.controller.core.io import counters
from p4replica.controller.core.migration.deployment import Deployment
from p4replica.controller.observation import clock_offsets, policy_tally
from p4replica.emulation.measure.experiment import Experiment
from p4replica.emulation.measure.replay_verdicts import ReplayResult, compare_replay
from p4replica.emulation.measure.verdicts import Verdicts, compare_streams
from p4replica.emulation.testbed import Testbed
from p4replica.emulation.traffic.generator import Stream, Traffic
from p4replica.p4.program import constant
from p4replica.planner.model.plan import Plan


def state_drops(plan: Plan, deployment: Deployment) -> dict[str, dict[str, Mapping[int, int]]]:
    """Read the packets that each replica of each state dropped, by the links that they had yet to cross."""
    longest = plan.longest_walk
    drops: dict[str, dict[str, Mapping[int, int]]] = {}
    for state in plan.scenario.states:
        drops[state.name] = {
            switch: counters.drops(deployment.channels[switch], deployment.slots[state.name][switch], longest)
            for switch in plan.replicas[state.name]
        }
    return drops


def judge_run(
    experiment: Experiment, testbed: Testbed, app: ReplicaApp, streams: Sequence[Stream], wall_start: float
) -> tuple[Verdicts | None, ReplayResult | None]:
    """Return the verdicts of the policy if there is one, and the result of the replay if the run was one."""
    deployment = app.controller.deployment
    assert deployment
    plan = experiment.plan
    tally = policy_tally(deployment)
    rows = [constant("DROPPED_BY_POLICY")]
    replay = None
    if experiment.replay:
        comparison, replay = compare_replay(experiment.replay, testbed.traffic.call(Traffic.replay_log))
        # Only where the capture has packets that cannot be judged is it no fault to drop some as such.
        if replay.reference.unjudged:
            rows.append(constant("DROPPED_UNJUDGED"))
    elif tally:
        sent = list(zip(streams, testbed.traffic.call(Traffic.frame_logs), strict=True))
        offsets = clock_offsets(deployment, app.ask, time.time)
        comparison = compare_streams(plan, experiment.unit_rate, sent, wall_start, offsets)
    if not tally:
        return None, replay
    first_alarms = dict(app.controller.event_log.first_alarms)
    raised = {alarm: at - wall_start for alarm, at in first_alarms.items()}
    return comparison.verdicts(plan, raised, tally, _policy_drops(plan, deployment, rows)), replay


def _policy_drops(plan: Plan, deployment: Deployment, rows: Sequence[int]) -> dict[str, Mapping[int, int]]:
    """Add up these rows of each switch's counter of drops, by the links that the packets had yet to cross."""
    longest = plan.longest_walk
    drops: dict[str, Mapping[int, int]] = {}
    for switch, channel in deployment.channels.items():
        by_links_left: Counter[int] = Counter()
        for row in rows:
            by_links_left.update(counters.drops(channel, row, longest))
        drops[switch] = dict(by_links_left)
    return drops
