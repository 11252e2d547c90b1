"""A plan: where the replicas are, every route, and the load that follows."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from copy import copy
from dataclasses import asdict, dataclass
from functools import cached_property
from itertools import chain, count, islice, pairwise
from typing import Any

from p4replica.topologies.link_costs import link_costs
from p4replica.topologies.model import Flow, Scenario
from p4replica.topologies.services import service_document

OBJECTIVES = ("total", "congestion")

TOLERANCE = 1e-9
"""Loads that differ by less than this share are equal: sums of floats depend on their order."""

_WALKS_AT_ONCE = 16_000

Placement = Mapping[str, tuple[str, ...]]
"""The switches that hold a replica, by state."""

LinkLoads = Mapping[tuple[str, str], float]
"""Load by directed link."""


@dataclass(frozen=True, slots=True)
class FlowRoute:
    """A flow's whole walk, and the replica that it uses for each state of its chain."""

    flow: Flow
    via: tuple[str, ...]
    path: tuple[str, ...]


@dataclass(frozen=True, slots=True)
class SyncRoute:
    """The path of the sync traffic from one replica to another."""

    state: str
    src: str
    dst: str
    path: tuple[str, ...]


@dataclass(frozen=True)
class Load:
    """Load summed over all directed links, and on the busiest of them."""

    data: float
    sync: float
    total: float
    max_link: float

    @classmethod
    def of(cls, data: LinkLoads, sync: LinkLoads) -> "Load":
        """Sum up the loads of the links. Planned and measured load both go through here, so they compare."""
        busiest = max(_together(data, sync).values(), default=0)
        sums = sum(data.values()), sum(sync.values())
        return cls(*(round(float(value), 9) for value in (*sums, sum(sums), busiest)))


@dataclass(frozen=True)
class Cost:
    """Load summed over all directed links, with each link's cost in place of 1."""

    data: float
    sync: float
    total: float


def _together(data: LinkLoads, sync: LinkLoads) -> LinkLoads:
    return {link: data.get(link, 0) + sync.get(link, 0) for link in {**data, **sync}}


def link_loads(walks: Iterable[tuple[tuple[str, ...], float]]) -> LinkLoads:
    """Add up (walk, rate) pairs link by link. Every traversal counts."""
    loads: dict[tuple[str, str], float] = defaultdict(float)
    remaining = iter(walks)
    while batch := list(islice(remaining, _WALKS_AT_ONCE)):
        if len(batch) == _WALKS_AT_ONCE:
            batch = _by_link(batch)
        for walk, rate in batch:
            for link in pairwise(walk):
                loads[link] += rate
    return dict(loads)


def _halves(routes: Iterable[FlowRoute]) -> Iterable[tuple[tuple[str, ...], float]]:
    """Split each walk at its first replica, and merge equal halves. Many flows share each of those."""
    halves: dict[tuple[str, ...], float] = defaultdict(float)
    for route in routes:
        path = route.path
        demand = route.flow.demand
        try:
            middle = path.index(route.via[0])
        except (IndexError, ValueError):
            middle = 0
        halves[path[: middle + 1]] += demand
        halves[path[middle:]] += demand
    return halves.items()


def _by_link(walks: list[tuple[tuple[str, ...], float]]) -> list[tuple[tuple[str, ...], float]]:
    """Merge the walks into one for each link. That is several times as fast as a loop, once there are thousands."""
    import numpy as np

    paths, rates = zip(*walks, strict=True)
    numbers: dict[str, int] = defaultdict(count().__next__)
    lengths = np.fromiter(map(len, paths), np.intp)
    steps = np.fromiter(map(numbers.__getitem__, chain.from_iterable(paths)), np.intp, lengths.sum())
    names = list(numbers)
    size = len(names)
    if size**2 > 20 * len(steps) or not lengths.all():
        return walks
    links = steps * size + np.roll(steps, -1)
    # A walk's last switch leads nowhere.
    links[np.cumsum(lengths) - 1] = size**2
    used = np.flatnonzero(np.bincount(links)[:-1])
    sums = np.bincount(links, np.repeat(rates, lengths))[used].tolist()
    return [((names[link // size], names[link % size]), load) for link, load in zip(used.tolist(), sums, strict=True)]


@dataclass(frozen=True)
class Plan:
    """A solver's answer. `flows` is in the order of the scenario's flows."""

    scenario: Scenario
    replicas: Placement
    flows: tuple[FlowRoute, ...]
    sync: tuple[SyncRoute, ...]
    solver: str
    objective: str = "total"
    status: str = "feasible"
    """This is `optimal` only where that is proven, and otherwise `feasible`."""
    lower_bound: float = 0.0
    """A proven bound on the objective."""
    seconds: float = 0.0
    interrupted: bool = False
    """Whether Ctrl-C stopped the solver. A caller that solves in a loop should then stop too."""

    @cached_property
    def data_loads(self) -> LinkLoads:
        """The load that the flows put on each directed link that they use."""
        if len(self.flows) > _WALKS_AT_ONCE:
            return link_loads(_halves(self.flows))
        return link_loads((route.path, route.flow.demand) for route in self.flows)

    @cached_property
    def sync_loads(self) -> LinkLoads:
        """The load that sync puts on each directed link that it uses."""
        rates = {state.name: state.sync_rate for state in self.scenario.states}
        return link_loads((route.path, rates[route.state]) for route in self.sync)

    @property
    def total_loads(self) -> LinkLoads:
        """The load of flows and sync together on each directed link that is used."""
        return _together(self.data_loads, self.sync_loads)

    @cached_property
    def load(self) -> Load:
        """The load summed over all links, and that of the busiest link."""
        return Load.of(self.data_loads, self.sync_loads)

    @cached_property
    def cost(self) -> Cost:
        """The load summed over all links, each weighted by its cost."""
        costs = link_costs(self.scenario.network, self.scenario.link_cost)
        # Routes that are read from live switches may cross a link that the scenario lacks.
        dearest = max(costs.values(), default=1.0)

        def weigh(loads: LinkLoads) -> LinkLoads:
            return {link: load * costs.get(link, dearest) for link, load in loads.items()}

        weighed = Load.of(weigh(self.data_loads), weigh(self.sync_loads))
        return Cost(weighed.data, weighed.sync, weighed.total)

    @property
    def longest_walk(self) -> int:
        """The most links that any flow crosses."""
        return max((len(route.path) - 1 for route in self.flows), default=0)

    @property
    def value(self) -> float:
        """The figure that the objective minimises: the total cost, or the load of the busiest link."""
        return self.load.max_link if self.objective == "congestion" else self.cost.total

    def with_outcome(self, status: str, lower_bound: float, seconds: float, interrupted: bool) -> "Plan":
        """Return the same routes with what a solver found out about them, without adding up their loads again."""
        plan = copy(self)
        vars(plan).update(status=status, lower_bound=lower_bound, seconds=seconds, interrupted=interrupted)
        return plan

    def to_json(self) -> dict[str, Any]:
        """Return the document that `plan --json` prints."""
        network = self.scenario.network
        return {
            "solver": self.solver,
            "objective": self.objective,
            "link_cost": self.scenario.link_cost,
            "status": self.status,
            "lower_bound": self.lower_bound,
            "seconds": self.seconds,
            "network": {"switches": list(network.switches), "links": [[link.a, link.b] for link in network.links]},
            "load": asdict(self.load),
            "cost": asdict(self.cost),
            "states": {
                state.name: {"sync_rate": state.sync_rate, "scheme": state.running_scheme}
                for state in self.scenario.states
            },
            "replicas": {state: list(switches) for state, switches in self.replicas.items()},
            "tied": [list(tie) for tie in self.scenario.ties],
            "flows": [
                {
                    "src": route.flow.src,
                    "dst": route.flow.dst,
                    "demand": route.flow.demand,
                    **service_document(route.flow),
                    "states": list(route.flow.states),
                    "via": list(route.via),
                    "path": list(route.path),
                }
                for route in self.flows
            ],
            "sync": [
                {"state": route.state, "src": route.src, "dst": route.dst, "path": list(route.path)}
                for route in self.sync
            ],
            **(self.scenario.capture.json_entries() if self.scenario.capture else {}),
        }
