"""The checks of a measured run. Each yields a sentence for every fault that it finds. Pure."""

from collections.abc import Iterator

from p4replica.emulation.links.losses import by_flow, dropped_frames
from p4replica.emulation.measure.run_counts import ExpectedFrames, RunCounts
from p4replica.emulation.measure.verdicts import Verdicts
from p4replica.emulation.staleness.summary import targets_of
from p4replica.kinds import kinds
from p4replica.planner.model.plan import FlowRoute, LinkLoads
from p4replica.topologies.model import State

KERNEL_TOLERANCE = 0.01


def find_problems(run: RunCounts, expected: ExpectedFrames) -> Iterator[str]:
    """Run every check. Nothing is yielded if the network did what the plan says."""
    yield from _overload_problems(run)
    yield from _delivery_problems(run)
    yield from _load_problems(run, expected)
    for state in run.plan.scenario.states:
        yield from _state_problems(run, state)
    yield from _missed_targets(run)


def _advice(run: RunCounts) -> str:
    if run.replay:
        return f"lower --speed (now {run.replay.setup.playback.speed:g})"
    return f"lower --unit-rate (now {run.unit_rate:g})"


def _overload_problems(run: RunCounts) -> Iterator[str]:
    due = sum(stream.frames for stream in run.streams)
    if run.frames.sent < due:
        yield f"the machine is overloaded: hosts could send only {run.frames.sent:,} of {due:,} frames; {_advice(run)}"
    if run.missed_frames:
        yield f"the machine is overloaded: shaped links had no time for {run.missed_frames:,} frames; {_advice(run)}"


def _delivery_problems(run: RunCounts) -> Iterator[str]:
    frames = run.frames
    # A capture may have packets that are dropped before the policy sees them.
    to_judge = run.replay.reference.judged if run.replay else frames.sent
    if frames.lost:
        lost = f"{frames.lost:,} of {frames.sent:,} frames were lost{_flow_lost_entirely(run)}"
        yield f"{lost}; if the machine is overloaded, {_advice(run)}"
    elif run.policy and run.policy.tally.judged != to_judge:
        yield f"hosts sent {to_judge:,} frames, and the policy judged {run.policy.tally.judged:,}"
    duplicates = sum(tally.duplicates for tally in run.tallies)
    if duplicates:
        yield f"{duplicates:,} frames arrived twice"


def _flow_lost_entirely(run: RunCounts) -> str:
    """Name the first flow of which nothing arrived, unless drops that are accounted for could explain that."""
    if run.frames.dropped or run.frames.link_dropped:
        return ""
    for route, tally in zip(run.plan.flows, run.tallies, strict=True):
        if tally.sent and not tally.delivered:
            return f", among them all from {route.flow.src} to {route.flow.dst}"
    return ""


def _load_problems(run: RunCounts, expected: ExpectedFrames) -> Iterator[str]:
    frames = run.frames
    # Which links a dropped frame would have crossed is not known, only how many.
    data_by_link = {} if frames.dropped else expected.data_by_link
    yield from _link_problems(run, "data", expected.data, data_by_link)
    yield from _link_problems(run, "sync", round(sum(expected.sync_by_link.values())), expected.sync_by_link)
    counted_frames = frames.data + frames.sync + frames.control
    if abs(frames.kernel - counted_frames) > KERNEL_TOLERANCE * counted_frames:
        yield f"the kernel counted {frames.kernel:,} frames on links, and the switches {counted_frames:,}"


def _link_problems(run: RunCounts, kind: str, due: int, by_link: LinkLoads) -> Iterator[str]:
    """Check that links carried exactly the frames of one kind that were due: in all and, where known, link by link."""
    total = getattr(run.frames, kind)
    if total != due:
        yield f"links carried {total:,} {kind} frames, and the plan makes {due:,}"
    elif by_link:
        for (src, dst), counted in run.links.items():
            carried = getattr(counted, kind)
            planned = by_link.get((src, dst), 0)
            if carried != planned:
                yield f"the link from {src} to {dst} carried {carried:,} {kind} frames in place of {planned:,.0f}"
                break


def _state_problems(run: RunCounts, state: State) -> Iterator[str]:
    readings = run.states[state.name]
    silent = [switch for switch in run.plan.replicas[state.name] if switch not in readings]
    if silent:
        yield f"replicas of {state.name} did not answer: {', '.join(silent)}"
    elif due := _reading_not_met(run, state):
        found = ", ".join(f"{switch} {value:,}" for switch, value in readings.items())
        yield f"every replica of {state.name} should read {due}, but they read: {found}"


def _reading_not_met(run: RunCounts, state: State) -> str | None:
    """Say what the replicas of a state should read, or return None if they do read that."""
    readings = run.states[state.name].values()
    if kinds()[state.kind].union:
        return "the same" if state.sync_rate and len(set(readings)) > 1 else None
    least, most = _bounds_by_policy(run, run.policy, state) if run.policy else _bounds_by_hosts(run, state)
    # Without sync, each replica knows only its own share.
    values = set(readings) if state.sync_rate else {sum(readings)}
    if len(values) <= 1 and least <= values.pop() <= most:
        return None
    return f"{least:,}" if least == most else f"the same, from {least:,} to {most:,}"


def _bounds_by_policy(run: RunCounts, verdicts: Verdicts, state: State) -> tuple[int, int]:
    """The least and the most packets that a state can have counted, by the counters of the policy's statements.

    Only the switches know which states a packet needs. Their counters are a fair check, being apart from the registers.
    """
    most = sum(packets for spot, packets in verdicts.tally.taken.items() if spot.state == state.name)
    if not kinds()[state.kind].counts_drops:
        most -= sum(run.dropped[state.name].values())
    return most - sum(by_flow(run.link_drops, before=state.name).values()), most


def _bounds_by_hosts(run: RunCounts, state: State) -> tuple[int, int]:
    """The least and the most packets that a state can have counted, by the hosts' tallies.

    They differ only for a flow that is dropped both before and after it, where hosts cannot tell which was which.
    """
    least = most = 0
    link_drops = by_flow(run.link_drops)
    link_drops_before = by_flow(run.link_drops, before=state.name)
    for index, (route, tally) in enumerate(zip(run.plan.flows, run.tallies, strict=True)):
        if state.name not in route.flow.states:
            continue
        dropped_before, dropped_after = _drops_around(run, route, state)
        if_none_dropped = tally.sent - link_drops_before[index]
        past_all_states = tally.delivered + link_drops[index] - link_drops_before[index]
        least += past_all_states if dropped_before else if_none_dropped
        most += past_all_states if dropped_before and not dropped_after else if_none_dropped
    return least, most


def _drops_around(run: RunCounts, route: FlowRoute, state: State) -> tuple[bool, bool]:
    """Say whether replicas on a flow's route dropped packets before the state counted them, and whether after."""
    chain = route.flow.states
    dropping = [bool(run.dropped[name].get(switch)) for name, switch in zip(chain, route.via, strict=True)]
    counted_at = chain.index(state.name)
    if not kinds()[state.kind].counts_drops:
        # The state's own drops then come before its count.
        counted_at += 1
    return any(dropping[:counted_at]), any(dropping[counted_at:])


def _missed_targets(run: RunCounts) -> Iterator[str]:
    targets = targets_of(run.plan)
    for state, staleness in run.staleness.items():
        target = targets[state]
        if staleness.misses(target):
            lost = dropped_frames(run.link_drops, "sync")
            cause = f"; links dropped {lost:,} sync frames, for which a plan does not allow" if lost else ""
            yield f"{state} was stale for {staleness.worst:.3f} s, and its target is {target:.3g} s{cause}"
