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
from p4replica.topologies.fields import did_you_mean, show_some
from p4replica.topologies.model import Scenario, State

Chain = tuple[int, ...]
"""States by index, in the order that a flow passes them."""

Sites = tuple[tuple[int, ...], ...]
"""For each state, the switches that hold a replica, by rising index."""


@dataclass(frozen=True)
class Traffic:
    """Flows that share a chain, as parallel arrays."""

    chain: Chain
    src: Array
    dst: Array
    demand: Array


@dataclass(frozen=True)
class Walks:
    """Routes that need not be shortest, as lists of switches: by flow, and by (state, from, to) for sync."""

    flows: dict[int, list[int]]
    sync: dict[tuple[int, int, int], list[int]]
    loads: Array
    """By arc."""
    total: float
    """Their cost."""
    trees: frozenset[int] = frozenset()
    """The states whose `sync` is a tree."""

    @property
    def max_link(self) -> float:
        return float(self.loads.max(initial=0))


@dataclass(frozen=True)
class Answer:
    """A placement and a proven bound on the objective. What `walks` leaves out takes its shortest walk.

    There are no `sites` where no plan was found.
    """

    sites: Sites
    bound: float
    proven: bool = False
    walks: Walks | None = None
    exhausted: bool = False
    """Whether no other placement is better, though the bound leaves room for better sync routes."""


class Problem:
    """What every solver starts from. `fixed` holds the sites of the states that the user has placed."""

    def __init__(
        self, scenario: Scenario, objective: str = "total", place: Placement | None = None, *, settled: bool = False
    ) -> None:
        """With `settled`, the states keep the rate and the scheme that they have."""
        self.scenario = scenario
        self.objective = objective
        self.graph = Graph(scenario.network, scenario.link_cost)
        self.state_index = {state.name: number for number, state in enumerate(scenario.states)}
        self.allowed = [
            list(range(self.graph.size))
            if state.allowed is None
            else sorted({self.graph.index[s] for s in state.allowed})
            for state in scenario.states
        ]
        self.least = [state.min_replicas for state in scenario.states]
        self.most = [min(state.max_replicas, len(at)) for state, at in zip(scenario.states, self.allowed, strict=True)]
        self.fixed = dict(self._sites_of(name, switches) for name, switches in (place or {}).items())
        for state, sites in self.fixed.items():
            self.allowed[state], self.least[state], self.most[state] = list(sites), len(sites), len(sites)
        self._allowed = [set(switches) for switches in self.allowed]
        self.free = [state for state in range(len(self.most)) if state not in self.fixed]
        self.settled = settled
        self.tightest: dict[int, tuple[int, ...]] = {}
        """For a state that must have several replicas within a target, some that meet it."""
        self.syncs = [self._sync_of(number, state) for number, state in enumerate(scenario.states)]
        self.rates = [min(sync.least_rates.values()) for sync in self.syncs]
        """The lowest that each state can have."""

        flows, index = scenario.flows, self.graph.index
        self.src: Array = np.array([index[flow.src] for flow in flows], dtype=np.intp)
        self.dst: Array = np.array([index[flow.dst] for flow in flows], dtype=np.intp)
        self.demand: Array = np.array([flow.demand for flow in flows], dtype=float)
        numbers: dict[tuple[str, ...], int] = {}
        self.chain_of: Array = np.array([numbers.setdefault(flow.states, len(numbers)) for flow in flows], np.intp)
        self.chains: list[Chain] = [tuple(self.state_index[name] for name in names) for names in numbers]
        self.via: list[list[int]] | None = None
        """By flow, the replicas that it must use, if that is decided."""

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

    def _sync_of(self, number: int, state: State) -> Sync:
        if self.settled:
            return Sync(self.graph, {state.over_tree: float(state.sync_rate)})
        target = target_seconds(self.scenario, state)
        schemes = {"mesh": [False], "tree": [True], "auto": [False, True]}[state.asked_scheme]
        # A tree of two is a mesh. Beside a target, one of three costs as much as a mesh along the same paths.
        schemes = schemes[:1] if state.max_replicas <= 2 + state.has_target else schemes
        if target is None:
            return Sync(self.graph, dict.fromkeys(schemes, float(state.sync_rate)))
        rates = {tree: frames_to_spread(state, tree) / unit_rate_of(self.scenario) / target for tree in schemes}
        if self.most[number] == 1 or not self._timing:
            return Sync(self.graph, rates)
        sync, allowed, least = Sync(self.graph, rates, self._timing, target), self.allowed[number], self.least[number]
        delays = self._timing.quickest.distance[np.ix_(allowed, allowed)]
        sync.least_delay = float(np.partition(delays, max(1, least - 1), axis=1)[:, max(1, least - 1)].min())
        if least == 1:
            if math.inf not in sync.least_rates.values():
                return sync
            self.most[number] = 1
            return Sync(self.graph, rates)
        delay, self.tightest[number], sure = sync.tightest(allowed, least)
        if sync.cost(self.tightest[number]) == math.inf:
            names = show_some([self.graph.names[switch] for switch in self.tightest[number]], 6)
            closest = f", the closest {least} replicas{'' if sure else ' found'}" if len(allowed) > least else ""
            raise unmet(self.scenario, state, delay, f"among {names}{closest}")
        return sync

    @cached_property
    def _timing(self) -> Timing | None:
        seconds = link_seconds(self.scenario.network)
        by_link = np.array([seconds[link.a, link.b] for link in self.scenario.network.links])
        return Timing(self.graph, by_link) if by_link.any() else None

    @property
    def is_timed(self) -> bool:
        """Whether some sync rate depends on the delays between replicas."""
        return any(sync.timing for sync in self.syncs)

    def streams(self, state: int, replicas: Sequence[int], walks: Walks | None = None) -> Streams:
        """The state's sync as `walks` has it, or else the cheapest."""
        if walks and (paths := {(src, dst): path for (own, src, dst), path in walks.sync.items() if own == state}):
            return self.syncs[state].along(state in walks.trees, dict(sorted(paths.items())))
        return self.syncs[state].streams(replicas)

    def admits(self, state: int, replicas: Collection[int]) -> bool:
        return self.least[state] <= len(replicas) <= self.most[state] and self._allowed[state].issuperset(replicas)

    def admitted(self, state: int, wanted: Sequence[int]) -> tuple[int, ...]:
        """The first of these switches that the state may have and, if they are too few, the allowed ones nearest."""
        replicas = [switch for switch in dict.fromkeys(wanted) if switch in self._allowed[state]][: self.most[state]]
        if len(replicas) < self.least[state]:
            others = np.setdiff1d(self.allowed[state], replicas)
            away = self.graph.distance.take(wanted, axis=0).take(others, axis=1).sum(axis=0)
            replicas += others[np.argsort(away, kind="stable")[: self.least[state] - len(replicas)]].tolist()
        return tuple(sorted(replicas))

    @property
    def has_capacities(self) -> bool:
        return bool(np.isfinite(self.graph.capacity).any())

    @property
    def routes_matter(self) -> bool:
        """Whether a longer walk can be a better one. If not, the placement decides everything."""
        return self.objective == "congestion" or self.has_capacities

    def stops(self, flow: int, sites: Sites) -> Sites:
        """For each state of a flow's chain, the replicas that it may use."""
        if self.via is not None:
            return tuple((switch,) for switch in self.via[flow])
        return tuple(sites[state] for state in self.chains[self.chain_of[flow]])

    def visits(self, flow: int, walk: list[int], sites: Sites) -> list[int]:
        """The steps of a flow's walk at which it passes the states of its chain, each at the first chance."""
        steps = [0]
        for replicas in self.stops(flow, sites):
            steps.append(next(step for step in range(steps[-1], len(walk)) if walk[step] in replicas))
        return steps[1:]

    @cached_property
    def traffic(self) -> list[Traffic]:
        """The flows that carry anything, merged wherever their shortest walks are equally long."""
        merged, size = [], self.graph.size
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
        return sum(len(part.demand) for part in self.traffic)

    def with_costs(self, costs: Array) -> "Problem":
        """The same problem with these costs, by link, and with sync at its least rates."""
        other = copy(self)
        other.graph, other.traffic, other.total_step = self.graph.with_costs(costs), self.traffic, 0.0
        other.syncs = [Sync(other.graph, sync.least_rates) for sync in self.syncs]
        vars(other).pop("shortest_total", None)
        return other

    def sampled(self, count: int, seed: int) -> "Problem":
        """The same problem with `traffic` thinned to about `count` flows, drawn by demand, that stand for all."""
        random, sample = np.random.default_rng(abs(seed)), copy(self)
        share = sum(part.demand.sum() for part in self.traffic) / count
        sample.traffic = []
        for part in self.traffic:
            draws = np.floor(part.demand / share + random.random(len(part.demand)))
            if len(drawn := np.flatnonzero(draws)):
                sample.traffic.append(Traffic(part.chain, part.src[drawn], part.dst[drawn], draws[drawn] * share))
        sample.shortest_total = 0.0
        return sample

    @cached_property
    def shortest_total(self) -> float:
        """The cost if no flow had to pass a state."""
        return float(self.graph.distance[self.src, self.dst] @ self.demand)

    @cached_property
    def total_step(self) -> float:
        """Every total over shortest walks is a multiple of this; 0 if there is no such number."""
        return self._step(streams=2) * self.graph.step

    @cached_property
    def link_step(self) -> float:
        """Every link's load is a multiple of this; 0 if there is no such number."""
        return self._step(streams=1)

    def _step(self, streams: int) -> float:
        rates = (streams * rate for sync in self.syncs for rate in sync.rates.values())
        return 0.0 if self.is_timed else common_step([*set(self.demand.tolist()), *rates])
