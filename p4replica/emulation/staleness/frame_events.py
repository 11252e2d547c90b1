"""Tell from the frames at the replicas' ports how stale each state was. Pure."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from functools import cache
from itertools import takewhile

from p4replica.controller.core.config.wiring import LinkPorts
from p4replica.controller.core.tables.rules import Slots
from p4replica.emulation.capture.remaining_route import (
    RemainingRoute,
    ethertype_of,
    follow_steps,
    next_slots,
    read_remaining_route,
    state_in,
)
from p4replica.emulation.staleness.packet_additions import PacketAdditions, read_packet
from p4replica.emulation.staleness.propagation import Propagation, SyncFrame, TallyPropagation, UnionPropagation
from p4replica.emulation.staleness.summary import Staleness
from p4replica.emulation.traffic.generator import FlowOf, flow_of
from p4replica.kinds import kinds
from p4replica.p4.program import constant, header_size, unpack
from p4replica.planner.model.plan import FlowRoute, Plan
from p4replica.topologies.model import State


def replicated(plan: Plan) -> list[State]:
    """The states that have more than one replica, which alone can be stale."""
    return [state for state in plan.scenario.states if len(plan.replicas[state.name]) > 1]


def _states_at_first_switch(route: FlowRoute) -> Sequence[str]:
    """The states that a flow's packets pass before their first link, where no route header shows them."""
    at_first_switch = list(takewhile(lambda switch: switch == route.path[0], route.via))
    return route.flow.states[: len(at_first_switch)]


class FrameEvents:
    """Turns the frames at the replicas' ports into events for the `Propagation` of each state.

    The plan says only where the replicas are, and at which of them each flow stops before its first link. All else is
    read from the frames.
    """

    def __init__(
        self,
        plan: Plan,
        ports: LinkPorts,
        slots: Slots,
        clock_offsets: Mapping[str, float],
        start: float,
        flow_of: FlowOf = flow_of,
    ) -> None:
        """`clock_offsets` has the seconds by which the clock of each state with fixed windows is ahead of ours."""
        self._plan = plan
        self._slots = slots
        self._flow_of = flow_of
        self._end = math.inf
        self._neighbours = {(near, port): far for (near, far), port in ports.items()}
        self._additions = PacketAdditions(plan.scenario.policy)
        self._first_stops = [_states_at_first_switch(route) for route in plan.flows]
        self._states_ahead = cache(self._states_at)
        self._passing: Counter[tuple[str, RemainingRoute]] = Counter()
        """The sync frames that have come to a switch on their way to another, as they will look when they leave."""
        self._senders: dict[int, str] = {}
        """The switch of each writer. A union's frames all have one writer, but for them the sender does not matter."""
        self._propagations: dict[str, Propagation] = {}
        for state in replicated(plan):
            kind = kinds()[state.kind]
            replicas = plan.replicas[state.name]
            offset = clock_offsets.get(state.name, 0.0)
            if not kind.union:
                self._propagations[state.name] = TallyPropagation(state, replicas, start, offset)
            elif kind.locate and kind.holds:
                self._propagations[state.name] = UnionPropagation(state, replicas, start, offset)

    def see(self, switch: str, port: int, outgoing: bool, now: float, frame: bytes) -> None:
        """Take note of a frame at a port of a switch. Frames must be shown in the order in which they passed."""
        ethertype = ethertype_of(frame)
        if ethertype == constant("ETHERTYPE_IPV4"):
            if not outgoing:
                self._packet_from_host(switch, frame[header_size("ethernet") :], now)
            return
        route = read_remaining_route(frame)
        if not route or not route.steps:
            return
        if ethertype == constant("ETHERTYPE_SYNC"):
            if outgoing:
                self._sync_leaves(switch, port, route, now)
            else:
                self._sync_arrives(switch, route, now)
        elif not outgoing:
            self._packet_stops(switch, self._states_ahead(switch, route.steps), route.payload, now)

    def end(self, at: float) -> None:
        """Note when the traffic ended.

        Later sync frames still show what had been counted, but their arrival no longer counts.
        """
        self._end = at
        for propagation in self._propagations.values():
            propagation.end = at

    def staleness(self, targets: Mapping[str, float | None]) -> dict[str, Staleness]:
        """Sum up how stale each replicated state was. `targets` has the staleness that each should keep."""
        found = {}
        for state in replicated(self._plan):
            if propagation := self._propagations.get(state.name):
                waiting = (max(self._end - came, 0) for came in propagation.waiting())
                found[state.name] = propagation.ages.staleness(waiting, targets[state.name])
            else:
                found[state.name] = Staleness(unmeasured=f"the kind {state.kind} lacks `locate` or `holds`")
        return found

    def _states_at(self, switch: str, steps: Sequence[int]) -> list[str]:
        """The states that the switch is to apply before the frame goes on. Each is named once."""
        return [state_in(slot, switch, self._slots) for slot in dict.fromkeys(next_slots(steps))]

    def _packet_from_host(self, switch: str, packet: bytes, now: float) -> None:
        flow = self._flow_of(packet)
        if flow is not None and flow < len(self._first_stops):
            self._packet_stops(switch, self._first_stops[flow], packet, now)

    def _packet_stops(self, switch: str, states: Sequence[str], data: bytes, now: float) -> None:
        for state in states:
            if propagation := self._propagations.get(state):
                for key in self._additions.keys(read_packet(data), state):
                    propagation.see_packet(switch, key, now)

    def _sync_leaves(self, switch: str, port: int, route: RemainingRoute, now: float) -> None:
        # A sync frame does not name its sender, which is the switch that it leaves without having come there.
        if passing := self._passing.pop((switch, route), 0):
            if passing > 1:
                self._passing[switch, route] = passing - 1
            return
        walk, states = follow_steps(self._neighbours[switch, port], route.steps, self._neighbours, self._slots)
        if states and (propagation := self._propagations.get(states[0])):
            writer, content = _content(route.payload)
            self._senders[writer] = switch
            propagation.send(SyncFrame(switch, walk[-1], *content), now)

    def _sync_arrives(self, switch: str, route: RemainingRoute, now: float) -> None:
        states = self._states_ahead(switch, route.steps)
        if not states:
            self._passing[switch, route._replace(steps=route.steps[1:])] += 1
            return
        propagation = self._propagations.get(states[0])
        if propagation and math.isinf(self._end):
            writer, content = _content(route.payload)
            if writer in self._senders:
                propagation.receive(SyncFrame(self._senders[writer], switch, *content), now)


def _content(payload: bytes) -> tuple[int, tuple[int, int, int | None]]:
    """Read a sync frame's writer, and its piece, cells and sum."""
    value, rest = unpack("value", payload)
    summed = unpack("sum", rest)[0] if value["has_sum"] else None
    tree_sum = summed["cells"] if summed and summed["tree"] else None
    return value["writer"], (value["piece"], value["cells"], tree_sum)
