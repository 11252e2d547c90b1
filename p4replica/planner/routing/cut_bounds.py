"""Find cuts: sets of links that some load must cross in every plan.

They bound the load of the busiest link, and explain to the user why no plan fits the capacities.
"""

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
    """Some directed links, and the least load that they carry together."""

    arcs: Array
    load: float


class Cuts:
    """Conditions that every plan must meet. Throughout, `limits` is the most that each directed link may carry."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.graph = problem.graph
        size = self.graph.size
        self._allowed = [np.array(switches) for switches in problem.allowed]
        self._ends = []
        """For each state, the demand that passes it: by the switch where it starts, and by that where it ends."""
        for state in range(len(problem.most)):
            using = np.isin(problem.chain_of, [number for number, chain in enumerate(problem.chains) if state in chain])
            demand = problem.demand[using]
            self._ends.append([np.bincount(ends[using], demand, size) for ends in (problem.src, problem.dst)])

    def bottleneck(self, limits: Array) -> str | None:
        """Say why no plan fits the limits, or return None if no simple reason is found."""
        checks: list[Callable[[Array], str | None]] = [self._overloaded_switch, self._overloaded_cut]
        checks += [partial(self._overloaded_replicas, state) for state in range(len(self._ends))]
        for check in checks:
            reason = check(limits * (1 + TOLERANCE))
            if reason:
                return reason
        return None

    def least_max_link(self, least_total: float) -> float:
        """Return a lower bound on the load of the busiest link, given one on the total cost."""
        problem = self.problem
        if not len(self.graph.tail):
            return 0.0
        low = least_total / (self.graph.cost.sum() or np.inf)
        low = max(low, problem.demand[problem.src != problem.dst].max(initial=0))
        degree = np.bincount(self.graph.tail)
        low = max(low, *((demand / degree).max() for demand in self._crossing_demand))
        low = max([low, *(cut.load / len(cut.arcs) for cut in self._cuts)])
        for state in range(len(self._ends)):
            low = self._raised_for_replicas(state, low)
        return round_up(float(low), problem.link_step)

    def _raised_for_replicas(self, state: int, low: float) -> float:
        """Raise a bound on the busiest link, by bisection, until the links of a state's replicas could do their job."""
        problem = self.problem

        def too_low(limit: float) -> bool:
            return bool(self._overloaded_replicas(state, np.full(len(self.graph.tail), limit * (1 + TOLERANCE))))

        if not too_low(low):
            return low
        most_sync = max(problem.syncs[state].least_rates.values()) * problem.most[state] ** 2
        high = float(problem.demand.sum()) + most_sync
        for _ in range(40):
            middle = (low + high) / 2
            if too_low(middle):
                low = middle
            else:
                high = middle
        return low

    def screen(self, limits: Array) -> Callable[[Sites], bool]:
        """Return a quick test of placements. One that fails it cannot fit the limits."""
        room = self._switch_capacity(limits * (1 + TOLERANCE))
        sides = [(state, side.sum(), (side + room).tolist()) for state, ends in enumerate(self._ends) for side in ends]
        syncs = zip(self.problem.syncs, self.problem.most, strict=True)
        sent = [sync.least_sent(np.arange(most + 1)).tolist() for sync, most in syncs]

        def admits(sites: Sites) -> bool:
            for state, demand, reach in sides:
                if sum(reach[switch] for switch in sites[state]) < demand + sent[state][len(sites[state])]:
                    return False
            return True

        return admits

    def oversized_flow(self) -> str | None:
        """Describe a flow that no path can carry whole, or return None. A flow is never split over paths."""
        problem = self.problem
        graph = self.graph
        for demand in nlargest(_LARGEST_DEMANDS_CHECKED, set(problem.demand.tolist())):
            wide = graph.capacity * (1 + TOLERANCE) >= demand
            if wide.all():
                break
            # Label each switch with the lowest one that it can reach over links that are wide enough.
            part = np.arange(graph.size)
            while (part[graph.tail[wide]] != part[graph.head[wide]]).any():
                np.minimum.at(part, part[graph.tail[wide]], part[graph.head[wide]])
                part = part[part]
            stranded = np.flatnonzero((problem.demand >= demand) & (part[problem.src] != part[problem.dst]))
            if len(stranded):
                flow = stranded[0]
                ends = f"{graph.names[problem.src[flow]]} -> {graph.names[problem.dst[flow]]}"
                return f"the flow {ends} has a demand of {problem.demand[flow]:g}, and no path can carry that much"
        return None

    @cached_property
    def _crossing_demand(self) -> list[Array]:
        """The demand that each switch sends to other switches, and that which it receives from them."""
        problem = self.problem
        demand = problem.demand * (problem.src != problem.dst)
        return [np.bincount(ends, demand, self.graph.size) for ends in (problem.src, problem.dst)]

    def _switch_capacity(self, limits: Array) -> Array:
        """Return what the links of each switch can carry together, in one direction."""
        return np.bincount(self.graph.tail, limits, self.graph.size)

    def _overloaded_switch(self, limits: Array) -> str | None:
        room = self._switch_capacity(limits)
        for demand, verb in zip(self._crossing_demand, ("sends", "receives"), strict=True):
            overloaded = np.flatnonzero(demand > room)
            if len(overloaded):
                switch = overloaded[0]
                return f"{self.graph.names[switch]} {verb} {demand[switch]:g}, and its links carry {room[switch]:g}"
        return None

    def _overloaded_cut(self, limits: Array) -> str | None:
        for cut in self._cuts:
            room = limits[cut.arcs].sum()
            if cut.load > room:
                links = show_some([self.graph.describe(arc) for arc in cut.arcs], 6)
                return f"a load of {cut.load:g} must cross {links}, where there is room for {room:g}"
        return None

    def _overloaded_replicas(self, state: int, limits: Array) -> str | None:
        """What uses a state and does not start on a replica must come in over a replica's links, as must the sync."""
        problem = self.problem
        room = self._switch_capacity(limits)
        fixed = problem.fixed.get(state)
        for side in self._ends[state]:
            can_serve = (side + room)[self._allowed[state]]
            largest_first = -np.sort(-can_serve)
            reach = np.cumsum(largest_first[: problem.most[state]])
            counts = np.arange(1, len(reach) + 1)
            spare = reach - problem.syncs[state].least_sent(counts)
            most = spare[problem.least[state] - 1 :].max()
            if most < side.sum() * (1 - TOLERANCE):
                where = "a single replica" if len(counts) == 1 else f"up to {len(counts)} replicas, beside their sync,"
                if fixed:
                    where = f"the replicas on {show_some([self.graph.names[switch] for switch in fixed], 6)}"
                name = problem.ties[state][0].name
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
        must_leave = self._passes_any(all_out)
        must_enter = self._passes_any(all_in)
        starts_inside = side[problem.src]
        ends_outside = ~side[problem.dst]
        leaves = (starts_inside & (ends_outside | must_leave)) | (ends_outside & must_enter)
        load = float(problem.demand @ leaves)
        load += sum(
            problem.syncs[state].least_across(count, problem.most[state] - count) for state, count in inside.items()
        )
        return _Cut(np.flatnonzero(side[self.graph.tail] & ~side[self.graph.head]), load)

    def _passes_any(self, states: set[int]) -> Array:
        """Say for each flow whether its chain has one of these states."""
        by_chain = np.array([not states.isdisjoint(chain) for chain in self.problem.chains], dtype=bool)
        return by_chain.take(self.problem.chain_of)
