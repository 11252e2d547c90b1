"""Sets of links that some load must cross in every plan. They bound the busiest link, and explain infeasibility."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from heapq import nlargest

import numpy as np

from p4replica.planner.model.graph import Array
from p4replica.planner.model.load_steps import round_up
from p4replica.planner.model.plan import TOLERANCE
from p4replica.planner.model.problem import Problem, Sites
from p4replica.topologies.fields import show_some

_WORK_CELLS = 5_000_000
_LARGEST_DEMANDS_CHECKED = 8


@dataclass(frozen=True)
class _Cut:
    arcs: Array
    load: float


class Cuts:
    """Necessary conditions on `limits`, an array of the most that each arc may carry."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.graph = problem, problem.graph
        size = self.graph.size
        self._allowed = [np.array(switches) for switches in problem.allowed]
        self._ends = []
        for state in range(len(problem.most)):
            using = np.isin(problem.chain_of, [number for number, chain in enumerate(problem.chains) if state in chain])
            demand = problem.demand[using]
            self._ends.append([np.bincount(ends[using], demand, size) for ends in (problem.src, problem.dst)])

    def bottleneck(self, limits: Array) -> str | None:
        """Why no plan fits the limits, if that is evident."""
        checks: list[Callable[[Array], str | None]] = [self._narrow_switch, self._narrow_cut]
        checks += [partial(self._narrow_replicas, state) for state in range(len(self._ends))]
        return next(filter(None, (check(limits * (1 + TOLERANCE)) for check in checks)), None)

    def least_max_link(self, least_total: float) -> float:
        """A bound on the load of the busiest link, given one on the total cost."""
        problem, arcs = self.problem, len(self.graph.tail)
        if not arcs:
            return 0.0
        low = least_total / (self.graph.cost.sum() or np.inf)
        low = max(low, problem.demand[problem.src != problem.dst].max(initial=0))
        degree = np.bincount(self.graph.tail)
        low = max(low, *((demand / degree).max() for demand in self._moving))
        low = max([low, *(cut.load / len(cut.arcs) for cut in self._cuts)])
        for state in range(len(self._ends)):
            high = (
                float(problem.demand.sum()) + max(problem.syncs[state].least_rates.values()) * problem.most[state] ** 2
            )
            for _ in range(40 if self._narrow_replicas(state, np.full(arcs, low * (1 + TOLERANCE))) else 0):
                middle = (low + high) / 2
                narrow = self._narrow_replicas(state, np.full(arcs, middle * (1 + TOLERANCE)))
                low, high = (middle, high) if narrow else (low, middle)
        return round_up(float(low), problem.link_step)

    def screen(self, limits: Array) -> Callable[[Sites], bool]:
        """A quick test that every placement that fits the limits passes."""
        room = self._room(limits * (1 + TOLERANCE))
        sides = [(state, side.sum(), (side + room).tolist()) for state, ends in enumerate(self._ends) for side in ends]
        syncs = zip(self.problem.syncs, self.problem.most, strict=True)
        sent = [sync.least_sent(np.arange(most + 1)).tolist() for sync, most in syncs]

        def admits(sites: Sites) -> bool:
            for state, demand, reach in sides:
                if sum(reach[switch] for switch in sites[state]) < demand + sent[state][len(sites[state])]:
                    return False
            return True

        return admits

    def too_wide(self) -> str | None:
        """A flow is never split, so the largest ones each need a path of links that can carry them whole."""
        problem, graph = self.problem, self.graph
        for demand in nlargest(_LARGEST_DEMANDS_CHECKED, set(problem.demand.tolist())):
            wide = graph.capacity * (1 + TOLERANCE) >= demand
            if wide.all():
                break
            part = np.arange(graph.size)
            while (part[graph.tail[wide]] != part[graph.head[wide]]).any():
                np.minimum.at(part, part[graph.tail[wide]], part[graph.head[wide]])
                part = part[part]
            for flow in np.flatnonzero((problem.demand >= demand) & (part[problem.src] != part[problem.dst]))[:1]:
                ends = f"{graph.names[problem.src[flow]]} -> {graph.names[problem.dst[flow]]}"
                return f"the flow {ends} has a demand of {problem.demand[flow]:g}, and no path can carry that much"
        return None

    @cached_property
    def _moving(self) -> list[Array]:
        problem = self.problem
        demand = problem.demand * (problem.src != problem.dst)
        return [np.bincount(ends, demand, self.graph.size) for ends in (problem.src, problem.dst)]

    def _room(self, limits: Array) -> Array:
        return np.bincount(self.graph.tail, limits, self.graph.size)

    def _narrow_switch(self, limits: Array) -> str | None:
        room = self._room(limits)
        for demand, verb in zip(self._moving, ("sends", "receives"), strict=True):
            for switch in np.flatnonzero(demand > room)[:1]:
                return f"{self.graph.names[switch]} {verb} {demand[switch]:g}, and its links carry {room[switch]:g}"
        return None

    def _narrow_cut(self, limits: Array) -> str | None:
        for cut in self._cuts:
            if cut.load > (room := limits[cut.arcs].sum()):
                links = show_some([self.graph.describe(arc) for arc in cut.arcs], 6)
                return f"a load of {cut.load:g} must cross {links}, where there is room for {room:g}"
        return None

    def _narrow_replicas(self, state: int, limits: Array) -> str | None:
        """What uses a state and does not start on a replica must come in over a replica's links, as must the sync."""
        problem, room = self.problem, self._room(limits)
        fixed = problem.fixed.get(state)
        for side in self._ends[state]:
            reach = np.cumsum(-np.sort(-(side + room)[self._allowed[state]])[: problem.most[state]])
            counts = np.arange(1, len(reach) + 1)
            spare = reach - problem.syncs[state].least_sent(counts)
            most = spare[problem.least[state] - 1 :].max()
            if most < side.sum() * (1 - TOLERANCE):
                where = "a single replica" if len(counts) == 1 else f"up to {len(counts)} replicas, beside their sync,"
                if fixed:
                    where = f"the replicas on {show_some([self.graph.names[switch] for switch in fixed], 6)}"
                name = problem.scenario.states[state].name
                return f"a demand of {side.sum():g} must pass {name!r}, and {where} can serve at most {max(most, 0):g}"
        return None

    @cached_property
    def _cuts(self) -> list[_Cut]:
        most = max(1, _WORK_CELLS // max(1, 2 * len(self.graph.tail) + 2 * len(self.problem.demand)))
        return [cut for side in self.graph.sides(most) for cut in (self._leaving(side), self._leaving(~side))]

    def _leaving(self, side: Array) -> _Cut:
        """A flow leaves the side if it ends outside, or must visit a state that is allowed only outside."""
        problem = self.problem
        inside = {state: int(side[list(sites)].sum()) for state, sites in problem.fixed.items()}
        all_out = {state for state, allowed in enumerate(self._allowed) if not side[allowed].any()}
        all_in = {state for state, allowed in enumerate(self._allowed) if side[allowed].all()}
        must_out, must_in = (
            np.array([not states.isdisjoint(chain) for chain in problem.chains], dtype=bool)[problem.chain_of]
            for states in (all_out, all_in)
        )
        starts_in, ends_out = side[problem.src], ~side[problem.dst]
        load = float(problem.demand @ ((starts_in & (ends_out | must_out)) | (ends_out & must_in)))
        load += sum(problem.syncs[state].least_across(n, problem.most[state] - n) for state, n in inside.items())
        return _Cut(np.flatnonzero(side[self.graph.tail] & ~side[self.graph.head]), load)
