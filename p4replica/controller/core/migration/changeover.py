"""Keep a policy's verdicts right while packets change over from one replica to another.

A reply may be sent to another replica of a set than its request was, and a state's only replica is two for a moment.
p4/ingress/moves.p4 has the two remedies: writing through, and passing packets on.
"""

from collections import defaultdict
from collections.abc import Mapping

from p4replica.controller.core.io.switch import Switch
from p4replica.controller.core.io.tasks import Tasks
from p4replica.controller.core.migration.deployment import Goal, ReplicaConfigs
from p4replica.controller.core.migration.handover import Handover
from p4replica.controller.core.tables.move_rules import (
    MOVE_TABLES,
    pass_on_rule,
    passes_on,
    routes_among,
    write_through_rules,
)
from p4replica.controller.core.tables.rules import ALARM_SESSION_RULE, CLONE_SESSIONS, DATA_TABLES, Rules, state_step
from p4replica.kinds import kinds
from p4replica.p4.route import steps_in
from p4replica.planner.model.plan import Plan, SyncRoute
from p4replica.topologies.crossing import slowest_crossing
from p4replica.topologies.model import State

QUEUE_SECONDS = 0.02
"""Time enough for a frame to pass the switches on its way, beside the delays of the links."""


class Changeover:
    """The entries that one plan change needs from before it rewrites the routes until it has retired the replicas."""

    def __init__(self, tasks: Tasks, goal: Goal, handovers: Mapping[str, Handover], configs: ReplicaConfigs) -> None:
        """`configs` are those of the old and the new replicas, for the states that change. `handovers` copy them."""
        self._tasks = tasks
        self._goal = goal
        self._handovers = handovers
        self._configs = configs
        self._first: defaultdict[str, Rules] = defaultdict(dict)
        """By switch, the entries that are written at once."""
        self._passing_on: defaultdict[str, Rules] = defaultdict(dict)
        """By switch, those that are written when the new replica has caught up."""
        self._behind: dict[str, Handover] = {}
        self._crossing_seconds = 0.0
        self.detour_seconds = 0.0
        """The most time that passing on adds to a packet's walk. Each stop for a state may send it there and back."""

    async def start(self, *, is_urgent: bool) -> None:
        """Write through, let the replicas catch up, and then have each only replica pass its packets on.

        A change that `is_urgent` routes around a failure. It does not wait for sets that have several replicas.
        """
        for plan in self._goal.plans:
            for state in plan.scenario.states:
                if plan.scenario.policy and state.name in self._configs:
                    self._prepare(plan, state, is_urgent)
        switches = self._goal.switches.values()
        await self._tasks.each(switches, lambda switch: switch.set_rules(self._first[switch.name], MOVE_TABLES))
        await self._tasks.each(self._behind.values(), Handover.copy)
        if self._passing_on:
            await self._tasks.each(switches, lambda switch: switch.set_rules(self._passing_on[switch.name]))
            # No packet may reach the new replica by a new route before the old one's last write has.
            await self._tasks.sleep(self._crossing_seconds + QUEUE_SECONDS)

    def _prepare(self, plan: Plan, state: State, is_urgent: bool) -> None:
        routes = routes_among(plan, state, self._configs[state.name])
        move = self._move_of_only_replica(plan, state, routes)
        if move:
            self._prepare_move(plan, move)
        elif routes and kinds()[state.kind].union and not is_urgent:
            self._write_through(state.name, routes)

    def _move_of_only_replica(self, plan: Plan, state: State, routes: list[SyncRoute]) -> SyncRoute | None:
        """The route from the one old replica to the one new replica, if there are just those two."""
        new, *others = plan.replicas[state.name]
        if others or len(routes) != 2 or self._passes_on(new, state.name):
            return None
        return next(route for route in routes if route.dst == new)

    def _prepare_move(self, plan: Plan, move: SyncRoute) -> None:
        rule = pass_on_rule(move, self._configs[move.state], self._goal.ports)
        self._passing_on[move.src] |= rule
        crossing_seconds = slowest_crossing(plan.scenario.network) * (len(move.path) - 1)
        self._crossing_seconds = max(self._crossing_seconds, crossing_seconds)
        step = state_step(self._configs[move.state][move.src].slot)
        self.detour_seconds += 2 * crossing_seconds * self._most_stops(step)
        if self._passes_on(move.src, move.state):
            # An earlier attempt has come that far, so the old replica is behind and must not serve again.
            self._first[move.src] |= rule
        else:
            self._write_through(move.state, [move])

    def _most_stops(self, step: int) -> int:
        """The most times that a route in the switches has this step, and at least 1. Only tied states come again."""
        stops = 1
        for switch in self._goal.switches.values():
            for match, action in switch.rules.items():
                if match.table in DATA_TABLES:
                    stops = max(stops, steps_in(action.arguments["steps"], action.arguments["hops"]).count(step))
        return stops

    def _write_through(self, state: str, routes: list[SyncRoute]) -> None:
        for switch, rules in write_through_rules(routes, self._configs[state], self._goal.ports).items():
            self._first[switch] |= rules
        if state in self._handovers:
            self._behind[state] = self._handovers[state]

    def _passes_on(self, switch: str, state: str) -> bool:
        return passes_on(self._goal.switches[switch].rules, self._configs[state][switch].slot)


async def end_changeover(switch: Switch) -> None:
    """Delete a switch's entries for writing through and passing on, and all clone sessions but that of alarms."""
    await switch.set_rules(ALARM_SESSION_RULE, (*MOVE_TABLES, CLONE_SESSIONS))
