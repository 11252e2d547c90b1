"""Tell from the frames at the replicas' ports how stale each state was. Pure."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from functools import cache
from itertools import takewhile

from p4replica.controller.core.config.wiring import LinkPorts
from p4replica.controller.core.tables.rules import Slots
from p4replica.emulation.capture.remaining_route import Carried, ethertype_of, read_carried, slot_of, state_in, way_from
from p4replica.emulation.staleness.packet_additions import Additions, read_packet
from p4replica.emulation.staleness.propagation import Spread, Sync, TallySpread, UnionSpread
from p4replica.emulation.staleness.summary import Staleness
from p4replica.emulation.traffic.generator import flow_of
from p4replica.kinds import kinds
from p4replica.p4.program import constant, header_size, unpack
from p4replica.planner.model.plan import Plan
from p4replica.topologies.model import State


def replicated(plan: Plan) -> list[State]:
    return [state for state in plan.scenario.states if len(plan.replicas[state.name]) > 1]


class Sightings:
    """The plan says only where the replicas are, and at which of them each flow stops before its first link."""

    def __init__(self, plan: Plan, ports: LinkPorts, slots: Slots, clocks: Mapping[str, float], start: float) -> None:
        """`clocks` has the seconds by which those of the states that merge by union are ahead."""
        self._plan, self._slots, self._end = plan, slots, math.inf
        self._neighbours = {(near, port): far for (near, far), port in ports.items()}
        self._additions = Additions(plan.scenario.policy)
        self._first_stops = [
            route.flow.states[: len(list(takewhile(route.path[0].__eq__, route.via)))] for route in plan.flows
        ]
        self._states_ahead = cache(self._states_at)
        self._passing: Counter[tuple[str, Carried]] = Counter()
        self._senders: dict[int, str] = {}
        """By writer. A union's frames all have the same, and for them it does not matter."""
        self._spreads: dict[str, Spread] = {}
        for state in replicated(plan):
            kind, replicas = kinds()[state.kind], plan.replicas[state.name]
            if not kind.union:
                self._spreads[state.name] = TallySpread(state, replicas, start)
            elif kind.locate and kind.holds:
                self._spreads[state.name] = UnionSpread(state, replicas, start, clocks[state.name])

    def see(self, switch: str, port: int, outgoing: bool, now: float, frame: bytes) -> None:
        if ethertype_of(frame) == constant("ETHERTYPE_IPV4"):
            packet = frame[header_size("ethernet") :]
            if not outgoing and (flow := flow_of(packet)) is not None and flow < len(self._first_stops):
                self._stop(switch, self._first_stops[flow], packet, now)
        elif not (carried := read_carried(frame)) or not carried.steps:
            return
        elif ethertype_of(frame) == constant("ETHERTYPE_SYNC"):
            if outgoing:
                self._leave(switch, port, carried, now)
            else:
                self._arrive(switch, carried, now)
        elif not outgoing:
            self._stop(switch, self._states_ahead(switch, carried.steps), carried.load, now)

    def end(self, at: float) -> None:
        """Later frames still show what was counted, but come too late to count as having brought it."""
        self._end = at

    def staleness(self, targets: Mapping[str, float | None]) -> dict[str, Staleness]:
        found = {}
        for state in replicated(self._plan):
            if spread := self._spreads.get(state.name):
                waiting = (max(self._end - came, 0) for came in spread.waiting())
                found[state.name] = spread.ages.staleness(waiting, targets[state.name])
            else:
                found[state.name] = Staleness(unmeasured=f"the kind {state.kind} lacks `locate` or `holds`")
        return found

    def _states_at(self, switch: str, steps: Sequence[int]) -> list[str]:
        """Those that the switch is to apply before the frame goes on."""
        slots = takewhile(lambda slot: slot is not None, map(slot_of, steps))
        return [state_in(slot or 0, switch, self._slots) for slot in slots]

    def _stop(self, switch: str, states: Sequence[str], data: bytes, now: float) -> None:
        for state in states:
            if spread := self._spreads.get(state):
                for key in self._additions.keys(read_packet(data), state):
                    spread.stop_at(switch, key, now)

    def _leave(self, switch: str, port: int, carried: Carried, now: float) -> None:
        # A sync frame does not name its sender, which is the switch that it leaves without having come there.
        if passing := self._passing.pop((switch, carried), 0):
            if passing > 1:
                self._passing[switch, carried] = passing - 1
            return
        walk, states = way_from(self._neighbours[switch, port], carried.steps, self._neighbours, self._slots)
        if states and (spread := self._spreads.get(states[0])):
            writer, content = _content(carried.load)
            self._senders[writer] = switch
            spread.send(Sync(switch, walk[-1], *content), now)

    def _arrive(self, switch: str, carried: Carried, now: float) -> None:
        if not (states := self._states_ahead(switch, carried.steps)):
            self._passing[switch, carried._replace(steps=carried.steps[1:])] += 1
        elif (spread := self._spreads.get(states[0])) and math.isinf(self._end):
            writer, content = _content(carried.load)
            if writer in self._senders:
                spread.receive(Sync(self._senders[writer], switch, *content), now)


def _content(load: bytes) -> tuple[int, tuple[int, int, int | None]]:
    """A sync frame's writer, and its piece, cells and sum."""
    value, rest = unpack("value", load)
    summed = unpack("sum", rest)[0] if value["has_sum"] else None
    return value["writer"], (value["piece"], value["cells"], summed["cells"] if summed and summed["tree"] else None)
