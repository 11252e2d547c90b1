"""How stale a state may be, how stale a plan lets it become, and the sync rate that joins the two.

A round is the time in which a replica sends a peer every piece. A mesh takes one round and its slowest path. A tree
takes two rounds, up and down, and the delays along its longest path.
"""

import math
from collections import defaultdict
from collections.abc import Hashable, Mapping
from itertools import pairwise
from typing import TypeVar

from p4replica.errors import InputError
from p4replica.kinds import kinds
from p4replica.planner.model.plan import TOLERANCE, Plan
from p4replica.topologies.delays import link_delays
from p4replica.topologies.model import DEFAULT_UNIT_RATE, Network, Scenario, State

_Switch = TypeVar("_Switch", bound=Hashable)


class UnmetTargetError(InputError):
    """The links' delays alone take longer than a state's target."""

    def __init__(self, message: str, state: str = "") -> None:
        super().__init__(message)
        self.state = state


def unit_rate_of(scenario: Scenario) -> float:
    """Return the packets a second that a demand of 1 stands for when the scenario's sync rates are chosen."""
    return scenario.unit_rate or DEFAULT_UNIT_RATE


def target_seconds(scenario: Scenario, state: State) -> float | None:
    """Return the most seconds of staleness that the state allows, or None if it has no target.

    A target given as an `error` becomes the time in which that many planned packets pass the state.
    """
    return state.staleness if state.error is None else state.error / _packet_rate(scenario, state)


def promised_staleness(plan: Plan, state: State, unit_rate: float | None = None) -> float:
    """Return the most seconds until all replicas know of a packet: 0 with one replica, and infinite without sync."""
    if len(plan.replicas[state.name]) < 2:
        return 0.0
    rate = state.sync_rate * (unit_rate or unit_rate_of(plan.scenario))
    return frames_to_spread(state, state.over_tree) / rate + sync_delay(plan, state) if rate else math.inf


def sync_round(state: State, unit_rate: float) -> float:
    """Return the seconds in which a replica sends each peer every piece; 0 if it sends none."""
    return frames_to_spread(state, over_tree=False) / (state.sync_rate * unit_rate) if state.sync_rate else 0.0


def frames_to_spread(state: State, over_tree: bool) -> int:
    """Return how many frames of one sync stream pass, at most, until all replicas know of a packet."""
    return kinds()[state.kind].pieces_per_round(state.parameters) * (2 if over_tree else 1)


def link_seconds(network: Network) -> Mapping[tuple[str, str], float]:
    """Return each link's delay, in both directions: the longer of its own and its emulated one, or else 0."""
    delays = link_delays(network)
    seconds = {}
    for link in network.links:
        milliseconds = max(delays[link.a, link.b] or 0, link.shape.delay or 0)
        seconds[link.a, link.b] = seconds[link.b, link.a] = milliseconds / 1e3
    return seconds


def sync_delay(plan: Plan, state: State) -> float:
    """Return the most seconds that an update of the state spends on links."""
    seconds = link_seconds(plan.scenario.network)
    routes = (route for route in plan.sync if route.state == state.name)
    streams = {(route.src, route.dst): sum(seconds.get(ends, 0) for ends in pairwise(route.path)) for route in routes}
    return longest_delay(streams, state.over_tree)


def longest_delay(streams: Mapping[tuple[_Switch, _Switch], float], over_tree: bool) -> float:
    """Return the longest delay from one replica to another, given that of each stream.

    In a mesh that is the slowest stream. In a tree, updates are passed on, so the delays add up along its paths.
    """
    if not over_tree:
        return max(streams.values(), default=0.0)
    longest: dict[tuple[_Switch, _Switch], float] = {}
    peers = defaultdict(list)
    for src, dst in streams:
        peers[src].append(dst)

    def onward(src: _Switch, dst: _Switch) -> float:
        if (src, dst) not in longest:
            beyond = (onward(dst, peer) for peer in peers[dst] if peer != src)
            longest[src, dst] = streams[src, dst] + max(beyond, default=0.0)
        return longest[src, dst]

    return max((onward(*stream) for stream in streams), default=0.0)


def needed_rate(plan: Plan, state: State, target: float) -> float:
    """Return the lowest sync rate at which the plan's routes meet a target in seconds.

    It is infinite if their delay alone is too long.
    """
    spare = target - sync_delay(plan, state)
    frames = frames_to_spread(state, state.over_tree)
    return frames / unit_rate_of(plan.scenario) / spare if spare > target * TOLERANCE else math.inf


def unmet(scenario: Scenario, state: State, delay: float, where: str) -> UnmetTargetError:
    """Make the error for a target that a delay rules out, for the caller to raise."""
    if state.error is None:
        wish = f"a staleness of {state.staleness:g} s"
        least = f"{delay:.6g} s"
    else:
        wish = f"an error of {state.error:g} packets"
        least = f"{delay * _packet_rate(scenario, state):.6g} packets"
    return UnmetTargetError(
        f"{state.name!r} cannot have {wish}: sync spends {1e3 * delay:.6g} ms on the links {where}, "
        f"so the least that can be met is just over {least}",
        state.name,
    )


def _packet_rate(scenario: Scenario, state: State) -> float:
    """A state that no planned flow passes must still sync, so it counts as passed by a demand of 1."""
    return (sum(flow.demand for flow in scenario.flows if state.name in flow.states) or 1) * unit_rate_of(scenario)
