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
    read_remaining_route,
    slot_of,
    state_in,
)
from p4replica.emulation.staleness.packet_additions import PacketAdditions, read_packet
from p4replica.emulation.staleness.propagation import Propagation, SyncFrame, TallyPropagation, UnionPropagation
from p4replica.emulation.staleness.summary import Staleness
from p4replica.emulation.traffic.generator import flow_of
from p4replica.kinds import kinds
from p4replica.p4.program import constant, header_size, unpack
from p4replica.planner.model.plan import Plan
from p4replica.topologies.model import State


def replicated(plan: Plan) -> list[State]:
    return [state for state in plan.scenario.states if len(plan.replicas[state.name]) > 1]


class FrameEvents:
    """The plan says only where the replicas are, and at which of them each flow stops before its first link."""

    def __init__(
        self, plan: Plan, ports: LinkPorts, slots: Slots, clock_offsets: Mapping[str, float], start: float
    ) -> None:
        """`clock_offsets` has the seconds by which those of the states that merge by union are ahead."""
        self._plan, self._slots, self._end = plan, slots, math.inf
        self._neighbours = {(near, port): far for (near, far), port in ports.items()}
        self._additions = PacketAdditions(plan.scenario.policy)
        self._first_stops = [
            route.flow.states[: len(list(takewhile(route.path[0].__eq__, route.via)))] for route in plan.flows
        ]
        self._states_ahead = cache(self._states_at)
        self._passing: Counter[tuple[str, RemainingRoute]] = Counter()
        self._senders: dict[int, str] = {}
        """By writer. A union's frames all have the same, and for them it does not matter."""
        self._propagations: dict[str, Propagation] = {}
        for state in replicated(plan):
            kind, replicas = kinds()[state.kind], plan.replicas[state.name]
            if not kind.union:
                self._propagations[state.name] = TallyPropagation(state, replicas, start)
            elif kind.locate and kind.holds:
                self._propagations[state.name] = UnionPropagation(state, replicas, start, clock_offsets[state.name])

    def see(self, switch: str, port: int, outgoing: bool, now: float, frame: bytes) -> None:
        if ethertype_of(frame) == constant("ETHERTYPE_IPV4"):
            packet = frame[header_size("ethernet") :]
            if not outgoing and (flow := flow_of(packet)) is not None and flow < len(self._first_stops):
                self._stop(switch, self._first_stops[flow], packet, now)
        elif not (route := read_remaining_route(frame)) or not route.steps:
            return
        elif ethertype_of(frame) == constant("ETHERTYPE_SYNC"):
            if outgoing:
                self._leave(switch, port, route, now)
            else:
                self._arrive(switch, route, now)
        elif not outgoing:
            self._stop(switch, self._states_ahead(switch, route.steps), route.payload, now)

    def end(self, at: float) -> None:
        """Later frames still show what was counted, but come too late to count as having brought it."""
        self._end = at

    def staleness(self, targets: Mapping[str, float | None]) -> dict[str, Staleness]:
        found = {}
        for state in replicated(self._plan):
            if propagation := self._propagations.get(state.name):
                waiting = (max(self._end - came, 0) for came in propagation.waiting())
                found[state.name] = propagation.ages.staleness(waiting, targets[state.name])
            else:
                found[state.name] = Staleness(unmeasured=f"the kind {state.kind} lacks `locate` or `holds`")
        return found

    def _states_at(self, switch: str, steps: Sequence[int]) -> list[str]:
        """Those that the switch is to apply before the frame goes on."""
        slots = takewhile(lambda slot: slot is not None, map(slot_of, steps))
        return [state_in(slot or 0, switch, self._slots) for slot in slots]

    def _stop(self, switch: str, states: Sequence[str], data: bytes, now: float) -> None:
        for state in states:
            if propagation := self._propagations.get(state):
                for key in self._additions.keys(read_packet(data), state):
                    propagation.see_packet(switch, key, now)

    def _leave(self, switch: str, port: int, route: RemainingRoute, now: float) -> None:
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

    def _arrive(self, switch: str, route: RemainingRoute, now: float) -> None:
        if not (states := self._states_ahead(switch, route.steps)):
            self._passing[switch, route._replace(steps=route.steps[1:])] += 1
        elif (propagation := self._propagations.get(states[0])) and math.isinf(self._end):
            writer, content = _content(route.payload)
            if writer in self._senders:
                propagation.receive(SyncFrame(self._senders[writer], switch, *content), now)


def _content(payload: bytes) -> tuple[int, tuple[int, int, int | None]]:
    """Read a sync frame's writer, and its piece, cells and sum."""
    value, rest = unpack("value", payload)
    summed = unpack("sum", rest)[0] if value["has_sum"] else None
    tree_sum = summed["cells"] if summed and summed["tree"] else None
    return value["writer"], (value["piece"], value["cells"], tree_sum)
