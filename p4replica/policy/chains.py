"""Work out which states a flow's packets can reach, and in what order."""

from collections import defaultdict
from collections.abc import Mapping
from functools import reduce

from p4replica.policy.diagram import Diagram, Node
from p4replica.policy.packet_sets import ALL, NONE, Classes, PacketSets, TooIntricateError
from p4replica.policy.statements import FLAGS, PROTOCOLS, FieldIn, ReadingIn, Spot, Write

Chain = tuple[str, ...]
"""The names of the states that a flow's packets visit, in order."""

_Arrival = tuple[Spot, str | None]
"""A place in the policy that uses a state, and the state that packets used last before they came there, if any."""

_MOST_EDGES = 60

_TCP, _UDP = (FieldIn("proto", ((PROTOCOLS[name],) * 2,)) for name in ("tcp", "udp"))
_UNSET = {field: FieldIn(field, ((0, 0),)) for field in ("sport", "dport", *FLAGS)}
_HAS_HEADER = FieldIn("length", ((20, 2**16 - 1),))


class OrderError(Exception):
    """No chain exists: some packets need the state of `spot` after the state `other`, and some need it before."""

    def __init__(self, spot: Spot, other: str) -> None:
        self.spot = spot
        self.other = other


def classes_of(diagram: Diagram) -> Classes:
    """Split each field's values by the diagram's tests, and by the tests that tell which packets can exist."""
    tests = (node.does for node in diagram.nodes if isinstance(node.does, FieldIn))
    return Classes([*tests, _TCP, _UDP, _HAS_HEADER, *_UNSET.values()])


def chains_of(diagram: Diagram, classes: Classes) -> "Chains":
    """Work out exact chains or, if that takes too long, chains that may hold more states than they need.

    A long list of unrelated rules is such a case. Raises TooIntricateError if the second way takes too long as well.
    """
    try:
        return Chains(diagram, classes)
    except TooIntricateError:
        return Chains(diagram, classes, _MOST_EDGES)


class Chains:
    """Knows which packets can reach each use of a state, and gives the chain for any flow from that.

    A state may give any answer, so only a packet's fields limit where it can go. With `most_edges`, sets of packets
    with larger trees are widened. A chain may then hold a state that none of its packets needs.
    """

    def __init__(self, diagram: Diagram, classes: Classes, most_edges: int | None = None) -> None:
        self._sets = PacketSets(classes)
        self._known: dict[object, Chain] = {}
        self._from_source: dict[int, tuple[int, ...]] = {}
        arrivals = self._find_arrivals(diagram, most_edges)
        # Packets that come from the same state have arrived at an earlier use of it, which is all that matters.
        self._arrivals = [(spot, last) for spot, last in arrivals if last != spot.state]
        self._packets = tuple(arrivals[arrival] for arrival in self._arrivals)

    def chain(self, classes: Mapping[str, int]) -> Chain:
        """Return the chain for the packets whose fields are in these classes. Raises OrderError if there is none."""
        asked = tuple(classes.items())
        if asked not in self._known:
            self._known[asked] = self._chain_of_classes(dict(classes))
        return self._known[asked]

    def _chain_of_classes(self, classes: dict[str, int]) -> Chain:
        packets = self._packets
        # Most pairs of hosts leave the same sets of packets, so one chain serves them all.
        if classes.get("src", 0).bit_count() == classes.get("dst", 0).bit_count() == 1:
            packets = self._between(classes.pop("src"), classes.pop("dst"))
        remaining = (packets, *classes.items())
        if remaining not in self._known:
            finds = self._sets.finder(classes)
            reached = [arrival for arrival, each in zip(self._arrivals, packets, strict=True) if finds(each)]
            self._known[remaining] = _in_order(reached)
        return self._known[remaining]

    def _between(self, src: int, dst: int) -> tuple[int, ...]:
        """Narrow each arrival's packets to one class of sources and one of destinations."""
        narrowed = self._sets.narrowed
        if src not in self._from_source:
            self._from_source[src] = tuple([narrowed(each, "src", src) for each in self._packets])
        return tuple([narrowed(each, "dst", dst) for each in self._from_source[src]])

    def _find_arrivals(self, diagram: Diagram, most_edges: int | None) -> dict[_Arrival, int]:
        """Send the set of all packets through the diagram, and note which of them arrive at each use of a state."""
        sets = self._sets
        possible = possible_packets(sets)
        # The packets that reach each node, by the state that they used last.
        reaching: defaultdict[int, defaultdict[str | None, int]] = defaultdict(lambda: defaultdict(int))
        reaching[diagram.first][None] = possible
        arrivals: dict[_Arrival, int] = {}
        for number, node in reversed(list(enumerate(diagram.nodes))):
            if not node.does:
                continue
            for last, exact in reaching.pop(number, {}).items():
                packets = exact if most_edges is None else sets.both(sets.widened(exact, most_edges), possible)
                after = last
                if isinstance(node.does, ReadingIn | Write):
                    arrival = node.does.spot, last
                    arrivals[arrival] = sets.either(arrivals.get(arrival, NONE), packets)
                    after = node.does.state
                for to, going in self._onward(node, packets).items():
                    if going != NONE and diagram.nodes[to].does:
                        reaching[to][after] = sets.either(reaching[to][after], going)
        return arrivals

    def _onward(self, node: Node, packets: int) -> dict[int, int]:
        """Return which of the packets at a node can go to each next node. Only a test of a field divides them."""
        if not isinstance(node.does, FieldIn) or node.yes == node.no:
            return {node.yes: packets, node.no: packets}
        passing = self._sets.both(packets, self._sets.where(node.does))
        failing = self._sets.both(packets, self._sets.where(node.does, passes=False))
        return {node.yes: passing, node.no: failing}


def possible_packets(sets: PacketSets) -> int:
    """Return the set of the packets that can exist. Only TCP has flags, and only TCP and UDP have ports."""

    def unset(*fields: str) -> int:
        return reduce(sets.both, (sets.where(_UNSET[field]) for field in fields), ALL)

    not_tcp = sets.both(unset(*FLAGS), sets.either(sets.where(_UDP), unset("sport", "dport")))
    return sets.both(sets.where(_HAS_HEADER), sets.either(sets.where(_TCP), not_tcp))


def _in_order(arrivals: list[_Arrival]) -> Chain:
    """Put each state after all those from which packets come to it, and otherwise keep the order of the text."""
    waiting: dict[str, dict[str, Spot]] = {}
    for spot, last in sorted(arrivals, key=lambda arrival: arrival[0][:2]):
        earlier = waiting.setdefault(str(spot.state), {})
        if last:
            earlier[last] = spot
    chain: list[str] = []
    while waiting:
        ready = next((state for state, before in waiting.items() if waiting.keys().isdisjoint(before)), None)
        if ready is None:
            raise _order_error(waiting)
        chain.append(ready)
        del waiting[ready]
    return tuple(chain)


def _order_error(waiting: Mapping[str, Mapping[str, Spot]]) -> OrderError:
    """Follow states back until one comes up again, and blame the last spot of that circle."""
    trail: dict[str, tuple[Spot, str]] = {}
    state = next(iter(waiting))
    while state not in trail:
        trail[state] = next((spot, last) for last, spot in waiting[state].items() if last in waiting)
        state = trail[state][1]
    circle = list(trail.values())[list(trail).index(state) :]
    spot, other = max(circle, key=lambda step: (step[0].line, step[0].column))
    return OrderError(spot, other)
