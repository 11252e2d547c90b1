"""A scenario in the numbers that solvers work on, and the answer that they give."""

import math
from collections.abc import Collection, Sequence
from copy import copy
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from p4replica.errors import InputError
from p4replica.planner.model.freshness import frames_to_spread, link_seconds, target_seconds, unit_rate_of, unmet
from p4replica.planner.model.graph import Array, Graph
from p4replica.planner.model.load_steps import common_step
from p4replica.planner.model.plan import Placement
from p4replica.planner.model.sync_costs import Streams, Sync, Timing
from p4replica.planner.model.tied_sync import TiedSync
from p4replica.topologies.fields import did_you_mean, show_some
from p4replica.topologies.model import Flow, Scenario, State
from p4replica.topologies.ties import check_ties, placed_together, tie_of_each, with_common_limits

Chain = tuple[int, ...]
"""The numbers of the states that a flow passes, in the order that it passes them."""

Sites = tuple[tuple[int, ...], ...]
"""A placement: for each state, the numbers of the switches that hold a replica, in rising order."""


def replica_switches(sites: Sites) -> set[int]:
    """Return the switches that hold a replica of any state."""
    return {switch for replicas in sites for switch in replicas}


@dataclass(frozen=True)
class Traffic:
    """Flows that share a chain, as parallel arrays."""

    chain: Chain
    src: Array
    dst: Array
    demand: Array


@dataclass(frozen=True)
class Walks:
    """Routes that need not be shortest, as lists of switches.

    `flows` goes by the number of the flow, and `sync` by (state, from, to).
    """

    flows: dict[int, list[int]]
    sync: dict[tuple[int, int, int], list[int]]
    loads: Array
    """The load on each directed link."""
    total: float
    """The total cost of that load."""
    trees: frozenset[int] = frozenset()
    """The states whose `sync` is a tree."""

    @property
    def max_link(self) -> float:
        """The load on the busiest directed link."""
        return float(self.loads.max(initial=0))


@dataclass(frozen=True)
class Answer:
    """What a solver returns: a placement, and a proven lower bound on the objective.

    `sites` is empty where no plan was found. Whatever `walks` leaves out takes its shortest walk.
    """

    sites: Sites
    bound: float
    proven: bool = False
    walks: Walks | None = None
    exhausted: bool = False
    """Whether no other placement is better, though the bound leaves room for better sync routes."""


def _schemes_of(state: State) -> list[bool]:
    """Return the sync schemes that are worth trying for a state: True is the tree, and False the mesh."""
    schemes = {"mesh": [False], "tree": [True], "auto": [False, True]}[state.asked_scheme]
    # A tree of two is a mesh. Beside a target, one of three costs as much as a mesh along the same paths.
    no_gain_up_to = 3 if state.has_target else 2
    return schemes[:1] if state.max_replicas <= no_gain_up_to else schemes


class Problem:
    """What every solver starts from. Switches, states and flows are numbered in the scenario's order.

    Tied states have one number, and count as one state in all that follows.
    """

    def __init__(
        self, scenario: Scenario, objective: str = "total", place: Placement | None = None, *, settled: bool = False
    ) -> None:
        """With `settled`, the states keep the sync rate and the scheme that they have, whatever their targets."""
        self.scenario = scenario
        self.objective = objective
        self.graph = Graph(scenario.network, scenario.link_cost)
        check_ties(scenario)
        tie_of = tie_of_each(with_common_limits(scenario))
        self.ties = [tie for name, tie in tie_of.items() if tie[0].name == name]
        """For each state, those of the scenario that it stands for, with the limits that they have in common."""
        self.state_index = {state.name: number for number, tie in enumerate(self.ties) for state in tie}
        states = [tie[0] for tie in self.ties]
        self.settled = settled
        self.allowed = [self._allowed_switches(state) for state in states]
        """For each state, the switches that may hold a replica."""
        self.least = [state.min_replicas for state in states]
        """For each state, the fewest replicas that it may have."""
        self.most = [min(state.max_replicas, len(at)) for state, at in zip(states, self.allowed, strict=True)]
        """For each state, the most replicas that it may have."""
        self.fixed: dict[int, tuple[int, ...]] = {}
        """The replicas of the states that the user has placed."""
        self._fix(placed_together(scenario, place or {}))
        self._allowed = [set(switches) for switches in self.allowed]
        self.free = [state for state in range(len(self.most)) if state not in self.fixed]
        """The states that a solver must place."""

        self.tightest: dict[int, tuple[int, ...]] = {}
        """For a state that must have several replicas and has a freshness target, some replicas that meet it."""
        self.syncs = [self._sync_of_tie(number) for number in range(len(states))]
        self.rates = [min(sync.least_rates.values()) for sync in self.syncs]
        """The lowest sync rate that each state can have."""
        self._number_flows(scenario.flows)
        self.via: list[list[int]] | None = None
        """For each flow, the replicas that it must use, if that is decided."""

    def _allowed_switches(self, state: State) -> list[int]:
        if state.allowed is None:
            return list(range(self.graph.size))
        return sorted({self.graph.index[switch] for switch in state.allowed})

    def _fix(self, place: Placement) -> None:
        for name, switches in place.items():
            state, replicas = self._sites_of(name, switches)
            self.fixed[state] = replicas
            self.allowed[state] = list(replicas)
            self.least[state] = self.most[state] = len(replicas)

    def _number_flows(self, flows: Sequence[Flow]) -> None:
        """Hold the flows as parallel arrays. `chain_of` is the place of each flow's chain in `chains`."""
        index = self.graph.index
        self.src: Array = np.array([index[flow.src] for flow in flows], dtype=np.intp)
        self.dst: Array = np.array([index[flow.dst] for flow in flows], dtype=np.intp)
        self.demand: Array = np.array([flow.demand for flow in flows], dtype=float)
        numbers: dict[tuple[str, ...], int] = {}
        self.chain_of: Array = np.array([numbers.setdefault(flow.states, len(numbers)) for flow in flows], np.intp)
        self.chains: list[Chain] = [tuple(dict.fromkeys(map(self.state_index.__getitem__, names))) for names in numbers]

    def _sites_of(self, name: str, switches: Sequence[str]) -> tuple[int, tuple[int, ...]]:
        if name not in self.state_index:
            raise InputError(f"cannot place {name!r}: there is no such state{did_you_mean(name, self.state_index)}")
        for switch in switches:
            if switch not in self.graph.index:
                hint = did_you_mean(switch, self.graph.names)
                raise InputError(f"cannot place {name!r} on {switch!r}: there is no such switch{hint}")
        if not switches or len(set(switches)) < len(switches):
            raise InputError(f"cannot place {name!r}: name at least one switch, and each only once")
        return self.state_index[name], tuple(sorted(self.graph.index[switch] for switch in switches))

    def _sync_of_tie(self, number: int) -> Sync:
        tie = self.ties[number]
        parts = [self._sync_of(number, state) for state in tie]
        sync = TiedSync(parts) if len(tie) > 1 else parts[0]
        if sync.timing and self.least[number] > 1:
            self.tightest[number] = self._replicas_within_targets(number, parts)
        return sync

    def _sync_of(self, number: int, state: State) -> Sync:
        if self.settled:
            return Sync(self.graph, {state.over_tree: float(state.sync_rate)})
        target = target_seconds(self.scenario, state)
        schemes = _schemes_of(state)
        if target is None:
            return Sync(self.graph, dict.fromkeys(schemes, float(state.sync_rate)))
        rates = {tree: frames_to_spread(state, tree) / unit_rate_of(self.scenario) / target for tree in schemes}
        if self.most[number] == 1 or not self._timing:
            return Sync(self.graph, rates)
        sync = Sync(self.graph, rates, self._timing, target, self._least_delay(number, self._timing))
        if self.least[number] == 1 and math.inf in sync.least_rates.values():
            # Even the two closest switches are too far apart for the target, and a single replica always meets it.
            self.most[number] = 1
            return Sync(self.graph, rates)
        return sync

    def _least_delay(self, state: int, timing: Timing) -> float:
        """Return a lower bound on the delay among the state's replicas, given that it has at least two."""
        allowed = self.allowed[state]
        delays = timing.quickest.distance[np.ix_(allowed, allowed)]
        peers = max(1, self.least[state] - 1)
        to_farthest_peer = np.partition(delays, peers, axis=1)[:, peers]
        return float(to_farthest_peer.min())

    def _replicas_within_targets(self, number: int, syncs: Sequence[Sync]) -> tuple[int, ...]:
        """Return close replicas that meet the targets of a state and of those tied to it, or raise UnmetTargetError."""
        allowed = self.allowed[number]
        least = self.least[number]
        timed = [(state, sync) for state, sync in zip(self.ties[number], syncs, strict=True) if sync.timing]
        errors = []
        for _, leading in timed:
            _, replicas, certain = leading.tightest(allowed, least)
            missing = [(state, sync) for state, sync in timed if sync.cost(replicas) == math.inf]
            if not missing:
                return replicas
            state, sync = missing[0]
            delay, _, _ = sync.tightest(replicas, least)
            names = show_some([self.graph.names[switch] for switch in replicas], 6)
            closest = f", the closest {least} replicas{'' if certain else ' found'}" if len(allowed) > least else ""
            errors.append(unmet(self.scenario, state, delay, f"among {names}{closest}"))
        raise errors[0]

    @cached_property
    def _timing(self) -> Timing | None:
        seconds = link_seconds(self.scenario.network)
        by_link = np.array([seconds[link.a, link.b] for link in self.scenario.network.links])
        return Timing(self.graph, by_link) if by_link.any() else None

    @property
    def is_timed(self) -> bool:
        """Whether some sync rate depends on the delays between replicas."""
        return any(sync.timing for sync in self.syncs)

    @property
    def has_exact_rates(self) -> bool:
        """Whether the `rates` of each sync are what its streams run at, and not just lower bounds."""
        return all(sync.has_exact_rates for sync in self.syncs)

    def streams(self, state: int, replicas: Sequence[int], walks: Walks | None = None) -> Streams:
        """Return the state's sync streams as `walks` has them, or else the cheapest ones."""
        if walks:
            paths = {(src, dst): path for (own, src, dst), path in walks.sync.items() if own == state}
            if paths:
                return self.syncs[state].along(state in walks.trees, dict(sorted(paths.items())))
        return self.syncs[state].streams(replicas)

    def admits(self, state: int, replicas: Collection[int]) -> bool:
        """Whether the state may have these replicas, in their number and on their switches."""
        return self.least[state] <= len(replicas) <= self.most[state] and self._allowed[state].issuperset(replicas)

    def admitted(self, state: int, wanted: Sequence[int]) -> tuple[int, ...]:
        """Return replicas that the state may have, as close to the `wanted` switches as it can.

        They are the first of those switches that are allowed and, if these are too few, the nearest allowed ones.
        """
        replicas = [switch for switch in dict.fromkeys(wanted) if switch in self._allowed[state]][: self.most[state]]
        if len(replicas) < self.least[state]:
            others = np.setdiff1d(self.allowed[state], replicas)
            away = self.graph.distance.take(wanted, axis=0).take(others, axis=1).sum(axis=0)
            replicas += others[np.argsort(away, kind="stable")[: self.least[state] - len(replicas)]].tolist()
        return tuple(sorted(replicas))

    @property
    def has_capacities(self) -> bool:
        """Whether any link limits its load."""
        return bool(np.isfinite(self.graph.capacity).any())

    @property
    def routes_matter(self) -> bool:
        """Whether a longer walk can be a better one. If not, the placement decides everything."""
        return self.objective == "congestion" or self.has_capacities

    def stops(self, flow: int, sites: Sites) -> Sites:
        """Return, for each state of a flow's chain, the replicas that the flow may use."""
        if self.via is not None:
            return tuple((switch,) for switch in self.via[flow])
        return tuple(sites[state] for state in self.chains[self.chain_of[flow]])

    def visits(self, flow: int, walk: list[int], sites: Sites) -> list[int]:
        """Return the steps of a flow's walk at which it passes the states of its chain, each at the first chance."""
        steps = [0]
        for replicas in self.stops(flow, sites):
            steps.append(next(step for step in range(steps[-1], len(walk)) if walk[step] in replicas))
        return steps[1:]

    @cached_property
    def traffic(self) -> list[Traffic]:
        """The flows that carry anything, grouped by chain and merged wherever their shortest walks are the same."""
        size = self.graph.size
        merged = []
        for number, chain in enumerate(self.chains):
            chosen = (self.chain_of == number) & (self.demand > 0)
            src, dst = self.src[chosen], self.dst[chosen]
            if len(chain) < 2:
                src, dst = np.minimum(src, dst), np.maximum(src, dst)
            pairs, pair_of = np.unique(src * size + dst, return_inverse=True)
            if len(pairs):
                merged.append(Traffic(chain, pairs // size, pairs % size, np.bincount(pair_of, self.demand[chosen])))
        return merged

    @property
    def merged_flows(self) -> int:
        """The number of flows in `traffic`."""
        return sum(len(part.demand) for part in self.traffic)

    def with_costs(self, costs: Array) -> "Problem":
        """Return the same problem with these costs, one for each link, and with sync at its least rates."""
        other = copy(self)
        other.graph = self.graph.with_costs(costs)
        other.traffic = self.traffic
        other.total_step = 0.0
        other.syncs = [Sync(other.graph, sync.least_rates) for sync in self.syncs]
        vars(other).pop("shortest_total", None)
        return other

    def sampled(self, count: int, seed: int) -> "Problem":
        """Return the same problem with `traffic` thinned to about `count` flows that stand for all.

        A flow is drawn with a chance in proportion to its demand.
        """
        random = np.random.default_rng(abs(seed))
        sample = copy(self)
        share = sum(part.demand.sum() for part in self.traffic) / count
        sample.traffic = []
        for part in self.traffic:
            draws = np.floor(part.demand / share + random.random(len(part.demand)))
            drawn = np.flatnonzero(draws)
            if len(drawn):
                sample.traffic.append(Traffic(part.chain, part.src[drawn], part.dst[drawn], draws[drawn] * share))
        sample.shortest_total = 0.0
        return sample

    @cached_property
    def shortest_total(self) -> float:
        """The total cost if no flow had to pass a state, which is a lower bound for every plan."""
        return float(self.graph.distance[self.src, self.dst] @ self.demand)

    @cached_property
    def total_step(self) -> float:
        """Every total over shortest walks is a multiple of this. It is 0 if there is no such number."""
        return self._step(streams=2) * self.graph.step

    @cached_property
    def link_step(self) -> float:
        """Every link's load is a multiple of this. It is 0 if there is no such number."""
        return self._step(streams=1)

    def _step(self, streams: int) -> float:
        rates = (streams * rate for sync in self.syncs for rate in sync.rates.values())
        return common_step([*set(self.demand.tolist()), *rates]) if self.has_exact_rates else 0.0
