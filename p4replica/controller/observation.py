"""Read a running network's replicas and counters, from any thread but the core's."""

from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import NamedTuple, TypeVar

from p4replica.controller.core.io.counters import LinkFrames, link_frames
from p4replica.controller.core.io.messages import Answer, Request
from p4replica.controller.core.io.policy_counters import PolicyTally, SwitchTally, add_up, read_tally
from p4replica.controller.core.io.slot_records import SlotRecords, records_in
from p4replica.controller.core.liveness.fill_watch import fill_of
from p4replica.controller.core.migration.deployment import Deployment
from p4replica.controller.core.migration.readings import further_requests, queue_requests, reading, reading_requests
from p4replica.controller.core.migration.window_clocks import clock_in
from p4replica.controller.core.tables.policy_rules import packed_key
from p4replica.errors import RunError
from p4replica.kinds import kinds
from p4replica.kinds.windows import windows_per_microsecond
from p4replica.topologies.model import State

T = TypeVar("T")

Ask = Callable[[str, Sequence[Request]], list[Answer]]
"""A function that puts requests to the switch of that name, and returns its answers."""


def on_those_that_answer(switches: Iterable[str], work: Callable[[str], T]) -> dict[str, T]:
    """Do the work on several switches at once, and leave out those where it fails."""

    def attempt(switch: str) -> list[tuple[str, T]]:
        try:
            return [(switch, work(switch))]
        except RunError:
            return []

    with ThreadPoolExecutor(8) as pool:
        return dict(result for results in pool.map(attempt, switches) for result in results)


class StateReadings(NamedTuple):
    """What the replicas hold. Those that do not answer are left out."""

    values: dict[str, dict[str, int]]
    """What each replica reads, by state and switch."""
    fill: dict[str, float]
    """For each keyed state, the keys at its fullest replica over its size."""


def read_states(deployment: Deployment, ask: Ask) -> StateReadings:
    """Read every replica of every state."""
    states = deployment.plan.scenario.states
    replicas = deployment.plan.replicas

    def read(switch: str) -> dict[str, list[Answer]]:
        return {
            state.name: _answers_for_reading(ask, switch, state, deployment.slots[state.name][switch])
            for state in states
            if switch in replicas[state.name]
        }

    read_by = on_those_that_answer({switch for state in replicas for switch in replicas[state]}, read)
    found = StateReadings({}, {})
    for state in states:
        answers = {switch: read_by[switch][state.name] for switch in replicas[state.name] if switch in read_by}
        values = {switch: reading(state, answers[switch]) for switch in answers}
        found.values[state.name] = {switch: value for switch, value in values.items() if value is not None}
        fill = fill_of(state, answers.values())
        if fill is not None:
            found.fill[state.name] = fill
    return found


def _answers_for_reading(ask: Ask, switch: str, state: State, slot: int) -> list[Answer]:
    first = ask(switch, reading_requests(state, slot))
    further = further_requests(state, slot, first)
    return first + ask(switch, further) if further else first


def large_states_queues(deployment: Deployment, ask: Ask) -> dict[tuple[str, int, int], SlotRecords]:
    """The sync queues of the large states, by switch, slot and peer."""
    queues = {}
    for state in deployment.plan.scenario.states:
        if kinds()[state.kind].is_large(state.parameters):
            for switch, requests in queue_requests(deployment, state).items():
                for request, answer in zip(requests, ask(switch, requests), strict=True):
                    queues[switch, request.slot, request.lane] = records_in(answer)
    return queues


def key_readings(deployment: Deployment, ask: Ask, state: str, key: Sequence[int]) -> dict[str, int]:
    """What each replica that answers reads for a key. A set reads 1 for a member."""

    def read(switch: str) -> int:
        return ask(switch, [Request("OP_LOOK_UP", deployment.slots[state][switch], cells=packed_key(key))])[0].cells

    return on_those_that_answer(deployment.plan.replicas.get(state, ()), read)


def clock_offsets(deployment: Deployment, ask: Ask, now: Callable[[], float]) -> dict[str, float]:
    """For each state with fixed windows, the seconds to add to `now` for the time that its windows go by."""
    offsets = {}
    for state in deployment.plan.scenario.states:
        if not (kinds()[state.kind].windowed and state.parameters["window"]):
            continue
        for switch in deployment.plan.replicas[state.name]:
            with suppress(RunError):
                asked_at = now()
                (answer,) = ask(switch, [Request("OP_READ_WINDOWS", deployment.slots[state.name][switch])])
                numbering = clock_in(answer, 0, 0).numbering
                microseconds = (numbering.position << 32) // windows_per_microsecond(state.parameters)
                offsets[state.name] = microseconds / 1e6 - (asked_at + now()) / 2
                break
    return offsets


def policy_tally(deployment: Deployment) -> PolicyTally | None:
    """How many packets took each branch of the running policy, or None if no policy runs."""
    policy = deployment.plan.scenario.policy
    if not policy or not deployment.policy_id:
        return None
    return add_up(policy, deployment.policy_id, switch_tallies(deployment).values())


def switch_tallies(deployment: Deployment) -> dict[str, SwitchTally]:
    """The policy's counters in each switch that answers."""
    channels = deployment.channels
    return on_those_that_answer(channels, lambda switch: read_tally(channels[switch]))


def all_link_frames(deployment: Deployment) -> dict[tuple[str, str], LinkFrames]:
    """The frames sent on each directed link, by the switches that answer."""
    channels = deployment.channels
    by_switch = on_those_that_answer(channels, lambda switch: link_frames(channels[switch], deployment.ports))
    return {link: frames for links in by_switch.values() for link, frames in links.items()}
